"""Figures of how the rate responds to an exposure: by its size, by the time since it, by both, and by site."""

from typing import Any

import numpy as np
import pandas as pd

from .._case_crossover.estimator import CaseCrossoverBayes
from .._data.table import listing
from .._estimator.comparison import final_step
from .._latency.estimator import LaggedExcessRateRatio
from .._results.digits import interval_name
from .._support.notes import caution
from ..exceptions import _collected_warnings
from ._layer import Layer
from ._style import COLOURS, GREY, axes, colour_bar, fitted, legend_outside, null_line, plain_log, pyplot, stamp, text

_POINTS = 201  # along a curve; odd, so that every other one still reaches both ends
_HISTOGRAM_SHARE = 0.16  # of the axes' height
_YEARS_STEP = 0.05  # so fine that a step in the weight looks like one
_CONTOURS = 6  # on each side of no effect


def _axis_name(table: pd.DataFrame, unit: str) -> list[str]:
    return [text(table.attrs["exposure"]), f" ({text(unit)})" if unit else ""]


def _ratio_name(table: pd.DataFrame, what: str, prob: float | None = None, interval: str = "") -> list[str]:
    """The parts of the ratio's label: its reference, its interval if there is a `prob`, and what is held fixed."""
    held = [(", " if place else "\n") + text(each) for place, each in enumerate(table.attrs["held"])]
    level = f" ({interval_name(prob, interval)})" if prob else ""
    return [what, f" against {table.attrs['reference']:g}", level, *held]


def _whole_curve(model: Any, **options: Any) -> pd.DataFrame:
    """`exposure_response` at many values, from the lowest in the data to the highest."""
    percentiles = model.exposure_response(**options).attrs["percentiles"]
    return model.exposure_response(np.linspace(percentiles[0], percentiles[100], _POINTS), **options)


def _draw_distribution(layer: Layer, table: pd.DataFrame, *, log: bool = True) -> None:
    """A histogram in a strip of its own below the curves, which must have been drawn."""
    ax, counted = layer.ax, table.attrs.get("rows", "set members").capitalize()
    if log:
        plain_log(ax.yaxis)
    scale = ax.yaxis.get_transform()
    ticks = [tick for tick in ax.get_yticks() if max(ax.get_ylim()[0], 0) <= tick <= ax.get_ylim()[1]]
    low, high = scale.transform(ax.get_ylim())
    ax.set(yticks=ticks, ylim=scale.inverted().transform([high - (high - low) / (1 - _HISTOGRAM_SHARE), high]))
    counts, percentiles = np.array(table.attrs["histogram"]), table.attrs["percentiles"]
    edges = np.linspace(percentiles[0], percentiles[100], len(counts) + 1)
    style = {"color": GREY, "alpha": 0.35, "linewidth": 0, "transform": ax.get_xaxis_transform()}
    layer.neutral(ax.stairs(counts / counts.max() * _HISTOGRAM_SHARE, edges, fill=True, label=counted, **style))
    for percent in (1, 99):
        line = ax.axvline(percentiles[percent], color=GREY, linewidth=0.7, linestyle="--")
        layer.neutral(line).set_label("1st and 99th percentiles")
    ax.set_xlim(edges[0], table.index[-1])


def _options(model: Any, exposure: Any, site: Any, **options: Any) -> dict[str, Any]:
    if isinstance(model, CaseCrossoverBayes):
        return options | {"exposure": exposure, "site": site}
    if exposure is not None or site is not None:
        raise ValueError(
            "exposure= and site= are for a CaseCrossoverBayes. This model has one of each: leave them out."
        )
    return options


def _categories(model: Any, X: Any, y: Any, cuts: Any, reference: Any, prob: float) -> pd.DataFrame:
    if not isinstance(model, LaggedExcessRateRatio) or X is None or y is None:
        raise ValueError("Rate ratios by category are for a LaggedExcessRateRatio, and need both X and y.")
    if reference is not None:
        raise ValueError("Categories are against the lowest of them, and so is the curve. Give cuts, not a reference.")
    return model.rate_ratios_by_dose(X, y, cuts, prob=prob)


def _draw_categories(layer: Layer, categories: pd.DataFrame) -> None:
    """An interval that is open runs off the axes, and a category with no finite estimate is left out."""
    ax, shown = layer.ax, categories[np.isfinite(categories["estimate"]) & (categories["estimate"] > 0)]
    if len(shown) < len(categories):
        stamp(ax, [caution(f"no finite rate ratio for a dose of {listing(categories.index.difference(shown.index))}")])
    layer.line(
        shown["mean_dose"], shown["estimate"], 1, "Categories", linestyle="none", marker=layer.marker(1), clip_on=False
    )
    ax.update_datalim([(0, end) for end in shown[["lower", "upper"]].to_numpy().ravel() if 0 < end < np.inf])
    ax.autoscale_view()
    ax.set_ylim(ax.get_ylim())
    ends = shown[["lower", "upper"]].clip(*ax.get_ylim())
    layer.whiskers(shown["mean_dose"], ends.assign(median=shown["estimate"]), 1, None)


def exposure_response(
    model: Any,
    X: Any = None,
    y: Any = None,
    *,
    cuts: Any = None,
    reference: float | None = None,
    exposure: str | None = None,
    site: Any = None,
    at: Any = None,
    unit: str = "",
    prob: float = 0.95,
    interval: str = "equal_tailed",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The cumulative curve with its credible band, over the distribution of the exposure.

    For a latency model, X and y add its ``rate_ratios_by_dose`` at these `cuts`, and the curve is then against the mean
    dose of the lowest category, and ends at about the 99th percentile. A linear excess gets a linear axis, on which it
    is straight unless it bends.

    `unit` is the exposure's, for its axis. `color` and `label` tell this curve from others on the same `ax`. The other
    arguments are those of the model's ``exposure_response``.

    Examples
    --------
    After the example of :class:`sklife.LaggedExcessRateRatio`:

    >>> from sklife import plot
    >>> ax = plot.exposure_response(model, X, y)  # the curve, over categories of dose
    """
    model, X = (model, X) if X is None else final_step(model, X)
    model, categories = fitted(model, CaseCrossoverBayes, LaggedExcessRateRatio), None
    if any(each is not None for each in (X, y, cuts)):
        categories = _categories(model, X, y, cuts, reference, prob)
        reference = float(f"{categories['mean_dose'].iloc[0]:.2g}")
    table = _whole_curve(
        model, **_options(model, exposure, site, reference=reference, at=at, prob=prob, interval=interval)
    )
    if categories is not None:  # a few extreme doses would squeeze them into a corner
        last = max(table.attrs["percentiles"][99], 1.1 * categories["mean_dose"].iloc[-1])
        table = table.iloc[: table.index.searchsorted(last) + 1]
    layer = Layer(ax := axes(ax, model, table=table), color, label)
    log = isinstance(model, CaseCrossoverBayes) or model.form == "loglinear"
    ax.set_yscale("log" if log else "linear")
    layer.band(table.index, table, name="" if categories is None else "Model")
    null_line(ax)
    if categories is not None:
        _draw_categories(layer, categories)
    _draw_distribution(layer, table, log=log)
    return layer.finish(_axis_name(table, unit), _ratio_name(table, "Rate ratio", prob, interval))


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
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The rate ratio by the days or years since one exposure, for one `value` or a list, with credible bands.

    `unit` is the exposure's, for the legend. The other arguments are those of the model's ``lag_response``.

    Examples
    --------
    After the example of :class:`sklife.LaggedExcessRateRatio`:

    >>> from sklife import plot
    >>> ax = plot.lag_response(model, 5)
    """
    model = fitted(model, CaseCrossoverBayes, LaggedExcessRateRatio)
    options = _options(model, exposure, site, reference=reference, at=at, prob=prob, interval=interval)
    if in_years := isinstance(model, LaggedExcessRateRatio):
        options["lags"] = np.arange(0, model.weight_curve().index[-1], _YEARS_STEP)
    table = _by_lag(model, value, options)
    layer = Layer(ax := axes(ax, model, table=table), color, label)
    for series, (each, curve) in enumerate(table.groupby(level=0, sort=False)):
        name = f"{text(table.attrs['exposure'])} {each:g} {text(unit)}".strip()
        layer.band(curve.index.get_level_values(1), curve, series, name)
    null_line(ax)
    plain_log(ax.yaxis)
    ax.locator_params(axis="x", nbins=10, integer=True, steps=[1, 2, 5, 10])
    ax.margins(x=0)
    time = "Time since exposure (years)" if in_years else "Lag"
    return layer.finish([time], _ratio_name(table, "Rate ratio", prob, interval))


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

    Examples
    --------
    After the example of :meth:`sklife.CaseCrossoverBayes.minimum_risk`:

    >>> from sklife import plot
    >>> ax = plot.lag_contours(model, reference=15, unit="degrees")
    """
    from matplotlib import patches

    model = fitted(model, CaseCrossoverBayes)
    options = {"reference": reference, "exposure": exposure, "site": site, "at": at, "prob": prob, "interval": interval}
    table = _by_lag(model, _whole_curve(model, **options).index[::2], options)
    median, lower, upper = (np.log(table[name].unstack(0)) for name in ("median", "lower", "upper"))
    ax, grid = axes(ax, model, (6.2, 4.2), table), (median.columns, median.index)
    # The levels widen away from 1, so that the small effects of late lags show beside the large ones of the first.
    steps = np.linspace(-1, 1, 2 * _CONTOURS + 1)
    levels = steps * np.abs(steps) * np.abs(median.to_numpy()).max()
    filled = ax.contourf(
        *grid, median, levels, colors=pyplot().get_cmap("RdBu_r")(np.linspace(0.05, 0.95, 2 * _CONTOURS))
    )
    hatched = ax.contourf(*grid, np.maximum(lower, -upper), [-np.inf, 0], colors="none", hatches=["///"])
    hatched.set(edgecolor=(0, 0, 0, 0.25), linewidth=0)
    colour_bar(ax, filled, np.exp(levels[::2]), "".join(_ratio_name(table, "Median rate ratio")))
    ax.locator_params(axis="y", nbins=10, integer=True, steps=[1, 2, 5, 10])
    ax.set(xlabel="".join(_axis_name(table, unit)), ylabel="Lag")
    key = patches.Patch(facecolor="none", edgecolor=GREY, hatch="///")
    legend_outside(ax, {f"The {interval_name(prob, interval)} covers 1": key})
    return ax


def site_curves(
    model: Any,
    *,
    reference: float | None = None,
    exposure: str | None = None,
    at: Any = None,
    unit: str = "",
    prob: float = 0.95,
    interval: str = "equal_tailed",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Each site's median curve over its own range, the population's with its band, and the limits for a new site.

    All have one reference, by default the population's. The arguments are those of :func:`exposure_response`.

    Examples
    --------
    After the example of :meth:`sklife.CaseCrossoverBayes.site_effects`:

    >>> from sklife import plot
    >>> ax = plot.site_curves(model)
    """
    model = fitted(model, CaseCrossoverBayes)
    sites = model.site_effects(exposure=exposure).index[:-2]
    options = {"exposure": exposure, "prob": prob, "interval": interval}
    population = _whole_curve(model, reference=reference, at=at, **options)
    # A default reference is not given again, since a line's 0 may lie outside the data.
    options["reference"] = population.attrs["reference"] if population.attrs["curved"] else reference
    new, ax = _whole_curve(model, site="new", at=at, **options), axes(ax, model, table=population)
    within = {name: value for name, value in (at or {}).items() if name not in population.attrs["site_modifiers"]}
    with _collected_warnings():  # of the shared reference, which the stamp below gives once for all the sites
        curves = {site: _whole_curve(model, site=site, at=within, **options) for site in sites}
    if beyond := [site for site, own in curves.items() if own.attrs.get("alarms") != new.attrs.get("alarms")]:
        stamp(ax, [caution(f"the reference lies beyond the site's own data at {listing(beyond, 3)}")])
    layer = Layer(ax, color, label)
    for own in curves.values():
        layer.neutral(ax.plot(own.index, own["median"], color=GREY, linewidth=0.7, alpha=0.7, label="Sites")[0])
    layer.band(population.index, population, name="Population")
    for limits in ax.plot(new.index, new[["lower", "upper"]], color=COLOURS[1], linewidth=1, linestyle="-."):
        layer.neutral(limits).set_label("A new site")
    null_line(ax)
    _draw_distribution(layer, population)
    held = [f"\npopulation {text(each)}" for each in population.attrs["held"][1:]]
    what = ["Rate ratio", f" against {population.attrs['reference']:g}", f" ({interval_name(prob, interval)})"]
    return layer.finish(_axis_name(population, unit), what + held)
