"""Forest plots: of a model's effects, and of its sites."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_regressor

from .._case_crossover.estimator import CaseCrossoverBayes
from .._data.table import listing
from .._estimator.comparison import by_name
from .._estimator.docstrings import with_shared_docs
from .._estimator.results_table import effects_by_model
from .._results.digits import interval_name, interval_text
from ._layer import Layer
from ._style import COLOURS, DOTTED, axes, fitted, plain_log, text

_ROW_INCHES, _MODEL_INCHES = 0.14, 0.19  # the height of a row, and of each model's line in it
_SITE_INCHES = 0.22  # the height of a site's row


def _size(rows: Any, row_inches: float) -> tuple[float, float]:
    """The inches of a figure with room for the names of these rows."""
    return 5.6 + 0.075 * max(map(len, rows)), 1.1 + len(rows) * row_inches


def _frame(ax: Any, null: float) -> None:
    """Style the axes for effects along x, in named rows. Ratios, whose `null` is 1, get a log scale."""
    ax.axvline(null, **DOTTED)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if null:
        plain_log(ax.xaxis)


def _chosen_rows(tables: Mapping[Any, pd.DataFrame], rows: list[str], terms: Any) -> list[str]:
    if terms is None:
        return rows
    if isinstance(terms, str) and terms == "exposures":
        own = {row for table in tables.values() for row in table.index[: table.attrs["n_exposure_rows"]]}
        return [row for row in rows if row in own]
    pairs = [(term, row) for table in tables.values() for row, term in table["term"].items()]
    known = list(dict.fromkeys(term for term, _ in pairs))
    wanted = [terms] if isinstance(terms, str) else list(terms)
    if not wanted or not set(wanted) <= set(known):
        raise ValueError(f"terms must be 'exposures', or rows of effects() from {listing(known, 12)}; got {terms!r}.")
    return list(dict.fromkeys(row for each in wanted for term, row in pairs if term == each))


def _on_one_scale(tables: Mapping[Any, pd.DataFrame], rows: list[str]) -> tuple[list[str], int]:
    """The ratios among the rows, or if there are none, the differences; and their null."""
    of_differences = {len(table.attrs["differences"]) == len(table) for table in tables.values()}
    if len(of_differences) > 1:
        raise ValueError("Some of these models give ratios, and some differences. Draw each kind on axes of its own.")
    differences = {
        row for table in tables.values() for row in table.index[table["term"].isin(table.attrs["differences"])]
    }
    ratios = [row for row in rows if row not in differences]
    return ratios or rows, int(bool(ratios))


def _draw(layer: Layer, tables: Mapping[Any, pd.DataFrame], rows: list[str], null: int) -> None:
    layer.places(rows)
    for k, (name, table) in enumerate(tables.items()):
        table = table.loc[[row for row in rows if row in table.index]]
        places = layer.places(list(table.index))
        figures = [interval_text(row.median, row.lower, row.upper, null=null) for row in table.itertuples()]
        if len(tables) > 1:
            beside = layer.figures(places, figures, color=layer.colour(k))
        else:
            beside = [layer.neutral(each) for each in layer.figures(places, figures, color="black")]
        drawn = layer.whiskers(places, table, k, text(name) if len(tables) > 1 else "", across=True)
        layer.dodge(drawn + beside, k, across=True)
    _frame(layer.ax, null)


@with_shared_docs
def forest(
    model: Any,
    parameters: Any = None,
    *,
    per: Any = None,
    terms: Any = None,
    labels: Mapping[Any, str] | None = None,
    exponentiate: bool = False,
    prob: float = 0.95,
    interval: str = "equal_tailed",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The ratios of ``effects()`` on a log axis, for one model or for a dict of them by name.

    Mean differences get a linear axis. So do RERIs, which are drawn only if `terms` names nothing else.

    Parameters
    ----------
    model : estimator or dict
        Such as ``{"Crude": crude, "Adjusted": adjusted}``.
    parameters : str or list, optional
        Draw these parameters of the model's ``intervals`` instead, as they are in ``summary()``.
    per : number or dict, optional
        As for ``effects``. Each row states it.
    terms : "exposures" or list, optional
        Draw only the exposures' rows, or these rows of ``effects()``.
    labels : dict, optional
        Your words for columns, levels and rows, such as ``{"age": "Age in years"}``.
    exponentiate : bool, default=False
        With `parameters`, turn coefficients into ratios; a linear excess rate ratio becomes 1 plus itself.
    {interval arguments}
    color, label : optional
        The colour and the name in the legend, to tell these intervals from others on the same `ax`.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import plot
    >>> ax = plot.forest(model, labels={"period_1": "Childhood"})
    >>> ax.figure.savefig("forest.pdf")
    """
    models = by_name(model, "")
    if parameters is None:
        tables, rows = effects_by_model(models, per, labels, prob, interval)
        rows, null = _on_one_scale(tables, _chosen_rows(tables, rows, terms))
        what = " or ".join(sorted({table.attrs["measure"] for table in tables.values()})).capitalize()
        what = what if null or is_regressor(next(iter(models.values()))) else "RERI"
    elif not all(each is None for each in (per, terms, labels)):
        raise ValueError(
            "per, terms and labels are for the rows of effects(). Leave them out, or leave out parameters."
        )
    else:
        options = {"exponentiate": exponentiate, "prob": prob, "interval": interval}
        tables = {name: each.intervals(parameters, **options) for name, each in models.items()}
        rows = list(dict.fromkeys(row for table in tables.values() for row in table.index))
        null = int(exponentiate)
        for_one_unit = not any(row.startswith(("odds_ratio", "effect, per")) for row in rows)
        what = "Estimate" if not exponentiate else "Ratio for one unit" if for_one_unit else "Ratio"
    layer = Layer(axes(ax, models, _size(rows, _ROW_INCHES + _MODEL_INCHES * len(models))), color, label)
    _draw(layer, tables, rows, null)
    for_one = parameters is None and any((table["per"].reindex(rows) == 1).any() for table in tables.values())
    return layer.finish([what, f" ({interval_name(prob, interval)})", ", per 1 unless stated" if for_one else ""], [])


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
    ax = axes(ax, model, _size(rows.index, _SITE_INCHES), table)
    layer = Layer(ax, color, label)
    places, figures = layer.places(list(rows.index)), [interval_text(*row, null=1) for row in rows.to_numpy()]
    layer.neutral(ax.axvspan(*rows[["lower", "upper"]].iloc[n], color=COLOURS[1], alpha=0.12, linewidth=0))
    sites = layer.whiskers(places[:n], rows.iloc[:n], across=True)
    pooled = layer.whiskers(places[n:], rows.iloc[n:], name=None, across=True, color=COLOURS[1], marker="D")
    layer.dodge([*sites, *map(layer.neutral, pooled + layer.figures(places, figures))], across=True)
    _frame(ax, 1)
    what = ["Rate ratio", f" for {text(table.attrs['compared'])}", f" ({interval_name(prob, interval)})"]
    return layer.finish(what, [], about=text(", ".join(f"{name}={value}" for name, value in (at or {}).items())))
