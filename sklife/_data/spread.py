"""Where a column's values lie, under frequency weights."""

import numpy as np

from .._support.typing import Array


def moments(values: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """The mean and the SD (n - 1) of each column."""
    weights = np.ones(len(values)) if weights is None else weights
    total = weights.sum()
    mean = weights @ values / total
    spread = np.sqrt(weights @ (values - mean) ** 2 / (total - 1 if total > 1 else total))
    return mean, np.where(np.ptp(values, axis=0) > 0, spread, 0.0)


def prior_spreads(values: Array, weights: Array | None = None) -> Array:
    """What each column is divided by to place its default prior: its SD, or the gap if it has only two values."""
    low, high = values.min(axis=0), values.max(axis=0)
    two_valued = ((values == low) | (values == high)).all(axis=0)
    spread = np.where(two_valued, high - low, moments(values, weights)[1])
    return np.where(spread > 0, spread, 1.0)


def quantiles(values: Array, counts: Array, levels: Array | list[float]) -> Array:
    """As if each value were repeated `counts` times."""
    order = np.argsort(values)
    ordered, counts = values[order], counts[order]
    ends = np.cumsum(counts / min(counts.min(), 1))
    position = np.asarray(levels) * (ends[-1] - 1)
    below, above = (
        ordered[np.minimum(np.searchsorted(ends, np.floor(position) + step, "right"), len(ends) - 1)] for step in (0, 1)
    )
    return below + (position % 1) * (above - below)


def round_values(points: Array, values: Array) -> list[float]:
    """The distinct `points`, rounded to about a tenth of the SD of the column's `values`, for a reader."""
    places = int(np.ceil(-np.log10((values.std() or 1) / 5)))
    return list(dict.fromkeys(round(point, places) + 0.0 for point in np.ravel(points).tolist()))
