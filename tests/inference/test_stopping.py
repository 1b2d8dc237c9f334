"""The stopping rule, on chains that are made up."""

import numpy as np
import pytest
from scipy import signal

from sklife._inference.stopping import Kept, StoppingRule, as_chains


@pytest.fixture
def good():
    return np.random.default_rng(0).normal(size=(4, 1000))


def test_a_chain_is_one_group_with_its_walkers_end_to_end():
    steps = np.arange(3)[:, None] + 10 * np.arange(8)
    assert as_chains(steps)[1].tolist() == [20, 21, 22, 30, 31, 32]


def test_stuck_disagreeing_and_slow_chains_fail(good):
    slow = signal.lfilter([1], [1, -0.95], good)
    draws = {"good": good, "stuck": np.ones((4, 1000)), "apart": good + np.arange(4)[:, None] * 0.3, "slow": slow}
    verdict = StoppingRule(1000, 8).judge(draws, final=True)
    assert (verdict.shortfall <= 1).tolist() == [True, False, False, False]
    assert not verdict.passed
    assert StoppingRule(1000, 8).judge({"good": good}).passed


def test_a_pass_looks_at_every_quantity(good):
    """Only its tails give the last quantity away, so the quick look at the slowest ones misses it."""
    quick = signal.lfilter([1], [1, -0.2], np.random.default_rng(1).normal(size=(40, 4, 1000))).transpose(1, 2, 0)
    verdict = StoppingRule(500, 8).judge({"many": quick, "uneven": good * [[1], [1], [1], [5]]})
    assert not verdict.passed
    assert verdict.shortfall.argmax() == 40


def test_exempt_quantities_are_passed_over(good):
    draws = {"x": np.stack([good, np.ones((4, 1000))], axis=-1), "fixed": np.ones((4, 1000))}
    assert StoppingRule(1000, 8, {"x": [False, True], "fixed": True}).judge(draws).passed
    assert not StoppingRule(1000, 8, {"fixed": True}).judge(draws).passed


def test_the_starts_of_many_walkers_do_not_make_the_target(good):
    assert not StoppingRule(100, 4000).judge({"x": good}).passed


def test_thinning_keeps_the_latest_step_and_even_spacing():
    kept = Kept()
    for batch in np.arange(50).reshape(2, 25):
        kept.add({"step": batch.repeat(4)}, 25)
    kept.thin()
    steps = kept.by_chain()["step"][0]
    assert steps[-1] == 49
    assert set(np.diff(steps)) == {2}
