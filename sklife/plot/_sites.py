"""Figures of partially pooled sites against their population."""

from typing import Any

import numpy as np

from .._case_crossover.estimator import CaseCrossoverBayes
from .._data.table import listing
from .._results.digits import interval_name, interval_text
from .._support.notes import caution
from ..exceptions import _collected_warnings
from ._layer import Layer
from ._responses import axis_name, draw_distribution, whole_curve
from ._style import COLOURS, GREY, axes, fitted, forest_frame, null_line, stamp, text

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
    population = whole_curve(model, reference=reference, at=at, **options)
    # A default reference is not given again, since a line's 0 may lie outside the data.
    options["reference"] = population.attrs["reference"] if population.attrs["curved"] else reference
    new, ax = whole_curve(model, site="new", at=at, **options), axes(ax, model, table=population)
    within = {name: value for name, value in (at or {}).items() if name not in population.attrs["site_modifiers"]}
    with _collected_warnings():  # of the shared reference, which the stamp below gives once for all the sites
        curves = {site: whole_curve(model, site=site, at=within, **options) for site in sites}
    if beyond := [site for site, own in curves.items() if own.attrs.get("alarms") != new.attrs.get("alarms")]:
        stamp(ax, [caution(f"the reference lies beyond the site's own data at {listing(beyond, 3)}")])
    layer = Layer(ax, color, label)
    for own in curves.values():
        layer.neutral(ax.plot(own.index, own["median"], color=GREY, linewidth=0.7, alpha=0.7, label="Sites")[0])
    layer.band(population.index, population, name="Population")
    for limits in ax.plot(new.index, new[["lower", "upper"]], color=COLOURS[1], linewidth=1, linestyle="-."):
        layer.neutral(limits).set_label("A new site")
    null_line(ax)
    draw_distribution(layer, population)
    held = [f"\npopulation {text(each)}" for each in population.attrs["held"][1:]]
    what = ["Rate ratio", f" against {population.attrs['reference']:g}", f" ({interval_name(prob, interval)})"]
    return layer.finish(axis_name(population, unit), what + held)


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
    color: Any = None,
    label: str | None = None,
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
    ax = axes(ax, model, (5.6 + 0.075 * max(map(len, rows.index)), 1.1 + _ROW_INCHES * len(rows)), table)
    layer = Layer(ax, color, label)
    places, figures = layer.places(list(rows.index)), [interval_text(*row, null=1) for row in rows.to_numpy()]
    layer.neutral(ax.axvspan(*rows[["lower", "upper"]].iloc[n], color=COLOURS[1], alpha=0.12, linewidth=0))
    sites = layer.whiskers(places[:n], rows.iloc[:n], across=True)
    pooled = layer.whiskers(places[n:], rows.iloc[n:], name=None, across=True, color=COLOURS[1], marker="D")
    layer.dodge([*sites, *map(layer.neutral, pooled + layer.figures(places, figures))], across=True)
    forest_frame(ax, 1)
    what = ["Rate ratio", f" for {text(table.attrs['compared'])}", f" ({interval_name(prob, interval)})"]
    return layer.finish(what, [], about=text(", ".join(f"{name}={value}" for name, value in (at or {}).items())))
