"""Sums within matched sets of any sizes, with no padding."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._support.logs import SAFE_LOG
from .._support.typing import Array


def spans(sizes: Array, most: int) -> Iterator[tuple[int, int]]:
    """Consecutive ranges of items whose sizes add up to about `most`."""
    edges = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // most)) + 1
    return pairwise([0, *edges.tolist(), len(sizes)])


class Sets:
    """Consecutive runs of members. Values are (member, ...) arrays; results are (set, ...)."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes
        self.edges = np.concatenate([[0], np.cumsum(sizes)])
        self.member_of = np.repeat(np.arange(len(sizes)), sizes)
        n = len(self.member_of)
        self._adder = sparse.csr_array((np.ones(n), np.arange(n), self.edges), shape=(len(sizes), n))

    def __len__(self) -> int:
        return len(self.sizes)

    def part(self, start: int, stop: int) -> tuple["Sets", slice]:
        """A range of the sets, and where its members are."""
        return Sets(self.sizes[start:stop]), slice(int(self.edges[start]), int(self.edges[stop]))

    def sum(self, values: Array) -> Array:
        return self._adder @ values

    def centred(self, columns: Array) -> Array:
        """Less their set's mean."""
        return columns - (self.sum(columns) / self.sizes[:, None])[self.member_of]

    def max(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self.edges[:-1], axis=0)

    def log_sum_exp(self, values: Array) -> Array:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            result = np.log(self.sum(np.exp(values)))
            # Shifting by each set's maximum costs more than all the rest, so it is done only where it is needed.
            unsafe = ~(np.abs(result).max(axis=0, initial=0) < SAFE_LOG)
            if unsafe.any():
                top = self.max(values[:, unsafe])
                result[:, unsafe] = top + np.log(self.sum(np.exp(values[:, unsafe] - top[self.member_of])))
        return result

    def shares(self, log_values: Array) -> Array:
        """Each member's share of its set's total."""
        with np.errstate(over="ignore", divide="ignore"):
            values = np.exp(log_values)
            totals = self.sum(values)
            if not np.abs(np.log(totals)).max(initial=0) < SAFE_LOG:
                values = np.exp(log_values - self.max(log_values)[self.member_of])
                totals = self.sum(values)
        values /= totals.take(self.member_of, axis=0)
        return values
