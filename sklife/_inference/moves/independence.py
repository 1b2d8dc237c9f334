"""Proposals from a mixture of t distributions that is refitted during warm-up."""

from typing import Any

import numpy as np

from ..._support.typing import Array
from ..mixture import Mixture
from ..schedule import Pace
from .base import AdaptiveMove, StepResult, by_group

_LOCAL_SHARE = 0.05  # of the proposals are random-walk steps
_MAX_COMPONENTS = 6
_REBOUND = -0.45  # the correlation between a walker and its proposal, after warm-up
# Effective shares of the proposals. Above the first a refit only adds noise; below the second, add a component.
_GOOD_SHARE, _POOR_SHARE = 0.78, 0.68
_MOST_TRUSTED_SHARE = 0.85  # a group whose share is higher was lucky, and its mixture is trusted no more for that


class IndependenceMove(AdaptiveMove):
    """Proposes from the whole mixture, but for a few random-walk steps that free a walker from a tail.

    It learns from all its proposals, weighted by importance, which says far more than the accepted ones alone. After
    warm-up, proposals lean toward the far side of a walker's component, to offset the repeats that refusals leave.
    """

    pace = Pace(first_window=10, first_batch=0.8)

    def __init__(self, mixture: Mixture) -> None:
        self._seen: list[tuple[Array, Array]] = []
        self._window: list[tuple[Array, Array]] = []
        self._n_given = mixture.n_components
        self._use(mixture)

    def _use(self, mixture: Mixture) -> None:
        self.mixture, self._proposal = mixture, mixture.defended()
        self._stride = mixture.overall()[1].mT * 2 / np.sqrt(mixture.n_dim)

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        current, random = by_group(state.coords), model.random
        # A rebound stays in its component, so where there are several, half the steps must be free to change.
        if warming_up or (self._proposal.n_components > 2 and random.random() < 0.5):
            points, log_current = self._proposal.sample(current.shape[1], random), self._proposal.logpdf(current)
        else:
            points, log_current = self._proposal.rebound(current, _REBOUND, random)
        local, log_proposal = random.random(log_current.shape) < _LOCAL_SHARE, self._proposal.logpdf(points)
        strides = self._stride[np.nonzero(local)[0]]
        points[local] = current[local] + (random.standard_normal((len(strides), 1, current.shape[2])) @ strides)[:, 0]
        proposal = points.reshape(state.coords.shape)
        log_prob = model.log_prob_fn(proposal)
        correction = np.where(local, 0.0, log_current - log_proposal).ravel()
        accepted = self.decide(model, state, proposal, log_prob, correction)
        return StepResult(accepted, lesson=(points, np.where(local, -np.inf, by_group(log_prob) - log_proposal)))

    def learn(self, lesson: tuple[Array, Array]) -> None:
        """The lesson is the proposals, and the logs of their importance ratios."""
        self._window.append(lesson)

    def adapt(self, window: Array) -> bool:
        if not self._window:
            return False
        points, log_ratio = (np.concatenate(part, axis=1) for part in zip(*self._window))
        self._window, n = [], points.shape[1]
        top = log_ratio.max(axis=1, keepdims=True)
        if not np.isfinite(top).all():
            return False
        weights = np.exp(log_ratio - top)
        weights = np.minimum(weights, np.sqrt(n) * weights.mean(axis=1, keepdims=True))
        weights *= (weights.sum(axis=1) / (weights**2).sum(axis=1))[:, None]  # now they sum to their effective number
        share = weights.sum(axis=1) / (n * (1 - _LOCAL_SHARE))
        self._seen.append((points, weights))
        if share.mean() > _GOOD_SHARE:
            return True
        points, weights = (np.concatenate(part, axis=1) for part in zip(*self._seen))
        mixture = self.mixture
        n_free = mixture.n_dim * (mixture.n_dim + 3) / 2
        if share.mean() < _POOR_SHARE:
            affordable = min(weights.sum(axis=1).min() // (3 * n_free + 15), _MAX_COMPONENTS)
            if mixture.n_components < affordable:
                mixture = mixture.split(points, weights)
        # A fit to m points loses about n_free / m of log efficiency, so this is what the present one is worth.
        trust = self._n_given * n_free / -np.log(np.minimum(share, _MOST_TRUSTED_SHARE))
        self._use(mixture.refitted(points, weights, trust))
        return False
