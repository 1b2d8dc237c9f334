"""Each day's window: itself and its referents."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._designs.counts import WindowCounts
from .._designs.matched import MatchedSets
from .._designs.sets import Sets, spans
from .._support.typing import Array


@dataclass
class DayWindows:
    """`rows` lists the members window by window. A day can be in many windows, but is `own` in just one: its own."""

    sets: Sets
    rows: Array
    own: Array

    @classmethod
    def disjoint(cls, stratum: Array, usable: Array) -> DayWindows:
        rows = np.flatnonzero(usable)
        sizes = np.unique(stratum[rows], return_counts=True)[1]
        return cls(Sets(sizes), rows[np.argsort(stratum[rows], kind="stable")], np.ones(len(rows), dtype=bool))

    @classmethod
    def around(cls, members: Array, usable: Array) -> DayWindows:
        """`members` is (window, place) rows, the window's own day first, and -1 for an absent day."""
        members = members[usable[members[:, 0]]]
        present = (members >= 0) & usable[members]
        return cls(Sets(present.sum(axis=1)), members[present], np.nonzero(present)[1] == 0)

    @property
    def first_rows(self) -> Array:
        return self.rows[self.sets.edges[:-1]]

    def take(self, which: Array) -> DayWindows:
        """The windows at the positions `which`."""
        sets = Sets(self.sets.sizes[which])
        members = (self.sets.edges[which] - sets.edges[:-1])[sets.member_of] + np.arange(sets.edges[-1])
        return DayWindows(sets, self.rows[members], self.own[members])

    def parts(self, most: int) -> Iterator[tuple[slice, DayWindows]]:
        """Runs of windows with about `most` members."""
        for start, stop in spans(self.sets.sizes, most):
            sets, members = self.sets.part(start, stop)
            yield slice(start, stop), DayWindows(sets, self.rows[members], self.own[members])

    def totals(self, counts: Array) -> Array:
        """The events that each window is to explain."""
        return self.sets.sum(counts[self.rows] * self.own)

    def window_of_row(self, n_rows: int) -> Array:
        """Each row's own window, or -1."""
        result = np.full(n_rows, -1)
        result[self.rows[self.own]] = self.sets.member_of[self.own]
        return result

    def centred(self, matrix: Array) -> Array:
        """The members' rows of `matrix`, less their window's mean."""
        return self.sets.centred(matrix[self.rows])

    def design(self, counts: Array, *, exact: bool) -> WindowCounts:
        """With `exact`, the counts are a yes/no outcome."""
        if exact and counts.max() > 1:
            raise ValueError("y has counts above 1, but fit saw a yes/no outcome. Code y as it was coded for fit.")
        return (MatchedSets if exact else WindowCounts)(self.sets, counts[self.rows] * self.own)
