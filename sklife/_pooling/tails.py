"""Coordinates in which the posterior of an SD that may be 0 is nearly normal."""

import numpy as np

from .._inference.density import Density
from .._support.typing import Array

_BEND = 1.2  # makes a half-normal SD, the usual shape where sites hardly differ, about as normal as it can be


class NormalTails(Density):
    """`density`, but each of the `bent` coordinates is u, where its own is ``centre + u - bend * min(u, 0)**2``.

    They are logs of SDs, whose long exponential tail toward 0 would hold the walkers for many steps.
    """

    def __init__(self, density: Density, centre: Array, bent: Array) -> None:
        self.space, self._density, self._centre, self._bend = density.space, density, centre, _BEND * bent

    def outward(self, u: Array) -> tuple[Array, Array]:
        """The density's own coordinates, and their derivatives."""
        below = np.minimum(u, 0)
        return self._centre + u - self._bend * below**2, 1 - 2 * self._bend * below

    def inward(self, own: Array) -> Array:
        gap = own - self._centre
        return 2 * gap / (1 + np.sqrt(1 - 4 * self._bend * np.minimum(gap, 0)))

    def __call__(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            own, slopes = self.outward(theta)
            total = self._density(own) + np.log(slopes).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    def gradient(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            own, slopes = self.outward(theta)
            return self._density.gradient(own) * slopes - 2 * self._bend * (theta < 0) / slopes
