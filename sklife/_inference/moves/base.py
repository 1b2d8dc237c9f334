"""What all our moves share."""

from typing import Any

import numpy as np
from emcee.moves import Move

from ..._support.typing import Array

# Walkers form this many equal groups, in order. Each is one chain, and learns from its own walkers alone.
N_GROUPS = 4


def by_group(values: Array) -> Array:
    """(walker, ...) as (group, walker, ...)."""
    return values.reshape(N_GROUPS, len(values) // N_GROUPS, *values.shape[1:])


def pooled_by_group(window: Array) -> Array:
    """(step, walker, coordinate) as (group, draw, coordinate)."""
    return window.transpose(1, 0, 2).reshape(N_GROUPS, -1, window.shape[2])


class AdaptiveMove(Move):
    """A move that learns from windows of warm-up, and is fixed while `tuning` is off."""

    first_window = 8
    min_windows = 2
    # Draws to take before the first check, as a share of what the last window of warm-up suggests.
    first_guess = 1.1
    tuning = True
    n_trajectories = n_divergent = 0
    # False where the state has a structure, such as ties, that other moves would break.
    replaceable = True
    # How many leading coordinates set the length of the warm-up; None for all.
    n_watched: int | None = None

    def adapt(self, window: Array) -> None:
        """Learn from the (step, walker, coordinate) positions of the window that has just ended."""

    @staticmethod
    def decide(model: Any, state: Any, proposal: Array, log_prob: Array, correction: Any = 0.0) -> Array:
        """The Metropolis-Hastings step, made in place. Returns who moved; a NaN is a rejection."""
        with np.errstate(invalid="ignore"):
            accepted = log_prob - state.log_prob + correction > -model.random.standard_exponential(len(proposal))
        state.coords[accepted], state.log_prob[accepted] = proposal[accepted], log_prob[accepted]
        return accepted
