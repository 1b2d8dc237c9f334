"""People whose lives begin alike, and so share their hidden states until the year in which they part.

Each distinct life so far has a lane, which is a column of the filter's arrays. When lives part, one keeps the lane and
the others get copies of it. Lanes that fall empty are filled from the end, so that those in use are always the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.rows import as_words
from .._support.typing import Array


def _prefix_labels(rows: Array) -> Array:
    """(column, row) labels, which are equal where rows are equal up to and including that column."""
    order = np.argsort(as_words(rows), kind="stable")
    parted = np.logical_or.accumulate(rows[order[1:]] != rows[order[:-1]], axis=1)
    labels = np.zeros(rows.shape[::-1], dtype=np.int64)
    labels[:, order[1:]] = parted.T.cumsum(axis=1)
    return labels


@dataclass
class Lanes:
    """One year's lanes. As it begins, the lanes `copies` take the states that the lanes `sources` had.

    `of_person` is the lane of each of the first people, who are those still followed. `examples` has one person in each
    lane. Lanes that differ only in their covariates have the same place in `histories`, which also holds people.
    """

    of_person: Array
    examples: Array
    copies: Array
    sources: Array
    histories: Array
    history_of_lane: Array

    def __len__(self) -> int:
        return len(self.examples)

    def carry_forward(self, values: Array) -> Array:
        """Last year's (..., lane) values as this year's, in place. There must be room for the lanes of both."""
        if len(self.copies):
            values[..., self.copies] = values[..., self.sources]
        return values[..., : len(self)]

    def carry_back(self, slopes: Array) -> None:
        """The transpose of `carry_forward`: each lane's slope is added to its source's. Lanes past these hold 0."""
        if len(self.copies):
            copied, (sources, starts) = slopes[..., self.copies], self._runs_of_sources
            slopes[..., self.copies] = 0
            slopes[..., sources] += np.add.reduceat(copied, starts, axis=-1)

    @cached_property
    def _runs_of_sources(self) -> tuple[Array, Array]:
        return np.unique(self.sources, return_index=True)


def yearly_lanes(histories: Array, covariates: Array, columns: Array, counts: Array) -> Iterator[Lanes]:
    """For the years that read `histories` up to each of the `columns`, and follow the first `counts` people.

    Before the first year everyone is in lane 0.
    """
    labels = _prefix_labels(histories)
    kinds = _prefix_labels(covariates)[-1] if covariates.shape[1] else np.zeros(len(histories), dtype=int)
    of_person = np.zeros(len(histories), dtype=int)
    for column, n in zip(columns, counts):
        history = labels[column, :n]
        _, examples, life = np.unique(history * len(kinds) + kinds[:n], return_index=True, return_inverse=True)
        lane = of_person[examples]
        by_lane = np.argsort(lane, kind="stable")
        leaves = (np.diff(lane[by_lane], prepend=-1) == 0) | (lane[by_lane] >= len(lane))
        vacant = np.ones(len(lane), dtype=bool)
        vacant[lane[by_lane[~leaves]]] = False
        sources, copies = lane[by_lane[leaves]], np.flatnonzero(vacant)
        lane[by_lane[leaves]] = copies
        of_person, examples = lane[life], examples[np.argsort(lane)]
        _, first, history_of_lane = np.unique(history[examples], return_index=True, return_inverse=True)
        yield Lanes(of_person, examples, copies, sources, examples[first], history_of_lane)


def alike_together(lives: Array, last: Array, most_lives: int, most_people: int) -> list[Array]:
    """The positions of the rows of `lives`, in runs that begin alike. Each run is in falling order of `last`."""
    words = as_words(lives)
    order = np.argsort(words, kind="stable")
    runs: list[Array] = []
    for many in np.array_split(order, -(-len(order) // most_people)):
        ordered = words[many]
        seen = np.concatenate([[0], np.cumsum(ordered[1:] != ordered[:-1])])
        n_runs = seen[-1] // most_lives + 1
        runs += np.split(many, np.searchsorted(seen, np.arange(1, n_runs) * (seen[-1] + 1) // n_runs))
    return [run[np.argsort(-last[run], kind="stable")] for run in runs]
