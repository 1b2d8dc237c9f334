"""Long jumps along coordinates in which the likelihood goes flat."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.typing import Array
from ..mixture import Mixture
from .base import N_GROUPS, AdaptiveMove, StepResult, pooled_by_group

_TRUST = 30  # the present covariance counts as this many draws


class SlideMove(AdaptiveMove):
    """Redraws one of the coordinates at `places` from a Cauchy, and carries the others a random part of the way along.

    Where such a coordinate stops mattering, its prior leaves a tail far heavier than a fitted proposal's, and a walker
    that gets there would otherwise stay for hundreds of steps. The others follow it in the core, but not in that tail.
    """

    def __init__(self, mixture: Mixture, places: Sequence[int]) -> None:
        self._places, (self._centre, root) = np.array(places), mixture.overall()
        self._covariance = root @ root.transpose(0, 2, 1)

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        n, random = len(state.coords), model.random
        walker, place = np.arange(n), self._places[random.randint(len(self._places), size=n)]
        group = walker * N_GROUPS // n
        variance = self._covariance[group, place, place]
        old, new = (state.coords[walker, place] - self._centre[group, place]) / variance**0.5, random.standard_cauchy(n)
        direction = self._covariance[group, place] / variance[:, None] * random.random((n, 1))
        direction[walker, place] = 1
        proposal = state.coords + ((new - old) * variance**0.5)[:, None] * direction
        correction = np.log1p(new**2) - np.log1p(old**2)
        return StepResult(self.decide(model, state, proposal, model.log_prob_fn(proposal), correction))

    def adapt(self, window: Array) -> bool:
        points = pooled_by_group(window)
        self._centre = points.mean(axis=1)
        gaps = points - self._centre[:, None]
        self._covariance = (gaps.transpose(0, 2, 1) @ gaps + _TRUST * self._covariance) / (points.shape[1] + _TRUST)
        return False
