"""What a model can tell the sampler about the shape of its posterior."""

from collections.abc import Sequence

import numpy as np

from .._support.typing import Array
from .density import Density
from .laplace import Batched, Mode, climb, find_modes, heaviest
from .moves import AdaptiveMove
from .ridge import along_ridge

# Walkers, and the move that is to carry them.
OwnStart = tuple[Array, AdaptiveMove]


class Guide:
    """Advice on sampling `density`. None of it changes the posterior, and a density with one clear peak needs none."""

    # True where no fixed proposal can cover the posterior, so that trying the independence move is a waste.
    needs_hamiltonian = False
    # False where the coordinates have ties, which an optimiser cannot climb over. Such a guide searches for itself.
    searchable = True
    # A parameter that the data may say little about, and along which the others bend.
    ridge: str | None = None
    # True where the ridge is smooth and about Gaussian across, so that a change of coordinates can straighten it.
    straighten = False
    # Numbers that stop mattering toward one end of their range, where they keep a long tail of their prior.
    loose: Sequence[str] = ()

    def __init__(self, density: Density) -> None:
        self.density = density

    @property
    def exact_gradient(self) -> Batched | None:
        return self.density.gradient if self.density.has_gradient else None

    def starts(self) -> Sequence[Array]:
        """Points from which to look for modes, the most promising first."""
        return [self.density.space.point({})]

    def random_starts(self, n: int, rng: np.random.Generator) -> Array:
        """Points that owe nothing to `starts`, from which to look for peaks that were missed."""
        return self.density.space.scattered(n, rng)

    def own_start(
        self, rng: np.random.Generator, n_walkers: int | None, usual: int, peaks: Sequence[Mode]
    ) -> OwnStart | None:
        """Walkers and a move, where the model has a better one than the general moves.

        `n_walkers` is the user's choice, if any, and `usual` is what the general moves would take. If there are
        `peaks`, an earlier run missed some of them, and the move must be able to cross between them.
        """
        return None

    def modes(self) -> list[Mode]:
        """Gaussians that cover the posterior, the heaviest first."""
        modes = find_modes(self.density, self.exact_gradient, self.starts())
        best, *others = heaviest(modes + self._peaks_of_priors(modes))
        return self.tiled(best) + others

    def tiled(self, mode: Mode) -> list[Mode]:
        if self.ridge is None:
            return [mode]
        return along_ridge(self.density, self.exact_gradient, mode, self.density.space.slices[self.ridge].start)

    def _peaks_of_priors(self, modes: list[Mode]) -> list[Mode]:
        """A sharp prior with heavy tails has a peak of its own, beside that of data that conflict with it."""
        best, (centres, widths) = modes[0], self.density.space.cores()
        covariance = best.root @ best.root.T
        gaps, spreads = centres - best.centre, np.sqrt(np.diag(covariance))
        found: list[Mode] = []
        for axis in np.flatnonzero((widths < 2 * spreads) & (np.abs(gaps) > spreads)):
            start = best.centre + covariance[axis] * gaps[axis] / spreads[axis] ** 2
            root = widths[axis] / spreads[axis] * best.root
            if mode := climb(self.density, self.exact_gradient, start, modes + found, root=root):
                found.append(mode)
        return found
