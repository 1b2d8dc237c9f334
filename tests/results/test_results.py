"""Summaries, information criteria and blockwise prediction."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import special

from sklife import RelevantExposureClassifier, compare
from sklife.datasets import make_life_course

from ..helpers import Z


@pytest.fixture(scope="module")
def data():
    return make_life_course(60, effect=1, random_state=0)


@pytest.fixture(scope="module")
def model(data):
    return RelevantExposureClassifier(weights=[1, 0, 0], target_ess=4000, random_state=0).fit(data.X, data.y)


def test_summary(model):
    table, effect = model.summary(0.9), model.posterior_["effect"]
    assert list(table) == ["mean", "sd", "median", "lower", "upper", "mcse", "ess_bulk", "ess_tail", "r_hat"]
    assert table.loc["effect", ["lower", "upper"]].tolist() == pytest.approx(np.quantile(effect, [0.05, 0.95]))
    lower, upper = model.summary(0.9, interval="hpd").loc["effect", ["lower", "upper"]]
    assert upper - lower < table.upper["effect"] - table.lower["effect"]
    assert np.mean((effect >= lower) & (effect <= upper)) == pytest.approx(0.9, abs=0.003)
    assert table.ess_bulk["effect"] >= 4000
    assert model.posterior_.by_chain()["weights"].shape == (4, len(effect) // 4, 3)
    with pytest.raises(ValueError, match="read-only"):
        effect[0] = 1
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.summary(95)


def test_waic_and_score_follow_their_definitions(model, data):
    log_lik = model.log_likelihood(data.X, data.y)
    fit = special.logsumexp(log_lik, axis=0) - np.log(len(log_lik))
    pointwise = -2 * (fit - log_lik.var(axis=0, ddof=1))
    result = model.waic(data.X, data.y)
    assert (result.value, result.se) == pytest.approx((pointwise.sum(), np.sqrt(60) * pointwise.std(ddof=1)))
    assert model.score(data.X, data.y) == pytest.approx(fit.mean())
    weights = np.arange(60) % 3
    assert model.score(data.X, data.y, weights) == pytest.approx(np.average(fit, weights=weights))
    repeated = model.waic(data.X.loc[data.X.index.repeat(weights)], data.y.repeat(weights))
    weighted = model.waic(data.X, data.y, weights)
    assert (weighted.value, weighted.se) == pytest.approx((repeated.value, repeated.se))


def test_loo_against_exact_leave_one_out_by_quadrature(model, data):
    a, b = (axis.ravel() for axis in np.meshgrid(np.linspace(-3, 3, 150), np.linspace(-2, 6, 150)))
    x = data.X["period_1"].to_numpy()
    log_lik = special.log_expit((a[:, None] + np.outer(b, x - x.mean())) * (2 * data.y.to_numpy() - 1))
    log_prior = np.log(1 / (25 + a**2)) + np.log(1 / (model.priors_["effect"].scale ** 2 + b**2))
    total = log_lik.sum(axis=1) + log_prior
    exact = special.logsumexp(total) - special.logsumexp(total[:, None] - log_lik, axis=0)
    result = model.loo(data.X, data.y)
    ratios = np.exp(-model.log_likelihood(data.X, data.y))
    error = ratios.std(axis=0) / ratios.mean(axis=0) / np.sqrt(4000)
    assert (np.abs(result.pointwise - exact) < Z * error).all()
    assert result.pareto_k.max() < 0.7


@pytest.mark.parametrize("criterion", ["waic", "loo"])
def test_compare(criterion):
    data = make_life_course(300, scenario="critical", random_state=0)
    models = {
        name: RelevantExposureClassifier(weights=weights, random_state=0).fit(data.X, data.y)
        for name, weights in {"wrong": [1, 0, 0], "right": [0, 0, 1]}.items()
    }
    table = compare(models, data.X, data.y, criterion=criterion)
    assert list(table.index) == ["right", "wrong"]
    assert table.difference["wrong"] > 2 * table.difference_se["wrong"] > 0


def test_memory_does_not_grow_as_draws_times_rows(model, data):
    X, y = pd.concat([data.X] * 100), pd.concat([data.y] * 100)
    tracemalloc.start()
    probability = model.predict_proba(X)
    model.score(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(X) * model.posterior_.n_draws / 4
    np.testing.assert_allclose(probability[-60:], model.predict_proba(data.X))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_to_arviz():
    data = make_life_course(200, n_groups=3, random_state=0)
    model = RelevantExposureClassifier(group="group", random_state=0).sample_prior(data.X, data.y)
    weights = model.posterior_.to_arviz().posterior["group_weights"]
    assert weights.dims == ("chain", "draw", "group", "period")
    np.testing.assert_array_equal(
        weights.sel(group="2", period="period_3").values.ravel(), model.posterior_["group_weights"][:, 1, 2]
    )
