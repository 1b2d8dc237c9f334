"""Counts in windows: given how many events a set has, the rows on which they fell."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .._support.cores import parallel_sum
from .._support.typing import Array
from .base import Design, Linear
from .bernoulli import rows_at_once
from .sets import Sets, spans

_USUAL_WALKERS = 40  # between the pooled models' number and the others', for the size of a block


class WindowCounts(Design):
    """The multinomial likelihood of `counts` within each of the `sets`. For a yes/no outcome it is Breslow's."""

    has_intercept = False
    sets: Sets

    def __init__(self, sets: Sets, counts: Array) -> None:
        self.sets, self.outcome = sets, counts.astype(float)
        self.totals = sets.sum(self.outcome)

    def take(self, units: slice) -> "WindowCounts":
        sets, rows = self.sets.part(units.start, units.stop)
        return type(self)(sets, self.outcome[rows])

    def parts(self, most_rows: int) -> Iterator[tuple[slice, slice, "WindowCounts"]]:
        for start, stop in spans(self.sets.sizes, most_rows):
            units = slice(start, stop)
            yield units, slice(int(self.sets.edges[start]), int(self.sets.edges[stop])), self.take(units)

    @property
    def unit_of_row(self) -> Array:
        return self.sets.member_of

    @property
    def information(self) -> float:
        return float(self.totals @ (1 - 1 / self.sets.sizes))

    @cached_property
    def _adder(self) -> sparse.csr_array:
        """Adds up each set's rows, each as often as it has events."""
        rows = np.flatnonzero(self.outcome)
        edges = np.searchsorted(rows, self.sets.edges)
        return sparse.csr_array((self.outcome[rows], rows, edges), shape=(len(self.sets), len(self.outcome)))

    def log_denominators(self, eta: Array) -> Array:
        """(set, walker)."""
        return self.sets.log_sum_exp(eta.T) * self.totals[:, None]

    def log_denominator(self, eta: Array) -> Array:
        """Their sum, for each walker."""
        return self.totals @ self.sets.log_sum_exp(eta.T)

    def pointwise(self, eta: Array) -> Array:
        return (self._adder @ eta.T - self.log_denominators(eta)).T

    def predict(self, eta: Array) -> Array:
        """Each row's share of its set's rate."""
        return self.sets.shares(eta.T).T

    def expected(self, eta: Array) -> Array:
        """Each row's expected events, given its set's."""
        return self.predict(eta) * self.totals[self.sets.member_of]

    def gradient(self, eta: Array) -> Array:
        return self.outcome - self.expected(eta)

    def simulate(self, eta: Array, rng: np.random.Generator) -> Array:
        """Each set's events are dealt out afresh among its rows."""
        sets, shares, counts = self.sets, self.predict(eta), np.zeros(eta.shape)
        for size in np.unique(sets.sizes):
            rows = sets.edges[:-1][sets.sizes == size, None] + np.arange(size)
            counts[:, rows] = rng.multinomial(self.totals[sets.sizes == size].astype(int), shares[:, rows])
        return counts

    def linear(self, matrix: Array, origin: Array) -> Linear:
        return _LinearInSets(self, matrix)


# Some sets, their columns less each set's mean, and the sums of those over the events.
_Block = tuple[WindowCounts, Array, Array]


class _LinearInSets(Linear):
    """The numerator is then one product with the columns' sums over the events."""

    def __init__(self, design: WindowCounts, matrix: Array) -> None:
        self._blocks: list[_Block] = []
        for _, rows, part in design.parts(rows_at_once(len(matrix), _USUAL_WALKERS)):
            centred = part.sets.centred(matrix[rows])
            self._blocks.append((part, centred, part.sets.sum(centred * part.outcome[:, None]).sum(axis=0)))

    def log_likelihood(self, coefficients: Array) -> Array:
        def of_block(block: _Block) -> Array:
            part, centred, observed = block
            return coefficients @ observed - part.log_denominator((centred @ coefficients.T).T)

        return parallel_sum(of_block, self._blocks, np.zeros(len(coefficients)))

    def gradient(self, coefficients: Array) -> Array:
        def of_block(block: _Block) -> Array:
            part, centred, observed = block
            return observed - part.expected((centred @ coefficients.T).T) @ centred

        return parallel_sum(of_block, self._blocks, np.zeros(coefficients.shape))
