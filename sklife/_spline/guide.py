"""How to sample free knots."""

from collections.abc import Sequence

import numpy as np

from .._inference.guide import Guide, OwnStart
from .._inference.laplace import Mode
from .._support.typing import Array
from .._terms.density import NonlinearDensity
from .knot_start import restart_knot_move, start_knot_move
from .knot_view import free_knots


class KnotGuide(Guide):
    density: NonlinearDensity

    def starts(self) -> Sequence[Array]:
        space = self.density.space
        theta = space.point({})
        for knots in free_knots(self.density):
            theta[space.slices[knots.name]] = np.linspace(-2, 2, knots.size + 2)[1:-1]
        return [theta]

    def random_starts(self, n: int, rng: np.random.Generator) -> Array:
        """Random knots, under a flat surface but for the priors' centre: given the knots there is only one peak."""
        scattered = super().random_starts(n, rng)
        theta = np.vstack([scattered[:1], np.zeros_like(scattered[1:])])
        for each in free_knots(self.density):
            knots = self.density.space.slices[each.name]
            theta[:, knots] = np.sort(scattered[:, knots], axis=1)
        return theta

    def own_start(
        self, rng: np.random.Generator, n_walkers: int | None, usual: int, peaks: Sequence[Mode]
    ) -> OwnStart | None:
        if peaks:
            return restart_knot_move(self.density, peaks, rng, n_walkers or usual)
        return start_knot_move(self.density, rng, n_walkers or 64)
