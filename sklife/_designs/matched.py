"""Matched sets: the exact conditional likelihood, with any number of cases in each."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._support.logs import SAFE_LOG
from .._support.typing import Array
from .counts import WindowCounts
from .sets import Sets


def log_elementary(log_values: Array, order: int) -> Array:
    """The log of the sum, over all subsets of `order` members, of their product. Members run along the last axis.

    Among the first j members, the sum of order k is a running total of each value times the sum of order k - 1
    before it. Absent members are minus infinity, and come last.
    """
    n = log_values.shape[-1]
    width, top = n - order + 1, log_values.max(axis=-1, keepdims=True)
    spread = np.where(np.isfinite(log_values), top - log_values, 0).max()
    if order * spread - special.betaln(width, order + 1) < SAFE_LOG:
        values, total = np.exp(log_values - top), order * top[..., 0]
        running = np.ones(1)
        for k in range(order):
            running = np.cumsum(values[..., k : k + width] * running, axis=-1)
        return total + np.log(running[..., -1])
    running = np.zeros(1)  # the same in logs, which is slower but cannot overflow
    for k in range(order):
        running = np.logaddexp.accumulate(log_values[..., k : k + width] + running, axis=-1)
    return running[..., -1]


def _log_elementary_table(log_values: Array, order: int) -> Array:
    """(k, ..., j): the same for every order k up to `order`, among the first j members, from none to all."""
    table = np.full((order + 1, *log_values.shape[:-1], log_values.shape[-1] + 1), -np.inf)
    table[0] = 0
    for k in range(order):
        table[k + 1, ..., 1:] = np.logaddexp.accumulate(log_values + table[k, ..., :-1], axis=-1)
    return table


class MatchedSets(WindowCounts):
    """Counts of 0 and 1, where no member can be a case twice. That matters only in tied sets, with several cases."""

    def __init__(self, sets: Sets, case: Array) -> None:
        super().__init__(sets, case)
        # Tied sets are handled together when they have the same number of cases and sizes within a factor of two.
        self._tied = []
        tied = np.flatnonzero(self.totals > 1)
        kinds = np.column_stack([self.totals[tied], np.log2(sets.sizes[tied])]).astype(int)
        for kind in np.unique(kinds, axis=0):
            which = tied[(kinds == kind).all(axis=1)]
            place = np.arange(sets.sizes[which].max())
            present = place < sets.sizes[which, None]
            self._tied.append((which, np.where(present, sets.edges[which, None] + place, 0), present, int(kind[0])))

    def _ties(self, eta: Array) -> Iterator[tuple[Array, Array, Array, Array, int]]:
        """For each kind of tied set: the sets, their members, which places hold one, their eta, and the cases."""
        for which, members, present, order in self._tied:
            values = np.where(present, np.ascontiguousarray(eta[:, members]), -np.inf)
            yield which, members[present], present, values, order

    def log_denominators(self, eta: Array) -> Array:
        result = super().log_denominators(eta)
        for which, _, _, values, order in self._ties(eta):
            result[which] = log_elementary(values, order).T
        return result

    def log_denominator(self, eta: Array) -> Array:
        return self.log_denominators(eta).sum(axis=0) if self._tied else super().log_denominator(eta)

    def expected(self, eta: Array) -> Array:
        result = super().expected(eta)
        for _, members, present, values, order in self._ties(eta):
            before = _log_elementary_table(values, order)
            after = _log_elementary_table(values[..., ::-1], order)[..., ::-1]
            # A member is a case along with k of those before it, and the remaining number of those after it.
            others = special.logsumexp(before[:order, ..., :-1] + after[order - 1 :: -1, ..., 1:], axis=0)
            result[:, members] = np.exp(values + others - before[order, ..., -1:])[:, present]
        return result

    def curvature(self, eta: Array) -> Array:
        """(walker, row) weights, such that the curvature is nearly their sum of squares about each set's mean.

        That is exact for one case in a set. For several it is Hajek's approximation.
        """
        chance, sizes = self.expected(eta), self.sets.sizes[self.sets.member_of]
        return np.where(self.totals[self.sets.member_of] > 1, chance * (1 - chance) * sizes / (sizes - 1), chance)

    def simulate(self, eta: Array, rng: np.random.Generator) -> Array:
        """In a tied set each member in turn, from the last, is a case with its chance given how many are left."""
        cases = super().simulate(eta, rng)
        for _, members, present, values, order in self._ties(eta):
            table, drawn = _log_elementary_table(values, order), np.zeros(values.shape, dtype=bool)
            left, (walker, each) = np.full(values.shape[:2], order), np.indices(values.shape[:2])
            for place in reversed(range(values.shape[2])):
                as_case = values[..., place] + table[left - 1, walker, each, place]
                log_chance = as_case - table[left, walker, each, place + 1]
                drawn[..., place] = (left > 0) & (log_chance > -rng.standard_exponential(left.shape))
                left -= drawn[..., place]
            cases[:, members] = drawn[:, present]
        return cases
