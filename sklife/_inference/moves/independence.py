"""Proposals from a mixture of t distributions that is refitted during warm-up."""

from typing import Any

import numpy as np

from ..._typing import Array
from ..mixture import Mixture
from .base import N_GROUPS, AdaptiveMove, by_group

_LOCAL_SHARE = 0.08
_MAX_COMPONENTS = 6
_AHEAD = 16


class IndependenceMove(AdaptiveMove):
    """Proposes without regard to where a walker is, but for a few random-walk steps that free one from a tail.

    It learns from all its proposals, weighted by importance, which says far more than the accepted ones alone.
    """

    def __init__(self, mixture: Mixture) -> None:
        self._seen: list[tuple[Array, Array]] = []
        self._window: list[tuple[Array, Array]] = []
        self._n_given = mixture.n_components
        self._use(mixture)

    def _use(self, mixture: Mixture) -> None:
        self.mixture, self._proposal = mixture, mixture.defended()
        self._stride = mixture.overall()[1].transpose(0, 2, 1) * 2 / np.sqrt(mixture.n_dim)
        self._ready: list[tuple[Array, ...]] = []

    def _draw_ahead(self, per_group: int, random: Any) -> None:
        """Proposals do not depend on the walkers, so those of many steps are drawn in one pass."""
        n = per_group * _AHEAD
        points = self._proposal.sample(n, random)
        strides = random.standard_normal(points.shape) @ self._stride
        parts = points, self._proposal.logpdf(points), strides, random.random((N_GROUPS, n)) < _LOCAL_SHARE
        by_step = (part.reshape(N_GROUPS, _AHEAD, per_group, *part.shape[2:]).swapaxes(0, 1) for part in parts)
        self._ready = list(zip(*by_step))

    def propose(self, model: Any, state: Any) -> tuple[Any, Array]:
        current = by_group(state.coords)
        if not self._ready:
            self._draw_ahead(current.shape[1], model.random)
        points, log_proposal, strides, local = self._ready.pop()
        proposal = np.where(local[..., None], current + strides, points).reshape(state.coords.shape)
        log_prob = model.log_prob_fn(proposal)
        if self.tuning:
            self._window.append((points, np.where(local, -np.inf, by_group(log_prob) - log_proposal)))
        correction = np.where(local, 0.0, self._proposal.logpdf(current) - log_proposal)
        return state, self.decide(model, state, proposal, log_prob, correction.ravel())

    def adapt(self, window: Array) -> None:
        if not self._window:
            return
        points, log_ratio = (np.concatenate(part, axis=1) for part in zip(*self._window))
        self._window, n = [], points.shape[1]
        top = log_ratio.max(axis=1, keepdims=True)
        if not np.isfinite(top).all():
            return
        weights = np.exp(log_ratio - top)
        weights = np.minimum(weights, np.sqrt(n) * weights.mean(axis=1, keepdims=True))
        weights *= (weights.sum(axis=1) / (weights**2).sum(axis=1))[:, None]  # now they sum to their effective number
        share = weights.sum(axis=1) / (n * (1 - _LOCAL_SHARE))
        self._seen.append((points, weights))
        if share.mean() > 0.7:
            return
        points, weights = (np.concatenate(part, axis=1) for part in zip(*self._seen))
        mixture = self.mixture
        n_free = mixture.n_dim * (mixture.n_dim + 3) / 2
        if share.mean() < 0.6:
            affordable = min(weights.sum(axis=1).min() // (3 * n_free + 15), _MAX_COMPONENTS)
            if mixture.n_components < affordable:
                mixture = mixture.split(points, weights)
        # A fit to m points loses about n_free / m of log efficiency, so this is what the present one is worth.
        trust = self._n_given * n_free / -np.log(np.minimum(share, 0.8))
        self._use(mixture.refitted(points, weights, trust))
