"""Our moves, and what a family needs in order to write its own."""

from .base import N_GROUPS, AdaptiveMove, StepResult, WeightedMoves, accepts, by_group
from .hamiltonian import leapfrog

__all__ = ["N_GROUPS", "AdaptiveMove", "StepResult", "WeightedMoves", "accepts", "by_group", "leapfrog"]
