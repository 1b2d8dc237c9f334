"""Where the walkers start and with which moves, and what to try next when those mix too slowly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from emcee.moves import DESnookerMove, Move

from .._support.arguments import check_choice
from .._support.typing import Array
from ..exceptions import ConvergenceWarning, _warn
from .density import Density
from .guide import Guide
from .laplace import Mode, heaviest
from .mixture import Mixture
from .moves import N_GROUPS, WeightedMoves
from .moves.cauchy import SlideMove, TailMove
from .moves.grouped import GroupedMove
from .moves.hamiltonian import HamiltonianMove
from .moves.hop import HopMove
from .moves.independence import IndependenceMove
from .moves.straight import StraightMove
from .ridge import LEAST_TILES, Straightened, Tile
from .schedule import SMALLEST_BUDGET

# More walkers share each step's overhead, but all must be warmed up, so they pay only for a high target.
_WALKERS, _MORE_WALKERS, _HIGH_TARGET = 64, 128, 2000
_INDEPENDENCE_DIMENSIONS = 24  # past these an independence proposal is not worth a trial where there are gradients
# How often each is tried, for one step of the leading move. All cost far less than a trajectory.
_TAIL_WEIGHT, _SLIDE_WEIGHT, _HOP_WEIGHT, _INDEPENDENCE_WEIGHT = 0.5, 0.3, 1.0, 0.25
# A start may lie this far below its peak, and 2 more for each dimension: four times as far as a typical draw.
_LOWEST_START = 10
_MOST_HALVINGS = 60  # of a start's distance from its peak, after which it is there to round-off

# Past these autocorrelation times trajectories are cheaper. Each costs several gradients, and a gradient that is not
# analytic costs an evaluation for each dimension.
_BREAK_EVEN, _BREAK_EVEN_PER_DIMENSION = 8.0, 12.0
_STEPS_PER_COSTLY_TRAJECTORY = 16  # charged to max_steps, or a hopeless fit would take hours to say so
_BENEFIT_OF_THE_DOUBT = 1.5  # draws in hand are dropped for trajectories only when this far past the break-even
# Draws that mix this many times worse than the warm-up did, and slowly too, have found ground that the moves were not
# tuned for.
_WORSE_THAN_WARM_UP, _SLOW_TIME = 8, 30
_MOST_ATTEMPTS = 3  # then the draws are kept, however slow
_NEARLY_DONE = 2  # draws that need only this many times more are never dropped
_EARLY_PART = 4  # nor are any, once a quarter of max_steps is spent
_LONGEST_WARM_UP_PART = 10  # a new warm-up is twice all the steps so far, but is not made to pass a tenth of max_steps


@dataclass
class Start:
    """Walkers and their moves, of which the first leads the warm-up; and moves for when those prove too slow."""

    coords: Array
    moves: WeightedMoves
    fallback: WeightedMoves | None = None
    modes: list[Mode] = field(default_factory=list)  # the peaks about which the walkers were placed


def _users_moves(moves: Any) -> WeightedMoves:
    entries = moves if isinstance(moves, Sequence) else [moves]
    pairs = [tuple(entry) if isinstance(entry, Sequence) else (entry, 1.0) for entry in entries]
    if not pairs or not all(len(pair) == 2 and isinstance(pair[0], Move) and pair[1] > 0 for pair in pairs):
        raise ValueError(f"moves must be 'auto', an emcee move, or a list of moves or (move, weight); got {moves!r}.")
    if any(isinstance(move, DESnookerMove) for move, _ in pairs):
        _warn(
            "emcee 3.1.6's DESnookerMove samples too narrow a distribution, which no diagnostic shows. Leave it out.",
            ConvergenceWarning,
        )
    return [(GroupedMove(move), float(weight)) for move, weight in pairs]


def _walkers_for_emcee(n_dim: int, n_walkers: int | None) -> int:
    """emcee's ensemble moves need twice as many walkers as dimensions, and at least four, here in each group."""
    least = N_GROUPS * max(2 * n_dim, 4)
    if n_walkers is not None and n_walkers < least:
        raise ValueError(f"emcee's own moves need at least {least} walkers here. Use n_walkers='auto'.")
    return n_walkers or max(least + 2 * N_GROUPS, _WALKERS)


def _scatter(density: Density, modes: list[Mode], n_walkers: int, rng: np.random.Generator) -> Array:
    """Walkers drawn from t distributions about the modes, and pulled in until each has a fair density."""
    coords = Mixture.of_modes(modes, N_GROUPS).sample(n_walkers // N_GROUPS, rng).reshape(n_walkers, -1)
    centres = np.array([mode.centre for mode in modes])
    home = np.argmin(((coords[:, None] - centres) ** 2).sum(axis=2), axis=1)
    floor = np.array([mode.height for mode in modes])[home] - (_LOWEST_START + 2 * density.n_dim)
    low = np.arange(n_walkers)
    for _ in range(_MOST_HALVINGS):
        low = low[density(coords[low]) < floor[low]]
        if not len(low):
            break
        coords[low] = (coords[low] + centres[home[low]]) / 2
    coords[low] = centres[home[low]]
    return coords


def _straight_move(guide: Guide, modes: list[Mode]) -> StraightMove | None:
    """Independence proposals on the straightened ridge, if the guide allows that and no peak lies off the ridge."""
    tiles, n_dim = [mode for mode in modes if isinstance(mode, Tile)], guide.density.n_dim
    if not guide.straighten or len(tiles) < max(len(modes), LEAST_TILES):
        return None
    normal = Mixture.of_modes([Mode(np.zeros(n_dim), np.eye(n_dim), 0.0)], N_GROUPS)
    return StraightMove(Straightened(tiles, guide.exact_gradient), IndependenceMove(normal))


def _general_moves(guide: Guide, modes: list[Mode], name: str) -> tuple[WeightedMoves, WeightedMoves | None]:
    """The moves to begin with, and any to fall back on."""
    density = guide.density
    tail = TailMove.if_needed(modes[0], density.space.heavy_tailed)
    extra: WeightedMoves = [(tail, _TAIL_WEIGHT)] if tail else []
    independence = IndependenceMove(Mixture.of_modes(modes, N_GROUPS))
    if guide.loose:
        places = [density.space.slices[name].start for name in guide.loose]
        extra.append((SlideMove(independence.mixture, places), _SLIDE_WEIGHT))
    trajectories = HamiltonianMove(density.gradient, np.repeat(modes[0].root[None], N_GROUPS, axis=0))
    hamiltonian: WeightedMoves = [(trajectories, 1.0), *extra]
    if len(modes) > 1:  # trajectories do not cross between them
        hamiltonian += [(HopMove(modes), _HOP_WEIGHT), (independence, _INDEPENDENCE_WEIGHT)]
    if name != "hamiltonian" and (straight := _straight_move(guide, modes)):
        return [(straight, 1.0), *extra], hamiltonian if name == "auto" else None
    too_hard = guide.needs_hamiltonian or (density.has_cheap_gradient and density.n_dim > _INDEPENDENCE_DIMENSIONS)
    if name == "hamiltonian" or (name == "auto" and too_hard):
        return hamiltonian, None
    return [(independence, 1.0), *extra], hamiltonian if name == "auto" else None


def choose_start(
    guide: Guide, moves: Any, n_walkers: int | None, target_ess: float, rng: np.random.Generator, peaks: Sequence[Mode]
) -> Start:
    """`n_walkers` is a multiple of the number of groups, or None to choose it.

    Any `peaks` take the place of the guide's own modes: an earlier run has shown that those were not all.
    """
    if named := isinstance(moves, str):
        check_choice("moves, unless emcee moves,", moves, ("auto", "independence", "hamiltonian"))
    else:
        n_walkers = _walkers_for_emcee(guide.density.n_dim, n_walkers)
    usual = _MORE_WALKERS if target_ess >= _HIGH_TARGET else _WALKERS
    if own := guide.own_start(rng, n_walkers, usual, peaks):
        coords, move = own
        if moves == "auto":
            return Start(coords, [(move, 1.0)], modes=list(peaks))
        if not move.replaceable:
            raise ValueError("This model can be sampled only by its own move. Use moves='auto'.")
        if not named:
            return Start(coords, _users_moves(moves), modes=list(peaks))
    modes = heaviest(peaks) if peaks else guide.modes()
    coords = _scatter(guide.density, modes, n_walkers or usual, rng)
    first, fallback = _general_moves(guide, modes, moves) if named else (_users_moves(moves), None)
    return Start(coords, first, fallback, modes)


@dataclass
class Attempts:
    """When to give up an attempt at sampling, and how to make the next: with the `fallback`, or a longer warm-up.

    `max_steps` is where the walk must end, and comes nearer if the fallback's steps are costly.
    """

    fallback: WeightedMoves | None
    has_cheap_gradient: bool
    n_dim: int
    max_steps: int
    n_failed: int = 0
    least_warm_up: int = 0

    @property
    def too_slow(self) -> float:
        """The autocorrelation time past which the fallback is the better choice."""
        if not self.fallback:
            return np.inf
        return _BREAK_EVEN if self.has_cheap_gradient else _BREAK_EVEN_PER_DIMENSION * (self.n_dim + 1)

    def is_early(self, n_steps: int) -> bool:
        """Whether there is still time to drop the draws and begin again."""
        return _EARLY_PART * n_steps < self.max_steps

    def is_hopeless(self, warm_up_time: float, need: float, n_draws: int, target_ess: float, n_steps: int) -> bool:
        """Whether to drop `n_draws`, counted before any thinning, that gave 1 / `need` of what is wanted."""
        if self.n_failed >= _MOST_ATTEMPTS or need <= _NEARLY_DONE or not self.is_early(n_steps):
            return False
        patience = min(_BENEFIT_OF_THE_DOUBT * self.too_slow, max(_WORSE_THAN_WARM_UP * warm_up_time, _SLOW_TIME))
        return need * n_draws > patience * max(target_ess, SMALLEST_BUDGET)

    def after_failure(self, warm_up_time: float, n_steps: int) -> WeightedMoves | None:
        """The moves to change to, if any. Where gradients are costly, the first moves get a second chance."""
        moves = None
        if self.fallback and (warm_up_time > self.too_slow or self.has_cheap_gradient or self.n_failed):
            moves, self.fallback = self.fallback, None
            if not self.has_cheap_gradient:
                self.max_steps = n_steps + math.ceil((self.max_steps - n_steps) / _STEPS_PER_COSTLY_TRAJECTORY)
        else:
            self.least_warm_up = min(2 * n_steps, self.max_steps // _LONGEST_WARM_UP_PART)
        self.n_failed += 1
        return moves
