"""Any emcee move, run within each group of walkers."""

from copy import deepcopy
from typing import Any

import numpy as np
from emcee import State

from ..._support.typing import Array
from .base import N_GROUPS, AdaptiveMove, by_group


class GroupedMove(AdaptiveMove):
    """Keeps the chains independent: an ensemble move would otherwise borrow walkers across groups."""

    first_window = 50

    def __init__(self, move: Any) -> None:
        self._moves = [deepcopy(move) for _ in range(N_GROUPS)]

    def propose(self, model: Any, state: Any) -> tuple[Any, Array]:
        accepted = []
        for move, coords, log_prob in zip(self._moves, by_group(state.coords), by_group(state.log_prob)):
            part, moved = move.propose(model, State(coords.copy(), log_prob=log_prob.copy()))
            if self.tuning:
                move.tune(part, moved)
            coords[:], log_prob[:] = part.coords, part.log_prob
            accepted.append(moved)
        return state, np.concatenate(accepted)
