import pytest

from .miners import WLM


@pytest.fixture(scope="package")
def miners(read):
    df = read("miners_risk_sets").merge(read("miners_radon_by_age"), on="id")
    return df[["set", "age", *WLM]], df.case
