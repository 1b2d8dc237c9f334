"""Figures of when an exposure acts: latency in years, and lags in days."""

from typing import Any

import numpy as np
from scipy import stats

from .._case_crossover.estimator import CaseCrossoverBayes
from .._estimator.comparison import final_step
from .._latency.estimator import LaggedExcessRateRatio
from .._results.digits import interval_name
from .._results.effects import per_or_increment
from .._support.arguments import check_probability
from .._support.notes import caution
from ._layer import Layer
from ._style import COLOURS, GREY, axes, fitted, null_line, plain_log, stamp, text, width_for

_USUAL_LAGS = 30  # years
_FULL_WEIGHT = 0.98  # a rising weight is drawn for half as long again as its lower limit takes to reach this


def latency_weights(
    model: Any,
    times: Any = None,
    *,
    prob: float = 0.95,
    interval: str = "equal_tailed",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The weight of an exposure by the years since it, with its credible band.

    Under windows or a spline the weight is the effect itself.

    Examples
    --------
    After the example of :class:`sklife.LaggedExcessRateRatio`:

    >>> from sklife import plot
    >>> ax = plot.latency_weights(model)
    """
    model = fitted(model, LaggedExcessRateRatio)
    whole = model.weight_curve(prob=prob)
    effect = whole.attrs.get("weight")
    if times is None:
        last = whole.index[-1] if effect else 1.5 * whole.index[(whole["lower"] < _FULL_WEIGHT).sum() - 1] + 1
        times = np.linspace(0, last, 1000 if effect else 300)
    curve, ax = model.weight_curve(times, prob=prob, interval=interval), axes(ax, model)
    layer = Layer(ax, color, label)
    layer.band(curve.index, curve)
    if effect:
        null_line(ax, 0)
    else:
        ax.set_ylim(-0.02, 1.02)
    ax.margins(x=0)
    name, gap = (text(effect[0].upper() + effect[1:]), "\n") if effect else ("Weight", " ")
    return layer.finish(["Time since exposure (years)"], [name, f"{gap}(median, {interval_name(prob, interval)})"])


def lag_profile(
    model: Any,
    X: Any,
    y: Any,
    lags: Any = None,
    *,
    prob: float = 0.95,
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The profile log-likelihood over lags. Those above the dotted line form the confidence interval.

    It is measured from the best of all lags, drawn or not. By default it runs to 30 years, or if the interval goes
    further, to the longest time since exposure.

    Examples
    --------
    After the example of :class:`sklife.LaggedExcessRateRatio`:

    >>> from sklife import plot
    >>> ax = plot.lag_profile(model, X, y, lags=range(5, 16))
    """
    model, X = final_step(model, X)
    limit = stats.chi2.ppf(check_probability("prob", prob), 1) / 2
    usual = range(1, _USUAL_LAGS + 1)
    profile = fitted(model, LaggedExcessRateRatio).lag_profile(X, y, usual if lags is None else lags)
    if lags is None and (profile.attrs["best_lag"] > _USUAL_LAGS or profile["below_maximum"].iloc[-1] < limit):
        profile = model.lag_profile(X, y, range(1, max(int(model.weight_curve().index[-1]), _USUAL_LAGS) + 1))
    ax, drop = axes(ax, model), -profile["below_maximum"]
    if not drop.index.min() <= profile.attrs["best_lag"] <= drop.index.max():
        stamp(ax, [caution(f"the best lag, {profile.attrs['best_lag']:.3g}, lies outside those drawn")])
    layer = Layer(ax, color, label)
    layer.line(drop.index, drop, name="Profile", marker=layer.marker(), markersize=3.5)
    if (odd := profile["note"] != "").any():
        crosses = ax.plot(drop.index[odd], drop[odd], "x", color=COLOURS[1], markersize=8)[0]
        layer.neutral(crosses).set_label("No finite best effect")
    ax.axhline(-limit, color=GREY, linestyle=":", label=f"{100 * prob:g}% limit")
    return layer.finish(["Lag (years)"], ["Profile log-likelihood, less its maximum"])


def rate_ratios_by_lag(
    model: Any,
    increment: Any = None,
    *,
    per: Any = None,
    unit: str = "",
    prob: float = 0.95,
    interval: str = "equal_tailed",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The rate ratio for a rise of `per`, in `unit`, at each lag or other exposure, and cumulated over them.

    `increment` is another name for `per`.

    Examples
    --------
    After the example of :class:`sklife.CaseCrossoverBayes`:

    >>> from sklife import plot
    >>> ax = plot.rate_ratios_by_lag(model, per=2)
    """
    model, per = fitted(model, CaseCrossoverBayes), per_or_increment(per, increment)
    table = model.rate_ratio_per(per, prob=prob, interval=interval)
    ax, n = axes(ax, model, (width_for(len(table), 5.6), 3.8)), len(table.attrs["per"])
    stems, marks, lags = zip(*(name.rpartition("_lag") for name in table.index[:n]))
    one_series = len(set(stems)) == 1 and all(marks)
    names, amounts = [*lags, *table.index[n:]] if one_series else list(table.index), table.attrs["per"]
    if len(set(amounts)) == 1:
        rise = f" per {amounts[0]:g} {text(unit) or ('unit' if amounts[0] == 1 else 'units')}"
    else:
        rise, names = "", [*(f"{name}, per {amount:g}" for name, amount in zip(names, amounts)), *names[n:]]
    layer = Layer(ax, color, label)
    places = layer.places(names)
    layer.dodge(layer.whiskers(places[:n], table.iloc[:n]))
    if len(table) > n:
        totals = layer.whiskers(places[n:], table.iloc[n:], name=None, color=COLOURS[1], marker=layer.marker(1))
        layer.dodge([layer.neutral(artist) for artist in totals])
    null_line(ax)
    plain_log(ax.yaxis)
    held = f",\nat {text(table.attrs['at'])}" if table.attrs["at"] else ""
    return layer.finish(
        ["Lag" if one_series else "Exposure"],
        ["Rate ratio", rise, f" ({interval_name(prob, interval)})", held],
        about=text(stems[0]) if one_series else "",
    )
