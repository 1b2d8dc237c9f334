"""Figures that share axes, lie in a subfigure, or have many categories."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import same_color

from sklife import CaseCrossoverBayes, RelevantExposureRegressor, plot
from sklife.datasets import make_distributed_lag
from sklife.priors import Normal
from sklife.terms import DistributedLag

from ..families import family, fitted
from .test_journal_figures import keys_of
from .test_plot import draw_and_close  # noqa: F401

WHOLE_PICTURES = {"trace", "ternary", "state_occupancy", "lag_contours", "odds_ratio_contours", "odds_ratio_surface"}


@cache
def lagged(max_lag=2, min_lag=0, n_sites=3):
    data = make_distributed_lag(100, max_lag=max_lag, n_sites=n_sites, random_state=0)
    X = data.X.assign(wind=np.random.default_rng(0).uniform(0, 9, len(data.X)))
    term = DistributedLag("temperature", max_lag, min_lag=min_lag)
    model = CaseCrossoverBayes([term], site="site", pooling="partial", modifiers=["wind"], random_state=0)
    priors = {name: Normal(0, 0.01) for name in ("effect", "modifier_coef")}
    return model.set_params(priors=priors).sample_prior(X, data.y, 40)


@cache
def weekly():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 37))).add_prefix("pm25_")
    return RelevantExposureRegressor(list(X), random_state=0).sample_prior(X, np.arange(200.0), 100)


def arguments(name):
    if name == "coverage":
        return [
            pd.DataFrame({"coverage": [0.9], "n": 50}).assign(generator="g", scenario="s", estimand="e", estimator="m")
        ]
    if name == "cotinine_calibration":
        return [np.repeat([2, 10, 20], 5), np.arange(15.0)]
    if name in ("exposure_response", "lag_response", "rate_ratios_by_lag", "site_curves", "site_forest"):
        return [lagged(), 10] if name == "lag_response" else [lagged()]
    kinds = dict.fromkeys(["latency_weights", "lag_profile"], "latency")
    kinds |= dict.fromkeys(["cumulative_incidence", "time_to_diagnosis", "p_case", "calibration"], "compartmental")
    kind = kinds.get(name, "life_course")
    X, y = family(kind).X, family(kind).y
    rest = {"prior_posterior": ["effect"], "cumulative_incidence": [X[:1]], "lag_profile": [X, y, [5, 10]]}
    rest |= dict.fromkeys(["predictive_check", "p_case", "calibration"], (X, y))
    return [fitted(kind), *rest.get(name, [])]


def keyed(ax):
    """The line or the points behind each key of the legend that has some."""
    handles, keys = ax.get_legend_handles_labels()
    lines = (getattr(handle, "lines", [handle])[0] for handle in handles)
    return {key: line for key, line in zip(keys, lines) if hasattr(line, "get_xydata")}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(plot.__all__) - WHOLE_PICTURES))
def test_two_calls_on_the_axes_of_a_subfigure_can_be_told_apart(name):
    draw, ax = getattr(plot, name), pyplot.figure().subfigures(1, 2)[0].subplots()
    options = {"horizon": 5, "n_bins": 3} if name == "calibration" else {}
    assert draw(*arguments(name), ax=ax, **options) is ax
    draw(*arguments(name), ax=ax, color="purple", label="$Mine", **options)
    mine = {key: line for key, line in keyed(ax).items() if key.startswith(r"\$Mine")}
    others = [line for key, line in keyed(ax).items() if key not in mine]
    assert set(mine) <= set(keys_of(ax))
    assert {same_color(line.get_color(), "purple") for line in mine.values()} == {True}
    assert not all(same_color(line.get_color(), "purple") for line in others)
    pyplot.close(ax.figure.figure)


@pytest.mark.slow
def test_the_other_plots_draw_in_a_subfigure():
    parts = pyplot.figure(figsize=(12, 8), layout="constrained").subfigures(2, 3).ravel()
    plot.trace(fitted("life_course"), "effect", ax=parts[0].subplots())
    plot.ternary(fitted("life_course"), ax=parts[1].subplots())
    plot.state_occupancy(fitted("compartmental"), family("compartmental").X[:1], ax=parts[2].subplots())
    plot.lag_contours(lagged(), ax=parts[3].subplots())
    plot.odds_ratio_contours(fitted("spline"), ax=parts[4].subplots())
    plot.odds_ratio_surface(fitted("spline"), ax=parts[5].add_subplot(projection="3d"))
    assert [len(part.axes) for part in parts] == [1, 1, 1, 2, 2, 2]  # with their colour bars


def test_what_differs_moves_from_the_axis_to_the_legend():
    ax = plot.exposure_response(lagged(), reference=8, at={"wind": 1})
    assert ax.get_ylabel() == "Rate ratio against 8 (95% CrI)\nfor the population of sites, at wind=1"
    plot.exposure_response(lagged(), reference=8, at={"wind": 8}, ax=ax)
    assert ax.get_ylabel() == "Rate ratio against 8 (95% CrI)\nfor the population of sites"
    assert keyed(ax)["at wind=1"].get_color() != keyed(ax)["at wind=8"].get_color()
    keyed(ax)["at wind=1"].set_label("Calm")
    plot.exposure_response(lagged(), reference=5, at={"wind": 8}, prob=0.5, ax=ax)
    assert ax.get_ylabel() == "Rate ratio\nfor the population of sites"
    assert {"Calm", "against 8, (95% CrI), at wind=8", "against 5, (50% CrI), at wind=8"} < set(keys_of(ax))
    ax.clear()
    assert "wind=8" in plot.exposure_response(lagged(), reference=8, at={"wind": 8}, ax=ax).get_ylabel()


def test_intervals_stand_side_by_side_at_their_own_categories():
    ax = plot.rate_ratios_by_lag(lagged())
    plot.rate_ratios_by_lag(lagged(3, 2), ax=ax)
    names, drawn = np.array([tick.get_text() for tick in ax.get_xticklabels()]), keyed(ax)
    first, second = (drawn[key].get_xdata() for key in ("Series 1", "Series 2"))
    assert [names[np.round(each).astype(int)].tolist() for each in (first, second)] == [["0", "1", "2"], ["2", "3"]]
    assert names.tolist() == ["0", "1", "2", "3", "cumulative"]
    assert first[2] < second[0]
    totals = [line.get_xdata()[0] for line in ax.lines if len(line.get_xdata()) == 1]
    assert np.round(totals).tolist() == [4, 4]
    np.testing.assert_allclose([ends[0, 0] for ends in ax.collections[0].get_segments()], first)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_the_axes_hold_both_curves(order):
    ax, X = pyplot.subplots()[1], family("compartmental").X[:1]
    for ages in [[70, 72], [70, 90]][::order]:
        plot.cumulative_incidence(fitted("compartmental"), X, ages, ax=ax)
    assert ax.get_xlim() == (70, 90)
    assert ax.get_ylim()[1] > max(line.get_ydata().max() for line in ax.lines)


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, (3.5, 3)])
@pytest.mark.parametrize("name", ["weights", "rate_ratios_by_lag", "site_forest"])
def test_many_labels_do_not_pile_up(name, size):
    model = weekly() if name == "weights" else lagged(2, 0, 30) if name == "site_forest" else lagged(40)
    ax = getattr(plot, name)(model, ax=size and pyplot.subplots(figsize=size)[1])
    ax.figure.canvas.draw()
    labels = ax.get_yticklabels() if name == "site_forest" else ax.get_xticklabels()
    assert labels[-1].get_text() in ("pm25_36", "cumulative", "new site")
    for words in (labels, ax.texts):
        assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(words))


def test_the_legend_clears_upright_labels():
    ax = plot.weights(weekly(), ax=plot.weights(weekly()))
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0


def test_small_weights_fill_their_axes():
    assert plot.weights(weekly()).get_ylim()[1] < 1.2 * weekly().period_weights()["upper"].max()
    ax = plot.weight_densities(weekly())
    assert ax.get_xlim()[1] == weekly().posterior_["weights"].max()
    assert (len(ax.lines), len(keys_of(ax))) == (37, 7)
