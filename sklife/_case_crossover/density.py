"""The conditional likelihood of events within windows, and its posterior.

A design's last column is the offset, whose coefficient is 1.
"""

from collections.abc import Sequence

import numpy as np

from .._inference.density import Density
from .._inference.space import Parameter, Space
from .._designs import matched
from .._support.typing import Array, Params
from ..priors import Beta, PowerPrior
from .windows import Windows


def coefficients(params: Params) -> Array:
    return np.column_stack([params["effect"], params["coef"], np.ones(len(params["effect"]))])


def random_powers(effect: Parameter) -> dict[int, PowerPrior]:
    """The elements of `effect` whose prior is a power prior with an unknown a0."""
    priors = {place: effect.by_element.get(place, effect.prior) for place in range(effect.size)}
    return {
        place: prior for place, prior in priors.items() if isinstance(prior, PowerPrior) and isinstance(prior.a0, Beta)
    }


def with_a0(values: Params, space: Space, rng: np.random.Generator) -> Params:
    """a0 is integrated out for sampling, and drawn here given each draw of its effect."""
    draws = [
        prior._draw_a0(values["effect"][:, place], rng)
        for place, prior in random_powers(space.parameters["effect"]).items()
    ]
    return values | {"a0": draws[0] if len(draws) == 1 else np.column_stack(draws)} if draws else values


class Conditional:
    """Given how many events a window has, the probability of the days on which they fell."""

    def __init__(self, windows: Windows, design: Array, counts: Array) -> None:
        self.sets, self.design, self.totals = windows.sets, windows.centred(design), windows.totals(counts)
        self._observed = self.sets.sum(self.design * (counts[windows.rows] * windows.own)[:, None])
        self.observed = self._observed.sum(axis=0)

    def shares(self, slopes: Array) -> Array:
        """(member, walker): each day's share of its window's rate."""
        return self.sets.shares(self.design @ slopes.T)

    def expected(self, slopes: Array) -> Array:
        return self.shares(slopes) * self.totals[self.sets.member_of, None]

    def pointwise(self, slopes: Array) -> Array:
        return slopes @ self._observed.T - self.sets.log_sum_exp(self.design @ slopes.T).T * self.totals

    def total(self, slopes: Array) -> Array:
        return slopes @ self.observed - self.totals @ self.sets.log_sum_exp(self.design @ slopes.T)

    def maximum(self) -> tuple[Array, int]:
        """The (1, column) slopes of highest likelihood, by Newton's method, and how many the data identify."""
        spread = np.abs(self.design[:, :-1]).max(axis=0)
        spread[spread < 1e-300] = 1
        scaled, slopes = self.design[:, :-1] / spread, np.eye(1, len(spread) + 1, len(spread))
        height, rank = self.total(slopes), None
        for _ in range(20):
            expected = self.expected(slopes)
            sums = self.sets.sum(scaled * expected)
            curvature = (scaled * expected).T @ scaled - (sums.T / self.totals) @ sums
            slope = self.observed[:-1] / spread - sums.sum(axis=0)
            step, _, found, _ = np.linalg.lstsq(curvature, slope, rcond=1e-11)
            rank = int(found) if rank is None else rank
            if slope @ step < 1e-8:
                break
            for fraction in 0.5 ** np.arange(20):
                trial = slopes + np.append(fraction * step / spread, 0)
                if (new := self.total(trial)) >= height:
                    slopes, height = trial, new
                    break
        return slopes, rank or 0


class ExactConditional(Conditional):
    """For a yes/no outcome, where no member of a set can be a case twice."""

    def __init__(self, windows: Windows, design: Array, counts: Array) -> None:
        super().__init__(windows, design, counts)
        self.ties = matched.Conditional(self.sets, counts[windows.rows] > 0, exact=True)

    def expected(self, slopes: Array) -> Array:
        return self.ties.expected(self.design @ slopes.T)

    def pointwise(self, slopes: Array) -> Array:
        return self.ties(self.design @ slopes.T).T

    def total(self, slopes: Array) -> Array:
        return self.pointwise(slopes).sum(axis=1)


def dispersion(windows: Windows, used: Windows, design: Array, counts: Array) -> tuple[float, Array]:
    """Pearson's chi-square over its degrees of freedom, at the maximum likelihood; and the slopes there.

    A day in a window of M has 1 - 1 / M degrees of freedom, which for strata adds up to days less strata.
    """
    conditional = Conditional(used, design, counts)
    slopes, rank = conditional.maximum()
    expected = np.bincount(used.rows, conditional.expected(slopes)[:, 0], len(counts))
    days = expected > 0
    freedom = (1 - 1 / windows.sets.sizes[windows.window_of_row(len(counts))[days]]).sum() - rank
    chi_square = ((counts[days] - expected[days]) ** 2 / expected[days]).sum()
    return float(chi_square / freedom) if freedom > 0.5 else np.nan, slopes[0, :-1]


class ConditionalDensity(Density):
    """The log-likelihood is divided by `scale`. `start` holds the slopes of highest likelihood."""

    has_gradient = True

    def __init__(self, space: Space, blocks: list[Conditional], scale: float, start: Array) -> None:
        self.space, self._blocks, self._scale, self._start = space, blocks, scale, start
        self._n_effects = space.parameters["effect"].size

    def log_likelihood(self, values: Params) -> Array:
        slopes = coefficients(values)
        return sum((block.total(slopes) for block in self._blocks), np.zeros(1)) / self._scale

    def likelihood_gradient(self, values: Params) -> Params:
        slopes = coefficients(values)
        pull = sum((block.observed - block.expected(slopes).T @ block.design for block in self._blocks), np.zeros(1))
        return {"effect": pull[:, : self._n_effects] / self._scale, "coef": pull[:, self._n_effects : -1] / self._scale}

    def starts(self) -> Sequence[Array]:
        start = self.space.point({"effect": self._start[: self._n_effects], "coef": self._start[self._n_effects :]})
        return [np.clip(start, -3, 3)]

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return with_a0(values, self.space, rng)
