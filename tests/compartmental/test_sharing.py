"""People share the filter while their lives are alike. That, and the gradient, must change no number."""

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed

from sklife import CompartmentalHMM, priors
from sklife._compartmental import density as compartmental
from sklife._compartmental.tree import alike_together, yearly_lanes
from sklife.datasets import make_cohort

from ..helpers import assert_gradient, density_of
from .test_compartmental import DEATHS


@pytest.mark.parametrize("n_covariates", [0, 2])
@pytest.mark.parametrize("seed", range(5))
def test_each_lane_carries_the_life_of_its_own_people(seed, n_covariates):
    """Each lane's state spells out its history in binary digits."""
    rng = np.random.default_rng(seed)
    histories, covariates = 1.0 * (rng.random((60, 12)) < 0.2), 1.0 * rng.integers(2, size=(60, n_covariates))
    counts = np.append(60, np.sort(rng.integers(1, 61, 11))[::-1])
    state = np.zeros(60)
    for year, lanes in enumerate(yearly_lanes(histories, covariates, np.arange(12), counts)):
        before, slopes = state.copy(), np.append(rng.random(len(lanes)), np.zeros(60 - len(lanes)))
        now = lanes.carry_forward(state)
        forward = slopes @ state
        lanes.carry_back(slopes)
        assert slopes @ before == pytest.approx(forward)
        now += 2**year * histories[lanes.histories, year][lanes.history_of_lane]
        lives = np.column_stack([histories[:, : year + 1], covariates])[: counts[year]]
        np.testing.assert_array_equal(now[lanes.of_person], lives[:, : year + 1] @ 2 ** np.arange(year + 1))
        np.testing.assert_array_equal(lives[lanes.examples][lanes.of_person], lives)
        assert len(lanes) == len(np.unique(lives, axis=0))


@pytest.mark.parametrize(("most_lives", "most_people"), [(1, 1), (3, 1000), (1000, 7), (4, 30)])
def test_runs_hold_everyone_once(most_lives, most_people):
    rng = np.random.default_rng(0)
    lives, last = 1.0 * (rng.random((100, 5)) < 0.2), rng.integers(40, 80, 100)
    runs = alike_together(lives, last, most_lives, most_people)
    assert sorted(np.concatenate(runs)) == list(range(100))
    for run in runs:
        assert 0 < len(run) <= most_people
        assert len(np.unique(lives[run], axis=0)) <= most_lives
        assert (np.diff(last[run]) <= 0).all()


def relatives(seed):
    """People who copy one of three histories, and then go their own ways, with ages that are not whole."""
    rng, data = np.random.default_rng(seed), make_cohort(24, params={"intercept": -9.0}, random_state=seed)
    common = data.X[data.exposures].ffill(axis=1).to_numpy()[rng.integers(3, size=24)]
    histories = np.where(np.arange(90) < rng.integers(20, 90, (24, 1)), common, rng.integers(2, size=(24, 1)) * 10)
    entry = rng.integers(50, 54, 24) + rng.choice([0, 0.3], 24)
    ages = {"entry_age": entry, "exit_age": np.floor(entry) + rng.integers(2, 8, 24) + rng.choice([0, 0.6], 24)}
    others = {"sex": rng.choice(["f", "m"], 24), "passive": rng.choice([0.1, 0.1, 0.5], 24)}
    X = pd.DataFrame(histories, columns=data.exposures).assign(**ages, **others)
    return data.exposures, X, np.arange(24) % 3 == 0


VARIANTS = {
    "plain": {"covariates": []},
    "covariates and a background": {"covariates": ["sex"], "background": "passive", "mortality": DEATHS},
    "from entry, ageing": {"covariates": ["sex"], "start": "entry", "n_stages": 4, "age_dependent_sojourn": True},
    "fixed power, one stage": {"covariates": ["sex", "passive"], "exposure_power": 1, "n_stages": 1, "terms": ["quit"]},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_people_together_get_what_they_get_alone(variant):
    exposures, X, y = relatives(0)
    model = CompartmentalHMM(exposures, priors={"sojourn_mean": priors.LogNormal(1, 0.3)}, **VARIANTS[variant])
    model = model.set_params(random_state=0, priors=model.priors | {"intercept": priors.Normal(-9, 1)})
    slopes = ["age_effect", "start_age_effect"] * ("terms" not in VARIANTS[variant]) + ["quit_effect"]
    model = model.set_params(priors=model.priors | dict.fromkeys(slopes, priors.Normal(0, 0.02))).sample_prior(X, y, 16)
    others = relatives(1)[1][exposures]  # which sort in another order
    outputs = [
        lambda rows: model.log_likelihood(X[rows], y[rows]),
        lambda rows: model.risk(X[rows], future="given", horizon=4.5, draws=True),
        lambda rows: model.risk_difference(X[rows], quit_at=25, draws=True),
        lambda rows: model.risk_difference(X[rows], others[rows], draws=True),
        lambda rows: model.rate_ratio(X[rows], others[rows], draws=True),
        lambda rows: model.tumour_probability(X[rows], draws=True),
        lambda rows: model.p_case(X[rows], draws=True),
    ]
    for output in outputs:
        alone = np.hstack([output(slice(row, row + 1)) for row in range(0, 24, 3)])
        np.testing.assert_allclose(output(slice(None))[:, ::3], alone, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_gradient_against_differences(variant, monkeypatch):
    exposures, X, y = relatives(1)
    model = CompartmentalHMM(exposures, **VARIANTS[variant])
    whole = density_of(model, X, y)
    theta = np.random.default_rng(0).normal(0, 0.3, (3, whole.n_dim)) - 3 * np.eye(whole.n_dim)[0]
    assert_gradient(whole, theta)
    monkeypatch.setattr(compartmental, "_LIVES_PER_BLOCK", 5)
    in_blocks = density_of(model, X, y)
    assert len(in_blocks.blocks) > 2
    np.testing.assert_allclose(in_blocks(theta), whole(theta))
    np.testing.assert_allclose(in_blocks.gradient(theta), whole.gradient(theta), atol=1e-9)


def test_the_gradient_of_a_case_control_sample():
    data = make_cohort(1500, sampling_fractions=(0.1, 1), random_state=0)
    density = density_of(CompartmentalHMM(data.exposures, sampling_fractions=(0.1, 1)), data.X, data.y)
    mode = density.widened_mode()
    assert_gradient(density, mode.centre + np.random.default_rng(0).normal(size=(3, density.n_dim)) @ mode.root.T)


@pytest.mark.slow
def test_fits_do_not_stick_in_a_tail():
    """A fit counts as stuck at a tenth of max_steps, which is over twenty times its usual length."""

    def steps(seed):
        data = make_cohort(random_state=seed)
        model = CompartmentalHMM(data.exposures, random_state=seed).fit(data.X, data.y)
        return model.n_steps_ if model.converged_ else np.inf

    taken = np.array(Parallel(2)(delayed(steps)(seed) for seed in range(200)))
    print("median, 99th percentile and most steps:", np.quantile(taken, [0.5, 0.99, 1], method="higher"))
    assert (taken > 1000).sum() <= 1
