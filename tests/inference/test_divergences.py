"""Hierarchical models of clean data raise no alarm, and are right, where a spread is learnt from few members."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from sklife import CaseCrossoverBayes, RelevantExposureRegressor
from sklife.datasets import make_daily_counts
from sklife.priors import HalfNormal, Normal

from ..case_crossover.test_case_crossover import stratum_of
from ..helpers import assert_mean, assert_sd


def assert_marginal(draws, grid, mass):
    """Of an SD's log, whose long tail toward 0 is the hard part."""
    mean = np.average(grid, weights=mass)
    assert_mean(np.log(draws).ravel(), mean)
    assert_sd(np.log(draws).ravel(), np.sqrt(np.average((grid - mean) ** 2, weights=mass)))


@pytest.mark.parametrize(("n_sites", "effect_sd"), [(2, 0), (2, 0.3), (3, 0.3), (5, 0.3)])
def test_few_sites(n_sites, effect_sd):
    """With 15,000 events a site's likelihood is normal, so all the slopes can be integrated out."""
    data = make_daily_counts(730, n_sites=n_sites, effect_sd=effect_sd, mean_count=20, random_state=0)
    given = {"effect": Normal(0, 2), "effect_sd": HalfNormal(0.5)}
    model = CaseCrossoverBayes(["exposure"], site="site", pooling="partial", priors=given, random_state=0)
    model.fit(data.X, data.y)
    assert model.n_divergent_ <= 0.003 * model.posterior_.n_draws
    slopes, estimates, variances = np.linspace(-1.5, 1.5, 1501), [], []
    for _, days in data.X.assign(y=data.y).groupby("site"):
        windows = [(np.outer(slopes, each.exposure), each.y) for _, each in days.groupby(stratum_of(days))]
        likelihood = special.softmax(sum(special.log_softmax(eta, axis=1) @ y for eta, y in windows))
        estimates.append(likelihood @ slopes)
        variances.append(likelihood @ (slopes - estimates[-1]) ** 2)
    grid = np.linspace(-16, 1.5, 200)
    mass = [
        stats.multivariate_normal.pdf(estimates, cov=np.diag(variances + sd**2) + 2**2) * stats.norm.pdf(sd / 0.5) * sd
        for sd in np.exp(grid)
    ]
    assert_marginal(model.posterior_["effect_sd"], grid, mass)


def test_two_groups_whose_exposure_is_far_from_zero():
    """The groups' intercepts and effects are then hard to tell apart, and the tuned step is too long in places."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(3, 1, 200), "group": np.arange(200) % 2})
    y, member = rng.normal(2 * X.x), np.eye(2)[X.group]
    matrix = np.hstack([member, member * X[["x"]].to_numpy()])
    given = {
        "intercept": Normal(0, 5),
        "effect": Normal(0, 5),
        "intercept_sd": HalfNormal(2),
        "effect_sd": HalfNormal(2),
    }
    model = RelevantExposureRegressor(["x"], weights=[1], group="group", priors=given, random_state=0).fit(X, y)
    assert not [note for note in model.notes_ if note.severity == "alarm"]
    # Given the SDs, the least squares estimates are normal. So many people all but fix sigma.
    estimates, (squares,), *_ = np.linalg.lstsq(matrix, y)
    errors = squares / (len(y) - 4) * np.linalg.inv(matrix.T @ matrix)
    grid = np.linspace(-13, 2.5, 80)
    sds = np.exp(np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1))
    covariance = errors + np.kron(np.eye(2), np.full((2, 2), 5**2)) + sds.repeat(2, axis=-1)[..., None] ** 2 * np.eye(4)
    mass = np.exp(-np.linalg.inv(covariance) @ estimates @ estimates / 2) / np.sqrt(np.linalg.det(covariance))
    mass *= (stats.norm.pdf(sds / 2) * sds).prod(axis=-1)
    assert_marginal(model.posterior_["intercept_sd"], grid, mass.sum(axis=1))
    assert_marginal(model.posterior_["effect_sd"], grid, mass.sum(axis=0))
