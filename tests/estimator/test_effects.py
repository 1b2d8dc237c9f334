"""From a fit to a paper: effects, their table, headings and the sensitivity to priors."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from scipy import integrate, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklife
from sklife import RelevantExposureClassifier, datasets, prior_sensitivity, priors, results_table
from sklife._results.digits import interval_text
from sklife.exceptions import DataWarning
from sklife.preprocessing import add_lags

from ..families import EVERY, NAMES, WITH_EVENTS, family, fitted
from ..helpers import Z, assert_mean

ESTIMATES = ["median", "lower", "upper"]
STORED = Path(__file__).parents[1] / "stored"


def draws_of(model, per=None):
    return pd.DataFrame(model.effects(per, draws=True), columns=model.effects(per).index)


@pytest.mark.parametrize("name", WITH_EVENTS)
def test_effects_describe_their_draws(name):
    model, per = fitted(name), {"weight": 10}
    table, ratios = model.effects(per, prob=0.8), draws_of(model, per)
    assert list(table) == ["measure", "per", *ESTIMATES, "p_above_null"]
    np.testing.assert_allclose(table[ESTIMATES].T, ratios.quantile([0.5, 0.1, 0.9]))
    np.testing.assert_allclose(table["p_above_null"], (ratios > 1).mean())
    np.testing.assert_allclose(np.log(ratios[["weight", "sex=male"]]), model.posterior_["coef"] * [10, 1], atol=1e-12)
    assert table["per"]["weight"] == 10
    assert np.isnan(table["per"]["sex=male"])
    shortest = model.effects(per, prob=0.8, interval="hpd")
    inside = (ratios >= shortest["lower"]) & (ratios <= shortest["upper"])
    assert (inside.mean() >= 0.8).all()
    assert (shortest["lower"] != table["lower"]).any()


def test_each_exposures_row_is_the_contrast_that_it_names():
    model = fitted("life_course")
    rows = draws_of(model, 2)
    np.testing.assert_allclose(rows["all periods"], model.odds_ratio(3, 1, draws=True)[:, 0])
    np.testing.assert_allclose(rows["period_2"], model.odds_ratio([0, 2, 0], 0, draws=True)[:, 0])
    model = fitted("spline")
    x, z = (float(part.split("=")[1]) for part in model.effects().index[0].split(","))
    np.testing.assert_allclose(draws_of(model).iloc[:, 0], model.odds_ratio(x, z, None, draws=True)[:, 0])
    f, model = family("compartmental"), fitted("compartmental")
    # With the background too, a history that is three times as heavy.
    light, heavy = (dict.fromkeys(f.exposures, amount - 0.05) | {"entry_age": 40} for amount in (1, 3))
    np.testing.assert_allclose(draws_of(model, 3).iloc[:, 0], model.odds_ratio(heavy, light, draws=True)[:, 0])


@pytest.mark.parametrize("form", ["linear", "loglinear"])
def test_a_linear_excess_is_never_exponentiated(form):
    f = family("latency")
    model = f.fit(form=form, latency=5, per=10)
    history = {f.exposures[20]: 3, "age": 60}
    np.testing.assert_allclose(draws_of(model, 3).iloc[:, 0], model.rate_ratio(history, draws=True)[:, 0])
    assert model.effects()["per"].iloc[0] == 10
    if form == "linear":
        np.testing.assert_allclose(draws_of(model, 30).iloc[:, 0], 1 + 3 * model.posterior_["effect"])
        with pytest.warns(DataWarning, match="below 0"):
            assert model.effects(-1e6)["lower"].iloc[0] > 0


def test_effects_agree_with_statsmodels():
    data = datasets.make_life_course(4000, random_state=0)
    X = data.X.assign(site=np.random.default_rng(0).choice(list("abc"), 4000))
    model = RelevantExposureClassifier(list(data.X), weights="free", random_state=0).fit(X, data.y)
    truth = sm.Logit(data.y, sm.add_constant(pd.get_dummies(X, drop_first=True, dtype=float))).fit(disp=0)
    logs = np.log(draws_of(model, 0.5))
    for row, column, per in [("period_1", "period_1", 0.5), ("site=c", "site_c", 1)]:
        # The posterior mean differs from the maximum by a term of order 1 / n.
        assert_mean(logs[row] / per, truth.params[column], truth.bse[column] / np.sqrt(4000))


def test_lags_share_an_amount_and_two_labels_take_none():
    f = family("case_crossover")
    X = add_lags(f.X, "exposure", range(2)).assign(alert=np.where(f.X.weight > 80, "yes", "no"))
    model = f.read(X, exposures=["exposure_lag0", "exposure_lag1", "alert"], covariates=[])
    table = model.effects({"exposure": 5})
    assert list(table.index) == ["exposure_lag0", "exposure_lag1", "alert=yes", "cumulative[exposure]"]
    np.testing.assert_allclose(table[ESTIMATES], model.rate_ratio_per(per={"exposure": 5, "alert": 1}))
    assert model.effects(5)[ESTIMATES].equals(table[ESTIMATES])
    with pytest.raises(ValueError, match="share one effect"):
        model.effects({"exposure_lag0": 5, "exposure_lag1": 2})


def test_the_populations_effect_stands_beside_a_new_groups():
    data = datasets.make_life_course(300, n_groups=3, random_state=0)
    model = RelevantExposureClassifier(group="group", random_state=0).sample_prior(data.X, data.y, 4000)
    rows, draws = np.log(draws_of(model, 1e-3)) / 1e-3, model.posterior_
    np.testing.assert_allclose(rows["all periods"], draws["effect"], atol=1e-9)
    np.testing.assert_allclose(rows["group=2"], draws["group_effect"][:, 1], atol=1e-9)
    assert stats.kstest((rows["new group"] - draws["effect"]) / draws["effect_sd"], "norm").pvalue > 1e-5
    for row, population in [("all periods", True), ("new group", False)]:
        ratio = model.odds_ratio(1e-3, 0, population=population, draws=True)[:, 0]
        np.testing.assert_allclose(np.log(ratio) / 1e-3, rows[row], atol=1e-9)
    assert "for a new group" in repr(model.odds_ratio(1, 0))
    with pytest.raises(ValueError, match="population=True is for a grouped model"):
        model.odds_ratio(data.X[:1], 0, population=True)


@pytest.mark.parametrize(
    ("per", "message"),
    [
        ({"wieght": 2}, "Did you mean 'weight'"),
        ({"sex": 2}, "a factor"),
        (0, "every ratio is 1"),
        ("10", "finite number"),
    ],
)
def test_an_amount_that_means_nothing_is_refused(per, message):
    for call in (fitted("life_course").effects, lambda per: results_table(fitted("life_course"), per)):
        with pytest.raises(ValueError, match=message):
            call(per)


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        (["wlm_1", "wlm_10", "wlm_11"], "wlm"),
        (["pm10_1", "pm10_2"], "pm10"),
        (["bmi20", "bmi25"], "bmi"),
        (["x0", "x1"], None),
        (["children", "child"], None),
        (["1", "2"], None),
    ],
)
def test_the_common_name_of_numbered_columns(columns, name):
    f = family("life_course")
    model = f.read(f.X.iloc[:, : len(columns)].set_axis(columns, axis=1), exposures=columns)
    first_names = ["all periods", name, columns[0]] if name else ["all periods", columns[0]]
    with pytest.raises(ValueError, match="It takes " + ", ".join(map(repr, first_names))):
        model.effects({"?": 2})


def test_crude_beside_adjusted():
    f, adjusted = family("life_course"), fitted("life_course")
    models = {"Crude": make_pipeline(f.make(covariates=[])).fit(f.X[:250], f.y[:250]), "Adjusted": adjusted}
    table = results_table(
        models,
        {"period": 2, "weight": 10},
        labels={"sex": "Sex", "sex=female": "women", "all periods": "Lifelong"},
        prob=0.9,
    )
    assert list(table) == ["Crude", "Adjusted"]
    assert table.index.name == "Odds ratio (90% CrI)"
    assert list(table.index[[0, 1, -4, -3]]) == [
        "Lifelong, per 2",
        "period_1, per 2 (sign assumed)",
        "weight, per 10",
        "Sex: male vs women",
    ]
    assert table.loc["People"].tolist() == ["250", "300"]
    assert table.loc["Events"].tolist() == [str(f.y[:250].sum()), str(f.y.sum())]
    row = adjusted.effects({"weight": 10}, prob=0.9).loc["weight", ESTIMATES]
    assert table.loc["weight, per 10"].tolist() == ["", interval_text(*row)]


def test_a_table_of_unlike_models_says_what_each_is_and_keeps_its_alarms():
    table = results_table({"A": family("life_course").read(), "B": fitted("case_crossover")})
    assert table.loc["Measure"].tolist() == ["odds ratio", "rate ratio"]
    assert table.loc["Cautions"].tolist() == ["PRIOR ONLY", ""]
    assert table.to_csv().count("PRIOR ONLY") == 1
    assert "A: PRIOR ONLY" in table.iloc[:2].to_csv()


def test_what_a_reader_of_the_exported_table_must_know():
    f = family("life_course")
    scaled = make_pipeline(StandardScaler().set_output(transform="pandas"), f.make()).fit(f.X[f.exposures], f.y)
    assert "units that the pipeline's steps give" in results_table(scaled, 10).to_csv()
    assert not scaled[-1].effects().attrs["alarms"]
    assert "2.00 (fixed)" in results_table(family("compartmental").read(exposure_power=1)).to_csv()
    assert "90% HPD interval" in fitted("latency").effects(prob=0.9, interval="hpd").to_csv()
    assert "per 1 unless stated" in results_table(fitted("latency")).to_csv()
    for labels, meant in [({"weightt": "W"}, "weight"), ({"male": "M"}, "sex=male")]:
        with pytest.warns(UserWarning, match=f"Did you mean '{meant}'"):
            results_table(fitted("life_course"), labels=labels)


@pytest.mark.parametrize("name", ["life_course", "case_crossover"])
def test_one_amount_passes_over_a_yes_or_no_exposure(name):
    f = family(name)
    model = f.read(f.X.assign(**(f.X[f.exposures] > 0)))
    assert model.effects(10).equals(model.effects())
    assert model.effects({f.exposures[0]: 10})["per"].iloc[0] == 10


def test_maximum_likelihood_takes_the_same_amounts():
    f = family("latency")
    model = f.read(per=10)
    plain = model.maximum_likelihood(f.X, f.y)["upper"]
    asked = model.maximum_likelihood(f.X, f.y, per={"dose": 30, "weight": 5}, exponentiate=True)["upper"]
    expected = [1 + 3 * plain["effect"], plain["lag"], *np.exp(plain.iloc[2:] * [5, 1])]
    np.testing.assert_allclose(asked, expected)


def test_written_intervals_always_show_their_side_of_the_null():
    assert interval_text(1.5432, 1.3811, 1.7702) == "1.54 (1.38 to 1.77)"
    assert interval_text(1.5, 1.0004, 2.2) == "1.5000 (1.0004 to 2.2000)"
    assert interval_text(0.5, 1e-30, 3e200) == "0.50 (1.0e-30 to 3.0e+200)"
    rng = np.random.default_rng(0)
    for lower, median, upper in np.exp(np.sort(rng.normal(size=(500, 3))) * 10 ** rng.uniform(-12, 2, (500, 1))):
        written = np.array(
            interval_text(median, lower, upper).replace("(", "").strip(")").replace("to", "").split(), float
        )
        assert (np.sign(written - 1) == np.sign(np.array([median, lower, upper]) - 1)).all()
        assert 0 < written[1] < written[2]


@pytest.mark.parametrize("name", WITH_EVENTS)
def test_the_heading_says_what_was_fitted_to_whom(name):
    f = family(name)
    model = f.read(y=f.y.rename("the outcome"))
    for table in (model.summary(0.9), model.effects(prob=0.9)):
        notes = table.attrs["notes"]
        assert notes[0] == "PRIOR ONLY"
        assert notes[1].startswith(type(model).__name__ + ": ")
        assert {"outcome: the outcome", "covariates: weight, sex", "reference: sex=female"} <= set(notes)
        assert any(note.startswith(f"{len(f.X):,} ") and f" {f.y.sum():,.0f} events" in note for note in notes)
        assert "lower to upper: 90% equal-tailed credible interval" in notes


def test_what_was_dropped_is_counted():
    f = family("life_course")
    weights = np.arange(300) % 3
    model = f.make(target_ess=100).fit(f.X, f.y, weights)
    assert model.sample_size_ == {"people": 300, "events": weights @ f.y}
    assert "dropped: 100 rows with a sample_weight of 0" in repr(model.summary())
    f = family("latency")
    kept = ~((f.X.set == 1) & (f.y == 1)) & ~(f.X.set.isin([2, 3]) & (f.y == 0))
    with pytest.warns(DataWarning, match="Dropped 3"):
        model = f.read(f.X[kept], f.y[kept])
    assert model.dropped_ == ["1 set with no case", "2 sets with no control"]
    assert model.sample_size_ == {"set members": (~f.X.set.isin([1, 2, 3])).sum(), "events": 237, "sets": 237}
    f = family("case_crossover")
    model = f.read(f.X.assign(exposure=f.X.exposure.mask(f.X.index < 3)))
    assert model.dropped_ == [f"3 rows that lack an exposure ({f.y[:3].sum():.0f} events)"]
    assert model.sample_size_ == {
        "days": 237,
        "events": f.y[3:].sum(),
        "sets": f.X.date.dt.strftime("%Y%m%w").nunique(),
    }


@pytest.mark.filterwarnings("ignore:This result is from a fit with the alarm NOT CONVERGED")
@pytest.mark.parametrize("path", sorted(STORED.glob("models_[12]*/*.sklife")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:This result is from a fit with the alarm")
def test_models_saved_without_their_numbers_still_report(path):
    model = sklife.load(path)
    assert np.isfinite(model.effects()[ESTIMATES]).all(axis=None)
    assert "were not saved" in model._repr_html_()
    assert "Events" not in results_table(model).index


def test_a_model_shows_itself_briefly():
    f = family("compartmental")
    model = f.read(mortality=pd.DataFrame({"age": range(100), "q": 0.01}))
    assert "mortality=<table of 100 rows>" in repr(model)
    assert f"[{f.exposures[0]!r}, ..., {f.exposures[-1]!r}] ({len(f.exposures)})" in repr(model)
    assert len(model.get_params()["mortality"]) == 100
    page = model._repr_mimebundle_()["text/html"]
    assert all(part in page for part in ("PRIOR ONLY", "odds ratio of onset", "sex=male", "&lt;table of 100 rows&gt;"))
    assert f.exposures[40] not in page + f.make()._repr_html_()
    with sklearn.config_context(display="text"):
        assert not hasattr(model, "_repr_html_")


def test_every_credible_interval_can_be_the_shortest():
    owners = [type(fitted(name)) for name in EVERY] + [sklife.plot]
    functions = [each for owner in owners for each in inspect.getmembers(owner, inspect.isfunction)]
    arguments = [(name, inspect.signature(item).parameters) for name, item in functions if name[0] != "_"]
    lacking = {name for name, taken in arguments if "prob" in taken and "interval" not in taken}
    of_other_kinds = {"maximum_likelihood", "lag_profile", "rate_ratios_by_dose", "calibration", "ternary"}
    assert lacking == of_other_kinds


@pytest.mark.parametrize(
    ("name", "method", "arguments"),
    [
        ("life_course", "odds_ratio", (3,)),
        ("life_course", "distances", ()),
        ("life_course", "intervals", ()),
        ("spline", "odds_ratio", (20, 30)),
        ("latency", "latency_summary", ()),
        ("latency", "weight_curve", (10,)),
        ("compartmental", "time_to_diagnosis", (2,)),
        ("compartmental", "sojourn_summary", ()),
        ("case_crossover", "rate_ratio", (30,)),
    ],
)
def test_the_shortest_interval_by_brute_force(name, method, arguments):
    call = getattr(fitted(name), method)
    ordered, table = np.sort(call(*arguments, draws=True), axis=0), call(*arguments, interval="hpd")
    span = int(0.95 * len(ordered))
    np.testing.assert_allclose(table["upper"] - table["lower"], (ordered[span:] - ordered[:-span]).min(axis=0))
    assert "highest-density" in repr(table)


@pytest.mark.parametrize(
    "prior",
    [
        priors.Normal(1, [2, 3]),
        priors.HalfNormal(2),
        priors.Cauchy(1, 2),
        priors.StudentT(4, 1, 2),
        priors.LogNormal(1, 0.5),
        priors.Uniform(1, 3),
        priors.Beta(4, 4),
        priors.Gamma(9, 2),
        priors.PowerPrior([0.1], [0.2]),
    ],
    ids=repr,
)
def test_a_rescaled_prior_is_tighter_or_wider_about_its_centre(prior):
    low, middle, high = np.transpose(
        [np.quantile(prior.rescaled(factor).sample((20_000, 2), 0)[:, 0], [0.1, 0.5, 0.9]) for factor in (0.5, 1, 2)]
    )
    assert (np.diff(high - low) > 0).all()
    assert isinstance(prior, priors.HalfNormal) or np.ptp(middle) < 0.1 * (high - low)[1]


def test_sensitivity_matches_quadrature_and_marks_only_what_rests_on_a_prior():
    data = datasets.make_daily_counts(240, effect=0.1, random_state=0)
    y, windows = data.y, data.X.date.dt.strftime("%Y%m%w")
    # A covariate that is unrelated to the exposure within windows, so that the exposure's prior cannot move it.
    exposure, noise = data.X.exposure - data.X.exposure.groupby(windows).transform("mean"), np.sin(np.arange(240))
    X = data.X.assign(noise=noise - exposure * (noise @ exposure) / (exposure @ exposure))
    grid = np.linspace(-0.2, 0.3, 1001)
    eta = pd.DataFrame(np.outer(X.exposure, grid))
    log_likelihood = y.to_numpy() @ (eta - np.log(np.exp(eta).groupby(windows).transform("sum")))
    options = {"priors": {"effect": priors.Normal(0, 0.02)}, "random_state": 0}
    model = sklife.CaseCrossoverBayes(["exposure"], covariates=[], **options).fit(X, y)
    table = prior_sensitivity(model, X, y).loc["exposure"]
    for name, scale in {"tighter": 0.01, "fitted": 0.02, "wider": 0.04}.items():
        log_density = log_likelihood + stats.norm.logpdf(grid, 0, scale)
        mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
        low, median, high = np.interp([0.16, 0.5, 0.84], mass / mass[-1], grid)
        assert abs(np.log(table["median"][name]) - median) < Z * 1.25 * (high - low) / 2 / np.sqrt(1000)
    model = sklife.CaseCrossoverBayes(["exposure"], **options).fit(X, y)
    table = prior_sensitivity(model, X, y)
    assert table["rests_on_prior"].groupby("term").all().to_dict() == {"exposure": True, "noise": False}
    assert "resting on the priors: 'exposure'" in table.to_csv()
    assert not prior_sensitivity(model, X, y, parameters="coef")["rests_on_prior"].any()
    for other in [(X[:200], y[:200]), (X.assign(noise=X.noise + 0.5 * y / y.std()), y)]:
        with pytest.raises(ValueError, match="Pass the X, y and sample_weight that fit saw"):
            prior_sensitivity(model, *other)


def test_a_level_with_no_events_rests_on_its_prior():
    f = family("life_course")
    X = f.X.assign(rare=(f.y == 0) & (f.X.index < 30))
    with pytest.warns(DataWarning):
        model = f.fit(X, target_ess=1000)
    assert prior_sensitivity(model, X, f.y, parameters="coef").loc["rare", "rests_on_prior"].all()


@pytest.mark.parametrize("name", NAMES[1:4])
def test_sensitivity_of_any_result(name):
    f, model = family(name), fitted(name)
    table = prior_sensitivity(model, f.X, f.y, result=lambda each: each.intervals("coef"))
    np.testing.assert_array_equal(table.xs("fitted", level="priors")[ESTIMATES], model.intervals("coef"))
    assert (table.drop("fitted", level="priors")["shift"] > 0).all()


def refits_of(model, f, X):
    seen = []
    prior_sensitivity(model, X, f.y, result=lambda each: seen.append(each) or each.effects())
    return seen[1:]


def test_a_hazard_saved_with_constant_intervals_is_refitted_with_them(monkeypatch):
    """Such a model loads with "auto", which now means Cox's model."""
    f = family("follow_up")
    model = f.fit(target_ess=100).set_params(baseline_intervals="auto")
    refits, fit = [], type(model).fit
    monkeypatch.setattr(type(model), "fit", lambda self, *args, **kw: refits.append(self) or fit(self, *args, **kw))
    prior_sensitivity(model, f.X, f.y)
    rivals = model.compare_hypotheses(f.X, f.y).drop("relevant exposure")
    assert len(refits) == 2 + len(rivals)
    for other in refits:
        np.testing.assert_array_equal(other.cuts_, model.cuts_)
        assert "interval_events" in other.priors_


def test_a_lag_model_saved_without_season_is_refitted_without():
    f = family("case_crossover")
    X, options = (
        add_lags(f.X, "exposure", range(8)).drop(columns="exposure"),
        {"exposures": [sklife.terms.DistributedLag("exposure", 7)]},
    )
    assert f.read(X, **options).season_ == 4
    model = f.fit(X, season=None, target_ess=100, **options).set_params(season="auto")
    assert [other.season_ for other in refits_of(model, f, X)] == [0, 0]


def test_the_priors_of_season_are_left_alone():
    f = family("case_crossover")
    model = f.fit(season=1, target_ess=100)
    for other in refits_of(model, f, f.X):
        assert other.priors_["season_coef"] == model.priors_["season_coef"]
        assert other.priors_["effect"] != model.priors_["effect"]
