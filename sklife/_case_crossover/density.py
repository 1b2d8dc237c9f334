"""The posterior of the conditional likelihood, and the draws of a power prior's weight."""

from collections.abc import Sequence

import numpy as np

from .._inference.guide import Guide
from .._inference.space import Parameter, Space
from .._support.typing import Array, Params
from .._terms.density import LinearDensity
from ..priors import Beta, PowerPrior

_FARTHEST_START = 3.0  # typical sizes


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


class ConditionalDensity(LinearDensity):
    def report(self, values: Params, rng: np.random.Generator, *, with_data: bool = True) -> Params:
        return with_a0(self.uncentred(values), self.space, rng)


class ConditionalGuide(Guide):
    """Starts at the `slopes` of highest likelihood, unless a separating column has sent those far out."""

    def __init__(self, density: ConditionalDensity, slopes: Array) -> None:
        super().__init__(density)
        self._slopes = {name: slopes[place] for name, place in density.space.slices.items()}

    def starts(self) -> Sequence[Array]:
        return [np.clip(self.density.space.point(self._slopes), -_FARTHEST_START, _FARTHEST_START)]
