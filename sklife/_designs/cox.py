"""Follow-up times whose slopes come from the partial likelihood, with a baseline drawn for each draw of them."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from .._support.cores import in_parallel
from .._support.logs import draw_log_gammas
from .._support.typing import Array, Params
from .base import Linear
from .follow_up import BASELINE, FollowUp, Merging
from .partial_likelihood import PartialLikelihood
from .sets import Sets

_ELEMENTS_AT_ONCE = 100_000  # rows times walkers, which should fit the cache
_LEAST_WALKERS = 4  # at once; with fewer, reading the columns would cost more than all the sums
_UNSEEN_EVENTS = 0.1  # are shared among the intervals that have none, so that no hazard is exactly 0
_PRIOR_EVENTS = 2.0  # a baseline that is drawn from the prior is as uncertain as so many events would leave it
_LOWEST_LOG = -30.0  # of a gamma variable's ratio to its mean; anything lower is as good as 0


class Cox(FollowUp):
    """The baseline is drawn between the `narrow_cuts`, which have no bearing on the slopes, and scored merged."""

    merging: Merging

    def __init__(
        self, event: Array, start: Array, stop: Array, narrow_cuts: Array, weights: Array | None, merging: Merging
    ) -> None:
        super().__init__(event, start, stop, merging.cuts(narrow_cuts), weights, merging)
        self.narrow_cuts = narrow_cuts

    def simulate(self, eta: Array, rng: np.random.Generator) -> Array:
        """As under Efron's terms, tied events are taken to have come one by one since the time before."""
        times, which, n_tied = np.unique(self.stop[self.outcome], return_inverse=True, return_counts=True)
        stop, early = self.stop.copy(), np.diff(times, prepend=self.start.min()) * (n_tied - 1) / (2 * n_tied)
        stop[self.outcome] -= early[which]
        untied = FollowUp(self.outcome, self.start, np.maximum(stop, self.start), self.cuts)
        return untied.at({BASELINE: self._log_hazards}).simulate(eta, rng)

    def linear(self, matrix: Array, origin: Array) -> Linear:
        return _Partial(self, matrix, origin)


class _Partial(Linear):
    """An interval's cumulative hazard is gamma: its mean is the Breslow-Efron steps in it, and its shape the events."""

    _design: Cox

    def __init__(self, design: Cox, matrix: Array, origin: Array) -> None:
        order = np.argsort(design.stop, kind="stable")  # sums over those at risk then read the rows in turn
        self._origin, self._columns, self._weights = origin, matrix[order] - origin, design.weights[order]
        self._partial = PartialLikelihood(design.outcome[order], design.start[order], design.stop[order], self._weights)
        self._observed = (self._weights * self._partial.event) @ self._columns
        self._design, self._has_data = design, True

    def _by_walkers(self, function: Callable[[Array], Array], coefficients: Array) -> Array:
        """A function from the (row, walker) eta to (walker, ...) values."""
        size = max(_ELEMENTS_AT_ONCE // len(self._columns), _LEAST_WALKERS)
        parts = np.split(coefficients, range(size, len(coefficients), size))
        return np.concatenate(in_parallel(lambda part: function(self._columns @ part.T), parts))

    def log_likelihood(self, coefficients: Array) -> Array:
        return coefficients @ self._observed - self._by_walkers(self._partial.log_denominator, coefficients)

    def gradient(self, coefficients: Array) -> Array:
        def expected(eta: Array) -> Array:
            return (self._partial.expected(eta).T * self._weights) @ self._columns

        return self._observed - self._by_walkers(expected, coefficients)

    def _log_cumulative(self, coefficients: Array, n_intervals: int, rng: np.random.Generator) -> Array:
        """The (draw, interval) logs of the hazard that accumulates in each, at the origin."""
        interval = np.searchsorted(self._design.narrow_cuts, self._partial.times)
        filled, n_times = np.unique(interval, return_counts=True)
        times = Sets(n_times)
        # A rejected step repeats a draw, whose sums are then not made again.
        distinct, which = np.unique(coefficients, axis=0, return_inverse=True)
        steps = self._by_walkers(lambda eta: times.log_sum_exp(self._partial.log_steps(eta)).T, distinct)
        events = np.bincount(interval, self._partial.n_events, n_intervals)
        # An interval without events takes the hazard for each event from the next that has some, or from the last.
        nearest = np.minimum(np.searchsorted(filled, np.arange(n_intervals)), len(filled) - 1)
        per_event = (steps - np.log(events[filled]))[:, nearest][which.ravel()]
        events[events == 0] = _UNSEEN_EVENTS * min(events[filled].min(), 1) / n_intervals
        shape = events if self._has_data else events * _PRIOR_EVENTS / events.sum()
        noise = draw_log_gammas(np.broadcast_to(shape, per_event.shape), rng) - np.log(shape)
        return per_event + np.log(events) + np.maximum(noise, _LOWEST_LOG)

    def drawn(self, coefficients: Array, rng: np.random.Generator) -> Params:
        design = self._design
        widths = np.diff(np.clip([-np.inf, *design.narrow_cuts, np.inf], design.start.min(), design.stop.max()))
        hazards = self._log_cumulative(coefficients, len(widths), rng) - np.log(np.where(widths > 0, widths, 1))
        # Outside the follow-up, the hazard is that of the nearest merged interval, which rests on more events.
        hazards[:, widths == 0] = design.merging.log_hazards(hazards)[:, design.merging.runs.member_of[widths == 0]]
        return {BASELINE: hazards - (coefficients @ self._origin)[:, None]}

    def without_data(self) -> Self:
        linear = copy.copy(self)
        linear._has_data = False
        return linear
