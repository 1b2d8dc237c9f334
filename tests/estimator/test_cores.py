"""`n_jobs` shares the work, and changes nothing else."""

import pickle
import threading
import warnings

import joblib
import numpy as np
import pytest

import sklife
from sklife import datasets
from sklife._compartmental import density as compartmental
from sklife._designs import bernoulli
from sklife._latency import density as latency
from sklife._results import blocks
from sklife._support import cores, runtime
from sklife._terms import density as nonlinear
from sklife.exceptions import DataWarning, _warn

from ..families import EVERY, family, fitted, predicted


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "cpu_count", lambda: 3)


@pytest.fixture
def helpers(monkeypatch):
    """The threads that took a share. Parts are made small, so that even these tables have several."""
    threads, work = set(), cores._Queue.work
    monkeypatch.setattr(cores._Queue, "work", lambda self: threads.add(threading.current_thread()) or work(self))
    monkeypatch.setattr(bernoulli, "CACHE_ELEMENTS", 1)
    monkeypatch.setattr(compartmental, "_LEAST_ELEMENTS", 5000)
    monkeypatch.setattr(latency, "_MEMBERS_PER_BLOCK", 60)
    monkeypatch.setattr(nonlinear, "_ROWS_PER_BLOCK", 200)
    monkeypatch.setattr(blocks, "_BLOCK_ELEMENTS", 80_000)
    return threads


@pytest.mark.parametrize("name", EVERY)
def test_any_number_of_cores_gives_the_same_numbers(name, helpers):
    f = family(name)
    one = f.fit()
    expected = predicted(one, f.X), one.predict_interval(f.X), one.score(f.X, f.y)
    assert not helpers
    several = f.fit(n_jobs=-1)
    assert several.posterior_ == one.posterior_
    assert len(helpers) > 1 or name == "measurement"  # which needs only sums over the rows
    helpers.clear()
    for ours, theirs in zip(
        (predicted(several, f.X), several.predict_interval(f.X), several.score(f.X, f.y)), expected
    ):
        np.testing.assert_array_equal(ours, theirs)
    assert len(helpers) > 1


def test_pooled_sites_and_simulated_lives_are_the_same_too(helpers):
    data = datasets.make_daily_counts(120, n_sites=4, random_state=0)
    model = sklife.CaseCrossoverBayes(site="site", pooling="partial", target_ess=100, random_state=0)
    first = model.fit(data.X, data.y).posterior_
    assert model.set_params(n_jobs=2).fit(data.X, data.y).posterior_ == first
    assert len(helpers) > 1
    f = family("compartmental")
    lives = [f.read(n_jobs=n_jobs).simulate(f.X, 600, random_state=0) for n_jobs in (1, 3)]
    assert lives[0].equals(lives[1])


def test_the_number_of_threads():
    assert [cores.count_threads(n_jobs) for n_jobs in (None, 1, 2, np.int64(3), 64)] == [1, 1, 2, 3, 3]
    with joblib.parallel_config(n_jobs=2):
        assert cores.count_threads(None) == 2


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_a_job_of_a_parallel_search_keeps_to_one_core(backend):
    jobs = [joblib.delayed(cores.count_threads)(n_jobs) for n_jobs in (2, -1)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking, from Python 3.12
        assert joblib.Parallel(2, backend=backend)(jobs) == [1, 1]
    assert joblib.Parallel(1, backend=backend)(jobs[:1]) == [2]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all", True])
def test_a_bad_number_is_refused(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be a number of cores"):
        family("life_course").fit(n_jobs=n_jobs)


def test_warnings_errors_and_numpys_settings_cross_between_threads():
    together, before = threading.Barrier(3, timeout=60), threading.active_count()

    def doubtful(part):
        together.wait()
        _warn(f"part {part}")
        return np.float64(part) / 0

    with pytest.warns(DataWarning) as caught, np.errstate(all="ignore"), cores.using_cores(3):
        np.testing.assert_array_equal(cores.in_parallel(doubtful, [-1, 0, 1]), [-np.inf, np.nan, np.inf])
    assert sorted(str(each.message) for each in caught) == ["part -1", "part 0", "part 1"]
    assert {each.filename for each in caught} == {__file__}

    def failing(part):
        if threading.current_thread() is not threading.main_thread():
            raise ValueError("in a helper")

    with pytest.raises(ValueError, match="in a helper"), cores.using_cores(3):
        cores.in_parallel(failing, iter(int, 1))  # parts without end, so all must stop at the first failure
    assert threading.active_count() <= before


def test_an_estimator_pickled_without_n_jobs_still_works():
    f, model = family("life_course"), pickle.loads(pickle.dumps(fitted("life_course")))
    del model.n_jobs
    assert model.get_params()["n_jobs"] is None
    np.testing.assert_array_equal(model.predict_proba(f.X), fitted("life_course").predict_proba(f.X))


@pytest.mark.parametrize("method", ["predict_proba", "predict_interval", "score", "waic", "loo"])
def test_only_long_predictions_and_criteria_show_a_bar(method, capsys, monkeypatch):
    f, model = family("life_course"), pickle.loads(pickle.dumps(fitted("life_course")))
    arguments = (f.X,) if method.startswith("predict") else (f.X, f.y)
    for patience, verbose, shown in [(1000, True, False), (0, False, False), (0, True, True)]:
        monkeypatch.setattr(runtime, "_PATIENCE", patience)
        getattr(model.set_params(verbose=verbose), method)(*arguments)
        assert ("100%" in capsys.readouterr().err) == shown
