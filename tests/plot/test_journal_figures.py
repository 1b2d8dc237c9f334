import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.path import Path
from scipy import stats

from sklife import RelevantExposureClassifier, plot, priors
from sklife.datasets import make_life_course
from sklife.plot._density import simplex_density, smooth_density
from sklife.preprocessing import fit_cotinine

from ..families import WITH_EVENTS, family, fitted
from ..helpers import Z
from .test_plot import draw_and_close  # noqa: F401


def keys_of(ax):
    return [each.get_text() for each in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", WITH_EVENTS)
def test_the_forest_draws_effects_on_a_log_axis(name):
    table = fitted(name).effects({"weight": 10})
    ax = plot.forest(fitted(name), per={"weight": 10}, labels={"weight": "Weight in $kg$"})
    np.testing.assert_allclose(ax.lines[0].get_xdata().astype(float), table["median"])
    assert ax.get_xscale() == "log"
    assert list(ax.lines[-1].get_xdata()) == [1, 1]
    assert [each.get_text() for each in ax.get_yticklabels()][-2:] == [
        r"Weight in \$kg\$, per 10",
        "sex: male vs female",
    ]
    assert ax.get_xlabel().lower().startswith(table["measure"].iloc[0])


def test_a_forest_of_several_models():
    models = {"Crude": family("life_course").read(covariates=[]), "Adjusted": fitted("life_course")}
    ax = plot.forest(models, terms=["sex=male", "all periods"], per=0.1)
    assert [np.round(bars.lines[0].get_ydata().astype(float)).tolist() for bars in ax.containers] == [[1], [0, 1]]
    assert keys_of(ax) == list(models)
    assert ax.get_title("right") == "Crude: PRIOR ONLY"
    assert len(plot.forest(models, terms="exposures", per=0.1).get_yticks()) == 4
    with pytest.raises(ValueError, match="rows of effects"):
        plot.forest(models, "effect", per=2)


def test_a_smooth_density_keeps_its_mass_at_a_bound():
    grid, heights = smooth_density(
        stats.halfnorm.rvs(size=100_000, random_state=np.random.default_rng(0)), 0, 4, (0, np.inf)
    )
    # A kernel of width 0.16 flattens the peak by 1.3%, and its noise there is 0.005.
    np.testing.assert_allclose(heights, stats.halfnorm.pdf(grid), atol=0.011 + Z * 0.005)


@pytest.mark.parametrize(
    ("name", "parameter", "given"),
    [
        ("compartmental", "sojourn_mean", None),
        ("latency", "lag", None),
        ("latency", "lag", {"lag": priors.Gamma(3, 0.5)}),
    ],
)
def test_a_prior_with_no_density_at_zero_leaves_none_there(name, parameter, given):
    """Draws from the prior alone must look like it. A kernel on their own scale would put mass at 0."""
    f = family(name)
    ax = plot.prior_posterior(f.make(priors=given).sample_prior(f.X, f.y, 100_000), parameter)
    grid, truth = ax.lines[0].get_data()
    corners = ax.collections[0].get_paths()[0].vertices
    heights = np.array([corners[corners[:, 0] == x, 1].max() for x in grid])
    assert grid[0] == heights[0] == 0
    # A kernel of 0.27 SDs in the log moves the density by up to 8% of its peak, and its noise is 1%.
    np.testing.assert_allclose(heights, truth, atol=(0.08 + Z * 0.01) * truth.max())


def test_prior_and_posterior_for_an_amount():
    model = fitted("case_crossover")
    ax = plot.prior_posterior(model, "effect", per=10)
    grid, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, stats.norm.pdf(grid, 0, 10 * model.priors_["effect"].scale[0]))
    assert grid[0] < 10 * np.median(model.posterior_["effect"]) < grid[-1]
    assert ax.get_xlabel().endswith("per 10")
    with pytest.raises(ValueError, match="takes no per"):
        plot.prior_posterior(fitted("latency"), "lag", per=10)


@pytest.mark.parametrize("alpha", [[30, 20, 10], [20, 1, 1]])
def test_the_ternary_region_holds_its_share_of_fresh_draws(alpha):
    model = family("life_course").make(priors={"weights": priors.Dirichlet(alpha)})
    model = model.sample_prior(family("life_course").X, family("life_course").y, 2000)
    draws, fresh = model.posterior_["weights"], np.random.default_rng(1).dirichlet(alpha, 2000)
    ax = plot.ternary(model, prob=0.8)
    line = np.vstack([path.vertices for path in ax.collections[-1].get_paths()])
    on_line = np.column_stack(
        [1 - line[:, 0] - line[:, 1] / np.sqrt(3), line[:, 0] - line[:, 1] / np.sqrt(3), line[:, 1] / np.sqrt(0.75)]
    )
    level = np.median(simplex_density(draws, on_line))
    assert abs((simplex_density(draws, fresh) > level).mean() - 0.8) < Z * np.sqrt(0.16 * (1 / 1000 + 1 / 2000))
    assert min(alpha) == 1 or Path(line).contains_point(draws.mean(axis=0) @ [[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
    assert "80% credible region" in keys_of(ax)
    ax.figure.canvas.draw()
    assert ax.get_tightbbox().y1 <= ax.figure.bbox.y1  # the alarm is whole


def test_weight_densities_by_group():
    data = make_life_course(200, n_groups=2, random_state=0)  # the first group has not lived the last period
    panels = plot.weight_densities(
        RelevantExposureClassifier(group="group", random_state=0).sample_prior(data.X, data.y)
    )
    assert [len(panel.lines) for panel in panels] == [3, 3, 2]
    assert keys_of(panels[-1]) == ["Population", "1", "2"]
    for line in [*panels[0].lines, *plot.weight_densities(fitted("life_course")).lines]:
        assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=1e-3)


def test_the_surface_is_whole_and_the_contours_show_knots_and_reference():
    model = fitted("spline")
    ax = plot.odds_ratio_contours(model, (10, 20), prob=0.8)
    np.testing.assert_allclose(
        ax.lines[1].get_ydata(), model.intervals("knots_z", prob=0.8).iloc[0][["lower", "median", "upper"]]
    )
    assert np.ravel(ax.lines[-1].get_data()).tolist() == [10, 20]
    assert keys_of(ax)[:3] == ["Knot", "Its 80% CrI", "Reference"]
    ax = plot.odds_ratio_surface(model)
    assert len(ax.figure.axes) == 2  # with its colour bar
    assert np.isfinite(ax.collections[0].get_array()).sum() == 40 * 40


def test_no_legend_covers_the_lag_profile():
    f = family("latency")
    ax = plot.lag_profile(fitted("latency"), f.X, f.y, [5, 10, 15])
    ax.figure.canvas.draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.xaxis.label.get_window_extent())
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_times_to_diagnosis_overlaid_and_complete():
    f = family("compartmental")
    slow = {"sojourn_mean": priors.LogNormal(np.log(20), 1e-6)}
    models = {f"K = {k}": f.read(n_stages=k, priors=slow) for k in (2, 10)}
    ax = plot.time_to_diagnosis(models)
    assert [0.99 < line.get_ydata().sum() <= 1 + 1e-5 for line in ax.lines] == [True, True]
    assert keys_of(ax) == list(models)
    assert (
        f"{stats.gamma.sf(20, 2, scale=10):.0%} take over 20 years"
        in plot.time_to_diagnosis(models, 20).texts[0].get_text()
    )


def test_p_case_and_calibration():
    f, model = family("compartmental"), fitted("compartmental")
    logs = np.log10(model.p_case(f.X)["mean"])
    for line, case in zip(plot.p_case(model, f.X, f.y).lines, (1, 0), strict=True):
        grid = np.log10(line.get_xdata())
        assert np.average(grid, weights=line.get_ydata()) == pytest.approx(
            logs[f.y == case].mean(), abs=0.2 * logs.std()
        )
    assert (
        len(plot.p_case(model, f.X, f.y, by="sex").lines)
        == len(plot.p_case({"a": model, "b": model}, f.X, f.y).lines)
        == 4
    )
    table, ax = model.calibration(f.X, f.y, n_bins=3, horizon=5), pyplot.subplots()[1]
    plot.calibration(model, f.X, f.y, n_bins=3, horizon=5, ax=ax)
    np.testing.assert_allclose(
        np.array(ax.containers[0].lines[0].get_data(), float).T, table[["predicted", "observed"]]
    )
    assert ax.get_xlabel() == "Predicted net risk within 5 years"


def test_the_cotinine_curve():
    intensity = np.repeat([0, 2, 10, 20], 5)
    cotinine = 70 + 400 * np.log(np.maximum(intensity, 1)) + np.tile([-20, -10, 0, 10, 20], 4)
    smokers, means, curve = plot.cotinine_calibration(intensity, cotinine).lines
    assert len(smokers.get_xdata()) == 15
    np.testing.assert_allclose(means.get_ydata(), fit_cotinine(intensity, cotinine).classes["cotinine"])
    np.testing.assert_allclose(curve.get_ydata(), 70 + 400 * np.log(curve.get_xdata()))
