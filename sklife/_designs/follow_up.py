"""Follow-up times, under a hazard that is constant within intervals. The linear predictor is the log hazard ratio."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp, xlogy

from .._support.cores import parallel_sum
from .._support.logs import SAFE_LOG_OF_FACTOR, TINY, draw_log_gammas
from .._support.typing import Array, Params
from .base import Design, Linear
from .bernoulli import rows_at_once
from .partial_likelihood import PartialLikelihood
from .sets import Sets

BASELINE = "log_baseline_hazard"
MOST_EXPECTED_EVENTS = 1e6  # of a simulated row: NumPy refuses the Poisson means that a prior's tail can give
_DRAWS_AT_ONCE = 128  # about as many as the walkers, for which the blocks of rows are sized


def time_in_intervals(start: Array, stop: Array, cuts: Array) -> Array:
    """(row, interval). The first interval ends at the first of the `cuts`, and the last has no end."""
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    return np.diff(np.clip(edges, start[:, None], stop[:, None]), axis=1)


@dataclass
class Merging:
    """Runs of narrow intervals, of these `lengths`. A run's hazard is its intervals' mean, by their `person_time`."""

    lengths: Array
    person_time: Array

    @cached_property
    def runs(self) -> Sets:
        return Sets(self.lengths)

    def cuts(self, narrow_cuts: Array) -> Array:
        return narrow_cuts[self.runs.edges[1:-1] - 1]

    def log_hazards(self, narrow: Array) -> Array:
        """(draw, run), from (draw, interval)."""
        times = np.maximum(self.person_time, TINY)
        return (self.runs.log_sum_exp((narrow + np.log(times)).T) - np.log(self.runs.sum(times))[:, None]).T


class FollowUp(Design):
    """Each row is followed from `start` to `stop`, and stands for `weights` people. An interval includes its end.

    `predict` is the risk of an event between those times. `prior` holds the shapes and the rates of the intervals'
    gamma priors, which `linear` needs. They are the hazards', or with `prior_on_events` those of the numbers of events
    that the intervals expect. The latter say nothing of the slopes, however steep the baseline is.
    With a `merging`, the draws are of narrower intervals than those between the `cuts`.
    """

    has_intercept = False

    def __init__(
        self,
        event: Array,
        start: Array,
        stop: Array,
        cuts: Array,
        weights: Array | None = None,
        merging: Merging | None = None,
    ) -> None:
        self.outcome, self.start, self.stop, self.cuts, self.merging = event, start, stop, cuts, merging
        self.weights = np.ones(len(event)) if weights is None else weights
        self.prior, self.prior_on_events = np.ones((2, len(cuts) + 1)), False
        self._log_hazards = np.zeros((1, len(cuts) + 1))

    @cached_property
    def spent(self) -> Array:
        return time_in_intervals(self.start, self.stop, self.cuts)

    @property
    def last_interval(self) -> Array:
        return np.searchsorted(self.cuts, self.stop)

    @property
    def information(self) -> float:
        return float(self.weights @ self.outcome)

    def at(self, params: Params) -> Self:
        self.spent  # noqa: B018 - computed once, for all the copies
        design = copy.copy(self)
        design._log_hazards = self.merging.log_hazards(params[BASELINE]) if self.merging else params[BASELINE]
        return design

    def take(self, units: slice) -> "FollowUp":
        rows = self.outcome[units], self.start[units], self.stop[units]
        return FollowUp(*rows, self.cuts, self.weights[units], self.merging)

    def _cumulative(self, eta: Array) -> Array:
        """The (walker, row) cumulative hazards. The baseline, at columns of 0, can be far too small for a float."""
        top = self._log_hazards.max(axis=1, keepdims=True)
        relative = self._log_hazards - top
        if relative.min() < -SAFE_LOG_OF_FACTOR / 2:
            # Draws from the tail of a prior can have hazards so far apart that no one scale holds them all.
            total = np.zeros(np.broadcast_shapes(eta.shape, top.shape))
            for spent, log_hazard in zip(self.spent.T, self._log_hazards.T):
                total += spent * np.exp(np.minimum(eta + log_hazard[:, None], SAFE_LOG_OF_FACTOR))
            return total
        return (np.exp(relative) @ self.spent.T) * np.exp(np.minimum(eta + top, SAFE_LOG_OF_FACTOR))

    def pointwise(self, eta: Array) -> Array:
        return np.where(self.outcome, eta + self._log_hazards[:, self.last_interval], 0) - self._cumulative(eta)

    def profiled(self, eta: Array, weights: Array) -> Array:
        return PartialLikelihood(self.outcome, self.start, self.stop, weights).pointwise(np.ascontiguousarray(eta.T)).T

    def log_likelihood(self, eta: Array) -> Array:
        return self.pointwise(eta) @ self.weights

    def gradient(self, eta: Array) -> Array:
        return (self.outcome - self._cumulative(eta)) * self.weights

    def predict(self, eta: Array) -> Array:
        return -np.expm1(-self._cumulative(eta))

    def simulate(self, eta: Array, rng: np.random.Generator) -> Array:
        """Events are Poisson about each row's cumulative hazard, so that all keep their time at risk."""
        return rng.poisson(np.minimum(self._cumulative(eta), MOST_EXPECTED_EVENTS))

    def linear(self, matrix: Array, origin: Array) -> Linear:
        return _Marginal(self, matrix, origin)


class _Marginal(Linear):
    """The intervals' hazards, whose priors apply at `origin`, are integrated out, and drawn given the slopes."""

    def __init__(self, design: FollowUp, matrix: Array, origin: Array) -> None:
        self._origin, self._columns = origin, np.ascontiguousarray((matrix - origin).T)
        events = design.weights * design.outcome
        self._observed = self._columns @ events
        self._spent = time_in_intervals(design.start, design.stop, design.cuts)
        self._spent *= design.weights[:, None]
        self._prior_shape, self._prior_rate = design.prior
        self._events = np.bincount(design.last_interval, events, len(self._prior_shape)).astype(float)
        # A hazard's gamma has a rate that grows with the exposed time: through the data, and any prior on events.
        self._prior_share, self._data_share = np.zeros(len(self._events)), 1.0
        self._powers = self._prior_shape + self._events
        if design.prior_on_events:
            time = self._spent.sum(axis=0)
            self._prior_share, self._powers = self._prior_rate, self._events
            self._prior_rate = np.where(time > 0, 0, self._prior_share * time.mean())
            self.constant = float(xlogy(self._events, self._events * (self._prior_share + 1) / np.e).sum())

    def _summed(self, function: Callable[[slice, Array], Array], coefficients: Array) -> Array:
        """The sum over runs of rows of a function of the rows and their (walker, row) hazard ratios."""
        size = rows_at_once(len(self._spent), len(coefficients))

        def of_run(start: int) -> Array:
            eta = coefficients @ self._columns[:, start : start + size]
            return function(slice(start, start + size), np.exp(eta, out=eta))

        return parallel_sum(of_run, range(0, len(self._spent), size), np.zeros(1))

    def _rates(self, coefficients: Array) -> Array:
        """(walker, interval): the rates of the hazards' gamma distributions, given the slopes."""
        exposed = self._summed(lambda rows, ratios: ratios @ self._spent[rows], coefficients)
        return self._prior_rate + (self._prior_share + self._data_share) * exposed

    def _log_rates(self, coefficients: Array) -> Array:
        """The logs of `_rates`, even for slopes from the tail of a prior, whose hazard ratios are beyond a float."""
        with np.errstate(all="ignore"):
            logs = np.log(self._rates(coefficients))
            log_prior_rate, log_share = np.log(self._prior_rate), np.log(self._prior_share + self._data_share)
            for draw in np.flatnonzero(~(np.abs(logs) < SAFE_LOG_OF_FACTOR).all(axis=1)):
                eta = coefficients[draw] @ self._columns
                exposed = np.array([logsumexp(eta + np.log(spent)) for spent in self._spent.T])
                logs[draw] = np.logaddexp(log_prior_rate, log_share + exposed)
        return logs

    def log_likelihood(self, coefficients: Array) -> Array:
        return coefficients @ self._observed - np.log(self._rates(coefficients)) @ self._powers

    def gradient(self, coefficients: Array) -> Array:
        hazards = self._powers * (self._prior_share + self._data_share) / self._rates(coefficients)

        def expected(rows: slice, ratios: Array) -> Array:
            ratios *= hazards @ self._spent[rows].T
            return ratios @ self._columns[:, rows].T

        return self._observed - self._summed(expected, coefficients)

    def drawn(self, coefficients: Array, rng: np.random.Generator) -> Params:
        # A rejected step repeats a draw, whose sums are then not made again.
        distinct, which = np.unique(coefficients, axis=0, return_inverse=True)
        parts = np.array_split(distinct, -(-len(distinct) // _DRAWS_AT_ONCE))
        log_rates = np.vstack([self._log_rates(part) for part in parts])[which.ravel()]
        shape = np.broadcast_to(self._prior_shape + self._data_share * self._events, log_rates.shape)
        return {BASELINE: draw_log_gammas(shape, rng) - log_rates - (coefficients @ self._origin)[:, None]}

    def without_data(self) -> Self:
        linear = copy.copy(self)
        linear._data_share = 0.0
        return linear
