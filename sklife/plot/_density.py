"""Smooth densities of draws."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from .._support.typing import Array

_N_CELLS = 400
_MOST_EFFECTIVE = 1000  # draws repeat, so however many there are, they are smoothed as if there were no more than this
_MOST_DRAWS = 2000  # of three weights; more would be slower, and hardly smoother
_REACH = 4  # bandwidths, beyond which a kernel is as good as 0


def thinned(draws: Array, most: int = _MOST_DRAWS) -> Array:
    return draws[:: 1 + len(draws) // most]


def bandwidth(values: Array) -> float:
    """The normal reference rule, with a spread that outliers do not inflate."""
    spread = np.subtract(*np.quantile(values, [0.75, 0.25])) / 1.34
    return float(1.06 * min(np.std(values), spread or np.inf) * min(len(values), _MOST_EFFECTIVE) ** -0.2)


def smooth_density(
    values: Array, low: float, high: float, bounds: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[Array, Array]:
    """A grid from `low` to `high`, and a Gaussian kernel estimate on it that loses no mass at the `bounds`.

    arviz-stats's `kde` must span all the draws, and so gives a Cauchy prior a seventh of its true height.
    """
    width = float(np.clip(bandwidth(values), (high - low) / _N_CELLS, high - low))
    start, stop = max(low - _REACH * width, bounds[0]), min(high + _REACH * width, bounds[1])
    counts, edges = np.histogram(values, 2 * _N_CELLS, (start, stop))
    step = edges[1] - edges[0]
    heights = ndimage.gaussian_filter1d(counts / (len(values) * step), width / step, mode="reflect")
    grid = np.linspace(low, high, _N_CELLS)
    return grid, np.interp(grid, edges[:-1] + step / 2, heights)


def positive_density(values: Array, low: float, high: float) -> tuple[Array, Array]:
    """As `smooth_density`, for values whose density falls to 0 at 0. Smoothing their logs puts no mass there."""
    logs, grid = np.log(values), np.linspace(low, high, _N_CELLS)
    log_grid, heights = smooth_density(logs, logs.min() - _REACH * bandwidth(logs), np.log(high))
    return grid, np.interp(grid, np.exp(log_grid), heights / np.exp(log_grid), left=0)


def simplex_density(weights: Array, points: Array) -> Array:
    """At (point, 3) `points`, a kernel estimate from (draw, 3) `weights`, mirrored in the triangle's sides."""
    # SciPy's gaussian_kde takes three times as long, and this is most of a ternary plot's time.
    some = thinned(weights)
    spread = np.cov(some[:, :2].T) * 1.5 * min(len(some), _MOST_EFFECTIVE) ** (-1 / 3)
    whiten, total = np.linalg.inv(np.linalg.cholesky(spread + 1e-12 * np.eye(2))).T, np.zeros(len(points))
    # A point's image in a side has the opposite weight there; what that frees goes to the other two alike.
    images = [points, *(points + np.outer(points[:, k], 1 - 3 * np.eye(3)[k]) for k in range(3))]
    for image in images:
        for rows in np.array_split(np.arange(len(points)), 1 + len(points) // 500):
            distances = cdist(image[rows, :2] @ whiten, some[:, :2] @ whiten, "sqeuclidean")
            total[rows] += np.exp(-distances / 2).sum(axis=1)
    return total
