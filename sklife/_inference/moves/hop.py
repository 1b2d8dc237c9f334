"""Hops between separate peaks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.typing import Array
from ..laplace import Mode
from .base import AdaptiveMove, StepResult
from .hamiltonian import matrix_power


class HopMove(AdaptiveMove):
    """Carries a walker from its own peak to the matching place on another.

    In many dimensions an independent proposal is nearly always refused, since no Gaussian has the peak's shape. A
    hop keeps the walker's place within that shape, so only the differences between the peaks count against it.
    """

    def __init__(self, modes: Sequence[Mode]) -> None:
        # Symmetric roots, in units of the first peak, leave alone the directions in which the peaks agree.
        relative = np.linalg.solve(modes[0].root, np.array([mode.root for mode in modes]))
        self._roots = modes[0].root @ matrix_power(relative @ relative.mT, 0.5)
        self._centres, self._whiten = np.array([mode.centre for mode in modes]), np.linalg.inv(self._roots)
        self._log_volumes = np.linalg.slogdet(self._roots)[1]

    def _locate(self, points: Array) -> tuple[Array, Array]:
        """Each point's nearest peak, and its whitened place there."""
        white = (points - self._centres[:, None]) @ self._whiten.mT
        peak = (white**2).sum(axis=2).argmin(axis=0)
        return peak, white[peak, np.arange(len(points))]

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        (home, white), n_peaks = self._locate(state.coords), len(self._centres)
        target = (home + model.random.randint(1, n_peaks, len(home))) % n_peaks
        proposal = self._centres[target] + (self._roots[target] @ white[..., None])[..., 0]
        # A walker that lands nearer to some other peak could not hop back.
        reversible = self._locate(proposal)[0] == target
        correction = np.where(reversible, self._log_volumes[target] - self._log_volumes[home], -np.inf)
        return StepResult(self.decide(model, state, proposal, model.log_prob_fn(proposal), correction))
