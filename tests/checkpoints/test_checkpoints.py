import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from joblib.parallel import ThreadingBackend
from sklearn.dummy import DummyRegressor

from sklife import RelevantExposureClassifier, priors
from sklife.datasets import make_life_course
from sklife.simulation import run_grid

from ..test_simulation import grid

STORED = Path(__file__).parents[1] / "stored"


def test_a_killed_run_resumes_without_repeating_a_cell(tmp_path):
    code = f"from tests.test_simulation import *; grid(1000, checkpoint={str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parents[2]) as process:
        while len(list(tmp_path.glob("cell-*"))) < 5 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    finished = {name: file for name, file in files(tmp_path).items() if name.startswith("cell-")}
    n = len(finished) // 4 + 1
    resumed = grid(n, checkpoint=tmp_path)
    assert len(finished) >= 5
    assert finished.items() < files(tmp_path).items()
    pd.testing.assert_frame_equal(resumed, grid(n), check_exact=True)
    next(tmp_path.glob("cell-*")).write_text('{"cell": [')
    pd.testing.assert_frame_equal(grid(n, checkpoint=tmp_path), resumed)


def test_the_checkpoint_of_another_grid_is_refused(tmp_path):
    def maker(effect):
        return lambda random_state: make_life_course(100, effect=effect, random_state=random_state)

    def run(effect=1, scale=1, **options):
        model = RelevantExposureClassifier(priors={"effect": priors.Normal(0, scale)}, target_ess=100)
        return run_grid(maker(effect), [{}], model, 1, checkpoint=tmp_path, **options)

    pd.testing.assert_frame_equal(run(), run())
    for change, message in [
        ({"effect": 2}, r"data\['truth'\]\['effect'\] was 1 and is now 2"),
        ({"scale": 2}, r"priors\['effect'\].scale was 1.0 and is now 2.0"),
        ({"prob": 0.9}, "prob was 0.95 and is now 0.9"),
        ({"random_state": 1}, "random_state was 0 and is now 1"),
    ]:
        with pytest.raises(ValueError, match=f"another grid: .*{message}.*Undo the change, or use a new folder"):
            run(**change)
    (tmp_path / "grid.json").write_text(json.dumps({"sklife_checkpoint_format": 99}))
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        run()


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    folder = shutil.copytree(STORED / "checkpoint_1", tmp_path / "grid")
    stored = [row["mean"] for path in folder.glob("cell-*") for row in json.loads(path.read_text())["rows"]]
    times = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    assert sorted(grid(1, checkpoint=folder)["mean"]) == sorted(stored)
    with pytest.raises(ValueError, match="prob has changed"):
        grid(1, checkpoint=folder, prob=0.9)
    assert {path: path.stat().st_mtime_ns for path in folder.iterdir()} == times


# A user's script. A case adds `effect()`, which gives the truth, and may replace anything else.
STUDY = """
import argparse, collections, dataclasses, datetime, enum, functools, itertools, logging, pathlib, threading, time
import os, sys, types, typing
import numpy as np, pandas as pd
from scipy import stats
from sklearn.dummy import DummyRegressor
from tqdm import tqdm
from sklife.simulation import run_grid

def generator(random_state):
    return np.zeros((2, 1)), np.zeros(2), {"effect": effect()}

def estimands(model, data):
    return {"effect": ([0.0, 1.0], data.truth["effect"])}

estimator, scenario = DummyRegressor(), {}

def run(n, folder, **options):
    grid = {"g": generator}, {"s": scenario}, {"e": estimator}
    return run_grid(*grid, n, estimands=estimands, checkpoint=folder, **options)
"""
# In each of these, $ is first 1 and then 3.
ONE = "\ndef effect(): return 1"
DATA = "\ndef generator(random_state): return np.zeros((2, 1)), np.zeros(2), {'effect': 1, 'more': V}"
VALUES = {
    "None": "{1: None, 3: 0}[$]",
    "text": "'a$'",
    "enum": "enum.Enum('Mode', 'a b c', module=__name__)($)",
    "path": "pathlib.Path('data$.csv')",
    "date": "datetime.date(2020, 1, $)",
    "small number": "$e-10",
    "one of many numbers": "np.r_[np.ones(5000), 1 + $e-4, np.ones(5000)]",
    "beside a huge number": "np.array([1e15, $])",
    "order of rows": "np.roll(np.arange(100.0), $)",
    "missing value": "np.where(np.arange(5) == $, np.nan, 0)",
    "column of texts": "pd.DataFrame({'a': ['x$', None]})",
    "column of dates": "pd.DataFrame({'a': pd.date_range('2020-01-0$', periods=2)})",
    "column's name": "pd.DataFrame({'a$': [0]})",
    "wide table": "pd.DataFrame(np.eye(50)).assign(a=$, b='text')",
    "table's index": "pd.DataFrame({'a': [0]}, [$])",
    "order of categories": "pd.DataFrame({'a': pd.Categorical(['a'], np.roll(['a', 'b', 'c'], $))})",
    "distribution": "stats.norm(0, $)",
    "library function": "{1: np.exp, 3: np.log}[$]",
}
CHANGES = {
    **{f"data: {name}": f"V = {source}{DATA}" for name, source in VALUES.items()},
    "config passed on": "C = types.SimpleNamespace(x=$)\ndef pick(c): return c.x\ndef effect(): return pick(C)",
    "globals()": "E = $\ndef effect(): return globals()['E']",
    "environment": "os.environ['STUDY_EFFECT'] = '$'\ndef effect(): return int(os.getenv('STUDY_EFFECT'))",
    "columns scaled in place": "K = [$]\ndef generator(random_state):\n X = np.ones((2, 4))\n X[:, K] *= 3\n"
    " return X, [0, 0], {'effect': 1}",
    "beside a counter": "C = {'x': $, 'n': 0}\ndef effect():\n c = C\n c['n'] += 1\n return c['x']",
    "callable": "class K:\n def __call__(self): return self.x\neffect = K(); effect.x = $",
    "cached": "@functools.cache\ndef effect(): return $",
    "helper's code in a rare branch": "def a(n): return a(n - 1) if n else $\ndef effect(): return 1 or a(2)",
    "partial's argument": "def g(unused, random_state): return [[0]], [0], {'effect': 1}\n"
    "generator = functools.partial(g, $)",
    "scenario": "def generator(c, random_state): return [[0]], [0], {'effect': 1}\n"
    "class K: pass\nscenario = {'c': K()}; scenario['c'].x = $",
    "maker's setting": "E = $\ndef estimator(data): return DummyRegressor(constant=globals()['E'])" + ONE,
    "maker alters the data": "E = $\ndef estimator(data):\n data.y += globals()['E']\n return DummyRegressor()" + ONE,
    "function within a made estimator": "from sklearn import pipeline, preprocessing\nE = $\ndef estimator(data):\n"
    " return pipeline.make_pipeline(preprocessing.FunctionTransformer(lambda X: E * X), DummyRegressor())" + ONE,
    "estimator's new argument": "estimator = DummyRegressor(constant={1: None, 3: 0}[$])" + ONE,
    "estimator's method": "class K(DummyRegressor):\n def fit(self, X, y):\n  return super().fit(X, y + $)\n"
    "estimator = K()" + ONE,
    "estimands' code": "estimands = lambda model, data: {n: ([0, 1], $) for n in ['effect']}" + ONE,
    "estimands' list": "L = [$]\ndef estimands(model, data): return {'x': ([0, 1], L[-1])}" + ONE,
    "estimands' config": "C = argparse.Namespace(x=$)\ndef pick(c): return c.x\n"
    "def estimands(model, data): return {'x': ([0, 1], pick(C))}" + ONE,
    "estimands' closure": "def make(x): return lambda model, data: {'x': ([0, 1], x)}\nestimands = make($)" + ONE,
    "estimands' object": "class K:\n n = 0\n def __call__(self, model, data):\n  self.n += 1\n"
    "  return {'x': ([0, 1], self.x)}\nestimands = K(); estimands.x = $" + ONE,
}
# Each of these is run by the generator, and by the estimands.
STATE = {
    "live objects": "L, K, B = logging.getLogger('x'), threading.Lock(), tqdm(disable=True)\n"
    "R, N = np.random.default_rng(), itertools.count()\n"
    "def effect():\n with K: L.debug(R.random()); B.update(); print(end='', file=sys.stderr)\n return 1",
    "list": "L = []\ndef effect(): return L.append(time.time()) or len(L) * 0",
    "global": "N = 0\ndef effect():\n global N\n N += 1\n return 1",
    "tally": "S, K = collections.Counter(), 'a'\ndef effect():\n S[K] += 1\n return 1",
    "cache in a default": "def effect(n=2, cache={}): return cache.setdefault(n, 1)",
    "lazy data": "D = None\ndef effect():\n global D\n if D is None: D = np.ones(3)\n return D[0]",
    "counter object": "class K:\n n = 0\n def tick(self): self.n += 1\nC = K()\ndef effect(): return C.tick() or 1",
    "unread option": "C = argparse.Namespace(x=1, started=time.time())\ndef effect(): return C.x",
    "environment": "os.environ['STUDY_EFFECT'] = str(time.time())\ndef effect(): return os.environ.get('UNSET', 1)",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Run a script afresh, as a module of the user's."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("STUDY_EFFECT", "")

    def load(source, name="study", has_source=True):
        path, module = tmp_path / f"{name}.py", type(sys)(name)
        path.write_text(source)
        module.__file__ = str(path)
        monkeypatch.setitem(sys.modules, name, module)
        exec(compile(source, path if has_source else "<stdin>", "exec"), vars(module))
        return module

    return load


def files(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_refused_but_moved_code_is_not(change, load, tmp_path):
    folder, source = tmp_path / "grid", STUDY + CHANGES[change]
    assert load(source.replace("$", "1")).run(1, folder).error.tolist() == [""]
    before = files(folder)
    with pytest.raises(ValueError, match="another grid"):
        load(source.replace("$", "3")).run(2, folder)
    assert files(folder) == before
    assert len(load(source.replace("$", "1").replace("\n", "  # a comment\n\n")).run(2, folder)) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("state", STATE)
def test_what_running_the_grid_changes_is_harmless(state, load, tmp_path):
    folder, source = tmp_path / "grid", STUDY.replace('data.truth["effect"]', "effect()") + STATE[state]
    study = load(source)
    study.run(1, None)
    study.run(1, folder)
    study.run(2, folder)
    assert load(source).run(3, folder).error.tolist() == [""] * 3


def test_docstrings_and_a_generators_log_do_not_count(load, tmp_path):
    source = STUDY + "L, START = [], time.time()\ndef note(log): log.append(START)\ndef effect():\n return note(L) or 1"
    load(source).run(1, tmp_path / "grid")
    assert len(load(source.replace(" return note", " 'The truth.'\n return note")).run(2, tmp_path / "grid")) == 2


def test_functions_without_source(load, tmp_path):
    folder, source = tmp_path / "grid", STUDY + "E = 1\ndef effect(): return E"
    load(source, has_source=False).run(1, folder)
    assert len(load(source.replace("\n", " # a comment\n\n"), has_source=False).run(2, folder)) == 2
    assert len(load(source).run(3, folder)) == 3
    with pytest.raises(ValueError, match="estimands has changed"):
        load(source.replace("[0.0, 1.0]", "[0.0, 2.0]"), has_source=False).run(4, folder)
    with pytest.raises(ValueError, match="> effect has changed"):
        load(source.replace("return E", "return +E"), has_source=False).run(4, folder)
    with pytest.raises(ValueError, match="was 1 and is now 3"):
        load(source.replace("E = 1", "E = 3"), has_source=False).run(4, folder)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_round_off_is_no_change_but_a_little_more_is(dtype, tmp_path):
    def generator(random_state):
        X = pd.DataFrame(np.random.default_rng(random_state).normal(size=(2000, 3)) * [1e-6, 1, 1e9]).astype(dtype)
        X *= 1 + noise * np.random.default_rng(0).choice([-1, 1], X.shape).astype(dtype)
        return X, np.zeros(2000), {"effect": 1 + min(float(noise), 1e-15), "zero": min(float(noise), 1e-16)}

    def run():
        return run_grid(generator, [{}], make, 2, estimands=lambda *_: {"x": ([0, 1], 1)}, checkpoint=tmp_path)

    def make(data):
        return DummyRegressor(constant=data.X[1].std())

    noise = dtype(0)
    first = run()
    noise = 10 * np.finfo(dtype).eps
    pd.testing.assert_frame_equal(run(), first)
    noise = 100 * np.finfo(dtype).eps ** 0.5
    with pytest.raises(ValueError, match=r"data\['X'\] \(float.. columns\) has changed"):
        run()


def test_a_resumed_grid_generates_one_replicate_again(load, tmp_path):
    study = load(STUDY + "CALLS = []\ndef effect(): return CALLS.append(1) or 1")
    study.run(4, tmp_path / "grid")
    assert len(study.CALLS) == 4
    assert len(study.run(4, tmp_path / "grid")) == 4
    assert len(study.CALLS) == 5


def test_scenarios_and_estimators_may_be_added_and_dropped(tmp_path):
    def run(effects, models, checkpoint=tmp_path):
        scenarios = [{"n_samples": 50, "effect": effect} for effect in effects]
        return run_grid(make_life_course, scenarios, models, 2, estimands=estimands, checkpoint=checkpoint)

    def estimands(model, data):
        return {"share": (model.constant_, data.y.mean())}

    models = {"mean": DummyRegressor(), "median": DummyRegressor(strategy="median")}
    run([1], {"mean": models["mean"]})
    first = files(tmp_path)
    pd.testing.assert_frame_equal(run([1, 2], models), run([1, 2], models, None))
    both = files(tmp_path)
    assert first.items() < both.items()
    assert len(run([2], {"median": models["median"]})) == 2
    with pytest.raises(ValueError, match=r"estimators\['median'\] has changed"):
        run([2], {"median": DummyRegressor()})
    assert files(tmp_path) == both


def test_a_generator_that_fails(load, tmp_path):
    folder, study = tmp_path / "grid", load(STUDY + "E = 0\ndef effect(): return 1 / E")
    with pytest.warns(UserWarning, match="1 of 1 cells failed"):
        study.run(1, folder)
    study.E = 1
    with pytest.warns(UserWarning, match="1 of 2 cells failed"):
        study.run(2, folder)
    study.E = 0
    with pytest.warns(UserWarning) as caught:
        assert study.run(3, folder).error.astype(bool).tolist() == [True, False, True]
    assert "not checked, since making them again in this process raises ZeroDivisionError" in str(caught[0].message)


def test_a_generator_that_ignores_its_seed_resumes_with_one_warning(load, tmp_path):
    study = load(STUDY + "R = np.random.default_rng(0)\ndef effect(): return R.random()")
    first = study.run(3, tmp_path / "grid")
    with pytest.warns(UserWarning, match="differ from call to call.*from random_state") as caught:
        pd.testing.assert_frame_equal(study.run(4, tmp_path / "grid")[:3], first)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("source", "path", "kept"),
    [
        ("def effect(): return worker_config.EFFECT", r"data\['truth'\]\['effect'\]", False),
        pytest.param(
            "def estimator(data): return DummyRegressor(constant=worker_config.EFFECT)",
            "model.constant",
            True,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "def estimands(model, data): return {name: ([0, 1], worker_config.EFFECT) for name in 'xy'}",
            "estimands > worker_config.EFFECT",
            True,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["generator", "maker", "estimands"],
)
def test_a_worker_that_misses_a_setting_stops_the_grid(source, path, kept, load, tmp_path, monkeypatch):
    study = load(f"{STUDY}from tests.checkpoints import worker_config{ONE}\n{source}")
    monkeypatch.delitem(sys.modules, "study")  # so that its functions are sent whole, as a script's are
    folder = tmp_path / "grid" if kept else None
    monkeypatch.setattr(study.worker_config, "EFFECT", 3)
    with pytest.raises(ValueError, match=f"worker disagrees.*{path} was 1 and is now 3.*Pass such a setting"):
        study.run(6, folder, n_jobs=2)
    assert not list(tmp_path.glob("grid/cell-*"))
    assert set(study.run(2, folder).error) == {""}


@pytest.mark.parametrize(
    "source",
    [
        "import my_config\ndef effect(): return my_config.EFFECT",
        "import my_config\ndef effect(): return vars(my_config)['EFFECT']",
        "def effect():\n from my_config import EFFECT\n return EFFECT",
    ],
)
def test_a_changed_config_module_is_refused(source, load, tmp_path):
    config = load("EFFECT = 1\ndef get(): return EFFECT\ndef put(x):\n global EFFECT\n EFFECT = x", "my_config")
    study = load(STUDY + source)
    study.run(1, tmp_path / "grid")
    assert study.run(2, tmp_path / "grid").truth.tolist() == [1, 1]
    config.put(3)
    with pytest.raises(ValueError, match=r"generator 'g', scenario 's'.*\['effect'\] was 1 and is now 3"):
        study.run(3, tmp_path / "grid")


def test_texts_are_not_stored(load, tmp_path):
    load(STUDY + "V = 'confidential'" + DATA).run(1, tmp_path / "grid")
    assert not any(b"confidential" in content for content, _ in files(tmp_path / "grid").values())


@pytest.mark.slow
def test_another_process_with_another_hash_seed_resumes(tmp_path):
    script, folder = tmp_path / "study.py", tmp_path / "grid"
    values = ", ".join(VALUES.values()).replace("$", "1")
    source = f"""{STUDY}
V, NAMES = [{values}], {{name: len(name) for name in {{'a', 'bb', 'ccc', 'dddd'}}}}
def effect():
    from my_config import EFFECT
    class Inner:
        pass
    return EFFECT + len([V, NAMES]) + ('a' in {{'a', 'b', 'c', 'd'}})
def estimands(model, data):
    return {{'effect': ([0, 1], effect())}}
"""
    (tmp_path / "my_config.py").write_text("EFFECT = 1")
    for n in (1, 2):
        script.write_text(
            "# a comment\n" * n + source + f"assert run({n}, {str(folder)!r}).truth.tolist() == [4] * {n}"
        )
        subprocess.run([sys.executable, script], env=os.environ | {"PYTHONHASHSEED": str(n)}, check=True)
    assert len(list(folder.glob("cell-*"))) == 2


# The script that wrote stored/checkpoint_1_functions, checkpoint_2 and checkpoint_3, with run(1, folder).
STORED_STUDY = """
from types import SimpleNamespace
import numpy as np
from sklife import RelevantExposureClassifier, priors
from sklife.datasets import make_life_course
from sklife.simulation import run_grid

CONFIG, SIZES = SimpleNamespace(effect=1.0), {"n": 100}

def own(weights, random_state):
    return make_life_course(SIZES["n"], effect=CONFIG.effect * weights[0], random_state=random_state)

short = lambda weights, random_state: own(weights[::-1], random_state)

def estimands(model, data):
    return {"effect": (model.posterior_["effect"], data.truth["effect"]), "x": ([0, 1], np.asarray(data.X)[0, 0])}

def run(n, folder):
    model = RelevantExposureClassifier(priors={"effect": priors.Normal(0, 2)}, target_ess=100)
    generators, scenarios = {"own": own, "short": short}, [{"weights": np.array([1.0, 0.5])}]
    return run_grid(generators, scenarios, model, n, estimands=estimands, checkpoint=folder)
"""


@pytest.mark.parametrize("name", ["checkpoint_1_functions", "checkpoint_2", "checkpoint_3"])
def test_stored_checkpoints_of_own_functions_resume(name, load, tmp_path):
    if name == "checkpoint_1_functions" and sys.version_info[:2] != (3, 11):
        pytest.skip("format 1 knows a lambda by its bytecode, and this folder is from Python 3.11")
    if name == "checkpoint_3" and "SKLIFE_SEED_SHIFT" in os.environ:
        pytest.skip("other random numbers make other data")
    folder, study = shutil.copytree(STORED / name, tmp_path / "grid"), load(STORED_STUDY)
    before, stored = files(folder), study.run(1, folder)
    study.SIZES["n"] = 101
    with pytest.raises(ValueError, match="another grid"):
        study.run(2, folder)
    assert files(folder) == before
    study.SIZES["n"] = 100
    fresh = study.run(1, None)  # The same names give the same seeds, and so the same data.
    compared = ["scenario"] if "SKLIFE_SEED_SHIFT" in os.environ else ["scenario", "truth"]
    pd.testing.assert_frame_equal(fresh[compared], stored[compared])
    pd.testing.assert_frame_equal(study.run(2, folder).query("replicate == 0").reset_index(drop=True), stored)
    assert before.items() < files(folder).items()
    study.CONFIG.effect = 3.0  # which format 1 itself cannot see
    with pytest.raises(ValueError, match="another grid.*effect"):
        study.run(3, folder)


@pytest.mark.parametrize("name", ["checkpoint_2", "checkpoint_3"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("effect=1.0", "effect=3.0"),
        ("[::-1]", "[::1]"),
        ("[0, 0])}", "[1, 0])}"),
        ("target_ess=100", "target_ess=200"),
        ("target_ess=100", "target_ess=100, weights=[1, 0, 0]"),
        (", target_ess=100", ""),
        ('"own": own', '"own": make_life_course'),
        ("estimands=estimands", "estimands=None"),
        ("checkpoint=folder", "checkpoint=folder, prob=0.9"),
    ],
)
def test_stored_checkpoints_refuse_other_grids(name, old, new, load, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "grid")
    before = files(folder)
    with pytest.raises(ValueError, match="another grid"):
        load(STORED_STUDY.replace(old, new)).run(2, folder)
    assert files(folder) == before


def test_a_folder_of_format_1_that_went_on_in_format_2_has_the_later_check(load, tmp_path):
    folder, study = shutil.copytree(STORED / "checkpoint_1_functions", tmp_path / "grid"), load(STORED_STUDY)
    shutil.copy(STORED / "checkpoint_2" / "grid.json", folder / "grid-2.json")
    before = files(folder)
    assert len(study.run(1, folder)) == 4
    study.CONFIG.effect = 3.0
    with pytest.raises(ValueError, match="CONFIG.effect has changed"):
        study.run(2, folder)
    assert files(folder) == before


@pytest.mark.parametrize("header", ["", "[]", '{"sklife_checkpoint_format": 2, "grid": {}}'])
def test_a_damaged_header_is_refused(header, tmp_path):
    (tmp_path / "grid.json").write_text(header)
    with pytest.raises(ValueError, match="damaged"):
        grid(checkpoint=tmp_path)


def test_a_back_end_without_generators_keeps_cells_before_the_end(load, tmp_path):
    class ListsOnly(ThreadingBackend):
        supports_return_generator = False

    folder = tmp_path / "grid"
    study = load(STUDY + f"def effect(): return len(list(pathlib.Path({str(folder)!r}).glob('cell-*')))")
    with joblib.parallel_config(backend=ListsOnly(), n_jobs=2):
        kept_before = study.run(20, folder).truth
    assert kept_before.tolist() == [0] * 8 + [8] * 8 + [16] * 4
