"""Where the walkers start, and with which moves."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from emcee.moves import DESnookerMove, Move

from .._support.arguments import check_choice
from .._support.typing import Array
from ..exceptions import ConvergenceWarning, _warn
from .density import Density
from .laplace import Mode, heaviest
from .mixture import Mixture
from .moves import N_GROUPS, AdaptiveMove, GroupedMove, HamiltonianMove, HopMove, IndependenceMove, TailMove

# Past this many dimensions an independence proposal is not worth a trial where there are gradients.
_INDEPENDENCE_DIMENSIONS = 24

WeightedMoves = list[tuple[AdaptiveMove, float]]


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


def _scatter(density: Density, modes: list[Mode], n_walkers: int, rng: np.random.Generator) -> Array:
    """Walkers drawn from t distributions about the modes, and pulled in until each has a fair density."""
    mixture = Mixture.of_modes(modes, N_GROUPS)
    coords = mixture.sample(n_walkers // N_GROUPS, rng).reshape(n_walkers, -1)
    centres = np.array([mode.centre for mode in modes])
    home = np.argmin(((coords[:, None] - centres) ** 2).sum(axis=2), axis=1)
    floor = np.array([mode.height for mode in modes])[home] - (10 + 2 * density.n_dim)
    low = np.arange(n_walkers)
    for _ in range(60):
        low = low[density(coords[low]) < floor[low]]
        if not len(low):
            break
        coords[low] = (coords[low] + centres[home[low]]) / 2
    coords[low] = centres[home[low]]
    return coords


def choose_start(
    density: Density,
    moves: Any,
    n_walkers: int | None,
    target_ess: float,
    rng: np.random.Generator,
    peaks: Sequence[Mode] = (),
) -> Start:
    """`n_walkers` is a multiple of the number of groups, or None to choose it.

    `peaks` take the place of the model's own modes, when an earlier run has shown that those were not all.
    """
    named = isinstance(moves, str)
    if named:
        check_choice("moves, unless emcee moves,", moves, ("auto", "independence", "hamiltonian"))
    else:
        # emcee's ensemble moves need twice as many walkers as dimensions, here in each group.
        least = N_GROUPS * max(2 * density.n_dim, 4)
        if n_walkers is not None and n_walkers < least:
            raise ValueError(f"emcee's own moves need at least {least} walkers here. Use n_walkers='auto'.")
        n_walkers = n_walkers or max(least + 2 * N_GROUPS, 64)
    usual = 128 if target_ess >= 2000 else 64
    own = density.own_restart(peaks, rng, n_walkers or usual) if peaks else density.own_start(rng, n_walkers, usual)
    if own is not None and moves == "auto":
        return Start(own[0], [(own[1], 1.0)], modes=list(peaks))
    if own is not None and not own[1].replaceable:
        raise ValueError("This model can be sampled only by its own move. Use moves='auto'.")
    if own is not None and not named:
        return Start(own[0], _users_moves(moves), modes=list(peaks))

    modes = heaviest(peaks) if peaks else density.laplace()
    n_walkers = n_walkers or usual
    coords = _scatter(density, modes, n_walkers, rng)
    if not named:
        return Start(coords, _users_moves(moves), modes=modes)
    tail = TailMove.if_needed(modes[0], density.space.heavy_tailed)
    extra: WeightedMoves = [(tail, 0.5)] if tail else []
    independence = IndependenceMove(Mixture.of_modes(modes, N_GROUPS))
    # Trajectories do not cross between modes; hops and independent proposals do.
    leaping: WeightedMoves = [
        (HamiltonianMove(density.gradient, np.repeat(modes[0].root[None], N_GROUPS, axis=0)), 1.0)
    ]
    leaping += extra + ([(HopMove(modes), 1.0), (independence, 0.25)] if len(modes) > 1 else [])
    too_hard = density.needs_hamiltonian or (density.has_gradient and density.n_dim > _INDEPENDENCE_DIMENSIONS)
    if moves == "hamiltonian" or (moves == "auto" and too_hard):
        return Start(coords, leaping, modes=modes)
    return Start(coords, [(independence, 1.0), *extra], leaping if moves == "auto" else None, modes)
