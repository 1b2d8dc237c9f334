"""Follow-up times, and the intervals into which they are cut."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._designs.cox import Cox
from .._designs.follow_up import FollowUp, Merging
from .._designs.partial_likelihood import number_the_times
from .._support.arguments import check_integer, is_automatic
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .baseline_cuts import cut_follow_up
from .exits import refuse_blank_exits
from .spread import quantiles, round_values
from .table import Table

_USUAL_INTERVALS, _MOST_INTERVALS = 20, 200
_EVENTS_PER_INTERVAL = 10  # at the least, by default
# With delayed entry, no interval is by default wider than this share of all the follow-up. Within a wide one, age
# still confounds whatever rises with it.
_WIDEST_SHARE = 1 / 40
# An exposure follows the time of entry if their correlation is above this, and this many standard errors from 0.
_FOLLOWS, _CLEARLY = 0.2, 4.5
_ROUND_OFF = 1e-9  # as a share of the longest time


def _times(table: Table, name: str) -> Array:
    table.require([name])
    if table.frame[name].dtype.kind in "mM":
        raise ValueError(
            f"Column {name!r} holds dates or durations, but a number is needed. "
            "Subtract the date at which time begins, and take .dt.days."
        )
    return table.number(name)


def _given_cuts(intervals: Any, span: list[float]) -> Array:
    """A user's own cuts, which must lie inside the `span` of follow-up."""
    try:
        cuts = np.asarray(intervals, dtype=float)
    except (TypeError, ValueError):
        cuts = np.array(np.nan)
    if cuts.ndim != 1 or len(cuts) >= _MOST_INTERVALS or not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise ValueError(
            f"baseline_intervals must be 'auto', a whole number, "
            f"or up to {_MOST_INTERVALS - 1} rising times at which to cut; got {intervals!r}."
        )
    if len(outside := cuts[(cuts <= span[0]) | (cuts >= span[1])]):
        raise ValueError(
            f"baseline_intervals has a cut at {outside[0]:g}, but follow-up runs from {span[0]:g} to {span[1]:g}. "
            "Give only the cuts between those ends."
        )
    return cuts


def _narrowed(cuts: Array, span: list[float]) -> Array:
    """With each wide interval cut into equal parts."""
    edges = np.array([span[0], *cuts, span[1]])
    n_parts = np.ceil(np.diff(edges) / (_WIDEST_SHARE * np.ptp(span)) - _ROUND_OFF).astype(int)
    starts = [np.linspace(low, high, n, endpoint=False) for low, high, n in zip(edges, edges[1:], n_parts)]
    return np.concatenate(starts)[1:]


def _cuts(span: list[float], intervals: Any, times: Array, counts: Array, *, delayed: bool) -> Array:
    """From a user's `intervals`, and the times of the events."""
    automatic = is_automatic(intervals)
    if automatic:
        intervals = int(np.clip(counts.sum() // _EVENTS_PER_INTERVAL, 1, _USUAL_INTERVALS))
    if not isinstance(intervals, Integral):
        return _given_cuts(intervals, span)
    n = check_integer("baseline_intervals", intervals, 1, _MOST_INTERVALS)
    cuts = np.unique(quantiles(times, counts, np.arange(1, n) / n))
    cuts = cuts[(span[0] < cuts) & (cuts < times.max())]
    return _narrowed(cuts, span) if automatic and delayed else cuts


def warn_if_too_wide(design: FollowUp, exposure: Array) -> None:
    """Warn of a wide interval within which the exposure rises or falls with the time of entry."""
    edges = [design.start.min(), *design.cuts, design.stop.max()]
    entered_in = np.searchsorted(design.cuts, design.start)
    for place in np.flatnonzero(np.diff(edges) > 2 * _WIDEST_SHARE * np.ptp(edges)):
        pair = np.array([design.start, exposure])[:, entered_in == place]
        if pair.size and np.ptp(pair, axis=1).all():
            if abs(np.corrcoef(pair)[0, 1]) > max(_FOLLOWS, _CLEARLY / np.sqrt(pair.shape[1])):
                _warn(
                    f"The baseline hazard is held constant from {edges[place]:g} to {edges[place + 1]:g}, where the "
                    "exposure changes with the time of entry. Any trend in the hazard there will pass for its effect. "
                    "For Cox's model, leave out baseline_intervals= and any prior on the baseline. Or cut more finely.",
                    note=caution("the baseline's intervals are too wide to adjust for the time of entry"),
                )
                return


def _check_events_at_entry(table: Table, time: str, at_entry: Array, event: Array) -> None:
    """Nobody is at risk at the moment of entry."""
    mend = "If the times are rounded, as to whole years, add half a unit to those that equal their entry."
    if (at_entry == event).all():
        raise ValueError(f"Every event comes at the time of entry, when nobody is yet at risk. Check {time!r}. {mend}")
    if at_entry.any():
        _warn(
            f"{at_entry.sum()} rows have their event at the time of entry, first {table.row(at_entry)}. "
            f"They were never at risk, and are dropped. {mend}"
        )


@dataclass
class Clock:
    """The columns of the times of exit and of entry, and what fit learnt of them.

    `span` runs from the first entry to the last exit, and `usual_length` is the median follow-up. Under Cox's
    model the cuts are narrow, and have a `merging`; without one the hazard is constant between them.
    """

    time: str
    entry: str | None
    cuts: Array
    span: list[float]
    usual_length: float
    merging: Merging | None = None

    @classmethod
    def learn(cls, table: Table, time: str, entry: str | None, intervals: Any, event: Array, weights: Array) -> Clock:
        """`intervals` is a user's `baseline_intervals`, or None for Cox's model."""
        clock = cls(time, entry, np.empty(0), [], 0.0)
        start, stop = clock.times(table)
        if not (stop > start).any():
            raise ValueError(f"Nobody has any follow-up: {time!r} always equals the time of entry. Check time=.")
        lengths = (stop - start)[stop > start]
        median = quantiles(lengths, weights[stop > start], [0.5])
        clock.usual_length = round_values(median, lengths)[0] or float(median[0])
        clock.span = [float(start.min()), float(stop.max())]
        if intervals is None:
            _check_events_at_entry(table, time, clock.events_at_entry(table, event), event)
            clock.cuts, clock.merging = cut_follow_up(event, start, stop, weights)
        else:
            clock.cuts = _cuts(clock.span, intervals, stop[event], weights[event], delayed=np.ptp(start) > 0)
        return clock

    def starts(self, table: Table) -> Array:
        return np.zeros(len(table)) if self.entry is None else _times(table, self.entry)

    def times(self, table: Table) -> tuple[Array, Array]:
        refuse_blank_exits(table, self.time)
        start, stop = self.starts(table), _times(table, self.time)
        if (backward := stop < start - _ROUND_OFF * np.abs(stop).max()).any():
            began = "0" if self.entry is None else f"its {self.entry!r}, {start[backward][0]:g}"
            raise ValueError(
                f"{self.time!r} is {stop[backward][0]:g} in {table.row(backward)}, which is before {began} "
                f"({backward.sum()} such rows). Give both on one scale, such as age. {table.or_drop(backward)}"
            )
        return start, np.maximum(stop, start)

    def events_at_entry(self, table: Table, event: Array) -> Array:
        _, first, end = number_the_times(event, *self.times(table))
        return event & (end <= first)

    def design(self, event: Array, start: Array, stop: Array, weights: Array | None = None) -> FollowUp:
        if self.merging is None:
            return FollowUp(event, start, stop, self.cuts, weights)
        return Cox(event, start, stop, self.cuts, weights, self.merging)
