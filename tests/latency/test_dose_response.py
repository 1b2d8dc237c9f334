"""Shapes of the dose response: against R, against quadrature, and on data that leave them to their priors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from statsmodels.discrete.conditional_models import ConditionalLogit

import sklife
from sklife import LaggedExcessRateRatio, priors
from sklife._latency.cliff import Cliff
from sklife._latency.maximum import LatencyMaximiser
from sklife.datasets import make_risk_sets
from sklife.exceptions import DataWarning
from sklife.terms import Spline, Windows

from ..helpers import Z, density_of, guide_of, latency_likelihood_at
from .by_hand import ByHand, assert_matches_quadrature, draw_cases
from .miners import WLM, holder

SHAPES = ["quadratic", "exponential", "power", "threshold"]
LATENCIES = [5, "estimate", "lognormal"]
IN_R = {"quadratic": "linear_quadratic", "exponential": "linear_exponential", "power": "power"}
FLAGGED = pytest.mark.filterwarnings("ignore:These data cannot identify", "ignore:The draws of dose_threshold pile")


@pytest.mark.parametrize("shape", IN_R)
def test_the_likelihood_and_its_maximum_match_r(miners, extensions, shape):
    truth = extensions["exposure_lag"]["miners"]["lag_5"][IN_R[shape]]
    model, fixed = holder(*miners, latency=5, dose_response=shape), truth["loglik_at_fixed_parameters"]
    names = ["effect", f"dose_{shape}"]
    params = dict(zip(names, fixed["parameters"].values()))
    assert model.log_likelihood(*miners, params).sum() == pytest.approx(fixed["loglik"], abs=1e-6)
    sampled = latency_likelihood_at(model, *miners, {name: [value] for name, value in params.items()})
    assert sampled == pytest.approx(fixed["loglik"], abs=1e-6)
    table = model.maximum_likelihood(*miners)
    assert list(table.index) == names
    np.testing.assert_allclose(table.estimate, list(truth["coef"].values()), rtol=1e-4)
    np.testing.assert_allclose(table[["lower", "upper"]], list(truth["profile_95"].values()), rtol=1e-4)
    np.testing.assert_allclose(table.se, list(truth["se"].values()), rtol=1e-3)
    assert table.log_likelihood.iloc[0] == pytest.approx(truth["loglik"], abs=1e-6)


@pytest.mark.parametrize("key", ["attained_age_power", "attained_age_exponential"])
def test_attained_age_matches_r(miners, extensions, key):
    (X, y), truth = miners, extensions["exposure_lag"]["miners"]["lag_5"][key]
    X = X.assign(older=np.log(X.age / 60) if key.endswith("power") else (X.age - 60) / 10)
    model, fixed = holder(X, y, latency=5, modifiers=["older"]), truth["loglik_at_fixed_parameters"]
    params = dict(zip(["effect", "modifier_coef"], fixed["parameters"].values()))
    assert model.log_likelihood(X, y, params).sum() == pytest.approx(fixed["loglik"], abs=1e-6)
    found = model.maximum_likelihood(X, y).loc["modifier_coef[older]", ["estimate", "lower", "upper"]]
    assert found.tolist() == pytest.approx([truth["coef"]["kappa"], *truth["profile_95"]["kappa"]], rel=1e-4)


@FLAGGED
@pytest.mark.parametrize("effect", [0, 0.5, 1e4])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "latency", [10, *(pytest.param(each, marks=pytest.mark.slow) for each in ("estimate", "lognormal"))]
)
def test_posteriors_match_quadrature(latency, shape, effect):
    data = make_risk_sets(
        50, effect=effect, lag=5 if latency != 10 else 10, shape=4 if effect < 1 else 25, random_state=1
    )
    model = LaggedExcessRateRatio(data.exposures, latency=latency, dose_response=shape, random_state=0)
    by_hand = ByHand(data.X, data.y, data.exposures, latency, shape)
    assert_matches_quadrature(model.fit(data.X, data.y), by_hand, 2 ** (16 if latency == 10 else 17))


@FLAGGED
def test_a_threshold_with_two_peaks_gives_each_its_share():
    """Risk steps up at a dose of 2, stays level, and climbs again past 16, so that either may be the threshold."""
    data, rng = make_risk_sets(250, lag=0, random_state=2), np.random.default_rng(0)
    by_hand = ByHand(data.X, data.y, data.exposures, 0, "threshold")
    rate = np.interp(by_hand.totals, [0, 1, 3, 16, 100], [1, 1, 1.7, 1.7, 40])
    y = draw_cases(rate, 5, rng)
    by_hand = ByHand(data.X, y, data.exposures, 0, "threshold")
    model = LaggedExcessRateRatio(data.exposures, latency=0, dose_response="threshold", random_state=0)
    assert_matches_quadrature(model.fit(data.X, y), by_hand, 2**13)
    table, top = model.maximum_likelihood(data.X, y), np.median(by_hand.totals[by_hand.case])
    grid = np.meshgrid(np.geomspace(0.01, 3, 150), np.linspace(0, top, 150))
    heights = by_hand.log_likelihood({"effect": grid[0].ravel(), "dose_threshold": grid[1].ravel()})
    assert table.log_likelihood.iloc[0] == pytest.approx(heights.max(), abs=0.02)
    within = grid[1].ravel()[heights > table.log_likelihood.iloc[0] - 1.92]
    limits = table.loc["dose_threshold", ["lower", "upper"]].tolist()
    assert limits == pytest.approx([within.min(), within.max()], abs=2 * top / 149)
    assert table.se.isna().all()


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_converges_on_the_miners_beside_an_estimated_lag(miners, shape):
    model = LaggedExcessRateRatio(WLM, per=100, dose_response=shape, random_state=0).fit(*miners)
    assert model.converged_
    assert model.latency_identified_
    assert model.dose_response_identified_


VARIANTS = {
    f"{shape}, {latency}": {"latency": latency, "dose_response": shape} for shape in SHAPES for latency in LATENCIES
}
VARIANTS |= {f"windows, {form}": {"latency": Windows(5, 15, 25), "form": form} for form in ("linear", "loglinear")}
VARIANTS |= {
    f"spline, {zero}": {"latency": Spline(knots=[10, 20], boundary=(0, 40), zero_at_end=zero), "form": "loglinear"}
    for zero in (False, True)
}


def without_a_maximum(seed, form):
    """Every case has a dose that counts at any likely lag. For the log-linear form, no control has any."""
    data = make_risk_sets(300, effect=1e6, lag=5, random_state=seed)
    by_hand, loglinear = ByHand(data.X, data.y, data.exposures, 0), form == "loglinear"
    counts = (by_hand.since >= 15) & (by_hand.since < 40) if loglinear else by_hand.since >= 5
    kept = data.X["set"].isin(data.X["set"][(data.y == 1) & (by_hand.doses * counts).any(axis=1)])
    if loglinear:
        data.X.loc[data.y == 0, data.exposures] = 0.0
    data.X, data.y = data.X[kept], data.y[kept]
    return data


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklife.exceptions.DataWarning")
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_converges_for_ten_seeds(miners, variant):
    options = VARIANTS[variant]
    for seed in range(10):
        assert LaggedExcessRateRatio(WLM, per=100, random_state=seed, **options).fit(*miners).converged_
        for data in make_risk_sets(300, effect=0, random_state=seed), without_a_maximum(seed, options.get("form")):
            model = LaggedExcessRateRatio(data.exposures, random_state=seed, **options).fit(data.X, data.y)
            assert model.converged_
        assert any("prior" in note.text for note in model.notes_)


@pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)
def test_the_sampled_likelihood_is_the_reported_one(options):
    """With ties, a covariate and modifiers, at draws from the prior; and each member's rate ratio is then positive."""
    data = make_risk_sets(60, coef=0.3, random_state=0)
    X = data.X.assign(set=data.X["set"] // 2, age=60.5, weight=np.random.default_rng(0).normal(70, 9, 300))
    model = LaggedExcessRateRatio(data.exposures, modifiers=["smoker", "weight"], random_state=0, **options)
    prior = model.sample_prior(X, data.y, 40)
    sampled = latency_likelihood_at(model, X, data.y, prior.posterior_)
    np.testing.assert_allclose(sampled, prior.log_likelihood(X, data.y).sum(axis=1), rtol=1e-7)


@pytest.mark.parametrize("options", [VARIANTS[name] for name in ("quadratic, estimate", "power, 5", "windows, linear")])
def test_the_cliff_lifts_every_point_to_a_possible_one_and_back(options):
    data = make_risk_sets(60, random_state=0)
    posterior = guide_of(LaggedExcessRateRatio(data.exposures, **options), data.X, data.y).posterior
    cliff = Cliff(posterior.space, posterior.model, posterior.doses, np.empty((300, 0)))
    free = np.random.default_rng(0).normal(-0.5, 1, (200, posterior.n_dim))
    lifted = cliff.lift(free)
    assert np.isinf(posterior(free)).mean() > 0.3
    assert np.isfinite(posterior(lifted)).all()
    np.testing.assert_allclose(cliff.free(lifted), free, atol=1e-6)
    steps = 1e-6 * np.eye(posterior.n_dim)
    jacobians = np.stack([(cliff.lift(free + step) - cliff.lift(free - step)) / 2e-6 for step in steps], axis=2)
    np.testing.assert_allclose(np.linalg.det(jacobians), np.exp((free - lifted).sum(axis=1)), rtol=1e-3, atol=1e-9)


def test_a_maximum_at_the_cliff_is_found_and_told():
    data = make_risk_sets(200, effect=0.3, dose_exponential=-0.25, random_state=0)
    X = data.X.copy()
    X.loc[(data.y == 0).idxmax(), "dose_20"] = 400.0
    model = holder(X, data.y, data.exposures, 1, latency=10, dose_response="quadratic")
    table, by_hand = model.maximum_likelihood(X, data.y), ByHand(X, data.y, data.exposures, 10, "quadratic")
    largest = by_hand.weighted({}).max()

    def along_the_cliff(effect):
        bend = -(1 - 1e-9 + effect * largest) / largest**2
        return -by_hand.log_likelihood({"effect": np.array([effect]), "dose_quadratic": np.array([bend])})[0]

    best = optimize.minimize_scalar(along_the_cliff, bounds=(-0.009, 1), method="bounded", options={"xatol": 1e-9})
    assert table.log_likelihood.iloc[0] == pytest.approx(-best.fun, abs=1e-4)
    assert table.note["dose_quadratic"] == "maximum on the boundary"
    assert table.se.isna().all()


@pytest.fixture(scope="module")
def data():
    return make_risk_sets(500, dose_quadratic=-0.002, coef=0.4, random_state=0)


@pytest.fixture(scope="module")
def model(data):
    options = {"per": 10, "dose_response": "quadratic", "modifiers": ["smoker"], "target_ess": 300, "random_state": 0}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return LaggedExcessRateRatio(data.exposures, **options).fit(data.X, data.y)


def test_outputs_are_made_draw_by_draw(model, data):
    p = dict(model.posterior_)
    factor = np.exp(p["modifier_coef"])

    def ratio(dose, factor=1):
        return 1 + factor * (p["effect"][:, None] * dose / 10 + p["dose_quadratic"][:, None] * (dose / 10) ** 2)

    doses = np.array([5.0, 30.0])
    np.testing.assert_allclose(model.exposure_response(doses, draws=True), ratio(doses))
    against = model.exposure_response(doses, reference=2, at={"smoker": 1}, draws=True)
    np.testing.assert_allclose(against, ratio(doses, factor) / ratio(2, factor))
    weights = 1 / (1 + (p["lag"][:, None] / np.array([9.5, 29.5])) ** 25)
    np.testing.assert_allclose(model.lag_response(30, lags=[9.5, 29.5], draws=True), ratio(30 * weights))
    history = {"dose_51": 30, "age": 60, "smoker": 1}
    np.testing.assert_allclose(model.rate_ratio(history, draws=True), ratio(30 * weights[:, :1], factor))
    table = model.effects(30)
    assert table.loc["cumulative dose=30 | smoker=1", "median"] == pytest.approx(np.median(ratio(30, factor)))
    assert table.loc["cumulative dose=30 | smoker=1 vs 0", "median"] == pytest.approx(np.median(factor))
    cases = data.X[data.y == 1]
    excess = ByHand(cases, np.ones(500), data.exposures, "estimate", "quadratic", 10).excess(p)
    excess *= factor ** cases.smoker.to_numpy()
    fraction = model.attributable_fraction(data.X, data.y, draws=True)[:, 0]
    np.testing.assert_allclose(fraction, (excess / (1 + excess)).mean(axis=1))


def test_categories_match_statsmodels(data):
    model = holder(data.X, data.y, data.exposures, 10, latency=10, dose_response="power")
    table = model.rate_ratios_by_dose(data.X, data.y, [0, 5, 20])
    dose = ByHand(data.X, data.y, data.exposures, 10).weighted({})
    category = pd.cut(dose, [-1, 0, 5 + 1e-9, 20 + 1e-9, np.inf])
    columns = pd.get_dummies(category, drop_first=True, dtype=float).assign(smoker=data.X.smoker)
    truth = ConditionalLogit(data.y, columns.to_numpy(), groups=data.X["set"]).fit(method="newton")
    assert list(table.index) == ["0", ">0 to 5", ">5 to 20", ">20"]
    np.testing.assert_allclose(np.log(table.estimate[1:]), truth.params[:3], rtol=1e-5)
    np.testing.assert_allclose(np.log(table.upper / table.lower)[1:], 2 * 1.96 * truth.bse[:3], rtol=0.02)
    assert table.cases.tolist() == data.y.groupby(category, observed=True).sum().tolist()
    np.testing.assert_allclose(table.mean_dose, pd.Series(dose).groupby(category, observed=True).mean())
    usual = model.rate_ratios_by_dose(data.X, data.y)
    assert usual.index[0] == "0"
    assert usual.cases[1:].max() < 1.5 * usual.cases[1:].min()
    with pytest.raises(ValueError, match="Nobody is in the category >5000"):
        model.rate_ratios_by_dose(data.X, data.y, [5, 5000])


def test_compare_finds_a_clear_threshold():
    data = make_risk_sets(800, effect=1, dose_threshold=8, random_state=0)
    options = {"latency": 10, "target_ess": 300, "random_state": 0}
    given = {"dose_threshold": priors.Uniform(0, 30)}
    models = {
        "linear": LaggedExcessRateRatio(data.exposures, **options),
        "threshold": LaggedExcessRateRatio(data.exposures, dose_response="threshold", priors=given, **options),
    }
    table = sklife.compare({name: each.fit(data.X, data.y) for name, each in models.items()}, data.X, data.y)
    assert table.difference["linear"] > 2 * table.difference_se["linear"]
    draws = models["threshold"].posterior_["dose_threshold"]
    assert abs(draws.mean() - 8) < Z * draws.std()
    with pytest.warns(DataWarning, match="pile up at 5"):
        models["threshold"].set_params(priors={"dose_threshold": priors.Uniform(0, 5)}).fit(data.X, data.y)
    assert "the upper limit of dose_threshold rests on its prior" in models["threshold"].effects().attrs["alarms"]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_without_an_effect_is_flagged(shape):
    """Each set comes once with each member as its case, so that the data show exactly no effect."""
    data = make_risk_sets(80, n_controls=1, random_state=0)
    X, y = pd.concat([data.X, data.X.assign(set=data.X["set"] + 80)]), np.concatenate([data.y, 1 - data.y])
    model = LaggedExcessRateRatio(data.exposures, latency=5, dose_response=shape, target_ess=300, random_state=0)
    with pytest.warns(DataWarning, match="cannot identify the shape of the dose response: the 95% interval"):
        assert not model.fit(X, y).dose_response_identified_
    assert "the shape of the dose response is not identified" in model.exposure_response().attrs["alarms"]


def test_a_shape_that_one_dose_cannot_show_is_flagged():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"set": np.arange(1200) // 4, "age": 50, "dose_1": 0.0, "dose_2": 1.0 * rng.integers(2, size=1200)}
    )
    y = draw_cases(1 + 3 * X.dose_2, 4, rng)
    model = LaggedExcessRateRatio(["dose_1", "dose_2"], latency=5, dose_response="power", random_state=0)
    with pytest.warns(DataWarning, match="dose_power is about as vague as its prior"):
        assert not model.fit(X, y).dose_response_identified_


def test_the_unit_of_dose_only_relabels(data):
    def curve(per):
        model = LaggedExcessRateRatio(data.exposures, latency=10, dose_response="power", per=per)
        density = density_of(model, data.X, data.y)
        return density(np.random.default_rng(0).normal(0, 0.3, (5, density.n_dim)))

    np.testing.assert_allclose(curve(1), curve(100), atol=1e-6)


def test_what_cannot_be_meant_is_refused(model, data):
    for options in ({"form": "loglinear"}, {"latency": Windows(5, 15)}):
        with pytest.raises(ValueError, match="needs form='linear', and a latency that is a number"):
            LaggedExcessRateRatio(data.exposures, dose_response="power", **options).fit(data.X, data.y)
    with pytest.raises(ValueError, match="dose_response must be"):
        LaggedExcessRateRatio(data.exposures, dose_response="cubic").fit(data.X, data.y)
    with pytest.raises(ValueError, match="not a ratio for any one dose"):
        model.intervals("effect", exponentiate=True)
    plain = holder(data.X, data.y, data.exposures, 1, latency=10, dose_response="power")
    with pytest.raises(ValueError, match="Fit the model with per=100"):
        plain.maximum_likelihood(data.X, data.y, per=100)
    with pytest.raises(ValueError, match="cannot be below 0"):
        model.exposure_response([-1])
    with pytest.warns(DataWarning) as caught:
        table = model.exposure_response([1e4])
    assert "lies outside the data" in str(caught[0].message)
    assert "is below 0" in str(caught[1].message)
    assert "extrapolated" in table.attrs["alarms"][-1]


def test_a_steep_power_has_one_maximum_in_any_unit():
    data = make_risk_sets(300, effect=0.03, dose_power=2, random_state=0)
    options = {"latency": 10, "dose_response": "power"}
    usual, small = (
        holder(data.X, data.y, data.exposures, per, **options).maximum_likelihood(data.X, data.y) for per in (10, 1e-4)
    )
    np.testing.assert_allclose(small.iloc[1, :5].astype(float), usual.iloc[1, :5].astype(float), rtol=2e-3)
    assert small.estimate["effect"] == pytest.approx(
        usual.estimate["effect"] / 1e5 ** usual.estimate["dose_power"], 1e-2
    )
    assert (small.note == "").all()


def test_a_climb_from_far_above_does_not_leap_onto_the_level_ground_of_no_effect():
    data = make_risk_sets(2000, effect=0.03, dose_power=2, random_state=0)
    model = LaggedExcessRateRatio(data.exposures, latency=10, dose_response="power")
    maximiser = LatencyMaximiser(guide_of(model, data.X, data.y).posterior)
    top = maximiser.summits()[0]
    for above in (2, 4, 6):
        start = top.point + np.array([above, 0])
        assert maximiser.climb(start, held=[1]).height == pytest.approx(top.height, abs=1e-3)


@pytest.mark.parametrize("variant", ["windows, linear", "quadratic, 5"])
def test_no_slope_keeps_the_size_at_which_the_search_stopped(variant):
    data = without_a_maximum(0, "linear")
    table = holder(data.X, data.y, data.exposures, 1, **VARIANTS[variant]).maximum_likelihood(data.X, data.y)
    assert not np.isfinite(table.estimate).any()
    assert np.isinf(table.upper).all()
    assert table.note.iloc[0] == "no finite maximum"


@pytest.mark.parametrize("seed", range(4))
def test_the_maximum_of_a_huge_effect_is_at_the_right_lag(seed):
    data = make_risk_sets(300, effect=1e6, lag=5, random_state=seed)
    effect, lag = (each.ravel() for each in np.meshgrid(np.geomspace(1, 1e5, 30), np.linspace(3, 8, 30)))
    line = {"effect": effect, "lag": lag, "dose_power": np.ones(900)}
    heights = ByHand(data.X, data.y, data.exposures, "estimate", "power").log_likelihood(line)
    table = holder(data.X, data.y, data.exposures, 1).maximum_likelihood(data.X, data.y)
    assert table.log_likelihood.iloc[0] > heights.max() - 1e-6


def test_a_profile_that_passes_the_maximum_starts_the_search_again(monkeypatch):
    data = make_risk_sets(300, random_state=0)
    model = holder(data.X, data.y, data.exposures, 1, latency=10, dose_response="exponential")
    expected = model.maximum_likelihood(data.X, data.y)
    monkeypatch.setattr(LatencyMaximiser, "summits", lambda self: [self.climb(np.array([0.0, -3.0]), held=[1])])
    pd.testing.assert_frame_equal(model.maximum_likelihood(data.X, data.y), expected, rtol=1e-3, atol=1e-5)
