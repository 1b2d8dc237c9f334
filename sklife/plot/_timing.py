"""Figures of when an exposure acts: latency in years, and lags in days."""

from typing import Any

import numpy as np
from scipy import stats

from .._case_crossover.estimator import CaseCrossoverBayes
from .._comparison import final_step
from .._latency.estimator import LaggedExcessRateRatio
from ._style import COLOURS, GREY, axes, band, fitted, interval_name, look, name_ticks, plain_log, whiskers


def latency_weights(model: Any, times: Any = None, *, prob: float = 0.95, ax: Any = None) -> Any:
    """The weight of an exposure by the years since it, with its credible band."""
    model = fitted(model, LaggedExcessRateRatio)
    if times is None:
        whole = model.weight_curve(prob=prob)
        times = np.linspace(0, 1.5 * whole.index[(whole["lower"] < 0.98).sum() - 1] + 1, 300)
    curve, ax = model.weight_curve(times, prob=prob), axes(ax, model)
    band(ax, curve.index, curve)
    ax.set(xlabel="Time since exposure (years)", ylabel=f"Weight (median, {interval_name(prob)})", ylim=(-0.02, 1.02))
    ax.margins(x=0)
    if not getattr(model, "latency_identified_", True):
        ax.set_title("Latency not identified", loc="left", color=COLOURS[1], fontsize="medium")
    return ax


def lag_profile(model: Any, X: Any, y: Any, lags: Any = range(1, 31), *, prob: float = 0.95, ax: Any = None) -> Any:
    """The profile log-likelihood over lags. Those above the dotted line form the confidence interval."""
    model, X = final_step(model, X)
    profile = fitted(model, LaggedExcessRateRatio).lag_profile(X, y, lags)
    ax, drop = axes(ax), profile["log_likelihood"] - profile["log_likelihood"].max()
    ax.plot(drop.index, drop, markersize=3.5, **look(0))
    if (odd := profile["note"] != "").any():
        ax.plot(drop.index[odd], drop[odd], "x", color=COLOURS[1], markersize=8, label="No finite best effect")
    ax.axhline(-stats.chi2.ppf(prob, 1) / 2, color=GREY, linestyle=":", label=f"{100 * prob:g}% limit")
    ax.set(xlabel="Lag (years)", ylabel="Profile log-likelihood, less its maximum")
    ax.legend(frameon=False, loc="lower left")
    return ax


def rate_ratios_by_lag(model: Any, increment: Any = 1.0, *, unit: str = "", prob: float = 0.95, ax: Any = None) -> Any:
    """The rate ratio for a rise of `increment`, in `unit`, at each lag or other exposure, and cumulated over them."""
    model = fitted(model, CaseCrossoverBayes)
    table, n = model.rate_ratio_per(increment, prob=prob), len(model._layout.exposures)
    ax = axes(ax, model)
    whiskers(ax, np.arange(n), table.iloc[:n])
    if len(table) > n:
        whiskers(ax, [n], table.iloc[n:], **look(1))
    ax.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
    stems, marks, lags = zip(*(name.rpartition("_lag") for name in table.index[:n]))
    one_series = len(set(stems)) == 1 and all(marks)
    name_ticks(ax.xaxis, [*lags, *table.index[n:]] if one_series else table.index)
    rise = (
        f"{increment:g} {unit or ('unit' if increment == 1 else 'units')}"
        if isinstance(increment, int | float)
        else "increment"
    )
    ax.set(xlim=(-0.5, len(table) - 0.5), xlabel="Lag (days)" if one_series else "Exposure")
    ax.set_ylabel(f"Rate ratio per {rise} ({interval_name(prob)})")
    plain_log(ax.yaxis)
    return ax
