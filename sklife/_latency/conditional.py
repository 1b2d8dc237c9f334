"""The conditional likelihood of matched sets, with any number of cases in each."""

import numpy as np
from scipy import special

from .._kernels.sets import Sets
from .._typing import Array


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

    def __call__(self, log_rates: Array) -> Array:
        """(member, walker) log rate ratios to (set, walker) log-likelihoods."""
        denominator = self._sets.log_sum_exp(log_rates) * self.n_cases[:, None]
        for which, members, present, order in self._tied:
            values = np.where(present, np.ascontiguousarray(np.moveaxis(log_rates[members], 2, 0)), -np.inf)
            denominator[which] = log_elementary(values, order).T
        return self._case_sets.sum(log_rates[self._cases]) - denominator
