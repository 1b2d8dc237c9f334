from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit

from sklife import LaggedExcessRateRatio, priors
from sklife._designs.matched import log_elementary
from sklife.datasets import make_risk_sets
from sklife.exceptions import DataWarning
from sklife.preprocessing import histories_from_spells, sample_risk_sets

from ..helpers import Z, assert_mean, assert_quantile, latency_likelihood_at
from .by_hand import ByHand
from .miners import WLM, holder


def test_log_likelihood_matches_r(miners, reference):
    truth = reference["latency"]["loglik_at_fixed_parameters"]
    timing = {"latency_mode": np.exp(truth["log_mode"]), "latency_cv": np.exp(truth["log_cv"])}
    for key, options, params in [
        ("linear_smooth_lag_power_25", {}, {"effect": 0.4, "lag": 7}),
        ("linear_lognormal", {"latency": "lognormal"}, {"effect": 0.4, **timing}),
        ("loglinear_lognormal", {"latency": "lognormal", "form": "loglinear"}, {"effect": 0.04, **timing}),
    ]:
        model = holder(*miners, **options)
        pointwise = model.log_likelihood(*miners, params)
        assert pointwise.shape == (1, 258)
        assert pointwise.sum() == pytest.approx(truth[key], abs=1e-6)
        sampled = latency_likelihood_at(model, *miners, {name: [value] for name, value in params.items()})
        assert sampled == pytest.approx(truth[key], abs=1e-6)


@pytest.mark.parametrize(
    ("key", "options"),
    [
        (f"{form}_fixed_lag_{lag}", {"form": form, "latency": lag})
        for form in ("linear", "loglinear")
        for lag in (0, 5, 10)
    ]
    + [(f"linear_estimated_lag_power_{shape}", {"shape": shape}) for shape in (24, 25)],
)
def test_maximum_likelihood_matches_r(miners, reference, key, options):
    truth, table = reference["latency"][key], holder(*miners, **options).maximum_likelihood(*miners)
    assert table.estimate.tolist() == pytest.approx(list(truth["coef"].values()), rel=1e-4)
    assert table.se.tolist() == pytest.approx(list(truth["se"].values()), rel=1e-3)
    assert table.log_likelihood["effect"] == pytest.approx(truth["loglik"], abs=1e-6)
    assert (table.note == "").all()
    if "profile_95" in truth:
        assert table.loc["effect", ["lower", "upper"]].tolist() == pytest.approx(truth["profile_95"], rel=1e-4)


def test_lognormal_weights_are_exact_however_narrow_the_latency():
    """With ages that are not whole, the times are so many that a coarse or a fine Chebyshev grid stands in for them."""
    rng, doses = np.random.default_rng(0), [f"dose_{year}" for year in range(1, 61)]
    X = pd.DataFrame(rng.random((100, 60)), columns=doses)
    X = X.assign(set=X.index // 2, age=rng.uniform(40, 70, 50).round(3).repeat(2))
    y = X.index % 2 == 0
    given = {
        "effect": priors.Uniform(1, 2),
        "latency_mode": priors.LogNormal(1.5, 1.3),
        "latency_cv": priors.LogNormal(-1.4, 1.2),
    }
    model = LaggedExcessRateRatio(doses, latency="lognormal", priors=given, random_state=0)
    prior = model.sample_prior(X, y, 40)
    weighted = (prior.rate_ratio(X, draws=True) - 1) / prior.posterior_["effect"][:, None]
    exact = ByHand(X, y, doses, "lognormal").weighted(prior.posterior_)
    np.testing.assert_allclose(weighted, exact, rtol=0, atol=1e-11)


def test_profiles_and_the_boundary_match_r(miners, reference):
    truth = reference["latency"]["linear_lag_profile"]
    profile = holder(*miners).lag_profile(*miners)
    assert profile.effect.tolist() == pytest.approx(truth["beta"], rel=1e-4)
    assert profile.log_likelihood.tolist() == pytest.approx(truth["loglik"], abs=1e-6)
    stepped = holder(*miners, latency=0).lag_profile(*miners, [10])
    assert stepped.log_likelihood[10] == pytest.approx(reference["latency"]["linear_fixed_lag_10"]["loglik"], abs=1e-6)
    table = holder(*miners, latency="lognormal").maximum_likelihood(*miners)
    assert table.note["latency_cv"] == "maximum on the boundary"
    assert table.log_likelihood["effect"] == pytest.approx(reference["latency"]["linear_lognormal"]["loglik"], abs=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["linear", "loglinear"])
@pytest.mark.parametrize("latency", [5, "estimate", "lognormal"])
def test_every_variant_converges_on_the_miners(miners, reference, form, latency):
    model = LaggedExcessRateRatio(WLM, per=100, form=form, latency=latency, random_state=0).fit(*miners)
    assert model.converged_
    if (form, latency) == ("linear", "estimate"):
        for name in ("effect", "lag"):
            for key, level in {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}.items():
                assert_quantile(
                    model.posterior_[name], reference["latency"]["posterior_estimated_lag"][name][key], level
                )


def weighted_doses(X, exposures, lags):
    """(lag, row, year) smooth weights, and the (row, year) doses that count."""
    year, age = np.arange(1, len(exposures) + 1), X.age.to_numpy()[:, None]
    weights = special.expit(25 * np.log(np.maximum(age - year + 0.5, 1e-9) / np.reshape(lags, (-1, 1, 1))))
    return weights, X[exposures].to_numpy() * (year <= age)


@pytest.mark.filterwarnings("ignore:These data cannot identify")
@pytest.mark.parametrize(("form", "effect"), [("linear", -0.005), ("linear", 0), ("linear", 1e4), ("loglinear", 0)])
def test_hard_posteriors_against_quadrature(form, effect):
    data = make_risk_sets(80, effect=effect, form=form, shape=25, random_state=1)
    model = LaggedExcessRateRatio(data.exposures, form=form, target_ess=2000, random_state=0).fit(data.X, data.y)
    log_lags = np.log(10) + (np.linspace(-1, 1, 500) if effect > 0 else np.linspace(-4.5, 4.5, 120))
    weights, doses = weighted_doses(data.X, data.exposures, np.exp(log_lags))
    totals = doses.sum(axis=1)
    scale = 2.5 / totals.std(ddof=1)
    if form == "linear":
        effects = np.geomspace(1e-7, 1e5, 600) - 1 / totals.max()
        log_rates = (np.log1p(np.outer(effects, (w * doses).sum(axis=1))) for w in weights)
    else:
        effects = 0.01 * np.sinh(np.linspace(-12, 12, 301))
        row, year = np.nonzero(doses)
        excess, add = np.expm1(np.clip(np.outer(effects, doses[row, year]), -30, 600)), row[:, None] == np.arange(400)
        log_rates = (np.log1p(excess * w[row, year]) @ add.astype(float) for w in weights)
    case = data.y.to_numpy() == 1
    log_lik = np.array(
        [r[:, case].sum(axis=1) - special.logsumexp(r.reshape(-1, 80, 5), axis=2).sum(axis=1) for r in log_rates]
    )
    mass = special.softmax(
        log_lik
        + stats.norm.logpdf(log_lags, np.log(10))[:, None]
        + np.log(np.gradient(effects) / (scale**2 + effects**2))
    )
    for name, grid, marginal in (("effect", effects, mass.sum(axis=0)), ("lag", np.exp(log_lags), mass.sum(axis=1))):
        for level in (0.05, 0.5, 0.95):
            assert_quantile(model.posterior_[name], np.interp(level, marginal.cumsum() - marginal / 2, grid), level)
    # The verdict must be the exact posterior's, unless that lies within Monte Carlo error of a threshold.
    below_zero, spread = (
        mass.sum(axis=0)[effects < 0].sum(),
        np.sqrt(np.cov(log_lags, aweights=mass.sum(axis=1), ddof=0)),
    )
    tail, tail_error, spread_error = (
        min(below_zero, 1 - below_zero),
        Z * np.sqrt(0.025 / 1000),
        Z * 0.85 / np.sqrt(2000),
    )
    if tail > 0.025 + tail_error or spread > 0.85 + spread_error:
        assert not model.latency_identified_
    elif tail < 0.025 - tail_error and spread < 0.85 - spread_error:
        assert model.latency_identified_
    assert ("the upper limit of effect rests on its prior" in model.summary().attrs["notes"]) == (effect > 0)


def test_a_clear_protective_effect_identifies_its_lag():
    data = make_risk_sets(500, effect=-0.25, form="loglinear", shape=25, random_state=0)
    model = LaggedExcessRateRatio(data.exposures, form="loglinear", random_state=0).fit(data.X, data.y)
    assert model.latency_identified_
    for name, truth in (("effect", -0.25), ("lag", 10)):
        assert abs(model.posterior_[name].mean() - truth) < Z * model.posterior_[name].std()


@pytest.mark.parametrize("latency", ["estimate", 5])
def test_a_lag_profile_is_measured_from_the_best_of_all_lags(latency):
    data = make_risk_sets(300, lag=35, effect=2, random_state=0)
    model = holder(data.X, data.y, data.exposures, 1, latency=latency)
    short, whole = (model.lag_profile(data.X, data.y, lags) for lags in ([5, 10], range(20, 46)))
    assert short.attrs["best_lag"] == pytest.approx(whole.log_likelihood.idxmax(), abs=1)
    assert "lies outside those listed" in repr(short)
    top = short.log_likelihood + short.below_maximum
    expected = model.maximum_likelihood(data.X, data.y) if latency == "estimate" else whole
    assert top.tolist() == pytest.approx([expected.log_likelihood.max()] * 2)


def test_no_finite_maximum_and_no_latency_are_told():
    data = make_risk_sets(80, effect=1e4, random_state=1)
    model = holder(data.X, data.y, data.exposures, 1, latency=10)
    row = model.maximum_likelihood(data.X, data.y).loc["effect"]
    assert (row.estimate, row.upper, row.note) == (np.inf, np.inf, "no finite maximum")
    assert 0 < row.lower < np.inf
    assert model.lag_profile(data.X, data.y, [10, 90]).note.tolist() == ["no finite maximum", "not identified"]
    with pytest.warns(DataWarning, match="cannot identify the latency"):
        model = LaggedExcessRateRatio(data.exposures, random_state=0).fit(data.X, np.tile([1, 0, 0, 0, 0], 80))
    assert "latency not identified" in repr(model.summary())


@pytest.fixture(scope="module")
def tied():
    rng = np.random.default_rng(0)
    sizes = rng.integers(6, 10, 25)
    X = pd.DataFrame(rng.gamma(1, 1, (sizes.sum(), 3)), columns=["d1", "d2", "d3"])
    X = X.assign(set=np.repeat(np.arange(25), sizes), age=40.5, smoker=rng.integers(0, 2, len(X)))
    return X, np.concatenate([rng.permutation(np.arange(size) < rng.integers(1, 4)) for size in sizes]).astype(int)


@pytest.mark.parametrize("ties", ["exact", "breslow"])
def test_ties_against_enumeration(tied, ties):
    X, y = tied
    rates, expected = (1 + 0.7 * (X.d1 + X.d2 + X.d3)) * np.exp(0.4 * X.smoker), []
    for _, members in rates.groupby(X.set):
        cases = members[y[members.index] == 1]
        subsets = (
            sum(map(np.prod, combinations(members, len(cases)))) if ties == "exact" else members.sum() ** len(cases)
        )
        expected.append(np.log(cases.prod() / subsets))
    model = holder(X, y, [0, 1, 2], 1, latency=0, ties=ties)
    np.testing.assert_allclose(model.log_likelihood(X, y, {"effect": 0.7, "coef": [0.4]})[0], expected)
    assert latency_likelihood_at(model, X, y, {"effect": [0.7], "coef": [[0.4]]}) == pytest.approx(sum(expected))


def test_ties_against_statsmodels(tied):
    X, y = tied
    truth = ConditionalLogit(y, np.column_stack([X.d1 + X.d2 + X.d3, X.smoker]), groups=X.set).fit(
        method="newton", disp=False
    )
    table = holder(X, y, [0, 1, 2], 1, latency=0, form="loglinear").maximum_likelihood(X, y)
    assert table.estimate.tolist() == pytest.approx(truth.params, abs=1e-5)
    assert table.se.tolist() == pytest.approx(truth.bse, rel=1e-3)


@pytest.mark.parametrize(("n", "order", "gap"), [(500, 100, 1), (500, 100, 400), (3000, 1200, 0.5)])
def test_large_ties_do_not_overflow(n, order, gap):
    """With half the members at each of two values, the sum is over how many come from the higher half."""
    k = np.arange(order + 1)
    log_choose = special.gammaln(n / 2 + 1) - special.gammaln(k + 1) - special.gammaln(n / 2 - k + 1)
    expected = special.logsumexp(log_choose + log_choose[::-1] + k * gap) + 800 * order
    assert log_elementary(800.0 + gap * (np.arange(n) % 2)[None], order)[0] == pytest.approx(expected, rel=1e-12)


@pytest.fixture(scope="module")
def data():
    return make_risk_sets(500, coef=0.5, random_state=0)


@pytest.fixture(scope="module")
def model(data):
    return LaggedExcessRateRatio(data.exposures, random_state=0).fit(data.X, data.y)


def test_outputs_are_made_draw_by_draw(model, data):
    X, y, post = data.X[:15], data.y[:15], model.posterior_
    weights, doses = weighted_doses(X, data.exposures, post["lag"])
    ratios = 1 + post["effect"][:, None] * (weights * doses).sum(axis=2)
    np.testing.assert_allclose(model.rate_ratio(X, draws=True), ratios)
    np.testing.assert_allclose(model.rate_ratio(X, X.iloc[[1]].drop(columns="age"), draws=True)[:, 1], 1)
    rates = (ratios * np.exp(post["coef"] * X.smoker.to_numpy())).reshape(-1, 3, 5)
    shares = (rates / rates.sum(axis=2, keepdims=True)).mean(axis=0)
    np.testing.assert_allclose(model.predict_proba(X[::-1])[::-1, 1], shares.ravel())
    assert model.predict(X).reshape(3, 5).tolist() == np.eye(5)[shares.argmax(axis=1)].tolist()
    np.testing.assert_allclose(
        model.attributable_fraction(X, y, draws=True)[:, 0], (1 - 1 / ratios[:, y == 1]).mean(axis=1)
    )
    np.testing.assert_allclose(
        model.weight_curve([0, 9], draws=True), np.outer(1 / (1 + (post["lag"] / 9) ** 25), [0, 1])
    )
    assert model.weight_curve()["median"].is_monotonic_increasing


@pytest.mark.parametrize("latency", ["estimate", "lognormal"])
def test_latency_summary_describes_the_weight_curve(data, latency):
    given = {"lag" if latency == "estimate" else "latency_mode": priors.Uniform(5, 15)}
    given |= {"latency_cv": priors.Uniform(0.2, 0.5)} if latency == "lognormal" else {}
    model, times = holder(data.X, data.y, data.exposures, latency=latency, priors=given), np.arange(0, 400, 0.01)
    curves = model.weight_curve(times, draws=True)
    expected = [
        times[np.diff(curves).argmax(axis=1)],
        times[(curves > 0.5).argmax(axis=1)],
        integrate.trapezoid(1 - curves, times),
    ]
    np.testing.assert_allclose(model.latency_summary(draws=True).T, expected, atol=0.015)


def test_a_history_beyond_the_fit_is_floored_with_a_warning():
    data, protective = make_risk_sets(200, effect=0, random_state=0), {"effect": priors.Uniform(-1, 0)}
    model = LaggedExcessRateRatio(data.exposures, latency=10, priors=protective, random_state=0).fit(data.X, data.y)
    X = data.X[:5].assign(dose_20=[1e5, 0, 0, 0, 0])
    with pytest.warns(DataWarning, match="row 0, have more exposure than any in the fit"):
        assert np.isfinite(model.predict_proba(X)).all()


def test_first_age_and_per_only_relabel(model, data):
    params = {"effect": 0.5, "lag": 8, "coef": [0.2]}
    other = holder(data.X, data.y, data.exposures[15:], 10, first_age=15, covariates=["smoker"])
    np.testing.assert_allclose(
        other.log_likelihood(data.X, data.y, params | {"effect": 5}), model.log_likelihood(data.X, data.y, params)
    )


def test_one_huge_set_among_small_ones():
    data = make_risk_sets(1300, n_controls=1, random_state=0)
    X = data.X.assign(
        set=np.where(data.X.index < 1500, 0, data.X.set), age=np.where(data.X.index < 1500, 60, data.X.age)
    )
    y = data.y.where(~data.X.index.isin(range(20, 1500)), 0)
    model = LaggedExcessRateRatio(data.exposures, latency=10, random_state=0).fit(X, y)
    assert model.predict_proba(X)[:1500, 1].sum() == pytest.approx(1)
    assert np.isfinite(model.score(X, y))


def test_sample_risk_sets():
    rng = np.random.default_rng(0)
    entry = rng.uniform(20, 50, 300)
    cohort = pd.DataFrame(
        {"entry_age": entry, "exit_age": np.ceil(entry + rng.uniform(1, 30, 300)), "sex": rng.choice(["f", "m"], 300)}
    )
    cohort = cohort.assign(status=rng.choice(["dead", "alive"], 300, p=[0.15, 0.85])).rename_axis("id")
    cohort = cohort[(cohort.status == "alive") | cohort.exit_age.between(30, 65)]
    whole = sample_risk_sets(cohort, outcome="status", match="sex")
    assert list(whole) == ["set", "age", "case", "id", "sex"]
    assert sorted(whole.id[whole.case == 1]) == list(cohort.index[cohort.status == "dead"])
    for _, members in whole.groupby("set"):
        age, sex = members.iloc[0][["age", "sex"]]
        assert set(members.id) == set(
            cohort.index[(cohort.entry_age < age) & (cohort.exit_age >= age) & (cohort.sex == sex)]
        )
    sampled = sample_risk_sets(cohort, outcome="status", match="sex", n_controls=2, random_state=1)
    assert sampled.equals(sample_risk_sets(cohort, outcome="status", match="sex", n_controls=2, random_state=1))
    assert (sampled.groupby("set").case.mean() == 1 / 3).all()
    assert len(sampled.merge(whole)) == len(sampled.drop_duplicates()) == len(sampled)
    controls = [
        sample_risk_sets(cohort, outcome="status", match="sex", n_controls=2, random_state=s).query("case == 0")
        for s in range(8)
    ]
    expected = whole.query("case == 0").groupby("set").id.mean()
    assert_mean(np.concatenate([each.id - expected[each.set].to_numpy() for each in controls]), 0)


def test_histories_from_spells():
    spells = pd.DataFrame({"id": ["b", "b", "a"], "from": [1.5, 2, 0.2], "to": [3.5, 3, 0.2], "amount": [8, 1, 5]})
    table = histories_from_spells(spells, ids=["a", "b", "c"])
    assert list(table) == [f"exposure_{j}" for j in (1, 2, 3, 4)]
    assert table.to_numpy().tolist() == [[5, 0, 0, 0], [0, 2, 5, 2], [0, 0, 0, 0]]
    assert histories_from_spells(spells, amount_is="rate").loc["b"].tolist() == [0, 4, 9, 4]
    assert histories_from_spells(spells, stop=None).loc["b"].tolist() == [0, 8, 1]
    for options, message in [
        ({"last_age": 3}, "row 0 reaches outside"),
        ({"ids": ["b"]}, "'a' in row 2"),
        ({"start": "to", "stop": "from"}, "stops before"),
    ]:
        with pytest.raises(ValueError, match=message):
            histories_from_spells(spells, **options)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_one_error_names_every_column_with_a_bad_dose(value):
    data = make_risk_sets(40, random_state=0)
    data.X.loc[3, ["dose_21", "dose_31"]] = value
    with pytest.raises(ValueError, match="1 in 'dose_21'.*1 in 'dose_31'"):
        LaggedExcessRateRatio(data.exposures).fit(data.X, data.y)
