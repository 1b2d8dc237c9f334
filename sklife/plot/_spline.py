"""Figures of the odds ratio surface."""

from typing import Any

import numpy as np

from .._results.digits import digits_to_tell_apart, number
from .._spline.estimator import BivariateSplineLogit
from .._support.notes import serious
from .._support.typing import Array
from ._style import axes, fitted, text

# Where the 95% interval spans more than this factor, the surface rests on a few people.
_VAGUE = 20


def _grid(model: Any, reference: Any, n: int) -> tuple[Array, Array, Any, Any, str]:
    """x, z, the median log odds ratio masked where there are no data, the width of its interval, and a label."""
    table = model.odds_ratio_grid(reference, n_points=n)
    x, z = (table.index.get_level_values(axis).to_numpy().reshape(n, n) for axis in (0, 1))
    heights, lower, upper = np.ma.masked_invalid(np.log(table.to_numpy().T.reshape(3, n, n)))
    return x, z, heights, upper - lower, "Odds ratio against ({:g}, {:g})".format(*table.attrs["reference"])


def _levels(heights: Any) -> Array:
    """Round odds ratios that span the surface, but for its wildest corners."""
    from matplotlib import ticker

    low, high = np.exp(np.quantile(heights.compressed(), [0.01, 0.97]))
    for steps in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1]):
        ladder = np.outer(10.0 ** np.arange(-20, 21), steps).ravel()
        levels = ladder[(ladder >= low) & (ladder <= high)]
        if len(levels) <= 11:
            break
    if len(levels) < 5:
        levels = ticker.MaxNLocator(7).tick_values(low, high * (1 + 1e-6))
    return levels[levels > 0]


def _knots(model: Any) -> list[Array]:
    return [np.median(model.posterior_.get(axis, [[]]), axis=0) for axis in ("knots_x", "knots_z")]


def odds_ratio_contours(model: Any, reference: Any = None, *, ax: Any = None) -> Any:
    """The posterior median odds ratio, with lines of equal risk and the median knots; blank where there are no data.

    It is hatched where it is very uncertain. `reference` is by default that of ``summary()``.
    """
    model = fitted(model, BivariateSplineLogit)
    ax = axes(ax, model, (5.8, 4.3))
    x, z, heights, width, label = _grid(model, reference, 81)
    levels = np.log(_levels(heights))
    filled = ax.contourf(x, z, heights, levels, cmap="YlGnBu", extend="both", alpha=0.85)
    lines = ax.contour(x, z, heights, levels, colors="black", linewidths=0.5, linestyles="solid")
    digits = digits_to_tell_apart(np.exp(levels).tolist(), 3)
    for each in ax.clabel(lines, fmt=lambda level: number(np.exp(level), digits), fontsize="x-small"):
        each.set_bbox({"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6})
    style = {"color": "#D55E00", "linestyle": "--", "linewidth": 1.3}
    drawn = [draw(knot, **style) for draw, knots in zip((ax.axvline, ax.axhline), _knots(model)) for knot in knots]
    handles = {"Knots": drawn[0]} if drawn else {}
    if width.max() > np.log(_VAGUE):
        veil = ax.contourf(
            x, z, width, [np.log(_VAGUE), np.inf], colors="white", alpha=0.6, hatches=["////"], zorder=2.5
        )
        handles[f"95% interval spans over {_VAGUE}-fold"] = veil.legend_elements()[0][0]
    if handles:
        options = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "borderpad": 0, "fontsize": "small"}
        if serious(model.notes_):  # which stand above the axes
            options |= {"loc": "upper left", "bbox_to_anchor": (0, -0.14)}
        ax.legend(handles.values(), handles, ncols=2, **options)
    bar = ax.figure.colorbar(filled, ax=ax, label=label)
    bar.set_ticks(levels, labels=[number(np.exp(level), digits) for level in levels])
    ax.set(xlabel=text(model.exposures_[0]), ylabel=text(model.exposures_[1]))
    return ax


def odds_ratio_surface(model: Any, reference: Any = None, *, ax: Any = None) -> Any:
    """The same surface in three dimensions, on a log scale. `ax` must have ``projection="3d"``.

    Its very uncertain parts are left out, unless they are most of it.
    """
    model = fitted(model, BivariateSplineLogit)
    if ax is not None and ax.name != "3d":
        raise ValueError("This plot needs 3D axes: figure.add_subplot(projection='3d').")
    ax = axes(ax, model, (6, 4.8), projection="3d", computed_zorder=False)
    x, z, heights, width, label = _grid(model, reference, 41)
    if (width < np.log(_VAGUE)).mean() > 0.25:
        heights = np.ma.masked_where(width.filled(0) > np.log(_VAGUE), heights)
    surface = heights.filled(np.nan)
    ax.plot_surface(x, z, surface, cmap="YlGnBu", rstride=1, cstride=1, edgecolor="#00000040", linewidth=0.2)
    knots_x, knots_z = _knots(model)
    for along, knots, arrays in ((x[0], knots_x, (x.T, z.T, surface.T)), (z[:, 0], knots_z, (x, z, surface))):
        for knot in knots:
            ax.plot(
                *(array[np.abs(along - knot).argmin()] for array in arrays), color="#D55E00", linewidth=1.4, zorder=5
            )
    levels = _levels(heights)
    ticks = levels[:: 1 + len(levels) // 7]
    if heights.max() - np.log(ticks[-1]) > 0.3 * np.ptp(heights.compressed()):
        ticks = np.unique([float(f"{value:.1g}") for value in np.exp(np.linspace(heights.min(), heights.max(), 6))])
    ax.set_zticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
    ax.set(xlabel=text(model.exposures_[0]), ylabel=text(model.exposures_[1]), zlabel=label)
    ax.zaxis.set_rotate_label(False)
    ax.zaxis.label.set_rotation(90)
    ax.zaxis.labelpad = 8
    ax.view_init(22, -128)
    ax.set_box_aspect(None, zoom=0.88)
    return ax
