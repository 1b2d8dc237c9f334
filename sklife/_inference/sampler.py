"""Warm-up, sampling and the stopping rule, around `emcee.EnsembleSampler`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np

from .._results.posterior import flatten
from .._support.arguments import MAX_DRAW_BYTES, check_choice, check_integer, check_number
from .._support.runtime import progress_bar
from .._support.typing import Array, Params
from .choice import Start, WeightedMoves, choose_start
from .density import Density
from .diagnostics import diagnose, memory, shortfall
from .laplace import Mode
from .moves import N_GROUPS
from .peaks import Sampled, missed_peaks

# Once this many draws for each effective one asked for are not enough, thinning them loses almost nothing.
_DRAWS_PER_ESS = 8
_ESS_PER_WALKER = 4
# Peaks that still turn up after this many fresh starts are too many to trust that all have been found.
_MOST_RESTARTS = 3


@dataclass
class Settings:
    target_ess: float = 1000
    max_steps: int = 10_000
    n_walkers: Any = "auto"
    moves: Any = "auto"
    verbose: Any = False

    def __post_init__(self) -> None:
        check_number("target_ess", self.target_ess, 1)
        check_integer("max_steps", self.max_steps, 1)
        check_choice("verbose", self.verbose, ("auto", True, False))
        if isinstance(self.n_walkers, str) and self.n_walkers == "auto":
            self.n_walkers = None
        else:
            count = check_integer("n_walkers, unless 'auto',", self.n_walkers, 2 * N_GROUPS, 100_000)
            self.n_walkers = -(-count // N_GROUPS) * N_GROUPS


@dataclass
class Run:
    """Draws as (chain, draw, ...), and a row of diagnostics and a shortfall for each flattened quantity."""

    draws: Params
    diagnostics: Array
    shortfall: Array
    target_ess: float
    n_steps: int
    n_divergent: int
    divergent_share: float
    # The coordinates of the latest draws, and the log densities of the last of them.
    points: Array
    heights: Array
    # Whether a peak with real mass was found, and could not be sampled.
    missed_peak: bool = False

    @property
    def converged(self) -> bool:
        return bool((self.shortfall <= 1).all()) and not self.missed_peak


class _Walk:
    """An emcee sampler that hands out its steps in stretches."""

    def __init__(self, density: Density, start: Start, rng: np.random.Generator, bar: Any, n_steps: int) -> None:
        self.density, self._rng, self.bar, self.n_steps = density, rng, bar, n_steps
        self.state = emcee.State(start.coords, log_prob=density(start.coords))
        if not np.isfinite(self.state.log_prob).all():
            raise ValueError("No start was found at which the posterior is above zero. Check the priors' ranges.")
        self.use(start.moves)

    def use(self, moves: WeightedMoves) -> None:
        self.moves = [move for move, _ in moves]
        sampler = emcee.EnsembleSampler(*self.state.coords.shape, self.density, moves=moves, vectorize=True)
        # emcee ignores a RandomState object in silence, and would fall back on NumPy's global state.
        self.state.random_state = np.random.RandomState(self._rng.integers(2**32, size=4)).get_state()
        self._states: Iterator[Any] = sampler.sample(
            self.state, iterations=None, store=False, skip_initial_state_check=True
        )

    def advance(self, n_kept: int, stride: int = 1) -> Array:
        kept = np.empty((n_kept, *self.state.coords.shape))
        for index in range(n_kept):
            for _ in range(stride):
                self.state = next(self._states)
            kept[index] = self.state.coords
            self.bar.update(stride)
        self.n_steps += n_kept * stride
        return kept


def _warm_up(walk: _Walk, settings: Settings, least: int, too_slow: float) -> float:
    """Adapt in growing windows for at least `least` steps, and for longer the worse the mixing.

    Returns the last autocorrelation time, early if it stays above `too_slow`.
    """
    n_walkers, lead, first = len(walk.state.coords), walk.moves[0], walk.n_steps
    budget = (settings.max_steps - first) // 3
    n_windows, length, time = 0, max(lead.first_window, least // 4), 1.0
    for move in walk.moves:
        move.tuning, move.n_trajectories, move.n_divergent = True, 0, 0
    while (spent := walk.n_steps - first) < budget:
        to_come = settings.target_ess * time / n_walkers
        if n_windows >= lead.min_windows and spent >= max(least, 5 * time, min(to_come / 4, 30 * time)):
            break
        if n_windows >= 3 and time > too_slow:
            break
        length = min(length, budget - spent)
        stride = 1 + length // 200
        window = walk.advance(length // stride, stride)
        for move in walk.moves:
            move.adapt(window)
        n_windows, length = n_windows + 1, length * 3 // 2 + 1
        time = stride * float(memory(window[..., : lead.n_watched]).max())
    for move in walk.moves:
        move.tuning = False
    return time


def as_chains(steps: Array) -> Array:
    """(step, walker, ...) as (chain, draw, ...), with each group's walkers end to end."""
    return steps.swapaxes(0, 1).reshape(N_GROUPS, steps.shape[0] * steps.shape[1] // N_GROUPS, *steps.shape[2:])


def _watched(draws: Params, exempt: dict[str, Any] | None) -> Array:
    masks = (np.broadcast_to((exempt or {}).get(name, False), value.shape[2:]) for name, value in draws.items())
    return ~np.concatenate([mask.ravel() for mask in masks])


def _collect(walk: _Walk, time: float, too_slow: float, settings: Settings, rng: np.random.Generator) -> Run | None:
    """Sample until the stopping rule holds for every reported quantity, or the steps run out.

    Gives up, with None, once the draws show an autocorrelation time above `too_slow`.
    """
    density, n_walkers, target = walk.density, len(walk.state.coords), settings.target_ess
    # Walkers that never moved would count as one effective draw each, so every walker must be worth several.
    target = max(target, _ESS_PER_WALKER * n_walkers)
    warm_up, most_kept = walk.n_steps, max(_DRAWS_PER_ESS * max(target, 600) / n_walkers, 32)
    stride, wanted = max(1, int(time / 4)), max(walk.moves[0].first_guess * max(target, 500) * time / n_walkers, 8)
    kept: Params = {}
    suspects = None
    points = np.empty((0, density.n_dim))
    while True:
        stride = min(stride, settings.max_steps - walk.n_steps)
        n_new = int(min(np.ceil(wanted / stride), (settings.max_steps - walk.n_steps) // stride, most_kept))
        steps = walk.advance(n_new, stride)
        points = np.vstack([points, steps.reshape(-1, density.n_dim)])[-int(most_kept) * n_walkers :]
        for name, value in density.draws(steps.reshape(n_new * n_walkers, -1), rng).items():
            value = value.reshape(n_new, n_walkers, *value.shape[1:])
            kept[name] = np.concatenate([kept[name], value]) if name in kept else value
        draws = {name: as_chains(value) for name, value in kept.items()}
        chains, watched = flatten(draws), _watched(draws, density.exempt)
        last = settings.max_steps - walk.n_steps < stride
        # The slowest quantities are tried alone first, as the full diagnostics can cost as much as the sampling.
        if suspects is None:
            slowness = memory(chains.transpose(2, 1, 0))
            suspects = np.argsort(np.where(watched, -slowness, np.inf), kind="stable")[: min(2, watched.sum())]
        diagnostics = np.full((len(chains), 3), np.nan)
        diagnostics[suspects] = diagnose(chains[suspects])
        need = shortfall(diagnostics[suspects], target).max()
        if need <= 1 or last:
            rest = np.setdiff1d(np.flatnonzero(watched), suspects)
            diagnostics[rest] = diagnose(chains[rest])
            needs = np.where(watched, shortfall(diagnostics, target), 0.0)
            need, suspects = needs.max(), np.argsort(-needs, kind="stable")[: len(suspects)]
            if need <= 1 or last:
                n_divergent = sum(move.n_divergent for move in walk.moves)
                share = n_divergent / max(sum(move.n_trajectories for move in walk.moves), 1)
                return Run(
                    draws, diagnostics, needs, target, walk.n_steps, n_divergent, share, points, walk.state.log_prob
                )
        spent = walk.n_steps - warm_up
        if (
            need > 2
            and need * spent * n_walkers > too_slow * max(target, 600)
            and 4 * walk.n_steps < settings.max_steps
        ):
            return None
        wanted = spent * float(np.clip(1.15 * need - 1, 0.15, 1.5))
        walk.bar.set_description(f"sampling, about {1 / need:.0%} done", refresh=False)
        n_kept = len(next(iter(kept.values())))
        if n_kept >= most_kept and walk.n_steps + 2 * stride <= settings.max_steps:
            # Mixing is slower than the warm-up supposed, so the earliest draws are dropped too.
            kept, stride = {name: value[: n_kept // 8 : -2][::-1] for name, value in kept.items()}, 2 * stride


def _run(walk: _Walk, fallback: WeightedMoves | None, settings: Settings, rng: np.random.Generator) -> Run:
    """Warm up and collect, changing to the `fallback` moves if the first ones prove too slow."""
    density, least = walk.density, 0
    # Past this autocorrelation time trajectories are cheaper. Each costs several gradients, and a gradient that
    # is not analytic costs an evaluation for each dimension.
    break_even = 8.0 if density.has_gradient else 12.0 * (density.n_dim + 1)
    attempt = 0
    while True:
        too_slow = break_even if fallback else np.inf
        time = _warm_up(walk, settings, least, too_slow)
        if time <= too_slow:
            # Draws that mix far worse than the warm-up did have found ground that the moves were not tuned for.
            patience = min(1.5 * too_slow, max(8 * time, 30)) if attempt < 3 else np.inf
            if run := _collect(walk, time, patience, settings, rng):
                return run
        if fallback and (time > too_slow or density.has_gradient or attempt):
            walk.use(fallback)
            fallback = None
        else:
            least = min(2 * walk.n_steps, settings.max_steps // 10)
        attempt += 1


def sample(density: Density, settings: Settings, rng: np.random.Generator) -> Run:
    """Draws from `density` that meet the stopping rule, if `max_steps` allows."""
    n_bytes = 8 * density.n_dim * max(2 * _DRAWS_PER_ESS * settings.target_ess, 200 * (settings.n_walkers or 0))
    if n_bytes > MAX_DRAW_BYTES:
        raise ValueError(
            f"The draws could take {n_bytes / 1024**3:,.1f} GB, and the limit is {MAX_DRAW_BYTES / 1024**3:g} GB. "
            "Lower target_ess or n_walkers."
        )
    peaks: list[Mode] = []
    tried: list[Mode] = []
    n_steps = 0
    with progress_bar(settings.verbose, desc="warming up", unit=" steps") as bar:
        for _ in range(1 + _MOST_RESTARTS):
            start = choose_start(density, settings.moves, settings.n_walkers, settings.target_ess, rng, peaks)
            run = _run(_Walk(density, start, rng, bar, n_steps), start.fallback, settings, rng)
            if not (run.converged and density.searchable):
                break
            sampled, n_steps = Sampled(run.points, run.heights), run.n_steps
            tried += start.modes
            missed = missed_peaks(density, sampled, tried, rng)
            run.missed_peak, tried = bool(missed), tried + missed
            if not missed or n_steps == settings.max_steps:
                break
            peaks = [*(start.modes or [sampled.gaussian]), *missed]
    return run
