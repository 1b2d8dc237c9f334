"""Any of our moves, made in coordinates in which the posterior is nearly a standard normal."""

from types import SimpleNamespace
from typing import Any, Protocol

from ..._support.typing import Array
from .base import AdaptiveMove, StepResult


class Straightening(Protocol):
    def inward(self, own: Array) -> Array:
        """The new coordinates, from the density's own."""

    def outward(self, white: Array) -> tuple[Array, Array]:
        """The density's own coordinates, and the log of the volume that they take for one unit of the new."""


class StraightMove(AdaptiveMove):
    """The `inner` move sees the posterior only in the coordinates of `straightening`."""

    def __init__(self, straightening: Straightening, inner: AdaptiveMove) -> None:
        self._straightening, self._inner, self.pace = straightening, inner, inner.pace

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        def log_density(white: Array) -> Array:
            own, log_volume = self._straightening.outward(white)
            return model.log_prob_fn(own) + log_volume

        white = self._straightening.inward(state.coords)
        seen = SimpleNamespace(coords=white, log_prob=state.log_prob + self._straightening.outward(white)[1])
        outcome = self._inner.step(SimpleNamespace(log_prob_fn=log_density, random=model.random), seen, warming_up)
        (own, log_volume), moved = self._straightening.outward(seen.coords), outcome.accepted
        state.coords[moved], state.log_prob[moved] = own[moved], (seen.log_prob - log_volume)[moved]
        return outcome

    def learn(self, lesson: Any) -> None:
        self._inner.learn(lesson)

    def adapt(self, window: Array) -> bool:
        white = self._straightening.inward(window.reshape(-1, window.shape[2]))
        return self._inner.adapt(white.reshape(window.shape))

    def halve_step(self) -> None:
        self._inner.halve_step()
