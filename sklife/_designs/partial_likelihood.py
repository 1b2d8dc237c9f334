"""Cox's (1972) partial likelihood, with Efron's (1977) ties. Here `eta` is (row, walker).

At a time with d events, the total hazard ratio of those at risk is counted d times: whole, then less 1/d of the total
of those who had the events, and so on to less (d - 1)/d of it.
"""

import numpy as np

from .._support.typing import Array
from .at_risk import AtRisk, Totals
from .sets import Sets

ROUND_OFF = 1e-12  # times that differ by under this share of the latest are tied
_BIN_WIDTH = 0.01  # as a share of the number of terms after a bin; its sum is then right to about ten digits


def number_the_times(event: Array, start: Array, stop: Array) -> tuple[Array, Array, Array]:
    """The distinct times of events; and for each row, how many come up to its start, and up to its stop.

    A row is at risk after its start and up to its stop. But where all start at 0, all are at risk at 0 too.
    """
    slack = ROUND_OFF * np.abs(stop).max()
    start = start if start.any() else np.full(len(start), -np.inf)
    times = np.unique(stop[event & (stop > start + slack)])
    times = times[np.diff(times, prepend=-np.inf) > slack]
    return times, np.searchsorted(times, start + slack, "right"), np.searchsorted(times, stop + slack, "right")


def _efron_terms(n_tied: Array) -> tuple[Sets, Array, Array]:
    """The terms of each tied time: the fraction that each takes off, and how many terms it stands for.

    Frequency weights can tie millions of events. So but for the last few hundred, which change fastest, the terms are
    taken in bins, each by the two points that have its mean and its variance.
    """
    edges = [0]
    while edges[-1] < n_tied.max(initial=1):
        edges.append(edges[-1] + max(1, int(_BIN_WIDTH * edges[-1])))
    bins = Sets(np.searchsorted(edges, n_tied))
    place, d = np.arange(bins.edges[-1]) - bins.edges[bins.member_of], n_tied[bins.member_of]
    low, high = np.array(edges)[place], np.minimum(np.array(edges)[place + 1], d)
    middle, sd = (low + high + 1) / 2, np.sqrt(((high - low) ** 2 - 1) / 12)
    n_points = np.minimum(high - low, 2).astype(int)
    points = np.column_stack([middle - sd, middle + sd])[np.arange(2) < n_points[:, None]]
    terms = Sets(bins.sum(n_points).astype(int))
    return terms, 1 - points / d.repeat(n_points), ((high - low) / n_points).repeat(n_points)


class PartialLikelihood:
    """A whole weight is so many repeated rows. Otherwise d tied rows give d terms at their mean weight, as in R."""

    def __init__(self, event: Array, start: Array, stop: Array, weights: Array) -> None:
        self.times, first, end = number_the_times(event, start, stop)
        self._at_risk = AtRisk(first, end, weights, len(self.times))
        self.event = event & (end > first)
        cases = np.flatnonzero(self.event)
        self._cases = cases[np.argsort(end[cases], kind="stable")]
        self._time_of_case = end[self._cases] - 1
        self.n_events = np.bincount(self._time_of_case, weights[self._cases])
        n_rows = np.bincount(self._time_of_case)
        n_tied = n_rows if (weights % 1).any() else self.n_events
        self._tied = np.flatnonzero(n_tied > 1)
        self._tied_cases, self._ties = self._cases[n_tied[self._time_of_case] > 1], Sets(n_rows[self._tied])
        self._log_weights = np.log(weights[self._tied_cases])[:, None]
        self._terms, fractions, counts = _efron_terms(n_tied[self._tied])
        self._fractions = fractions[:, None]
        self._term_weights = counts * (self.n_events / n_tied)[self._tied][self._terms.member_of]

    def _tied_shares(self, totals: Totals) -> Array:
        """At each tied time, the cases' share of the total at risk."""
        log_tied = self._ties.log_sum_exp(totals.eta[self._tied_cases] + self._log_weights)
        return np.exp(np.minimum(log_tied - totals.logs[self._tied], 0))

    def _left(self, shares: Array) -> Array:
        """The share of the total at risk that is left in each term."""
        return 1 - self._fractions * shares.take(self._terms.member_of, axis=0)

    def _counted(self, totals: Totals) -> tuple[Array, Array]:
        """The baseline's step at each time, times the total at risk; and how much of it the tied cases escape."""
        shares = self._tied_shares(totals)
        escaped = self._terms.sum(self._term_weights[:, None] * self._fractions / self._left(shares))
        counted = np.repeat(self.n_events[:, None], totals.eta.shape[1], axis=1)
        counted[self._tied] += shares * escaped
        return counted, escaped

    def log_denominator(self, eta: Array) -> Array:
        """For each walker. The log-likelihood is the cases' total eta less this."""
        totals = self._at_risk.totals(eta)
        return self.n_events @ totals.logs + self._term_weights @ np.log(self._left(self._tied_shares(totals)))

    def log_steps(self, eta: Array) -> Array:
        """Of the Breslow-Efron cumulative baseline hazard, as (time, walker)."""
        totals = self._at_risk.totals(eta)
        return np.log(self._counted(totals)[0]) - totals.logs

    def expected(self, eta: Array) -> Array:
        """The events that each person expects under that baseline."""
        totals = self._at_risk.totals(eta)
        counted, escaped = self._counted(totals)
        expected, own = self._at_risk.share_out(counted, totals), self._ties.member_of
        expected[self._tied_cases] -= np.exp(eta[self._tied_cases] - totals.logs[self._tied[own]]) * escaped[own]
        return expected

    def pointwise(self, eta: Array) -> Array:
        """Each person's log-likelihood under that baseline. Its derivatives in eta are the score residuals."""
        totals = self._at_risk.totals(eta)
        log_left = self._terms.sum(self._term_weights[:, None] * np.log(self._left(self._tied_shares(totals))))
        log_denominators, result = totals.logs.copy(), -self.expected(eta)
        log_denominators[self._tied] += log_left / self.n_events[self._tied, None]
        result[self._cases] += eta[self._cases] - log_denominators[self._time_of_case]
        return result
