"""Our moves, one to a file."""

from .base import N_GROUPS, AdaptiveMove, StepResult, WeightedMoves, by_group
from .grouped import GroupedMove
from .hamiltonian import HamiltonianMove, leapfrog
from .hop import HopMove
from .independence import IndependenceMove
from .slide import SlideMove
from .straight import StraightMove
from .tail import TailMove

__all__ = [
    "N_GROUPS",
    "AdaptiveMove",
    "GroupedMove",
    "HamiltonianMove",
    "HopMove",
    "IndependenceMove",
    "SlideMove",
    "StepResult",
    "StraightMove",
    "TailMove",
    "WeightedMoves",
    "by_group",
    "leapfrog",
]
