"""New places for knots, learnt by each group of walkers during warm-up."""

from typing import Any

import numpy as np
from scipy import ndimage

from .._inference.moves import N_GROUPS
from .._support.typing import Array

_CELLS = 160
_UNIFORM_SHARE = 0.15


class KnotProposals:
    """Knots are (walker, knot), as shares of their allowed range. `axis` says which exposure each belongs to.

    A proposal changes one knot or several: by a redraw from its axis's histogram, which crosses between modes, or
    by a step of random size. The knots of an axis are treated alike, so sorting them afterwards keeps the balance.
    """

    def __init__(self, axis: Array) -> None:
        self._axis = axis
        self._mass = np.full((N_GROUPS, len(axis), _CELLS), 1 / _CELLS)
        self._stride = np.full((N_GROUPS, len(axis)), 0.05)

    def learn(self, places: Array) -> None:
        """`places` is (group, draw, knot)."""
        for group, draws in enumerate(places):
            for axis in np.unique(self._axis):
                mine = self._axis == axis
                spread = draws[:, mine].std(axis=0).min()
                counts = np.histogram(draws[:, mine], _CELLS, (0, 1))[0].astype(float)
                smooth = ndimage.gaussian_filter1d(counts, max(0.4, 0.25 * spread * _CELLS))
                self._mass[group, mine] = (1 - _UNIFORM_SHARE) * smooth / smooth.sum() + _UNIFORM_SHARE / _CELLS
                self._stride[group, mine] = max(0.7 * spread, 1e-3)

    def __call__(self, places: Array, random: Any) -> tuple[Array, Array]:
        """Proposals, which may leave (0, 1), and the log of their Hastings ratio."""
        n, n_knots = places.shape
        group, knot = np.repeat(np.arange(N_GROUPS), n // N_GROUPS)[:, None], np.arange(n_knots)
        chance = random.random((4, n, n_knots))
        changed = (chance[0] == chance[0].min(axis=1, keepdims=True)) | (chance[1] < 0.8 / n_knots)
        redrawn = random.random((n, 1)) < 0.7
        cell = (self._mass.cumsum(axis=2)[group[:, 0], :, :-1] < chance[2, ..., None]).sum(axis=2)
        steps = (
            self._stride[group, knot] * np.exp(random.standard_normal((n, 1))) * random.standard_normal(places.shape)
        )
        proposal = np.where(changed, np.where(redrawn, (cell + chance[3]) / _CELLS, places + steps), places)
        odds = (
            self._mass[group, knot, np.minimum((places * _CELLS).astype(int), _CELLS - 1)]
            / self._mass[group, knot, cell]
        )
        ordered = np.take_along_axis(
            proposal, np.lexsort((proposal, np.broadcast_to(self._axis, places.shape))), axis=1
        )
        return ordered, np.log(np.where(changed & redrawn, odds, 1)).sum(axis=1)
