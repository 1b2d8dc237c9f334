"""A user's move may tie a group's walkers to one another, and their draws are then worth less."""

import emcee
import numpy as np
import pytest
from scipy import signal

import sklife
from sklife import RelevantExposureClassifier
from sklife._inference.stopping import StoppingRule, as_chains
from sklife.datasets import make_life_course

SHARED_STEP = emcee.moves.GaussianMove(0.03 * np.eye(2))  # given a matrix, emcee draws one step for all the walkers


class Shuffle(emcee.moves.Move):
    """Each walker seems to mix at once, while the ensemble stays as it was."""

    def propose(self, model, state):
        order = model.random.permutation(len(state.coords))
        return emcee.State(state.coords[order], log_prob=state.log_prob[order]), np.ones(len(order), bool)


@pytest.mark.parametrize(("correlation", "shuffled"), [(0, False), (0.1, False), (0.9, False), (0, True)])
def test_the_ess_is_that_of_the_ensemble(correlation, shuffled):
    """Each walker has an autocorrelation time of 3."""
    rng = np.random.default_rng(0)
    noise = np.sqrt(correlation) * rng.normal(size=(4000, 4, 1)) + np.sqrt(1 - correlation) * rng.normal(
        size=(4000, 4, 16)
    )
    steps = signal.lfilter([1], [1, -0.5], noise, axis=0)
    if shuffled:
        steps = rng.permuted(steps, axis=2)
    verdict = StoppingRule(1000, 64, coupled=True).judge({"x": as_chains(steps.reshape(-1, 64))})
    assert verdict.diagnostics[0, 0] == pytest.approx(steps.size / 3 / (1 + 15 * correlation), rel=0.25)


@pytest.fixture(scope="module")
def people():
    data = make_life_course(200, effect=0.5, random_state=0)
    return data.X[["period_1"]], data.y


def test_the_mcse_allows_for_a_shared_step_and_is_saved(people, tmp_path):
    model = RelevantExposureClassifier(moves=SHARED_STEP, target_ess=300, random_state=0).fit(*people)
    draws, row = model.posterior_["effect"], model.summary().loc["effect"]
    batch_means = draws.reshape(4, 16, -1).mean(axis=1)[:, : len(draws) // 640 * 10].reshape(40, -1).mean(axis=1)
    assert 0.55 < row["mcse"] / (batch_means.std(ddof=1) / np.sqrt(40)) < 1.8
    sklife.save(model.set_params(moves="auto"), tmp_path / "model")
    assert sklife.load(tmp_path / "model").summary().loc["effect", "mcse"] == row["mcse"]


@pytest.mark.slow
@pytest.mark.parametrize("moves", [SHARED_STEP, [Shuffle(), emcee.moves.GaussianMove(0.03)]], ids=["step", "shuffle"])
def test_means_lie_about_one_mcse_from_the_truth(people, moves):
    truth = RelevantExposureClassifier(target_ess=50_000, random_state=0).fit(*people).posterior_["effect"].mean()
    fits = [RelevantExposureClassifier(moves=moves, random_state=seed).fit(*people) for seed in range(20)]
    rows = [fit.summary().loc["effect"] for fit in fits]
    assert np.sqrt(np.mean([((row["mean"] - truth) / row["mcse"]) ** 2 for row in rows])) < 1.8
