"""The surface on matched sets."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from sklife import BivariateSplineLogit, priors
from sklife._spline.knot_start import start_knot_move

from ..helpers import Z, assert_gradient, assert_mean, assert_sd, density_of, likelihood_at

MINERS = {"exposures": ["wlm", "pack_years"], "strata": "set", "covariates": [], "random_state": 0}


def maximum(matrix, case, sets):
    """Conditional logistic regression with one case in each set, by Newton's method: the slopes and their curvature."""
    slopes = np.zeros(matrix.shape[1])
    for _ in range(30):
        odds = pd.Series(np.exp(matrix @ slopes))
        share = (odds / odds.groupby(sets).transform("sum")).to_numpy()
        centred = matrix - pd.DataFrame(matrix * share[:, None]).groupby(sets).transform("sum").to_numpy()
        curvature = (centred.T * share) @ centred
        step = np.linalg.solve(curvature, (case - share) @ matrix)
        slopes += step / max(1, np.abs(matrix @ step).max() / 3)
    return slopes, curvature


def terms(x, z, knots_x, knots_z):
    in_x, in_z = ([v**0, v, *(np.maximum(v - knot, 0) for knot in knots)] for v, knots in ((x, knots_x), (z, knots_z)))
    return np.column_stack([a * b for b in in_z for a in in_x][1:])


@pytest.mark.parametrize("key", ["knots_0_0", "knots_1_0", "knots_1_1"])
def test_the_miners_match_clogit(read, extensions, key):
    df, truth = read("miners_matched"), extensions["matched"]["spline_miners"][key]
    given = {"surface_coef": priors.Normal(0, 1)}  # which in these units is flat
    model = BivariateSplineLogit(knots=(truth["knots_x"], truth["knots_z"]), priors=given, **MINERS).fit(df, df.case)
    points, knots = truth["log_odds_ratio"], (truth["knots_x"], truth["knots_z"])
    matrix, at_points = (
        terms(df.wlm, df.pack_years, *knots),
        terms(np.array(points["x"]), np.array(points["z"]), *knots),
    )
    unit, case = matrix.std(axis=0), df.case.to_numpy()
    best, curvature = maximum(matrix / unit, case, df["set"])
    np.testing.assert_allclose(at_points / unit @ best, points["estimate"], rtol=1e-6)
    found = model.log_likelihood(df, case, {"surface_coef": best / unit}).sum()
    assert found == pytest.approx(truth["loglik"], abs=1e-6)
    # The posterior is skewed, so its moments come from importance sampling about that maximum.
    proposal = stats.multivariate_t(best, np.linalg.inv(curvature), df=10, seed=np.random.default_rng(0))
    drawn = proposal.rvs(3000)
    eta = matrix / unit @ drawn.T
    heights = case @ eta - np.log(pd.DataFrame(np.exp(eta)).groupby(df["set"]).sum()).sum().to_numpy()
    mass = special.softmax(heights - ((drawn / unit) ** 2).sum(axis=1) / 2 - proposal.logpdf(drawn))
    logs = np.log(model.odds_ratio(points["x"], points["z"], draws=True))
    for ours, theirs in zip(logs.T, at_points / unit @ drawn.T):
        gaps = theirs - mass @ theirs
        assert_mean(ours, mass @ theirs, np.linalg.norm(mass * gaps))
        assert_sd(ours, np.sqrt(mass @ gaps**2), 1 / (mass @ mass))


def bent(n_sets, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 8, (n_sets, 4)) + rng.uniform(0, 2, (n_sets, 1))
    luck = 0.8 * np.maximum(x - 5, 0) + rng.gumbel(size=x.shape)
    X = pd.DataFrame({"x": x.ravel(), "z": rng.uniform(0, 1, x.size), "set": np.arange(x.size) // 4})
    return X, (luck == luck.max(axis=1, keepdims=True)).ravel()


def test_a_free_knot_matches_quadrature():
    X, y = bent(120)
    given = {"surface_coef": priors.Normal(0, [1, 1, 1e-5, 1e-5, 1e-5])}
    model = BivariateSplineLogit(n_knots=(1, 0), strata="set", priors=given, random_state=0).fit(X, y)
    edges = np.linspace(*np.quantile(X.x, [0.05, 0.95]), 61)
    knots, x = (edges[1:] + edges[:-1]) / 2, X.x.to_numpy()
    slope, bend = (each.ravel()[:, None] for each in np.meshgrid(np.linspace(-2.5, 1, 71), np.linspace(-1, 3.5, 71)))
    heights = [
        special.log_softmax((slope * x + bend * np.maximum(x - knot, 0)).reshape(-1, 120, 4), 2).reshape(-1, 480) @ y
        for knot in knots
    ] - (slope**2 + bend**2).T / 2
    mass = special.softmax(heights).sum(axis=1)
    assert_mean(model.posterior_["knots_x"][:, 0], mean := mass @ knots)
    assert_sd(model.posterior_["knots_x"][:, 0], np.sqrt(mass @ (knots - mean) ** 2))


def test_free_knots_with_ties_and_a_covariate():
    X, y = bent(200)
    X = X.assign(set=X.set // 2, c=np.random.default_rng(1).normal(size=800))
    model = BivariateSplineLogit(strata="set", target_ess=400, random_state=0)
    density = density_of(model, X, y)
    assert_gradient(density, np.random.default_rng(0).normal(0, 0.3, (2, density.n_dim)))
    assert model.fit(X, y).converged_
    assert "intercept" not in model.posterior_
    logs = np.log(model.odds_ratio(8, 0.5, (3, 0.5), draws=True))
    assert abs(logs.mean() - 2.4) < Z * logs.std()
    cases = X[y]
    ratios = model.odds_ratio(cases.x, cases.z, (3, 0.5), draws=True)
    lowered = model.odds_ratio(cases.x.clip(upper=5), cases.z, (3, 0.5), draws=True)
    np.testing.assert_allclose(
        model.attributable_fraction(X, y, 5, draws=True)[:, 0], (1 - lowered / ratios).mean(axis=1)
    )
    table = model.category_odds_ratios(X, y, [0, 5, 10], [0, 1])
    exact = maximum(np.column_stack([X.x > 5, X.c]), y, X.index // 4)[0][0]
    assert table["lower"].iloc[1] < np.exp(exact) < table["upper"].iloc[1]


@pytest.mark.slow
def test_selection_on_the_miners(read):
    df = read("miners_matched")
    model = BivariateSplineLogit(n_knots="select", n_jobs=2, **MINERS).fit(df, df.case)
    assert model.selection_["converged"].all()
    assert model.selection_["difference"][0, 0] > 50


@pytest.mark.parametrize("seed", range(3))
def test_the_knot_move_starts_well_where_one_control_dwarfs_its_set(read, seed):
    """Some miners have over twenty times the usual dose, which sent an undamped start round in circles."""
    df, rng = read("miners_matched"), np.random.default_rng(seed)
    density = density_of(BivariateSplineLogit(n_knots=(1, 2), **MINERS), df, df.case)
    walkers = start_knot_move(density, rng, 16)[0]
    # The maximum is near -839, and a typical draw lies half the 14 parameters below it.
    assert np.median(likelihood_at(density, walkers)) > -839 - 14
