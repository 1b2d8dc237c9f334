"""The conditional likelihood of events within windows, and its posterior.

A matrix's last column is the offset, whose coefficient is 1.
"""

from collections.abc import Sequence

import numpy as np

from .._data.interactions import Interactions
from .._designs.base import Design
from .._designs.counts import WindowCounts
from .._designs.density import LinearDensity
from .._inference.guide import Guide
from .._inference.space import Parameter, Space
from .._support.typing import Array, Params
from ..priors import Beta, PowerPrior
from .windows import Windows

SLOPES = ("effect", "coef", "modifier_coef")  # in the order of the columns


def coefficients(params: Params) -> Array:
    return np.column_stack([*(params[name] for name in SLOPES if name in params), np.ones(len(params["effect"]))])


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


def _maximum(design: WindowCounts, centred: Array) -> tuple[Array, int]:
    """The (1, column) slopes of highest likelihood, by Newton's method, and how many the data identify."""
    spread = np.abs(centred[:, :-1]).max(axis=0)
    spread[spread < 1e-300] = 1
    scaled, slopes = centred[:, :-1] / spread, np.eye(1, len(spread) + 1, len(spread))
    observed = design.sets.sum(centred * design.outcome[:, None]).sum(axis=0)

    def height(slopes: Array) -> Array:
        return slopes @ observed - design.log_denominator((centred @ slopes.T).T)

    best, rank = height(slopes), None
    for _ in range(20):
        expected = design.expected((centred @ slopes.T).T).T
        sums = design.sets.sum(scaled * expected)
        curvature = (scaled * expected).T @ scaled - (sums.T / design.totals) @ sums
        slope = observed[:-1] / spread - sums.sum(axis=0)
        step, _, found, _ = np.linalg.lstsq(curvature, slope, rcond=1e-11)
        rank = int(found) if rank is None else rank
        if slope @ step < 1e-8:
            break
        for fraction in 0.5 ** np.arange(20):
            trial = slopes + np.append(fraction * step / spread, 0)
            if (new := height(trial)) >= best:
                slopes, best = trial, new
                break
    return slopes, rank or 0


def dispersion(windows: Windows, used: Windows, matrix: Array, counts: Array) -> tuple[float, Array]:
    """Pearson's chi-square over its degrees of freedom, at the maximum likelihood; and the slopes there.

    A day in a window of M has 1 - 1 / M degrees of freedom, which for strata adds up to days less strata.
    """
    design, centred = used.design(counts, exact=False), used.centred(matrix)
    slopes, rank = _maximum(design, centred)
    expected = np.bincount(used.rows, design.expected((centred @ slopes.T).T)[0], len(counts))
    days = expected > 0
    freedom = (1 - 1 / windows.sets.sizes[windows.window_of_row(len(counts))[days]]).sum() - rank
    chi_square = ((counts[days] - expected[days]) ** 2 / expected[days]).sum()
    return float(chi_square / freedom) if freedom > 0.5 else np.nan, slopes[0, :-1]


class ConditionalDensity(LinearDensity):
    """The log-likelihood is divided by `scale`. `interactions` made the matrix's products, if it has any."""

    def __init__(
        self, space: Space, design: Design, matrix: Array, scale: float, interactions: Interactions | None = None
    ) -> None:
        super().__init__(space, design, matrix, np.zeros(matrix.shape[1]))
        self._scale, self._interactions = scale, interactions

    def slopes(self, values: Params) -> Array:
        return coefficients(values)

    def log_likelihood(self, values: Params) -> Array:
        return super().log_likelihood(values) / self._scale

    def pull_back(self, values: Params, on_slopes: Array) -> Params:
        return super().pull_back(values, on_slopes / self._scale)

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        if self._interactions:
            on_effect, on_coef, _ = self._interactions.at_zero(
                values["modifier_coef"].reshape(*values["effect"].shape, -1)
            )
            values = values | {"effect": values["effect"] + on_effect, "coef": values["coef"] + on_coef}
        return with_a0(values, self.space, rng)


class ConditionalGuide(Guide):
    """Starts at the `slopes` of highest likelihood, unless a separating column has sent those far out."""

    def __init__(self, density: ConditionalDensity, slopes: Array) -> None:
        super().__init__(density)
        self._slopes = {name: slopes[place] for name, place in density.space.slices.items()}

    def starts(self) -> Sequence[Array]:
        return [np.clip(self.density.space.point(self._slopes), -3, 3)]
