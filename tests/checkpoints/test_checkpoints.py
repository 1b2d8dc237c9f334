import json
import os
import shutil
import subprocess
import sys
import time
from collections import deque
from pathlib import Path

import joblib
import pandas as pd
import pytest
from joblib.parallel import ThreadingBackend

from sklife import RelevantExposureClassifier, priors
from sklife.datasets import make_life_course
from sklife.simulation import run_grid

from ..test_simulation import ESTIMATORS, grid

STORED = Path(__file__).parents[1] / "stored"
CALLS = deque()
SETTINGS = {"effect": 1}


def counted(**arguments):
    CALLS.append(arguments)
    return make_life_course(**arguments)


def test_a_killed_run_resumes_without_repeating_a_cell(tmp_path):
    code = f"from tests.checkpoints.test_checkpoints import *; grid(1000, counted, checkpoint={str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parents[2]) as process:
        while len(list(tmp_path.glob("cell-*"))) < 5 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    finished = len(list(tmp_path.glob("cell-*")))
    n = finished // 4 + 1
    CALLS.clear()
    resumed = grid(n, counted, checkpoint=tmp_path)
    assert finished >= 5
    assert len(CALLS) == 4 * n - finished
    pd.testing.assert_frame_equal(resumed, grid(n), check_exact=True)
    next(tmp_path.glob("cell-*")).write_text('{"cell": [')
    pd.testing.assert_frame_equal(grid(n, counted, checkpoint=tmp_path), resumed)


def test_the_checkpoint_of_another_grid_is_refused(tmp_path):
    def maker(effect):
        return lambda random_state: make_life_course(100, effect=effect, random_state=random_state)

    def run(effect=1, scale=1, **options):
        model = RelevantExposureClassifier(priors={"effect": priors.Normal(0, scale)}, target_ess=100)
        return run_grid(maker(effect), [{}], model, 1, checkpoint=tmp_path, **options)

    pd.testing.assert_frame_equal(run(), run())
    for change, part in [
        ({"effect": 2}, "generators"),
        ({"scale": 2}, "estimators"),
        ({"prob": 0.9}, "prob"),
        ({"random_state": 1}, "random_state"),
    ]:
        with pytest.raises(ValueError, match=f"another grid: it differs in {part}\\."):
            run(**change)
    (tmp_path / "grid.json").write_text(json.dumps({"sklife_checkpoint_format": 99}))
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        run()


def test_a_changed_global_setting_is_another_grid(tmp_path, monkeypatch):
    def generator(random_state):
        return make_life_course(100, effect=SETTINGS["effect"], random_state=random_state)

    run_grid(generator, [{}], ESTIMATORS, 1, checkpoint=tmp_path)
    monkeypatch.setitem(SETTINGS, "effect", 2)
    with pytest.raises(ValueError, match="differs in generators"):
        run_grid(generator, [{}], ESTIMATORS, 2, checkpoint=tmp_path)


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    folder = shutil.copytree(STORED / "checkpoint_1", tmp_path / "grid")
    stored = [row["mean"] for path in folder.glob("cell-*") for row in json.loads(path.read_text())["rows"]]
    times = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    assert sorted(grid(1, checkpoint=folder)["mean"]) == sorted(stored)
    assert {path: path.stat().st_mtime_ns for path in folder.iterdir()} == times


# A user's script. A case adds `effect()`, which gives the truth, and may replace anything else.
STUDY = """
import argparse, collections, dataclasses, datetime, enum, functools, itertools, logging, pathlib, threading, time
import types, typing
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

def run(n, folder):
    return run_grid({"g": generator}, {"s": scenario}, {"e": estimator}, n, estimands=estimands, checkpoint=folder)
"""
# In each of these, $ is first 1 and then 3.
READS_CONFIG = "\ndef effect(): return C.x"
PASSES_CONFIG = "\ndef pick(c): return c.x\ndef effect(): return pick(C)"
CONFIGS = {
    "namespace": "C = types.SimpleNamespace(x=$)",
    "arguments": "C = argparse.Namespace(x=$)",
    "dataclass": "@dataclasses.dataclass\nclass K: x: int\nC = K($)",
    "slots": "@dataclasses.dataclass(slots=True, frozen=True)\nclass K: x: int = $\nC = K()",
    "named tuple": "class K(typing.NamedTuple): x: int\nC = K($)",
    "instance": "class K:\n def __init__(self, x): self.x = x\n def set(self, x): self.x = x\nC = K($)",
    "class": "class C: x = $",
    "inherited": "class B: x = $\nclass K(B): pass\nC = K()",
    "property": "class K:\n x = property(lambda self: self._x)\nC = K(); C._x = $",
    "cached property": "class K:\n @functools.cached_property\n def x(self): return self.y\nC = K(); C.y = $",
    "dict with attributes": "class K(dict): __getattr__ = dict.__getitem__\nC = K(x=$)",
    "function attribute": "def C(): pass\nC.x = $",
    "cycle": "C = types.SimpleNamespace(x=$); C.all = [C]",
}
VALUES = {
    "None": "{1: None, 3: 0}[$]",
    "enum": "enum.Enum('Mode', 'a b c', module=__name__)($)",
    "path": "pathlib.Path('data$.csv')",
    "date": "datetime.date(2020, 1, $)",
    "frozenset": "frozenset({'a', 'b', $})",
    "set of objects": "{functools.partial(max, $), functools.partial(min, 0)}",
    "deque": "collections.deque([$])",
    "big array": "np.r_[np.zeros(5000), $, np.zeros(5000)]",
    "array of objects": "np.array([types.SimpleNamespace(x=$)])",
    "big frame": "pd.DataFrame({'a': np.r_[np.zeros(5000), 1 + $e-12, np.zeros(5000)], 'b': 'text'})",
    "frame's index": "pd.DataFrame({'a': [0]}, [$])",
    "order of categories": "pd.Series(pd.Categorical(['a'], np.roll(['a', 'b', 'c'], $)))",
    "big dict": "dict.fromkeys(range(500), 0) | {250: $}",
    "distribution": "stats.norm(0, $)",
    "library function": "{1: np.exp, 3: np.log}[$]",
    "fitted model": "DummyRegressor().fit([[0]], [$])",
}
CHANGES = {
    **{f"{name}, read": source + READS_CONFIG for name, source in CONFIGS.items()},
    **{f"{name}, passed on": source + PASSES_CONFIG for name, source in CONFIGS.items()},
    **{name: f"V = {source}\ndef effect(): return len([V])" for name, source in VALUES.items()},
    "inner function": "E = $\ndef effect():\n def a():\n  return (lambda: sum(E for _ in [0]))()\n return a()",
    "inner class": "E = $\ndef effect():\n class K:\n  x = E\n return K.x",
    "comprehension": "effect = lambda: [[$ * k for k in [1]] for _ in [0]][0][0]",
    "estimands": "def effect(): return 1\nestimands = lambda model, data: {n: ([0, 1], $) for n in ['effect']}",
    "keyword": "def effect(): return len(dict(a$=0))",
    "helper's helper": "def b(n): return b(n - 1) if n else $\ndef a(): return b(2)\ndef effect(): return a()",
    "default": "def effect(x=$): return x",
    "default of a field": "@dataclasses.dataclass(slots=True)\nclass K: x: int = $\ndef effect(): return K().x",
    "callable": "class K:\n def __call__(self): return self.x\neffect = K(); effect.x = $",
    "bound method": "class K:\n def get(self): return self.x\nk = K(); k.x = $; effect = k.get",
    "super": "class B:\n def f(self): return self.x\nclass K(B):\n def f(self): return super().f()\n"
    "k = K(); k.x = $; effect = k.f",
    "partial": "effect = functools.partial(max, 0, $)",
    "decorated": "def d(f):\n return functools.wraps(f)(lambda: f())\n@d\ndef effect(): return $",
    "decorator": "def d(f):\n return functools.wraps(f)(lambda: $ * f())\neffect = d(float)",
    "cached": "@functools.cache\ndef effect(): return $",
    "vectorized": "f = np.vectorize(lambda x: $ * x)\ndef effect(): return f(1)",
    "estimator's method": "def effect(): return 1\nclass K(DummyRegressor):\n def fit(self, X, y):\n"
    "  return super().fit(X, y + $)\nestimator = K()",
    "scenario": "def generator(c, random_state): return [[0]], [0], {'effect': c.x}\n"
    "class K: __slots__ = ['x']\nscenario = {'c': K()}; scenario['c'].x = $",
    "beside a counter": "C = types.SimpleNamespace(x=$, n=0)\ndef effect():\n C.n += 1\n return vars(C)['x']",
    "beside a hidden counter": "C = {'x': $, 'n': 0}\ndef effect():\n c = C\n c['n'] += 1\n return c['x']",
    "in an updated dict": "C = {'x': $}\ndef effect():\n C.update(n=1)\n return max(C.values())",
    "sorted in place": "L = [$, 0.5]\ndef effect(): return L.sort() or L[-1]",
    "shuffled in place": "L = np.arange(2000) * $\ndef effect(): return np.random.default_rng(0).shuffle(L) or L.max()",
    "beside a scratch column": "D = pd.DataFrame({'x': [$]})\ndef effect():\n D['y'] = 0\n return D.x[0]",
}
# State whose use shows in the code, and state that is only seen to change.
STATE = {
    "live objects": "L, K, B = logging.getLogger('x'), threading.Lock(), tqdm(disable=True)\n"
    "R, N = np.random.default_rng(), itertools.count()\n"
    "def effect():\n with K: L.debug(R.random()); B.update(); next(N)\n return 1",
    "list": "L = []\ndef effect(): return L.append(time.time()) or 1",
    "global": "N = 0\ndef effect():\n global N\n N += 1\n return N",
    "nonlocal": "def make(n):\n def effect():\n  nonlocal n\n  n += 1\n  return n\n return effect\neffect = make(0)",
    "item": "S = {'n': 0}\ndef effect():\n S['n'] += 1\n return len(S)",
    "tally": "S, K = collections.Counter(), 'a'\ndef effect():\n S[K] += 1\n return 1",
    "cache": "S = {}\ndef effect(n=2):\n if (n, 1) not in S: S[n, abs(-1)] = time.time()\n return 1",
    "cache in a default": "def effect(n=2, cache={}): return cache.setdefault(n, time.time())",
    "lazy data": "D = None\ndef effect():\n global D\n if D is None: D = np.ones(3)\n return D[0]",
    "functools.cache": "@functools.cache\ndef effect(): return time.time()",
    "function attribute": "def effect():\n effect.n += 1\n return 1\neffect.n = 0",
    "counter object": "class K:\n n = 0\n def tick(self): self.n += 1\nC = K()\ndef effect(): return C.tick() or 1",
    "callable": "class K:\n n = 0\n def __call__(self):\n  self.n += 1\n  return 1\neffect = K()",
    "unread option": "C = argparse.Namespace(x=1, started=time.time())" + READS_CONFIG,
}
HIDDEN_STATE = {
    "alias": "L = []\ndef note(log): log.append(1)\ndef effect(): return note(L) or 1",
    "array": "N = np.zeros(1)\ndef effect():\n N[0] += 1\n return 1",
    "shuffled": "L = [[k, str(k)] for k in range(9)]\ndef effect(): return np.random.default_rng().shuffle(L) or 1",
    "class counter": "def effect(): return 1\nclass K(DummyRegressor):\n n = 0\n def fit(self, X, y):\n"
    "  type(self).n += 1\n  return self\nestimator = K()",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Run a script afresh, as a module of the user's."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(source, name="study"):
        path, module = tmp_path / f"{name}.py", type(sys)(name)
        path.write_text(source)
        module.__file__ = str(path)
        monkeypatch.setitem(sys.modules, name, module)
        exec(compile(source, path, "exec"), vars(module))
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


@pytest.mark.parametrize("state", STATE | HIDDEN_STATE)
def test_what_running_the_grid_changes_is_harmless(state, load, tmp_path):
    folder, source = tmp_path / "grid", STUDY + (STATE | HIDDEN_STATE)[state]
    study = load(source)
    study.run(1, None)
    study.run(1, folder)
    study.run(2, folder)
    assert load(source).run(3, folder).error.tolist() == [""] * 3


@pytest.mark.parametrize("state", STATE)
def test_state_is_harmless_when_the_cells_ran_elsewhere(state, load, tmp_path):
    study = load(STUDY + STATE[state])
    study.run(1, tmp_path / "grid")
    (tmp_path / "grid" / "changing.json").unlink(missing_ok=True)
    assert len(study.run(2, tmp_path / "grid")) == 2


@pytest.mark.parametrize(
    "source",
    [
        "import my_config\ndef effect(): return my_config.EFFECT",
        "import my_config\ndef effect(): return vars(my_config)['EFFECT']",
        "import my_config\ndef effect(): return my_config.get()",
        "def effect():\n import my_config as c\n return [c.EFFECT for _ in [0]][0]",
        "def effect():\n from my_config import EFFECT\n return EFFECT",
    ],
)
def test_a_changed_config_module_is_refused(source, load, tmp_path):
    config = load("EFFECT = 1\ndef get(): return EFFECT\ndef put(x):\n global EFFECT\n EFFECT = x", "my_config")
    study = load(STUDY + source)
    study.run(1, tmp_path / "grid")
    assert study.run(2, tmp_path / "grid").truth.tolist() == [1, 1]
    config.put(3)
    with pytest.raises(
        ValueError, match=r"differs in generators\. generators\['g'\] > effect > .*EFFECT was 1 and is now 3"
    ):
        study.run(3, tmp_path / "grid")


def test_texts_are_not_stored(load, tmp_path):
    load(STUDY + "NAME = 'confidential'\ndef effect(): return len(NAME)").run(1, tmp_path / "grid")
    assert "confidential" not in (tmp_path / "grid" / "grid.json").read_text()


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
"""
    (tmp_path / "my_config.py").write_text("EFFECT = 1")
    for n in (1, 2):
        script.write_text(
            "# a comment\n" * n + source + f"assert run({n}, {str(folder)!r}).truth.tolist() == [4] * {n}"
        )
        subprocess.run([sys.executable, script], env=os.environ | {"PYTHONHASHSEED": str(n)}, check=True)
    assert len(list(folder.glob("cell-*"))) == 2


# The script that wrote stored/checkpoint_1_functions and stored/checkpoint_2, with run(1, folder).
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


@pytest.mark.parametrize("name", ["checkpoint_1_functions", "checkpoint_2"])
def test_stored_checkpoints_of_own_functions_resume(name, load, tmp_path):
    if name == "checkpoint_1_functions" and sys.version_info[:2] != (3, 11):
        pytest.skip("format 1 knows a lambda by its bytecode, and this folder is from Python 3.11")
    folder, study = shutil.copytree(STORED / name, tmp_path / "grid"), load(STORED_STUDY)
    before, stored = files(folder), study.run(1, folder)
    study.SIZES["n"] = 101
    with pytest.raises(ValueError, match="differs in generators"):
        study.run(2, folder)
    assert files(folder) == before
    study.SIZES["n"] = 100
    fresh = study.run(1, None)  # The same names give the same seeds, and so the same data.
    compared = ["scenario"] if "SKLIFE_SEED_SHIFT" in os.environ else ["scenario", "truth"]
    pd.testing.assert_frame_equal(fresh[compared], stored[compared])
    pd.testing.assert_frame_equal(study.run(2, folder).query("replicate == 0").reset_index(drop=True), stored)
    assert before.items() < files(folder).items()
    study.CONFIG.effect = 3.0  # which format 1 itself cannot see
    with pytest.raises(ValueError, match="CONFIG.effect was 1.0 and is now 3.0"):
        study.run(3, folder)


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
