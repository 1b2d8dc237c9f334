import json
import os
from pathlib import Path

import pandas as pd
import pytest

DATA = Path(os.environ.get("SKLIFE_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))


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
