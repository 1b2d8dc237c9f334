"""Where a column's values lie, under frequency weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn

_PERCENTS, _N_BINS = (1, 10, 50, 90, 99), 40
_MOST_VALUES = 60  # in a table of a whole curve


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


@dataclass
class Distribution:
    """What is kept of a column's values: some `percentiles` by their percent, and a histogram of equal bins."""

    percentiles: dict[int, float]
    counts: Array

    @classmethod
    def of(cls, lags: Array) -> Distribution:
        """Of the first column of a (row, lag) array; but the range is that of all the lags. NaN is left out."""
        values, span = lags[~np.isnan(lags[:, 0]), 0], (float(np.nanmin(lags)), float(np.nanmax(lags)))
        percentiles = {0: span[0], **dict(zip(_PERCENTS, np.percentile(values, _PERCENTS).tolist())), 100: span[1]}
        return cls(percentiles, np.histogram(values, _N_BINS, span)[0])

    @property
    def span(self) -> tuple[float, float]:
        return self.percentiles[0], self.percentiles[100]

    @property
    def step(self) -> float:
        """A power of ten that cuts the range into 100 to 1,000 parts."""
        return float(10 ** np.floor(np.log10((np.ptp(self.span) or 1) / 100)))

    def rounded(self, value: float) -> float:
        return round(float(value), -round(np.log10(self.step))) + 0.0

    def round_grid(self) -> Array:
        """Round values across the range."""
        (low, high), steps = self.span, self.step * np.array([1, 2, 5, 10, 20])
        step = steps[np.argmax((high - low) / steps <= _MOST_VALUES)]
        places = np.arange(np.ceil(low / step), np.floor(high / step) + 1)
        return np.array([self.rounded(value) for value in places * step] or [low])

    def outside(self, values: Array) -> Array:
        """Those beyond the range, by more than rounding."""
        return values[(values < self.span[0] - self.step / 2) | (values > self.span[1] + self.step / 2)]

    def doubts(self, what: str, values: Array, where: str = "the data") -> list[Note]:
        """With a warning, of a user's values that lie outside it. `what` goes before one of them, as "age=" does."""
        if not len(outside := self.outside(values)):
            return []
        said = f"{what}{outside[0]:.4g} lies outside {where}, so the effect there is extrapolated"
        _warn("{}. Keep to values from {:.4g} to {:.4g}.".format(said, *self.span))
        return [caution(said)]
