"""Maximum likelihood and profile likelihood, for those who come from the SAS programs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, stats

from .._inference.laplace import Mode, derivatives
from .._support.typing import Array, Params
from .density import LatencyDensity
from .guide import BEND_LEVELS, EXCESSES, MOST_PEAKS, grid, peaks

# How far each coordinate is searched. A parameter whose profile is still at its top there has no interior maximum.
_REACH = {"effect": 18.0, "coef": 20.0, "modifier_coef": 20.0, "lag": 7.0, "latency_mode": 7.0, "latency_cv": 9.0}
_REACH |= {"dose_quadratic": 18.0, "dose_exponential": 20.0, "dose_power": 3.0, "dose_threshold": 12.0}
_IMPOSSIBLE = -1e100
_SIMPLEX = 0.3  # the first steps of a search without gradients, in coordinates
_LEVEL = 1e-3  # log-likelihoods this close count as equal
_AT_THE_CLIFF = 1e-4  # a slope this near its floor, in coordinates, is on it
_LOG_REACH = 30.0  # to either side of the log of a power curve's slope
_ENDLESS = 10.0  # a slope with this coordinate gives an excess of about 30,000 at one SD of dose
_THRESHOLDS, _THRESHOLD_PEAKS = 60, 8  # a threshold's likelihood has a kink at every dose, and so many peaks
_HUGE_EXCESSES = (50.0, 400.0, 4000.0)  # which no prior holds back. A climb from far below them can overshoot the lag.
_HIGHER, _MOST_ROUNDS = 0.01, 4  # a profile that rises this far above the maximum has found a better one

Found = tuple[float, Array]  # a log-likelihood, and where it is


class Maximiser:
    """The likelihood alone, over the coordinates of a density whose priors only set the bounds."""

    def __init__(self, density: LatencyDensity) -> None:
        self._density, self._space, self._model, self._n_dim = density, density.space, density.model, density.n_dim
        self._names = [name for name, parameter in density.space.parameters.items() for _ in range(parameter.size)]
        self._reach = [_REACH[name] for name in self._names]
        self._highest_profiled: Found = -np.inf, np.empty(0)

    def _heights(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            heights = self._density.log_likelihood(self._space.constrain(theta.reshape(-1, self._n_dim)))
        return np.nan_to_num(heights, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE)

    def _values(self, theta: Array) -> Array:
        return np.column_stack(list(self._space.constrain(theta[None]).values()))[0]

    def _climb(self, start: Array, held: Sequence[int] = ()) -> Found:
        free, cliff = np.setdiff1d(np.arange(self._n_dim), held), self._density.cliff
        if not len(free):
            return float(self._heights(start)[0]), start
        steps = 1e-5 * np.eye(self._n_dim)[free]
        shifts = np.vstack([np.zeros(self._n_dim), steps, -steps])
        point, lowest = cliff.free(start[None], held)[0] if cliff else start.copy(), []

        def lifted(points: Array) -> Array:
            return cliff.lift(points, held) if cliff else points

        def loss(u: Array) -> tuple[float, Array]:
            point[free] = u
            heights = self._heights(lifted(point + shifts))
            lowest.append(heights.min())
            return -heights[0], (heights[1 + len(free) :] - heights[1 : 1 + len(free)]) / 2e-5

        def plain_loss(u: Array) -> float:
            point[free] = u
            return -self._heights(lifted(point[None]))[0]

        bounds = [(-self._reach[place], self._reach[place]) for place in free]
        options = {"ftol": 1e-13, "gtol": 1e-5, "maxfun": 150}
        found = optimize.minimize(loss, point[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if min(lowest) <= _IMPOSSIBLE:
            # A rate ratio can be taken below 0, and a line search stops for good at such a cliff.
            simplex = found.x + _SIMPLEX * np.eye(len(free) + 1, len(free), -1)
            search = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9}
            found = optimize.minimize(plain_loss, found.x, method="Nelder-Mead", bounds=bounds, options=search)
        point[free] = found.x
        return -float(found.fun), lifted(point[None])[0]

    def _peaks(self, lags: int | Sequence[float], cv: float = 0.4) -> list[Array]:
        bends: list[tuple[Sequence[float], int]] = [(BEND_LEVELS, MOST_PEAKS)]
        if self._model.dose_response == "threshold":
            n = _THRESHOLDS // (3 if self._model.timing else 1)
            # The second is next to no threshold, so that the fit is as good as the straight line's.
            bends = [([(k + 0.5) / n for k in range(n)], _THRESHOLD_PEAKS), ([0.0], MOST_PEAKS)]
        excesses, starts = EXCESSES + _HUGE_EXCESSES * (self._model.form == "linear"), []
        for levels, most in bends:
            points = grid(self._density, lags, cv, levels, excesses)
            heights, usual = self._heights(points).reshape(points.shape[:-1]), slice(len(EXCESSES))
            starts += peaks(points[:, :, usual], heights[:, :, usual], most) + peaks(points, heights, most)
        return list(np.unique(starts, axis=0))

    def _profile(self, place: int, u: float, starts: list[Array]) -> Found:
        """The highest log-likelihood with one coordinate held at `u`, and where it is."""
        held = np.unique([np.where(np.arange(self._n_dim) == place, u, start) for start in starts], axis=0)
        best = max((self._climb(start, [place]) for start in held), key=lambda found: found[0])
        if best[0] <= _IMPOSSIBLE and self._model.bend:  # another bend or lag may yet allow this slope
            points = grid(self._density).reshape(-1, self._n_dim)
            points[:, place] = u
            best = self._climb(points[self._heights(points).argmax()], [place])
        if best[0] > self._highest_profiled[0]:
            self._highest_profiled = best
        return best

    def _summits(self) -> list[Found]:
        starts = self._peaks(40)
        if self._model.latency == "lognormal":
            starts += self._peaks(80, 0.05) + (self._peaks(160, 1e-3) if self._model.is_single_slope else [])
        return sorted((self._climb(start) for start in starts), key=lambda found: -found[0])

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
        return self._climb(start, held)[0] - self._climb(without, [*held, *places.tolist()])[0]

    def best_lag(self) -> tuple[float, float]:
        """The highest log-likelihood, and the lag or mode at which it is."""
        height, point = self._summits()[0]
        return height, float(self._space.constrain(point[None])[self._model.timing[0]][0])

    def _crossing(self, place: int, outer: float, starts: list[Array], floor: float) -> tuple[float, Array]:
        """Where the profile is at `floor`, between the first start and `outer`; and the nearest point above it."""
        above = [starts[0]]

        def gap(u: float) -> float:
            height, point = self._profile(place, u, starts)
            if height >= floor:
                above.append(point)
            return height - floor

        limit = optimize.brentq(gap, *sorted((outer, starts[0][place])), xtol=1e-6)
        return limit, min(above, key=lambda point: abs(point[place] - limit))

    def _limit(self, place: int, side: int, summits: list[Found], floor: float) -> tuple[float, bool, bool]:
        """Where the profile falls to `floor` on one side, whether it stays level, and whether it never falls so far.

        The limit is then infinite, or is where some rate ratio reaches 0.
        """
        top, reach = summits[0][0], self._reach[place]
        # Start from the outermost summit that is high enough, so that the interval covers them all.
        height, inner = max((each for each in summits if each[0] > floor), key=lambda each: side * each[1][place])
        stride = 0.25
        while side * inner[place] < reach:
            u = float(np.clip(inner[place] + side * stride, -reach, reach))
            starts = [inner, summits[0][1]]
            height, point = self._profile(place, u, starts)
            if height < floor:
                limit, nearest = self._crossing(place, u, starts, floor)
                # A climb from afar can leap onto the level ground of no effect, and so feign a fall in the profile.
                height, point = self._profile(place, limit + side * _AT_THE_CLIFF, [nearest, *starts])
                if height < floor + _LEVEL:
                    return limit, False, height <= _IMPOSSIBLE
            inner, stride = point, 2 * abs(point[place] - inner[place])
        return side * np.inf, height > top - _LEVEL, True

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
        cornered = self._heights(best - _AT_THE_CLIFF * np.eye(self._n_dim)) <= _IMPOSSIBLE
        return cornered & np.isin(self._names, self._model.slope_names)

    def _rescaled(self, summits: list[Found]) -> list[Found]:
        """A power curve's slope changes by orders of magnitude with the power, so it is searched on a log scale."""
        effect, values = self._space.parameters["effect"], self._space.constrain(np.array([at for _, at in summits]))
        if self._model.dose_response != "power" or values["effect"][0] == 0:
            return summits
        effect.scale, self._reach[0] = np.abs(values["effect"][:1]) * np.exp(-_LOG_REACH), 2 * _LOG_REACH
        return sorted(map(self._climb, self._space.unconstrain(values)), key=lambda found: -found[0])

    def _beside_an_endless_slope(self, at: Array, limits: Array) -> tuple[Array, Array]:
        """Where one of several slopes grows without end, the others have only the size at which the search stopped."""
        slope = np.isin(self._names, self._model.slope_names)
        if slope.sum() == 1 or not np.isinf(at[slope]).any():
            return at, limits
        at, limits = (np.where(slope & (np.abs(u) > _ENDLESS), np.copysign(np.inf, u), u) for u in (at, limits))
        return np.where(slope & np.isinf(limits).all(axis=0), np.nan, at), limits

    def _maximum_and_limits(self, prob: float) -> tuple[Found, Array]:
        """The limits are as (side, coordinate, what `_limit` gives). A higher peak on their way starts them again."""
        summits = self._rescaled(self._summits())
        for _ in range(_MOST_ROUNDS):
            top = summits[0]
            floor = top[0] - stats.chi2.ppf(prob, 1) / 2
            found = [[self._limit(k, side, summits, floor) for k in range(self._n_dim)] for side in (-1, 1)]
            if (higher := self._highest_profiled)[0] < top[0] + _HIGHER:
                break
            summits.insert(0, max(higher, self._climb(higher[1]), key=lambda each: each[0]))
        return top, np.array(found)

    def table(self, prob: float, labels: list[str]) -> pd.DataFrame:
        (height, best), found = self._maximum_and_limits(prob)
        limits, level, unclosed = found[..., 0], found[..., 1] > 0, found[..., 2] > 0
        at = np.where(level[0] == level[1], best, np.where(level[0], -np.inf, np.inf))
        at, limits = self._beside_an_endless_slope(at, limits)
        estimate, lower, upper = (self._values(theta) for theta in (at, *limits))
        estimate[level.all(axis=0)] = np.nan
        edge = level.any(axis=0) | self._at_the_cliff(best)
        problems = [np.isnan(estimate), np.isinf(estimate), edge, unclosed.any(axis=0)]
        notes = ["not identified", "no finite maximum", "maximum on the boundary", "interval is open"]
        smooth = not edge.any() and self._model.dose_response != "threshold"
        columns = {
            "estimate": estimate,
            "se": self._errors(best, height) if smooth else np.nan,
            "lower": lower,
            "upper": upper,
            "log_likelihood": height,
            "note": np.select(problems, notes, "").tolist(),
        }
        return pd.DataFrame(columns, index=pd.Index(labels, name="parameter"))

    def at_lag(self, lag: float) -> dict[str, float]:
        """The best effect, infinite if there is none; any bend; and the log-likelihood. A fixed lag is the model's."""
        held = [self._space.slices[name].start for name in self._model.timing[:1]]
        height, point = max((self._climb(start, held) for start in self._peaks([lag])), key=lambda found: found[0])
        far = self._climb(np.append(self._reach[0], point[1:]), [0, *held])[0]
        near = self._heights(np.append(0.0, point[1:]))[0]
        found = dict(zip(["effect", *filter(None, [self._model.bend])], self._values(point).tolist()))
        if far > height - _LEVEL:
            found = dict.fromkeys(found, np.nan) | ({} if near > height - _LEVEL else {"effect": np.inf})
        return found | {"log_likelihood": max(far, height)}
