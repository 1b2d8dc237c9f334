"""One model from the fits to several imputed tables."""

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from scipy import special, stats
from sklearn.base import clone
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import sklife
from sklife import RelevantExposureRegressor, combine_imputations, plot
from sklife.exceptions import ConvergenceWarning, DataWarning
from sklife.terms import Spline

from ..families import EVERY, family, fitted, predicted
from ..helpers import Z
from ..plot.test_plot import draw_and_close  # noqa: F401


def tables(f, n=3):
    """With a third of the weights, and of the first exposure, taken from other rows."""
    for seed in range(n):
        columns, lost = ["weight", f.exposures[0]], np.arange(len(f.X)) % 3 == 0
        yield f.X.assign(
            **{name: f.X[name].mask(lost, f.X[name].sample(frac=1, random_state=seed).to_numpy()) for name in columns}
        )


@pytest.mark.parametrize("name", EVERY)
def test_the_posterior_is_the_equal_mixture(name, tmp_path):
    f, smooth = family(name), {"weight": Spline(knots=[70], boundary=(50, 99))}
    models = [f.make(smooth=smooth, random_state=k).sample_prior(X, f.y, 400) for k, X in enumerate(tables(f))]
    before, combined = predicted(models[0], f.X), combine_imputations(models)
    np.testing.assert_allclose(
        predicted(combined, f.X), np.mean([predicted(each, f.X) for each in models], axis=0), atol=1e-9
    )
    np.testing.assert_array_equal(predicted(models[0], f.X), before)
    assert "combined from 3 imputed tables" in repr(combined.effects())
    assert plot.trace(combined, "coef")[0].get_title("right") == "PRIOR ONLY"
    sklife.save(combined, tmp_path / "model")
    assert sklife.load(tmp_path / "model").summary().equals(combined.summary())
    if name == "spline":
        np.testing.assert_allclose(
            np.minimum(combined.effects(draws=True)[:, 0], np.exp(300)),
            np.minimum(combined.posterior_["odds_ratio"][:, 0], np.exp(300)),
        )


def test_the_summary_counts_the_tables():
    f = family("measurement")
    models = [
        f.fit(f.X.assign(period_1=f.X.period_1 + shift), random_state=k, target_ess=1000)
        for k, shift in enumerate([0, 1, 2, 3])
    ]
    combined, own = combine_imputations(models), pd.concat([model.summary() for model in models]).groupby("parameter")
    table, between = combined.summary(), own["mean"].var()["intercept"]
    # The tables' means have the Monte Carlo error of about 1,000 draws.
    assert table["mcse"]["intercept"] == pytest.approx(np.sqrt(between / 4), rel=Z / np.sqrt(1000))
    within = (own["sd"].mean() ** 2)["intercept"]
    assert table["between"]["intercept"] == pytest.approx(between / (between + within), rel=Z / np.sqrt(1000))
    assert table["between"]["sigma"] < 0.02
    assert table["r_hat"].equals(own["r_hat"].max()[table.index])
    assert combined.converged_
    assert "4 imputed tables are too few" in combined.effects().to_csv()
    assert "only a rough guide" in repr(combined.waic(f.X, f.y))
    for call in (combined.compare_hypotheses, lambda *data: sklife.prior_sensitivity(combined, *data)):
        with pytest.raises(ValueError, match="needs a fit to one table"):
            call(f.X, f.y)


@pytest.mark.filterwarnings("ignore:This result is from a fit with the alarm")
def test_doubts_are_judged_on_the_mixture_and_on_each_fit():
    f = family("life_course")
    opposite = combine_imputations([fitted("life_course"), f.fit(f.X.assign(**-f.X[f.exposures]))])
    assert "the weights mean nothing" in repr(opposite.period_weights())
    with pytest.warns(ConvergenceWarning):
        hasty = f.fit(max_steps=5)
    with pytest.warns(ConvergenceWarning, match="NOT CONVERGED"):
        assert "NOT CONVERGED" in repr(combine_imputations([fitted("life_course"), hasty]).effects())
    with pytest.warns(DataWarning, match="the tables do not differ"):
        combine_imputations([fitted("life_course"), f.fit()])


def test_models_that_do_not_mean_the_same_are_refused():
    f = family("life_course")
    first, other = f.read(), f.X.assign(weight=f.X.weight**2, sex=f.X.sex.replace("female", "f"))
    for models, message in [
        ([first], "two or more"),
        ([first, first], "Use clone"),
        ([first, f.read(other)], "the levels of 'sex'"),
        ([first, f.read(weights="free")], "the argument weights"),
        ([first, family("measurement").read()], "its class"),
        ([f.read(X.drop(columns="sex"), smooth=["weight"]) for X in (f.X, other)], "the knots of 'weight'"),
        ([family("follow_up").read(family("follow_up").X.eval(f"time = time + {k}")) for k in (0, 1)], "the cuts"),
    ]:
        with pytest.raises(ValueError, match=message):
            combine_imputations(models)
    with pytest.raises(ValueError, match="sklife.combine_imputations"):
        f.read(f.X.assign(weight=f.X.weight.mask(f.X.index == 0)))


def assert_mixture(models, result, **tolerance):
    expected = np.mean([result(model) for model in models], axis=0)
    np.testing.assert_allclose(result(combine_imputations(models)), expected, **tolerance)


def test_each_table_may_have_its_own_origin_of_a_modifier():
    f = family("latency")
    options = {"latency": 5, "modifiers": ["born"], "covariates": [], "dose_response": "quadratic"}
    models = [f.read(f.X.assign(born=year + f.X.weight / 5), random_state=year, **options) for year in (1930, 1934)]
    assert models[0].summary().attrs["notes"] != models[1].summary().attrs["notes"]
    assert_mixture(models, lambda model: model.exposure_response([1], at={"born": 1945}, draws=True).mean())


def test_fits_with_season_combine():
    f = family("case_crossover")
    models = [f.read(X, season=2, random_state=k) for k, X in enumerate(tables(f))]
    assert_mixture(models, lambda model: predicted(model, f.X), atol=1e-9)
    assert combine_imputations(models).season_ == 2


@pytest.mark.parametrize("entry", [None, "entry"])
def test_coxs_fits_combine_though_their_times_differ(entry):
    f = family("follow_up")
    options = {"entry": entry, "baseline_intervals": "auto", "covariates": ["sex"]}
    models = [f.read(f.X.assign(time=f.X.time * k), random_state=k, **options) for k in (1, 2)]
    people = f.X.head(3).assign(entry=f.X.entry.min())
    assert not np.array_equal(models[0].cuts_, models[1].cuts_)
    times = models[0].cuts_[1:]
    assert_mixture(models, lambda model: model.cumulative_incidence(people, times, draws=True).mean(axis=0), atol=1e-9)
    assert np.isfinite(combine_imputations(models).score(f.X, f.y))


def test_a_subgroup_may_differ_a_little_in_size():
    f = family("follow_up")
    models = [f.read(f.X[:n], f.y[:n], baseline_intervals="auto", random_state=n) for n in (300, 290, 150)]
    combined = combine_imputations(models[:2])
    assert combined.sample_size_["people"] == 295
    assert "the tables have from 290 to 300 people" in repr(combined.summary())
    with pytest.raises(ValueError, match="150 people against 300. Fit the same rows"):
        combine_imputations(models)


@pytest.mark.parametrize("role", [{}, {"modifiers": ["job"]}, {"group": "job"}])
def test_a_level_that_one_table_lacks_is_named(role):
    f = family("life_course")
    jobs = [pd.Categorical(np.resize(["farm", "office", "mine"][:n], 300), ["farm", "office", "mine"]) for n in (2, 3)]
    with pytest.raises(ValueError, match="the levels of 'job': it has 'mine'.*Merge it"):
        combine_imputations([f.read(f.X.assign(job=job), **role) for job in jobs])


def covers(seed, resampled):
    """A confounder is missing for a third of the people, mostly where the outcome is high."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"c": rng.normal(size=600)})
    df["x"] = 0.6 * df.c + rng.normal(size=600)
    df["y"] = 0.5 * df.x + 0.5 * df.c + rng.normal(size=600)
    df["c"] = df.c.mask(rng.random(600) < special.expit(2.5 * (df.y - 0.7)))
    model = RelevantExposureRegressor(["x"], covariates=["c"], target_ess=200)
    imputed = []
    for k in range(30 * seed, 30 * seed + 30):
        imputer = IterativeImputer(sample_posterior=True, max_iter=1, random_state=k).set_output(transform="pandas")
        imputed.append(imputer.fit(df.sample(frac=1, replace=True, random_state=k) if resampled else df).transform(df))
    combined = combine_imputations(
        [clone(model).set_params(random_state=k).fit(X, df.y) for k, X in enumerate(imputed)]
    )
    complete = model.set_params(random_state=0).fit(df.dropna(), df.dropna().y)
    rows = [each.effects().loc[term] for each in (combined, complete) for term in "xc"]
    return [df.c.isna().mean(), *(row["lower"] < 0.5 < row["upper"] for row in rows)]


@pytest.mark.slow
def test_combined_intervals_cover_where_complete_cases_are_biased():
    """The imputer must be fitted to a resample, as the manual says. The coverage without that is only printed."""
    n = 300
    plain, resampled = (
        np.mean(Parallel(2)(delayed(covers)(k, flag) for k in range(n)), axis=0) for flag in (False, True)
    )
    missing, combined, complete = np.split(resampled.round(3), [1, 3])
    print(
        f"\nmissing {missing}; coverage of x and c: {combined}, not resampled {plain[1:3]}, complete cases {complete}"
    )
    assert min(combined) >= stats.binom.ppf(0.001, n, 0.95) / n > max(complete)


def test_fits_to_other_rows_are_refused_and_tables_that_hardly_differ_are_remarked_on():
    f = family("life_course")
    with pytest.raises(ValueError, match="its number of rows"):
        sklife.combine_imputations([f.read(), f.read(f.X[:200], f.y[:200])])
    with pytest.raises(ValueError, match="the name of its outcome"):
        sklife.combine_imputations([f.read(), f.read(y=f.y.rename("other"))])
    assert "hardly differ" in repr(sklife.combine_imputations([f.fit(random_state=k) for k in range(8)]).summary())
