import json
import os
import runpy
from pathlib import Path

import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

DATA = Path(os.environ.get("SKLIFE_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))
SHIFTER = Path(__file__).parent / "seed_shift"


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, help="run with other random numbers: 1, 2, ...")


def pytest_configure(config):
    """The shift goes through the environment, so that it also reaches workers and the manual's scripts."""
    if (shift := config.getoption("--seed-shift")) and "SKLIFE_SEED_SHIFT" not in os.environ:
        os.environ["SKLIFE_SEED_SHIFT"] = str(shift)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(SHIFTER), os.environ.get("PYTHONPATH")]))
        runpy.run_path(str(SHIFTER / "sitecustomize.py"))


@pytest.fixture(scope="session", autouse=True)
def one_thread_for_each_worker():
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture(scope="session")
def data_folder():
    if not (DATA / "reference.json").exists():
        reason = f"the real data are not in {DATA}; set SKLIFE_REFERENCE_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return DATA


@pytest.fixture(scope="session")
def reference(data_folder):
    return json.loads((data_folder / "reference.json").read_text())


@pytest.fixture(scope="session")
def read(data_folder):
    return lambda name: pd.read_csv(data_folder / f"{name}.csv")


@pytest.fixture(scope="session")
def extensions(data_folder):
    return json.loads((data_folder / "reference_extensions.json").read_text())
