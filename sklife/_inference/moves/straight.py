"""Any of our moves, made in the coordinates that straighten a ridge."""

from types import SimpleNamespace
from typing import Any

from ..._support.typing import Array
from ..ridge import Straightened
from .base import AdaptiveMove, StepResult


class StraightMove(AdaptiveMove):
    """The `inner` move sees the posterior only in the coordinates of `ridge`."""

    def __init__(self, ridge: Straightened, inner: AdaptiveMove) -> None:
        self._ridge, self._inner, self.pace = ridge, inner, inner.pace

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        def log_density(white: Array) -> Array:
            own, log_volume = self._ridge.outward(white)
            return model.log_prob_fn(own) + log_volume

        white = self._ridge.inward(state.coords)
        seen = SimpleNamespace(coords=white, log_prob=state.log_prob + self._ridge.outward(white)[1])
        outcome = self._inner.step(SimpleNamespace(log_prob_fn=log_density, random=model.random), seen, warming_up)
        (own, log_volume), moved = self._ridge.outward(seen.coords), outcome.accepted
        state.coords[moved], state.log_prob[moved] = own[moved], (seen.log_prob - log_volume)[moved]
        return outcome

    def learn(self, lesson: Any) -> None:
        self._inner.learn(lesson)

    def adapt(self, window: Array) -> bool:
        return self._inner.adapt(self._ridge.inward(window.reshape(-1, window.shape[2])).reshape(window.shape))
