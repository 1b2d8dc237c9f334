"""Figures for the life course model."""

from itertools import permutations
from typing import Any

import numpy as np

from .._life_course.estimator import RelevantExposureClassifier
from .._life_course.hazard import RelevantExposureHazard
from .._life_course.regressor import RelevantExposureRegressor
from .._results.digits import interval_name
from .._support.arguments import check_probability
from .._support.typing import Array
from ._density import simplex_density, smooth_density, thinned
from ._layer import Layer
from ._style import COLOURS, DOTTED, GREY, axes, dashes, fitted, legend_outside, pyplot, stacked_axes, text, width_for

_KINDS = RelevantExposureClassifier, RelevantExposureRegressor, RelevantExposureHazard
_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
_LARGE_WEIGHT = 0.5  # an axis that reaches this runs on to 1; smaller weights would be lost on one so long
_KEYS_IN_A_COLUMN = 14  # of small type, beside axes of the usual height
_MOST_DOTS = 2500  # more draws would blot one another out
_GRID_POINTS = 70  # along each side of the grid on which a credible region is traced


def weights(
    model: Any,
    *,
    prob: float = 0.95,
    interval: str = "equal_tailed",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The weight of each period, for the population and for each group. The dotted line is accumulation.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import plot
    >>> ax = plot.weights(model)
    """
    model = fitted(model, *_KINDS)
    table = model.period_weights(prob=prob, interval=interval)
    periods, groups = model.exposures_, getattr(model, "groups_", [])
    columns = 1 + len(groups) // _KEYS_IN_A_COLUMN
    width = width_for(len(periods), 5) + (1.4 * columns if groups else 0)
    layer = Layer(ax := axes(ax, model, (width, 3.8)), color, label)
    style: dict[str, Any] = {"name": "Population", "color": "black", "marker": "*", "markersize": 9} if groups else {}
    layer.dodge(layer.whiskers(layer.places(periods), table.iloc[: len(periods)], **style))
    for k, group in enumerate(groups, 1):
        rows = table.iloc[len(periods) :].xs(group)
        layer.dodge(layer.whiskers(layer.places(rows.index), rows, k, text(group), color=_group_colour(k)), k)
    ax.axhline(1 / len(periods), **DOTTED)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, 0), max(high, 1) if high > _LARGE_WEIGHT else high)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small", "ncols": columns}
    legend: dict[str, Any] = beside | {"title": text(table.index.names[0])} if groups else {}
    where = "".join(note.partition("the weights are those")[2] for note in table.attrs.get("notes", []))
    return layer.finish(["Period"], ["Weight", text(where), f" (median, {interval_name(prob, interval)})"], **legend)


def _group_colour(number: int) -> str:
    """Groups are numbered from 1. They never get the last colour, black, which is the population's."""
    return COLOURS[(number - 1) % (len(COLOURS) - 1)]


def weight_densities(model: Any, *, color: Any = None, label: str | None = None, ax: Any = None) -> Any:
    """The posterior density of each period's weight; with groups, a panel for each period with the groups overlaid.

    With groups, `ax` is a list with axes for each period, and an array of them is returned.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import plot
    >>> ax = plot.weight_densities(model)
    """
    model = fitted(model, *_KINDS)
    periods, groups, draws = model.exposures_, getattr(model, "groups_", []), model.posterior_
    if "weights" not in model.priors_ or len(periods) < 2:
        raise ValueError("This needs estimated weights: fit with weights='estimate' and two periods or more.")

    largest = max(np.max(draws[name]) for name in ("weights", "group_weights") if name in draws)
    top = 1 if largest > _LARGE_WEIGHT else largest

    def curve(layer: Layer, values: Array, series: int, name: str | None, **style: Any) -> None:
        if np.ptp(values) > 0:  # a group has no weight to estimate in a period that it has not lived
            layer.line(*smooth_density(values, 0, top, (0, 1)), series, name, **style)

    style: dict[str, Any]
    if not groups:
        layer, n = Layer(ax := axes(ax, model), color, label), len(periods)
        # Where the periods outnumber the colours, they shade from first to last, and the legend names some.
        shades = pyplot().get_cmap("viridis")(np.linspace(0, 0.9, n))
        named = np.linspace(0, n - 1, len(COLOURS)).round()
        for k, period in enumerate(periods):
            style = {"color": tuple(shades[k]), "linestyle": "-"} if n > len(COLOURS) and not layer.earlier else {}
            curve(layer, draws["weights"][:, k], k, text(period) if k in named else None, **style)
        ax.set(xlim=(0, top), ylim=(0, None))
        return layer.finish(["Weight"], ["Posterior density"])
    panels, keys = stacked_axes(ax, len(periods), "period", 1.1 + 1.35 * len(periods)), dict[str, Any]()
    for place, (panel, period) in enumerate(zip(panels, periods)):
        layer = Layer(panel, color, label)
        curve(layer, draws["weights"][:, place], 0, "Population", color="black", linewidth=2.2, zorder=3)
        for k, group in enumerate(groups):
            style = {"color": _group_colour(k + 1), "linestyle": dashes(k), "linewidth": 1.3}
            curve(layer, draws["group_weights"][:, k, place], k + 1, text(group), **style)
        layer.colour(len(groups))  # so that the next layer has the same colours in every panel
        panel.set(xlim=(0, top), ylim=(0, None))
        layer.finish([], ["Density", f",\n{text(period)}"]).get_legend().remove()
        keys |= dict(zip(*panel.get_legend_handles_labels()[::-1]))
    axes(panels[0], model)
    panels[-1].set_xlabel("Weight")
    legend_outside(panels[-1], keys, title=text(model.period_weights().index.names[0]), title_fontsize="small")
    return panels


def _credible_region(ax: Any, draws: Array, prob: float) -> Any:
    """Draw the line of equal density that encloses `prob` of the draws, and return its key."""
    low, high = np.maximum(draws.min(axis=0) - 0.02, 0), np.minimum(draws.max(axis=0) + 0.02, 1)
    first, second = (each.ravel() for each in np.meshgrid(*np.linspace(low[:2], high[:2], _GRID_POINTS).T))
    points = np.column_stack([first, second, 1 - first - second])
    level = np.quantile(simplex_density(draws, thinned(draws)), 1 - prob)
    heights = simplex_density(draws, points).reshape(_GRID_POINTS, _GRID_POINTS)
    x, y = (points @ _CORNERS).T.reshape(2, _GRID_POINTS, _GRID_POINTS)
    lines = ax.contour(x, y, heights, [level], colors="black", linewidths=1.3)
    lines.set_clip_path(ax.patches[-1])
    return lines.legend_elements()[0][0]


def ternary(
    model: Any, *, accumulation: float = 0.15, critical: float = 0.85, prob: float = 0.95, ax: Any = None
) -> Any:
    """Draws of three periods' weights in a triangle, with the regions of accumulation and of a critical period.

    A line bounds the smallest region that holds `prob` of the draws, by a kernel estimate of their density.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import plot
    >>> ax = plot.ternary(model)
    """
    model = fitted(model, *_KINDS)
    draws, periods = model.posterior_["weights"], model.exposures_
    if len(periods) != 3 or "weights" not in model.priors_:
        raise ValueError("A ternary plot needs estimated weights for exactly three periods. Use plot.weights.")
    ax = axes(ax, model, (5.2, 5.0))
    for level in (0.2, 0.4, 0.6, 0.8):
        for k in range(3):
            ends = np.roll([[level, 1 - level, 0], [level, 0, 1 - level]], k, axis=1) @ _CORNERS
            ax.plot(*ends.T, color="#DDDDDD", linewidth=0.6, zorder=0)
            outward = 0.09 * ((_CORNERS[k] + _CORNERS[k - 1]) / 2 - _CORNERS.mean(axis=0)) / 0.577
            ax.text(*(ends[1] + outward), f"{level:g}", color=GREY, fontsize="x-small", ha="center", va="center")
    r = accumulation
    vertices = {*permutations([1 + 2 * r, 1 - r, 1 - r]), *permutations([1 - 2 * r, 1 + r, 1 + r])}
    hexagon = np.array(list(vertices)) / 3 @ _CORNERS
    hexagon = hexagon[np.argsort(np.arctan2(*(hexagon - _CORNERS.mean(axis=0)).T))]
    ax.fill(*hexagon.T, color=COLOURS[2], alpha=0.35, linewidth=0, label="Accumulation")
    r = critical
    kite: Any = [[1, 0, 0], [r, 1 - r, 0], [(1 + 2 * r) / 3, (1 - r) / 3, (1 - r) / 3], [r, 0, 1 - r]]
    for k, period in enumerate(periods):
        corner = np.roll(kite, k, axis=1) @ _CORNERS
        ax.fill(*corner.T, color=COLOURS[4], alpha=0.5, linewidth=0, label=None if k else "Critical period")
        ax.annotate(text(period), _CORNERS[k], (0, 7 if k == 2 else -16), textcoords="offset points", ha="center")
    ax.fill(*_CORNERS.T, fill=False, linewidth=0.9)
    dots = thinned(draws, _MOST_DOTS) @ _CORNERS
    ax.scatter(*dots.T, s=4, color=COLOURS[0], alpha=0.3, linewidths=0, label="Posterior draws")
    ax.plot(*draws.mean(axis=0) @ _CORNERS, "+", color="black", markersize=9, label="Posterior mean")
    ax.set_axis_off()
    keys = dict(zip(*ax.get_legend_handles_labels()[::-1]))
    keys[f"{100 * prob:g}% credible region"] = _credible_region(ax, draws, check_probability("prob", prob))
    # The limits give way to the equal aspect, and not the box, which would push any alarm off the figure.
    ax.ignore_existing_data_limits = True
    ax.update_datalim([(-0.1, -0.08), (1.1, 0.95)])
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale(tight=True)
    legend_outside(ax, keys, markerscale=1.5)
    return ax
