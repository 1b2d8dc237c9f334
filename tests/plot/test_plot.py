import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

from sklife import LaggedExcessRateRatio, plot
from sklife.datasets import make_life_course, make_risk_sets
from sklife.preprocessing import add_lags
from sklife.simulation import run_grid

from ..families import EVERY, family, fitted

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("name", EVERY)
def test_plots_for_any_model(name):
    f, model = family(name), fitted(name)
    table, ax = model.summary().drop("intercept", errors="ignore"), pyplot.subplots()[1]
    assert plot.forest(model, table.index, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xdata().astype(float), table["median"])
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
    np.testing.assert_array_equal(
        plot.trace(model, "coef")[1].lines[3].get_ydata(), model.posterior_.by_chain()["coef"][3, :, 1]
    )
    assert len(plot.trace(model)) <= 8
    grid, density = plot.prior_posterior(model, "coef[weight]").lines[0].get_data()
    np.testing.assert_allclose(density, np.exp(model.priors_["coef"].logpdf(grid[:, None]))[:, 0])
    ax = plot.predictive_check(model, f.X, f.y, prob=0.999, n_draws=2000)
    observed, intervals = ax.lines[-1].get_ydata(), np.array(ax.collections[0].get_segments())[:, :, 1]
    assert ((intervals[:, 0] <= observed) & (observed <= intervals[:, 1])).all()


def test_the_predictive_check_shows_a_misfit():
    f = family("life_course")
    ax = plot.predictive_check(fitted("life_course"), f.X, 1 - f.y)
    assert ax.lines[-1].get_ydata()[0] > ax.collections[0].get_segments()[0][1, 1]


def test_life_course_plots_keep_labels_as_text():
    data, label = make_life_course(200, n_groups=2, random_state=0), "<b>$x^$=1+1"
    X = data.X.rename(columns={"period_1": label}).assign(group=data.X.group.map({1: "_a", 2: label}))
    model = family("life_course").read(X, data.y, exposures=None, group="group")
    ax = plot.weights(model)
    assert [len(bars.lines[0].get_xdata()) for bars in ax.containers] == [3, 3, 2]
    assert len(ax.get_legend().get_texts()) == 3
    assert ax.get_title("right") == "PRIOR ONLY"
    corners = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
    np.testing.assert_allclose(plot.ternary(model).collections[0].get_offsets(), model.posterior_["weights"] @ corners)
    grid, density = plot.prior_posterior(model, f"weights[{label}]").lines[0].get_data()
    np.testing.assert_allclose(density, stats.beta(1, 2).pdf(grid))
    with pytest.raises(ValueError, match="no simple prior"):
        plot.prior_posterior(model, "intercept")
    ax = plot.prior_posterior(model, "intercept", prior=model)
    assert ax.lines[0].get_ydata().max() == pytest.approx(ax.collections[0].get_paths()[0].vertices[:, 1].max())


def test_spline_plots():
    model = fitted("spline")
    ax = plot.odds_ratio_contours(model)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("intensity", "duration")
    assert ax.lines[0].get_ydata()[0] == np.median(model.posterior_["knots_z"])
    grid = plot._spline._Grid.of(model, None, None)
    x, z, heights = grid.x, grid.z, grid.heights
    assert heights.mask.any()
    np.testing.assert_allclose(
        np.exp(heights.compressed()), model.odds_ratio(x[~heights.mask], z[~heights.mask])["median"], rtol=1e-5
    )
    assert plot.odds_ratio_surface(model).get_zlabel() == "Odds ratio against (0, 0)"
    with pytest.raises(ValueError, match="for a BivariateSplineLogit"):
        plot.odds_ratio_contours(fitted("latency"))


def test_latency_and_lag_plots():
    f, model = family("latency"), fitted("latency")
    times, curve = plot.latency_weights(model).lines[0].get_data()
    np.testing.assert_allclose(curve, model.weight_curve(times)["median"])
    np.testing.assert_allclose(
        np.diff(plot.lag_profile(model, f.X, f.y, [5, 10]).lines[0].get_ydata()),
        np.diff(model.lag_profile(f.X, f.y, [5, 10]).log_likelihood),
    )
    f = family("case_crossover")
    model = f.fit(add_lags(f.X, "exposure", range(2)), exposures=["exposure_lag0", "exposure_lag1"], covariates=[])
    ax = plot.rate_ratios_by_lag(model, 10, unit="ppb")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "1", "cumulative"]
    assert ax.containers[1].lines[0].get_ydata()[0] == model.rate_ratio_per(10)["median"]["cumulative"]
    assert "per 10 ppb" in ax.get_ylabel()


def test_the_lag_profile_accepts_only_lags_in_the_interval():
    data = make_risk_sets(300, lag=35, effect=2, random_state=0)
    model = LaggedExcessRateRatio(data.exposures).sample_prior(data.X, data.y, 16)
    interval = model.maximum_likelihood(data.X, data.y).loc["lag"]
    lags, drop = plot.lag_profile(model, data.X, data.y).lines[0].get_data()
    assert lags.max() > 40
    assert ((lags[drop > -1.92] >= interval["lower"]) & (lags[drop > -1.92] <= interval["upper"])).all()
    ax = plot.lag_profile(model, data.X, data.y, [5, 10])
    assert ax.lines[0].get_ydata().max() < -1.92
    assert "outside those drawn" in ax.get_title("left")


def test_only_log_ratios_are_exponentiated():
    model = fitted("latency")
    drawn = plot.forest(model, ["effect", "coef[weight]"], exponentiate=True).lines[0].get_xdata()
    medians = model.summary()["median"]
    np.testing.assert_allclose(drawn.astype(float), [1 + medians["effect"], np.exp(medians["coef[weight]"])], rtol=1e-6)
    drawn = plot.forest(fitted("spline"), "odds_ratio", exponentiate=True).lines[0].get_xdata()
    np.testing.assert_allclose(drawn.astype(float), np.median(fitted("spline").posterior_["odds_ratio"], axis=0))
    for name, parameter in [("latency", "lag"), ("life_course", "weights"), ("compartmental", "sojourn_mean")]:
        with pytest.raises(ValueError, match=f"{parameter} is not the log of a ratio"):
            plot.forest(fitted(name), parameter, exponentiate=True)


def test_compartmental_plots():
    X, model = family("compartmental").X[:2], fitted("compartmental")
    ax = plot.cumulative_incidence(model, X, [70, 80])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), model.cumulative_incidence(X, [70, 80])["median"][1])
    assert ax.get_ylabel().startswith("Net risk")
    assert plot.state_occupancy(model, X).collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(1)
    np.testing.assert_allclose(
        [bar.get_height() for bar in plot.time_to_diagnosis(model, 20).patches], model.time_to_diagnosis(20)["mean"]
    )


def test_coverage_plot():
    results = run_grid(make_life_course, [{"n_samples": 100}, {"n_samples": 150}], family("life_course").make(), 4)
    rows = results[results.estimand == "effect"]
    covered = pd.Series(rows.truth.between(rows.lower, rows.upper)).groupby(rows.scenario).mean()
    assert plot.coverage(results, "effect").lines[0].get_xdata().tolist() == covered.tolist()


def test_without_the_extras_the_names_stay_and_say_what_to_install():
    code = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "arviz", "xarray", "dask", "distributed", "polars"]))
import sklife
data = sklife.datasets.make_life_course(100, random_state=0)
model = sklife.RelevantExposureClassifier().fit(data.X, data.y)
model.summary(interval="hpd"), model.loo(data.X, data.y)
for call in (lambda: sklife.plot.weights(model), model.posterior_.to_arviz):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "pip install matplotlib" in printed
    assert "pip install arviz" in printed
