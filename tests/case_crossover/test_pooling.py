"""Partial pooling across sites, against mixmeta, quadrature and fits to each site alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sklife
from sklife import CaseCrossoverBayes, priors
from sklife.datasets import make_daily_counts, make_distributed_lag
from sklife.exceptions import DataWarning
from sklife.preprocessing import add_lags, add_moving_average, case_crossover_strata
from sklife.terms import DistributedLag, Spline

from ..helpers import Z, assert_mean, assert_quantile, assert_sd
from .test_case_crossover import holder, stratum_of

POOLED = {"site": "site", "pooling": "partial", "random_state": 0}
CURVE = DistributedLag("temperature", 2, curve=Spline(3), lag_curve=Spline(2))


@pytest.mark.parametrize("kind", ["poisson", "quasi_poisson"])
def test_the_summer_effect_in_ten_regions(read, extensions, kind):
    df = add_moving_average(read("england_wales_regions"), "temperature", range(2), site="site")
    df, reference = df[pd.to_datetime(df.date).dt.month.between(6, 9)], extensions["pooling"]
    options = {"overdispersion": kind == "quasi_poisson", "priors": {"effect_sd": priors.HalfNormal(0.01)}}
    model = CaseCrossoverBayes(["temperature_mean0_1"], covariates=[], **options, **POOLED).fit(df, df.deaths)
    truth, draws = reference["summer_heat"][kind]["posterior"], model.posterior_
    sites = draws["site_effect"][:, [model.sites_.index(site) for site in reference["sites"]], 0]
    means = [truth["mu"]["mean"], truth["tau"]["mean"], *truth["site_mean"]]
    sds = [truth["mu"]["sd"], truth["tau"]["sd"], *truth["site_sd"]]
    for values, mean, sd in zip(np.hstack([draws["effect"], draws["effect_sd"], sites]).T, means, sds, strict=True):
        assert_mean(values, mean)
        assert_sd(values, sd)
    assert_quantile(model.heterogeneity(draws=True), truth["tau"]["q50"], 0.5)
    dispersions = reference["summer_heat"]["first_stage"]["dispersion"]
    np.testing.assert_allclose(model.site_dispersion_[reference["sites"]], dispersions, rtol=1e-6)


def test_the_curve_in_ten_regions(read, extensions):
    df, reference = (
        add_lags(read("england_wales_regions"), "temperature", range(22), site="site"),
        extensions["pooling"],
    )
    curve = reference["temperature_curve"]
    term = DistributedLag("temperature", 21, curve=Spline(knots=curve["knots"]), lag_curve=Spline(5))
    model = CaseCrossoverBayes([term], covariates=[], season=None, overdispersion=True, **POOLED).fit(df, df.deaths)
    truth = curve["quasi_poisson"]
    logs = np.log(model.exposure_response(curve["temperature"], reference=17, draws=True))
    assert (np.abs(logs.mean(axis=0) - truth["pooled"]["estimate"]) < truth["pooled"]["se"]).all()
    assert model.reference_values_["temperature"] == pytest.approx(truth["minimum_mortality_temperature"], abs=0.11)
    np.testing.assert_allclose(
        model.site_dispersion_[reference["sites"]], curve["first_stage"]["dispersion"], rtol=1e-6
    )


def test_sparse_sites_match_quadrature():
    """With about twenty events at a site, no site's likelihood is normal."""
    data = make_daily_counts(200, n_sites=5, mean_count=0.1, effect=0.5, effect_sd=0.7, random_state=0)
    given = {"effect": priors.Normal(0.3, 1), "effect_sd": priors.HalfNormal(0.8)}
    model = CaseCrossoverBayes(["exposure"], priors=given, target_ess=3000, **POOLED).fit(data.X, data.y)
    slopes, mu, tau = np.linspace(-8, 8, 1601), np.linspace(-3, 4, 141), np.arange(0.02, 4, 0.04)
    kernel = stats.norm.pdf(slopes, mu[:, None, None], tau[:, None])
    likelihoods = []
    for _, days in data.X.assign(y=data.y).groupby("site"):
        windows = [(np.outer(slopes, each.exposure), each.y) for _, each in days.groupby(stratum_of(days))]
        likelihoods.append(special.softmax(sum(special.log_softmax(eta, axis=1) @ y for eta, y in windows)))
    integrals = kernel @ np.transpose(likelihoods)
    weights = integrals.prod(axis=2) * stats.norm.pdf(mu, 0.3)[:, None] * stats.norm.pdf(tau, 0, 0.8)
    weights /= weights.sum()
    first = np.einsum("mt,mts->s", weights / integrals[..., 0], kernel)
    marginals = {
        "effect": (mu, weights.sum(axis=1)),
        "effect_sd": (tau, weights.sum(axis=0)),
        "site_effect": (slopes, first * likelihoods[0]),
        "new_site_effect": (slopes, np.einsum("mt,mts->s", weights, kernel)),
    }
    for name, (grid, mass) in marginals.items():
        draws, mean = model.posterior_[name].reshape(model.posterior_.n_draws, -1)[:, 0], np.average(grid, weights=mass)
        assert_mean(draws, mean)
        assert_sd(draws, np.sqrt(np.average((grid - mean) ** 2, weights=mass)))


@pytest.fixture(scope="module")
def data():
    data = make_distributed_lag(365, max_lag=2, n_sites=6, site_sd=0.15, dispersion=1.5, random_state=0)
    rng = np.random.default_rng(0)
    data.X = data.X.assign(wind=rng.normal(size=len(data.X)), site=data.X.site.map(dict(enumerate("-abcdef"))))
    return data


@pytest.fixture(scope="module")
def model(data):
    return CaseCrossoverBayes([CURVE], overdispersion=True, **POOLED).fit(data.X, data.y)


@pytest.mark.parametrize("mean_count", [0.1, 1000])
def test_sites_that_do_not_differ_converge(mean_count):
    data = make_distributed_lag(730, max_lag=2, n_sites=8, site_sd=0, mean_count=mean_count, random_state=0)
    model = CaseCrossoverBayes([CURVE], max_steps=1000, **POOLED).fit(data.X, data.y)
    assert model.converged_
    assert ("their spread rests on its prior" in repr(model.heterogeneity())) == (mean_count < 1)


def test_opposite_effects_are_kept_apart():
    parts = [
        make_daily_counts(365, effect=effect, mean_count=200, random_state=k) for k, effect in enumerate([1, -1] * 3)
    ]
    X = pd.concat([part.X.assign(site=k) for k, part in enumerate(parts)], ignore_index=True)
    model = CaseCrossoverBayes(["exposure"], **POOLED).fit(X, np.concatenate([part.y for part in parts]))
    own = model.posterior_["site_effect"][..., 0]
    assert (np.abs(own.mean(axis=0) - [1, -1] * 3) < Z * own.std(axis=0)).all()
    assert model.effects().eval("lower < 0.8 and upper > 1.25").item()


def test_each_row_is_predicted_by_its_own_site(data, model):
    shuffled = data.X.sample(frac=1, random_state=0)
    days = shuffled[stratum_of(shuffled) == stratum_of(data.X).iloc[200]]
    ratios = model.rate_ratio(days, days.assign(wind=0, **dict.fromkeys(days.filter(like="temp"), 15)), draws=True)
    shares = ratios / pd.DataFrame(ratios.T).groupby(days.site.to_numpy()).transform("sum").to_numpy().T
    predicted = pd.Series(model.predict_proba(shuffled)[:, 1], shuffled.index)
    np.testing.assert_allclose(predicted[days.index], shares.mean(axis=0))
    for site, asked in [("c", "c"), ("elsewhere", "new")]:
        ratio = model.rate_ratio({"temperature": 8, "site": site}, {"temperature": 15}, draws=True)
        np.testing.assert_allclose(ratio, model.exposure_response(8, reference=15, site=asked, draws=True))
    assert model.score(data.X, data.y) > model.score(data.X.assign(site=data.X.site + "x"), data.y)


def test_a_site_that_was_not_seen_is_named(data, model):
    assert "fit did not see 'z'" in model.attributable(data.X.replace({"site": {"a": "z"}}), data.y).attrs["alarms"][-1]
    with pytest.warns(DataWarning, match="'C' is taken for a new one, though fit saw 'c'"):
        assert "fit did not see 'C'" in repr(model.rate_ratio({"temperature": 8, "site": "C"}, 15))


def test_the_tables_of_sites_agree_with_the_curves(model):
    table = model.site_effects(value=8, reference=15, draws=True)
    for column, site in zip(table.T, [*"abcdef", None, "new"], strict=True):
        np.testing.assert_allclose(column, model.exposure_response(8, reference=15, site=site, draws=True)[:, 0])
    assert list(model.site_effects().index) == [*"abcdef", "population", "new site"]
    assert not model.summary().index.str.contains("site").any()


def test_a_new_site_differs_by_the_heterogeneity(model):
    """Given the spread, a new site's log ratio is normal about the population's."""
    new, usual = (model.exposure_response([3, 20], reference=12, site=site, draws=True) for site in ("new", None))
    scores = np.log(new / usual) / model.heterogeneity(values=[3, 20], reference=12, draws=True)
    for each in scores.T:
        assert_mean(each, 0)
        assert_sd(each, 1)


def test_attributable_events_add_up_over_sites_at_their_own_minima(data, model):
    total = 0
    for site, days in data.X.groupby("site"):
        reference = model.exposure_response(site=site).attrs["reference"]
        total += model.attributable(days, data.y[days.index], reference=reference, draws=True)[:, ::2]
    np.testing.assert_allclose(model.attributable(data.X, data.y, draws=True)[:, ::2], total)


def test_criteria_use_each_sites_dispersion_but_a_comparison_uses_one(data, model):
    total = 0
    for site, days in data.X.groupby("site"):
        total += model.waic(days, data.y[days.index], dispersion=model.site_dispersion_[site]).value
    assert model.waic(data.X, data.y).value == pytest.approx(total)
    common = CaseCrossoverBayes([CURVE], site="site", overdispersion=True, random_state=0).fit(data.X, data.y)
    table = sklife.compare({"pooled": model, "common": common}, data.X, data.y)
    assert table.waic["pooled"] == pytest.approx(model.waic(data.X, data.y, dispersion=model.dispersion_).value)


def test_meta_regression_finds_the_slope_and_the_spread_that_is_left():
    rng, latitudes = np.random.default_rng(0), np.linspace(40, 60, 20)
    effects = 0.3 - 0.02 * (latitudes - 50) + rng.normal(0, 0.02, 20)
    parts = [make_daily_counts(200, effect=effect, mean_count=100, random_state=rng) for effect in effects]
    X = pd.concat([part.X.assign(site=k, latitude=latitudes[k]) for k, part in enumerate(parts)], ignore_index=True)
    model = CaseCrossoverBayes(["exposure"], modifiers=["latitude"], **POOLED)
    draws = model.fit(X, np.concatenate([part.y for part in parts])).posterior_
    sites = np.log(model.site_effects(draws=True)[:, :-2])
    for values, truth in [(draws["modifier_coef"], -0.02), (draws["effect_sd"], 0.02), (sites, effects)]:
        assert (np.abs(values.mean(axis=0) - truth) < Z * values.std(axis=0)).all()
    np.testing.assert_allclose(sites, draws["site_effect"][..., 0])
    new = model.rate_ratio({"exposure": 1, "latitude": 42, "site": 99}, draws=True)
    np.testing.assert_allclose(new, model.exposure_response(1, site="new", at={"latitude": 42}, draws=True))
    assert abs(np.log(new).mean() - 0.46) < Z * np.log(new).std()
    with pytest.raises(ValueError, match="Each site has its own 'latitude'"):
        model.exposure_response(1, site=3, at={"latitude": 42})


def test_covariates_and_modifiers_vary_by_site_as_in_separate_fits():
    """Counts are so high, and the sites so unlike, that pooling moves none of them by a tenth of its SD."""
    rng, X = np.random.default_rng(0), make_daily_counts(150, n_sites=5, random_state=0).X
    X = X.assign(wind=rng.normal(3, 1, 750), rain=rng.normal(size=750), height=X.site**2)
    a, b, c, d = rng.normal(0, [[0.2], [0.2], [0.2], [0.1]], (4, 5))[:, X.site - 1]
    y = rng.poisson(1e5 * np.exp(a * X.exposure + b * X.wind + c * X.rain + d * X.wind * X.exposure))
    model = CaseCrossoverBayes(["exposure"], modifiers=["height", "wind"], **POOLED).fit(X, y)
    own, events = X[X.site == 2].drop(columns=["site", "height"]), y[X.site == 2]
    alone = holder(own, events, ["exposure"], modifiers=["wind"]).maximum_likelihood(own, events)
    draws = np.hstack([model.posterior_[f"site_{name}"][:, 1] for name in ("effect", "coef", "modifier_coef")])
    for values, row in zip(draws.T, alone.itertuples(), strict=True):
        assert_mean(values, row.estimate, 0.1 * row.se / Z)
        assert_sd(values, row.se)
    assert model.rate_ratio({"exposure": 1, "wind": 2, "site": 2}, draws=True)[:, 0] == pytest.approx(
        np.exp(draws @ [1, 0, 0, 2])
    )


@pytest.mark.parametrize("design", ["symmetric", "individual"])
def test_other_windows(design):
    data = make_daily_counts(200, n_sites=6, mean_count=3, effect=0.4, effect_sd=0.4, random_state=0)
    X, y, options = data.X, data.y, {"design": design}
    if design == "individual":
        X = case_crossover_strata(X.loc[X.index.repeat(y), ["date", "site"]], X, site="site")
        y, options = X["case"], {"strata": "stratum"}
    own = CaseCrossoverBayes(["exposure"], covariates=[], **options, **POOLED).fit(X, y).posterior_["site_effect"]
    assert (np.abs(own.mean(axis=0) - data.truth["site_effect"]) < Z * own.std(axis=0)).all()


def test_the_shared_tools_take_a_pooled_model(data, model):
    check = model.predictive_check(data.X, data.y)
    assert check["observed"].sum() == pytest.approx(check["mean"].sum())
    assert model.residuals(data.X, data.y)["pearson"].var() > 0.8
    assert model.posterior_.to_arviz().posterior["site_effect"].dims == ("chain", "draw", "site", "exposure")
    prior = model.sample_prior(data.X, data.y, 4000).posterior_
    for correlation in prior["effect_corr"].T:  # uniform over the matrices of size 3
        assert stats.kstest(correlation, stats.beta(1.5, 1.5, -1, 2).cdf).pvalue > 1e-5


def test_few_sites_and_sites_without_events():
    data = make_daily_counts(100, n_sites=4, random_state=0)
    with pytest.warns(DataWarning, match="No event at '4'"):
        model = holder(data.X, data.y * (data.X.site < 4), ["exposure"], **POOLED)
    assert model.sites_ == ["1", "2", "3"]
    assert "with only 3 sites" in repr(model.effects())


def test_the_limit_on_parameters_suits_many_sites():
    data = make_distributed_lag(60, max_lag=9, n_sites=120, random_state=0)
    assert (
        holder(data.X, data.y, [DistributedLag("temperature", 9)], **POOLED).posterior_["site_effect"][0].size == 1200
    )
    with pytest.raises(ValueError, match="the limit is 15,000"):
        holder(data.X, data.y, [DistributedLag("temperature", 9, curve=Spline(13))], **POOLED)


@pytest.mark.parametrize("n_sites", [14_999, 16_000])
def test_too_many_sites_are_refused_before_any_is_fitted(n_sites, monkeypatch):
    monkeypatch.delattr("sklife._case_crossover.pooled.pearson")
    rng, days = np.random.default_rng(0), pd.date_range("2004-01-01", periods=14)
    X = pd.DataFrame({"site": np.repeat(range(n_sites), 14), "date": np.tile(days, n_sites)})
    with pytest.raises(ValueError, match=f"{n_sites:,} sites, this model would have {n_sites + 2:,} .* Merge sites"):
        CaseCrossoverBayes(["x"], **POOLED).fit(X.assign(x=rng.normal(size=len(X))), rng.poisson(2, len(X)))


def test_what_is_refused(data, model):
    def fit(X=data.X, **options):
        return lambda: CaseCrossoverBayes([CURVE], **POOLED | options).fit(X, data.y[X.index])

    for ask, message in [
        (fit(site=None), "Name their column in site="),
        (fit(pooling="none"), "pooling must be one of"),
        (fit(likelihood="full"), "cannot go with likelihood='full'"),
        (fit(data.X[data.X.site == "a"]), "two or more sites"),
        (fit(priors={"effect": priors.Cauchy(0, 1)}), "must be a Normal"),
        (fit(moves="hamiltonian"), "only by its own move"),
        (lambda: model.maximum_likelihood(data.X, data.y), "no maximum-likelihood fit"),
        (lambda: model.exposure_response(site="cc"), "Did you mean 'c'"),
        (lambda: model.site_effects(per=10), "per= is for a straight line"),
        (lambda: model.rate_ratio({"temperature": 5, "site": "a"}, {"temperature": 9, "site": "b"}), "different sites"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()
