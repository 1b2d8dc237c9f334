"""Figures of the odds ratio surface."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from .._results.digits import digits_to_tell_apart, interval_name, number
from .._spline.estimator import BivariateSplineLogit
from .._support.typing import Array
from ._style import COLOURS, axes, colour_bar, fitted, legend_outside, text

# Where the 95% interval spans more than this factor, the surface rests on a few people.
_VAGUE = 20
_SMOOTHING = 0.05  # of the surface's edge, as a share of the grid's side
_GRID_POINTS, _MESH_LINES = 81, 41
_LEAST_CLEAR = 0.25  # if a smaller share of the surface is not vague, all of it is drawn
_COLOURS, _KNOT = "YlGnBu", COLOURS[1]
_AXES = ("knots_x", "knots_z")
_STAR = {
    "marker": "*",
    "markersize": 13,
    "color": "black",
    "markeredgecolor": "white",
    "linestyle": "none",
    "zorder": 6,
}


@dataclass
class _Grid:
    """`heights` are median log odds ratios and `widths` those of their intervals, masked where there are no data."""

    x: Array
    z: Array
    heights: Any
    widths: Any
    reference: tuple[float, float]
    modifiers: str

    @classmethod
    def of(cls, model: Any, reference: Any, at: Any, n: int = _GRID_POINTS) -> "_Grid":
        table = model.odds_ratio_grid(reference, at=at, n_points=n)
        x, z = (table.index.get_level_values(axis).to_numpy().reshape(n, n) for axis in (0, 1))
        heights, lower, upper = np.ma.masked_invalid(np.log(table.to_numpy().T.reshape(3, n, n)))
        return cls(x, z, heights, upper - lower, table.attrs["reference"], table.attrs["at"])

    @property
    def label(self) -> str:
        against = "Odds ratio against ({:g}, {:g})".format(*self.reference)
        return f"{against}, at {text(self.modifiers)}" if self.modifiers else against

    def outline(self, kept: Array) -> tuple[Array, Array, Array]:
        """Values of x, and smooth lower and upper edges in z that lie within the largest patch of `kept` points."""
        patches = ndimage.label(kept)[0]
        kept = patches == 1 + np.argmax(np.bincount(patches.ravel())[1:])
        used = kept.any(axis=0)
        low, high = np.where(kept, self.z, np.inf).min(axis=0)[used], np.where(kept, self.z, -np.inf).max(axis=0)[used]
        reach = _SMOOTHING * len(kept)
        low = ndimage.gaussian_filter1d(ndimage.maximum_filter1d(low, int(2 * reach) + 1), reach, mode="nearest")
        high = ndimage.gaussian_filter1d(ndimage.minimum_filter1d(high, int(2 * reach) + 1), reach, mode="nearest")
        along = np.linspace(self.x[0, used].min(), self.x[0, used].max(), _MESH_LINES)
        low, high = (np.interp(along, self.x[0, used], edge) for edge in (np.minimum(low, high), high))
        return along, low, high

    def at(self, x: Any, z: Any) -> Array:
        """Heights between the points of the grid, and just past the edge of the data."""
        nearest = ndimage.distance_transform_edt(np.ma.getmaskarray(self.heights), return_indices=True)[1]
        between = RegularGridInterpolator(
            (self.z[:, 0], self.x[0]), self.heights.data[tuple(nearest)], bounds_error=False
        )
        return between(tuple(np.broadcast_arrays(z, x)))


def _round_ratios(logs: Array, most: int, fewest: int) -> Array:
    """Round odds ratios within the range of these logs."""
    from matplotlib import ticker

    low, high = np.exp(logs.min()), np.exp(logs.max())
    for steps in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1]):
        ladder = np.outer(10.0 ** np.arange(-20, 21), steps).ravel()
        levels = ladder[(ladder >= low) & (ladder <= high)]
        if len(levels) <= most:
            break
    if len(levels) < fewest:
        levels = np.array(ticker.MaxNLocator(most - 3, steps=[1, 2, 5, 10]).tick_values(low, high * (1 + 1e-6)))
    return levels[levels > 0]


def _draw_knots(ax: Any, model: Any, prob: float, interval: str) -> dict[str, Any]:
    """A line at each knot's median, and beside the frame a bar for its interval. Returns their keys."""
    keys = {}
    for axis, line in zip(_AXES, (ax.axvline, ax.axhline)):
        if axis not in model.posterior_:
            continue
        for k, knot in enumerate(model.intervals(axis, prob=prob, interval=interval).itertuples()):
            keys["Knot"] = line(knot.median, color=_KNOT, linestyle="--", linewidth=1.3)
            if knot.upper > knot.lower:
                along, across = [knot.lower, knot.median, knot.upper], [1.015 + 0.025 * k] * 3
                style = {"color": _KNOT, "linewidth": 2, "marker": "o", "markersize": 4.5, "markevery": [1]}
                if axis == "knots_x":
                    bar = ax.plot(along, across, transform=ax.get_xaxis_transform(), clip_on=False, **style)
                else:
                    bar = ax.plot(across, along, transform=ax.get_yaxis_transform(), clip_on=False, **style)
                keys[f"Its {interval_name(prob, interval)}"] = bar[0]
    return keys


def odds_ratio_contours(
    model: Any,
    reference: Any = None,
    *,
    at: Any = None,
    prob: float = 0.95,
    interval: str = "equal_tailed",
    ax: Any = None,
) -> Any:
    """The posterior median odds ratio, with lines of equal risk; blank where there are no data.

    It is hatched where it is very uncertain. A star marks the `reference`, which is by default that of ``summary()``.
    Dashed lines are the median knots, and the bars along the frame their intervals of probability `prob`. `at` gives
    the values of any modifiers.

    Examples
    --------
    After the example of :class:`sklife.BivariateSplineLogit`:

    >>> from sklife import plot
    >>> ax = plot.odds_ratio_contours(model, reference=(5, 10))
    """
    model = fitted(model, BivariateSplineLogit)
    ax, grid = axes(ax, model, (5.9, 4.9)), _Grid.of(model, reference, at)
    x, z, span = grid.x, grid.z, np.quantile(grid.heights.compressed(), [0.01, 0.97])  # but for the wildest corners
    levels = _round_ratios(span, most=11, fewest=5)
    filled = ax.contourf(x, z, grid.heights, np.log(levels), cmap=_COLOURS, extend="both", alpha=0.85)
    lines = ax.contour(x, z, grid.heights, np.log(levels), colors="black", linewidths=0.5, linestyles="solid")
    digits = digits_to_tell_apart(levels.tolist(), 3)
    for each in ax.clabel(lines, fmt=lambda level: number(np.exp(level), digits), fontsize="x-small"):
        each.set_bbox({"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6})
    keys = _draw_knots(ax, model, prob, interval)
    keys["Reference"] = ax.plot(*grid.reference, clip_on=False, **_STAR)[0]
    if grid.widths.max() > np.log(_VAGUE):
        style = {"colors": "white", "alpha": 0.6, "hatches": ["////"], "zorder": 2.5}
        veil = ax.contourf(x, z, grid.widths, [np.log(_VAGUE), np.inf], **style)
        keys[f"95% CrI spans over {_VAGUE}-fold"] = veil.legend_elements()[0][0]
    colour_bar(ax, filled, levels, grid.label)
    ax.set(xlabel=text(model.exposures_[0]), ylabel=text(model.exposures_[1]))
    legend_outside(ax, keys)
    return ax


def odds_ratio_surface(model: Any, reference: Any = None, *, at: Any = None, ax: Any = None) -> Any:
    """The same surface in three dimensions, on a log scale. `ax` must have ``projection="3d"``.

    Its very uncertain parts are left out, unless they are most of it.

    Examples
    --------
    After the example of :class:`sklife.BivariateSplineLogit`:

    >>> from sklife import plot
    >>> ax = plot.odds_ratio_surface(model, reference=(5, 10))
    """
    model = fitted(model, BivariateSplineLogit)
    if ax is not None and ax.name != "3d":
        raise ValueError("This plot needs 3D axes: figure.add_subplot(projection='3d').")
    ax, grid = axes(ax, model, (6.6, 5.2), projection="3d", computed_zorder=False), _Grid.of(model, reference, at)
    clear = grid.widths < np.log(_VAGUE)
    along, low, high = grid.outline(clear.filled(False) if clear.mean() > _LEAST_CLEAR else ~np.ma.getmaskarray(clear))
    x, z = np.broadcast_arrays(along, np.linspace(low, high, _MESH_LINES))
    heights = grid.at(x, z)
    style = {"cmap": _COLOURS, "edgecolor": "#00000030", "linewidth": 0.2}
    surface = ax.plot_surface(x, z, heights, rstride=1, cstride=1, **style)
    knots_x, knots_z = (np.median(model.posterior_.get(axis, np.empty((1, 0))), axis=0) for axis in _AXES)
    inside = knots_x[(along[0] <= knots_x) & (knots_x <= along[-1])]
    ridges = [(knot, np.linspace(np.interp(knot, along, low), np.interp(knot, along, high))) for knot in inside]
    ridges += [(along, np.where((low <= knot) & (knot <= high), knot, np.nan)) for knot in knots_z]
    keys = {}
    for ridge in ridges:
        keys["Knot"] = ax.plot(*np.broadcast_arrays(*ridge), grid.at(*ridge), color=_KNOT, linewidth=1.4, zorder=5)[0]
    keys["Reference"] = ax.plot(*grid.reference, 0, **_STAR)[0]
    ticks = _round_ratios(heights, most=8, fewest=3)
    ax.set_zticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
    within = (surface.norm.vmin <= np.log(ticks)) & (np.log(ticks) <= surface.norm.vmax)
    colour_bar(ax, surface, ticks[within], grid.label, shrink=0.6, pad=0.02)
    ax.set(xlabel=text(model.exposures_[0]), ylabel=text(model.exposures_[1]), zlabel=grid.label)
    ax.zaxis.set_rotate_label(False)
    ax.zaxis.label.set_rotation(90)
    ax.zaxis.labelpad = 8
    ax.view_init(26, -128)
    ax.set_box_aspect(None, zoom=0.88)
    legend_outside(ax, keys)
    return ax
