"""Calibration under censoring, mortality that follows smoking, and the time to diagnosis."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import sklife
from sklife._results.calibration import observed_risk
from sklife.datasets import make_cohort

from ..families import family, fitted
from ..helpers import Z
from .test_compartmental import DEATHS, HIGH_RISK, at

RELATIVE = {"Never": 1, "Ex-smoker": 1.5, "current": 3}
BY_STATUS = pd.concat(
    [pd.DataFrame({"age": range(90), "smoking": name, "q": DEATHS * times}) for name, times in RELATIVE.items()]
)


def follow_up(n, rng):
    ends = np.ceil(rng.exponential([20, 30, 25], (n, 3)))  # whole years, so that there are ties
    return ends.min(axis=1), ends.argmin(axis=1) == 0, ends.argmin(axis=1) == 1


def test_observed_risks_match_statsmodels():
    years, event, rival = follow_up(300, np.random.default_rng(0))
    truth = SurvfuncRight(years, event)
    last = np.searchsorted(truth.surv_times, 10, side="right") - 1
    found = observed_risk(years, event, np.zeros(300, bool), np.ones(300), 10)
    assert found == pytest.approx((1 - truth.surv_prob[last], truth.surv_prob_se[last]))
    weights = 1.0 + np.arange(300) % 3
    truth = CumIncidenceRight(years, event + 2 * rival, freq_weights=weights)
    risk, error = observed_risk(years, event, rival, weights, 10)
    assert risk == pytest.approx(truth.cinc[0][np.searchsorted(truth.times, 10, side="right") - 1])
    slopes = [observed_risk(years, event, rival, weights * (1 + 1e-6 * one), 10)[0] - risk for one in np.eye(300)]
    assert error == pytest.approx(np.linalg.norm(slopes) / 1e-6, rel=1e-4)
    assert np.isnan(observed_risk(np.minimum(years, 5), event & (years < 5), rival & False, weights, 10)[0])


@pytest.fixture(scope="module")
def cohort():
    return make_cohort(6000, params=HIGH_RISK, random_state=0)


def test_the_true_model_is_calibrated_and_a_wrong_one_is_not(cohort):
    rng = np.random.default_rng(1)
    lost = cohort.X.entry_age + rng.exponential(8, 6000)
    X, y = cohort.X.assign(exit_age=np.minimum(cohort.X.exit_age, lost)), cohort.y * (cohort.X.exit_age <= lost)
    model = at(cohort.truth, cohort)
    table = model.calibration(X, y, horizon=5, n_bins=3, prob=1 - 1e-5)
    assert table["predicted"].between(table["lower"], table["upper"]).all()
    assert table["people"].sum() == 6000
    halved = model.calibration(X, y, horizon=5, n_bins=3, risk=model.risk(X, horizon=5)["mean"] / 2).iloc[-1]
    assert halved["predicted"] < halved["lower"]
    # Equal risks stay together, however the rows are sorted.
    assert len(model.calibration(X, y, horizon=5, risk=np.full(6000, 0.1))) == 1
    with pytest.raises(ValueError, match="Nobody was followed for 60 years"):
        model.calibration(X[y == 0][:50], y[y == 0][:50], horizon=60)


def test_a_near_certain_diagnosis_is_still_a_probability(cohort):
    model = at(cohort.truth, cohort).set_params(horizon=60)
    probabilities = model.predict_proba(cohort.X)
    assert probabilities[:, 1].max() > 1 - 1e-12
    assert probabilities.min() >= 0 and probabilities.max() <= 1


def test_calibration_of_a_sample_and_with_other_deaths(cohort):
    rng = np.random.default_rng(1)
    death = cohort.X.entry_age + rng.exponential(1 / -np.log(0.9), 6000)
    died = death < cohort.X.exit_age
    X, y = cohort.X.assign(exit_age=np.minimum(cohort.X.exit_age, death)), cohort.y * ~died
    kept = (y == 1) | (rng.random(6000) < 0.3)
    model = at(cohort.truth, cohort, mortality=[0.1] * 100, sampling_fractions=(0.3, 1))
    net, crude = (
        model.calibration(X[kept], y[kept], horizon=8, n_bins=1, other_death=other, prob=1 - 1e-5).iloc[0]
        for other in (None, died[kept])
    )
    for row in (net, crude):
        assert row["lower"] < row["predicted"] < row["upper"]
    assert crude["predicted"] < 0.8 * net["predicted"]
    with pytest.raises(ValueError, match="both a diagnosis and other_death"):
        model.calibration(X, y, other_death=y)


def test_mortality_follows_the_history(cohort, tmp_path):
    ages = np.arange(len(cohort.exposures))
    person = pd.DataFrame([20.0 * ((ages >= 44) & (ages < 58))], columns=cohort.exposures).assign(entry_age=40)
    model = at(cohort.truth, cohort, mortality=BY_STATUS, smoking_status="smoking")

    def by_hand(quit_at):
        own = DEATHS * np.select([np.arange(90) < 44, np.arange(90) < quit_at], [1, 3], 1.5)
        history = person.assign(**dict.fromkeys(cohort.exposures[quit_at:], 0.0))
        return at(cohort.truth, cohort, mortality=own).risk(history, horizon=30, future="given")["mean"].item()

    assert model.risk(person, horizon=30, future="given")["mean"].item() == pytest.approx(by_hand(58))
    sklife.save(model, tmp_path / "model")
    change = sklife.load(tmp_path / "model").risk_difference(person, quit_at=50, horizon=30, future="given")
    assert change["mean"].item() == pytest.approx(by_hand(50) - by_hand(58))
    lives = model.simulate(person.assign(exit_age=70), 4000, random_state=0)
    dead = model.state_probabilities(person, 70, future="given")["mean"].iloc[-1]
    assert abs(lives["death_age"].notna().mean() - dead) < Z * np.sqrt(dead * (1 - dead) / 4000)


def test_a_status_that_stays_fixed_is_pointed_out():
    f = family("compartmental")
    X = f.X.assign(smoking="current")
    assert "smoking_status='smoking'" in repr(
        f.read(X, covariates=[], mortality=BY_STATUS).risk_difference(X[:1], quit_at=50)
    )
    for options, message in [
        ({"mortality": BY_STATUS}, "see smoking_status="),
        ({"smoking_status": "smoking"}, "Give mortality="),
        ({"mortality": BY_STATUS, "smoking_status": "smoker"}, "must name a column of mortality"),
        ({"mortality": BY_STATUS.query("smoking != 'Ex-smoker'"), "smoking_status": "smoking"}, "no rows for former"),
    ]:
        with pytest.raises(ValueError, match=message):
            f.read(**options)


def test_the_time_to_diagnosis_says_what_it_leaves_out(cohort):
    model = at({"sojourn_mean": 24.0}, cohort, n_stages=3)
    sojourn = stats.gamma(3, scale=8)
    np.testing.assert_allclose(model.sojourn_summary()["median"], [24, 1 / 8, sojourn.std()])
    assert model.time_to_diagnosis(20).attrs["later"] == pytest.approx(sojourn.sf(20))
    assert f"{sojourn.sf(20):.0%} are diagnosed after more than 20 years" in repr(model.time_to_diagnosis(20))
    assert len(model.time_to_diagnosis(None)) == np.ceil(sojourn.ppf(0.99))
    rate = fitted("compartmental").sojourn_summary()["median"]["passage_rate"]
    assert f"passage_rate, in stages a year: {rate:.3g} " in repr(fitted("compartmental").summary())
