"""Follow-up times, and the intervals into which they are cut."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._designs.follow_up import FollowUp
from .._support.arguments import check_integer
from .._support.typing import Array
from .spread import quantiles, round_values
from .table import Table

_USUAL_INTERVALS, _MOST_INTERVALS = 20, 200
_EVENTS_PER_INTERVAL = 10  # at the least, by default
_ROUND_OFF = 1e-9  # as a share of the longest time


def _times(table: Table, name: str) -> Array:
    table.require([name])
    if table.frame[name].dtype.kind in "mM":
        raise ValueError(
            f"Column {name!r} holds dates or durations, but a number is needed. "
            "Subtract the date at which time begins, and take .dt.days."
        )
    return table.number(name)


def _cuts(intervals: Any, times: Array, counts: Array) -> Array:
    """From a user's `intervals`, and the times of the events."""
    if isinstance(intervals, str) and intervals == "auto":
        intervals = int(np.clip(counts.sum() // _EVENTS_PER_INTERVAL, 1, _USUAL_INTERVALS))
    if isinstance(intervals, Integral):
        n = check_integer("baseline_intervals", intervals, 1, _MOST_INTERVALS)
        cuts = np.unique(quantiles(times, counts, np.arange(1, n) / n))
        return cuts[cuts < times.max()]
    try:
        cuts = np.asarray(intervals, dtype=float)
    except (TypeError, ValueError):
        cuts = np.array(np.nan)
    if cuts.ndim != 1 or len(cuts) >= _MOST_INTERVALS or not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise ValueError(
            f"baseline_intervals must be 'auto', a whole number, "
            f"or up to {_MOST_INTERVALS - 1} rising times at which to cut; got {intervals!r}."
        )
    return cuts


@dataclass
class Clock:
    """The columns of the times of exit and of entry, and what fit learnt of them.

    `span` runs from the first entry to the last exit, and `usual_length` is the median follow-up.
    """

    time: str
    entry: str | None
    cuts: Array
    span: list[float]
    usual_length: float

    @classmethod
    def learn(cls, table: Table, time: str, entry: str | None, intervals: Any, event: Array, weights: Array) -> Clock:
        start, stop = cls(time, entry, np.empty(0), [], 0.0).times(table)
        if not (stop > start).any():
            raise ValueError(f"Nobody has any follow-up: {time!r} always equals the time of entry. Check time=.")
        cuts, span = _cuts(intervals, stop[event], weights[event]), [float(start.min()), float(stop.max())]
        if isinstance(intervals, str | Integral):
            cuts = cuts[cuts > span[0]]
        elif len(outside := cuts[(cuts <= span[0]) | (cuts >= span[1])]):
            raise ValueError(
                f"baseline_intervals has a cut at {outside[0]:g}, but follow-up runs from {span[0]:g} to {span[1]:g}. "
                "Give only the cuts between those ends."
            )
        lengths = (stop - start)[stop > start]
        median = quantiles(lengths, weights[stop > start], [0.5])
        return cls(time, entry, cuts, span, round_values(median, lengths)[0] or float(median[0]))

    def starts(self, table: Table) -> Array:
        return np.zeros(len(table)) if self.entry is None else _times(table, self.entry)

    def times(self, table: Table) -> tuple[Array, Array]:
        start, stop = self.starts(table), _times(table, self.time)
        if (backward := stop < start - _ROUND_OFF * np.abs(stop).max()).any():
            began = "0" if self.entry is None else f"its {self.entry!r}, {start[backward][0]:g}"
            raise ValueError(
                f"{self.time!r} is {stop[backward][0]:g} in {table.row(backward)}, which is before {began} "
                f"({backward.sum()} such rows). Give both on one scale, such as age, or drop those rows."
            )
        return start, np.maximum(stop, start)

    def design(self, table: Table, event: Array) -> FollowUp:
        return FollowUp(event, *self.times(table), self.cuts)
