"""Any emcee move, run within each group of walkers."""

from copy import deepcopy
from typing import Any

import numpy as np
from emcee import State

from ..._support.typing import Array
from ..schedule import Pace
from .base import N_GROUPS, AdaptiveMove, StepResult, by_group


class GroupedMove(AdaptiveMove):
    """Keeps the chains independent: an ensemble move would otherwise borrow walkers across groups."""

    pace = Pace(first_window=50)
    couples_walkers = True

    def __init__(self, move: Any) -> None:
        self._moves = [deepcopy(move) for _ in range(N_GROUPS)]

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        steps = []
        for move, coords, log_prob in zip(self._moves, by_group(state.coords), by_group(state.log_prob)):
            part, moved = move.propose(model, State(coords.copy(), log_prob=log_prob.copy()))
            coords[:], log_prob[:] = part.coords, part.log_prob
            steps.append((part, moved))
        return StepResult(np.concatenate([moved for _, moved in steps]), lesson=steps)

    def learn(self, lesson: list[tuple[Any, Array]]) -> None:
        for move, (part, moved) in zip(self._moves, lesson):
            move.tune(part, moved)
