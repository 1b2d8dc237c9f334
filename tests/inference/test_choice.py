"""Which moves are tried, and when they are given up, with no sampling."""

import emcee
import numpy as np
import pytest

from sklife._inference.choice import Attempts, choose_start
from sklife._inference.laplace import Mode
from sklife._inference.moves.hamiltonian import HamiltonianMove
from sklife._inference.moves.hop import HopMove
from sklife._inference.moves.independence import IndependenceMove

from ..helpers import Density, Flat, Guide, Parameter, Space


class Round(Density):
    def __init__(self, n_dim):
        self.space = Space([Parameter("x", Flat(), [""] * n_dim)])

    def log_likelihood(self, values):
        return -0.5 * (values["x"] ** 2).sum(axis=1)


class RoundWithGradient(Round):
    def likelihood_gradient(self, values):
        return {"x": -values["x"]}


def start(density, moves="auto", n_walkers=None, peaks=()):
    return choose_start(Guide(density), moves, n_walkers, 1000, np.random.default_rng(0), peaks)


def kinds(moves):
    return [type(move) for move, _ in moves or []]


@pytest.mark.parametrize(
    ("density", "moves", "first", "fallback"),
    [
        (RoundWithGradient(3), "auto", [IndependenceMove], [HamiltonianMove]),
        (RoundWithGradient(30), "auto", [HamiltonianMove], []),
        (Round(30), "auto", [IndependenceMove], [HamiltonianMove]),
        (RoundWithGradient(30), "independence", [IndependenceMove], []),
        (Round(3), "hamiltonian", [HamiltonianMove], []),
    ],
)
def test_the_first_moves_and_the_fallback(density, moves, first, fallback):
    chosen = start(density, moves)
    assert (kinds(chosen.moves), kinds(chosen.fallback)) == (first, fallback)
    assert np.isfinite(density(chosen.coords)).all()


def test_trajectories_get_a_way_between_peaks():
    peaks = [Mode(np.full(2, centre), np.eye(2), -1.0) for centre in (-1.0, 1.0)]
    assert HopMove in kinds(start(Round(2), "hamiltonian", peaks=peaks).moves)


def test_emcee_moves_get_the_walkers_that_they_need():
    assert len(start(Round(30), emcee.moves.StretchMove()).coords) >= 4 * 2 * 30
    with pytest.raises(ValueError, match="at least 240 walkers"):
        start(Round(30), emcee.moves.StretchMove(), 64)


FALLBACK = [("trajectories", 1.0)]


def test_cheap_gradients_take_over_at_the_first_failure_and_costly_ones_at_the_second():
    cheap, costly = (Attempts(FALLBACK, has_gradient, 5, 10_000) for has_gradient in (True, False))
    assert cheap.too_slow < costly.too_slow
    assert [cheap.after_failure(2, 100) for _ in range(2)] == [FALLBACK, None]
    assert [costly.after_failure(2, 100) for _ in range(2)] == [None, FALLBACK]
    assert cheap.least_warm_up == costly.least_warm_up == 200
    assert cheap.too_slow == np.inf


def test_only_costly_trajectories_bring_the_end_nearer():
    cheap, costly, last = (
        Attempts(FALLBACK, True, 5, 1700),
        Attempts(FALLBACK, False, 5, 1700),
        Attempts(FALLBACK, False, 5, 101),
    )
    for attempts in (cheap, costly, last):
        assert attempts.after_failure(1000, 100) == FALLBACK
    assert (cheap.max_steps, costly.max_steps, last.max_steps) == (1700, 200, 101)


def test_draws_are_dropped_only_if_slow_and_early_and_not_for_ever():
    attempts = Attempts(None, True, 5, 10_000)
    slow = {"warm_up_time": 2, "need": 50, "n_draws": 5000, "target_ess": 1000, "n_steps": 200}
    assert attempts.is_hopeless(**slow)
    for change in ({"need": 1.5, "n_draws": 10**6}, {"n_steps": 5000}, {"warm_up_time": 100}):
        assert not attempts.is_hopeless(**slow | change)
    for _ in range(3):
        attempts.after_failure(2, 100)
    assert not attempts.is_hopeless(**slow)
