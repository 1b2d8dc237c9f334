"""The driver: start, warm up, collect draws until the stopping rule holds, and look for peaks that were missed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.arguments import MAX_DRAW_BYTES, check_choice, check_integer, check_number, is_automatic
from .._support.runtime import progress_bar
from .._support.typing import Array, Params
from .choice import Attempts, choose_start
from .diagnostics import memory
from .guide import Guide
from .laplace import Mode
from .moves import N_GROUPS
from .peaks import Sampled, missed_peaks, peaks_of_a_stall
from .schedule import DRAWS_PER_ESS, Batches, Progress, WarmUp
from .stopping import Kept, StoppingRule, Verdict
from .walk import Tally, Walkers

MAX_DIVERGENT_SHARE = 0.01
_MOST_HALVINGS = 3  # of a step; trajectories that diverge even then have met a true neck or cliff
_MOST_WALKERS = 100_000
_KEPT_PER_WALKER = 200  # at the most, in a window of warm-up or under a low target
_MOST_RESTARTS = 3  # peaks that still turn up after these are too many to trust that all have been found
_STALLED_TIME = 60.0  # a warm-up whose autocorrelation time stays above this may have walkers on separate peaks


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
        if is_automatic(self.n_walkers):
            self.n_walkers = None
        else:
            count = check_integer("n_walkers, unless 'auto',", self.n_walkers, 2 * N_GROUPS, _MOST_WALKERS)
            self.n_walkers = -(-count // N_GROUPS) * N_GROUPS

    def check_memory(self, n_dim: int) -> None:
        n_bytes = 8 * n_dim * max(2 * DRAWS_PER_ESS * self.target_ess, _KEPT_PER_WALKER * (self.n_walkers or 0))
        if n_bytes > MAX_DRAW_BYTES:
            raise ValueError(
                f"The draws could take {n_bytes / 1024**3:,.1f} GB, and the limit is {MAX_DRAW_BYTES / 1024**3:g} GB. "
                "Lower target_ess or n_walkers."
            )


@dataclass
class Run:
    """Draws as (chain, draw, ...), the verdict on them, and the coordinates of the latest as `points`."""

    draws: Params
    verdict: Verdict
    target_ess: float
    n_steps: int
    tally: Tally
    points: Array
    # Whether a chain's walkers may depend on one another.
    coupled: bool
    # Whether a peak with real mass was found, and could not be sampled.
    missed_peak: bool = False

    @property
    def converged(self) -> bool:
        return self.verdict.passed and not self.missed_peak

    @property
    def divergent_share(self) -> float:
        return self.tally.divergent_share


def _warm_up(walk: Walkers, attempts: Attempts, settings: Settings, too_slow: float) -> float:
    """Returns the last autocorrelation time."""
    first, progress = walk.n_steps, Progress(settled=walk.settled)
    left, least = attempts.max_steps - first, attempts.least_warm_up
    schedule = WarmUp(walk.pace, left, settings.target_ess, walk.n_walkers, least, too_slow)
    while stretch := schedule.next_window(progress):
        window = walk.advance(stretch, warming_up=True)
        time = stretch.stride * float(memory(window[..., : walk.pace.n_watched]).max())
        progress = Progress(progress.n_windows + 1, walk.n_steps - first, time, walk.settled)
    return progress.time


def _collect(walk: Walkers, time: float, attempts: Attempts, settings: Settings, n_halvings: int = 0) -> Run | None:
    """Sample until the stopping rule holds or the steps run out; or give up, with None.

    A warm-up is too short to tune a step to the few places where it is too long. If the draws show that it is, they
    begin again with a shorter one.
    """
    rule = StoppingRule(settings.target_ess, walk.n_walkers, walk.density.exempt, coupled=walk.coupled)
    batches, kept, first = Batches(rule.target_ess, walk.n_walkers), Kept(), walk.n_steps
    batch, points = batches.first(walk.pace, time, attempts.max_steps - first), np.empty((0, walk.density.n_dim))
    while True:
        coords = walk.advance(batch, warming_up=False).reshape(-1, walk.density.n_dim)
        diverges = walk.tally.divergent_share > MAX_DIVERGENT_SHARE
        if diverges and n_halvings < _MOST_HALVINGS and attempts.is_early(walk.n_steps):
            walk.halve_steps()
            return _collect(walk, time, attempts, settings, n_halvings + 1)
        points = np.vstack([points, coords])[-int(batches.room) * walk.n_walkers :]
        kept.add(walk.density.draws(coords, walk.rng), batch.n_kept)
        draws, spent, left = kept.by_chain(), walk.n_steps - first, attempts.max_steps - walk.n_steps
        verdict = rule.judge(draws, final=left < batch.stride)
        if verdict.passed or left < batch.stride:
            return Run(draws, verdict, rule.target_ess, walk.n_steps, walk.tally, points, walk.coupled)
        if attempts.is_hopeless(time, verdict.need, spent * walk.n_walkers, rule.target_ess, walk.n_steps):
            return None
        walk.bar.set_description(f"sampling, about {1 / verdict.need:.0%} done", refresh=False)
        stride = batch.stride
        if len(kept) >= batches.room * verdict.redundancy and 2 * stride <= left:
            kept.thin()
            stride *= 2
        batch = batches.next(verdict.need, spent, stride, left)


def _converge(walk: Walkers, attempts: Attempts, settings: Settings, stalled_time: float = np.inf) -> Run | None:
    """Warm up and collect, as often as it takes. None if the last moves to be tried stall in their warm-up."""
    while True:
        limit = attempts.too_slow if attempts.fallback else stalled_time
        time = _warm_up(walk, attempts, settings, limit)
        if time > limit and not attempts.fallback:
            return None
        if time <= limit and (run := _collect(walk, time, attempts, settings)):
            return run
        if moves := attempts.after_failure(time, walk.n_steps):
            walk.use(moves)


def sample(guide: Guide, settings: Settings, rng: np.random.Generator) -> Run:
    """Draws from the guide's density that meet the stopping rule, if `max_steps` allows."""
    density = guide.density
    settings.check_memory(density.n_dim)
    peaks: list[Mode] = []
    tried: list[Mode] = []
    n_steps = 0
    with progress_bar(settings.verbose, desc="warming up", unit=" steps") as bar:
        for restarts_left in range(_MOST_RESTARTS, -1, -1):
            start = choose_start(guide, settings.moves, settings.n_walkers, settings.target_ess, rng, peaks)
            tried += [*peaks, *start.modes]
            walk = Walkers(density, start.coords, start.moves, rng, bar, n_steps)
            attempts = Attempts(start.fallback, density.has_cheap_gradient, density.n_dim, settings.max_steps)
            run = _converge(walk, attempts, settings, _STALLED_TIME if guide.searchable and restarts_left else np.inf)
            if run is None and (peaks := peaks_of_a_stall(guide, walk.state.coords, walk.state.log_prob, tried, rng)):
                n_steps = walk.n_steps
                continue
            run = run or _converge(walk, attempts, settings)
            assert run is not None
            if not (run.converged and guide.searchable):
                break
            sampled, n_steps = Sampled.of_draws(run.points, walk.state.log_prob), walk.n_steps
            missed = missed_peaks(guide, sampled, tried, rng)
            run.missed_peak, peaks = bool(missed), [*(start.modes or [sampled.gaussian]), *missed]
            if not missed or n_steps == settings.max_steps:
                break
    assert run is not None
    return run
