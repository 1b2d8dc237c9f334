"""Windows and spline weights."""

import pickle

import numpy as np
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit

from sklife import LaggedExcessRateRatio, RelevantExposureClassifier
from sklife.datasets import make_life_course, make_risk_sets
from sklife.exceptions import DataWarning
from sklife.terms import Spline, Windows

from .by_hand import ByHand, assert_matches_quadrature
from .miners import WLM, holder

WINDOWS = Windows(5, 15, 25)


def test_linear_windows_match_r(miners, extensions):
    truth, model = extensions["exposure_lag"]["miners"]["windows_5_15_25"], holder(*miners, latency=WINDOWS)
    fixed = truth["loglik_at_fixed_parameters"]
    found = model.log_likelihood(*miners, {"effect": list(fixed["parameters"].values())})
    assert found.sum() == pytest.approx(fixed["loglik"], abs=1e-6)
    table = model.maximum_likelihood(*miners)
    assert list(table.index) == ["effect[5-15]", "effect[15-25]", "effect[25+]"]
    np.testing.assert_allclose(table.estimate, list(truth["coef"].values()), rtol=1e-4)
    np.testing.assert_allclose(table.se, list(truth["se"].values()), rtol=1e-3)
    assert table.log_likelihood.iloc[0] == pytest.approx(truth["loglik"], abs=1e-6)
    # R keeps each slope above 0. Ours may fall until the rate ratio of the miner with the most dose, all late, is 0.
    limits = np.array(list(truth["profile_95"].values()))
    limits[2, 0] = -1 / ByHand(*miners, WLM, 25, per=100).weighted({}).max()
    np.testing.assert_allclose(table[["lower", "upper"]], limits, rtol=5e-4)
    assert table.note.tolist() == ["", "", "interval is open"]


@pytest.mark.parametrize("zero_at_end", [False, True])
def test_spline_weights_match_r(miners, extensions, zero_at_end):
    truth = extensions["exposure_lag"]["miners"]["spline_weights" + "_zero_at_end" * zero_at_end]
    spline = Spline(knots=[10, 20], boundary=(0, 40), zero_at_end=zero_at_end)
    options = {"per": 100, "latency": spline, "form": "loglinear", "target_ess": 8000, "random_state": 0}
    model, curve = LaggedExcessRateRatio(WLM, **options).fit(*miners), truth["log_rate_ratio"]
    draws = np.log(model.lag_response(100, lags=curve["tse"], draws=True))
    np.testing.assert_allclose(draws, model.weight_curve(curve["tse"], draws=True), atol=1e-12)
    assert np.abs((np.median(draws, axis=0) - curve["estimate"]) / curve["se"]).max() < 0.2
    table = model.maximum_likelihood(*miners)
    assert table.log_likelihood.iloc[0] == pytest.approx(truth["loglik"], abs=1e-6)
    # The curve is linear in the elements, so the draws give the map from them to it.
    to_curve = np.linalg.lstsq(model.posterior_["effect"], draws)[0]
    np.testing.assert_allclose(table.estimate.to_numpy() @ to_curve, curve["estimate"], rtol=1e-3)
    assert model.lag_response(100, lags=[40.5, 60]).eq(1).all(axis=None)
    ratio = model.rate_ratio({"wlm_41": 100, "age": 60}, draws=True)
    np.testing.assert_allclose(np.log(ratio), model.weight_curve([19.5], draws=True), atol=1e-12)


@pytest.mark.filterwarnings("ignore:The data say next to nothing")
@pytest.mark.parametrize("effect", [0, 0.5, 1e4])
def test_linear_windows_match_quadrature(effect):
    data = make_risk_sets(40, effect=effect, lag=5, random_state=1)
    model = LaggedExcessRateRatio(data.exposures, latency=WINDOWS, random_state=0).fit(data.X, data.y)
    assert_matches_quadrature(model, ByHand(data.X, data.y, data.exposures, WINDOWS), 2**16)


@pytest.fixture(scope="module")
def data():
    def opposed(years):
        return np.select([years >= 25, years >= 15, years >= 5], [-0.5, 0, 1])

    return make_risk_sets(400, effect=0.1, weights=opposed, form="loglinear", coef=0.4, random_state=0)


def test_log_linear_windows_with_a_modifier_match_statsmodels(data):
    options = {"latency": WINDOWS, "form": "loglinear", "modifiers": ["smoker"], "random_state": 0}
    model = LaggedExcessRateRatio(data.exposures, **options).fit(data.X, data.y)
    doses = ByHand(data.X, data.y, data.exposures, WINDOWS).excess({"effect": np.eye(3)}).T
    smoker = data.X[["smoker"]].to_numpy()
    columns = np.hstack([doses, smoker, doses * smoker])
    truth = ConditionalLogit(data.y, columns, groups=data.X["set"]).fit(method="newton")
    table = model.maximum_likelihood(data.X, data.y, per=10)
    assert list(table.index[3:5]) == ["coef[smoker]", "modifier_coef[5-15, smoker]"]
    np.testing.assert_allclose(table.estimate / table.per, truth.params, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(table.se / table.per, truth.bse, rtol=2e-3)
    slopes, effects = model.posterior_["effect"] + model.posterior_["modifier_coef"], model.effects(10)
    row = "dose, 25 or more years earlier | smoker=1"
    assert effects.loc[row, "median"] == pytest.approx(np.median(np.exp(10 * slopes[:, 2])))
    ratios = model.lag_response(10, lags=[4.99, 5, 15, 24.99, 25], at={"smoker": 1}, draws=True)
    np.testing.assert_allclose(ratios[:, 1:], np.exp(10 * slopes[:, [0, 1, 1, 2]]))
    assert (ratios[:, 0] == 1).all()
    history = {"dose_51": 10, "dose_30": 4, "age": 60, "smoker": 1}
    np.testing.assert_allclose(model.rate_ratio(history, draws=True)[:, 0], np.exp(slopes @ [10, 0, 4]))
    spread = np.log(model.exposure_response(10, at={"smoker": 1}, draws=True))[:, 0]
    np.testing.assert_allclose(spread, 10 * slopes @ doses.sum(axis=0) / doses.sum(), atol=1e-12)
    fraction = model.attributable_fraction(data.X, data.y, draws=True)[:, 0]
    logs = np.hstack([model.posterior_["effect"], model.posterior_["modifier_coef"]]) @ np.delete(columns, 3, 1).T
    np.testing.assert_allclose(fraction, 1 - np.exp(-logs[:, data.y == 1]).mean(axis=1), atol=1e-12)


@pytest.mark.parametrize("form", ["linear", "loglinear"])
def test_one_window_is_a_fixed_lag(data, form):
    window, lag = (holder(data.X, data.y, data.exposures, 1, latency=each, form=form) for each in (Windows(7), 7))
    params = {"effect": 0.05, "coef": 0.2}
    np.testing.assert_allclose(*(each.log_likelihood(data.X, data.y, params) for each in (window, lag)))


def test_default_knots_share_the_dose_equally(data):
    model = holder(data.X, data.y, data.exposures, 1, latency=Spline(5), form="loglinear")
    knots = [float(label[10:-1]) for label in model.posterior_.row_labels("effect")]
    shares = [ByHand(data.X, data.y, data.exposures, knot).weighted({}).sum() for knot in knots]
    np.testing.assert_allclose(np.array(shares) / shares[0], [1, 0.75, 0.5, 0.25, 0], atol=0.01)


def test_a_window_with_next_to_no_dose_is_flagged(data):
    X = data.X.assign(dose_1=np.random.default_rng(0).uniform(0, 1e-3, len(data.X)), age=60)
    model = LaggedExcessRateRatio(data.exposures, latency=Windows(5, 55), form="loglinear", random_state=0)
    with pytest.warns(DataWarning, match=r"effect\[55\+\].? rests on the prior"):
        model.fit(X, data.y)
    assert len(model.effects().attrs["alarms"]) == 1


def test_what_cannot_be_meant_is_refused(data):
    def refused(match, **options):
        with pytest.raises(ValueError, match=match):
            LaggedExcessRateRatio(data.exposures, **options).fit(data.X, data.y)

    refused(r"Nobody has any exposure in the window 80\+", latency=Windows(5, 80))
    refused("needs form='loglinear'", latency=Spline())
    refused("Windows or a Spline", latency=[5, 15, 25])
    refused("must differ and lie between 0 and 40", latency=Spline(knots=[50], boundary=(0, 40)), form="loglinear")
    refused("Move or drop a knot", latency=Spline(knots=[70, 80, 90], boundary=(0, 99)), form="loglinear")
    refused("one weight for all times", latency=Spline(1), form="loglinear")
    for starts in ((15, 5), (-1, 5), ("soon",), ([],)):
        with pytest.raises(ValueError, match="Windows"):
            Windows(*starts)
    model = holder(data.X, data.y, data.exposures, 1, latency=WINDOWS)
    for method in (model.latency_summary, lambda: model.lag_profile(data.X, data.y)):
        with pytest.raises(ValueError, match="this model has windows of 5-15, 15-25, 25. years. Use lag_response"):
            method()
    people = make_life_course(200, random_state=0)
    bending = RelevantExposureClassifier([0, 1, 2], smooth={"age": Spline(zero_at_end=True)})
    with pytest.raises(ValueError, match="zero_at_end is for a spline over time"):
        bending.fit(people.X.assign(age=np.arange(200) % 50), people.y)


def test_terms_are_plain_values():
    assert Windows([5, 15]) == Windows(5.0, 15.0) == pickle.loads(pickle.dumps(Windows(5, 15)))
    assert repr(Spline(3, zero_at_end=True)) == "Spline(df=3, zero_at_end=True)"
    # Checkpoints know a spline by these, so an option that is off must not be among them.
    assert set(vars(Spline())) == {"df", "knots", "quantiles", "boundary"}
