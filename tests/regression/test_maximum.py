"""Maximum likelihood for the life course model and the spline, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sklife
from sklife import BivariateSplineLogit, datasets

from .studies import DESIGNS, PERIODS, outcome, peer, people

FALL = stats.chi2.ppf(0.95, 1) / 2


def maximum(model, X, y, **options):
    return model.sample_prior(X, y, 16).maximum_likelihood(X, y, **options)


def study(design, slopes=(0.5, 0.3, 0.2), n=600):
    X, rng = people(n)
    return X, outcome(design, X, X[PERIODS] @ slopes * (1 + 0.5 * X.m) + 0.05 * X.year + X.o, rng)


def assert_rows(table, truth, weights):
    """Each row is the sum of the peer's slopes with these (row, slope) weights."""
    errors = np.sqrt(np.diag(weights @ truth.covariance @ weights.T))
    assert (np.abs(table.estimate - weights @ truth.slopes) < 1e-3 * errors).all()
    np.testing.assert_allclose(table.se, errors, rtol=1e-3)
    np.testing.assert_allclose(table.log_likelihood, truth.height, atol=1e-6)
    assert (table.note == "").all()


@pytest.mark.parametrize("design", DESIGNS)
def test_free_weights_with_a_modifier_and_an_offset(design):
    X, y = study(design, (0.5, -0.3, 0.2))
    table = maximum(DESIGNS[design](PERIODS, weights="free", modifiers=["m"], covariates=["year"], offset="o"), X, y)
    columns = np.column_stack([X[PERIODS], X[PERIODS].mul(X.m, axis=0), X.year, X.m])
    truth = peer(design, X, y, columns, X.o)
    rows = table.drop(["intercept", "sigma"], errors="ignore")
    assert list(rows.index[[0, 1, 4, 7]]) == ["effect", "period_effect[p1]", "modifier_coef[p1, m]", "coef[year]"]
    assert_rows(rows, truth, np.vstack([np.arange(8) < 3, np.eye(8)]))
    if "intercept" in table.index:
        assert table.estimate["intercept"] == pytest.approx(truth.intercept, abs=1e-3 * table.se["intercept"])
    for limit in table.loc["period_effect[p2]", ["lower", "upper"]]:
        held = peer(design, X, y, np.delete(columns, 1, axis=1), X.o + limit * X.p2)
        assert truth.height - held.height == pytest.approx(FALL, abs=1e-4)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("sign", [1, -1])
def test_estimated_weights_are_the_free_slopes_shares_where_those_have_one_sign(design, sign):
    X, y = study(design, sign * np.array([0.5, 0.4, 0.4]))
    table = maximum(DESIGNS[design](PERIODS, covariates=[], offset="o"), X, y)
    truth = peer(design, X, y, X[PERIODS].to_numpy(), X.o)
    assert_rows(table.loc[["effect"]], truth, np.ones((1, 3)))
    np.testing.assert_allclose(table.estimate.filter(like="weights"), truth.slopes / truth.slopes.sum(), atol=1e-4)
    for share in table.loc["weights[p1]", ["lower", "upper"]]:  # the other two then share the rest
        held = np.column_stack([X.p2 + X.p1 * share / (1 - share), X.p3 + X.p1 * share / (1 - share)])
        assert truth.height - peer(design, X, y, held, X.o).height == pytest.approx(FALL, abs=1e-4)


def test_a_period_that_acts_the_other_way_has_its_weight_on_the_boundary():
    X, y = study("yes or no", (0.8, 0.5, -0.2))
    table = maximum(sklife.RelevantExposureClassifier(PERIODS, covariates=[]), X, y)
    assert_rows(table.loc[["effect"]], peer("yes or no", X, y, X[["p1", "p2"]].to_numpy()), np.ones((1, 2)))
    last = table.loc["weights[p3]"]
    assert (last.note, last.estimate, last.lower) == ("maximum on the boundary", 0, 0)
    assert 0 < last.upper < 0.2


def test_without_an_effect_any_weights_will_do():
    X, rng = people(300)
    y = rng.permutation(np.arange(300) % 2)
    X[PERIODS] -= 0.8 * X[PERIODS].groupby(y).transform("mean")  # which leaves chance a fifth of its effect
    table = maximum(sklife.RelevantExposureClassifier(PERIODS, covariates=[]), X, y)
    assert table.lower["effect"] < 0 < table.upper["effect"]
    assert table.filter(like="weights", axis=0)[["lower", "upper"]].to_numpy().tolist() == [[0, 1]] * 3


def test_shared_weights_under_a_modifier():
    X, y = study("yes or no")
    table = maximum(sklife.RelevantExposureClassifier(PERIODS, modifiers=["m"], covariates=[]), X, y)

    def given(two):
        total = X[PERIODS] @ [*two, 1 - sum(two)]
        return peer("yes or no", X, y, np.column_stack([total, total * X.m, X.m]))

    best = optimize.minimize(lambda two: -given(two).height, [0.5, 0.3], method="Nelder-Mead", tol=1e-6).x
    np.testing.assert_allclose(table.estimate[["weights[p1]", "weights[p2]"]], best, atol=1e-4)
    np.testing.assert_allclose(table.estimate[["effect", "modifier_coef[m]", "coef[m]"]], given(best).slopes, atol=1e-3)


def test_fixed_weights_in_other_units_with_frequencies(tmp_path):
    X, y = study("yes or no")
    model, counts = sklife.RelevantExposureClassifier(PERIODS, weights=[0.5, 0.5, 0], covariates=["year"]), X.set % 3
    sklife.save(model.sample_prior(X, y, 16), tmp_path / "model")
    table = sklife.load(tmp_path / "model").maximum_likelihood(
        X, y, sample_weight=counts, per={"p": 2, "year": 10}, exponentiate=True
    )
    X, y = X.loc[X.index.repeat(counts)], y.repeat(counts)
    truth = peer("yes or no", X, y, np.column_stack([(X.p1 + X.p2) / 2, X.year]))
    np.testing.assert_allclose(table.estimate[["effect", "coef[year]"]], np.exp(truth.slopes * [2, 10]), rtol=1e-4)


@pytest.mark.parametrize("design", ["yes or no", "matched"])
def test_the_spline_at_fixed_knots(design):
    X, rng = people(1200)
    X["p1"], X["p2"] = (X[["p1", "p2"]].abs() * (rng.random((1200, 1)) < 0.8)).to_numpy().T
    y = outcome(design, X, 0.3 * X.p1 * (1 + X.m) + 0.1 * X.p1 * X.p2 + X.o, rng)

    def terms(x, z):
        hinge = np.maximum(x - 2, 0)
        return np.column_stack([x, hinge, z, x * z, hinge * z, x > 0])

    options = {"knots": ([2], []), "ever_exposed": True, "modifiers": ["m"], "offset": "o", "covariates": []}
    model = BivariateSplineLogit(["p1", "p2"], strata="set" if design == "matched" else None, **options)
    table, own = maximum(model, X, y), terms(X.p1, X.p2)
    truth = peer(design, X, y, np.column_stack([own, own * X[["m"]].to_numpy(), X.m]), X.o)
    rows = [table.filter(regex=f"^{name}", axis=0) for name in ("surface_coef", "ever_effect", "modifier_coef", "coef")]
    assert_rows(pd.concat(rows), truth, np.eye(13))
    ratios = table.filter(like="odds_ratio", axis=0)
    points = ratios.index.str.extract(r"\[(.*), (.*) vs 0, 0").astype(float).to_numpy()
    assert_rows(ratios.assign(estimate=np.log(ratios.estimate)), truth, np.pad(terms(*points.T), ((0, 0), (0, 7))))


@pytest.mark.filterwarnings("ignore::sklife.exceptions.DataWarning")
@pytest.mark.parametrize("design", ["yes or no", "cox"])
def test_what_has_no_maximum_says_so(design):
    X, y = study(design)
    X = X.assign(never=(y == 0) & (X.index % 4 == 0), twice=2 * X.year)
    table = maximum(DESIGNS[design](PERIODS, covariates=["never", "year", "twice"]), X, y)
    assert table.note.filter(like="coef").tolist() == ["no finite maximum", "not identified", "not identified"]
    kept = X[~X.never]
    assert_rows(
        table.loc[["effect"]],
        peer(design, kept, y[~X.never], kept[[*PERIODS, "year"]].to_numpy()),
        np.eye(4)[:3].sum(axis=0)[None],
    )


def test_what_is_refused_and_why():
    grouped, smokers = (
        datasets.make_life_course(200, n_groups=3, random_state=0),
        datasets.make_bivariate_spline(300, random_state=0),
    )
    with pytest.raises(ValueError, match="the groups' effects are random"):
        maximum(sklife.RelevantExposureClassifier(group="group"), grouped.X, grouped.y)
    with pytest.raises(ValueError, match="Free knots give the likelihood a kink"):
        maximum(BivariateSplineLogit(covariates=[]), smokers.X, smokers.y)
    X, y = study("measurement")
    with pytest.raises(ValueError, match="effects are differences"):
        maximum(sklife.RelevantExposureRegressor(PERIODS, covariates=[]), X, y, exponentiate=True)
    model = sklife.RelevantExposureClassifier(PERIODS, covariates=[]).sample_prior(X, y > 100, 16)
    with pytest.raises(ValueError, match="y has one value"):
        model.maximum_likelihood(X, y > 200)


@pytest.mark.parametrize("seed", range(8, 14))
def test_limits_hold_every_ridge_of_a_weak_effect_that_differs_by_level(seed):
    """Against least squares at each point of a grid over the weights."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(200, 3)), columns=PERIODS).assign(m=rng.integers(0, 2, 200))
    y = rng.normal(size=200) + 0.15 * X.p1 * (1 - X.m) + 0.15 * X.p3 * X.m
    table = maximum(sklife.RelevantExposureRegressor(PERIODS, modifiers=["m"]), X, y)
    assert "effect is that at m=0" in repr(table)
    for weights in ((i / 10, j / 10, 1 - (i + j) / 10) for i in range(11) for j in range(11 - i)):
        total = X[PERIODS] @ np.array(weights)
        fit = peer("measurement", X, y, np.column_stack([total, total * X.m, X.m]))
        if fit.height > table.log_likelihood["effect"] - FALL + 0.01:
            held = table.iloc[1:5]
            assert (held.lower - 1e-6 <= [fit.slopes[0], *weights]).all()
            assert (held.upper + 1e-6 >= [fit.slopes[0], *weights]).all()
