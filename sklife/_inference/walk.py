"""Walkers under `emcee.EnsembleSampler`, advanced a stretch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np

from .._support.typing import Array
from .density import Density
from .moves import AdaptiveMove, WeightedMoves
from .schedule import Stretch


@dataclass
class Tally:
    """Whether the walkers are warming up, and what has become of their trajectories under the present tuning."""

    warming_up: bool = True
    n_trajectories: int = 0
    n_divergent: int = 0

    @property
    def divergent_share(self) -> float:
        return self.n_divergent / max(self.n_trajectories, 1)

    def clear(self) -> None:
        self.n_trajectories = self.n_divergent = 0


class _ForEmcee(emcee.moves.Move):
    """One of our moves, as emcee calls it. In warm-up, the move learns from what each step returns."""

    def __init__(self, move: AdaptiveMove, tally: Tally) -> None:
        self._move, self._tally = move, tally

    def propose(self, model: Any, state: Any) -> tuple[Any, Array]:
        outcome = self._move.step(model, state, self._tally.warming_up)
        if self._tally.warming_up:
            self._move.learn(outcome.lesson)
        elif outcome.divergent is not None:
            self._tally.n_trajectories += len(outcome.divergent)
            self._tally.n_divergent += int(outcome.divergent.sum())
        return state, outcome.accepted


class Walkers:
    """`n_steps` counts on from the steps of any earlier walk, and the first of the moves leads the warm-up."""

    def __init__(
        self, density: Density, coords: Array, moves: WeightedMoves, rng: np.random.Generator, bar: Any, n_steps: int
    ) -> None:
        self.density, self.rng, self.bar, self.n_steps, self.tally = density, rng, bar, n_steps, Tally()
        self.state = emcee.State(coords, log_prob=density(coords))
        if not np.isfinite(self.state.log_prob).all():
            raise ValueError("No start was found at which the posterior is above zero. Check the priors' ranges.")
        self.n_walkers = len(coords)
        self.use(moves)

    def use(self, moves: WeightedMoves) -> None:
        self._moves, self.pace, self.settled = [move for move, _ in moves], moves[0][0].pace, False
        self.coupled = any(move.couples_walkers for move in self._moves)
        for_emcee = [(_ForEmcee(move, self.tally), weight) for move, weight in moves]
        sampler = emcee.EnsembleSampler(*self.state.coords.shape, self.density, moves=for_emcee, vectorize=True)
        # emcee ignores a RandomState object in silence, and would fall back on NumPy's global state.
        self.state.random_state = np.random.RandomState(self.rng.integers(2**32, size=4)).get_state()
        self._states: Iterator[Any] = sampler.sample(
            self.state, iterations=None, store=False, skip_initial_state_check=True
        )

    def halve_steps(self) -> None:
        self.tally.clear()
        for move in self._moves:
            move.halve_step()

    def advance(self, stretch: Stretch, *, warming_up: bool) -> Array:
        """The (step, walker, coordinate) positions. After a window of warm-up, the moves adapt to them."""
        self.tally.warming_up = warming_up
        kept = np.empty((stretch.n_kept, *self.state.coords.shape))
        for index in range(stretch.n_kept):
            for _ in range(stretch.stride):
                self.state = next(self._states)
            kept[index] = self.state.coords
            self.bar.update(stretch.stride)
        self.n_steps += stretch.n_kept * stretch.stride
        if warming_up:
            self.tally.clear()
            leader_settled, *_ = [move.adapt(kept) for move in self._moves]
            self.settled |= leader_settled
        return kept
