"""The conditional likelihood of events within windows, and its posterior.

A matrix's last column is the offset, whose coefficient is 1.
"""

from collections.abc import Sequence

import numpy as np

from .._data.interactions import Interactions
from .._designs.base import Design
from .._designs.density import LinearDensity
from .._inference.guide import Guide
from .._inference.space import Parameter, Space
from .._support.typing import Array, Params
from ..priors import Beta, PowerPrior

SLOPES = ("effect", "coef", "modifier_coef", "season_coef")  # in the order of the columns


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


def uncentred(slopes: Params, interactions: Interactions | None) -> Params:
    """Slopes of the centred products that `interactions` made, as those of the plain ones."""
    if interactions is None:
        return slopes
    on_effect, on_coef, _ = interactions.at_zero(slopes["modifier_coef"].reshape(*slopes["effect"].shape, -1))
    return slopes | {"effect": slopes["effect"] + on_effect, "coef": slopes["coef"] + on_coef}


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
        return with_a0(uncentred(values, self._interactions), self.space, rng)


class ConditionalGuide(Guide):
    """Starts at the `slopes` of highest likelihood, unless a separating column has sent those far out."""

    def __init__(self, density: ConditionalDensity, slopes: Array) -> None:
        super().__init__(density)
        self._slopes = {name: slopes[place] for name, place in density.space.slices.items()}

    def starts(self) -> Sequence[Array]:
        return [np.clip(self.density.space.point(self._slopes), -3, 3)]
