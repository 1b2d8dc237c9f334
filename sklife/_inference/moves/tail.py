"""Long jumps along directions that only a heavy-tailed prior bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._support.typing import Array
from ..laplace import Mode
from .base import N_GROUPS, AdaptiveMove, StepResult, by_group, pooled_by_group


class TailMove(AdaptiveMove):
    """Redraws a walker's place along one wide axis from a Cauchy.

    A constant, collinear or separating column leaves its prior's tail in the posterior, and the other moves wander
    in such a tail for a very long time.
    """

    def __init__(self, centre: Array, axes: Array, widths: Array) -> None:
        """`axes` has one unit vector in each row."""
        self._centre, self._widths = centre, widths
        self._axes = np.repeat(axes[None], N_GROUPS, axis=0)

    @classmethod
    def if_needed(cls, mode: Mode, heavy_tailed: Array) -> TailMove | None:
        axes, widths, _ = np.linalg.svd(mode.root)
        wide = (widths > 0.9) & ((axes[heavy_tailed] ** 2).sum(axis=0) > 0.5)
        return cls(mode.centre, axes.T[wide], 2 * widths[wide]) if wide.any() else None

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        n = len(state.coords)
        which = model.random.randint(len(self._widths), size=n)
        axis, width = self._axes[np.arange(N_GROUPS)[:, None], by_group(which)].reshape(n, -1), self._widths[which]
        old = ((state.coords - self._centre) * axis).sum(axis=1) / width
        new = model.random.standard_cauchy(n)
        proposal = state.coords + ((new - old) * width)[:, None] * axis
        correction = np.log1p(new**2) - np.log1p(old**2)
        return StepResult(self.decide(model, state, proposal, model.log_prob_fn(proposal), correction))

    def adapt(self, window: Array) -> bool:
        """Turn the axes toward the walkers that are far out: the ridge bends between the mode and the tail."""
        points = pooled_by_group(window) - self._centre
        along = points @ self._axes.transpose(0, 2, 1)
        points, along = points - points.mean(axis=1, keepdims=True), along - along.mean(axis=1, keepdims=True)
        pull = along.transpose(0, 2, 1)
        trust = 5 * np.diag(self._widths**2)
        axes = np.linalg.solve(pull @ along + trust, pull @ points + trust @ self._axes)
        self._axes = axes / np.linalg.norm(axes, axis=2, keepdims=True)
        return False
