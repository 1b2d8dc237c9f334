"""Covariates that bend, and effects that depend on other columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

import sklife
from sklife import CaseCrossoverBayes, RelevantExposureClassifier, RelevantExposureRegressor, datasets, plot, priors
from sklife._data.curves import Curve
from sklife.exceptions import DataWarning
from sklife.terms import Spline

from .families import EVERY, family, predicted
from .helpers import Z, assert_gradient, assert_mean, assert_sd, density_of, heights, likelihood_at, params_at
from .plot.test_plot import draw_and_close  # noqa: F401

MODIFIABLE = [name for name in EVERY if name != "compartmental"]


def natural_basis(x, knots):
    """Of truncated powers, without the constant."""

    def cubes(knot):
        return (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (knots[-1] - knot)

    return np.column_stack([x, *(cubes(knot) - cubes(knots[-2]) for knot in knots[:-2])])


def contrast_of(model):
    """Draws on the scale of the linear predictor."""
    if hasattr(model, "mean_difference"):
        return lambda *sides: model.mean_difference(*sides, draws=True)
    return lambda *sides: np.log((getattr(model, "odds_ratio", None) or model.rate_ratio)(*sides, draws=True))


def linear_effects(model, per=None):
    table = model.effects(per)
    draws = pd.DataFrame(model.effects(per, draws=True), columns=table.index)
    return draws.apply(lambda column: column if column.name in table.attrs["differences"] else np.log(column))


@pytest.mark.parametrize("seed", range(5))
def test_the_basis_spans_natural_splines_and_is_orthonormal_in_any_unit(seed):
    rng = np.random.default_rng(seed)
    x, weights, df = rng.gamma(2, size=200), rng.integers(1, 4, 200), int(rng.integers(1, 8))
    curve, repeated, grid = Curve.learn("x", Spline(df), x, weights), x.repeat(weights), np.linspace(-3, 15, 100)
    np.testing.assert_allclose(curve.knots, np.quantile(repeated, np.linspace(0, 1, df + 1)))
    np.testing.assert_allclose(np.cov(curve(repeated).T, ddof=0), np.eye(df), atol=1e-9)
    truth = sm.add_constant(natural_basis(grid, curve.knots))
    np.testing.assert_allclose(truth @ np.linalg.lstsq(truth, curve(grid))[0], curve(grid), atol=1e-6)
    np.testing.assert_allclose(curve(grid)[:, 0], (grid - x.min()) / repeated.std(), atol=1e-8)
    np.testing.assert_allclose(
        Curve.learn("x", Spline(df), 7 + x * 1e4, weights)(7 + grid * 1e4), curve(grid), atol=1e-6
    )


def test_the_miners_curve_matches_clogit(read, extensions):
    df, truth = read("miners_matched"), extensions["matched"]["spline_miners"]["natural_spline"]
    options = {"smooth": {"wlm": Spline(knots=[200, 1000], boundary=(0, 4000))}, "covariates": [], "strata": "set"}
    model = CaseCrossoverBayes(["pack_years"], **options).sample_prior(df, df.case, 16)
    best = optimize.minimize(lambda b: -model.log_likelihood(df, df.case, {"effect": 0, "coef": b}).sum(), np.zeros(3))
    assert -best.fun == pytest.approx(truth["loglik"], abs=1e-6)
    pinned = {"effect": priors.Normal(0, 1e-9), "coef": priors.Normal(best.x, 1e-9)}
    model = RelevantExposureClassifier(["pack_years"], priors=pinned, **options).sample_prior(df, df.case, 16)
    logs = np.log(model.odds_ratio({"wlm": truth["log_odds_ratio"]["x"]}, {"wlm": 0})["median"])
    np.testing.assert_allclose(logs, truth["log_odds_ratio"]["estimate"], atol=1e-4)


def test_a_curve_removes_the_confounding_that_a_line_leaves():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 2000)
    bend = ((age - 50) / 20) ** 2
    X, y = pd.DataFrame({"x": bend + rng.normal(size=2000), "age": age}), 2 * bend + rng.normal(size=2000)
    assert RelevantExposureRegressor(["x"], random_state=0).fit(X, y).effects()["lower"]["x"] > 0.3
    model = RelevantExposureRegressor(smooth="age", random_state=0).fit(X, y)
    knots = np.quantile(age, np.linspace(0, 1, 5))
    truth = sm.OLS(y, np.column_stack([X.x, natural_basis(age, knots), np.ones(2000)])).fit()
    assert_mean(model.posterior_["effect"], truth.params[0], truth.bse[0] / np.sqrt(2000))
    change = np.subtract(*natural_basis(np.array([75.0, 50.0]), knots)) @ truth.params[1:5]
    assert_mean(model.mean_difference({"age": 75}, {"age": 50}, draws=True), change, 0.1 / np.sqrt(2000))
    with pytest.warns(DataWarning, match="age=0 lies outside the data"):
        model.mean_difference({"age": 75})


@pytest.mark.parametrize("name", EVERY)
def test_smooth_in_every_estimator(name, tmp_path):
    f = family(name)
    model = f.fit(smooth={"weight": Spline(3)}, covariates=["sex"], target_ess=100)
    assert "covariates: sex, weight (spline, 3 df)" in repr(model.summary())
    rows, middle = linear_effects(model).filter(like="weight="), round(f.X.weight.median())
    points = [float(label.partition("=")[2]) for label in rows]
    assert len(points) == 4
    np.testing.assert_allclose(rows, contrast_of(model)({"weight": points}, {"weight": middle}), atol=1e-9)
    sklife.save(model, tmp_path / "model")
    loaded = sklife.load(tmp_path / "model")
    assert loaded.smooth == {"weight": Spline(3)}
    np.testing.assert_array_equal(predicted(loaded, f.X), predicted(model, f.X))
    np.testing.assert_allclose(
        heights(f, f.X.assign(weight=f.X.weight * 2.2), smooth=["weight"]), heights(f, smooth=["weight"])
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"smooth": ["sex"]}, "'sex', a factor"),
        (lambda: {"smooth": ["period_1"]}, "cannot bend the exposure"),
        (lambda: {"smooth": Spline()}, "which column is to bend"),
        (lambda: {"smooth": {"weight": 4}}, "must be a sklife.terms.Spline"),
        (lambda: {"smooth": {"weight": Spline(knots=[20])}}, "lie between 50 and 99"),
        (lambda: {"smooth": {"weight": Spline(9, boundary=(50, 55))}}, "too few for"),
        (lambda: {"smooth": {"weight": Spline(knots=[60], quantiles=[0.5])}}, "Give one of them"),
        (lambda: {"smooth": {"weight": Spline(quantiles=[10, 90])}}, "between 0 and 1"),
        (lambda: {"modifiers": ["period_1"]}, "both exposures and modifiers"),
        (lambda: {"modifiers": ["sex"], "group": "sex"}, "both group and modifiers"),
        (lambda: {"group": "sex", "weights": "free"}, "groups are pooled through one effect"),
    ],
)
def test_what_is_not_supported_says_so(make, message):
    with pytest.raises(ValueError, match=message):
        family("life_course").read(**make())


@pytest.mark.parametrize("key", ["warm_season", "four_seasons", "hot_day"])
def test_londons_modifiers_match_gnm(read, extensions, key):
    df, truth = read("london_ozone"), extensions["effect_modification"][key]
    month, levels = (
        pd.to_datetime(df.date).dt.month,
        [name for name in truth["coef"] if name not in ("temperature", "hot_main")],
    )
    codes = {"warm_season": month.between(4, 9), "four_seasons": month % 12 // 3, "hot_day": df.temperature > 18}[key]
    X = df.assign(level=pd.Categorical.from_codes(codes * 1, levels))
    model = CaseCrossoverBayes(["ozone"], covariates=["temperature"], modifiers=["level"], random_state=0).fit(
        X, df.deaths
    )
    best = {
        "effect": truth["coef"][levels[0]] / 10,
        "modifier_coef": np.divide(list(truth["difference"]["estimate"].values()), 10),
    }
    best["coef"] = [truth["coef"][name] for name in ("temperature", "hot_main") if name in truth["coef"]]
    assert model.log_likelihood(X, df.deaths, best).sum() == pytest.approx(truth["loglik"], abs=1e-6)
    rows = linear_effects(model, 10)
    expected = {f"ozone | level={level}": (truth["coef"][level], truth["se"][level]) for level in levels}
    for level in levels[1:]:
        expected[f"ozone | level={level} vs {levels[0]}"] = [
            truth["difference"][each][level] for each in ("estimate", "se")
        ]
    for row, (estimate, error) in expected.items():
        assert_mean(rows[row], estimate)
        assert_sd(rows[row], error)
    assert any("RERI" in row for row in rows) == (key == "hot_day")
    table = model.maximum_likelihood(X, df.deaths, per=10).filter(like="modifier_coef", axis=0)
    np.testing.assert_allclose(table["se"], list(truth["difference"]["se"].values()), rtol=1e-5)


def test_a_modified_life_course_is_a_regression_with_products():
    data, rng = datasets.make_life_course(6000, effect=0.6, modifier_coef=0.5, random_state=0), np.random.default_rng(1)
    X = data.X.assign(age=rng.uniform(40, 70, 6000)) + np.array([20, 20, 20, 0, 0])
    weights, periods = data.truth["weights"], list(X)[:3]
    options = {"weights": weights, "modifiers": ["modifier", "age"], "random_state": 0}
    model, total = RelevantExposureClassifier(periods, **options).fit(X, data.y), X[periods] @ weights
    matrix = np.column_stack([np.ones(6000), total, total * X.modifier, total * X.age, X.modifier, X.age])
    truth = sm.Logit(data.y, matrix).fit(disp=0)
    for draws, estimate, error in zip(
        model.posterior_.to_frame(["intercept", "effect", "modifier_coef", "coef"]).to_numpy().T,
        truth.params,
        truth.bse,
    ):
        assert_mean(draws, estimate, 2 * error / np.sqrt(6000))
    assert "a modifier's own effect is at an exposure of 20" in repr(model.effects())
    rows, age = np.exp(linear_effects(model)), round(X.age.median())
    neither, exposure, modifier, both = (
        dict.fromkeys(periods, 20 + rise) | {"modifier": level, "age": age} for level in (0, 1) for rise in (0, 1)
    )
    ratios = [model.odds_ratio(side, neither, draws=True)[:, 0] for side in (exposure, modifier, both)]
    np.testing.assert_allclose(rows["all periods | modifier=0"], ratios[0])
    np.testing.assert_allclose(rows["modifier"], ratios[1])
    np.testing.assert_allclose(rows["all periods | modifier=1 vs 0"], ratios[2] / ratios[1] / ratios[0])
    np.testing.assert_allclose(
        np.log(rows["all periods | modifier=1 vs 0: RERI"]), ratios[2] - ratios[1] - ratios[0] + 1
    )
    np.testing.assert_allclose(model.odds_ratio(21, 20, draws=True)[:, 0], ratios[0])
    np.testing.assert_allclose(model.odds_ratio({"modifier": 1}, draws=True)[:, 0], ratios[1])
    assert f"at modifier=0, age={age}" in repr(model.odds_ratio(21, 20))


@pytest.mark.parametrize("name", MODIFIABLE)
def test_modifiers_in_every_design(name, tmp_path):
    f, options = family(name), {"modifiers": ["sex", "weight"], "smooth": {"weight": Spline(2)}}
    options |= {"latency": 10} if name == "latency" else {}
    density, model = density_of(f.make(**options), f.X, f.y), f.fit(**options)
    theta = np.random.default_rng(0).normal(0, 0.2, (2, density.n_dim))
    if density.has_gradient:
        assert_gradient(density, theta)
    # The centred coordinates and the reported values give one likelihood.
    expected = [model.log_likelihood(f.X, f.y, params).sum() for params in params_at(density, theta)]
    if name != "follow_up":  # whose density has the baseline integrated out
        np.testing.assert_allclose(likelihood_at(density, theta), expected)
    assert model.converged_
    assert model.predictive_check(f.X, f.y, prob=0.9999, n_draws=2000).eval("lower <= observed <= upper").all()
    np.testing.assert_allclose(
        heights(f, f.X.assign(weight=1900 + 3 * f.X.weight), **options), heights(f, **options), rtol=1e-6
    )
    sklife.save(model, tmp_path / "model")
    assert sklife.load(tmp_path / "model").effects().equals(model.effects())
    assert any("RERI" in row for row in sklife.results_table(model).index) == (name != "measurement")
    assert not any("RERI" in tick.get_text() for tick in plot.forest(model).get_yticklabels())


def test_opposite_effects_by_level_leave_the_weights_their_meaning():
    data = datasets.make_life_course(2000, effect=1, modifier_coef=-2, random_state=0)
    model = RelevantExposureClassifier(modifiers="modifier", random_state=0).fit(data.X, data.y)
    draws = model.posterior_.to_frame(["effect", "weights", "modifier_coef"])
    assert (np.abs(draws.mean() - [1, 0.75, 0.2, 0.05, -2]) < Z * draws.std()).all()
    assert [text for text in model.effects().attrs["alarms"] if "RERI" not in text] == []
    assert model.compare_hypotheses(data.X, data.y).loc["free", "difference"] < 10


def by_hand(X, doses, effect, lag, slope, form):
    """The log-likelihood of risk sets whose effect depends on their age."""
    years = np.arange(1, len(doses) + 1)
    times, history = X.age.to_numpy()[:, None] - years + 0.5, X[doses].to_numpy() * (years <= X.age.to_numpy()[:, None])
    weights = 1 / (1 + (lag / np.maximum(times, 0.1)) ** 25)
    if form == "linear":
        return np.log1p(effect * np.exp(slope * X.age.to_numpy()) * (weights * history).sum(axis=1))
    return np.log1p(np.expm1((effect + slope * X.age.to_numpy()[:, None]) * history) * weights).sum(axis=1)


@pytest.mark.parametrize(("form", "slope"), [("linear", -0.03), ("loglinear", -0.002)])
def test_an_effect_that_falls_with_attained_age(form, slope):
    f = family("latency")
    model = f.fit(form=form, modifiers=["age"], covariates=[])

    def log_likelihood(effect, lag, slope):
        return (
            special.log_softmax(by_hand(f.X, f.exposures, effect, lag, slope, form).reshape(240, -1), 1).ravel() @ f.y
        )

    found = model.log_likelihood(f.X, f.y, {"effect": 0.2, "lag": 9, "modifier_coef": slope}).sum()
    assert found == pytest.approx(log_likelihood(0.2, 9, slope))
    best = model.maximum_likelihood(f.X, f.y)
    again = optimize.minimize(lambda values: -log_likelihood(*values), [0.5, 10, 0], method="Nelder-Mead")
    assert best["log_likelihood"].iloc[0] == pytest.approx(-again.fun, abs=1e-3)
    rows = linear_effects(model, 2)
    age = float(rows.columns[0].rpartition("=")[2])
    np.testing.assert_allclose(rows.iloc[:, 0], contrast_of(model)({f.exposures[0]: 2, "age": age})[:, 0], rtol=1e-4)
    assert "coef" not in model.posterior_
    with pytest.raises(ValueError, match="matched on 'age'"):
        model.rate_ratio({f.exposures[0]: 2, "age": 60}, {"age": 50})


@pytest.mark.parametrize("coding", ["centred", "birth year", "yes or no"])
def test_maximum_likelihood_of_a_modified_excess_owes_nothing_to_the_modifiers_origin(coding):
    data = datasets.make_risk_sets(400, random_state=0)
    X, case = data.X, data.y.to_numpy() == 1
    modifier = {"centred": X.age - 59, "birth year": 1990 - X.age, "yes or no": 1.0 * (X.age > 59)}[coding]
    doses = (X[data.exposures] * (X.age.to_numpy()[:, None] - np.arange(len(data.exposures)) - 0.5 >= 10)).sum(axis=1)

    def fall(log_effect, slope):
        ratios = 1 + np.exp(log_effect + slope * (modifier - modifier.mean())) * doses
        return np.log(ratios.groupby(X.set).sum()).sum() - np.log(ratios[case]).sum()

    model = sklife.LaggedExcessRateRatio(data.exposures, latency=10, modifiers=["m"], covariates=[])
    X = X.assign(m=modifier)
    model = model.sample_prior(X, data.y, 16)
    table = model.maximum_likelihood(X, data.y)
    best = optimize.minimize(lambda values: fall(*values), [0, 0], method="Nelder-Mead", tol=1e-8)
    assert table["log_likelihood"].iloc[0] == pytest.approx(-best.fun, abs=1e-4)
    assert table["estimate"].iloc[1] == pytest.approx(best.x[1], abs=table["se"].iloc[1] / 100)
    for limit in table.iloc[1][["lower", "upper"]]:
        assert optimize.minimize_scalar(fall, args=(limit,)).fun - best.fun == pytest.approx(1.9207, abs=1e-3)
    assert "effect is that at m=" in repr(table)
    assert np.isfinite(model.lag_profile(X, data.y, [10])["effect"]).all()


def test_terms_that_cannot_be_fitted_as_typed_are_refused():
    f = family("matched")
    X = f.X.assign(age=40 + f.X.set % 30)
    with pytest.raises(ValueError, match="modifiers takes a list"):
        f.read(modifiers={"weight": Spline(3)})
    with pytest.raises(ValueError, match="'age', which is constant within every set"):
        f.read(X, smooth=["age"])
    with pytest.raises(ValueError, match="matched on 'age'"):
        f.read(X, modifiers=["age"]).odds_ratio({"age": 50}, {"age": 40})
    with pytest.raises(ValueError, match="3 knots make df=4"):
        Spline(3, knots=[40, 50, 60])
    with pytest.raises(ValueError, match="both entry and modifiers"):
        family("follow_up").read(modifiers=["entry"])


def test_a_modifier_that_is_mostly_zero_is_shown_at_the_median_of_the_rest():
    f = family("life_course")
    X = f.X.assign(drinks=np.where(f.X.index % 10 == 0, np.where(f.X.index == 0, 90, 10), 0))
    assert "all periods | drinks=10 vs 0" in f.read(X, modifiers=["drinks"]).effects().index


@pytest.mark.parametrize("name", ["follow_up", "compartmental"])
def test_a_risk_beyond_a_curves_data_says_so(name):
    f = family(name)
    model = f.read(smooth=["weight"])
    assert "weight=500 lies outside" in model.risk(f.X[:1].assign(weight=500), horizon=2).to_csv()
    assert "lies outside" not in model.risk(f.X[:1], horizon=2).to_csv()


def test_no_linear_rate_ratio_falls_below_zero():
    f = family("latency")
    density = density_of(f.make(modifiers=["sex"], latency=5, priors={"effect": priors.Normal(0, 1)}), f.X, f.y)
    values = {"effect": np.full(2, density.space.parameters["effect"].lower[0] / 2), "coef": np.zeros((2, 2))}
    heights = density.log_likelihood(values | {"modifier_coef": np.array([[0.0], [3.0]])})
    assert np.isfinite(heights).tolist() == [True, False]


def test_a_level_without_any_change_in_exposure_is_pointed_out():
    f = family("case_crossover")
    X = f.X.assign(late=f.X.date.dt.month > 4, exposure=f.X.exposure.where(f.X.date.dt.month <= 4, f.X.date.dt.month))
    with pytest.warns(DataWarning, match="never varies where late=1"):
        f.read(X, modifiers=["late"])
    with pytest.raises(ValueError, match="cannot go with likelihood='full'"):
        f.read(modifiers=["sex"], likelihood="full")


def test_attributable_events_and_sensitivity_allow_for_modifiers():
    f = family("case_crossover")
    model = f.fit(modifiers=["weight"])
    ratios = model.rate_ratio(f.X, f.X[["exposure"]].clip(upper=0), draws=True)
    np.testing.assert_allclose(model.attributable(f.X, f.y, draws=True)[:, 0], (1 - 1 / ratios) @ f.y)
    assert not sklife.prior_sensitivity(model, f.X, f.y)["rests_on_prior"].any()
