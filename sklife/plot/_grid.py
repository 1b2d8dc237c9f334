"""Figures for a simulation grid."""

from typing import Any

import pandas as pd
from scipy import stats

from .._results.posterior import ESTIMATES
from ..simulation import summarize
from ._layer import Layer
from ._style import GREY, axes, percent, text


def coverage(
    results: pd.DataFrame,
    estimand: str | None = None,
    *,
    nominal: float = 0.95,
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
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
    rows = shown[varying].agg(": ".join, axis=1)
    series, estimators = pd.factorize(shown["estimator"])
    tests = [stats.binomtest(round(row.n * row.coverage), int(row.n)) for row in shown.itertuples()]
    bounds = pd.DataFrame([(test.statistic, *test.proportion_ci()) for test in tests], columns=ESTIMATES)
    ax = axes(ax, size=(6.6, 1.4 + rows.nunique() * (0.2 + 0.14 * len(estimators))))
    layer = Layer(ax, color, label)
    places = layer.places(list(rows))
    for k, name in enumerate(estimators):
        name = text(name) if len(estimators) > 1 else ""
        layer.dodge(layer.whiskers(places[series == k], bounds[series == k], k, name, across=True), k, across=True)
    ax.axvline(nominal, color=GREY, linestyle=":")
    percent(ax.xaxis)
    of = "" if "estimand" in varying else f" of {text(shown['estimand'].iloc[0])}"
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": "small"}
    return layer.finish(["Coverage", of, " (95% Monte Carlo interval)"], [], ncols=min(len(estimators), 4), **above)
