"""Modifiers and offsets on every term, against statsmodels and the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import sklife
from sklife import BivariateSplineLogit, RelevantExposureClassifier, RelevantExposureRegressor, priors
from sklife.exceptions import DataWarning

from ..helpers import Z, assert_gradient, assert_mean, assert_same_posterior, assert_sd, density_of
from .studies import DESIGNS, PERIODS, outcome, peer, people

SURFACE = ["p1", "p2"]


def assert_like_peer(draws, truth, weights, n_events):
    """Of sums of its slopes. The posterior's mean is about one SD over the root of the events from the maximum."""
    errors = np.sqrt(np.diag(weights @ truth.covariance @ weights.T))
    for own, estimate, error in zip(draws.T, weights @ truth.slopes, errors, strict=True):
        assert_mean(own, estimate, error / np.sqrt(n_events))
        assert_sd(own, error, n_events)


@pytest.mark.parametrize("design", DESIGNS)
def test_free_weights(design):
    X, rng = people(2000)
    y = outcome(design, X, 0.4 * X.p1 - 0.3 * X.p2 * X.m + X.o, rng)
    options = {"weights": "free", "modifiers": ["m"], "covariates": [], "offset": "o", "random_state": 0}
    model = DESIGNS[design](PERIODS, **options).fit(X, y)
    truth = peer(design, X, y, np.column_stack([X[PERIODS], X[PERIODS].mul(X.m, axis=0), X.m]), X.o)
    effects = pd.DataFrame(model.effects(draws=True), columns=model.effects().index)
    effects = effects[["p2 | m=0", "p2 | m=1", "all periods | m=1 vs 0"]].to_numpy()
    weights = np.array([[0, 1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 1, 0, 0], [0, 0, 0, 1, 1, 1, 0]])
    assert_like_peer(effects if design == "measurement" else np.log(effects), truth, weights, 500)
    assert "offset: o" in repr(model.effects())
    for table in (model.period_weights(), model.relevant_exposure(X[:1])):
        assert "the weights are those at m=0" in repr(table)


@pytest.mark.parametrize("design", ["yes or no", "measurement", "cox"])
def test_groups_share_a_modifiers_slope(design):
    """With their spread all but unbounded, the groups' effects are those of a regression with dummies."""
    X, rng = people(2400)
    X["g"] = X.set % 3
    total, dummies = X[PERIODS].mean(axis=1).to_numpy()[:, None], np.eye(3)[X.g]
    y = outcome(design, X, total[:, 0] * (0.5 * X.g + 0.5 * X.m) - X.g - X.m + X.o, rng)
    wide = dict.fromkeys(["effect_sd", "intercept_sd"], priors.LogNormal(np.log(8), 0.05))
    options = {"weights": [1 / 3] * 3, "covariates": [], "offset": "o", "priors": wide, "random_state": 0}
    model = DESIGNS[design](PERIODS, group="g", modifiers=["m"], target_ess=400, **options).fit(X, y)
    truth = peer(design, X, y, np.column_stack([total * dummies, total[:, 0] * X.m, X.m, dummies[:, 1:]]), X.o)
    draws = np.hstack([model.posterior_[name] for name in ("group_effect", "modifier_coef", "coef")])
    assert_like_peer(draws, truth, np.eye(5, 7), 500)


def test_groups_with_their_own_weights_and_a_modifier():
    data = sklife.datasets.make_life_course(900, n_groups=3, design="measurement", random_state=0)
    X = data.X.assign(m=np.random.default_rng(0).normal(50, 10, len(data.X)))
    model = RelevantExposureRegressor(group="group", modifiers=["m"])
    density = density_of(model, X, data.y)
    assert_gradient(density, np.random.default_rng(0).normal(0, 0.3, (2, density.n_dim)), tolerance=0.05)
    model = model.sample_prior(X, data.y, 16)
    draws, everyone = model.posterior_, dict.fromkeys(model.exposures_, 1) | {"m": 40}
    at_40 = 40 * draws["modifier_coef"][:, 0]
    np.testing.assert_allclose(
        model.mean_difference(everyone, population=True, draws=True)[:, 0], draws["effect"] + at_40
    )
    own = model.mean_difference(everyone | {"group": model.groups_[-1]}, draws=True)[:, 0]
    np.testing.assert_allclose(own, draws["group_effect"][:, -1] + at_40)


def smokers(design, n=2000):
    X, rng = people(n)
    X[SURFACE] = X[SURFACE].abs() * (rng.random((n, 1)) < 0.8)
    surface = 0.9 * np.minimum(X.p1, 2) + 0.1 * X.p2
    return X, outcome(design, X, surface * (1 + 0.8 * X.m) - X.m + X.o, rng)


def spline(design, **options):
    options |= {"strata": "set" if design == "matched" else None, "offset": "o", "covariates": [], "random_state": 0}
    return BivariateSplineLogit(SURFACE, **{"modifiers": ["m"]} | options)


@pytest.mark.parametrize("design", ["yes or no", "matched"])
@pytest.mark.parametrize("knots", ["fixed", "free, but held by their prior"])
def test_the_spline(design, knots):
    X, y = smokers(design)
    wide = dict.fromkeys(["surface_coef", "modifier_coef"], priors.Normal(0, 30))
    held = {"n_knots": (1, 0), "priors": wide | {"knots_x": priors.Uniform(1.999, 2.001)}}
    model = spline(design, **({"knots": ([2], []), "priors": wide} if knots == "fixed" else held)).fit(X, y)

    def terms(x, z, m):
        own = np.column_stack([x, np.maximum(x - 2, 0), z, x * z, np.maximum(x - 2, 0) * z])
        return np.column_stack([own, own * np.asarray(m)[:, None], m])

    truth = peer(design, X, y, terms(X.p1, X.p2, X.m), X.o)
    ratios = [model.odds_ratio(3, 2, draws=True), model.odds_ratio(3, 2, at={"m": 1}, draws=True)]
    ratios.append(model.odds_ratio({"p1": 3, "p2": 2, "m": 1}, {"p1": 0, "p2": 0, "m": 0}, draws=True))
    at = terms(np.full(3, 3), np.full(3, 2), np.array([0, 1, 1]))
    at[1, -1] = 0
    assert_like_peer(np.log(np.hstack(ratios)), truth, at, 100)
    first = model.effects().index[0].removesuffix(" | m=0")
    assert {f"{first} | m=1", f"{first} | m=1 vs 0", f"{first} | m=1 vs 0: RERI", "m"} <= set(model.effects().index)


def test_free_knots_under_a_modifier_are_sampled_as_by_a_general_move():
    X, y = smokers("yes or no", 1000)
    model = spline("yes or no", n_knots=(1, 0), ever_exposed=True, knot_range=(0.2, 0.8), target_ess=400)
    density = density_of(model, X, y)
    assert_gradient(density, np.random.default_rng(0).normal(0, 0.1, (2, density.n_dim)), step=1e-7)
    general = sklife.BivariateSplineLogit(**model.get_params() | {"moves": "hamiltonian"})
    assert_same_posterior(model.fit(X, y), general.fit(X, y))
    assert abs(model.posterior_["knots_x"].mean() - 2) < Z * model.posterior_["knots_x"].std()


def test_a_modifiers_own_effect_is_at_the_surfaces_reference():
    data = sklife.datasets.load_nhefs()
    model = BivariateSplineLogit(["cigs_per_day", "years_smoked"], modifiers=["female"], covariates=[])
    model = model.sample_prior(data.X, data.y, 16)
    point = dict(zip(model.exposures_, model.odds_ratio_grid(n_points=5).attrs["reference"]))
    expected = model.odds_ratio(point | {"female": 1}, point | {"female": 0}, draws=True)
    np.testing.assert_allclose(model.effects(draws=True)[:, -1:], expected)


def test_an_offset_is_in_predictions_and_not_in_contrasts():
    X, rng = people(300)
    y = outcome("yes or no", X, X.p1 + X.o, rng)
    model = RelevantExposureClassifier(PERIODS, offset="o", covariates=[]).sample_prior(X, y, 16)
    params = {"intercept": -1, "effect": 0.5, "weights": [1, 0, 0]}
    risk = np.exp(model.log_likelihood(X, np.ones(300), params)[0])
    np.testing.assert_allclose(logit(risk), -1 + 0.5 * X.p1 + X.o)
    np.testing.assert_allclose(model.odds_ratio(X, X.assign(o=0), draws=True), 1)
    with pytest.raises(ValueError, match="'o'"):
        model.predict_proba(X[PERIODS])
    with pytest.raises(ValueError, match="must be a logarithm"):
        model.fit(X.assign(o=1000 * X.o), y)
    with pytest.raises(ValueError, match="both offset and modifiers"):
        model.set_params(modifiers=["o"]).fit(X, y)


def test_a_measurements_offset_may_be_large_but_not_y_itself():
    X, rng = people(300)
    X["before"] = rng.normal(140, 20, 300)
    model = RelevantExposureRegressor(PERIODS, offset="before", covariates=[], random_state=0)
    assert abs(model.fit(X, X.before + X.p1 + rng.normal(size=300)).posterior_["sigma"].mean() - 1) < 0.2
    with pytest.warns(DataWarning, match="give y exactly"):
        model.sample_prior(X, X.before, 16)
