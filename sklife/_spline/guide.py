"""How to sample free knots."""

from collections.abc import Sequence

import numpy as np

from .._inference.guide import Guide, OwnStart
from .._inference.laplace import Mode
from .._support.typing import Array
from .density import FreeKnotsDensity
from .knot_start import restart_knot_move, start_knot_move


class KnotGuide(Guide):
    density: FreeKnotsDensity

    def starts(self) -> Sequence[Array]:
        space = self.density.space
        theta = space.point({})
        for name in self.density.free:
            theta[space.slices[name]] = np.linspace(-2, 2, space.parameters[name].size + 2)[1:-1]
        return [theta]

    def random_starts(self, n: int, rng: np.random.Generator) -> Array:
        """Random knots, under a flat surface but for the priors' centre: given the knots there is only one peak."""
        scattered = super().random_starts(n, rng)
        theta = np.vstack([scattered[:1], np.zeros_like(scattered[1:])])
        for name in self.density.free:
            knots = self.density.space.slices[name]
            theta[:, knots] = np.sort(scattered[:, knots], axis=1)
        return theta

    def own_start(
        self, rng: np.random.Generator, n_walkers: int | None, usual: int, peaks: Sequence[Mode]
    ) -> OwnStart | None:
        if peaks:
            return restart_knot_move(self.density, peaks, rng, n_walkers or usual)
        return start_knot_move(self.density, rng, n_walkers or 64)
