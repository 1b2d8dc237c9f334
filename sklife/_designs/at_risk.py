"""Sums over those at risk at each event time. Values are (row, walker) or (time, walker)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._support.logs import SAFE_LOG, TINY
from .._support.typing import Array
from .sets import Sets

# A risk set's total that is a smaller share than this of all the rows' has lost too many digits to subtraction.
_LEAST_SHARE = 1e-9


class _LogSums:
    """Adds each of the `sources` to its place among the `targets`, in logs."""

    def __init__(self, sources: Array, targets: Array, n_targets: int) -> None:
        self._sources, self._n_targets = sources[np.argsort(targets, kind="stable")], n_targets
        self._filled, sizes = np.unique(targets, return_counts=True)
        self._sets = Sets(sizes)

    def __call__(self, logs: Array) -> Array:
        result = np.full(self._n_targets, -np.inf)
        # A finite stand-in for the log of 0, so that a sum of zeros has a largest term to be scaled by.
        result[self._filled] = self._sets.log_sum_exp(np.maximum(logs[self._sources, None], -1 / TINY))[:, 0]
        return result


class _Tree:
    """The same sums in logs and with no subtraction: slower, but exact for any values. It takes one walker at a time.

    The times are the leaves of a binary tree, and a row's run of times is made up of a few of its nodes.
    """

    def __init__(self, first: Array, end: Array, n_times: int) -> None:
        rows, low, high, pairs = np.arange(len(first)), first + n_times, end + n_times, []
        while (left := low < high).any():
            rows, low, high = rows[left], low[left], high[left]
            pairs += [np.array([rows, low])[:, low % 2 == 1], np.array([rows, high - 1])[:, high % 2 == 1]]
            low, high = (low + 1) // 2, high // 2
        rows, nodes = np.hstack(pairs)
        above = (np.arange(n_times) + n_times)[:, None] >> np.arange(n_times.bit_length() + 1)
        times, ancestors = np.nonzero(above)[0], above[above > 0]
        self._rows_to_nodes = _LogSums(rows, nodes, 2 * n_times)
        self._nodes_to_times = _LogSums(ancestors, times, n_times)
        self._times_to_nodes = _LogSums(times, ancestors, 2 * n_times)
        self._nodes_to_rows = _LogSums(nodes, rows, len(first))

    def over_rows(self, logs: Array) -> Array:
        return self._nodes_to_times(self._rows_to_nodes(logs))

    def over_times(self, logs: Array) -> Array:
        return self._nodes_to_rows(self._times_to_nodes(logs))


class Totals(NamedTuple):
    """The rows' hazard `ratios`, and the `logs` of their total at each time. The `unsafe` walkers needed the tree."""

    eta: Array
    ratios: Array
    logs: Array
    unsafe: Array


class AtRisk:
    """Each row, which stands for `weights` people, is at risk from the time numbered `first` to that before `end`.

    That is all that it knows, so a person can have several rows, and strata can lie end to end.
    """

    def __init__(self, first: Array, end: Array, weights: Array, n_times: int) -> None:
        self._first, self._end, self._weights, self._n_times = first, np.maximum(first, end), weights, n_times
        # Going back in time, a row joins the sum at its last time, and leaves it before its first.
        joins, leaves = np.flatnonzero(end > first), np.flatnonzero((end > first) & (first > 0))
        places = np.concatenate([end[joins], first[leaves]]) - 1, np.concatenate([joins, leaves])
        signed = np.concatenate([weights[joins], -weights[leaves]])
        self._changes = sparse.csc_array((signed, places), shape=(n_times, len(first)))
        self._delayed = bool(len(leaves))

    @cached_property
    def _tree(self) -> _Tree:
        return _Tree(self._first, self._end, self._n_times)

    def totals(self, eta: Array) -> Totals:
        with np.errstate(all="ignore"):
            ratios = np.exp(eta)
            logs = np.log(np.cumsum((self._changes @ ratios)[::-1], axis=0))[::-1]
            # Without delayed entry the totals only fall.
            lowest, highest = logs[[-1, 0]]
            if self._delayed:  # over a few long columns, reduceat is ten times as fast as min
                lowest, highest = np.minimum.reduceat(logs, [0])[0], np.log(self._weights @ ratios)
            safe = (lowest > -SAFE_LOG) & (highest < SAFE_LOG)
            if self._delayed:
                safe &= lowest - highest > np.log(_LEAST_SHARE)
        unsafe = np.flatnonzero(~safe & np.isfinite(eta[0]))
        for walker in unsafe:
            logs[:, walker] = self._tree.over_rows(eta[:, walker] + np.log(self._weights))
        return Totals(eta, ratios, logs, unsafe)

    def share_out(self, events: Array, totals: Totals) -> Array:
        """Each person's expected number, if each time's `events` are shared by hazard ratio among those at risk."""
        cumulative = np.zeros((self._n_times + 1, events.shape[1]))
        with np.errstate(all="ignore"):
            np.cumsum(events * np.exp(-totals.logs), axis=0, out=cumulative[1:])
            expected = cumulative.take(self._end, axis=0)
            if self._first.any():
                expected -= cumulative.take(self._first, axis=0)
            expected *= totals.ratios
        for walker in totals.unsafe:
            log_hazards = np.log(events[:, walker]) - totals.logs[:, walker]
            expected[:, walker] = np.exp(totals.eta[:, walker] + self._tree.over_times(log_hazards))
        return expected
