"""Figures for the life course model."""

from itertools import permutations
from typing import Any

import numpy as np

from .._life_course.estimator import RelevantExposureClassifier
from ._style import COLOURS, GREY, axes, fitted, interval_name, look, name_ticks, text, whiskers

_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])


def weights(model: Any, *, prob: float = 0.95, ax: Any = None) -> Any:
    """The weight of each period, for the population and for each group. The dotted line is accumulation."""
    model = fitted(model, RelevantExposureClassifier)
    table, periods, groups = model.period_weights(prob=prob), model.exposures_, getattr(model, "groups_", [])
    ax, places = axes(ax, model, (6.4 if groups else 5, 3.8)), np.arange(len(periods))
    shifts = np.linspace(-0.3, 0.3, len(groups) + 1) if groups else [0]
    style: dict[str, Any] = {"color": "black", "marker": "*", "markersize": 9, "label": "Population"} if groups else {}
    whiskers(ax, places + shifts[0], table.iloc[: len(periods)], **style)
    for k, group in enumerate(groups):
        rows = table.iloc[len(periods) :].xs(group)
        whiskers(ax, np.array([*map(periods.index, rows.index)]) + shifts[k + 1], rows, label=text(group), **look(k))
    ax.axhline(1 / len(places), color=GREY, linewidth=0.8, linestyle=":")
    name_ticks(ax.xaxis, periods)
    ax.set(xlim=(-0.5, len(places) - 0.5), xlabel="Period", ylabel=f"Weight (median, {interval_name(prob)})")
    ax.set_ylim(min(ax.get_ylim()[0], 0), max(ax.get_ylim()[1], 1))
    if groups:
        title = text(table.index.names[0])
        ax.legend(title=title, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def ternary(model: Any, *, accumulation: float = 0.15, critical: float = 0.85, ax: Any = None) -> Any:
    """Draws of three periods' weights in a triangle, with the regions of accumulation and of a critical period."""
    model = fitted(model, RelevantExposureClassifier)
    draws, periods = model.posterior_["weights"], model.exposures_
    if len(periods) != 3 or "weights" not in model.priors_:
        raise ValueError("A ternary plot needs estimated weights for exactly three periods. Use plot.weights.")
    ax = axes(ax, model, (5.2, 4.6))
    for level in (0.2, 0.4, 0.6, 0.8):
        for k in range(3):
            ends = np.roll([[level, 1 - level, 0], [level, 0, 1 - level]], k, axis=1) @ _CORNERS
            ax.plot(*ends.T, color="#DDDDDD", linewidth=0.6, zorder=0)
            outward = 0.09 * ((_CORNERS[k] + _CORNERS[k - 1]) / 2 - _CORNERS.mean(axis=0)) / 0.577
            ax.text(*(ends[1] + outward), f"{level:g}", color=GREY, fontsize="x-small", ha="center", va="center")
    r = accumulation
    hexagon = (
        np.array(list({*permutations([1 + 2 * r, 1 - r, 1 - r]), *permutations([1 - 2 * r, 1 + r, 1 + r])}))
        / 3
        @ _CORNERS
    )
    hexagon = hexagon[np.argsort(np.arctan2(*(hexagon - _CORNERS.mean(axis=0)).T))]
    ax.fill(*hexagon.T, color=COLOURS[2], alpha=0.35, linewidth=0, label="Accumulation")
    r = critical
    kite: Any = [[1, 0, 0], [r, 1 - r, 0], [(1 + 2 * r) / 3, (1 - r) / 3, (1 - r) / 3], [r, 0, 1 - r]]
    for k, period in enumerate(periods):
        ax.fill(
            *(np.roll(kite, k, axis=1) @ _CORNERS).T,
            color=COLOURS[4],
            alpha=0.5,
            linewidth=0,
            label=None if k else "Critical period",
        )
        ax.annotate(text(period), _CORNERS[k], (0, 7 if k == 2 else -16), textcoords="offset points", ha="center")
    ax.fill(*_CORNERS.T, fill=False, linewidth=0.9)
    ax.scatter(
        *(draws[:: 1 + len(draws) // 2500] @ _CORNERS).T,
        s=4,
        color=COLOURS[0],
        alpha=0.3,
        linewidths=0,
        label="Posterior draws",
    )
    ax.plot(*draws.mean(axis=0) @ _CORNERS, "+", color="black", markersize=9, label="Posterior mean")
    ax.set(aspect="equal", xlim=(-0.12, 1.12), ylim=(-0.09, 0.95))
    ax.set_axis_off()
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax
