import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

from sklife import BivariateSplineLogit, priors
from sklife._spline import basis
from sklife._spline.surrogate import KnotSurrogate, NodeGrid
from sklife.datasets import load_nhefs, make_bivariate_spline
from sklife.exceptions import DataWarning
from sklife.preprocessing import clean_smoking_records

from ..helpers import Z, assert_mean, assert_sd, density_of, likelihood_at, params_at

NHEFS = load_nhefs()


def surface(x, z, knots_x, knots_z, coef):
    """The spline written out term by term."""
    in_x = [np.ones_like(x), x, *(np.maximum(x - k, 0) for k in knots_x)]
    in_z = [np.ones_like(z), z, *(np.maximum(z - k, 0) for k in knots_z)]
    return sum(c * term for c, term in zip(coef, [a * b for b in in_z for a in in_x][1:], strict=True))


def test_shipped_nhefs_is_the_reference_file(read):
    pd.testing.assert_frame_equal(NHEFS.frame, read("nhefs_smoking"))
    assert "National Center for Health Statistics" in NHEFS.DESCR


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_free_knots_match_the_reference(reference, seed):
    truth = reference["bivariate_spline"]["posterior_free_knots_1_1"]
    model = BivariateSplineLogit(random_state=seed).fit(NHEFS.X, NHEFS.y)
    log_ratios = np.log(model.odds_ratio(*np.transpose(truth["points"]), truth["versus"], draws=True))
    pairs = [(model.posterior_[axis][:, 0], truth[axis]) for axis in ("knots_x", "knots_z")]
    for draws, expected in [*pairs, *zip(log_ratios.T, truth["log_odds_ratio"], strict=True)]:
        assert_mean(draws, expected["mean"], 0.03 * expected["sd"])
        assert_sd(draws, expected["sd"], 0.03**-2)
    assert not any(label.startswith("surface_coef") for label in model.summary().index)
    assert "odds_ratio[20, 24 vs 5, 10]" in model.summary().index


@pytest.mark.parametrize("key", ["knots_0_0", "knots_1_0", "knots_0_1", "knots_1_1", "knots_2_1"])
def test_fixed_knots_against_glm(reference, key):
    glm = reference["bivariate_spline"][key]
    wide = dict.fromkeys(["intercept", "surface_coef", "coef"], priors.Normal(0, 100))
    model = BivariateSplineLogit(knots=(glm["knots_x"], glm["knots_z"]), priors=wide, target_ess=3000, random_state=0)
    model.fit(NHEFS.X, NHEFS.y)
    intercept, *slopes = glm["coef"].values()
    params = {"intercept": intercept, "surface_coef": slopes[:-3], "coef": slopes[-3:]}
    assert model.log_likelihood(NHEFS.X, NHEFS.y, params).sum() == pytest.approx(glm["loglik"], abs=1e-6)
    truth = glm["log_odds_ratio"]
    log_ratios = np.log(model.odds_ratio(truth["x"], truth["z"], truth["versus"], draws=True))
    assert (np.abs(log_ratios.mean(axis=0) - truth["estimate"]) < np.divide(truth["se"], 3)).all()


def test_the_knot_move_against_importance_sampling():
    """Two free knots on one axis and a fixed one on the other, with few enough rows to sample from the prior."""
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 3, 14), rng.uniform(0, 3, 14)
    x[:3] = z[:3] = 0
    y = (rng.random(14) < special.expit(np.abs(x - 1.5) - 0.5)).astype(int)
    given = {
        "intercept": priors.Normal(0, 1),
        "surface_coef": priors.StudentT(5, 0.1, 0.4),
        "ever_effect": priors.Uniform(-1, 2),
    }
    given["knots_x"] = priors.Gamma(2, 1)
    model = BivariateSplineLogit(
        n_knots=(2, 0), knots=(None, [1.5]), ever_exposed=True, priors=given, target_ess=3000, random_state=0
    )
    post = model.fit(np.column_stack([x, z]), y).posterior_
    n, gamma = 300_000, stats.gamma(2)
    knots = np.sort(gamma.ppf(rng.uniform(*gamma.cdf(np.quantile(x[3:], [0.05, 0.95])), (2, n, 1))), axis=0)
    coef, intercept, step = (
        0.1 + 0.4 * rng.standard_t(5, (11, n, 1)),
        rng.normal(size=(n, 1)),
        rng.uniform(-1, 2, (n, 1)),
    )
    eta = intercept + step * (x > 0) + surface(x, z, knots, [1.5], coef)
    weights = special.softmax(special.log_expit(eta * (2 * y - 1)).sum(axis=1))
    ours = [post["intercept"], post["ever_effect"], *post["knots_x"].T, *post["surface_coef"].T]
    for draws, prior in zip(ours, [intercept, step, *knots, *coef], strict=True):
        mean = weights @ prior[:, 0]
        assert_mean(draws, mean, np.linalg.norm(weights * (prior[:, 0] - mean)))
        assert_sd(draws, np.sqrt(weights @ (prior[:, 0] - mean) ** 2), 1 / (weights @ weights))


@pytest.mark.parametrize("n_copies", [1, 3])
def test_the_surrogate_is_exact_on_few_distinct_values(n_copies):
    rng = np.random.default_rng(0)
    x, z, flat = rng.integers(0, 9, 200) * 1.0, rng.integers(0, 7, 200) * 1.0, rng.normal(size=(2, 200))
    curvature, slope, knots_x, knots_z = rng.random(200), rng.normal(size=200), np.array([2.3, 5.5]), np.array([3.1])
    copies, n = np.column_stack([np.ones(200), rng.normal(size=(200, n_copies - 1))]), 11 * n_copies
    surrogate = KnotSurrogate(NodeGrid(x, 1, 7, np.empty(0)), NodeGrid(z, 1, 5, np.empty(0)), 2, 1, copies, flat)
    surrogate.fit(curvature, slope, np.zeros(2), np.ones(2))
    given = surrogate.given(knots_x[None], knots_z[None], np.zeros(n), np.ones((1, n)))
    terms = basis.design(x, z, knots_x, knots_z)[:, :, None] * copies[:, None]
    design = np.hstack([terms.reshape(200, n), flat.T])
    precision = (design.T * curvature) @ design + np.eye(n + 2)
    gap = surrogate.colour(given, np.ones((1, n + 2)))[0] - np.linalg.solve(precision, slope @ design)
    assert gap @ precision @ gap == pytest.approx(n + 2, rel=1e-5)


@pytest.fixture(scope="module")
def pooled():
    return make_bivariate_spline(4000, n_studies=4, n_confounders=1, random_state=0)


@pytest.fixture(scope="module")
def model(pooled):
    return BivariateSplineLogit(ever_exposed=True, random_state=0).fit(pooled.X, pooled.y)


def test_density_agrees_with_log_likelihood_and_its_gradient(model, pooled):
    density, rng = density_of(model, pooled.X, pooled.y), np.random.default_rng(0)
    theta = rng.normal(0, 0.1, (2, density.n_dim))
    total = model.log_likelihood(pooled.X, pooled.y, params_at(density, theta)[1]).sum()
    assert likelihood_at(density, theta)[1] == pytest.approx(total)
    values = density.space.constrain(theta)
    round_off = 10 * np.spacing(abs(total))  # of a difference between two log-likelihoods
    for name, gradient in density.likelihood_gradient(values).items():
        shift = 1e-7 * rng.normal(size=values[name].shape)
        up, down = (density.log_likelihood(values | {name: values[name] + s}) for s in (shift, -shift))
        np.testing.assert_allclose(
            (gradient * shift).reshape(2, -1).sum(axis=1), (up - down) / 2, rtol=1e-4, atol=round_off
        )
    assert not np.isnan(density(rng.normal(0, 300, (50, density.n_dim)))).any()


def test_odds_ratios_use_each_draws_knots_and_the_step(model):
    post, x, z = model.posterior_, np.array([[10.0], [30.0]]), np.array([[20.0], [45.0]])
    expected = post["ever_effect"] + surface(x, z, post["knots_x"].T, post["knots_z"].T, post["surface_coef"].T)
    np.testing.assert_allclose(np.log(model.odds_ratio(x, z, draws=True)), expected.T, atol=1e-10)
    np.testing.assert_allclose(
        np.log(model.odds_ratio(30, 45, (10, 20), draws=True))[:, 0], expected[1] - expected[0], atol=1e-10
    )
    with pytest.warns(DataWarning, match=r"The point \(200, 20\) lies outside"):
        model.odds_ratio([10, 200], 20)
    with pytest.warns(DataWarning, match=r"The reference \(0, 0\) lies outside"):
        BivariateSplineLogit(n_knots=(0, 0), random_state=0).fit(NHEFS.X, NHEFS.y).odds_ratio(20, 20)


def test_categories_against_statsmodels(model, pooled):
    X, y = pooled.X, pooled.y
    table = model.category_odds_ratios(X, y, [0, 15, 80], [0, 25, 60])
    cell = np.where(X.intensity > 0, 1 + 2 * (X.intensity > 15) + (X.duration > 25), 0)
    assert table.cases.tolist() == y.groupby(cell).sum().tolist()
    design = pd.get_dummies(X[["study", "factor_1"]].assign(cell=pd.Categorical(cell)), drop_first=True, dtype=float)
    glm = sm.Logit(y, sm.add_constant(design)).fit(disp=False)
    assert (np.abs(np.log(table["median"].to_numpy()[1:]) - glm.params.iloc[-4:]) < glm.bse.iloc[-4:] / 3).all()
    inside = X[cell == 1].drop_duplicates(["intensity", "duration"])
    medians = model.odds_ratio(inside.intensity, inside.duration)["median"]
    assert table.iloc[1][["surface_min", "surface_max"]].tolist() == pytest.approx(
        [medians.min(), medians.max()], rel=1e-4
    )


@pytest.mark.parametrize("levels", [(0, 0.5), (0.05, 1)])
def test_the_knot_range_is_in_weighted_quantiles_of_the_exposed(levels):
    rng = np.random.default_rng(0)
    X, counts = pd.DataFrame(rng.uniform(-5, 30, (50, 2)).clip(0), columns=["x", "z"]), rng.integers(1, 4, 50)
    model = BivariateSplineLogit(n_knots=(1, 0), knot_range=levels, target_ess=100, random_state=0)
    prior, repeated = model.fit(X, rng.integers(2, size=50), counts).priors_["knots_x"], X.x.repeat(counts)
    assert [prior.lower, prior.upper] == pytest.approx(np.quantile(repeated[repeated > 0], levels))


def test_weights_are_repeated_rows():
    counts, model = np.arange(600) % 3, BivariateSplineLogit(n_knots=(0, 1), target_ess=200, random_state=0)
    X, y = NHEFS.X[:600], NHEFS.y[:600]
    assert model.fit(X, y, counts).posterior_ == model.fit(X.loc[X.index.repeat(counts)], y.repeat(counts)).posterior_


def test_unequal_knot_priors_are_cut_to_rising_order():
    model = BivariateSplineLogit(n_knots=(2, 0), priors={"knots_x": priors.Normal([22, 18], 3)}, random_state=0)
    gaps = np.diff(model.sample_prior(NHEFS.X, NHEFS.y).posterior_["knots_x"])[:, 0]
    assert_mean(gaps, stats.norm(-4, np.sqrt(18)).expect(lb=0, conditional=True))


def test_selection_passes_over_an_axis_without_room():
    data = make_bivariate_spline(6000, knots=([], [28]), n_studies=1, n_confounders=0, random_state=0)
    X = data.X.assign(intensity=(data.X.intensity > 15) * 1.0)
    model = BivariateSplineLogit(n_knots="select", random_state=0).fit(X, data.y)
    table = model.selection_
    assert len(table) == 9
    assert table.passed_over[1, 0] == "too few distinct values for a knot"
    assert table.waic[table.passed_over.isin(["", "higher WAIC"])].idxmin() == model.n_knots_ == table.selected.idxmax()
    assert table.waic[model.n_knots_] == pytest.approx(model.waic(X, data.y).value)
    assert model.n_knots == "select"


@pytest.mark.filterwarnings("ignore:sample_weight holds frequencies")  # expectations are not whole
def test_selection_says_when_a_simpler_model_is_close():
    """A bend that is worth about six units of WAIC, with every count at its expectation."""
    x, z = (axis.ravel() for axis in np.meshgrid(np.arange(1.0, 22, 2), [1.0, 2.0]))
    X, y = pd.DataFrame({"x": np.tile(x, 2), "z": np.tile(z, 2)}), np.repeat([1, 0], len(x))
    risk = special.expit(0.1 * np.abs(x - 11) - 0.5)
    for people, close in [(25, True), (400, False)]:
        weights = people * np.concatenate([risk, 1 - risk])
        options = {"knot_range": (0.1, 0.9), "target_ess": 400, "random_state": 0}
        model = BivariateSplineLogit(n_knots="select", **options).fit(X.assign(z=X.z - 1), y, weights)
        assert model.n_knots_[0] > 0
        assert model.selection_.simpler_and_close[0, 0] == close
        assert ("the simpler n_knots=(0, 0) is within two standard errors" in repr(model.summary())) == close


@pytest.mark.slow
def test_all_nine_converge_on_nhefs():
    assert (
        BivariateSplineLogit(n_knots="select", n_jobs=2, random_state=0)
        .fit(NHEFS.X, NHEFS.y)
        .selection_.converged.all()
    )


@pytest.mark.slow
def test_consortium_size_recovers_the_surface_and_selects_clear_knots():
    data = make_bivariate_spline(48_000, n_studies=23, n_confounders=7, random_state=0)
    model = BivariateSplineLogit(random_state=0).fit(data.X, data.y)
    x, z = (axis.ravel() * 1.0 for axis in np.meshgrid([5, 15, 25, 40], [10, 25, 45]))
    draws = np.column_stack(
        [np.log(model.odds_ratio(x, z, draws=True)), model.posterior_["knots_x"], model.posterior_["knots_z"]]
    )
    truth = [*surface(x, z, [16], [28], data.truth["surface_coef"]), 16, 28]
    assert model.posterior_["coef"].shape[1] == 50
    assert (np.abs(draws.mean(axis=0) - truth) < Z * draws.std(axis=0)).all()
    chosen = BivariateSplineLogit(n_knots="select", n_jobs=2, random_state=0).fit(data.X, data.y)
    for axis, knot in (("knots_x", 16), ("knots_z", 28)):
        draws = chosen.posterior_[axis]
        assert (np.abs(np.median(draws, axis=0) - knot) < Z * draws.std(axis=0)).any()
    assert chosen.selection_.difference[[(0, 1), (1, 0)]].min() > 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposures": [0, 1, 2]}, "two columns"),
        ({"n_knots": 1}, "must be a pair"),
        ({"n_knots": (50, 1)}, "limit is 8"),
        ({"knots": ([200], [])}, "inside its range"),
        ({"knot_range": (5, 95)}, "between 0 and 1"),
        ({"n_knots": "select", "knots": ([20], [25])}, "cannot go with"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        BivariateSplineLogit(**options).fit(NHEFS.X, NHEFS.y)


def test_clean_smoking_records():
    nan = np.nan
    records = pd.DataFrame(
        [
            ("Never", 5, nan, 50, nan, nan, nan),
            ("former", 10, nan, 50, 20, 35, nan),
            ("current", 10, 70, 50, 20, nan, nan),
            ("former", 10, 70, 50, 20, nan, nan),
            ("current", 99, 10, 50, 40, nan, 15),
            ("ex-smoker", 0, 3, 99, 20, 23, nan),
            (None, 10, 10, 50, nan, nan, nan),
        ],
        columns=["status", "intensity", "duration", "age", "start", "stop", "packs"],
    )
    before = records.copy()
    cleaned, changes = clean_smoking_records(
        records,
        age="age",
        start_age="start",
        stop_age="stop",
        status="status",
        pack_years="packs",
        missing_codes={"intensity": 99},
    )
    np.testing.assert_array_equal(cleaned.intensity, [0, 10, 10, 10, 30, 1, 10])
    np.testing.assert_array_equal(cleaned.duration, [0, 15, 30, nan, 10, 3, 10])
    assert cleaned.ever_smoked.tolist() == [0, 1, 1, 1, 1, 1, 1]
    assert changes.tolist() == [1] * 9
    pd.testing.assert_frame_equal(records, before)
