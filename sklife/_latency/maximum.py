"""How to climb the latency model's likelihood, which has several peaks, kinks, and a cliff where a ratio reaches 0."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import optimize

from .._inference.laplace import Mode, derivatives
from .._inference.maximum import IMPOSSIBLE, LEVEL, Maximiser, Peak
from .._support.typing import Array, Params
from .density import LatencyDensity
from .guide import BEND_LEVELS, EXCESSES, MOST_PEAKS, grid, peaks

# How far each coordinate is searched. A parameter whose profile is still at its top there has no interior maximum.
_REACH = {"effect": 18.0, "coef": 20.0, "modifier_coef": 20.0, "lag": 7.0, "latency_mode": 7.0, "latency_cv": 9.0}
_REACH |= {"dose_quadratic": 18.0, "dose_exponential": 20.0, "dose_power": 3.0, "dose_threshold": 12.0}
_STEP = 1e-5  # of a central difference
_LONGEST_STEP, _FIRST_STRIDE = 2.0, 0.25  # of a climb, and of a profile; in coordinates
_SIMPLEX = 0.3  # the first steps of a search without gradients, in coordinates
_AT_THE_CLIFF = 1e-4  # a slope this near its floor, in coordinates, is on it
_LOG_REACH = 30.0  # to either side of the log of a power curve's slope
_ENDLESS = 10.0  # a slope with this coordinate gives an excess of about 30,000 at one SD of dose
_THRESHOLDS, _THRESHOLD_PEAKS = 60, 8  # a threshold's likelihood has a kink at every dose, and so many peaks
_HUGE_EXCESSES = (50.0, 400.0, 4000.0)  # which no prior holds back. A climb from far below them can overshoot the lag.


class LatencyMaximiser(Maximiser):
    """The likelihood alone, over the coordinates of a density whose priors only set the bounds."""

    def __init__(self, density: LatencyDensity) -> None:
        self._density, self._space, self._model, self._n_dim = density, density.space, density.model, density.n_dim
        self._names = [name for name, parameter in density.space.parameters.items() for _ in range(parameter.size)]
        self._reach = [_REACH[name] for name in self._names]

    def _heights(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            heights = self._density.log_likelihood(self._space.constrain(theta.reshape(-1, self._n_dim)))
        return np.nan_to_num(heights, nan=IMPOSSIBLE, neginf=IMPOSSIBLE)

    def _values(self, theta: Array) -> Array:
        return np.column_stack(list(self._space.constrain(theta[None]).values()))[0]

    def climb(self, start: Array, held: Sequence[int] = ()) -> Peak:
        free, cliff = np.setdiff1d(np.arange(self._n_dim), held), self._density.cliff
        if not len(free):
            return Peak(float(self._heights(start)[0]), start)
        steps = _STEP * np.eye(self._n_dim)[free]
        shifts = np.vstack([np.zeros(self._n_dim), steps, -steps])
        point, lowest = cliff.free(start[None], held)[0] if cliff else start.copy(), []

        def lifted(points: Array) -> Array:
            return cliff.lift(points, held) if cliff else points

        def loss(u: Array) -> tuple[float, Array]:
            point[free] = u
            heights = self._heights(lifted(point + shifts))
            lowest.append(heights.min())
            return -heights[0], (heights[1 + len(free) :] - heights[1 : 1 + len(free)]) / (2 * _STEP)

        def plain_loss(u: Array) -> float:
            point[free] = u
            return -self._heights(lifted(point[None]))[0]

        # A long step can leap over the peak, onto the level ground of no effect. So each search keeps to a box, and
        # one that ends on its side goes on from there.
        reach, options = np.array(self._reach)[free], {"ftol": 1e-13, "gtol": 1e-5, "maxfun": 150}
        here, has_ended = point[free].clip(-reach, reach), False
        while not has_ended:
            box = optimize.Bounds(*np.clip([here - _LONGEST_STEP, here + _LONGEST_STEP], -reach, reach))
            found = optimize.minimize(loss, here, jac=True, method="L-BFGS-B", bounds=box, options=options)
            here, has_ended = found.x, not np.isclose(np.abs(found.x - here), _LONGEST_STEP).any()
        if min(lowest) <= IMPOSSIBLE:
            # A rate ratio can be taken below 0, and a line search stops for good at such a cliff.
            simplex = found.x + _SIMPLEX * np.eye(len(free) + 1, len(free), -1)
            search = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9}
            bounds = optimize.Bounds(-reach, reach)
            found = optimize.minimize(plain_loss, found.x, method="Nelder-Mead", bounds=bounds, options=search)
        point[free] = found.x
        return Peak(-float(found.fun), lifted(point[None])[0])

    def _peaks(self, lags: int | Sequence[float], cv: float = 0.4) -> list[Array]:
        bends: list[tuple[Sequence[float], int]] = [(BEND_LEVELS, MOST_PEAKS)]
        if self._model.dose_response == "threshold":
            n = _THRESHOLDS // (3 if self._model.timing else 1)
            # The second is next to no threshold, so that the fit is as good as the straight line's.
            bends = [([(k + 0.5) / n for k in range(n)], _THRESHOLD_PEAKS), ([0.0], MOST_PEAKS)]
        excesses, starts = EXCESSES + _HUGE_EXCESSES if self._model.form == "linear" else EXCESSES, []
        for levels, most in bends:
            points = grid(self._density, lags, cv, levels, excesses)
            heights, usual = self._heights(points).reshape(points.shape[:-1]), slice(len(EXCESSES))
            starts += peaks(points[:, :, usual], heights[:, :, usual], most) + peaks(points, heights, most)
        return list(np.unique(starts, axis=0))

    def held(self, place: int, value: float, starts: list[Array]) -> Peak:
        points = np.unique([np.where(np.arange(self._n_dim) == place, value, start) for start in starts], axis=0)
        best = max((self.climb(start, [place]) for start in points), key=lambda peak: peak.height)
        if best.height <= IMPOSSIBLE and self._model.bend:  # another bend or lag may yet allow this slope
            points = grid(self._density).reshape(-1, self._n_dim)
            points[:, place] = value
            best = self.climb(points[self._heights(points).argmax()], [place])
        return best

    def _climbed(self, starts: Iterable[Array]) -> list[Peak]:
        return sorted(map(self.climb, starts), key=lambda peak: -peak.height)

    def _peaks_of_grids(self) -> list[Peak]:
        starts = self._peaks(40)
        if self._model.latency == "lognormal":
            starts += self._peaks(80, 0.05) + (self._peaks(160, 1e-3) if self._model.is_single_slope else [])
        return self._climbed(starts)

    def gain_from(self, places: Array, values: Params) -> float:
        """How much higher the log-likelihood rises with the slopes at these `places` free, than with them at 0.

        The search starts at one draw's `values`, and moves only the slopes and the covariates' coefficients.
        """
        slopes = self._model.slope_names
        start = self._space.unconstrain(values)[0]
        with np.errstate(all="ignore"):
            zero = self._space.unconstrain(values | {name: 0 * values[name] for name in slopes})[0]
        if not np.isfinite(zero[places]).all():  # the prior rules out 0
            return np.inf
        held = np.flatnonzero(~np.isin(self._names, [*slopes, "coef"])).tolist()
        without = np.where(np.isin(np.arange(self._n_dim), places), zero, start)
        return self.climb(start, held)[0] - self.climb(without, [*held, *places.tolist()])[0]

    def best_lag(self) -> tuple[float, float]:
        """The highest log-likelihood, and the lag or mode at which it is."""
        height, point = self._peaks_of_grids()[0]
        return height, float(self._space.constrain(point[None])[self._model.timing[0]][0])

    def _errors(self, best: Array, height: float) -> Array:
        # Differences across two coordinates are one-sided, so both sides are taken.
        sides = (Mode(best, step * np.eye(self._n_dim), height) for step in (-4e-3, 4e-3))
        curvature = np.mean([derivatives(self._heights, None, side)[1] for side in sides], axis=0) / 4e-3**2
        if np.linalg.eigvalsh(curvature).min() <= 0:
            return np.full(self._n_dim, np.nan)
        slopes = (self._values(best + 1e-6) - self._values(best - 1e-6)) / 2e-6
        return slopes * np.sqrt(np.diag(np.linalg.inv(curvature)))

    def _at_the_cliff(self, best: Array) -> Array:
        """For each coordinate, whether it is a slope that can go no lower without taking a rate ratio below 0."""
        cornered = self._heights(best - _AT_THE_CLIFF * np.eye(self._n_dim)) <= IMPOSSIBLE
        return cornered & np.isin(self._names, self._model.slope_names)

    def summits(self) -> list[Peak]:
        """A power curve's slope changes by orders of magnitude with the power, so it is searched on a log scale."""
        summits = self._peaks_of_grids()
        effect, values = self._space.parameters["effect"], self._space.constrain(np.array([at for _, at in summits]))
        if self._model.dose_response != "power" or values["effect"][0] == 0:
            return summits
        effect.scale, self._reach[0] = np.abs(values["effect"][:1]) * np.exp(-_LOG_REACH), 2 * _LOG_REACH
        return self._climbed(self._space.unconstrain(values))

    def _beside_an_endless_slope(self, at: Array, limits: Array) -> tuple[Array, Array]:
        """Where one of several slopes grows without end, the others have only the size at which the search stopped."""
        slope = np.isin(self._names, self._model.slope_names)
        if slope.sum() == 1 or not np.isinf(at[slope]).any():
            return at, limits
        at, limits = (np.where(slope & (np.abs(u) > _ENDLESS), np.copysign(np.inf, u), u) for u in (at, limits))
        return np.where(slope & np.isinf(limits).all(axis=0), np.nan, at), limits

    def search(self, top: Array, fall: float) -> tuple[Array, Array]:
        return np.outer([-1, 1], self._reach), np.full(self._n_dim, _FIRST_STRIDE)

    def described(self, top: Peak, estimates: Array, limits: Array, level: Array) -> tuple[Array, Array, Array, Array]:
        estimates, limits = self._beside_an_endless_slope(estimates, limits)
        at_edge = level | self._at_the_cliff(top.point)
        is_smooth = not at_edge.any() and self._model.dose_response != "threshold"
        errors = self._errors(top.point, top.height) if is_smooth else np.full(self._n_dim, np.nan)
        return self._values(estimates), errors, np.array([self._values(side) for side in limits]), at_edge

    def at_lag(self, lag: float) -> dict[str, float]:
        """The best effect, infinite if there is none; any bend; and the log-likelihood. A fixed lag is the model's."""
        held = [self._space.slices[name].start for name in self._model.timing[:1]]
        height, point = max((self.climb(start, held) for start in self._peaks([lag])), key=lambda peak: peak.height)
        far = self.climb(np.append(self._reach[0], point[1:]), [0, *held])[0]
        near = self._heights(np.append(0.0, point[1:]))[0]
        found = dict(zip(["effect", *filter(None, [self._model.bend])], self._values(point).tolist()))
        if far > height - LEVEL:
            found = dict.fromkeys(found, np.nan) | ({} if near > height - LEVEL else {"effect": np.inf})
        return found | {"log_likelihood": max(far, height)}
