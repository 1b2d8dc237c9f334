"""Maximum likelihood and profile likelihood, for those who come from the SAS programs."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from .._inference.laplace import Mode, derivatives
from .._support.typing import Array
from .density import LatencyDensity

# How far each coordinate is searched. A parameter whose profile is still at its top there has no interior maximum.
_REACH = {"effect": 18.0, "coef": 20.0, "modifier_coef": 20.0, "lag": 7.0, "latency_mode": 7.0, "latency_cv": 9.0}
_IMPOSSIBLE = -1e100
_SIMPLEX = 0.3  # the first steps of a search without gradients, in coordinates
_LEVEL = 1e-3  # log-likelihoods this close count as equal


class _Likelihood(LatencyDensity):
    def __call__(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            heights = self.log_likelihood(self.space.constrain(theta))
        return np.nan_to_num(heights, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE)


class Maximiser(_Likelihood):
    """The likelihood alone, over the coordinates of a space whose priors only set the bounds."""

    @property
    def _names(self) -> list[str]:
        return [name for name, parameter in self.space.parameters.items() for _ in range(parameter.size)]

    def _values(self, theta: Array) -> Array:
        return np.column_stack(list(self.space.constrain(theta[None]).values()))[0]

    def _climb(self, start: Array, held: int | None = None) -> tuple[float, Array]:
        free = np.array([place for place in range(self.n_dim) if place != held], dtype=int)
        if not len(free):
            return float(self(start[None])[0]), start
        shifts = np.vstack([np.zeros(self.n_dim), 1e-5 * np.eye(self.n_dim)[free], -1e-5 * np.eye(self.n_dim)[free]])
        point, lowest = start.copy(), []

        def loss(u: Array) -> tuple[float, Array]:
            point[free] = u
            heights = self(point + shifts)
            lowest.append(heights.min())
            return -heights[0], (heights[1 + len(free) :] - heights[1 : 1 + len(free)]) / 2e-5

        bounds = [(-_REACH[self._names[place]], _REACH[self._names[place]]) for place in free]
        options = {"ftol": 1e-13, "gtol": 1e-5, "maxfun": 150}
        found = optimize.minimize(loss, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if min(lowest) <= _IMPOSSIBLE:
            # Modifiers can take a rate ratio below 0, and a line search stops for good at such a cliff.
            simplex = found.x + _SIMPLEX * np.eye(len(free) + 1, len(free), -1)
            search = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9}
            found = optimize.minimize(
                lambda u: loss(u)[0], found.x, method="Nelder-Mead", bounds=bounds, options=search
            )
        point[free] = found.x
        return -float(found.fun), point

    def profile(self, place: int, u: float, starts: list[Array]) -> tuple[float, Array]:
        """The highest log-likelihood with one coordinate held at `u`, and where it is."""
        held = [np.where(np.arange(self.n_dim) == place, u, start) for start in starts]
        return max((self._climb(start, place) for start in np.unique(held, axis=0)), key=lambda found: found[0])

    def summits(self) -> list[tuple[float, Array]]:
        starts = self.peaks(n_lags=40)
        if self.model.latency == "lognormal":
            starts += self.peaks(0.05, 80) + self.peaks(1e-3, 160)
        return sorted((self._climb(start) for start in starts), key=lambda found: -found[0])

    def best_lag(self) -> tuple[float, float]:
        """The highest log-likelihood, and the lag or mode at which it is."""
        height, point = self.summits()[0]
        return height, float(self.space.constrain(point[None])[self.model.timing[0]][0])

    def _limit(self, place: int, side: int, summits: list[tuple[float, Array]], floor: float) -> tuple[float, bool]:
        """Where the profile falls to `floor` on one side (infinite if never), and whether it stays level."""
        top, reach = summits[0][0], _REACH[self._names[place]]
        # Start from the outermost summit that is high enough, so that the interval covers them all.
        inner = max((point for height, point in summits if height > floor), key=lambda point: side * point[place])
        height, stride = top, 0.25
        while side * inner[place] < reach:
            u = float(np.clip(inner[place] + side * stride, -reach, reach))
            starts = [inner, summits[0][1]]
            height, point = self.profile(place, u, starts)
            if height < floor:
                ends = sorted((u, inner[place]))
                return optimize.brentq(
                    lambda v, s=starts: self.profile(place, v, s)[0] - floor, *ends, xtol=1e-6
                ), False
            inner, stride = point, 2 * stride
        return side * np.inf, height > top - _LEVEL

    def _errors(self, best: Array, height: float) -> Array:
        curvature = derivatives(self, None, Mode(best, 4e-3 * np.eye(self.n_dim), height))[1] / 4e-3**2
        if np.linalg.eigvalsh(curvature).min() <= 0:
            return np.full(self.n_dim, np.nan)
        slopes = (self._values(best + 1e-6) - self._values(best - 1e-6)) / 2e-6
        return slopes * np.sqrt(np.diag(np.linalg.inv(curvature)))

    def table(self, prob: float, labels: list[str]) -> pd.DataFrame:
        summits = self.summits()
        height, best = summits[0]
        floor = height - stats.chi2.ppf(prob, 1) / 2
        limits, level = np.empty((2, self.n_dim)), np.zeros((2, self.n_dim), dtype=bool)
        for place in range(self.n_dim):
            for end, side in enumerate((-1, 1)):
                limits[end, place], level[end, place] = self._limit(place, side, summits, floor)
        at = np.where(level[0] == level[1], best, np.where(level[0], -np.inf, np.inf))
        estimate, lower, upper = (self._values(theta) for theta in (at, *limits))
        estimate[level.all(axis=0)] = np.nan
        notes = [
            "not identified" if np.isnan(value) else "no finite maximum" if np.isinf(value)
            else "maximum on the boundary" if flat else "" if np.isfinite(ends).all() else "interval is open"
            for value, flat, ends in zip(estimate, level[0] | level[1], limits.T)
        ]  # fmt: skip
        errors = np.full(self.n_dim, np.nan) if level.any() else self._errors(best, height)
        columns = {
            "estimate": estimate,
            "se": errors,
            "lower": lower,
            "upper": upper,
            "log_likelihood": height,
            "note": notes,
        }
        return pd.DataFrame(columns, index=pd.Index(labels, name="parameter"))

    def at_lag(self, lag: float | None) -> tuple[float, float]:
        """The best effect, infinite if there is none, and its log-likelihood. `lag` is None for a fixed one."""
        name = self.model.timing[0] if self.model.timing else ""
        start = self.space.point({name: lag, "latency_cv": 0.4})
        held = self.space.slices[name].start if name else None
        height, point = max(
            (self._climb(np.concatenate([[u], start[1:]]), held) for u in (0.5, 4.0)), key=lambda found: found[0]
        )
        far = float(self(np.concatenate([[_REACH["effect"]], point[1:]])[None])[0])
        near = float(self(np.concatenate([[0.0], point[1:]])[None])[0])
        if far > height - _LEVEL:
            return np.nan if near > height - _LEVEL else np.inf, max(far, height)
        return float(self._values(point)[0]), height
