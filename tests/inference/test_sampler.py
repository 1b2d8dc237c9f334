import subprocess
import sys

import emcee
import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, special, stats

from sklife import RelevantExposureClassifier, priors
from sklife._inference.diagnostics import diagnose
from sklife._inference.laplace import Mode
from sklife._inference.mixture import Mixture
from sklife._inference.moves.cauchy import SlideMove, TailMove
from sklife._inference.moves.hamiltonian import HamiltonianMove
from sklife._inference.moves.hop import HopMove
from sklife._inference.moves.independence import IndependenceMove
from sklife._inference.space import Simplex
from sklife.datasets import make_life_course
from sklife.exceptions import ConvergenceWarning

from ..helpers import (
    Density,
    Flat,
    Guide,
    Parameter,
    Settings,
    Space,
    assert_gradient,
    assert_mean,
    assert_quantile,
    assert_sd,
    sample,
    sd_error,
)

SHAPE = 3.0
MIXING = np.linalg.cholesky(0.8 ** abs(np.arange(8) - np.arange(8)[:, None])) * np.geomspace(0.1, 10, 8)[:, None]
UNMIXING = np.linalg.inv(MIXING)


class Skewed(Density):
    """Eight correlated, unequally scaled mixtures of independent log-gamma variables."""

    has_gradient = True
    space = Space([Parameter("x", Flat(), list("abcdefgh"))])

    def log_likelihood(self, values):
        z = values["x"] @ UNMIXING.T
        return (SHAPE * z - np.exp(z)).sum(axis=1)

    def likelihood_gradient(self, values):
        return {"x": (SHAPE - np.exp(values["x"] @ UNMIXING.T)) @ UNMIXING}


class WithTailMove(Guide):
    def own_start(self, rng, n_walkers, usual, peaks):
        class Both(IndependenceMove):
            tail = TailMove(np.zeros(8), np.eye(8), np.abs(MIXING).max(axis=1))

            def step(self, model, state, warming_up):
                for _ in range(4):
                    self.tail.step(model, state, warming_up)
                return super().step(model, state, warming_up)

        mixture = Mixture.of_modes(self.modes(), 4)
        return mixture.sample(16, rng).reshape(64, 8), Both(mixture)


class WithSlideMove(Guide):
    def own_start(self, rng, n_walkers, usual, peaks):
        mixture = Mixture.of_modes(self.modes(), 4)

        class Both(IndependenceMove):
            slide = SlideMove(mixture, range(8))

            def step(self, model, state, warming_up):
                outcome = super().step(model, state, warming_up)
                for _ in range(4):
                    self.slide.step(model, state, warming_up)
                return outcome

        return mixture.sample(16, rng).reshape(64, 8), Both(mixture)


class WithHopMove(Guide):
    """Hops must keep the target even between peaks that are not its own."""

    def own_start(self, rng, n_walkers, usual, peaks):
        (mode,) = self.modes()
        others = [
            Mode(mode.centre + shift * mode.root[:, 0], width * mode.root, 0) for shift, width in [(1, 0.9), (-1, 1.1)]
        ]

        class Both(IndependenceMove):
            hop = HopMove([mode, *others])

            def step(self, model, state, warming_up):
                outcome = super().step(model, state, warming_up)
                self.hop.step(model, state, warming_up)
                return outcome

        mixture = Mixture.of_modes([mode], 4)
        return mixture.sample(16, rng).reshape(64, 8), Both(mixture)


def check_distribution(guide, moves):
    run = sample(guide, Settings(2000, 30_000, moves=moves), np.random.default_rng(0))
    assert run.converged
    z = run.draws["x"].reshape(-1, 8) @ UNMIXING.T
    variance = special.polygamma(1, SHAPE)
    for column in z.T:
        assert_mean(column, special.digamma(SHAPE))
        assert_sd(column, np.sqrt(variance))
        assert_quantile(column, stats.loggamma(SHAPE).ppf(0.05), 0.05)
    assert_mean(((z - special.digamma(SHAPE)) ** 2).sum(axis=1), 8 * variance)


@pytest.mark.parametrize(
    ("guide", "moves"),
    [
        (Guide(Skewed()), "independence"),
        (Guide(Skewed()), "hamiltonian"),
        (WithTailMove(Skewed()), "auto"),
        (WithSlideMove(Skewed()), "auto"),
        (WithHopMove(Skewed()), "auto"),
        (Guide(Skewed()), [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]),
    ],
    ids=["independence", "hamiltonian", "tail", "slide", "hop", "emcee"],
)
def test_every_move_samples_the_target(guide, moves):
    check_distribution(guide, moves)


def test_the_distribution_test_catches_a_wrong_move(monkeypatch):
    decide = IndependenceMove.decide
    monkeypatch.setattr(IndependenceMove, "decide", staticmethod(lambda m, s, p, lp, c: decide(m, s, p, lp, 0.7 * c)))
    with pytest.raises(AssertionError, match="truth|quantile"):
        check_distribution(Guide(Skewed()), "independence")


def test_snooker_move_is_warned_of():
    with pytest.warns(ConvergenceWarning, match="DESnookerMove"):
        sample(Guide(Skewed()), Settings(10, 5, moves=emcee.moves.DESnookerMove()), np.random.default_rng(0))


class PriorAlone(Density):
    has_gradient = True
    space = Space(
        [
            Parameter("a", priors.Gamma(2, 3)),
            Parameter(
                "b", priors.Normal(1, 2), ["x", "y", "z"], by_element={0: priors.Beta(2, 5), 2: priors.HalfNormal(2)}
            ),
            Parameter("c", priors.Normal(0, 1), bounds=(-0.5, np.inf)),
            Simplex("w", priors.Dirichlet([0.5, 1, 3]), ["p", "q", "r"]),
        ]
    )

    def log_likelihood(self, values):
        return np.zeros(len(values["a"]))

    def likelihood_gradient(self, values):
        return {name: np.zeros_like(value) for name, value in values.items()}


def test_transforms_keep_their_priors():
    density, rng = PriorAlone(), np.random.default_rng(0)
    theta = rng.normal(size=(3, density.n_dim))
    assert_gradient(density, theta)
    np.testing.assert_allclose(density.space.unconstrain(density.space.constrain(theta)), theta)
    truths = [stats.gamma(2, scale=1 / 3), stats.beta(2, 5), stats.norm(1, 2), stats.halfnorm(0, 2)]
    truths += [stats.truncnorm(-0.5, np.inf), stats.beta(0.5, 4), stats.beta(1, 3.5), stats.beta(3, 1.5)]
    sampled = sample(Guide(density), Settings(3000), rng).draws
    sampled = {name: value.reshape(-1, *value.shape[2:]) for name, value in sampled.items()}
    for draws in (sampled, density.prior_draws(4000, rng)):
        for column, truth in zip(np.column_stack(list(draws.values())).T, truths, strict=True):
            assert_mean(column, truth.mean())
            assert_sd(column, truth.std())


class TwoModes(Density):
    space = Space([Parameter("x", Flat(), ["a", "b"])])

    def log_likelihood(self, values):
        x = values["x"]
        return np.logaddexp(
            np.log(0.8) - 0.5 * ((x - 6) ** 2).sum(axis=1), np.log(0.2) - 0.5 * ((x + 6) ** 2).sum(axis=1)
        )


class BothModes(Guide):
    def starts(self):
        return [np.full(2, 5.0), np.full(2, -5.0)]


@pytest.mark.parametrize("moves", ["auto", "hamiltonian"])
def test_separate_modes_get_their_mass(moves):
    run = sample(BothModes(TwoModes()), Settings(moves=moves), np.random.default_rng(0))
    assert_mean(run.draws["x"][..., 0] > 0, 0.8)


def test_the_error_of_an_sd_counts_slowly_changing_sizes():
    """Signs that flip at random make the draws independent to look at, while their sizes hardly mix."""
    rng = np.random.default_rng(0)
    series = np.abs(signal.lfilter([1], [1, -0.9], rng.normal(size=(200, 4000)))) * rng.choice([-1, 1], (200, 4000))
    reported, actual = np.mean([sd_error(draws) for draws in series]), series.std(axis=1).std()
    assert abs(np.log(reported / actual)) < 4.5 / np.sqrt(2 * 200)


def test_the_divergent_share_is_of_trajectories(monkeypatch):
    """With several modes most steps are not trajectories. Here every trajectory after warm-up diverges."""
    step = HamiltonianMove.step

    def diverge(self, model, state, warming_up):
        if not warming_up:
            self._log_step[:] = 30
        return step(self, model, state, warming_up)

    monkeypatch.setattr(HamiltonianMove, "step", diverge)
    assert (
        sample(BothModes(TwoModes()), Settings(100, 400, moves="hamiltonian"), np.random.default_rng(0)).divergent_share
        == 1
    )


@pytest.mark.parametrize("n", [200, 333])
def test_diagnostics_are_those_of_arviz_stats(n):
    walk = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(4, n)))
    chains = np.array([walk, np.exp(3 * walk), np.round(walk), walk * [[1], [1], [1], [3]]])
    expected = (
        array_stats.ess(chains),
        array_stats.ess(chains, method="tail", prob=(0.05, 0.95)),
        array_stats.rhat(chains),
    )
    np.testing.assert_allclose(diagnose(chains).T, expected)


@pytest.mark.parametrize("max_steps", [1, 2, 7, 15])
@pytest.mark.filterwarnings("ignore:This result is from a fit with the alarm")
def test_running_out_of_steps_is_never_silent(max_steps):
    data = make_life_course(200, random_state=0)
    with pytest.warns(ConvergenceWarning, match=r"(weights\[period_\d\]|effect|intercept) (has|is).*Raise max_steps"):
        model = RelevantExposureClassifier(max_steps=max_steps, random_state=0).fit(data.X, data.y)
    assert not model.converged_
    assert model.n_steps_ <= max_steps
    with pytest.warns(ConvergenceWarning, match="NOT CONVERGED"):
        assert "NOT CONVERGED" in repr(model.summary())


@pytest.mark.parametrize(
    "settings",
    [
        {"n_walkers": 2000, "max_steps": 1},
        {"n_walkers": 400, "target_ess": 200, "max_steps": 60, "moves": emcee.moves.GaussianMove(1e8)},
    ],
)
def test_many_walkers_that_have_not_moved_do_not_pass(settings):
    data = make_life_course(60, random_state=0)
    with pytest.warns(ConvergenceWarning):
        assert not RelevantExposureClassifier(random_state=0, **settings).fit(data.X, data.y).converged_


def test_seeds_repeat_in_another_process_and_none_does_not():
    code = (
        "import sys, sklife; d = sklife.datasets.make_life_course(200, random_state=0);"
        "m = sklife.RelevantExposureClassifier(random_state=3).fit(d.X, d.y);"
        "print(m.posterior_['effect'].sum().hex(), any(name in sys.modules for name in ('arviz', 'matplotlib')))"
    )
    data = make_life_course(200, random_state=0)

    def total(seed):
        return RelevantExposureClassifier(random_state=seed).fit(data.X, data.y).posterior_["effect"].sum().hex()

    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == [total(3), "False"]
    assert total(None) != total(None)
    assert total(np.random.RandomState(1)) == total(np.random.RandomState(1)) != total(np.random.RandomState(2))


@pytest.mark.parametrize("max_steps", [120, 130, 1000])
def test_a_fit_that_cannot_finish_spends_few_steps_on_costly_trajectories(monkeypatch, max_steps):
    monkeypatch.setattr("sklife._inference.choice._BREAK_EVEN_PER_DIMENSION", 0)
    monkeypatch.setattr(Skewed, "has_cheap_gradient", False)
    run = sample(Guide(Skewed()), Settings(1e5, max_steps, n_walkers=32), np.random.default_rng(0))
    assert not run.converged
    assert 0 < run.tally.n_trajectories <= 32 * max_steps / 16


def test_progress_bar(capsys):
    data = make_life_course(200, random_state=0)
    RelevantExposureClassifier(random_state=0).fit(data.X, data.y)
    assert capsys.readouterr().err == ""
    RelevantExposureClassifier(random_state=0, verbose=True).fit(data.X, data.y)
    assert "steps" in capsys.readouterr().err
