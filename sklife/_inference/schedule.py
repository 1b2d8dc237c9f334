"""How long to warm up, in what windows, and how many draws to take between checks. Nothing here samples.

An autocorrelation time, `time`, is the number of steps that a walker takes for each independent draw.
"""

from dataclasses import dataclass

import numpy as np

_WARM_UP_SHARE = 3  # a warm-up takes at most one in this many of the steps that are left
_LEAST_TIMES = 5  # autocorrelation times, in which the walkers forget their start
_MOST_TIMES = 30  # past this many, more adaptation gains nothing
_WORTH_OF_TUNING = 4  # between those, warm-up is worth one step for this many of sampling
_WINDOWS_TO_JUDGE = 3  # a move is not given up as too slow before it has adapted this often
_MOST_KEPT_IN_A_WINDOW = 200  # steps; a longer window is thinned, which bounds its memory
_WINDOWS_IN_A_LONG_WARM_UP = 4  # when a least length is asked for, the first window is this part of it

# Once this many draws for each effective one asked for are not enough, thinning them loses almost nothing.
DRAWS_PER_ESS = 8
SMALLEST_BUDGET = 600  # a lower target still gets this one's room, since R-hat needs about as many draws
_SMALLEST_FIRST_BATCH = 500  # effective draws; with fewer, R-hat would fail by chance and the check be wasted
_LEAST_STEPS, _LEAST_ROOM = 8, 32  # for each walker: in the first batch, and before any thinning
_KEPT_PER_TIME = 4  # draws closer together than this add almost nothing
_MARGIN = 1.15  # over the draws that seem to be needed, so that the next check is likely the last
_LEAST_GROWTH, _MOST_GROWTH = 0.15, 1.5  # of a run in one batch: checks cost time, and early estimates are rough


@dataclass(frozen=True)
class Pace:
    """What a move asks of the schedule."""

    first_window: int = 8
    min_windows: int = 2
    # Draws to take before the first check, as a share of what the last window of warm-up suggests.
    first_batch: float = 1.1
    # How many leading coordinates set the length of the warm-up; None for all.
    n_watched: int | None = None


@dataclass(frozen=True)
class Stretch:
    """Steps to take: `n_kept` times `stride`, keeping the last of each stride."""

    n_kept: int
    stride: int


@dataclass(frozen=True)
class Progress:
    """How far a warm-up has come. `settled` is whether the leading move has said that it has no more to learn."""

    n_windows: int = 0
    n_steps: int = 0
    time: float = 1.0
    settled: bool = False


@dataclass(frozen=True)
class WarmUp:
    """Windows that grow by half, for at least `least` steps, and for longer the worse the mixing.

    It ends early if the autocorrelation time stays above `too_slow`.
    """

    pace: Pace
    steps_left: int
    target_ess: float
    n_walkers: int
    least: int = 0
    too_slow: float = np.inf

    def _is_over(self, progress: Progress) -> bool:
        time = progress.time
        if progress.n_windows >= _WINDOWS_TO_JUDGE and time > self.too_slow:
            return True
        sampling_steps = self.target_ess * time / self.n_walkers
        enough = max(self.least, _LEAST_TIMES * time, min(sampling_steps / _WORTH_OF_TUNING, _MOST_TIMES * time))
        return progress.n_windows >= (1 if progress.settled else self.pace.min_windows) and progress.n_steps >= enough

    def next_window(self, progress: Progress) -> Stretch | None:
        room = self.steps_left // _WARM_UP_SHARE - progress.n_steps
        if room <= 0 or self._is_over(progress):
            return None
        length = max(self.pace.first_window, self.least // _WINDOWS_IN_A_LONG_WARM_UP)
        for _ in range(progress.n_windows):
            length = min(length * 3 // 2 + 1, room)
        stride = 1 + min(length, room) // _MOST_KEPT_IN_A_WINDOW
        return Stretch(min(length, room) // stride, stride)


@dataclass(frozen=True)
class Batches:
    """The sizes of the batches of draws between checks of the stopping rule."""

    target_ess: float
    n_walkers: int

    @property
    def room(self) -> float:
        """How many draws a walker keeps before they are thinned."""
        return max(DRAWS_PER_ESS * max(self.target_ess, SMALLEST_BUDGET) / self.n_walkers, _LEAST_ROOM)

    def first(self, pace: Pace, time: float, steps_left: int) -> Stretch:
        wanted = pace.first_batch * max(self.target_ess, _SMALLEST_FIRST_BATCH) * time / self.n_walkers
        return self._fitted(max(wanted, _LEAST_STEPS), max(1, int(time / _KEPT_PER_TIME)), steps_left)

    def next(self, need: float, n_steps: int, stride: int, steps_left: int) -> Stretch:
        """After `n_steps` of sampling, which gave 1 / `need` of the draws that the rule asks for."""
        growth = float(np.clip(_MARGIN * need - 1, _LEAST_GROWTH, _MOST_GROWTH))
        return self._fitted(n_steps * growth, stride, steps_left)

    def _fitted(self, n_steps: float, stride: int, steps_left: int) -> Stretch:
        stride = min(stride, steps_left)
        return Stretch(int(min(np.ceil(n_steps / stride), steps_left // stride, self.room)), stride)
