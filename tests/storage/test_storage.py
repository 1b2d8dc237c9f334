import dataclasses
import json
import tracemalloc
import zipfile
from io import BytesIO
from pathlib import Path

import emcee
import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

import sklife
from sklife import priors
from sklife._storage.schema import RECORDS, SCHEMA

from ..families import EVERY, NAMES, family, fitted, predicted

STORED = Path(__file__).parents[1] / "stored"


def assert_same(loaded, model, X, y):
    assert type(loaded) is type(model)
    assert loaded.posterior_ == model.posterior_
    assert loaded.priors_ == model.priors_
    assert vars(loaded).keys() == vars(model).keys()
    assert repr(loaded.summary()) == repr(model.summary())
    np.testing.assert_array_equal(predicted(loaded, X), predicted(model, X))
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    assert loaded.score(X, y) == model.score(X, y)


@pytest.mark.parametrize("name", EVERY)
def test_round_trip(name, tmp_path):
    sklife.save(fitted(name), tmp_path / "model.sklife")
    loaded = sklife.load(str(tmp_path / "model.sklife"))
    assert_same(loaded, fitted(name), family(name).X, family(name).y)
    assert loaded.get_params() == fitted(name).get_params()
    assert [path.name for path in tmp_path.iterdir()] == ["model.sklife"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("life_course", {"exposures": slice(0, 3), "group": "sex", "weights": np.array([0.5, 0.5, 0])}),
        ("spline", {"knots": ([10], np.array([20.0])), "exposures": pd.Index(["intensity", "duration"])}),
        ("latency", {"latency": 5, "exposures": range(2, 72)}),
        ("compartmental", {"mortality": pd.DataFrame({"age": range(100), "q": 0.01}), "sampling_fractions": (0.5, 1)}),
        ("compartmental", {"mortality": pd.Series(np.full(100, 0.01))}),
        (
            "case_crossover",
            {"likelihood": "full", "priors": {"effect": priors.PowerPrior([0.1], [0.1], priors.Beta(1, 1))}},
        ),
    ],
)
def test_every_kind_of_argument(name, options, tmp_path):
    f = family(name)
    y = f.y if name == "case_crossover" else f.y.map({0: "control", 1: "case"})
    model = f.read(y=y, **options)
    sklife.save(model, tmp_path / "model")
    assert_same(sklife.load(tmp_path / "model"), model, f.X, y)


@pytest.mark.parametrize("name", NAMES)
def test_files_of_format_1_still_open(name):
    """These files are never written again: they stand for what users have stored."""
    model, rows = sklife.load(STORED / "models_1" / f"{name}.sklife"), pd.read_csv(STORED / "models_1" / f"{name}.csv")
    np.testing.assert_allclose(model.predict_proba(rows)[:, 1], rows.expected, rtol=1e-9)
    assert model.converged_
    assert "coef[sex=male]" in model.summary().index
    assert name != "spline" or model.selection_.selected.sum() == 1


@pytest.mark.parametrize(
    "path",
    sorted([*STORED.glob("models_1_variants/*.sklife"), *STORED.glob("models_[2-9]/*.sklife")]),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
@pytest.mark.filterwarnings("ignore:This result is from a fit with the alarm")
def test_every_stored_variant_opens_whole(path, tmp_path):
    """Beside each file are some rows, and what the release that wrote it made of them."""
    expected, X = json.loads(path.with_suffix(".json").read_text()), pd.read_csv(path.with_suffix(".csv"))
    y, model = X.pop("y"), sklife.load(path)
    X = X if hasattr(model, "feature_names_in_") else X.to_numpy()
    np.testing.assert_allclose(predicted(model, X), expected["predict_proba"], rtol=1e-9)
    assert model.score(X, y) == pytest.approx(expected["score"], rel=1e-9)
    assert model.summary()["median"].to_dict() == pytest.approx(expected["medians"], rel=1e-12)
    if "effects" in expected:
        assert model.effects()["median"].to_dict() == pytest.approx(expected["effects"], rel=1e-9)
    assert set(expected["notes"]) <= set(model.summary().attrs["notes"])
    assert set(expected["attributes"]) <= set(vars(model))
    sklife.save(model, tmp_path / "again")
    assert_same(sklife.load(tmp_path / "again"), model, X, y)


@pytest.mark.parametrize(
    ("name", "severity"),
    [
        ("life_course_not_converged", "alarm"),
        ("life_course_no_effect", "caution"),
        ("latency_not_identified", "caution"),
    ],
)
def test_the_bare_notes_of_format_1_gain_their_severity(name, severity):
    assert severity in {note.severity for note in sklife.load(STORED / "models_1_variants" / f"{name}.sklife").notes_}


def test_a_users_own_attribute_is_saved_in_every_format(tmp_path):
    def labelled(member, data):
        return data.replace(b'"state": {', b'"state": {"study_": "pilot", ') if member == "model.json" else data

    model = sklife.load(rewritten(STORED / "models_1" / "life_course.sklife", tmp_path / "model", labelled))
    model.posterior_, model.wave_ = fitted("life_course").posterior_, 2
    sklife.save(model, tmp_path / "model")
    loaded = sklife.load(tmp_path / "model")
    assert (loaded.study_, loaded.wave_) == ("pilot", 2)
    assert loaded.summary().equals(fitted("life_course").summary())


def test_the_schema_has_every_field_estimator_and_prior():
    for kind, fields in RECORDS.values():
        assert set(fields.values()) == {field.name for field in dataclasses.fields(kind)}, kind
    public = [getattr(owner, name) for owner in (sklife, priors) for name in owner.__all__]
    storable = {kind for kind in public if isinstance(kind, type) and issubclass(kind, BaseEstimator | priors.Prior)}
    assert storable - {priors.Prior} <= {record.kind for record in SCHEMA.values()}


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(member, old.read(member)))
    return target


def test_damaged_newer_and_hostile_files(tmp_path):
    good, bad = STORED / "models_1" / "life_course.sklife", tmp_path / "bad"
    content = good.read_bytes()
    middle = len(content) // 2
    for damaged in (
        b"",
        b"a,b\n1,2\n",
        content[:middle],
        content[:-5],
        content[:middle] + b"\0" * 8 + content[middle + 8 :],
    ):
        bad.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated, damaged, or was not written by sklife.save"):
            sklife.load(bad)

    def with_header(**fields):
        return lambda member, data: json.dumps(json.loads(data) | fields) if member == "model.json" else data

    with pytest.raises(ValueError, match="format 99, from the newer sklife 9.0.*Upgrade"):
        sklife.load(rewritten(good, bad, with_header(sklife_model_format=99, written_by="9.0")))
    pickled = BytesIO()
    np.save(pickled, np.array([Path("x")]))
    for change in (
        with_header(estimator="os.getcwd"),
        with_header(params={"weights": {"os.getcwd": {}}}),
        lambda m, d: pickled.getvalue() if m == "0.npy" else d,
    ):
        with pytest.raises(ValueError, match="not written by sklife.save"):
            sklife.load(rewritten(good, bad, change))


def test_a_file_past_the_size_limit_is_refused_before_the_memory_is_taken(tmp_path, monkeypatch):
    good, bad = STORED / "models_1" / "life_course.sklife", tmp_path / "bad"

    def declaring(shape):
        header = BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
        return lambda member, data: header.getvalue() if member == "0.npy" else data

    def with_argument(value):
        return lambda member, data: (
            json.dumps(json.loads(data) | {"params": {"weights": value}}) if member == "model.json" else data
        )

    monkeypatch.setattr("sklife._storage.models._MOST_TEXT_BYTES", 10**6)
    monkeypatch.setattr("sklife._storage.models._MOST_BYTES", 10**7)
    for change, message in [
        (declaring((10**6, 10**6)), "the limit for a saved model"),
        (declaring((10**6,)), "size that it declares"),
        (lambda member, data: data + b" " * 2 * 10**6 if member == "model.json" else data, "MB of text.*limit"),
        (lambda member, data: bytes(2 * 10**7) if member == "0.npy" else data, "MB of arrays.*limit"),
        (with_argument({"objects": {"range": [0, 10**7, 1]}}), "not written by sklife.save"),
        (with_argument({"series": [0, {"range": [0, 10**7, 1]}, None]}), "not written by sklife.save"),
    ]:
        rewritten(good, bad, change)
        tracemalloc.start()
        with pytest.raises(ValueError, match=message):
            sklife.load(bad)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 10**6


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(*args, **kwargs):
        raise OSError("No space left on device")

    (tmp_path / "model").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        sklife.save(fitted("life_course"), tmp_path / "model")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model", "old")]


def test_what_cannot_be_saved(tmp_path):
    f = family("life_course")
    with pytest.raises(NotFittedError):
        sklife.save(f.make(), tmp_path / "model")
    with pytest.raises(TypeError, match="estimators, then a path"):
        sklife.save("model", fitted("life_course"))
    with pytest.warns(UserWarning, match="moves holds a DEMove, and is saved as 'auto'"):
        sklife.save(f.read(moves=emcee.moves.DEMove()), tmp_path / "model")
    assert sklife.load(tmp_path / "model").moves == "auto"
