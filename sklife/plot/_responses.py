"""Figures of how the rate responds to an exposure: by its size, by the time since it, and by both."""

from typing import Any

import numpy as np
import pandas as pd

from .._case_crossover.estimator import CaseCrossoverBayes
from .._results.digits import interval_name
from ._style import GREY, axes_for, band, colour_bar, fitted, legend_outside, null_line, plain_log, pyplot, text

_POINTS = 201  # along a curve; odd, so that every other one still reaches both ends
_HISTOGRAM_SHARE = 0.16  # of the axes' height
_CONTOURS = 6  # on each side of no effect


def axis_name(table: pd.DataFrame, unit: str) -> str:
    return text(table.attrs["exposure"]) + f" ({text(unit)})" * bool(unit)


def ratio_name(table: pd.DataFrame, what: str, prob: float | None = None, interval: str = "") -> str:
    """With what the table is held at, and for a `prob`, the name of its interval."""
    first = f"{what} against {table.attrs['reference']:g}" + (f" ({interval_name(prob, interval)})" if prob else "")
    return "\n".join([first, *filter(None, [text(", ".join(table.attrs["held"]))])])


def whole_curve(model: Any, **options: Any) -> pd.DataFrame:
    """`exposure_response` at many values, from the lowest in the data to the highest."""
    percentiles = model.exposure_response(**options).attrs["percentiles"]
    return model.exposure_response(np.linspace(percentiles[0], percentiles[100], _POINTS), **options)


def draw_distribution(ax: Any, table: pd.DataFrame) -> None:
    """A histogram in a strip of its own below the curves, which must have been drawn. It leaves a log axis."""
    plain_log(ax.yaxis)
    low, high = np.log(ax.get_ylim())
    ticks = [tick for tick in ax.get_yticks() if tick > 0 and low <= np.log(tick) <= high]
    ax.set(yticks=ticks, ylim=np.exp([high - (high - low) / (1 - _HISTOGRAM_SHARE), high]))
    counts, percentiles = np.array(table.attrs["histogram"]), table.attrs["percentiles"]
    edges = np.linspace(percentiles[0], percentiles[100], len(counts) + 1)
    style = {"color": GREY, "alpha": 0.35, "linewidth": 0, "transform": ax.get_xaxis_transform()}
    ax.stairs(counts / counts.max() * _HISTOGRAM_SHARE, edges, fill=True, label="Days", **style)
    for percent in (1, 99):
        ax.axvline(percentiles[percent], color=GREY, linewidth=0.7, linestyle="--", label="1st and 99th percentiles")
    ax.set_xlim(edges[0], edges[-1])


def exposure_response(
    model: Any,
    *,
    reference: float | None = None,
    exposure: str | None = None,
    site: Any = None,
    at: Any = None,
    unit: str = "",
    prob: float = 0.95,
    interval: str = "equal_tailed",
    ax: Any = None,
) -> Any:
    """The cumulative curve with its credible band, over the distribution of the exposure.

    `unit` is the exposure's, for its axis. The other arguments are those of the model's ``exposure_response``.
    """
    model = fitted(model, CaseCrossoverBayes)
    table = whole_curve(model, reference=reference, exposure=exposure, site=site, at=at, prob=prob, interval=interval)
    ax = axes_for(table, ax, model)
    band(ax, table.index, table)
    null_line(ax)
    draw_distribution(ax, table)
    ax.set(xlabel=axis_name(table, unit), ylabel=ratio_name(table, "Rate ratio", prob, interval))
    legend_outside(ax)
    return ax


def lag_response(
    model: Any,
    value: Any,
    *,
    reference: float | None = None,
    exposure: str | None = None,
    site: Any = None,
    at: Any = None,
    unit: str = "",
    prob: float = 0.95,
    interval: str = "equal_tailed",
    ax: Any = None,
) -> Any:
    """The rate ratio by the days since one day's exposure, for one `value` or a list, with credible bands.

    `unit` is the exposure's, for the legend. The other arguments are those of the model's ``lag_response``.
    """
    from matplotlib import ticker

    model = fitted(model, CaseCrossoverBayes)
    options = {"reference": reference, "exposure": exposure, "site": site, "at": at, "prob": prob, "interval": interval}
    table = _by_lag(model, value, options)
    ax = axes_for(table, ax, model)
    for series, (each, curve) in enumerate(table.groupby(level=0, sort=False)):
        band(
            ax,
            curve.index.get_level_values(1),
            curve,
            series,
            f"{text(table.attrs['exposure'])} {each:g} {text(unit)}".strip(),
        )
    null_line(ax)
    plain_log(ax.yaxis)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="Lag", ylabel=ratio_name(table, "Rate ratio", prob, interval))
    ax.margins(x=0)
    legend_outside(ax)
    return ax


def _by_lag(model: Any, values: Any, options: dict[str, Any]) -> pd.DataFrame:
    table = model.lag_response(np.atleast_1d(values), **options)
    if len(table.index.unique(1)) < 2:
        raise ValueError(f"{table.attrs['exposure']!r} has only one lag in this model. Draw plot.exposure_response.")
    return table


def lag_contours(
    model: Any,
    *,
    reference: float | None = None,
    exposure: str | None = None,
    site: Any = None,
    at: Any = None,
    unit: str = "",
    prob: float = 0.95,
    interval: str = "equal_tailed",
    ax: Any = None,
) -> Any:
    """The median rate ratio by exposure and lag, as filled contours. Where its interval covers 1, it is hatched.

    `unit` is the exposure's, for its axis. The other arguments are those of the model's ``lag_response``.
    """
    from matplotlib import patches, ticker

    model = fitted(model, CaseCrossoverBayes)
    options = {"reference": reference, "exposure": exposure, "site": site, "at": at, "prob": prob, "interval": interval}
    table = _by_lag(model, whole_curve(model, **options).index[::2], options)
    median, lower, upper = (np.log(table[name].unstack(0)) for name in ("median", "lower", "upper"))
    ax, grid = axes_for(table, ax, model, size=(6.2, 4.2)), (median.columns, median.index)
    # The levels widen away from 1, so that the small effects of late lags show beside the large ones of the first.
    steps = np.linspace(-1, 1, 2 * _CONTOURS + 1)
    levels = steps * np.abs(steps) * np.abs(median.to_numpy()).max()
    filled = ax.contourf(
        *grid, median, levels, colors=pyplot().get_cmap("RdBu_r")(np.linspace(0.05, 0.95, 2 * _CONTOURS))
    )
    hatched = ax.contourf(*grid, np.maximum(lower, -upper), [-np.inf, 0], colors="none", hatches=["///"])
    hatched.set(edgecolor=(0, 0, 0, 0.25), linewidth=0)
    colour_bar(ax, filled, np.exp(levels[::2]), ratio_name(table, "Median rate ratio"))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel=axis_name(table, unit), ylabel="Lag")
    key = patches.Patch(facecolor="none", edgecolor=GREY, hatch="///")
    legend_outside(ax, {f"The {interval_name(prob, interval)} covers 1": key})
    return ax
