"""Figures of curves, lags and sites draw what the model's methods return."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from sklife import CaseCrossoverBayes, LaggedExcessRateRatio, plot
from sklife.datasets import make_distributed_lag, make_risk_sets
from sklife.exceptions import DataWarning
from sklife.terms import DistributedLag, Spline, Windows

from ..families import fitted
from .test_plot import draw_and_close  # noqa: F401

matplotlib.use("agg")


@pytest.fixture(scope="module")
def data():
    return make_distributed_lag(365, max_lag=3, n_sites=5, random_state=0)


@pytest.fixture(scope="module")
def model(data):
    term = DistributedLag("temperature", 3, curve=Spline(3), lag_curve=Spline(2))
    return CaseCrossoverBayes([term], site="site", pooling="partial", target_ess=200, random_state=0).fit(
        data.X, data.y
    )


def test_the_curve_lies_over_the_histogram(data, model):
    ax, own = plot.exposure_response(model, site=2, reference=15, unit="C"), data.X.temperature[data.X.site == 2]
    values, medians = ax.lines[0].get_data()
    np.testing.assert_allclose(medians, model.exposure_response(values, site=2, reference=15)["median"])
    counts, edges = np.histogram(own, 40)
    bars = ax.patches[0].get_data()
    np.testing.assert_allclose(bars.values / bars.values.max(), counts / counts.max())
    np.testing.assert_allclose(bars.edges, edges)
    assert ax.get_xlabel() == "temperature (C)"
    assert "against 15" in ax.get_ylabel()
    assert "site 2" in ax.get_ylabel()


def test_lag_curves_and_contours(model):
    ax = plot.lag_response(model, [3, 20])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), model.lag_response(20)["median"])
    filled = plot.lag_contours(model, reference=15, ax=pyplot.subplots()[1]).collections[0]
    span = model.exposure_response().attrs["percentiles"]
    logs = np.log(model.lag_response(np.linspace(span[0], span[100], 101), reference=15)["median"])
    assert (filled.zmin, filled.zmax) == pytest.approx((logs.min(), logs.max()), rel=1e-3)
    with pytest.warns(DataWarning, match="outside the data"):
        assert "extrapolated" in plot.lag_response(model, 70).get_title("left")
    with pytest.raises(ValueError, match="only one lag"):
        plot.lag_contours(fitted("case_crossover"))


def test_sites_against_the_population(model):
    lines = plot.site_curves(model, reference=12).lines
    for line, site in zip(lines, [1, 2, 3, 4, 5, None]):
        np.testing.assert_allclose(
            line.get_ydata(), model.exposure_response(line.get_xdata(), site=site, reference=12)["median"]
        )
    ax, table = plot.site_forest(model, value=5, reference=12), model.site_effects(value=5, reference=12)
    drawn = np.concatenate([line.get_xdata().astype(float) for line in ax.lines[:2]])
    np.testing.assert_allclose(drawn, table["median"][[label.get_text() for label in ax.get_yticklabels()]])
    with pytest.raises(ValueError, match="pooling='partial'"):
        plot.site_curves(fitted("case_crossover"))


@pytest.fixture(scope="module")
def workers():
    return make_risk_sets(300, dose_power=0.6, effect=1, random_state=0)


def test_the_dose_curve_lies_over_its_categories(workers):
    options = {"latency": 10, "dose_response": "power", "target_ess": 200, "random_state": 0}
    model = LaggedExcessRateRatio(workers.exposures, **options).fit(workers.X, workers.y)
    ax = plot.exposure_response(model, workers.X, workers.y, cuts=[3, 15])
    table = model.rate_ratios_by_dose(workers.X, workers.y, [3, 15])
    lines, reference = {line.get_label(): line for line in ax.lines}, float(f"{table.mean_dose.iloc[0]:.2g}")
    np.testing.assert_allclose(lines["Categories"].get_xydata(), table[["mean_dose", "estimate"]])
    doses, medians = lines["Model"].get_data()
    np.testing.assert_allclose(medians, model.exposure_response(doses, reference=reference)["median"])
    assert f"against {reference:g}" in ax.get_ylabel()
    assert ax.get_yscale() == "linear"
    assert ax.get_ylim()[1] > table.upper.max()
    with pytest.raises(ValueError, match="need both X and y"):
        plot.exposure_response(model, workers.X)
    with pytest.raises(ValueError, match="takes no per"):
        plot.prior_posterior(model, "effect", per=10)


def test_windows_are_drawn_as_steps(workers):
    options = {"latency": Windows(10, 25), "per": 10, "target_ess": 200, "random_state": 0}
    model = LaggedExcessRateRatio(workers.exposures, **options).fit(workers.X, workers.y)
    effects = np.append(0, np.median(model.posterior_["effect"], axis=0))
    years, ratios = plot.lag_response(model, 20).lines[0].get_data()
    np.testing.assert_allclose(ratios, 1 + 2 * effects[np.digitize(years, [10, 25])])
    ax = plot.latency_weights(model)
    years, weights = ax.lines[0].get_data()
    np.testing.assert_allclose(weights, effects[np.digitize(years, [10, 25])])
    assert ax.get_ylabel().startswith("Excess rate ratio per 10")
