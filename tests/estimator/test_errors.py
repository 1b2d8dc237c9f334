"""The check of the errors, against the sandwich estimates of statsmodels."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.special import expit
from sklearn.base import clone

import sklife
from sklife.datasets import make_daily_counts, make_life_course
from sklife.exceptions import DataWarning


def stated_ratio(model):
    """Of the robust error to the model's, as the table for the paper says it; or None."""
    found = re.search(r"too narrow: a robust standard error of .* is (\S+) times", model.effects().to_csv())
    return found and float(found[1])


def assert_ratio(model, robust, plain):
    """It is printed to one decimal, and its direction has a Monte Carlo error of a few percent."""
    assert abs(stated_ratio(model) - robust / plain) < 0.05 + 0.1 * robust / plain


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The intervals are too narrow")
@pytest.mark.parametrize(
    ("make", "model"),
    [
        (partial(make_life_course, 300), sklife.RelevantExposureClassifier()),
        (partial(make_life_course, 300, design="matched"), sklife.RelevantExposureClassifier(strata="set")),
        (partial(make_life_course, 300, design="measurement"), sklife.RelevantExposureRegressor()),
        (partial(make_life_course, 300, design="follow_up"), sklife.RelevantExposureHazard(entry="entry")),
        (partial(make_daily_counts, 730), sklife.CaseCrossoverBayes()),
        (partial(make_daily_counts, 730), sklife.CaseCrossoverBayes(design="symmetric")),
    ],
)
def test_at_most_one_in_fifty_fits_to_data_from_the_model_is_cautioned(make, model):
    studies = (make(effect=0.5, random_state=seed) for seed in range(400))
    assert sum(bool(stated_ratio(model.set_params(random_state=0).fit(data.X, data.y))) for data in studies) <= 8


@pytest.mark.parametrize("kind", ["skewed exposure", "rare exposure", "subgroup"])
def test_a_spread_that_differs_between_people(kind):
    rng = np.random.default_rng(0)
    m = (np.arange(3000) < 200) * 1.0
    x = {"skewed exposure": rng.lognormal(size=3000), "rare exposure": m, "subgroup": rng.normal(size=3000)}[kind]
    y = 0.3 * x + (1 + 2 * (m if kind == "subgroup" else x)) * rng.normal(size=3000)
    X, columns = pd.DataFrame({"x": x}), [np.ones(3000), x]
    if kind == "subgroup":
        X, columns = X.assign(m=m), [1 - m, m, x * (1 - m), x * m]
    with pytest.warns(DataWarning, match="intervals are too narrow.*transform y"):
        model = sklife.RelevantExposureRegressor(["x"], modifiers=list(X)[1:] or None, random_state=0).fit(X, y)
    truth = sm.OLS(y, np.column_stack(columns)).fit()
    assert_ratio(model, truth.HC0_se[-1], truth.bse[-1])


def test_heavy_tails_alone_are_no_reason():
    rng = np.random.default_rng(0)
    model = sklife.RelevantExposureRegressor(random_state=0).fit(rng.normal(size=(3000, 2)), rng.standard_t(3, 3000))
    assert stated_ratio(model) is None


def test_yes_or_no_with_frequency_weights():
    """The few who are heavily exposed defy the trend, as when the sick have quit."""
    x = np.repeat([-1, 0, 1, 6.0], 2)
    y, risk = np.tile([0, 1], 4), np.where(x < 6, expit(2 * x), 0.4)
    counts = np.round(np.where(x < 6, 2000, 60) * np.where(y, risk, 1 - risk)).astype(int)
    model = sklife.RelevantExposureClassifier(random_state=0).fit(x[:, None], y, counts)
    truth = sm.Logit(y.repeat(counts), sm.add_constant(x.repeat(counts)))
    assert_ratio(model, truth.fit(cov_type="HC0", disp=0).bse[1], truth.fit(disp=0).bse[1])


def test_matched_sets():
    rng = np.random.default_rng(0)
    gap = np.append(rng.normal(1, 1, 2000), rng.choice([-8, 8], 40))  # each case's exposure less its control's
    control = rng.normal(size=2040)
    X = pd.DataFrame({"x": np.append(control + gap, control), "set": np.tile(np.arange(2040), 2)})
    model = sklife.RelevantExposureClassifier(strata="set", random_state=0).fit(X, X.index < 2040)
    sign = np.resize([1, -1], 2040)  # for pairs, it is logistic regression on the gaps
    truth = sm.Logit(sign > 0, sign * gap)
    assert_ratio(model, truth.fit(cov_type="HC0", disp=0).bse[0], truth.fit(disp=0).bse[0])


def test_follow_up_whose_hazard_levels_off_with_the_exposure():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=980), np.full(20, 6))
    onset = rng.exponential(np.exp(-1.5 * x.clip(max=1)))
    X, y = pd.DataFrame({"x": x, "time": onset.clip(max=2)}), onset < 2
    model, cox = sklife.RelevantExposureHazard(["x"], random_state=0).fit(X, y), sm.PHReg(X.time, X[["x"]], status=y)
    assert_ratio(model, cox.fit(groups=np.arange(1000)).bse[0], cox.fit().bse[0])


def test_autocorrelated_counts_at_two_sites():
    rng, dates = np.random.default_rng(0), pd.date_range("2004-01-01", periods=1461)
    x, noise = (lfilter([0.3], [1, -0.95], rng.normal(size=2922)) for _ in range(2))
    X, y = (
        pd.DataFrame({"date": np.tile(dates, 2), "site": np.repeat([1, 2], 1461), "x": x}),
        rng.poisson(100 * np.exp(0.2 * noise)),
    )
    model = sklife.CaseCrossoverBayes(site="site", overdispersion=True, season=None, random_state=0).fit(X, y)
    month = X.groupby([X.site, X.date.dt.to_period("M")]).ngroup()
    windows = [month, X.date.dt.day_of_week]
    rate = np.exp(model.posterior_["effect"].mean() * X.x)
    expected = rate * (pd.Series(y) / rate.groupby(windows).transform("sum")).groupby(windows).transform("sum")
    centred = X.x - (X.x * rate).groupby(windows).transform("sum") / rate.groupby(windows).transform("sum")
    curvature, scores = expected @ centred**2, ((y - expected) * centred).groupby(month).sum()
    assert_ratio(model, np.sqrt(scores @ scores) / curvature, np.sqrt(model.dispersion_ / curvature))


def test_symmetric_windows_are_cautioned_only_for_runs_of_high_days():
    rng, model = np.random.default_rng(0), sklife.CaseCrossoverBayes(design="symmetric", season=None, random_state=0)
    x, noise = (lfilter([0.3], [1, -0.95], rng.normal(size=2922)) for _ in range(2))
    X = pd.DataFrame({"date": pd.date_range("2004-01-01", periods=2922), "x": x})
    assert stated_ratio(model.fit(X, rng.poisson(100, 2922))) is None
    assert stated_ratio(model.fit(X, rng.poisson(100 * np.exp(0.2 * noise)))) > 1.25


@pytest.mark.filterwarnings("ignore:The intervals are too narrow")
def test_imputed_tables_share_one_caution():
    rng = np.random.default_rng(0)
    x, noise = rng.lognormal(size=(2000, 1)), rng.normal(size=2000)
    y, model = x[:, 0] * noise, sklife.RelevantExposureRegressor(target_ess=200, random_state=0)
    fits = [clone(model).fit(x.clip(max=cap), y) for cap in (5, 10, 50)]
    assert len({stated_ratio(fit) for fit in fits}) > 1
    assert repr(sklife.combine_imputations(fits).effects()).count("robust") == 1
