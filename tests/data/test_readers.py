"""Tables as other programs' files give them, and columns that could be taken for something else."""

import copy
import itertools
from functools import cache

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import special
from sklearn.ensemble import VotingClassifier

import sklife
from sklife import CaseCrossoverBayes, datasets, preprocessing, priors
from sklife.exceptions import DataWarning
from sklife.model_selection import MatchedKFold

from ..families import BINARY, EVERY, HISTORIES, family, predicted
from ..helpers import assert_gradient, density_of, heights

every = pytest.mark.parametrize("name", EVERY)
binary = pytest.mark.parametrize("name", BINARY)


def through_sas(table, path):
    pyreadstat.write_xport(table, path, file_format_version=5)
    return pd.read_sas(path, format="xport", encoding=None)


def through_stata(table, path):
    table.to_stata(path, write_index=False)
    return pd.read_stata(path)


def through_spss(table, path):
    pyreadstat.write_sav(table, path)
    return pd.read_spss(path)


def through_excel(table, path):
    table.to_excel(path, index=False, engine="openpyxl")
    return pd.read_excel(path)


def through_parquet(table, path):
    table.astype({name: "category" for name in table if not pd.api.types.is_numeric_dtype(table[name])}).to_parquet(
        path
    )
    return pd.read_parquet(path)


READERS = [through_sas, through_stata, through_spss, through_excel, through_parquet]


@pytest.fixture(params=READERS, ids=lambda reader: reader.__name__)
def written_and_read(request, tmp_path):
    """Names are shortened for the file and then restored, and dates are written as text."""

    def convert(table):
        dates = {name: table[name].dt.strftime("%Y-%m-%d") for name in table.select_dtypes("datetime")}
        short = table.assign(**dates).set_axis([f"V{place}" for place in range(table.shape[1])], axis=1)
        return request.param(short, str(tmp_path / "table.xlsx")).set_axis(table.columns, axis=1)

    return convert


@every
def test_a_file_gives_the_clean_tables_model(name, written_and_read, tmp_path):
    f = family(name)
    y = f.y if name not in BINARY else f.y.map({0: "Control", 1: "Case"})
    n = 300 if name == "latency" else None
    clean = f.X.assign(smoker=np.arange(len(f.X)) % 11 // 6, outcome=y)[:n]
    table = written_and_read(clean)
    X, y, clean_y = table.drop(columns="outcome"), table.outcome, clean.pop("outcome")
    options = {"ever_exposed": True} if name == "spline" else {}
    np.testing.assert_allclose(heights(f, X, y, **options), heights(f, clean, clean_y, **options), rtol=1e-8)
    sklife.save(f.read(X, y, **options), tmp_path / "model")
    model, expected = sklife.load(tmp_path / "model"), f.read(clean, clean_y, **options)
    assert list(model.summary().index) == list(expected.summary().index)
    assert getattr(model, "event_", "Case") == "Case"
    for rows in (X, clean):
        np.testing.assert_allclose(predicted(model, rows), predicted(expected, clean), atol=1e-9)


def test_a_file_gives_the_clean_tables_preprocessing(written_and_read):
    people = pd.DataFrame(
        {
            "id": list("abcd"),
            "status": ["never", "former", "current", "current"],
            "start_age": [0, 18, 20, 30],
            "stop_age": [np.nan, 25, np.nan, np.nan],
            "intensity": [0, 10, 0, 5],
            "duration": [0, 7, 20, 0],
            "entry_age": [0, 30, 30, 31],
            "exit_age": [50, 45, 40, 60],
            "died": ["no", "yes", "yes", "no"],
            "birth": pd.date_range("1950-03-01", periods=4),
        }
    )
    daily = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=20).repeat(2), "site": ["x", "y"] * 20})
    daily["rain"] = np.arange(40) % 3

    def results(people, daily):
        jobs = people.assign(**{"from": people.entry_age, "to": people.exit_age, "amount": people.intensity})
        events = daily.iloc[[0, 3, 3, 39], :2]
        return [
            preprocessing.histories_from_questionnaire(people),
            preprocessing.histories_from_spells(jobs, ids=list("dcba")),
            preprocessing.histories_from_dated_spells(jobs.assign(**{"from": 1970, "to": 1980})),
            preprocessing.histories_from_bands(people, ["intensity", "duration"], [0, 5, 10]),
            preprocessing.histories_from_lags(people, ["intensity", "duration"], age="exit_age"),
            preprocessing.add_reporting_noise(people[["intensity"]], random_state=0),
            preprocessing.clean_smoking_records(people, status="status", missing_codes={"duration": [0]})[1],
            preprocessing.sample_risk_sets(people, outcome="died", keep=["duration"]),
            preprocessing.add_lags(daily, "rain", 1, site="site")["rain_lag1"],
            preprocessing.count_events(events, daily, site="site")["events"],
            preprocessing.case_crossover_strata(events, daily, site="site")[["stratum", "case", "rain"]],
        ]

    for got, expected in zip(results(written_and_read(people), written_and_read(daily)), results(people, daily)):
        np.testing.assert_allclose(got, expected, atol=1e-70)


def test_bytes_in_an_unknown_encoding_name_the_argument():
    f = family("life_course")
    with pytest.raises(ValueError, match="column 'sex'.*encoding="):
        f.read(f.X.assign(sex=f.X.sex.str.replace("a", "\u00e2").str.encode("latin-1")))


def with_value_labels(frame, labels, path):
    frame.to_stata(path, write_index=False, value_labels=labels)
    return pd.read_stata(path)


@every
def test_numbers_with_value_labels(name, tmp_path):
    f, path = family(name), tmp_path / "table.dta"
    weight = f.X[["weight"]].astype("int16")
    with pytest.raises(DataWarning, match=r"'weight' is a category of \d+ numbers.*astype\(float\)"):
        f.read(f.X.assign(weight=with_value_labels(weight // 3, {"weight": {999: "Refused"}}, path).weight))
    refused = with_value_labels(weight.mask(f.X[["weight"]] == f.X.weight[3], 999), {"weight": {999: "Refused"}}, path)
    with pytest.raises(ValueError, match="'weight' should hold numbers.*'Refused'.*convert_categoricals=False"):
        f.read(f.X.assign(weight=refused.weight))
    halves = with_value_labels(f.X[["weight"]] / 2, {"weight": {999: "Refused"}}, path)
    np.testing.assert_allclose(heights(f, f.X.assign(weight=halves.weight)), heights(f))
    np.testing.assert_allclose(heights(f, f.X.astype({f.exposures[-1]: "category"})), heights(f))


@binary
def test_categories_that_disagree_with_sorted_order(name, tmp_path):
    f = family(name)
    y = with_value_labels(f.y.to_frame("y").astype("int8"), {"y": {0: "Term", 1: "Preterm"}}, tmp_path / "y.dta").y
    with pytest.raises(DataWarning, match="categories end in 'Preterm'.*event='Preterm'"):
        f.read(y=y)
    np.testing.assert_allclose(heights(f, y=y, event="Preterm"), heights(f))
    np.testing.assert_allclose(heights(f, y=y.cat.rename_categories(["Survived", "Died"])), heights(f))


@every
@pytest.mark.parametrize("form", ["numbers", "floats", "tuples"])
def test_pivoted_column_labels(name, form, tmp_path):
    f, first = family(name), 1 if name in HISTORIES else 7
    long = f.X[f.exposures].set_axis(range(first, first + len(f.exposures)), axis=1).melt(ignore_index=False)
    long = long.astype({"variable": float if form == "floats" else int}).reset_index()
    wide = long.pivot_table(["value"] if form == "tuples" else "value", "index", "variable", dropna=False)
    X = pd.concat([f.X.drop(columns=f.exposures), wide.set_axis(wide.columns.to_flat_index(), axis=1)], axis=1)
    np.testing.assert_allclose(heights(f, X, exposures=list(wide.columns)), heights(f))
    sklife.save(f.read(X, exposures=wide.columns), tmp_path / "model")
    np.testing.assert_allclose(predicted(sklife.load(tmp_path / "model"), X), predicted(f.read(), f.X))


def test_pivoted_labels_in_roles_and_contrasts():
    f = family("life_course")
    X = f.X.set_axis(
        pd.MultiIndex.from_tuples([("bmi", 7), ("bmi", 11), ("bmi", 16), ("weight", ""), ("sex", "")]), axis=1
    )
    np.testing.assert_allclose(heights(f, X, exposures=X.columns[:3], group="sex"), heights(f, group="sex"))
    model = f.read(X["bmi"], exposures=[7, 11, 16], weights={16: 1, 7: 0, 11: 0})
    for history in ({16: 2, 7: 0, 11: 0}, pd.Series({16: 2, 7: 0, 11: 0})):
        np.testing.assert_allclose(
            model.odds_ratio(history, 0, draws=True)[:, 0], np.exp(np.minimum(2 * model.posterior_["effect"], 700))
        )


RECODINGS = {
    "itself": lambda y: y,
    "reversed": lambda y: 2 - y,
    "logged": lambda y: np.log1p(y - y.min()),
    "as text": lambda y: y.clip(upper=y.quantile(0.8) or 1).map("level {}".format) if y.max() == 1 else y > y.median(),
    "as a status": lambda y: y * (1 + y.index % 2) if y.max() == 1 else y / 1e5,
}


@every
@pytest.mark.parametrize("recoding", RECODINGS)
def test_the_outcome_among_the_covariates_is_refused(name, recoding):
    f = family(name)
    with pytest.raises(ValueError, match="'outcome.*is y itself, or a recoding of it.*covariates="):
        f.read(f.X.assign(outcome=RECODINGS[recoding](f.y)))


@pytest.mark.parametrize("name", ["life_course", "case_crossover"])
def test_the_outcome_among_default_exposures_is_refused(name):
    f = family(name)
    with pytest.raises(ValueError, match="'outcome' is y itself"):
        f.read(f.X.assign(outcome=f.y), exposures=None, covariates=["weight", "sex"])


@every
def test_a_covariate_that_is_nearly_the_exposure(name):
    f = family(name)
    total = f.X[f.exposures].prod(axis=1) if name == "spline" else f.X[f.exposures].sum(axis=1)
    copy = total + np.random.default_rng(0).normal(0, 0.1 * total.std(), len(total))
    with pytest.warns(DataWarning, match="'total' is nearly the exposure.*covariates=") as caught:
        assert "nearly the exposure" in f.read(f.X.assign(total=copy)).summary().attrs["alarms"][1]
    assert len(caught) == 1


@every
@pytest.mark.parametrize("labels", [("no", "yes"), ("Unexposed", "Exposed"), ("low", "high"), ("a", "b")], ids=str)
def test_an_exposure_with_two_labels(name, labels, tmp_path):
    f = family(name)
    columns = f.exposures[:1] if name == "spline" else f.exposures
    values = f.X[columns].fillna(0)
    numbers = f.X.assign(**(values > (0 if name in HISTORIES else values.median())).astype(int))
    text = numbers.assign(**{column: np.array(labels)[numbers[column]] for column in columns})
    np.testing.assert_allclose(heights(f, text), heights(f, numbers))
    sklife.save(f.read(text.astype(dict.fromkeys(columns, "category"))), tmp_path / "model")
    model = sklife.load(tmp_path / "model")
    np.testing.assert_allclose(predicted(model, text), predicted(f.read(numbers), numbers))
    assert f"exposure: {labels[1]} against {labels[0]}" in model.summary().attrs["notes"]
    with pytest.raises(ValueError, match="'perhaps' in row 0, but this exposure is"):
        predicted(model, text.assign(**{columns[0]: "perhaps"}))
    if name == "case_crossover":
        assert list(model.rate_ratio_per().index) == [f"exposure={labels[1]}"]
        np.testing.assert_allclose(model.rate_ratio(labels[1], labels[0]), model.rate_ratio_per())


def test_a_stray_text_column_is_no_default_exposure():
    f = family("life_course")
    with pytest.raises(ValueError, match="'sex' should hold numbers.*holds labels"):
        f.read(exposures=None)


@binary
def test_a_status_with_a_named_event(name, tmp_path):
    f = family(name)
    status = f.y.mask((f.y == 0) & (f.y.index % 3 == 0), 2)
    np.testing.assert_allclose(heights(f, y=status, event=1), heights(f))
    sklife.save(f.read(y=status, event=1), tmp_path / "model")
    model = sklife.load(tmp_path / "model")
    assert "event: 1 (against 0, 2)" in model.summary().attrs["notes"]
    assert model.score(f.X, status) == f.read().score(f.X, f.y)
    with pytest.raises(ValueError, match="If it is a status, name the event in event="):
        f.read(y=status)
    with pytest.raises(ValueError, match="'Unknown' in row.*would count as no event"):
        f.read(y=status.map({0: "alive", 1: "dead", 2: "Unknown"}), event="dead")


def test_several_columns_for_sets_and_sites(tmp_path):
    f = family("latency")
    X, both = f.X.assign(centre=f.X.set // 50, set=f.X.set % 50), ["centre", "set"]
    np.testing.assert_allclose(heights(f, X, strata=both), heights(f))
    sklife.save(f.read(X, strata=both), tmp_path / "model")
    np.testing.assert_allclose(sklife.load(tmp_path / "model").predict_proba(X), f.read().predict_proba(f.X))
    np.testing.assert_array_equal(next(MatchedKFold(strata=both).split(X))[1], next(MatchedKFold().split(f.X))[1])
    f, data = family("case_crossover"), datasets.make_daily_counts(60, n_sites=4, random_state=0)
    X, both = data.X.assign(site=data.X.site % 2, country=np.where(data.X.site > 2, "FR", "UK")), ["country", "site"]
    expected = heights(f, data.X, data.y, site="site")
    np.testing.assert_allclose(heights(f, X, data.y, site=both), expected)
    windows = X.assign(month=X.date.dt.month, weekday=X.date.dt.day_of_week)
    np.testing.assert_allclose(heights(f, windows, data.y, strata=[*both, "month", "weekday"]), expected)
    lagged = [preprocessing.add_lags(table, "exposure", 1, site=site) for table, site in ((X, both), (data.X, "site"))]
    np.testing.assert_array_equal(lagged[0].exposure_lag1, lagged[1].exposure_lag1)


@pytest.mark.parametrize("name", HISTORIES)
@pytest.mark.parametrize(
    ("columns", "helper"),
    [
        ([f"lag{k}" for k in range(12)], "from_lags"),
        ([f"dose_lag{k}" for k in range(2, 14)], "from_lags"),
        ([f"period{k}" for k in range(1, 13)], "from_bands"),
        ([f"dose_{k}_{k + 4}" for k in range(0, 55, 5)] + ["dose_55plus"], "from_bands"),
        ([f"dose_{k}" for k in range(1950, 1962)], "from_calendar_years"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_histories_on_another_time_scale(name, columns, helper):
    f = family(name)
    X = f.X.rename(columns=dict(zip(f.exposures[20:], columns)))
    with pytest.raises(ValueError, match=f"preprocessing.histories_{helper}"):
        f.read(X, exposures=columns, covariates=[])


@pytest.mark.parametrize("name", HISTORIES)
def test_ages_that_miss_a_birthday_by_round_off(name):
    f, ages = family(name), ["age"] if name == "latency" else ["entry_age", "exit_age"]
    noise = np.random.default_rng(0).choice([-1e-13, 1e-13], (len(f.X), len(ages)))
    np.testing.assert_allclose(heights(f, f.X.assign(**(f.X[ages] + noise))), heights(f), rtol=1e-8)
    with pytest.raises(ValueError, match="These are calendar years"):
        f.read(f.X.assign(**(f.X[ages] + 1900)))


def test_voting_that_reverses_a_cohort_is_noticed():
    f = family("compartmental")
    with pytest.raises(DataWarning, match="Most of the cohort.*labels may be reversed.*voting"):
        VotingClassifier([("hmm", f.make())]).fit(f.X, f.y.map({0: "control", 1: "case"}))
    assert f.read(y=1 - f.y, event=1).event_ == 1


@pytest.fixture(scope="module")
def tied_sets():
    rng = np.random.default_rng(0)
    x = (rng.random((150, 4)) < [0.6, 0.6, 0.3, 0.3]) + rng.normal(0, 0.2, (150, 4))
    return pd.DataFrame({"set": np.repeat(range(150), 4), "x": x.ravel()}), np.tile([True, True, False, False], 150)


def test_sets_with_several_cases_get_the_exact_likelihood(tied_sets):
    X, y = tied_sets
    x, pairs = X.x.to_numpy().reshape(-1, 4), np.array(list(itertools.combinations(range(4), 2)))
    chances = special.softmax(0.7 * x[:, pairs].sum(axis=2), axis=1)
    pinned = {"effect": sklife.priors.Normal(0.7, 1e-12)}
    for labels in (y, np.where(y, "case", "control")):
        model = CaseCrossoverBayes(["x"], strata="set", priors=pinned).sample_prior(X, labels, 16)
        np.testing.assert_allclose(model.log_likelihood(X, labels)[0], np.log(chances[:, 0]))
        np.testing.assert_allclose(
            model.residuals(X, labels).expected, (chances @ np.eye(4)[pairs].sum(axis=1)).ravel()
        )
    assert_gradient(density_of(CaseCrossoverBayes(["x"], strata="set"), X, y), np.array([[0.3], [-1.0]]))
    with pytest.warns(DataWarning, match="being read as counts.*pass y == 1"):
        CaseCrossoverBayes(["x"], strata="set").sample_prior(X, y * 1)
    with pytest.warns(DataWarning, match="being read as counts.*likelihood='conditional'"):
        CaseCrossoverBayes(["x"], strata="set", likelihood="poisson").sample_prior(X, y)


def test_daily_counts_of_0_and_1_stay_counts():
    f, data = family("case_crossover"), datasets.make_daily_counts(600, mean_count=0.1, random_state=0)
    np.testing.assert_allclose(heights(f, data.X, data.y > 0), heights(f, data.X, data.y.clip(upper=1)))


@pytest.mark.parametrize("mean_count", [0.05, 1.5])
def test_days_with_no_event_that_are_absent(mean_count):
    f, data = family("case_crossover"), datasets.make_daily_counts(2000, mean_count=mean_count, random_state=0)
    with pytest.warns(DataWarning, match="no count is zero.*count_events") as caught:
        f.read(data.X[data.y > 0], data.y[data.y > 0])
    assert not any("KFold" in str(each.message) for each in caught)
    with pytest.raises(ValueError, match=r"fillna\(0\).*count_events"):
        f.read(data.X, data.y.mask(data.y == 0))


def test_absent_days_of_a_busy_series_are_no_cause_for_alarm():
    f, data = family("case_crossover"), datasets.make_daily_counts(400, mean_count=50, random_state=0)
    kept = data.X.index % 11 > 0
    assert f.read(data.X[kept], data.y[kept]).summary().attrs["alarms"] == ["PRIOR ONLY"]


def test_lost_windows_are_blamed_on_what_the_data_show():
    f = family("case_crossover")
    sparse = f.X.assign(exposure=f.X.exposure.mask((f.X.date.dt.day > 9) & (f.X.date.dt.month > 2)))
    with pytest.warns(DataWarning, match="no referent day.*lack an exposure") as caught:
        f.read(sparse)
    assert "Fold" not in str(caught[0].message)
    with pytest.warns(DataWarning, match="referent days are absent.*CalendarKFold"):
        f.read(sparse.dropna(), f.y[sparse.exposure.notna()])
    with pytest.raises(ValueError, match="rows are a month apart.*strata="):
        f.read(f.X.assign(date=pd.date_range("1990-01-01", periods=len(f.X), freq="MS")))


@pytest.mark.parametrize("level", [0.6, 1, 1.8])
@pytest.mark.parametrize("form", ["110+", "bands", "numbers", "nqx", "yearly"])
def test_life_tables_in_bands_or_with_an_open_end(form, level):
    hazard = level * 0.021 * np.exp(0.1 * (np.arange(111) + 0.5 - 70))
    edges = np.array([0, 1, *range(5, 90, 5)])
    in_band = np.append(-np.expm1(-np.add.reduceat(hazard, edges)[:-1]), 1)
    names = ["<1", *(f"{a}-{b - 1}" for a, b in itertools.pairwise(edges[1:])), "85+"]
    table = {
        "110+": pd.DataFrame({"age": [*map(str, range(110)), "110+"], "q": np.append(-np.expm1(-hazard[:-1]), 1)}),
        "bands": pd.DataFrame({"age": names, "q": in_band}),
        "numbers": pd.DataFrame({"age": edges, "q": in_band}),
        "nqx": pd.DataFrame({"age": edges[::-1], "nqx": in_band[::-1]}),
        "yearly": pd.DataFrame({"age": range(0, 110, 5), "q": -np.expm1(-hazard[2::5])}),
    }[form]
    totals = -np.log1p(-deaths_under(table)).to_numpy().reshape(-1, 5).sum(axis=1)
    np.testing.assert_allclose(totals, hazard[40:95].reshape(-1, 5).sum(axis=1), rtol=0.02)


@cache
def without_disease():
    return family("compartmental").read(covariates=[], priors={"intercept": priors.Normal(-100, 1)})


def deaths_under(table):
    """The yearly probability of dying, by age, of a man who enters at 40 and runs no risk of the disease."""
    model = copy.copy(without_disease()).set_params(mortality=table)
    man = family("compartmental").X[:1].assign(entry_age=40, sex="m")
    alive = model.state_probabilities(man, range(40, 96))["mean"].xs("healthy", level="state").to_numpy()
    return pd.Series(1 - alive[1:] / alive[:-1], range(40, 95))


def gompertz(ages, level=1.0):
    return -np.expm1(-level * 0.021 * np.exp(0.1 * (np.asarray(ages) - 70)))


def test_a_last_probability_of_1_does_not_overrule_old_age():
    def table(level):
        return pd.DataFrame({"age": range(0, 90, 5), "q": [*gompertz(np.arange(2.5, 85, 5), level), 1]})

    np.testing.assert_allclose(deaths_under(table(1.4))[70], gompertz(72.5, 1.4))
    for level in (1.7, 2.4):  # high for a year, and low for five
        with pytest.raises(ValueError, match="within a year or within the whole band"):
            deaths_under(table(level))


def test_a_life_table_as_a_series_has_age_at_any_level():
    table = pd.DataFrame({"age": [*range(90)] * 2, "sex": np.repeat(["f", "m"], 90), "q": np.linspace(0, 0.2, 180)})
    for levels in (["age", "sex"], ["sex", "age"]):
        np.testing.assert_array_equal(deaths_under(table.set_index(levels).q), deaths_under(table))


def test_bands_may_narrow_but_a_lost_row_is_named():
    ages = np.array([*range(0, 60, 10), *range(60, 90, 5)])
    table = pd.DataFrame({"age": ages, "q": gompertz(ages + 2.5)})
    np.testing.assert_allclose(deaths_under(table)[[59, 60, 65]], gompertz([52.5, 62.5, 67.5]))
    for rows, cause in [
        (table[ages != 70], "gap from age 65 to 75, wider than the next"),
        (table[ages != 20], "gap from age 10 to 30.*at most 10 years"),
        (pd.concat([table, table.tail(1)]), "repeats age 85"),
        (table.assign(age=ages + 2.5), "has the age 2.5"),
    ]:
        with pytest.raises(ValueError, match=cause):
            deaths_under(rows)


def test_a_life_table_that_could_be_read_either_way_is_refused():
    f = family("compartmental")
    with pytest.raises(ValueError, match="within a year or within the whole band.*'nqx'"):
        f.read(mortality=pd.DataFrame({"age": range(0, 60, 5), "q": 0.01}))
    model = f.read(mortality=pd.DataFrame({"age": range(0, 60, 5), "nqx": 0.01}))
    assert "within its whole band" in repr(model.summary())
