"""The intervals on which the baseline of Cox's model is kept. They follow from the times and the events alone."""

import numpy as np

from .._designs.follow_up import Merging
from .._designs.partial_likelihood import ROUND_OFF, number_the_times
from .._support.typing import Array

_PARTS = 100  # an interval holds about one such part of the events at most, within about one such part of the time
# The earliest events are cut more finely, at these shares of all, since a risk over a short horizon rests on them.
_EARLY_SHARES = 0.5 ** np.arange(7, 17)
_LEAST_EVENTS = 20  # in a merged interval; a step at each event would count as a parameter in WAIC
_MOST_MERGED = 40  # for the same reason, however many events there are


def _fine_cuts(times: Array, events: Array, first: float, last: float) -> Array:
    """From the distinct `times` of events and the number at each. An interval ends at its last event."""
    step, so_far = (last - first) / _PARTS, np.cumsum(events)
    by_events = np.append(np.linspace(0, 1, _PARTS, endpoint=False), _EARLY_SHARES) * so_far[-1]
    by_time = np.searchsorted(times, np.linspace(first, last, _PARTS + 1), "right") - 1
    places = np.unique([*np.searchsorted(so_far, by_events), *by_time[by_time >= 0]])
    ends, earliest = times[places], times[np.append(0, places[:-1] + 1)]
    # A long wait for an interval's earliest event becomes an interval of its own.
    waits = earliest[earliest - np.append(first, ends[:-1]) > 2 * step] - step
    if ends[0] == first:  # events at time 0 need some time in which to happen
        ends[0] += min([step, *(times[1:2] - first)]) / _PARTS
    cuts = np.unique([*([first] if first else []), *ends, *waits, last])
    return cuts[np.diff(cuts, append=np.inf) > ROUND_OFF * abs(last)]


def _time_until(times: Array, weights: Array, cuts: Array) -> Array:
    """For each cut, the total of the times, with those that pass it counted only that far."""
    interval = np.searchsorted(cuts, times)
    people, total = (np.bincount(interval, each, len(cuts) + 1).cumsum() for each in (weights, weights * times))
    return total[:-1] + cuts * (people[-1] - people[:-1])


def _run_lengths(events: Array) -> Array:
    """How many intervals to merge in turn, so that each run has enough events. The last takes any left over."""
    least, ends, so_far = max(_LEAST_EVENTS, events.sum() / _MOST_MERGED), [], 0.0
    for place, count in enumerate(events):
        so_far += count
        if so_far >= least:
            ends.append(place + 1)
            so_far = 0.0
    return np.diff([0, *ends[:-1], len(events)])


def cut_follow_up(event: Array, start: Array, stop: Array, weights: Array) -> tuple[Array, Merging]:
    """The cuts, the last of which is the end of follow-up; and how their intervals are merged for scores."""
    times, first, end = number_the_times(event, start, stop)
    cases = event & (end > first)
    events = np.bincount(end[cases] - 1, weights[cases])
    cuts = _fine_cuts(times, events, float(start.min()), float(stop.max()))
    at_risk = np.diff(_time_until(stop, weights, cuts) - _time_until(start, weights, cuts), prepend=0)
    lengths = _run_lengths(np.bincount(np.searchsorted(cuts, times), events, len(cuts) + 1))
    return cuts, Merging(lengths, np.append(at_risk, 0))
