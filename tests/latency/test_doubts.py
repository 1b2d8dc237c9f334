"""Questions that the data cannot answer, and data that a linear excess cannot hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklife
from sklife import LaggedExcessRateRatio, priors
from sklife.datasets import make_risk_sets
from sklife.exceptions import DataWarning
from sklife.terms import Spline, Windows

from ..helpers import Z, assert_same_posterior
from .by_hand import ByHand, draw_cases
from .miners import holder

QUICK = {"latency": 10, "target_ess": 300, "random_state": 0}


@pytest.fixture(scope="module")
def data():
    """The excess grows by a tenth with each year of birth. `later` is the year, less its median."""
    data, rng = make_risk_sets(400, random_state=0), np.random.default_rng(0)
    later = rng.permutation(np.arange(400) % 21 - 10).repeat(5)
    rate = 1 + 0.3 * np.exp(0.1 * later) * ByHand(data.X, data.y, data.exposures, 10).weighted({})
    data.X, data.y = data.X.assign(later=later, born=1930 + later), draw_cases(rate, 5, rng)
    return data


@pytest.fixture(scope="module")
def model(data):
    return LaggedExcessRateRatio(data.exposures, covariates=[], modifiers=["born"], **QUICK).fit(data.X, data.y)


def test_a_calendar_year_modifies_as_the_years_from_its_median_do(data, model):
    centred = LaggedExcessRateRatio(data.exposures, covariates=[], modifiers=["later"], **QUICK).fit(data.X, data.y)
    assert_same_posterior(model, centred, ["effect"])
    assert any("born=1930" in note for note in model.summary().attrs["notes"])
    effect, slope = model.posterior_["effect"][:, None], model.posterior_["modifier_coef"]
    dose = ByHand(data.X, data.y, data.exposures, 10).weighted({})
    rates = (1 + effect * np.exp(slope * data.X.later.to_numpy()) * dose).reshape(len(effect), -1, 5)
    expected = (rates / rates.sum(axis=2, keepdims=True)).mean(axis=0).ravel()
    np.testing.assert_allclose(model.predict_proba(data.X)[:, 1], expected, rtol=1e-6)


def test_a_prior_that_applies_far_outside_the_data_gets_a_warning(data):
    options = {"covariates": [], "form": "loglinear", "priors": {"effect": priors.Normal(0, 1)}, **QUICK}
    X = data.X.assign(hired=30 + data.X.later)
    with pytest.warns(DataWarning, match="applies where hired is 0, far outside the data.*such as 30"):
        far = LaggedExcessRateRatio(data.exposures, modifiers=["hired"], **options).fit(X, data.y)
    assert "the prior of effect applies at hired=0, far outside the data" in far.effects().attrs["alarms"]
    near = LaggedExcessRateRatio(data.exposures, modifiers=["later"], **options).fit(data.X, data.y)
    assert not near.effects().attrs["alarms"]


@pytest.mark.parametrize(
    "ask",
    [
        lambda model, born: model.exposure_response([5], at={"born": born}),
        lambda model, born: model.lag_response(5, at={"born": born}),
        lambda model, born: model.rate_ratio({"dose_30": 5, "age": 60, "born": born}),
    ],
    ids=["exposure_response", "lag_response", "rate_ratio"],
)
def test_a_modifier_outside_the_data_gets_a_warning(model, ask):
    assert not ask(model, 1940).attrs["alarms"]
    with pytest.warns(DataWarning, match="born=1960 lies outside the data.*from 1920 to 1940"):
        assert "extrapolated" in ask(model, 1960).attrs["alarms"][-1]


def test_a_dose_outside_the_data_gets_a_warning_under_a_curve_alone(model):
    data = make_risk_sets(500, effect=1, dose_power=0.6, random_state=0)
    curve = LaggedExcessRateRatio(data.exposures, dose_response="power", **QUICK).fit(data.X, data.y)
    for ask in (curve.effects, lambda dose: curve.rate_ratio({"dose_30": dose, "age": 60})):
        ask(5)
        with pytest.warns(DataWarning, match="the dose 5000 lies outside the data"):
            assert any("extrapolated" in note for note in ask(5000).attrs["notes"])
    assert not model.rate_ratio({"dose_30": 5000, "age": 60}).attrs["alarms"]


def test_a_spline_states_no_effect_past_the_oldest_dose(data):
    latency = Spline(knots=[10, 20], boundary=(0, 200))
    options = {"covariates": [], "form": "loglinear"}
    rows = holder(data.X, data.y, data.exposures, 1, latency=latency, **options).effects().index
    years = [float(row.split(", ")[1].split()[0]) for row in rows]
    by_hand = ByHand(data.X, data.y, data.exposures, 0)
    assert 20 < max(years) <= by_hand.since[by_hand.doses > 0].max() + 1


def test_an_exposure_that_protects_is_held_up_by_the_linear_form_and_told():
    data = make_risk_sets(400, effect=-0.1, form="loglinear", random_state=0)
    with pytest.warns(DataWarning, match="as low as it can go.*form='loglinear'"):
        linear = LaggedExcessRateRatio(data.exposures, **QUICK).fit(data.X, data.y)
    assert "the effect is held up by the need for positive rate ratios" in linear.effects().attrs["alarms"]
    draws = linear.set_params(form="loglinear").fit(data.X, data.y).posterior_["effect"]
    assert abs(draws.mean() + 0.1) < Z * draws.std()


def few_exposed(seed):
    """3% have a dose, which raises their rate in a straight line."""
    data, rng = make_risk_sets(1000, random_state=seed), np.random.default_rng(seed)
    doses = data.X[data.exposures]
    exposed = doses.sum(axis=1) > 0
    data.X[data.exposures] = doses.mul(exposed & (rng.random(5000) < 0.03 / exposed.mean()), axis=0)
    rate = 1 + 0.5 * ByHand(data.X, data.y, data.exposures, 10).weighted({})
    data.y = draw_cases(rate, 5, rng)
    return data


def test_the_prior_of_a_bend_is_scaled_by_the_exposed_where_they_are_few():
    data = few_exposed(0)
    totals = ByHand(data.X, data.y, data.exposures, 10).totals
    model = holder(data.X, data.y, data.exposures, 1, latency=10, dose_response="quadratic")
    assert model.priors_["dose_quadratic"].scale == pytest.approx(2.5 / np.mean(totals[totals > 0] ** 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklife.exceptions.DataWarning")
def test_few_exposed_give_no_false_bend():
    """The prior that is scaled by everyone's SD is fitted too, for the figure in the manual."""
    bends = np.zeros(2, dtype=int)
    for seed in range(100):
        data = few_exposed(seed)
        by_everyone = priors.Cauchy(0, 2.5 / ByHand(data.X, data.y, data.exposures, 10).totals.var(ddof=1))
        for k, given in enumerate([None, {"dose_quadratic": by_everyone}]):
            model = LaggedExcessRateRatio(data.exposures, dose_response="quadratic", priors=given, **QUICK)
            bends[k] += np.quantile(model.fit(data.X, data.y).posterior_["dose_quadratic"], 0.025) > 0
    print(f"False upward bends in 100: {bends[0]} by default, {bends[1]} with the prior from everyone's SD")
    assert bends[0] <= stats.binom.isf(stats.norm.sf(Z), 100, 0.025)


def test_the_lag_profile_of_a_curve_has_its_bend():
    data = make_risk_sets(200, effect=1, dose_power=0.6, random_state=0)
    model = holder(data.X, data.y, data.exposures, 1, dose_response="power")
    row = model.lag_profile(data.X, data.y, [8]).loc[8]
    best = {name: np.array([row[name]]) for name in ("effect", "dose_power")} | {"lag": np.array([8.0])}
    by_hand = ByHand(data.X, data.y, data.exposures, "estimate", "power")
    assert by_hand.log_likelihood(best)[0] == pytest.approx(row.log_likelihood, abs=1e-6)
    for name in ("effect", "dose_power"):
        for factor in (0.99, 1.01):
            assert by_hand.log_likelihood(best | {name: factor * best[name]})[0] < row.log_likelihood


@pytest.mark.filterwarnings("ignore::sklife.exceptions.DataWarning")
def test_prior_sensitivity_leaves_the_range_of_a_threshold():
    data = make_risk_sets(200, effect=1, dose_threshold=3, random_state=0)
    model = LaggedExcessRateRatio(data.exposures, dose_response="threshold", **QUICK).fit(data.X, data.y)
    notes = sklife.prior_sensitivity(model, data.X, data.y).attrs["notes"]
    assert "the priors of effect were made 2 times tighter and wider" in notes


@pytest.mark.parametrize(("latency", "name"), [(0, "effect"), (Windows(20), "effect[20+]")])
@pytest.mark.parametrize("n_exposed_cases", [22, 24])
def test_an_excess_above_zero_is_flagged_unless_the_likelihood_agrees(latency, name, n_exposed_cases):
    """One of each pair has a dose, so the likelihood is binomial. The prior leans as the cut-off default does."""
    case_is_exposed = np.arange(34) < n_exposed_cases
    dose = np.column_stack([case_is_exposed, ~case_is_exposed]).ravel() * 1.0
    X = pd.DataFrame({"d_1": dose, "d_2": 0.0, "set": np.arange(68) // 2, "age": 30.0})
    options = QUICK | {"latency": latency, "priors": {"effect": priors.Normal(2, 1)}, "target_ess": 1000}
    model = LaggedExcessRateRatio(["d_1", "d_2"], **options).fit(X, np.arange(68) % 2 == 0)
    deviance = 2 * np.diff(stats.binom.logpmf(n_exposed_cases, 34, [0.5, n_exposed_cases / 34])).item()
    assert model.intervals("effect")["lower"].item() > 0
    assert (f"the likelihood alone allows 0 for {name}" in model.effects().to_csv()) == (deviance < 3.84)
