import os
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info

from sklife import BivariateSplineLogit, RelevantExposureClassifier
from sklife._support.cores import count_threads
from sklife.datasets import make_life_course
from sklife.simulation import run_grid, summarize

SCENARIOS = ParameterGrid({"n_samples": [150], "effect": [1.0, 2.0]})
ESTIMATORS = {
    "plain": RelevantExposureClassifier(target_ess=100),
    "fixed": RelevantExposureClassifier(weights=[1, 0, 0], target_ess=100),
}


def grid(n_replicates=2, generator=make_life_course, **options):
    return run_grid({"life": generator}, SCENARIOS, ESTIMATORS, n_replicates, **options)


@pytest.fixture(scope="module")
def results():
    return grid()


def test_results_do_not_depend_on_how_they_are_run(results):
    assert len(results) == 2 * 2 * 2 * 5
    assert results.groupby("scenario").effect.first().tolist() == [1, 2]
    assert results.query("estimand == 'effect'")["mean"].is_unique
    pd.testing.assert_frame_equal(grid(n_jobs=2), results, check_exact=True)
    with joblib.parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(grid(n_jobs=2), results, check_exact=True)
    pd.testing.assert_frame_equal(grid(3).query("replicate < 2").reset_index(drop=True), results)
    part = run_grid({"life": make_life_course}, list(SCENARIOS)[1:], {"fixed": ESTIMATORS["fixed"]}, 2)
    pd.testing.assert_frame_equal(part, results.query("effect == 2 and estimator == 'fixed'").reset_index(drop=True))
    assert not grid(random_state=1)["mean"].equals(results["mean"])


def test_own_generator_estimands_and_pipeline():
    def generator(slope, random_state):
        rng = np.random.default_rng(random_state)
        X = rng.normal(size=(200, 1))
        return X, rng.logistic(size=200) < slope * X[:, 0], {"slope": slope}

    def estimands(model, data):
        threads = max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return {
            "odds ratio": (model[-1].odds_ratio(1, 0, draws=True), np.exp(data.truth["slope"])),
            "threads": (threads, 1),
            "x": (data.X.sum(), 0),
        }

    models = {name: lambda data: make_pipeline(StandardScaler(), RelevantExposureClassifier()) for name in "ab"}
    table = (
        run_grid(generator, {"steep": {"slope": 1}}, models, 2, estimands=estimands)
        .set_index(["estimand", "estimator"])
        .sort_index()
    )
    assert table.truth["odds ratio"].tolist() == [np.e] * 4
    assert (table["mean"]["threads"] == 1).all()
    assert table["mean"]["x", "a"].tolist() == table["mean"]["x", "b"].tolist()


def test_failures_and_warnings_are_recorded_and_the_rest_go_on():
    scenarios = {"good": {"n_samples": 100}, "bad": {"scenario": "unknown"}}
    models = {"fine": ESTIMATORS["plain"], "hasty": RelevantExposureClassifier(max_steps=9)}
    with pytest.warns(UserWarning, match="4 of 8 cells failed.*scenario must be one of"):
        table = run_grid(make_life_course, scenarios, models, 2)
    assert table.query("scenario == 'good' and estimator == 'hasty'").warnings.str.contains("did not converge").all()
    summary = summarize(table).droplevel("generator").groupby(["scenario", "estimator"], sort=False).first()
    assert summary[["n", "n_failed", "converged"]].to_numpy().tolist() == [[2, 0, 1], [0, 0, 0], [0, 2, 0], [0, 2, 0]]


def test_summary_measures():
    table = pd.DataFrame(
        {"median": [1.0, 2, 4, 100], "lower": [-1, 1, 3, 0], "upper": [3, 3, 9, 0], "converged": [True] * 3 + [False]}
    )
    table = table.assign(
        generator="g", scenario="s", estimator="e", estimand="x", replicate=range(4), truth=2.0, error=""
    )
    row = summarize(table).iloc[0]
    expected = {
        "n": 3,
        "bias": 1 / 3,
        "rmse": np.sqrt(5 / 3),
        "coverage": 2 / 3,
        "width": 4,
        "power": 2 / 3,
        "converged": 0.75,
    }
    expected |= {
        "bias_mcse": np.sqrt(7 / 9),
        "rmse_mcse": np.sqrt(13 / 9) / (2 * np.sqrt(5 / 3)),
        "coverage_mcse": 1 / 3,
        "converged_mcse": 0.25,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert summarize(table, null={"x": 2}).power.item() == pytest.approx(1 / 3)
    assert summarize(table, converged_only=False).n.item() == 4


@pytest.mark.parametrize("generator", [make_life_course, lambda **arguments: make_life_course(**arguments)])
def test_a_grid_on_the_multiprocessing_back_end(generator, results, tmp_path):
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        pd.testing.assert_frame_equal(grid(generator=generator, checkpoint=tmp_path), results, check_exact=True)
    assert len(list(tmp_path.glob("cell-*"))) == 8


def test_knot_selection_on_the_multiprocessing_back_end():
    data = make_life_course(200, random_state=0)
    model = BivariateSplineLogit(n_knots="select", max_steps=2, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        expected = model.fit(data.X, data.y).selection_
        with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
            pd.testing.assert_frame_equal(model.fit(data.X, data.y).selection_, expected, check_exact=True)


@pytest.mark.parametrize("kill", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_dask_cluster(results, tmp_path, kill):
    from distributed import Client, LocalCluster

    def generator(**arguments):
        if kill and arguments["effect"] == 2:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return make_life_course(**arguments)

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": str(tmp_path),
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        table = grid(generator=generator, checkpoint=tmp_path / "grid")
        assert joblib.Parallel()(joblib.delayed(count_threads)(2) for _ in range(2)) == [1, 1]
    assert (tmp_path / "killed").exists() == kill
    pd.testing.assert_frame_equal(table, results, check_exact=True)
