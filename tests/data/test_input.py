"""Tables as users really bring them, through every estimator."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklife
from sklife.exceptions import DataWarning

from ..families import BINARY, EVERY, HISTORIES, NAMES, family, fitted, predicted
from ..helpers import Z, assert_same_posterior, heights

every = pytest.mark.parametrize("name", EVERY)
binary = pytest.mark.parametrize("name", BINARY)


def put(column, row, value):
    return lambda X: X.assign(**{column: X[column].astype(object).mask(X.index == row, value)})


def numeric(X):
    return X.select_dtypes("number").columns


SAME = {
    "nullable": lambda X: X.convert_dtypes(),
    "arrow": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "float32": lambda X: X.astype(dict.fromkeys(numeric(X), "float32")),
    "integers": lambda X: X.astype({"weight": "uint8"}),
    "objects": lambda X: X.astype(object),
    "polars": pl.from_pandas,
    "category": lambda X: X.assign(sex=pd.Categorical(X.sex, ["female", "male", "unused"])),
    "numbers as text": lambda X: X.assign(weight=X.weight.map(" {:.1f}".format)),
    "another index": lambda X: X.set_axis(X.index.map("p{}".format)),
    "covariate times 1e6": lambda X: X.assign(weight=X.weight * 1e6),
    "covariate times 1e-6": lambda X: X.assign(weight=X.weight * 1e-6),
    "covariate plus 1e6": lambda X: X.assign(weight=X.weight + 1e6),
}


@every
@pytest.mark.parametrize("form", SAME)
def test_an_ordinary_table_gives_the_clean_ones_posterior(name, form):
    f = family(name)
    X = SAME[form](f.X)
    before = pickle.dumps(X)
    np.testing.assert_allclose(heights(f, X), heights(f), rtol=1e-5, atol=1e-4 if form == "float32" else 1e-7)
    assert pickle.loads(before).equals(X)


@every
def test_lists_and_read_only_arrays(name):
    f = family(name)
    roles = {
        "latency": {"strata": 0, "age": 1},
        "compartmental": {"entry_age": 0, "exit_age": 1},
        "case_crossover": {"date": 0},
        "matched": {"strata": 3},
        "follow_up": {"entry": 3, "time": 4},
    }
    options = roles.get(name, {}) | {"exposures": f.X.columns.get_indexer(f.exposures)}
    array, y = f.X.to_numpy(), f.y.to_numpy(copy=True)
    array.flags.writeable = y.flags.writeable = False
    np.testing.assert_allclose(heights(f, array, y, **options), heights(f))
    np.testing.assert_allclose(heights(f, array.tolist(), y.tolist(), **options), heights(f))


@every
def test_shuffled_rows_and_sets_labelled_by_text(name):
    f = family(name)
    X = f.X.sample(frac=1, random_state=0)
    X = X.assign(set=X.set.map("set {}".format)) if name == "latency" else X
    np.testing.assert_allclose(heights(f, X, f.y[X.index]), heights(f), atol=1e-8)
    with pytest.raises(ValueError, match=r"sorted apart. Pass y.loc\[X.index\]"):
        f.read(X, f.y)


@every
@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_units_change_no_prediction(name, factor):
    f = family(name)
    X = f.X.assign(weight=f.X.weight / factor + 1e6 * (factor < 1) + 1, **{c: f.X[c] * factor for c in f.exposures})
    model = f.fit(X, **({"background": 0.05 * factor} if name == "compartmental" else {}))
    clean = fitted(name)
    error = np.diff(clean.predict_interval(f.X, 0.99))[:, 0] / 4 * np.sqrt(2 / 300)
    assert (np.abs(predicted(model, X) - predicted(clean, f.X))[:, 1] <= Z * error + 1e-12).all()


@binary
@pytest.mark.parametrize(
    "labels",
    [
        (False, True),
        ("No", "Yes"),
        ("control", "case"),
        ("alive", "dead"),
        ("FALSE", "TRUE"),
        (1, 2),
        (-1, 1),
        ("b", "c"),
        ("non-case", "case"),
        ("no cancer", "cancer"),
        ("Survivor", "Non-survivor"),
        ("Without cancer", "With cancer"),
        ("Never diagnosed", "Diagnosed"),
        ("Well", "Not well"),
        ("Nondiabetic", "Diabetic"),
        ("Normal", "Abnormal"),
        ("Never", "Ever"),
        ("-", "+"),
        ("disease-free", "diseased"),
    ],
    ids=str,
)
def test_the_event_is_the_one_a_person_would_mean(name, labels):
    f = family(name)
    y = f.y.map(dict(enumerate(labels)))
    model, clean = f.read(y=y), f.read()
    assert model.event_ == labels[1]
    assert model.classes_.tolist() == sorted(labels)
    assert f"event: {labels[1]}" in model.summary().attrs["notes"]
    np.testing.assert_allclose(heights(f, y=y.astype("category")), heights(f))
    np.testing.assert_allclose(
        model.predict_proba(f.X[:10])[:, sorted(labels).index(labels[1])], clean.predict_proba(f.X[:10])[:, 1]
    )
    assert model.predict(f.X[:10]).tolist() == [labels[k] for k in clean.predict(f.X[:10])]


@binary
def test_stray_case_and_spaces_and_event(name):
    f = family(name)
    y = pd.Series(
        np.where(
            f.y == 1, np.resize(["Case", "case ", " CASE"], len(f.y)), np.resize(["control", "Control "], len(f.y))
        )
    )
    np.testing.assert_allclose(heights(f, y=y), heights(f))
    np.testing.assert_allclose(heights(f, y=2 - f.y, event=1), heights(f))
    for bad, message in [
        (y.mask(y.index == 3, "unsure"), "'unsure' is in row 3"),
        (y.mask(y.index == 3), "1 missing.*row 3"),
        (f.y * 0, "one class"),
        (f.y.map({0: "dead", 1: "cancer"}), "could be the event"),
    ]:
        with pytest.raises(ValueError, match=message):
            f.read(y=bad)
    with pytest.raises(ValueError, match="not a label of y"):
        f.read(event="dead")
    with pytest.raises(ValueError, match="fit saw 0, 1"):
        fitted(name).score(f.X, y)


ERRORS = {
    "decimal comma": (
        lambda X: X.assign(weight=X.weight.map(lambda v: f"{v:.1f}".replace(".", ","))),
        "'weight'.*row 0.*decimal=','",
    ),
    "thousands": (put("weight", 4, "1,234"), "'weight'.*row 4 has '1,234'.*thousands=','"),
    "SAS missing": (put("weight", 4, "."), r"'weight'.*row 4.*na_values=\['.'\]"),
    "a word among numbers": (put("weight", 4, "refused"), "'weight'.*row 4 has 'refused'.*na_values="),
    "SAS missing in text": (put("sex", 4, "."), "'sex'.*row 4.*na_values="),
    "missing": (
        lambda X: put("sex", 2, None)(put("weight", 4, np.nan)(X)),
        "1 in 'weight', 1 in 'sex'; the first is in row 2",
    ),
    "infinite": (lambda X: X.assign(weight=X.weight.mask(X.index > len(X) - 3, np.inf)), "2 in 'weight'"),
    "text identifier": (lambda X: X.assign(person=X.index.map("P{}".format)), "'person'.*identifier.*covariates="),
    "units": (lambda X: X.assign(weight=X.weight.map("{:.0f} kg".format)), "'weight' should hold numbers, but row 0"),
    "mostly a code": (
        lambda X: X.assign(weight=X.weight.astype(object).mask(X.index % 3 > 0, ".A")),
        r"na_values=\['.A'\]",
    ),
    "a date": (lambda X: X.assign(born=pd.Timestamp("1950-01-01")), "'born' holds dates.*covariates="),
    "repeated name": (lambda X: pd.concat([X, X.weight], axis=1), "more than one column named 'weight'"),
    "too many parameters": (lambda X: X.join(pd.DataFrame(np.zeros((len(X), 1001))).add_prefix("c")), "limit is 1,000"),
}


@every
@pytest.mark.parametrize("fault", ERRORS)
def test_a_bad_table_names_the_column_the_row_and_the_mend(name, fault):
    spoil, message = ERRORS[fault]
    with pytest.raises(ValueError, match=message):
        family(name).fit(spoil(family(name).X))


WARNINGS = {
    "Unnamed: 0": (
        lambda X, y: X.assign(**{"Unnamed: 0": X.index * 7 % 101}),
        "'Unnamed: 0' looks like an identifier.*covariates=",
    ),
    "id": (lambda X, y: X.assign(patient_id=X.index * 7 % 101), "'patient_id' looks like an identifier"),
    "near twins": (
        lambda X, y: X.assign(sex=X.sex.mask((X.index % 2 == 0) & (X.sex == "male"), "Male ")),
        "'Male ' and 'male'",
    ),
    "constant": (lambda X, y: X.assign(wave=3), "'wave' is constant"),
    "constant text": (lambda X, y: X.assign(country="UK"), "'country' is constant"),
    "collinear": (lambda X, y: X.assign(pounds=X.weight * 2.2 + 1), "'pounds' is collinear with 'weight'"),
    "separation": (lambda X, y: X.assign(rare=(y == 0) & (X.index % 3 == 0)), "'rare' separates"),
}


@every
@pytest.mark.parametrize("fault", WARNINGS)
def test_a_doubtful_column_gets_one_warning(name, fault):
    if (name, fault) == ("measurement", "separation"):
        pytest.skip("a measurement cannot be separated")
    (spoil, message), f = WARNINGS[fault], family(name)
    y = f.y.mask(f.y.index % 6 == 0, 0) if name == "case_crossover" else f.y
    with pytest.warns(DataWarning, match=message) as caught:
        f.read(spoil(f.X, y), y)
    assert len(caught) == 1
    assert caught[0].filename.endswith("families.py")


@pytest.mark.parametrize("name", ["life_course", "latency", "case_crossover"])
@pytest.mark.parametrize("fault", ["constant", "collinear"])
def test_a_redundant_column_still_converges(name, fault):
    f = family(name)
    with pytest.warns(DataWarning):
        model = f.fit(WARNINGS[fault][0](f.X, f.y))
    assert_same_posterior(model, fitted(name), ["coef[sex=male]"])


@pytest.mark.parametrize("name", NAMES[:2])
def test_separation_by_two_columns_together(name):
    f = family(name)
    with pytest.warns(DataWarning, match="'weight', 'other' separates"):
        f.read(f.X.assign(other=f.X.weight + f.y))


FILES = {
    "semicolons": (lambda text: text.replace(",", ";"), "sep="),
    "title": (lambda text: "Study" + "," * text.split("\n")[0].count(",") + "\n" + text, "title above its header"),
    "units": (
        lambda text: text.replace("\n", "\n" + "unit," * text.split("\n")[0].count(",") + "unit\n", 1),
        "skiprows=\\[1\\]",
    ),
    "empty rows": (lambda text: text + "," * text.split("\n")[0].count(",") + "\n", "1 wholly empty rows"),
    "closing commas": (lambda text: text.replace("\n", ",\n"), "'Unnamed: \\d+' is missing.*Drop the column"),
}


@every
@pytest.mark.parametrize("fault", FILES)
def test_a_misread_file_is_named_as_the_cause(name, fault):
    (spoil, message), f = FILES[fault], family(name)
    X = pd.read_csv(io.StringIO(spoil(f.X.to_csv(index=False, lineterminator="\n"))))
    with pytest.raises(ValueError, match=message):
        f.read(X, np.resize(f.y, len(X)))


@every
def test_unicode_that_looks_the_same_is_the_same(name):
    f = family(name)
    X = f.X.assign(sex=np.where(f.X.sex == "male", np.resize(["m\u00e2le", "ma\u0302le"], len(f.X)), "female"))
    np.testing.assert_allclose(
        heights(f, X.assign(weight=X.weight.map(lambda v: f"{v - 100:.0f}".replace("-", "\u2212")))),
        heights(f),
        atol=1e-8,
    )
    with pytest.warns(DataWarning, match="'male' and 'male.'"):
        f.read(f.X.assign(sex=f.X.sex.mask((f.X.sex == "male") & (f.X.index % 2 == 0), "male.")))


@every
def test_levels(name):
    f, model = family(name), fitted(name)
    assert "coef[sex=male]" in model.summary().index
    assert "reference: sex=female" in model.summary().attrs["notes"]
    with pytest.raises(ValueError, match="'sex' has the level 'other' in row 3"):
        predicted(model, put("sex", 3, "other")(f.X))
    assert f.read(f.X.assign(sex=pd.Categorical(f.X.sex, ["male", "female"]))).reference_levels_ == {"sex": "male"}
    bands = f.read(f.X.assign(drinks=np.resize(["0", "0", "0", "0", "1-9", "10+"], len(f.X))))
    assert "coef[drinks=10+]" in bands.summary().index


@every
def test_roles_that_are_misspelt_or_lost(name):
    f = family(name)
    first = f.exposures[0]
    for wrong in (first.upper(), first + " ", first[1:]):
        with pytest.raises(ValueError, match=f"{first!r}, which is not in X. Did you mean {wrong!r}"):
            f.read(f.X.rename(columns={first: wrong}))
    with pytest.raises(ValueError, match='set_output\\(transform="pandas"\\)'):
        make_pipeline(FunctionTransformer(np.asarray), f.make()).fit(f.X, f.y)
    with pytest.raises(ValueError, match="verbose_feature_names_out=False"):
        f.read(f.X.add_prefix("remainder__"))
    with pytest.raises(ValueError, match="Give it one role"):
        f.read(covariates=[first])


@every
def test_columns_in_another_order_at_prediction(name):
    f, model = family(name), fitted(name)
    np.testing.assert_array_equal(predicted(model, f.X.iloc[:, ::-1].assign(extra="a")), predicted(model, f.X))
    with pytest.raises(ValueError, match="'weight', which is not in X"):
        predicted(model, f.X.drop(columns="weight"))
    with pytest.warns(UserWarning, match="matched by position"):
        predicted(model, f.X.to_numpy())


def test_whole_number_labels_are_not_taken_for_positions():
    f = family("life_course")
    X = f.X[f.exposures].set_axis([2, 0, 1], axis=1)
    with pytest.raises(ValueError, match="both a position and the label"):
        f.read(X, exposures=[0, 1])
    model = f.read(X, exposures=["0", "1"])
    np.testing.assert_array_equal(model.predict_proba(X[[0, 1, 2]]), model.predict_proba(X))
    model = f.read(X[[0, 1, 2]], exposures=[0, 1])
    np.testing.assert_array_equal(model.predict_proba(X), model.predict_proba(X[[0, 1, 2]]))


@pytest.mark.parametrize("name", HISTORIES)
def test_histories(name):
    f, age = family(name), "age" if name == "latency" else "exit_age"
    for exposures, message in [
        (sorted(f.exposures), "out of order"),
        (f.exposures[:20] + f.exposures[21:], "gap between"),
        (f.exposures[14:], "first_age is 0.*14 or 15"),
        (f.exposures[14:15], "first_age is 0"),
        ([*f.exposures, "weight"], "'weight' among its numbered columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            f.read(exposures=exposures, covariates=[])
    from_zero = [f"z{k}" for k in range(len(f.exposures))]
    np.testing.assert_allclose(
        heights(f, f.X.rename(columns=dict(zip(f.exposures, from_zero))), exposures=from_zero), heights(f)
    )
    np.testing.assert_allclose(
        heights(f, exposures=f.exposures[10:], first_age=10, covariates=["weight", "sex"]), heights(f)
    )
    with pytest.raises(ValueError, match="negative exposure -9 in row 5"):
        f.read(put(f.exposures[20], 5, -9)(f.X))
    with pytest.raises(ValueError, match="must be in years.*365.25"):
        f.read(f.X.assign(**{age: f.X[age] * 365.25}))
    with pytest.raises(DataWarning, match=f"{f.exposures[-1]!r}.*continues the history"):
        f.read(f.X.fillna(0), exposures=f.exposures[:-1])


@pytest.mark.parametrize("name", ["latency", "case_crossover"])
def test_matched_sets(name):
    f = family("latency")
    make = (
        f.read
        if name == "latency"
        else lambda X, y: sklife.CaseCrossoverBayes(["weight"], strata="set").sample_prior(
            X.drop(columns=[*f.exposures, "age"]), y
        )
    )
    with pytest.warns(DataWarning, match="Dropped 2 of 240 sets \\(1 with no case, 1 with no control.*MatchedKFold"):
        kept = ~(((f.X.set == 1) & (f.y == 1)) | ((f.X.set == 2) & (f.y == 0)))
        make(f.X[kept], f.y[kept])
    with pytest.warns(DataWarning, match="more cases than controls.*cross_val_predict"):
        make(f.X, 1 - f.y)
    with pytest.warns(DataWarning, match="'region' is constant within every set"):
        make(f.X.assign(region=f.X.set % 3 * 0.1), f.y)
    if name == "latency":
        with pytest.raises(ValueError, match="'age' differs within set '2'.*row 7"):
            f.read(put("age", 7, 30)(f.X))


@every
def test_too_many_draws_are_refused(name):
    with pytest.raises(ValueError, match="limit is 2 GB"):
        family(name).fit(target_ess=1e9)


@every
def test_markup_stays_text(name):
    f, label = family(name), "<b>$x^$=1+1"
    model = f.read(
        f.X.rename(columns={"weight": label}).assign(sex=f.X.sex.replace("female", label)), covariates=[label, "sex"]
    )
    assert f"coef[{label}]" in model.summary().index
    for html in (model._repr_html_(), model.summary()._repr_html_()):
        assert "<b>$" not in html
        assert "&lt;b&gt;$" in html


@every
def test_a_failed_fit_leaves_the_estimator_as_it_was(name, monkeypatch):
    f = family(name)
    fresh, old = f.make(), pickle.loads(pickle.dumps(fitted(name)))

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr("sklife._estimator.fitting.sample", interrupt)
    for model in (fresh, old):
        with pytest.raises(KeyboardInterrupt):
            model.fit(f.X.drop(columns="sex"), f.y)
    assert not [attribute for attribute in vars(fresh) if attribute.endswith("_")]
    with pytest.raises(NotFittedError):
        predicted(fresh, f.X)
    np.testing.assert_array_equal(predicted(old, f.X), predicted(fitted(name), f.X))


@every
def test_the_global_random_state_is_left_alone(name):
    np.random.seed(123)  # noqa: NPY002
    with warnings.catch_warnings(action="error"):
        assert family(name).fit().posterior_ == fitted(name).posterior_
    assert np.random.random() == np.random.RandomState(123).random()  # noqa: NPY002


@every
def test_no_training_rows_are_kept(name):
    f = family(name)
    twice = pd.concat([f.X, f.X], ignore_index=True)
    if name == "case_crossover":
        twice["date"] = pd.date_range("2004-01-01", periods=len(twice))
    assert abs(len(pickle.dumps(f.read(twice, np.tile(f.y, 2)))) - len(pickle.dumps(f.read()))) < len(f.X)


@every
def test_summaries_print_every_column_under_their_notes(name):
    table = fitted(name).summary()
    lines = repr(table).splitlines()
    assert lines[: len(table.attrs["notes"])] == table.attrs["notes"]
    assert lines[len(table.attrs["notes"])].split() == list(table.columns)
    assert "PRIOR ONLY" in repr(family(name).read().summary().round(2))


def test_contrasts_read_their_sides_as_fit_did():
    f = family("life_course")
    array = f.X[f.exposures].to_numpy()
    by_position, by_name = f.read(array, exposures=[2, 1, 0]), f.read(f.X[f.exposures], exposures=f.exposures[::-1])
    np.testing.assert_allclose(by_position.odds_ratio(array[:3], 0), by_name.odds_ratio(f.X[:3], 0))
    with pytest.raises(ValueError, match="differ in 'Sex'.*Did you mean 'sex'"):
        f.read().odds_ratio(dict.fromkeys(f.exposures, 0) | {"Sex": "male"}, {"Sex": "female"})
    daily = fitted("case_crossover")
    np.testing.assert_allclose(daily.rate_ratio([1, 2], draws=True), np.exp(daily.posterior_["effect"] * [1, 2]))
    with pytest.raises(ValueError, match="'age', which is not in X"):
        fitted("latency").rate_ratio(100)


def test_a_column_in_the_wrong_role_is_noticed():
    f = family("latency")
    with pytest.raises(ValueError, match="all 1s and 2s"):
        sklife.CaseCrossoverBayes(["weight"], strata="set", covariates=[]).fit(f.X, 2 - f.y)
    with pytest.warns(DataWarning, match="A total has no timing"):
        f.read(exposures=["weight"], covariates=[])
    f = family("life_course")
    with pytest.warns(DataWarning, match="very different scales"):
        f.read(f.X.drop(columns="sex"), exposures=None)
    f = family("spline")
    with pytest.warns(DataWarning, match="'Unnamed: 0' looks like an identifier"):
        f.read(f.X.reset_index(names="Unnamed: 0"), exposures=(0, 1))


@pytest.mark.parametrize(
    ("name", "options", "term"),
    [
        ("life_course", {"group": "sex"}, "group_intercept"),
        ("spline", {"ever_exposed": True}, "ever_effect"),
        ("compartmental", {"age_dependent_sojourn": True}, "sojourn_age_effect"),
    ],
)
def test_params_may_not_leave_a_term_out(name, options, term):
    f = family(name)
    model = f.read(**options)
    with pytest.raises(ValueError, match=f"lacks '{term}'"):
        model.log_likelihood(f.X, f.y, {key: value[0] for key, value in model.posterior_.items() if key != term})


def test_rows_of_weight_zero_are_never_read():
    f = family("life_course")
    X, weights = put("sex", 0, "unknown")(f.X), np.arange(len(f.X)) > 0
    model = f.make().fit(X, f.y, weights)
    assert model.waic(X, f.y, weights).value == pytest.approx(model.waic(X[1:], f.y[1:]).value)
