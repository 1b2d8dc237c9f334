"""Figures for a simulation grid."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..simulation import summarize
from ._style import GREY, axes, look, name_ticks, percent, text, whiskers


def coverage(results: pd.DataFrame, estimand: str | None = None, *, nominal: float = 0.95, ax: Any = None) -> Any:
    """How often the intervals covered the truth in each scenario, with exact 95% Monte Carlo intervals.

    `results` is from ``run_grid`` or ``summarize``. By default every estimand is shown.

    Examples
    --------
    After the example of :func:`sklife.simulation.run_grid`:

    >>> from sklife import plot
    >>> ax = plot.coverage(results, "effect")
    """
    table = (results if "coverage" in results else summarize(results)).reset_index().dropna(subset="coverage")
    shown = table if estimand is None else table[table["estimand"] == estimand]
    if shown.empty:
        raise ValueError(f"There is no coverage of {estimand!r}. The estimands are {list(table['estimand'].unique())}.")
    varying = [name for name in ("generator", "scenario", "estimand") if shown[name].nunique() > 1] or ["scenario"]
    places, labels = pd.factorize(shown[varying].agg(": ".join, axis=1))
    series, estimators = pd.factorize(shown["estimator"])
    hits, misses = np.round(shown["n"] * shown["coverage"]), np.round(shown["n"] * (1 - shown["coverage"]))
    bounds = pd.DataFrame(
        {
            "median": shown["coverage"],
            "lower": stats.beta.ppf(0.025, hits, misses + 1),
            "upper": stats.beta.ppf(0.975, hits + 1, misses),
        }
    )
    ax = axes(ax, size=(6.6, 1.4 + len(labels) * (0.2 + 0.14 * len(estimators))))
    for k, name in enumerate(estimators):
        shift = 0.7 * ((k + 0.5) / len(estimators) - 0.5)
        whiskers(
            ax,
            places[series == k] + shift,
            bounds[series == k].fillna({"lower": 0, "upper": 1}),
            across=True,
            label=text(name),
            **look(k),
        )
    ax.axvline(nominal, color=GREY, linestyle=":")
    name_ticks(ax.yaxis, labels)
    of = "" if "estimand" in varying else f" of {text(shown['estimand'].iloc[0])}"
    ax.set(ylim=(len(labels) - 0.5, -0.5), xlabel=f"Coverage{of} (95% Monte Carlo interval)")
    percent(ax.xaxis)
    if len(estimators) > 1:
        ax.legend(
            frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(estimators), 4), fontsize="small"
        )
    return ax
