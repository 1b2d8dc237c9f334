"""Follow-up, series and surveys that would give a wrong answer in silence; and their clean twins, which pass.

Any warning that a test does not expect fails it.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import sklife
from sklife import preprocessing
from sklife.exceptions import DataWarning

from ..families import EVERY, HISTORIES, family

pytestmark = pytest.mark.filterwarnings("ignore:.*cases had nobody else at risk")  # the oldest may be a case
every = pytest.mark.parametrize("name", EVERY)
EXITS = {"follow_up": ("entry", "time"), "compartmental": ("entry_age", "exit_age")}
followed = pytest.mark.parametrize("name", EXITS)


def read(model, X, y):
    """Read the table as `fit` does, without sampling."""
    return model.sample_prior(X, y, 16)


def quick(kind, exposures, **options):
    return kind(exposures, target_ess=300, random_state=0, **options)


def cohort(n=400):
    """Followed on the scale of age, with a hazard ratio of 2 for x."""
    rng = np.random.default_rng(0)
    x, entry = rng.binomial(1, 0.5, n), rng.uniform(40, 70, n)
    onset, end = rng.exponential(10 / 2.0**x), rng.uniform(2, 15, n)
    ages = {"entry_age": entry, "exit_age": entry + np.minimum(onset, end)}
    return pd.DataFrame({"x": x, **ages}), pd.Series(onset < end).astype(int)


def hazard(**options):
    return quick(sklife.RelevantExposureHazard, ["x"], entry="entry_age", time="exit_age", **options)


def risk_sets(X, y, name="died", **options):
    return preprocessing.sample_risk_sets(X.assign(**{name: y}), outcome=name, n_controls=1, **options)


def series(mean=12):
    rng, days = np.random.default_rng(0), pd.date_range("2012-01-01", "2015-12-31")
    X = pd.DataFrame({"date": days, "heat": rng.normal(size=len(days))})
    return X, pd.Series(rng.poisson(mean * np.exp(0.2 * X["heat"])))


# Censoring


@pytest.mark.parametrize(("label", "event"), [(1, "auto"), (True, "auto"), ("Dead", "auto"), (0, 0), (2, 2)])
def test_follow_up_needs_nobody_censored(label, event, tmp_path):
    X, y = cohort()[0], [label] * 400
    model = hazard(event=event).fit(X, y)
    cox = PHReg(X["exit_age"], X[["x"]], entry=X["entry_age"], ties="efron").fit()
    assert np.log(model.effects().loc["x", "median"]) == pytest.approx(cox.params[0], abs=0.3 * cox.bse[0])
    assert model.event_ == label
    sklife.save(model, tmp_path / "model")
    assert sklife.load(tmp_path / "model").score(X, y) == model.score(X, y)


def test_nobody_is_censored_in_risk_sets_or_the_hidden_markov_model():
    X, _ = cohort()
    assert risk_sets(X.assign(entry_age=30), 1)["case"].sum() == len(X) - 1
    f = family("compartmental")
    f.read(f.X[f.y == 1].drop(columns=["weight", "sex"]), f.y[f.y == 1])


def test_one_class_will_not_do_without_events_or_without_times():
    X, y = cohort()
    with pytest.raises(ValueError, match="needs some events.*event=0"):
        read(hazard(), X, 0 * y)
    with pytest.raises(ValueError, match="only one class"):
        read(sklife.RelevantExposureClassifier(["x"]), X, 0 * y + 1)


@followed
@pytest.mark.parametrize("blank", [np.nan, np.inf])
def test_the_censored_need_their_last_time(name, blank):
    f, end = family(name), EXITS[name][1]
    with pytest.raises(ValueError, match="none of which has the event.*for the censored, give the last") as error:
        f.read(f.X.assign(**{end: f.X[end].where(f.y == 1, blank)}))
    assert "drop" not in str(error.value).lower()


def test_the_censored_need_their_last_time_in_risk_sets_and_it_is_not_their_entry():
    X, y = cohort()
    with pytest.raises(ValueError, match="for the censored, give the last"):
        risk_sets(X.assign(exit_age=X["exit_age"].where(y == 1)), y)
    X["exit_age"] = X["exit_age"].where(y == 1, X["entry_age"])
    with pytest.raises(ValueError, match="for the censored the age when last seen. Keep those rows"):
        risk_sets(X, y)
    with pytest.warns(DataWarning, match="No row without the event has any time at risk"):
        read(hazard(), X, y)


@every
def test_rows_are_not_to_be_dropped_if_that_selects_on_the_outcome(name):
    f = family(name)
    with pytest.raises(ValueError, match="Keep those rows") as error:
        f.read(f.X.assign(weight=f.X["weight"].where(f.y > f.y.mean())))
    assert "dropna" not in str(error.value)
    with pytest.raises(ValueError, match="drop those rows with dropna"):
        f.read(f.X.assign(weight=f.X["weight"].mask(f.X.index == (f.y - f.y.mean()).abs().idxmin())))


@pytest.mark.parametrize("flag", ["CNSR", "censored", "is_censored", "os_cens"])
def test_a_flag_of_censoring_asks_for_the_event(flag):
    X, y = cohort()
    censored = (1 - y).rename(flag)
    with pytest.warns(DataWarning, match=f"{flag}.*event=0"):
        read(hazard(), X, censored)
    with pytest.warns(DataWarning, match="event='no'"):
        risk_sets(X, censored.map({0: "no", 1: "yes"}), flag)
    read(hazard(event=0), X, censored)
    read(hazard(), X, y.map({0: "alive", 1: "dead"}).rename(flag))


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census", "license"])
def test_other_names_are_no_flag_of_censoring(name):
    X, y = cohort()
    read(hazard(), X, y.rename(name))


# The length of follow-up

GIVEAWAYS = {
    "length": lambda start, stop: stop - start,
    "length in whole months": lambda start, stop: np.round(12 * (stop - start)),
    "log of the length": lambda start, stop: np.log(stop - start),
    "end in days": lambda start, stop: 365.25 * stop,
}


@pytest.mark.parametrize("form", GIVEAWAYS)
def test_the_length_of_follow_up_is_no_covariate(form):
    X, y = cohort()
    X["seen"] = GIVEAWAYS[form](X["entry_age"], X["exit_age"])
    with pytest.warns(DataWarning, match="'seen' gives away"):
        read(hazard(), X, y)
    with pytest.warns(DataWarning, match="'seen' gives away"):
        risk_sets(X, y)
    read(hazard(covariates=[]), X, y)
    risk_sets(X, y, keep=["x"])


def test_the_length_of_follow_up_in_the_hidden_markov_model():
    f = family("compartmental")
    with pytest.warns(DataWarning, match="'years' gives away"):
        f.read(f.X.assign(years=f.X["exit_age"] - f.X["entry_age"]))


def test_two_ages_give_away_the_length_between_them():
    X, y = cohort()
    with pytest.warns(DataWarning, match="'entry_age', 'exit_age' give away"):
        read(sklife.RelevantExposureHazard(["x"]), X.assign(time=X["exit_age"] - X["entry_age"]), y)


def test_what_is_known_at_entry_gives_nothing_away():
    """Though everyone without the event leaves in 2020, so that the year of birth tells at what age."""
    rng, n = np.random.default_rng(0), 2000
    X = pd.DataFrame({"x": rng.normal(size=n), "born": rng.uniform(1930, 1960, n), "entry_age": 50.0})
    onset, last = 50 + rng.exponential(300 / 5.0 ** X["x"]), 2020 - X["born"]
    read(hazard(), X.assign(exit_age=np.minimum(onset, last)), onset < last)


def test_a_history_may_stop_at_exit():
    X, y = cohort()
    history = pd.DataFrame({f"dose_{age}": (X["exit_age"] - age + 1).clip(0, 1) for age in range(41, 86)})
    risk_sets(X.join(history), y)


# Rows and people


def spells():
    X, y = cohort(200)
    X = X.assign(id=X.index, length=X["exit_age"] - X["entry_age"]).merge(pd.Series([0, 2, 4], name="t"), how="cross")
    X = X[X["t"] < X["length"]]
    X = X.assign(entry_age=X["t"], exit_age=np.minimum(X["t"] + 2, X["length"]))
    return X[["id", "x", "entry_age", "exit_age"]], (X["exit_age"] == X["length"]) & (y[X["id"]] == 1).to_numpy()


@pytest.mark.parametrize("shuffled", [False, True])
def test_spells_are_counted_as_rows_even_without_an_id(shuffled):
    X, y = spells()
    X = X.sample(frac=1, random_state=0) if shuffled else X
    table = sklife.results_table(hazard().fit(X.drop(columns="id"), y[X.index]))
    assert table.loc["Rows"].item() == str(len(X))
    assert "People" not in table.index


@pytest.mark.parametrize("name", ["life_course", "measurement", "follow_up", "spline"])
def test_an_id_that_repeats_makes_people_rows(name):
    f = family(name)
    assert f.fit(f.X.assign(id=f.X.index // 2), covariates=[]).sample_size_["rows"] == len(f.X)


def test_people_whose_ages_are_whole_years_are_people():
    X, y = cohort()
    X = X.assign(entry_age=np.floor(X["entry_age"]), exit_age=np.ceil(X["exit_age"]), id=X.index)
    assert hazard(covariates=[]).fit(X, y).sample_size_["people"] == len(X)


# Labels spelt two ways


@pytest.mark.parametrize("other", ["NEW YORK", "New York ", "NewYork", "\uff2eew York"])
def test_a_site_spelt_two_ways(other):
    X, y = series()
    X["town"] = np.where(X["date"].dt.year < 2014, "New York", other)
    for use in (
        lambda: read(sklife.CaseCrossoverBayes(["heat"], site="town"), X, y),
        lambda: preprocessing.add_lags(X, "heat", 1, site="town"),
        lambda: preprocessing.add_moving_average(X, "heat", [0, 1], site="town"),
        lambda: preprocessing.count_events(X[["date", "town"]], X, site="town"),
        lambda: preprocessing.case_crossover_strata(X[["date", "town"]][:9], X, site="town"),
    ):
        with pytest.warns(DataWarning, match="'town' has the levels .* differ only in case"):
            use()


def test_sets_groups_and_ids_spelt_two_ways():
    X, y = cohort()
    X["place"] = np.where(X.index % 2, "north", "North")
    jobs = pd.DataFrame({"place": ["north", "North"], "from": [20, 30], "to": [25, 35], "amount": 1})
    days, counts = series()
    days["place"] = np.where(days.index % 2, "north", "North")
    for use in (
        lambda: read(sklife.RelevantExposureClassifier(["x"], group="place", covariates=[]), X, y),
        lambda: read(sklife.CaseCrossoverBayes(["heat"], strata="place", covariates=[]), days, counts),
        lambda: risk_sets(X, y, match="place"),
        lambda: preprocessing.histories_from_spells(jobs, id="place"),
    ):
        with pytest.warns(DataWarning, match="'place' has the levels .* differ only in case"):
            use()


# Codes for missing


@every
@pytest.mark.parametrize("role", ["exposure", "covariate"])
def test_a_code_for_missing_is_named_once(name, role):
    f = family(name)
    column = "weight" if role == "covariate" else f.exposures[len(f.exposures) // 2]
    with pytest.warns(DataWarning, match=f"have 9999 in '{column}'") as caught:
        f.read(f.X.assign(**{column: f.X[column].mask(f.X[column].notna() & (f.X.index % 19 == 0), 9999)}))
    assert sum("9999" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize(("code", "dtype"), [(-99, int), (-9, int), (99, int), (999.9, "float32"), (-9999, str)])
def test_codes_of_several_kinds_in_a_series(code, dtype):
    X, _ = series()
    X["heat"] = (20 + 3 * X["heat"]).round().mask(X.index % 100 == 0, code).astype(dtype)
    with pytest.warns(DataWarning, match=rf"na_values=\[{code}\]"):
        preprocessing.add_lags(X, "heat", 1)


def test_a_code_in_the_outcome_the_time_or_a_job():
    f = family("measurement")
    with pytest.warns(DataWarning, match="-99 in 'y'"):
        f.read(y=f.y.mask(f.y.index < 3, -99))
    X, y = cohort()
    with pytest.warns(DataWarning, match="999 in 'exit_age'"):
        read(hazard(), X.assign(exit_age=X["exit_age"].where(y == 1, 999)), y)
    jobs = pd.DataFrame({"id": range(5), "from": 20, "to": 30, "amount": [1, 2, 5, 999, 999]})
    with pytest.warns(DataWarning, match="999 in 'amount'"):
        preprocessing.histories_from_spells(jobs)


TRUE_NUMBERS = {
    "top-coded age": lambda rng, n: np.minimum(rng.normal(75, 12, n).round(), 99),
    "top-coded and skewed": lambda rng, n: np.minimum(rng.lognormal(2, 1.2, n).round(), 99),
    "mostly zero": lambda rng, n: rng.lognormal(2, 1, n).round() * (rng.random(n) < 0.3),
    "small counts": lambda rng, n: np.minimum(rng.poisson(3, n), 9),
    "oxygen saturation": lambda rng, n: rng.choice([95, 96, 97, 98, 99], n),
    "frost": lambda rng, n: np.maximum(rng.normal(5, 6, n).round(), -9),
    "one extreme day": lambda rng, n: np.append(rng.poisson(10, n - 1), 99),
}


@pytest.mark.parametrize("kind", TRUE_NUMBERS)
def test_true_numbers_are_no_codes(kind):
    X, y = series()
    read(sklife.CaseCrossoverBayes(["heat"]), X.assign(heat=TRUE_NUMBERS[kind](np.random.default_rng(0), len(X))), y)


# Small counts


@pytest.mark.parametrize(("mean", "least"), [(12, 10), (6, 5), (3, 3)])
def test_small_counts_that_were_withheld(mean, least):
    X, y = series(mean)
    model, shown = sklife.CaseCrossoverBayes(["heat"]), y >= least
    read(model, X, y)
    for table, counts in ((X[shown], y[shown]), (X, y.where(shown, 0)), (X[shown | (y == 0)], y[shown | (y == 0)])):
        with pytest.warns(DataWarning, match=f"never between 0 and {least}.*withheld"):
            read(model, table, counts)
    for mark in (np.nan, f"<{least}", "Suppressed"):
        with pytest.raises(ValueError, match="withheld.*Ask for the full counts") as error:
            read(model, X, y.astype(object).where(shown, mark))
        assert "fillna" not in str(error.value)


def test_large_or_rounded_counts_were_not_withheld():
    X, y = series(60)
    for counts in (y, 5 * (y // 5)):
        read(sklife.CaseCrossoverBayes(["heat"]), X, counts)


# Levels of an exposure


@every
def test_an_exposure_of_three_levels_never_gets_one_slope_in_silence(name):
    f = family(name)
    columns = f.exposures if name in HISTORIES else f.exposures[:1]
    codes = np.random.default_rng(1).integers(0, 3, (len(columns), len(f.X)))
    with pytest.warns(DataWarning, match="is a category, but its codes are read as amounts"):
        f.read(f.X.assign(**{column: pd.Categorical(each) for column, each in zip(columns, codes)}))
    with pytest.raises(ValueError, match="get_dummies.*weights='free'"):
        f.read(f.X.assign(**{columns[0]: np.array(["never", "light", "heavy"])[codes[0]]}))


@pytest.mark.parametrize("shares", [[0.4, 0.3, 0.3], [0.72, 0.07, 0.07, 0.07, 0.07]])
@pytest.mark.parametrize("name", ["life_course", "matched", "follow_up", "measurement"])
def test_dummies_are_not_periods(name, shares):
    f = family(name)
    levels = np.repeat(np.arange(len(shares)), np.ceil(np.multiply(shares, len(f.X))).astype(int))
    dummies = pd.get_dummies(np.random.default_rng(0).permutation(levels)[: len(f.X)], "level", drop_first=True)
    X, options = f.X.join(dummies), {"exposures": list(dummies), "covariates": []}
    with pytest.warns(DataWarning, match="exclude one another.*weights='free'"):
        f.read(X, **options)
    f.read(X, weights="free", **options)


def test_yes_or_no_periods_are_periods():
    f = family("life_course")
    f.read(f.X.assign(**{period: f.X[period] > 0.5 for period in f.exposures}))


# Weights


@pytest.mark.parametrize("name", ["life_course", "follow_up", "measurement", "spline"])
@pytest.mark.parametrize("form", [lambda w: w, np.round, lambda w: w / w.mean()], ids=["raw", "rounded", "rescaled"])
def test_survey_weights_are_no_frequencies(name, form):
    f = family(name)
    weights = form(np.random.default_rng(0).lognormal(10, 0.5, len(f.X)))
    with (
        warnings.catch_warnings(action="error", category=DataWarning),  # which stops the fit before it samples
        pytest.raises(DataWarning, match="sample_weight holds frequencies, but"),
    ):
        f.make().fit(f.X, f.y, sample_weight=weights)


def test_a_whole_populations_frequencies_are_frequencies():
    cells = pd.MultiIndex.from_product([range(2), range(20, 80), range(2)], names=["x", "age", "y"]).to_frame(False)
    counts = np.random.default_rng(0).poisson(np.where(cells["y"], 500, 20_000))
    model = sklife.RelevantExposureClassifier(["x"], target_ess=100, random_state=0)
    with warnings.catch_warnings(action="error", category=DataWarning):
        model.fit(cells[["x", "age"]], cells["y"], sample_weight=counts)
    assert model.sample_size_["people"] == counts.sum()
