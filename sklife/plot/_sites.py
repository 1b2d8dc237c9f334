"""Figures of partially pooled sites against their population."""

from typing import Any

import numpy as np

from .._case_crossover.estimator import CaseCrossoverBayes
from .._data.table import listing
from .._results.digits import interval_name, interval_text
from .._support.notes import caution
from ..exceptions import _collected_warnings
from ._responses import axis_name, draw_distribution, whole_curve
from ._style import (
    COLOURS,
    GREY,
    axes_for,
    band,
    fitted,
    legend_outside,
    look,
    name_ticks,
    null_line,
    plain_log,
    stamp,
    text,
    whiskers,
)

_ROW_INCHES = 0.22


def site_curves(
    model: Any,
    *,
    reference: float | None = None,
    exposure: str | None = None,
    at: Any = None,
    unit: str = "",
    prob: float = 0.95,
    interval: str = "equal_tailed",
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
    population = whole_curve(model, reference=reference, at=at, **options)
    # A default reference is not given again, since a line's 0 may lie outside the data.
    options["reference"] = population.attrs["reference"] if population.attrs["curved"] else reference
    new, ax = whole_curve(model, site="new", at=at, **options), axes_for(population, ax, model)
    within = {name: value for name, value in (at or {}).items() if name not in population.attrs["site_modifiers"]}
    with _collected_warnings():  # of the shared reference, which the stamp below gives once for all the sites
        curves = {site: whole_curve(model, site=site, at=within, **options) for site in sites}
    if beyond := [site for site, own in curves.items() if own.attrs.get("alarms") != new.attrs.get("alarms")]:
        stamp(ax, [caution(f"the reference lies beyond the site's own data at {listing(beyond, 3)}")])
    for own in curves.values():
        ax.plot(own.index, own["median"], color=GREY, linewidth=0.7, alpha=0.7, label="Sites")
    band(ax, population.index, population, label="Population")
    ax.plot(new.index, new[["lower", "upper"]], color=COLOURS[1], linewidth=1, linestyle="-.", label=["A new site"] * 2)
    null_line(ax)
    draw_distribution(ax, population)
    what = f"Rate ratio against {population.attrs['reference']:g} ({interval_name(prob, interval)})"
    ax.set(
        xlabel=axis_name(population, unit),
        ylabel="\n".join([what, *(f"population {text(each)}" for each in population.attrs["held"][1:])]),
    )
    legend_outside(ax)
    return ax


def site_forest(
    model: Any,
    per: float | None = None,
    *,
    value: float | None = None,
    reference: float | None = None,
    exposure: str | None = None,
    at: Any = None,
    prob: float = 0.95,
    interval: str = "equal_tailed",
    ax: Any = None,
) -> Any:
    """The model's ``site_effects``: each site's ratio, from the highest, then the population's and a new site's.

    Examples
    --------
    After the example of :meth:`sklife.CaseCrossoverBayes.site_effects`:

    >>> from sklife import plot
    >>> ax = plot.site_forest(model, per=2)
    """
    model = fitted(model, CaseCrossoverBayes)
    table = model.site_effects(
        per, value=value, reference=reference, exposure=exposure, at=at, prob=prob, interval=interval
    )
    n = len(table) - 2
    rows = table.iloc[[*np.argsort(-table["median"].to_numpy()[:n], kind="stable"), n, n + 1]]
    ax = axes_for(table, ax, model, size=(5.6 + 0.075 * max(map(len, rows.index)), 1.1 + _ROW_INCHES * len(rows)))
    ax.axvspan(*rows[["lower", "upper"]].iloc[n], color=COLOURS[1], alpha=0.12, linewidth=0)
    whiskers(ax, np.arange(n), rows.iloc[:n], across=True)
    whiskers(ax, [n, n + 1], rows.iloc[n:], across=True, **look(1) | {"marker": "D"})
    for place, row in enumerate(rows.itertuples()):
        figures = interval_text(row.median, row.lower, row.upper, null=1)
        ax.annotate(figures, (1.02, place), xycoords=("axes fraction", "data"), va="center", fontsize="small")
    null_line(ax, across=True)
    name_ticks(ax.yaxis, list(rows.index))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    plain_log(ax.xaxis)
    ax.set_xlabel(f"Rate ratio for {text(table.attrs['compared'])} ({interval_name(prob, interval)})")
    return ax
