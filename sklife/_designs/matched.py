"""The conditional likelihood of matched sets, with any number of cases in each."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._support.typing import Array
from .sets import Sets


def log_elementary(log_values: Array, order: int) -> Array:
    """The log of the sum, over all subsets of `order` members, of their product. Members run along the last axis.

    Among the first j members, the sum of order k is a running total of each value times the sum of order k - 1
    before it. Absent members are minus infinity, and come last.
    """
    n = log_values.shape[-1]
    width, top = n - order + 1, log_values.max(axis=-1, keepdims=True)
    spread = np.where(np.isfinite(log_values), top - log_values, 0).max()
    if order * spread - special.betaln(width, order + 1) < 600:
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


class Conditional:
    """`case` marks the members that are cases. Several in a set get the exact likelihood, or else Breslow's."""

    def __init__(self, sets: Sets, case: Array, exact: bool) -> None:
        self._sets, self._cases = sets, np.flatnonzero(case)
        self.n_cases = np.bincount(sets.member_of[self._cases], minlength=len(sets))
        self._case_sets = Sets(self.n_cases)
        # Tied sets are handled together when they have the same number of cases and sizes within a factor of two.
        self._tied = []
        tied = np.flatnonzero(self.n_cases > 1) if exact else np.empty(0, dtype=int)
        kinds = self.n_cases[tied] * 64 + np.log2(sets.sizes[tied]).astype(int)
        for kind in np.unique(kinds):
            which = tied[kinds == kind]
            place = np.arange(sets.sizes[which].max())
            present = place < sets.sizes[which, None]
            self._tied.append((which, np.where(present, sets.edges[which, None] + place, 0), present, int(kind // 64)))

    def _ties(self, log_rates: Array) -> Iterator[tuple[Array, Array, Array, Array, int]]:
        """For each kind of tied set: the sets, their members, which places hold one, their log rates, and the cases."""
        for which, members, present, order in self._tied:
            values = np.where(present, np.ascontiguousarray(np.moveaxis(log_rates[members], 2, 0)), -np.inf)
            yield which, members[present], present, values, order

    def __call__(self, log_rates: Array) -> Array:
        """(member, walker) log rate ratios to (set, walker) log-likelihoods."""
        denominator = self._sets.log_sum_exp(log_rates) * self.n_cases[:, None]
        for which, _, _, values, order in self._ties(log_rates):
            denominator[which] = log_elementary(values, order).T
        return self._case_sets.sum(log_rates[self._cases]) - denominator

    def expected(self, log_rates: Array) -> Array:
        """(member, walker): each member's expected share of its set's cases, which is at most 1 under exact ties."""
        result = self._sets.shares(log_rates) * self.n_cases[self._sets.member_of, None]
        for _, members, present, values, order in self._ties(log_rates):
            before = _log_elementary_table(values, order)
            after = _log_elementary_table(values[..., ::-1], order)[..., ::-1]
            # A member is a case along with k of those before it, and the remaining number of those after it.
            others = special.logsumexp(before[:order, ..., :-1] + after[order - 1 :: -1, ..., 1:], axis=0)
            result[members] = np.exp(values + others - before[order, ..., -1:])[:, present].T
        return result

    def redraw_ties(self, log_rates: Array, cases: Array, rng: np.random.Generator) -> None:
        """In the (member, walker) array `cases`, draw the cases of the tied sets from their exact distribution."""
        for _, members, present, values, order in self._ties(log_rates):
            table, drawn = _log_elementary_table(values, order), np.zeros(values.shape, dtype=bool)
            left, (walker, each) = np.full(values.shape[:2], order), np.indices(values.shape[:2])
            for place in reversed(range(values.shape[2])):
                log_chance = (
                    values[..., place] + table[left - 1, walker, each, place] - table[left, walker, each, place + 1]
                )
                drawn[..., place] = (left > 0) & (log_chance > -rng.standard_exponential(left.shape))
                left -= drawn[..., place]
            cases[members] = drawn[:, present].T
