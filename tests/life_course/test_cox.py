"""The default model of follow-up times, against statsmodels and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.model_selection import cross_val_score

import sklife
from sklife import RelevantExposureHazard, priors
from sklife.exceptions import DataWarning

from ..families import family
from ..helpers import Z, assert_gradient, assert_mean, assert_sd, density_of, heights


def cohort(n, hazard_ratio=2.5, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.binomial(1, 0.5, n)
    onset = rng.exponential(1 / (0.25 * hazard_ratio**x))
    return pd.DataFrame({"x": x, "time": np.minimum(onset, 6)}), onset < 6


def hazard(**options):
    return RelevantExposureHazard(["x"], random_state=0, **options)


def assert_like_cox(model, X, y):
    """The posterior's mean is about one SD over the root of the events from the maximum."""
    cox = sm.PHReg(X.time, X[["x"]], status=y, ties="efron").fit()
    assert_mean(model.posterior_["effect"], cox.params[0], cox.bse[0] / np.sqrt(y.sum()))
    assert_sd(model.posterior_["effect"], cox.bse[0], y.sum())


def assert_covered(draws, truth):
    assert abs(np.mean(draws) - truth) < Z * np.std(draws)


def test_times_in_whole_years():
    X, y = cohort(4000)
    model = hazard().fit(X := X.assign(time=np.ceil(X.time)), y)
    assert_like_cox(model, X, y)
    assert_covered(model.risk(X[:1].assign(x=1), horizon=2, draws=True), 1 - np.exp(-0.25 * 2.5 * 2))
    assert model.predictive_check(X, y, n_bins=1, prob=0.99).eval("lower <= observed <= upper").all()


def test_censoring_that_depends_on_the_exposure_invents_no_effect():
    rng = np.random.default_rng(0)
    x = rng.binomial(1, 0.5, 1000)
    onset = np.where(rng.random(1000) < 0.06, rng.exponential(0.15, 1000), np.inf)
    end = np.where(x, rng.uniform(1, 2, 1000), rng.uniform(5, 10, 1000))
    X, y = pd.DataFrame({"x": x, "time": np.minimum(onset, end)}), onset <= end
    assert_like_cox(hazard().fit(X, y), X, y)


def test_a_strong_effect_on_a_steep_baseline_and_its_risk_at_any_age():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    onset = 10 * np.log1p(rng.exponential(size=5000) / (2e-4 * np.exp(2 * x)))
    X, y = pd.DataFrame({"x": x, "time": np.minimum(onset, 85)}), onset < 85
    model = hazard().fit(X, y)
    assert_like_cox(model, X, y)
    for age in (20, 40, 60, 85):
        risk = model.risk(X[:1].assign(x=0.0), horizon=age, draws=True)
        assert_covered(np.log(-np.log1p(-risk)), np.log(2e-4 * np.expm1(age / 10)))


def test_without_an_effect_the_risk_is_nelson_and_aalens():
    X, y = cohort(500, hazard_ratio=1)
    model, times = hazard(priors={"effect": priors.Normal(0, 1e-6)}).fit(X, y), np.sort(X.time[y])
    for horizon in model.cuts_[[5, 40, -2]]:
        at_risk = np.array([(X.time >= time).sum() for time in times[times <= horizon]])
        draws = -np.log1p(-model.risk(X[:1], horizon=horizon, draws=True))
        assert_mean(draws, (1 / at_risk).sum())
        assert_sd(draws, np.sqrt((1 / at_risk**2).sum()))


def test_a_weight_is_so_many_rows_and_the_order_and_the_unit_change_nothing():
    f, cox = family("follow_up"), {"baseline_intervals": "auto"}
    X, weights = f.X.assign(time=np.ceil(f.X.time)), 1 + np.arange(len(f.X)) % 3
    repeated = np.random.default_rng(0).permutation(np.repeat(X.index, weights))
    in_days = X.loc[repeated].assign(time=lambda X: X.time * 365.25, entry=lambda X: X.entry * 365.25)
    density = density_of(f.make(**cox), X, f.y, weights)
    values = density(points := np.random.default_rng(0).normal(0, 0.1, (5, density.n_dim)))
    np.testing.assert_allclose(values - values[0], heights(f, in_days, f.y[repeated], **cox), atol=1e-8)
    assert_gradient(density, points)


@pytest.mark.parametrize("options", [{"weights": "free"}, {"group": "sex"}, {"modifiers": ["sex"]}], ids=str)
def test_the_variants_of_the_life_course_model(options):
    f = family("follow_up")
    model = f.fit(baseline_intervals="auto", **options)
    assert model.converged_
    assert model.posterior_["log_baseline_hazard"].shape[1] == len(model.cuts_) + 1
    assert model.predictive_check(f.X, f.y, prob=0.9999, n_draws=2000).eval("lower <= observed <= upper").all()


def test_criteria_and_folds_prefer_the_true_model():
    X, y = cohort(1500)
    X["noise"] = np.random.default_rng(1).normal(size=1500)
    models = {name: RelevantExposureHazard([name], covariates=[], random_state=0).fit(X, y) for name in ("noise", "x")}
    np.testing.assert_array_equal(models["x"].cuts_, models["noise"].cuts_)
    assert sklife.compare(models, X, y).index[0] == "x"
    noise, true = (cross_val_score(model, X, y, cv=2) for model in models.values())
    assert (true > noise).all()


@pytest.mark.parametrize("prior", ["baseline_hazard", "interval_events"])
def test_a_prior_on_the_baseline_keeps_the_constant_hazards(prior):
    assert len(hazard(priors={prior: priors.Gamma(1, 1)}).sample_prior(*cohort(500), 16).cuts_) == 19


def test_an_event_at_entry_is_dropped_but_not_one_at_time_0():
    X, y = cohort(300)
    X.loc[:4, "time"], y[:5] = 0, True
    assert hazard().sample_prior(X, y, 16).sample_size_["events"] == y.sum()
    X = X.assign(entry=np.arange(300) % 2, time=X.time + np.arange(300) % 2)
    with pytest.warns(DataWarning, match="5 rows have their event at the time of entry.*add half a unit"):
        assert hazard(entry="entry").sample_prior(X, y, 16).sample_size_["events"] == y.sum() - 5
