"""Surfaces in exposure and lag, against dlnm, statsmodels and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import sklife
from sklife import CaseCrossoverBayes, priors
from sklife.datasets import make_daily_counts, make_distributed_lag
from sklife.exceptions import DataWarning
from sklife.model_selection import CalendarKFold
from sklife.preprocessing import add_lags, add_moving_average, case_crossover_strata
from sklife.terms import DistributedLag, Spline

from ..helpers import Z, assert_mean, assert_quantile, assert_sd
from .test_case_crossover import DESIGNS, holder, stratum_of

USUAL = Spline(quantiles=(0.1, 0.75, 0.9))
HEAT = DistributedLag("temperature", 21, curve=USUAL, lag_curve=Spline(5))
KNOTS, LAG_KNOTS = [-5, 10, 18, 30], [0, 1, 4]
SMALL = DistributedLag("temperature", 4, curve=Spline(knots=[10, 18], boundary=(-5, 30)), lag_curve=Spline(knots=[1]))


@pytest.fixture(scope="module")
def london(read):
    return add_lags(read("london_ozone"), ["temperature", "ozone"], range(22))


def fit_london(london, exposure, covariates=()):
    """With so many draws, Monte Carlo error is about a tenth of what `assert_like_dlnm` allows. R's has no season."""
    model = CaseCrossoverBayes([exposure], covariates=covariates, season=None, target_ess=5000, random_state=0)
    return model.fit(london, london.deaths)


@pytest.fixture(scope="module")
def heat(london):
    return fit_london(london, HEAT)


@pytest.fixture(scope="module")
def data():
    return make_distributed_lag(730, max_lag=4, random_state=0)


@pytest.fixture(scope="module")
def small(data):
    return CaseCrossoverBayes([SMALL], random_state=0).fit(data.X, data.y)


def assert_like_dlnm(ratios, truth):
    logs = np.log(ratios)
    assert np.abs((logs.mean(axis=0) - truth["estimate"]) / truth["se"]).max() < 0.15
    np.testing.assert_allclose(logs.std(axis=0), truth["se"], rtol=0.1)


def test_londons_curves(heat, extensions):
    truth = extensions["distributed_lag"]["temperature"]
    curve = truth["cumulative"]
    assert_like_dlnm(heat.exposure_response(curve["temperature"], reference=20, draws=True), curve)
    for day in (truth["by_lag"]["cold"], truth["by_lag"]["hot"]):
        assert_like_dlnm(heat.lag_response(day["temperature"], reference=20, draws=True), day)
    assert heat.dispersion_ == pytest.approx(truth["dispersion"], rel=1e-6)
    assert heat.sample_size_["events"] + 724 == truth["n_events"]  # those of four days that have no referent


def test_londons_minimum(heat, extensions):
    """dlnm's is on a grid of 0.1, so each of its quantiles lies within half a step of the true one."""
    truth = extensions["distributed_lag"]["temperature"]["minimum_mortality"]
    lowest = heat.minimum_risk(draws=True)[:, 0]
    for point, level in zip(truth["simulated_quantiles"], (0.025, 0.5, 0.975)):
        assert_quantile(lowest, np.clip(np.quantile(lowest, level), point - 0.05, point + 0.05), level)
    assert heat.reference_values_["temperature"] == pytest.approx(truth["temperature"], abs=0.11)


def test_londons_attributable_fractions(heat, london, extensions):
    truth = extensions["distributed_lag"]["temperature"]
    draws = heat.attributable(london, london.deaths, reference=18.5, draws=True)
    np.testing.assert_allclose(draws[:, ::2], draws[:, 1::2] * truth["n_events"])
    for fraction, part in zip(draws.T[1::2], ("total", "heat", "cold")):
        expected = truth["attributable"]["backward"][part]
        assert abs(np.median(fraction) - expected["fraction"]) < 0.15 * fraction.std()
        # Both sides' limits have Monte Carlo errors of about 0.04 SD.
        limits = np.quantile(fraction, [0.025, 0.975])
        np.testing.assert_allclose(limits, expected["fraction_simulated_95"], atol=Z * 0.06 * fraction.std())


def test_londons_same_day_curve(london, extensions):
    truth = extensions["distributed_lag"]["temperature_same_day"]
    model = fit_london(london[["date", "deaths", "temperature"]], DistributedLag("temperature", 0, curve=USUAL))
    assert_like_dlnm(model.exposure_response(truth["temperature"], reference=20, draws=True), truth)


@pytest.mark.parametrize("key", ["spline", "spline_adjusted", "unconstrained"])
def test_londons_ozone(london, extensions, key):
    truth = extensions["distributed_lag"]["ozone_lag"][key]
    term = DistributedLag("ozone", 7, lag_curve=None if key == "unconstrained" else Spline(knots=[1, 3]))
    model = fit_london(london, term, [HEAT] * (key == "spline_adjusted"))
    assert_like_dlnm(model.lag_response(10, draws=True), truth["by_lag"])
    assert_like_dlnm(model.effects(10, draws=True)[:, :1], truth["cumulative"])
    by_lag = np.column_stack([model.lag_response(10, draws=True), model.exposure_response(10, draws=True)])
    np.testing.assert_allclose(model.rate_ratio_per(10, draws=True), by_lag)
    best = model.maximum_likelihood(london, london.deaths, per=10).iloc[0]
    assert [best.estimate, best.se] == pytest.approx(list(truth["cumulative"].values()), rel=1e-5)
    assert best.log_likelihood == pytest.approx(truth["loglik"], abs=1e-5)


def truncated_powers(values, knots):
    """A natural spline without its constant, written another way than the package's."""
    values = np.asarray(values, dtype=float)
    cubes = [((values - k).clip(0) ** 3 - (values - knots[-1]).clip(0) ** 3) / (knots[-1] - k) for k in knots[:-1]]
    return np.stack([values, *(each - cubes[-1] for each in cubes[:-1])], axis=-1)


def cross_basis(history):
    by_lag = np.column_stack([np.ones(5), truncated_powers(range(5), LAG_KNOTS)])
    return np.einsum("nlj,lk->njk", truncated_powers(history, KNOTS), by_lag).reshape(len(history), -1)


def history_of(X):
    return X[[f"temperature_lag{lag}" for lag in range(5)]].to_numpy()


def test_it_is_poisson_regression_on_a_cross_basis(data, small):
    columns = np.hstack([cross_basis(history_of(data.X)), pd.get_dummies(stratum_of(data.X), dtype=float)])
    truth = sm.GLM(data.y.to_numpy(), columns, sm.families.Poisson()).fit()
    histories = np.array([[25.0] * 5, [2, 15, 15, 15, 15], [15, 15, 15, 22, 3]])
    ratios = small.rate_ratio(histories, 15, draws=True)
    for logs, change in zip(np.log(ratios).T, cross_basis(histories) - cross_basis(np.full((1, 5), 15))):
        assert_mean(logs, change @ truth.params[:9])
        assert_sd(logs, np.sqrt(change @ truth.cov_params()[:9, :9] @ change))
    np.testing.assert_allclose(small.exposure_response(25, reference=15, draws=True), ratios[:, :1])
    np.testing.assert_allclose(small.lag_response(2, reference=15, lags=0, draws=True), ratios[:, 1:2])


@pytest.mark.parametrize("design", [*DESIGNS, "individual"])
def test_under_every_design_it_is_the_basis_made_by_hand(design, data):
    X, y, options = data.X, data.y, DESIGNS.get(design, {"strata": "stratum"})
    if design == "individual":
        X = case_crossover_strata(X[["date"]].sample(800, weights=y, replace=True, random_state=0), X)
        y = X["case"]
    by_hand = X.assign(**{f"b{k}": column for k, column in enumerate(cross_basis(history_of(X)).T)})
    fits = [
        holder(by_hand, y, exposures, covariates=[], **options).maximum_likelihood(by_hand, y)
        for exposures in ([SMALL], [f"b{k}" for k in range(9)])
    ]
    assert fits[0]["log_likelihood"].iloc[0] == pytest.approx(fits[1]["log_likelihood"].iloc[0], abs=1e-6)


def test_the_known_surface_is_found():
    """Knots at the bend and at each lag can hold the true surface to well within its error."""
    data = make_distributed_lag(3000, max_lag=3, dispersion=2, random_state=0)
    term = DistributedLag("temperature", 3, curve=Spline(knots=[5, 16, 18, 20, 23]))
    model = CaseCrossoverBayes([term], overdispersion=True, random_state=0).fit(data.X, data.y)
    logs = np.log(model.lag_response([2, 10, 22], reference=18, draws=True))
    assert (np.abs(logs.mean(axis=0) - data.surface([2, 10, 22]).to_numpy().ravel()) < Z * logs.std(axis=0)).all()
    lowest = model.minimum_risk(draws=True)
    assert abs(lowest.mean() - 18) < Z * lowest.std()


def test_the_minimum_is_each_draws_lowest_point(data, small):
    grid = np.linspace(*np.percentile(data.X.temperature, [1, 99]), 2000)
    lowest = grid[small.exposure_response(grid, draws=True).argmin(axis=1)]
    np.testing.assert_allclose(small.minimum_risk(draws=True)[:, 0], lowest, atol=grid[1] - grid[0])
    reference = small.exposure_response().attrs["reference"]
    assert reference == round(np.median(small.minimum_risk(draws=True)), 1)
    assert f"against temperature={reference:g}" in repr(small.lag_response(3))
    stated = [float(label.partition("=")[2]) for label in small.effects().index]
    np.testing.assert_allclose(small.effects(draws=True), small.exposure_response(stated, draws=True))


def test_a_curve_with_no_minimum_says_so_wherever_one_is_used():
    data = make_distributed_lag(730, max_lag=4, cold=1, heat=-1, random_state=0)
    model = CaseCrossoverBayes([SMALL], random_state=0).fit(data.X, data.y)
    for table in (model.minimum_risk(), model.exposure_response(), model.attributable(data.X, data.y), model.effects()):
        assert "lowest at the 1st or 99th percentile" in repr(table)
    assert "lowest at" not in repr(model.exposure_response(reference=15))
    flat = CaseCrossoverBayes([SMALL], priors={"effect": priors.Normal(0, 1e-5)}, random_state=0).fit(data.X, data.y)
    assert "do not settle" in repr(flat.minimum_risk())


def test_attributable_events_by_brute_force(data, small):
    history, draws = history_of(data.X), small.attributable(data.X, data.y, reference=15, draws=True)
    for events, other in zip(draws.T[::2], (0 * history + 15, history.clip(max=15), history.clip(min=15))):
        np.testing.assert_allclose(events, (1 - 1 / small.rate_ratio(history, other, draws=True)) @ data.y)
    np.testing.assert_allclose(small.attributable(data.X, data.y, above=15, draws=True), draws[:, 2:4])
    np.testing.assert_allclose(small.attributable_fraction(data.X, data.y, reference=15, draws=True), draws[:, 1::2])
    extreme = (1 - 1 / small.rate_ratio(history, np.where(history <= 3, 15, history), draws=True)) @ data.y
    np.testing.assert_allclose(
        small.attributable(data.X, data.y, reference=15, between=(None, 3), draws=True)[:, 0], extreme
    )
    assert "where risk is lowest" in repr(small.attributable(data.X, data.y))


def test_a_term_owns_its_columns_and_a_day_needs_all_its_lags(data):
    X = data.X[["date", "temperature"]].assign(ozone=np.random.default_rng(0).normal(size=730))
    X = add_lags(X.assign(temperature=X.temperature.mask(X.index == 100)), ["temperature", "ozone"], range(8))
    for options in (
        {"exposures": [SMALL, DistributedLag("ozone", 1)]},
        {"exposures": DistributedLag("ozone", 1), "covariates": SMALL},
    ):
        model = CaseCrossoverBayes(**options).sample_prior(X, data.y, 16)
        assert len(model.summary()) == 11
        assert list(np.flatnonzero(np.isnan(model.predict(X)))) == [0, 1, 2, 3, 100, 101, 102, 103, 104]
        events, fraction = model.attributable(X, data.y, exposure="ozone", draws=True)[0, :2]
        assert events / fraction == pytest.approx(data.y[~np.isnan(model.predict(X))].sum())
    rest = CaseCrossoverBayes(covariates=[SMALL]).sample_prior(X.filter(regex="date|temp|ozone$"), data.y, 16)
    assert rest.exposures_ == ["ozone"]


def test_equivalent_terms_agree():
    data = make_daily_counts(300, random_state=0)
    X = add_moving_average(add_lags(data.X, "exposure", range(3)), "exposure", range(3))

    def best(exposures):
        return holder(X, data.y, exposures, covariates=[]).maximum_likelihood(X, data.y)["estimate"]

    lags = [f"exposure_lag{lag}" for lag in range(3)]
    assert best([DistributedLag("exposure", 2)]).iloc[0] == pytest.approx(best(lags).sum(), rel=1e-5)
    average = DistributedLag("exposure", 2, lag_curve=Spline(1))
    assert best([average]).item() == pytest.approx(best(["exposure_mean0_2"]).item(), rel=1e-5)
    plain = holder(X, data.y, lags[::-1], covariates=[])
    np.testing.assert_allclose(plain.lag_response(2, draws=True), plain.rate_ratio_per(2, draws=True)[:, 2::-1])
    np.testing.assert_allclose(plain.exposure_response(2, draws=True), plain.rate_ratio_per(2, draws=True)[:, 3:])
    with pytest.raises(ValueError, match="moving average"):
        holder(X, data.y, ["exposure_mean0_2"], covariates=[]).lag_response(1)


def test_the_unit_changes_nothing(data, small):
    X = data.X.assign(**{name: 32 + 1.8 * data.X[name] for name in data.X.columns[1:]})
    term = DistributedLag(
        "temperature", 4, curve=Spline(knots=[50, 64.4], boundary=(23, 86)), lag_curve=SMALL.lag_curve
    )
    ours = np.log(
        CaseCrossoverBayes([term], random_state=1).fit(X, data.y).exposure_response(77, reference=59, draws=True)
    )
    theirs = np.log(small.exposure_response(25, reference=15, draws=True))
    assert_mean(ours, theirs.mean(), theirs.std() / np.sqrt(small.target_ess))


def test_a_surface_with_a_modifier(data):
    X = data.X.assign(period=np.where(data.X.date.dt.year == 2004, "early", "late"), wind=np.arange(730) % 5)
    model = holder(X, data.y, [SMALL], modifiers=["period", "wind"])
    at = {"period": "late", "wind": 3}
    ratio = model.rate_ratio({"temperature": 20} | at, {"temperature": 10}, draws=True)
    np.testing.assert_allclose(model.exposure_response(20, reference=10, at=at, draws=True), ratio)
    table = model.effects(draws=True), model.effects()
    assert not any("RERI" in label for label in table[1].index)
    own = model.rate_ratio({"wind": 1}, {"wind": 0}, draws=True)
    np.testing.assert_allclose(table[0][:, [table[1].index.get_loc("wind")]], own)
    with pytest.raises(ValueError, match="at must be a dict of values by modifier"):
        model.exposure_response(at={"season": 1})


def test_contrasts_take_the_lagged_column_for_all_its_lags(data, small):
    expected, rows = small.exposure_response([5, 20], reference=15, draws=True), data.X.head(3)
    for side in ({"temperature": [5, 20]}, pd.DataFrame({"temperature": [5, 20]})):
        np.testing.assert_allclose(small.rate_ratio(side, pd.Series({"temperature": 15}), draws=True), expected)
    assert small.rate_ratio(rows, pd.DataFrame({"temperature": [15]})).equals(small.rate_ratio(rows, 15))
    assert "against an exposure of 0" in repr(small.rate_ratio(20))
    with pytest.raises(ValueError, match="differ in 'temperature' but not in its lags"):
        small.rate_ratio(rows, rows.assign(temperature=15))


def test_values_outside_the_data_get_a_warning(data, small):
    for ask in (
        lambda: small.exposure_response([10, 60]),
        lambda: small.exposure_response(10, reference=60),
        lambda: small.lag_response(60),
        lambda: small.rate_ratio(60, 15),
        lambda: small.attributable(data.X, data.y, reference=60),
        lambda: small.attributable(data.X.assign(temperature_lag2=60), data.y),
    ):
        with pytest.warns(DataWarning, match="temperature=60 lies outside the data"):
            assert "extrapolated" in ask().attrs["alarms"][0]
    assert not small.exposure_response().attrs.get("alarms")


def test_a_modifiers_level_has_its_own_range(data):
    X = data.X.assign(season=np.where(data.X.date.dt.month.between(6, 8), "summer", "rest"), wind=np.arange(730) % 9)
    model, summer = holder(X, data.y, [SMALL], modifiers=["season", "wind"]), {"season": "summer"}
    assert model.minimum_risk(at=summer, draws=True).min() == X.temperature[X.season == "summer"].quantile(0.01)
    assert "where season=summer, temperature is never" in repr(model.effects())
    with pytest.warns(DataWarning, match="temperature=0 lies outside the data where season=summer"):
        model.exposure_response(0, at=summer)
    with pytest.warns(DataWarning, match="wind=20 lies outside the data"):
        assert "wind=20" in model.exposure_response(10, at={"wind": 20}).attrs["alarms"][1]


@pytest.mark.parametrize("exposures", [[DistributedLag("exposure", 2)], ["exposure_lag0", "exposure_lag2"]])
@pytest.mark.parametrize("mistake", ["across sites", "leads", "after a subset"])
def test_lags_made_by_shifting_rows_get_a_warning(exposures, mistake):
    data = make_daily_counts(1500, n_sites=2, random_state=0)
    X, step = data.X, -1 if mistake == "leads" else 1
    X = {"across sites": X.sort_values("date"), "after a subset": X[X.date.dt.month.between(6, 8)]}.get(mistake, X)
    X = X.assign(**{f"exposure_lag{lag}": X.exposure.shift(step * lag) for lag in range(3)})
    with pytest.warns(DataWarning, match="as when shift"):
        model = holder(X, data.y[X.index], exposures, site="site", covariates=[])
    assert "do not match its earlier days" in repr(model.effects())
    for right in (add_lags(data.X, "exposure", range(3), site="site", step=step) for step in ("day", "week")):
        holder(right.loc[X.index], data.y[X.index], exposures, site="site", covariates=[])


def test_a_column_changed_after_its_lags_were_made_gets_a_warning(data, small):
    warmer = data.X.assign(temperature=data.X.temperature + 2)
    for ask in (small.attributable, small.score, clone(small).sample_prior):
        with pytest.warns(DataWarning, match="reads only the lags"):
            ask(warmer, data.y)


def test_an_exposure_of_two_labels(data):
    X = add_lags(data.X[["date"]].assign(wave=np.where(data.X.temperature > 20, "yes", "no")), "wave", range(3))
    model = holder(X, data.y, [DistributedLag("wave", 2)])
    np.testing.assert_allclose(model.lag_response("yes", draws=True).prod(axis=1), model.effects(10, draws=True)[:, 0])


def test_the_shared_tools_take_a_surface(data, small):
    line = CaseCrossoverBayes([DistributedLag("temperature", 4)], random_state=0).fit(data.X, data.y)
    assert sklife.compare({"line": line, "curve": small}, data.X, data.y).index[0] == "curve"
    assert np.isfinite(cross_val_score(clone(line), data.X, data.y, cv=CalendarKFold(2))).all()
    assert not sklife.prior_sensitivity(small, data.X, data.y)["rests_on_prior"].any()
    assert "lags 0 to 4" in sklife.results_table({"a": small, "b": line}).index[0]
    tables = [data.X, data.X.round(dict.fromkeys(data.X.columns[1:], 1))]
    combined = sklife.combine_imputations([clone(small).fit(X, data.y) for X in tables])
    assert_mean(
        combined.exposure_response(3, reference=15, draws=True),
        small.exposure_response(3, reference=15, draws=True).mean(),
        0.002,
    )
    with pytest.raises(ValueError, match="the curve of 'temperature': fix it"):
        sklife.combine_imputations([holder(X, data.y, [DistributedLag("temperature", 4, curve=USUAL)]) for X in tables])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"exposures": [DistributedLag("temperature", 6)]},
            r"'temperature_lag5'.*add_lags\(X, 'temperature', range\(7\)\)",
        ),
        ({"exposures": [DistributedLag("temprature", 2)]}, "Did you mean 'temperature'"),
        ({"exposures": [DistributedLag("temperature", 2, lag_curve=Spline(5))]}, "too few for lag_curve"),
        ({"exposures": [DistributedLag("temperature", 4, lag_curve=Spline(knots=[9]))]}, "lie between 0 and 4"),
        ({"exposures": [SMALL, SMALL]}, "twice"),
        ({"exposures": [SMALL], "covariates": [SMALL]}, "one role"),
        ({"exposures": [SMALL], "covariates": ["temperature"]}, "DistributedLag"),
        ({"exposures": [SMALL], "modifiers": ["temperature"]}, "belongs to a DistributedLag"),
        ({"exposures": [SMALL], "smooth": ["temperature_lag1"]}, "belongs to a DistributedLag"),
    ],
)
def test_bad_terms(data, options, message):
    with pytest.raises(ValueError, match=message):
        CaseCrossoverBayes(**options).fit(data.X, data.y)


def test_bad_questions(data, small):
    line = holder(data.X, data.y, [DistributedLag("temperature", 4)])
    for ask, message in [
        (lambda: DistributedLag("temperature", -1), "max_lag must be a whole number"),
        (lambda: DistributedLag("temperature", 3, curve=4), "must be a Spline"),
        (lambda: DistributedLag("temperature", 0, lag_curve=Spline()), "no lags"),
        (small.rate_ratio_per, "is a curve"),
        (line.minimum_risk, "has no minimum"),
        (lambda: small.lag_response(3, lags=[9]), "lags must be among"),
        (lambda: small.exposure_response([np.nan]), "finite"),
        (lambda: small.exposure_response(exposure="ozone"), "exposure must be one of 'temperature'"),
        (lambda: small.exposure_response(site="a"), "pooling='partial'"),
        (small.site_effects, "pooling='partial'"),
        (lambda: small.attributable(data.X, data.y, 3, reference=4), "cannot go with"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


def test_a_lag_curve_can_end_at_zero():
    data = make_distributed_lag(730, max_lag=10, random_state=0)
    term = DistributedLag("temperature", 10, lag_curve=Spline(knots=[3], zero_at_end=True))
    model = CaseCrossoverBayes([term], target_ess=200, random_state=0).fit(data.X, data.y)
    logs, lags = np.log(model.lag_response(1, draws=True)), np.arange(11)
    # The cubics that are flat and 0 at lag 10, with one knot at 3.
    allowed = np.column_stack([(10 - lags) ** 2, (10 - lags) ** 3, np.maximum(3 - lags, 0) ** 3])
    np.testing.assert_allclose(allowed @ np.linalg.lstsq(allowed, logs.T)[0], logs.T, atol=1e-10)
    assert np.linalg.matrix_rank(logs, tol=1e-8) == 3
    np.testing.assert_allclose(logs.sum(axis=1), model.posterior_["effect"][:, 0], atol=1e-10)
