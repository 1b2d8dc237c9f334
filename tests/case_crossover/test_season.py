"""Yearly harmonics, against statsmodels and series in which temperature does nothing."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

from sklife import CaseCrossoverBayes
from sklife.datasets import make_daily_counts
from sklife.exceptions import DataWarning
from sklife.preprocessing import add_lags, case_crossover_strata
from sklife.terms import DistributedLag, Spline

from ..helpers import Z, assert_mean, assert_sd
from .test_case_crossover import holder, stratum_of

WEEKS = DistributedLag("temperature", 21, lag_curve=Spline(2))
LAGS = [f"temperature_lag{lag}" for lag in range(22)]


def series(years=8, coldest_day=15, seed=0):
    """Deaths peak by 30% in winter, and owe nothing to the weather."""
    rng, dates = np.random.default_rng(seed), pd.date_range("1995-01-01", periods=365 * years)
    winter = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - coldest_day) / 365.25)
    temperature = 11 - 6.5 * winter + lfilter([1], [1, -0.78], rng.normal(0, 1.7, len(dates)))
    X = pd.DataFrame({"date": dates, "temperature": temperature, "deaths": rng.poisson(300 * np.exp(0.3 * winter))})
    return add_lags(X, "temperature", range(22)).dropna()


def fit(X, term=WEEKS, **options):
    return CaseCrossoverBayes([term], covariates=[], target_ess=400, random_state=0, **options).fit(X, X.deaths)


def distance_from_null(model):
    """In posterior SDs."""
    logs = np.log(model.effects(draws=True)[:, 0])
    return abs(logs.mean()) / logs.std()


def test_it_is_poisson_regression_with_sines_and_cosines():
    X, term = series(3), DistributedLag("temperature", 21, lag_curve=Spline(1))
    angles = np.outer((X.date - X.date.min()).dt.days, 2 * np.pi / 365.25 * np.arange(1, 5))
    columns = [X[LAGS].mean(axis=1), np.sin(angles), np.cos(angles), pd.get_dummies(stratum_of(X), dtype=float)]
    truth = sm.GLM(X.deaths.to_numpy(), np.column_stack(columns), sm.families.Poisson()).fit()
    model = fit(X, term)
    assert model.season_ == 4
    assert "with 4 yearly harmonics" in repr(model.effects())
    assert_mean(logs := np.log(model.effects(draws=True)[:, 0]), truth.params[0])
    assert_sd(logs, truth.bse[0])
    best = model.maximum_likelihood(X, X.deaths)
    assert best[["estimate", "se"]].to_numpy().ravel() == pytest.approx([truth.params[0], truth.bse[0]], abs=1e-6)
    ratios = model.rate_ratio(X[LAGS], 11, draws=True)
    events = model.attributable(X, X.deaths, reference=11, draws=True)[:, 0]
    np.testing.assert_allclose(events, (1 - 1 / ratios) @ X.deaths)


def test_season_does_not_pass_for_cold():
    X = series()
    assert distance_from_null(fit(X, season=None)) > Z
    assert distance_from_null(fit(X)) < Z
    assert distance_from_null(fit(X, design="symmetric", referent_days=7)) < Z


def test_summers_alone():
    X = series(12)
    model = fit(X[X.date.dt.month.between(6, 8)])
    assert model.converged_
    assert distance_from_null(model) < Z
    model.predict(X[X.date.dt.month == 7])
    with pytest.warns(DataWarning, match="fit saw no day in 'September', so the season there is extrapolated"):
        model.predict(X[X.date.dt.month.between(8, 9)])


def test_sites_in_opposite_hemispheres_each_have_their_own():
    X = pd.concat([series(4, day, seed).assign(site=seed) for seed, day in enumerate([15, 15, 197, 197])])
    model = fit(X, site="site", pooling="partial")
    logs = np.log(model.site_effects(draws=True))
    assert (np.abs(logs.mean(axis=0)) < Z * logs.std(axis=0)).all()
    assert "is opposite" not in repr(model.effects())
    for rows, is_opposite in [(X, True), (X[X.site < 2], False)]:
        assert (
            "is opposite" in repr(holder(rows, rows.deaths, [WEEKS], site="site", covariates=[]).effects())
        ) == is_opposite


def test_what_auto_adds():
    X = series(1)
    events = case_crossover_strata(X[["date"]][40:240], X.drop(columns="deaths"))
    for expected, exposures in [(0, ["temperature"]), (0, [DistributedLag("temperature", 6)]), (4, [WEEKS])]:
        assert holder(X, X.deaths, exposures, covariates=[]).season_ == expected
    for expected, table in [(4, events), (0, events.drop(columns="date"))]:
        assert holder(table, events.case, [WEEKS], strata="stratum", covariates=[]).season_ == expected
    assert holder(X, X.deaths, ["temperature"], covariates=[], season=2).season_ == 2
    renamed = events.rename(columns={"date": "day"})
    assert "fit date='day'" in repr(holder(renamed, events.case, [WEEKS], strata="stratum", covariates=[]).effects())
    with pytest.raises(ValueError, match="season=2 needs the day of each row"):
        holder(events.drop(columns="date"), events.case, [WEEKS], strata="stratum", covariates=[], season=2)
    with pytest.raises(ValueError, match="season, unless 'auto' or None, must be a whole number"):
        holder(X, X.deaths, [WEEKS], covariates=[], season="winter")


def test_a_model_without_harmonics_is_cautioned_where_they_would_move_its_effect():
    def is_cautioned(X, y, exposure, **options):
        return "fit season=4" in repr(holder(X, y, [exposure], covariates=[], **options).effects())

    X = series().assign(weeks=lambda X: X[LAGS].mean(axis=1))
    assert is_cautioned(X, X.deaths, "weeks")
    assert not is_cautioned(X, X.deaths, "weeks", season=None)
    assert not is_cautioned(X, X.deaths, "weeks", season=4)
    clean = make_daily_counts(random_state=0)
    assert not is_cautioned(clean.X, clean.y, "exposure")
