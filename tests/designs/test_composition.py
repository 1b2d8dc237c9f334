"""The life course weights and the surface run on matched sets, with no class for the pair."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit

from sklife import BivariateSplineLogit, RelevantExposureClassifier, priors
from sklife._data.table import Table
from sklife._designs.matched import MatchedSets
from sklife._designs.sets import Sets
from sklife._inference.sampler import Settings, sample
from sklife._inference.space import PriorBook

from ..helpers import assert_gradient, assert_mean, assert_sd

N_SETS, SIZE = 150, 4
SET = np.arange(N_SETS).repeat(SIZE)
COLUMNS = {"exposures": ["a", "b"], "covariates": ["c"]}
MODELS = {
    "life course": RelevantExposureClassifier(**COLUMNS),
    "free": RelevantExposureClassifier(weights="free", **COLUMNS),
    "fixed": RelevantExposureClassifier(weights=[0.5, 0.5], **COLUMNS),
    "groups": RelevantExposureClassifier(group="group", group_intercepts=False, **COLUMNS),
    "plane": BivariateSplineLogit(n_knots=(0, 0), **COLUMNS),
    "free knots": BivariateSplineLogit(n_knots=(1, 1), **COLUMNS),
}


@pytest.fixture(scope="module")
def study():
    """One case in most sets, and two in the rest."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, 3, (len(SET), 3)), columns=["a", "b", "c"])
    order = (X.to_numpy() @ [0.8, 0.4, 0.3] + rng.gumbel(size=len(SET))).reshape(N_SETS, SIZE)
    case = (-order).argsort(axis=1).argsort(axis=1) < 1 + (np.arange(N_SETS)[:, None] % 5 == 0)
    return X.assign(group=SET % 2), case.ravel()


def on_matched_sets(model, X, case, given=None):
    """The family's own model, with its rows put back in the order of their sets and under another design."""
    data, design = model._read(Table(X), case, np.ones(len(X))), MatchedSets(Sets(np.bincount(SET)), case)
    shared = {"design": design, "counts": np.ones(len(X)), "covariates": X[["c"]].to_numpy()}
    if isinstance(model, BivariateSplineLogit):
        data = data[0], replace(data[1], x=X.a.to_numpy(), z=X.b.to_numpy(), **shared)
    else:
        groups = X.group.to_numpy() * (model.group is not None)
        data = replace(data, exposures=X[["a", "b"]].to_numpy(), groups=groups, **shared)
    return model._model(data, PriorBook(given)).guide


@pytest.mark.parametrize("name", [name for name in MODELS if name != "groups"])
def test_the_likelihood_is_that_of_statsmodels(name, study):
    """The linear predictor is read off the public estimator, as the log odds of independent people."""
    (X, case), rng = study, np.random.default_rng(1)
    density, holder = on_matched_sets(MODELS[name], X, case).density, MODELS[name].sample_prior(X, case, 16)
    theta = rng.normal(0, 0.3, (1, density.n_dim))
    values = {name: value[0] for name, value in density.draws(theta, rng).items()}
    assert "intercept" not in values
    yes, no = (holder.log_likelihood(X, np.full(len(X), each), values | {"intercept": 0}) for each in (True, False))
    expected = ConditionalLogit(case * 1, (yes - no).T, groups=SET).loglike(np.ones(1))
    assert density.log_likelihood(density.space.constrain(theta))[0] == pytest.approx(expected)
    assert_gradient(density, theta)


@pytest.mark.parametrize("name", [*list(MODELS)[:-1], pytest.param("free knots", marks=pytest.mark.slow)])
def test_the_sampler_converges(name, study):
    assert sample(on_matched_sets(MODELS[name], *study), Settings(target_ess=200), np.random.default_rng(0)).converged


def test_the_posterior_on_matched_sets_is_that_of_quadrature(study):
    X, case = study
    model = RelevantExposureClassifier(["a", "b"], covariates=["c"], weights=[0.7, 0.3])
    guide = on_matched_sets(model, X, case, {"effect": priors.Normal(0, 1), "coef": priors.Normal(0.3, 1e-4)})
    draws = sample(guide, Settings(), np.random.default_rng(0)).draws["effect"].ravel()
    exact = ConditionalLogit(case * 1, np.column_stack([0.7 * X.a + 0.3 * X.b, X.c]), groups=SET)
    grid = np.linspace(0, 2.5, 51)
    heights = np.array([exact.loglike(np.array([effect, 0.3])) for effect in grid]) - grid**2 / 2
    mass = np.exp(heights - heights.max())
    assert_mean(draws, mean := np.average(grid, weights=mass))
    assert_sd(draws, np.sqrt(np.average((grid - mean) ** 2, weights=mass)))
