"""Long jumps, which redraw a walker's place along one direction from a Cauchy distribution."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..._support.typing import Array
from ..laplace import Mode
from ..mixture import Mixture
from .base import N_GROUPS, AdaptiveMove, StepResult, by_group, pooled_by_group

_WIDE_AXIS = 0.9  # an SD, in typical sizes, that shows that the data have hardly narrowed a prior
_AXES_TRUST, _COVARIANCE_TRUST = 5, 30  # in adapting, the present tuning counts as this many draws


def _jump(model: Any, state: Any, old: Array, new: Array, width: Array, direction: Array) -> StepResult:
    """From `old` to `new` along each walker's `direction`. Both are counted in `width`s from the Cauchy's centre."""
    proposal = state.coords + ((new - old) * width)[:, None] * direction
    correction = np.log1p(new**2) - np.log1p(old**2)
    return StepResult(AdaptiveMove.decide(model, state, proposal, model.log_prob_fn(proposal), correction))


class TailMove(AdaptiveMove):
    """Jumps along an axis that only a heavy-tailed prior bounds.

    A constant, collinear or separating column leaves its prior's tail in the posterior, and the other moves wander
    in such a tail for a very long time.
    """

    def __init__(self, centre: Array, axes: Array, widths: Array) -> None:
        """`axes` has one unit vector in each row."""
        self._centre, self._widths = centre, widths
        self._axes = np.repeat(axes[None], N_GROUPS, axis=0)

    @classmethod
    def if_needed(cls, mode: Mode, heavy_tailed: Array) -> Self | None:
        axes, widths, _ = np.linalg.svd(mode.root)
        wide = (widths > _WIDE_AXIS) & ((axes[heavy_tailed] ** 2).sum(axis=0) > 0.5)
        return cls(mode.centre, axes.T[wide], 2 * widths[wide]) if wide.any() else None

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        n = len(state.coords)
        which = model.random.randint(len(self._widths), size=n)
        axis, width = self._axes[np.arange(N_GROUPS)[:, None], by_group(which)].reshape(n, -1), self._widths[which]
        old = ((state.coords - self._centre) * axis).sum(axis=1) / width
        return _jump(model, state, old, model.random.standard_cauchy(n), width, axis)

    def adapt(self, window: Array) -> bool:
        """Turn the axes toward the walkers that are far out: the ridge bends between the mode and the tail."""
        points = pooled_by_group(window) - self._centre
        along = points @ self._axes.mT
        points, along = points - points.mean(axis=1, keepdims=True), along - along.mean(axis=1, keepdims=True)
        trust = _AXES_TRUST * np.diag(self._widths**2)
        axes = np.linalg.solve(along.mT @ along + trust, along.mT @ points + trust @ self._axes)
        self._axes = axes / np.linalg.norm(axes, axis=2, keepdims=True)
        return False


class SlideMove(AdaptiveMove):
    """Jumps in one of the coordinates at `places`, and carries the others a random part of the way along.

    Where such a coordinate stops mattering, its prior leaves a tail far heavier than a fitted proposal's, and a walker
    that gets there would otherwise stay for hundreds of steps. The others follow it in the core, but not in that tail.
    """

    def __init__(self, mixture: Mixture, places: Sequence[int]) -> None:
        self._places, (self._centre, root) = np.array(places), mixture.overall()
        self._covariance = root @ root.mT

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        n, random = len(state.coords), model.random
        walker, place = np.arange(n), self._places[random.randint(len(self._places), size=n)]
        group = walker * N_GROUPS // n
        variance = self._covariance[group, place, place]
        old, new = (state.coords[walker, place] - self._centre[group, place]) / variance**0.5, random.standard_cauchy(n)
        direction = self._covariance[group, place] / variance[:, None] * random.random((n, 1))
        direction[walker, place] = 1
        return _jump(model, state, old, new, variance**0.5, direction)

    def adapt(self, window: Array) -> bool:
        points = pooled_by_group(window)
        self._centre = points.mean(axis=1)
        gaps = points - self._centre[:, None]
        scatter = gaps.mT @ gaps + _COVARIANCE_TRUST * self._covariance
        self._covariance = scatter / (points.shape[1] + _COVARIANCE_TRUST)
        return False
