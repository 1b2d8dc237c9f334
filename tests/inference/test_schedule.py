"""The lengths of warm-up and of batches, with no sampling."""

import numpy as np
import pytest

from sklife._inference.schedule import Batches, Pace, Progress, WarmUp


def windows(time, *, settled=False, steps_left=10_000, target_ess=1000, **options):
    """The lengths of the windows, if each showed the same autocorrelation time."""
    schedule, progress, lengths = WarmUp(Pace(), steps_left, target_ess, 64, **options), Progress(), []
    while stretch := schedule.next_window(progress):
        assert 1 <= stretch.n_kept <= 200
        lengths.append(stretch.n_kept * stretch.stride)
        progress = Progress(len(lengths), sum(lengths), time, settled)
    return lengths


def test_windows_grow_and_slower_mixing_gets_more_of_them():
    quick, slow = windows(1), windows(100)
    assert len(quick) == Pace().min_windows
    assert slow[: len(quick)] == quick
    assert (np.diff(slow) > 0).all()
    assert 5 * 100 <= sum(slow) < 30 * 100
    assert sum(windows(100, target_ess=4000)) > sum(slow)


def test_a_settled_move_needs_one_window():
    assert len(windows(1, settled=True)) == 1


def test_a_least_length_is_kept():
    assert sum(windows(1, least=500)) >= 500


def test_a_move_that_is_too_slow_is_given_up_after_three_windows():
    assert len(windows(100, too_slow=50)) == 3
    assert windows(100, too_slow=101) == windows(100)


@pytest.mark.parametrize("steps_left", [1, 2, 3, 10, 100, 5000])
def test_warm_up_leaves_two_thirds_of_the_steps(steps_left):
    assert sum(windows(1e6, steps_left=steps_left)) <= steps_left / 3


def test_batches_move_on_and_fit_the_steps_and_the_memory():
    rng = np.random.default_rng(0)
    for target, time, need, left in 10 ** rng.uniform(0, 4, (500, 4)):
        batches = Batches(target, 64)
        first = batches.first(Pace(), time, int(left))
        for batch in (first, batches.next(need, first.n_kept * first.stride, first.stride, int(left))):
            assert 1 <= batch.n_kept * batch.stride <= left
            assert batch.n_kept <= batches.room


def test_a_batch_covers_a_small_shortfall_and_distrusts_a_large_one():
    batches = Batches(4000, 64)
    assert 50 <= batches.next(1.5, 100, 1, 10_000).n_kept < 100
    assert batches.next(1000, 100, 1, 10_000) == batches.next(np.inf, 100, 1, 10_000)
