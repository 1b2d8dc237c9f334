"""The life course model on matched sets, measurements and follow-up times."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit

import sklife
from sklife import RelevantExposureClassifier, RelevantExposureHazard, RelevantExposureRegressor, plot, priors
from sklife.datasets import make_life_course
from sklife.exceptions import DataWarning

from ..families import DESIGNS, family, fitted
from ..helpers import Z, assert_gradient, assert_mean, assert_sd, density_of, heights
from ..plot.test_plot import draw_and_close  # noqa: F401

SBP, BMI = (["sbp_1", "sbp_2", "sbp_3"], ["bmi_1", "bmi_2", "bmi_3"])
VARIANTS = {
    "estimate": {},
    "free": {"weights": "free"},
    "fixed": {"weights": [0.5, 0.5, 0]},
    "groups": {"group": "sex"},
}


def by_reference_name(model):
    draws = model.posterior_.to_frame()
    names = {label: f"w[{k + 1}]" for k, label in enumerate(model.posterior_.row_labels("weights"))}
    return draws.rename(columns=names | {"coef[age]": "age", "coef[female]": "female"})


def assert_posterior(model, truth, ess=np.inf):
    draws = by_reference_name(model)
    for name, row in truth.items():
        assert_mean(draws[name], row["mean"], row["mcse_mean"])
        assert_sd(draws[name], row["sd"], row.get("ess_bulk", ess))


@pytest.mark.parametrize(("key", "unit"), [("life_course_infert", 1), ("life_course_miners", 1000)])
def test_matched_sets_match_r(read, extensions, key, unit):
    truth = extensions["matched"][key]
    df = read(truth["file"].removesuffix(".csv"))
    X = df[truth["exposures"]].div(unit).assign(set=df["set"])
    model = RelevantExposureClassifier(strata="set", priors={"effect": priors.Normal(0, 2.5)}, random_state=0)
    model.fit(X, df["case"])
    for point in truth["loglik_at_fixed_parameters"]:
        params = {"effect": point["effect"], "weights": point["weights"]}
        assert model.log_likelihood(X, df["case"], params).sum() == pytest.approx(point["loglik"], abs=1e-6)
    assert_posterior(model, truth["importance_sampling"]["posterior"], truth["importance_sampling"]["ess"])
    assert model.sample_size_ == {"set members": truth["n_rows"], "events": truth["n_sets"], "sets": truth["n_sets"]}


@pytest.mark.parametrize(("outcome", "centre"), [("sbp", 130), ("hdl", 50)])
def test_measurements_match_jags(read, extensions, outcome, centre):
    df, truth = read("framingham_bmi"), extensions["life_course_continuous"][outcome]
    X = (df[BMI] - 25).assign(age=(df.age - 50) / 10, female=df.female)
    given = {"intercept": priors.Normal(centre, 50), "effect": priors.Normal(0, 5), "coef": priors.Normal(0, 20)}
    model = RelevantExposureRegressor(BMI, priors=given | {"sigma": priors.HalfNormal(50)}, random_state=0)
    model.fit(X, df[outcome])
    for point in truth["loglik_at_fixed_parameters"]:
        params = {name: point[name] for name in ("intercept", "effect", "weights", "sigma")}
        params["coef"] = [point["age"], point["female"]]
        assert model.log_likelihood(X, df[outcome], params).sum() == pytest.approx(point["loglik"], abs=1e-6)
    assert_posterior(model, truth["jags"]["posterior"])


def test_follow_up_matches_coxs_likelihood(read, extensions):
    df, truth = read("framingham_cvd_time"), extensions["life_course_cox"]["importance_sampling"]
    X = (df[SBP] / 10).assign(age=(df.age - 50) / 10, female=df.female, days=df.days)
    given = {"effect": priors.Normal(0, 2.5), "coef": priors.Normal(0, 2.5)}
    model = RelevantExposureHazard(SBP, time="days", priors=given, random_state=0).fit(X, df.cvd)
    assert_posterior(model, truth["posterior"], truth["ess"])
    assert model.waic(X, df.cvd).p_eff < 50  # a step at each of the 743 times would count as a parameter


def split_follow_up(X, y, cuts):
    """A row for each person and interval."""
    pieces = []
    for place, (low, high) in enumerate(zip([-np.inf, *cuts], [*cuts, np.inf])):
        spent = X.time.clip(upper=high) - X.entry.clip(lower=low)
        pieces.append(X.assign(interval=place, spent=spent, event=y * (X.time <= high))[spent > 0])
    return pd.concat(pieces)


def test_the_hazard_model_is_poisson_regression_on_split_follow_up():
    data = make_life_course(3000, design="follow_up", effect=0.8, random_state=0)
    X, periods = data.X.assign(year=1950 + np.random.default_rng(0).integers(0, 9, 3000)), list(data.X)[:3]
    model = RelevantExposureHazard(periods, entry="entry", weights="free", baseline_intervals=6, random_state=0)
    rows = split_follow_up(X, data.y, model.fit(X, data.y).cuts_)
    matrix = pd.concat([rows[[*periods, "year"]], pd.get_dummies(rows.interval, dtype=float)], axis=1)
    truth = sm.GLM(rows.event, matrix, sm.families.Poisson(), exposure=rows.spent.to_numpy()).fit()
    best = dict(zip(["period_effect", "coef", "log_baseline_hazard"], np.split(truth.params.to_numpy(), [3, 4])))
    # The Poisson likelihood has the log of each event's time at risk besides.
    expected = truth.llf - np.log(rows.spent) @ rows.event
    assert model.log_likelihood(X, data.y, best).sum() == pytest.approx(expected, abs=1e-6)
    draws = model.posterior_.to_frame(["period_effect", "coef", "log_baseline_hazard"]).to_numpy()
    for column, estimate, error in zip(draws.T, truth.params, truth.bse):
        assert_mean(column, estimate, error / np.sqrt(data.y.sum()))
        assert_sd(column, error, data.y.sum())


def test_an_exposure_that_only_rises_with_age_takes_none_of_a_steep_baseline():
    """The hazard doubles every seven years. A prior that flattened it gave this exposure a ratio of 1.4 to 1.6."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(30, 85, 4000)
    age = np.log(np.exp(entry / 10) + rng.exponential(5000, 4000)) * 10
    X = pd.DataFrame({"x": entry / 15 + rng.normal(0, 0.3, 4000), "entry": entry, "time": np.minimum(age, entry + 5)})
    y = age < entry + 5
    model = RelevantExposureHazard(["x"], entry="entry", random_state=0).fit(X, y)
    cox = sm.PHReg(X.time, X[["x"]], status=y, entry=X.entry).fit()
    assert abs(model.posterior_["effect"].mean() - cox.params[0]) < cox.bse[0] / 3
    risk = model.risk(X[:1].assign(x=4.0, entry=60.0), horizon=5, draws=True)
    assert abs(risk.mean() + np.expm1((np.exp(6) - np.exp(6.5)) / 5000)) < Z * risk.std()
    with pytest.warns(DataWarning, match="will pass for its effect"):
        model.set_params(baseline_intervals=20).sample_prior(X, y, 16)


def test_a_gap_in_the_follow_up_and_a_forgotten_entry():
    f = family("follow_up")
    later = f.X.assign(**{name: f.X[name] + 100 * (f.X.index % 2) for name in ("entry", "time")})
    model = f.fit(later, baseline_intervals="auto")
    assert model.converged_
    assert np.isfinite(model.posterior_["log_baseline_hazard"]).all()
    with pytest.warns(DataWarning, match="give entry='entry'"):
        f.read(entry=None)


def test_absolute_risk_with_delayed_entry():
    data = make_life_course(6000, design="follow_up", effect=0.5, random_state=0)
    model = RelevantExposureHazard(entry="entry", baseline_intervals=[4, 8], random_state=0).fit(data.X, data.y)
    person = pd.DataFrame({"period_1": [1.0], "period_2": 1, "period_3": 1, "entry": 2.0})
    draws = model.risk(person, horizon=7, draws=True)[:, 0]
    assert abs(draws.mean() - (1 - np.exp(-np.exp(0.5) * (2 * 0.03 + 4 * 0.06 + 0.1)))) < Z * draws.std()
    curve = model.cumulative_incidence(person, [1, 2, 9])["mean"].to_numpy()
    np.testing.assert_allclose(curve, [np.nan, 0, draws.mean()])
    assert model.set_params(horizon=7).predict_proba(person)[0, 1] == pytest.approx(draws.mean())
    table = model.calibration(data.X, data.y, n_bins=4, prob=1 - 1e-5)
    assert table["predicted"].between(table["lower"], table["upper"]).all()
    assert "are extrapolated" in model.risk(person, horizon=11).to_csv()
    assert "are extrapolated" in plot.cumulative_incidence(model, person, [3, 14]).get_title("left")
    assert plot.calibration(model, data.X, data.y).get_xlabel() == "Predicted net risk within 7"
    with pytest.warns(DataWarning, match="longer than all the follow-up"):
        model.risk(person, horizon=3650)


def test_the_unit_of_time_changes_nothing():
    f = family("follow_up")
    days = f.X.assign(time=f.X.time * 365.25, entry=f.X.entry * 365.25)
    np.testing.assert_allclose(heights(f, days), heights(f), rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"time": lambda X: X.time.mask(X.index == 4, 0)}, {}, "in row 4, which is before its 'entry'"),
        ({"time": lambda X: pd.to_timedelta(X.time, "D")}, {}, "take .dt.days"),
        ({"time": lambda X: X.entry}, {}, "Nobody has any follow-up"),
        ({}, {"baseline_intervals": [0, 5]}, "has a cut at 0"),
        ({}, {"baseline_intervals": "many"}, "must be 'auto'"),
        ({}, {"priors": {"baseline_hazard": priors.Normal()}}, "must be a Gamma"),
        ({}, {"horizon": 0}, "horizon must be"),
    ],
)
def test_bad_follow_up(change, options, message):
    f = family("follow_up")
    with pytest.raises(ValueError, match=message):
        f.read(f.X.assign(**change), **options)


def test_one_exposure_in_tied_sets_is_conditional_logistic_regression():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=400), "set": np.arange(400) // 5}).sample(frac=1, random_state=0)
    y = (0.7 * X.x + rng.logistic(size=400)).groupby(X.set).rank() > 4 - X.set % 3
    model = RelevantExposureClassifier(strata="set", priors={"effect": priors.Normal(0, 1)}, random_state=0).fit(X, y)
    exact, grid = ConditionalLogit(y * 1, X[["x"]], groups=X.set), np.linspace(-0.5, 2, 51)
    mass = np.exp([exact.loglike(np.array([each])) - exact.loglike(np.ones(1)) - each**2 / 2 for each in grid])
    assert_mean(model.posterior_["effect"], mean := np.average(grid, weights=mass))
    assert_sd(model.posterior_["effect"], np.sqrt(np.average((grid - mean) ** 2, weights=mass)))
    assert list(model.effects().index) == ["x"]
    np.testing.assert_allclose(pd.Series(model.predict_proba(X)[:, 1]).groupby(X.set.to_numpy()).sum(), 1)
    assert model.predict(X).sum() == 80
    with pytest.raises(ValueError, match="sample_weight cannot go with strata="):
        model.fit(X, y, np.full(400, 2))


def test_what_the_sets_are_matched_on():
    f = family("matched")
    X = f.X.assign(centre=f.X.set % 3)
    with pytest.warns(DataWarning, match="'centre' is constant within every set"):
        assert "its estimate is its prior" in f.read(X).effects().to_csv()
    assert "group_intercept" not in f.read(X, group="centre").posterior_
    assert "group_intercept" in f.read(group="sex").posterior_


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", DESIGNS)
def test_every_weighting_in_every_design(name, variant):
    f, options = family(name), VARIANTS[variant]
    density = density_of(f.make(**options), f.X, f.y)
    assert_gradient(density, np.random.default_rng(0).normal(0, 0.3, (2, density.n_dim)))
    model = f.fit(**options)
    assert model.converged_
    assert 0 < model.waic(f.X, f.y).p_eff < 2 * (density.n_dim + 5)
    assert model.predictive_check(f.X, f.y, prob=0.9999, n_draws=2000).eval("lower <= observed <= upper").all()
    assert plot.weights(model) and plot.forest(model)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_life_course_methods_serve_every_design(name):
    f, model = family(name), fitted(name)
    assert model.compare_hypotheses(f.X, f.y).index[-1] in ("critical[period_2]", "critical[period_3]")
    assert model.hypothesis_probabilities()["posterior"].idxmax() == "sensitive"
    assert len(model.relevant_exposure(f.X[:2])) == 2
    assert plot.ternary(model) and plot.weight_densities(model)


def test_a_measurement_has_differences_in_any_unit_and_from_any_origin():
    f, model = family("measurement"), fitted("measurement")
    table, draws = model.effects(2), model.posterior_
    assert set(table["measure"]) == {"mean difference"}
    np.testing.assert_allclose(model.effects(2, draws=True)[:, 0], 2 * draws["effect"])
    assert table["p_above_null"]["weight"] == (draws["coef"][:, 0] > 0).mean()
    np.testing.assert_allclose(model.mean_difference({"sex": "male"}, draws=True)[:, 0], draws["coef"][:, 1])
    assert plot.forest(model).get_xscale() == "linear"
    moved = f.fit(y=1e7 - 1e3 * f.y)
    assert_mean(
        (1e7 - moved.posterior_["intercept"]) / 1e3, draws["intercept"].mean(), model.summary().mcse["intercept"]
    )
    assert "'-" not in sklife.results_table(moved).to_csv()
    with pytest.raises(ValueError, match="ratios, and some differences"):
        plot.forest({"a": model, "b": fitted("matched")})
    with pytest.raises(ValueError, match="not the log of a ratio"):
        model.intervals("effect", exponentiate=True)
    nothing = dict.fromkeys([*f.exposures, "weight"], 0) | {"sex": "female"}
    mean = draws["intercept"] + model.mean_difference(f.X[:1], nothing, draws=True)[:, 0]
    density = stats.norm.pdf(f.y[0], mean, draws["sigma"])
    assert model.score(f.X[:1], f.y[:1]) == pytest.approx(np.log(density.mean()))


def test_measurements_that_break_the_model():
    f = family("measurement")
    with pytest.warns(DataWarning, match="only two values"):
        f.read(y=f.y > 0)
    with pytest.warns(DataWarning, match="give y exactly"):
        f.read(y=f.X.period_1 + f.X.weight)
    for y, message in [(f.y * 0, "nothing to explain"), (f.y.mask(f.y.index == 3), "missing.*row 3")]:
        with pytest.raises(ValueError, match=message):
            f.read(y=y)
