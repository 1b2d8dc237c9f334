"""Lags that start late, rows that are not days, and rows that a result leaves out."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.base import clone

import sklife
from sklife import CaseCrossoverBayes
from sklife.datasets import make_distributed_lag
from sklife.exceptions import DataWarning
from sklife.preprocessing import add_lags
from sklife.terms import DistributedLag, Spline

from ..helpers import Z
from ..test_terms import natural_basis

LAGS = np.arange(2, 9)
COLUMNS = [f"rain_lag{lag}" for lag in LAGS]
LATE = DistributedLag("rain", 8, min_lag=2, lag_curve=Spline(4))
BENT = DistributedLag("rain", 8, min_lag=2, curve=Spline(knots=[3], boundary=(0, 9)), lag_curve=Spline(4))


def series(n=400, freq="D", step="day", lags=LAGS):
    rng, dates = np.random.default_rng(0), pd.date_range("2001-01-01", periods=n, freq=freq)
    X = add_lags(pd.DataFrame({"date": dates, "rain": rng.gamma(3, 1, n)}), "rain", lags, step=step)
    return X, rng.poisson(30 * np.exp(0.05 * X["rain_lag3"].fillna(3)))


def read(X, y, exposures=(LATE,), **options):
    return CaseCrossoverBayes(list(exposures), random_state=0, **{"covariates": []} | options).sample_prior(X, y, 16)


def poisson_fit(X, y, curves):
    """With an intercept for each window, and the knots of dlnm's logknots(c(2, 8), 2)."""
    knots = [2, *(2 + np.exp((1 + np.log(6)) / 3 * np.array([1, 2]) - 1)), 8]
    by_lag, X, y = np.column_stack([np.ones(7), natural_basis(LAGS * 1.0, knots)]), X[8:], y[8:]
    columns = sum(np.kron(by_lag[k], curves(X[name].to_numpy())) for k, name in enumerate(COLUMNS))
    windows = pd.get_dummies(X["date"].dt.strftime("%Y %m %a"), dtype=float)
    return sm.GLM(y, np.hstack([columns, windows]), sm.families.Poisson()).fit(), by_lag


@pytest.mark.parametrize("role", ["exposure", "covariate"])
def test_late_lags_have_the_maximum_of_a_poisson_regression(role):
    X, y = series()
    truth, by_lag = poisson_fit(X, y, lambda x: x[:, None])
    total, X = by_lag.sum(axis=0), X.assign(constant=1.0)
    if role == "exposure":
        found = read(X, y, season=None).maximum_likelihood(X, y).loc["effect[rain]"]
    else:
        with pytest.warns(DataWarning, match="constant"):
            found = read(X, y, ["constant"], covariates=[LATE]).maximum_likelihood(X, y).loc["coef[rain]"]
    error = np.sqrt(total @ truth.cov_params()[:4, :4] @ total)
    assert [found["estimate"], found["se"]] == pytest.approx([total @ truth.params[:4], error], rel=1e-4)


def test_the_results_of_a_curve_that_starts_late(tmp_path):
    def curves(x):
        return natural_basis(x, [0, 3, 9])

    X, y = series()
    truth, by_lag = poisson_fit(X, y, curves)
    model = CaseCrossoverBayes([BENT], season=None, target_ess=2000, random_state=0).fit(X, y)
    weights = np.kron(by_lag, np.diff(curves(np.array([2.0, 5.0])), axis=0))
    logs = np.log(model.lag_response(5, reference=2, draws=True))
    errors = np.sqrt(np.diag(weights @ truth.cov_params()[:8, :8] @ weights.T))
    assert np.abs((logs.mean(axis=0) - weights @ truth.params[:8]) / errors).max() < Z / np.sqrt(2000)
    assert list(model.lag_response(5).index) == list(LAGS)
    assert "lags 2 to 8, 4 df" in str(model.summary())
    np.testing.assert_allclose(model.rate_ratio({"rain": 5}, 2, draws=True)[:, 0], np.exp(logs.sum(axis=1)))
    ratios = model.rate_ratio(X[COLUMNS][8:], 2, draws=True)
    np.testing.assert_allclose(model.attributable(X, y, reference=2, draws=True)[:, 0], (1 - 1 / ratios) @ y[8:], 1e-5)
    sklife.save(model, tmp_path / "late.sklife")
    for copy in (sklife.load(tmp_path / "late.sklife"), pickle.loads(pickle.dumps(model))):
        assert clone(copy).exposures == [BENT]
        pd.testing.assert_frame_equal(copy.lag_response(5), model.lag_response(5))


def test_late_lags_with_modifiers_and_sites():
    data = make_distributed_lag(120, max_lag=4, n_sites=3, random_state=0)
    X, term = data.X.assign(wind=np.arange(360) % 5), DistributedLag("temperature", 3, min_lag=2)
    model = read(X, data.y, [term], site="site", pooling="partial", modifiers=["wind"], covariates="rest")
    assert model.posterior_.row_labels("coef") == ["coef[wind]"]  # the term owns lags 0, 1 and 4 too
    by_lag = model.lag_response(1, lags=[2, 3], site=2, at={"wind": 4}, draws=True)
    sides = [{"temperature_lag2": 0, "temperature_lag3": value, "site": 2, "wind": 4} for value in (1, 0)]
    np.testing.assert_allclose(model.rate_ratio(*sides, draws=True)[:, 0], by_lag[:, 1])


def test_late_lags_give_the_draws_of_the_same_columns_counted_from_0():
    data = make_distributed_lag(120, max_lag=4, n_sites=3, random_state=0)
    early = data.X[["date", "site"]].assign(
        **{f"temperature_lag{k}": data.X[f"temperature_lag{k + 2}"] for k in range(3)}
    )
    curves, options = {"curve": Spline(2), "lag_curve": Spline(2)}, {"site": "site", "pooling": "partial"}
    late = read(data.X, data.y, [DistributedLag("temperature", 4, min_lag=2, **curves)], **options)
    plain = read(early, data.y, [DistributedLag("temperature", 2, **curves)], **options)
    for result in ("exposure_response", "site_effects", "heterogeneity", "minimum_risk"):
        np.testing.assert_allclose(getattr(late, result)(draws=True), getattr(plain, result)(draws=True))


def test_a_term_that_starts_at_once_holds_what_it_always_did():
    """Checkpoints and pickles know it by these."""
    assert set(vars(DistributedLag("rain", 8, min_lag=0))) == {"column", "max_lag", "curve", "lag_curve"}
    assert DistributedLag("rain", 8) != DistributedLag("rain", 8, min_lag=2)
    assert repr(LATE) == "DistributedLag('rain', 8, min_lag=2, lag_curve=Spline(df=4))"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": (2, 8)}, "Give the first as min_lag="),
        ({"max_lag": 2, "min_lag": 3}, "min_lag"),
        ({"max_lag": 2, "min_lag": 2, "lag_curve": Spline(2)}, "only lag 2"),
        ({"max_lag": 8, "min_lag": 2, "lag_curve": Spline(knots=[1])}, "between 2 and 8"),
        ({"max_lag": 8}, "'rain_lag0', 'rain_lag1', which.*min_lag=2"),
        ({"max_lag": 9, "min_lag": 2}, r"'rain_lag9'.*range\(2, 10\)"),
    ],
)
def test_impossible_lags(options, message):
    with pytest.raises(ValueError, match=message):
        read(*series(60), [DistributedLag("rain", **options)])


@pytest.mark.parametrize("form", ["rain{}", "L{}.Rain", "rain_lag_{}", "wet{}"])
def test_lags_under_other_names(form):
    X, y = series(60)
    X = X.drop(columns="rain").rename(columns=dict(zip(COLUMNS, map(form.format, LAGS))))
    with pytest.raises(ValueError, match="needs the columns 'rain_lag2'.*rename them") as refusal:
        read(X, y)
    assert "Did you mean" not in str(refusal.value)


@pytest.mark.parametrize(("freq", "step"), [("D", "day"), ("W", "week"), ("MS", "month"), ("ME", "month")])
def test_tables_count_the_rows_own_steps(freq, step):
    X, y = series(120, freq, step)
    X, strata = X.assign(year=X["date"].dt.year), "year" if step == "month" else None
    model = read(X, y, strata=strata)
    assert (next(iter(model.sample_size_)), model.season_) == (f"{step}s", 4)
    tables = model.summary(), model.lag_response(5), model.attributable(X, y, between=(4, None))
    said = "\n".join(map(str, [*tables, sklife.results_table(model)])).lower()
    assert f"after one {step} at" in said
    assert ("day" in said) == (step == "day")
    with pytest.warns(DataWarning, match="differs from 'rain_lag2'"):
        model.predict(X.assign(rain=X["rain"].clip(upper=5)))


def test_some_days_of_a_series_are_not_taken_for_changed_ones():
    X, y = series(120)
    assert np.isfinite(read(X, y).predict(X[14::7])).all()


def test_rows_a_week_apart_with_daily_lags_are_not_weeks():
    X, y = series(400)
    model = read(X[14::7], y[14::7])
    assert "rows" in model.sample_size_
    assert "after one exposure at" in str(model.lag_response(5))


def test_absent_weeks_are_not_called_days():
    X = series(400, "W", "week")[0]
    y = np.random.default_rng(0).poisson(3, len(X))
    with pytest.warns(DataWarning, match="Weeks are absent"):
        assert "day" not in str(read(X[y > 0], y[y > 0]).summary())


def test_a_persons_referent_days_are_not_weeks():
    days = pd.Timestamp("2001-01-01") + pd.to_timedelta(np.add.outer(np.arange(20), [0, 7, 14]).ravel(), "D")
    X = pd.DataFrame({"date": days, "id": np.arange(60) // 3, "rain": np.random.default_rng(0).normal(size=60)})
    X["set"] = X["id"]
    assert "set members" in read(X, np.tile([1, 0, 0], 20), ["rain"], strata="set", site="id").sample_size_


@pytest.mark.parametrize(
    ("freq", "step", "lags", "rows", "harmonics"),
    [
        ("D", "day", (2, 6), "days", 0),
        ("D", "day", (5, 7), "days", 4),
        ("D", "day", (7, 7), "days", 4),
        ("D", "week", (0, 1), "days", 4),
        ("W", "week", (0, 0), "weeks", 0),
        ("W", "week", (0, 1), "weeks", 4),
        ("W", "week", (1, 1), "weeks", 4),
    ],
)
def test_season_is_adjusted_for_where_the_last_lag_is_a_week_back(freq, step, lags, rows, harmonics):
    X, y = series(400, freq, step, range(8))
    model = read(X, y, [DistributedLag("rain", lags[1], min_lag=lags[0])])
    assert (next(iter(model.sample_size_)), model.season_) == (rows, harmonics)


def test_weeks_that_end_on_another_day_at_each_site():
    parts = [series(60, freq, "week", range(4)) for freq in ("W-SAT", "W-SUN")]
    X = pd.concat([X.assign(site=site) for site, (X, _) in enumerate(parts)], ignore_index=True)
    model = read(X, np.concatenate([y for _, y in parts]), [DistributedLag("rain", 2)], site="site")
    assert (next(iter(model.sample_size_)), model.season_) == ("weeks", 4)


@pytest.mark.parametrize(
    "result",
    [
        "attributable",
        "attributable_fraction",
        "waic",
        "maximum_likelihood",
        "predictive_check",
        "residuals",
        "expected_counts",
    ],
)
def test_a_result_counts_what_it_left_out(result):
    X, y = series(120)
    model, X = read(X, y), X.assign(rain_lag8=X["rain_lag8"].mask(X.index == 50))
    assert f"dropped: 9 rows that lack an exposure or a lag ({y[:8].sum() + y[50]} events)" in str(
        getattr(model, result)(X, y)
    )
    assert "dropped" not in str(getattr(model, result)(X[59:], y[59:]))
