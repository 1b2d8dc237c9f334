"""How much more the counts vary than chance allows, at the conditional maximum likelihood."""

from typing import NamedTuple

import numpy as np

from .._designs.counts import WindowCounts
from .._inference.newton import FLAT, newton
from .._support.logs import TINY
from .._support.typing import Array
from .windows import DayWindows


def _maximum(design: WindowCounts, centred: Array) -> tuple[Array, Array, int]:
    """The best slopes, their covariance, and how many are identified. The last column is the offset."""
    spread = np.abs(centred[:, :-1]).max(axis=0)
    spread[spread < TINY] = 1
    scaled, offset = centred[:, :-1] / spread, centred[:, -1]

    def height(slopes: Array) -> float:
        return float(design.log_likelihood((scaled @ slopes + offset)[None])[0])

    def derivatives(slopes: Array) -> tuple[Array, Array]:
        expected = design.expected((scaled @ slopes + offset)[None]).T
        sums = design.sets.sum(weighted := scaled * expected)
        return design.outcome @ scaled - sums.sum(axis=0), weighted.T @ scaled - (sums.T / design.totals) @ sums

    path = list(newton(height, derivatives, len(spread)))
    (slopes, _, curvature), rank = path[-1], np.linalg.matrix_rank(path[0][2], rtol=FLAT, hermitian=True)
    return slopes / spread, np.linalg.pinv(curvature, FLAT, hermitian=True) / np.outer(spread, spread), int(rank)


class Pearson(NamedTuple):
    """Pearson's chi-square and its degrees of freedom, and the slopes at which it was taken, with their covariance."""

    chi_square: float
    freedom: float
    slopes: Array
    covariance: Array

    @property
    def dispersion(self) -> float:
        return self.chi_square / self.freedom if self.freedom > 0.5 else np.nan


def freedom_of_days(windows: DayWindows, n_rows: int) -> Array:
    """A day in a window of M has 1 - 1 / M degrees of freedom, which for strata adds up to days less strata."""
    return 1 - 1 / windows.sets.sizes[windows.window_of_row(n_rows)]


def pearson(used: DayWindows, matrix: Array, counts: Array, freedom: Array) -> Pearson:
    """Over the days of the `used` windows. `freedom` is that of every day."""
    design, centred = used.design(counts, exact=False), used.centred(matrix)
    slopes, covariance, rank = _maximum(design, centred)
    days, day_of_member = np.unique(used.rows, return_inverse=True)
    expected = np.bincount(day_of_member, design.expected((centred @ np.append(slopes, 1))[None])[0])
    days, expected = days[expected > 0], expected[expected > 0]
    chi_square = ((counts[days] - expected) ** 2 / expected).sum()
    return Pearson(float(chi_square), float(freedom[days].sum() - rank), slopes, covariance)


def divisor(dispersion: float, overdispersion: bool) -> float:
    """What the log-likelihood is divided by."""
    if overdispersion and not dispersion > 1e-3:
        raise ValueError("These windows are too few to estimate a dispersion. Use overdispersion=False.")
    return dispersion if overdispersion else 1.0
