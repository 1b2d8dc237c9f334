"""How much more the counts vary than chance allows, at the conditional maximum likelihood."""

from typing import NamedTuple

import numpy as np

from .._designs.counts import WindowCounts
from .._support.typing import Array
from .windows import Windows

_FLAT = 1e-11  # curvature below this share of the largest is none


def _maximum(design: WindowCounts, centred: Array) -> tuple[Array, Array, int]:
    """The (1, column) slopes of highest likelihood, by Newton's method; their covariance; how many are identified."""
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
        step, _, found, _ = np.linalg.lstsq(curvature, slope, rcond=_FLAT)
        rank = int(found) if rank is None else rank
        if slope @ step < 1e-8:
            break
        for fraction in 0.5 ** np.arange(20):
            trial = slopes + np.append(fraction * step / spread, 0)
            if (new := height(trial)) >= best:
                slopes, best = trial, new
                break
    return slopes, np.linalg.pinv(curvature, _FLAT, hermitian=True) / np.outer(spread, spread), rank or 0


class Pearson(NamedTuple):
    """Pearson's chi-square and its degrees of freedom, and the slopes at which it was taken, with their covariance."""

    chi_square: float
    freedom: float
    slopes: Array
    covariance: Array

    @property
    def dispersion(self) -> float:
        return self.chi_square / self.freedom if self.freedom > 0.5 else np.nan


def freedom_of_days(windows: Windows, n_rows: int) -> Array:
    """A day in a window of M has 1 - 1 / M degrees of freedom, which for strata adds up to days less strata."""
    return 1 - 1 / windows.sets.sizes[windows.window_of_row(n_rows)]


def pearson(used: Windows, matrix: Array, counts: Array, freedom: Array) -> Pearson:
    """Over the days of the `used` windows. `freedom` is that of every day."""
    design, centred = used.design(counts, exact=False), used.centred(matrix)
    slopes, covariance, rank = _maximum(design, centred)
    days, day_of_member = np.unique(used.rows, return_inverse=True)
    expected = np.bincount(day_of_member, design.expected((centred @ slopes.T).T)[0])
    days, expected = days[expected > 0], expected[expected > 0]
    chi_square = ((counts[days] - expected) ** 2 / expected).sum()
    return Pearson(float(chi_square), float(freedom[days].sum() - rank), slopes[0, :-1], covariance)


def divisor(dispersion: float, overdispersion: bool) -> float:
    """What the log-likelihood is divided by."""
    if overdispersion and not dispersion > 1e-3:
        raise ValueError("These windows are too few to estimate a dispersion. Use overdispersion=False.")
    return dispersion if overdispersion else 1.0
