"""What all our moves share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.typing import Array
from ..schedule import Pace

# Walkers form this many equal groups, in order. Each is one chain, and learns from its own walkers alone.
N_GROUPS = 4


def by_group(values: Array) -> Array:
    """(walker, ...) as (group, walker, ...)."""
    return values.reshape(N_GROUPS, len(values) // N_GROUPS, *values.shape[1:])


def pooled_by_group(window: Array) -> Array:
    """(step, walker, coordinate) as (group, draw, coordinate)."""
    return window.transpose(1, 0, 2).reshape(N_GROUPS, -1, window.shape[2])


def accepts(log_ratio: Array, random: Any) -> Array:
    """Metropolis's choice for each log acceptance ratio. A NaN is a rejection."""
    return log_ratio > -random.standard_exponential(log_ratio.shape)


@dataclass
class StepResult:
    """What happened in one step: who moved, whose trajectory diverged, and what the move's `learn` needs of it."""

    accepted: Array
    divergent: Array | None = None
    lesson: Any = None


class AdaptiveMove:
    """`step` moves the walkers and never changes the move's tuning. Its other methods do, before the draws."""

    pace = Pace()
    # False where the state has a structure, such as ties, that other moves would break.
    replaceable = True
    # True where a group's walkers may depend on one another, as when they share a step or copy each other's places.
    couples_walkers = False

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        """Move emcee's `state` in place. Its `model` has the log density, ``log_prob_fn``, and ``random``."""
        raise NotImplementedError

    def learn(self, lesson: Any) -> None:
        """From the step that has just been taken."""

    def adapt(self, window: Array) -> bool:
        """From the (step, walker, coordinate) positions of a whole window. Returns whether one window was enough."""
        return False

    def halve_step(self) -> None:
        """Of any trajectories, for draws that are yet to begin."""

    @staticmethod
    def decide(model: Any, state: Any, proposal: Array, log_prob: Array, correction: Any = 0.0) -> Array:
        """The Metropolis-Hastings step, made in place. Returns who moved."""
        with np.errstate(invalid="ignore"):
            accepted = accepts(log_prob - state.log_prob + correction, model.random)
        state.coords[accepted], state.log_prob[accepted] = proposal[accepted], log_prob[accepted]
        return accepted


# Moves, each with how often it is chosen.
WeightedMoves = list[tuple[AdaptiveMove, float]]
