"""Figures of absolute risk, and of the hidden Markov model's states."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._compartmental.estimator import CompartmentalHMM
from .._data.labels import label_key
from .._data.outcome import as_series
from .._data.table import Table
from .._estimator.comparison import by_name, final_step
from .._life_course.hazard import RelevantExposureHazard
from .._results.digits import interval_name
from .._support.notes import caution
from ._density import smooth_density
from ._layer import Layer
from ._style import COLOURS, DOTTED, axes, dashes, fitted, percent, stamp, text

_MOST_CURVES = len(COLOURS)
_MOST_BARS = 40  # more years than this are drawn as a curve
_WORTH_STATING = 0.01  # the share of diagnoses beyond the last year drawn that gets a remark
_LEAST_CHANCE = 1e-12  # stands in for 0 on a log axis


def cumulative_incidence(
    model: Any,
    X: Any,
    ages: Any = None,
    *,
    future: str = "carry",
    prob: float = 0.95,
    interval: str = "equal_tailed",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """A curve for each row of X, up to seven, labelled by its index. See the estimator's method of this name.

    For a ``RelevantExposureHazard``, `ages` are times on its own scale.

    Examples
    --------
    After the example of :class:`sklife.CompartmentalHMM`:

    >>> from sklife import plot
    >>> ax = plot.cumulative_incidence(model, X.head(2))
    """
    model, X = final_step(model, X)
    if len(X) > _MOST_CURVES:
        raise ValueError(f"X has {len(X)} rows, and the limit is {_MOST_CURVES} curves. Pass a few typical people.")
    of_hmm = isinstance(fitted(model, CompartmentalHMM, RelevantExposureHazard), CompartmentalHMM)
    options = {"prob": prob, "interval": interval} | ({"future": future} if of_hmm else {})
    table = model.cumulative_incidence(X, ages, **options)
    layer, n_ages = Layer(ax := axes(ax, model, table=table), color, label), len(table) // len(X)
    for person in range(len(X)):
        curve = table.iloc[person * n_ages : (person + 1) * n_ages]
        layer.band(curve.index.get_level_values(1), curve, person, text(curve.index[0][0]) if len(X) > 1 else "")
    kind = "Net risk" if not of_hmm else "Net risk of diagnosis" if model.mortality is None else "Cumulative incidence"
    ax.set_ylim(0, None)
    ax.margins(x=0)
    percent(ax.yaxis)
    return layer.finish(
        [text(table.attrs.get("time", "Age (years)"))],
        [kind, f" (median, {interval_name(prob, interval)})"],
        about=text(table.index[0][0]) if len(X) == 1 else "",
        loc="upper left",
    )


def state_occupancy(model: Any, X: Any, ages: Any = None, *, future: str = "carry", ax: Any = None) -> Any:
    """The posterior mean probability of each state by age, averaged over the rows of X that have entered by then.

    Examples
    --------
    After the example of :class:`sklife.CompartmentalHMM`:

    >>> from sklife import plot
    >>> ax = plot.state_occupancy(model, X.head(1))
    """
    model, X = final_step(model, X)
    means = fitted(model, CompartmentalHMM).state_probabilities(X, ages, future=future)["mean"]
    states = means.groupby(["age", "state"], observed=True).mean().unstack().dropna()
    ax, order = axes(ax, model, (6.6, 3.8)), [2, 1, 0] if model.mortality is None else [2, 1, 3, 0]
    colours = np.array(["#DCE9F2", COLOURS[4], COLOURS[0], "#999999"])[order]
    ax.stackplot(
        states.index, states.to_numpy().T[order], colors=colours, labels=[states.columns[k].capitalize() for k in order]
    )
    net = ", with no other cause of death" if model.mortality is None else ""
    ax.set(xlabel="Age (years)", ylabel="Probability" + net, ylim=(0, 1))
    ax.margins(x=0)
    percent(ax.yaxis)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), reverse=True, fontsize="small")
    return ax


def _several(model: Any, ax: Any) -> tuple[dict[Any, Any], Any]:
    """The models in a dict, or a single one; and axes with all their stamps."""
    models = {name: fitted(each, CompartmentalHMM) for name, each in by_name(model, "").items()}
    return models, axes(ax, models, (5.8, 4.1))


def time_to_diagnosis(
    model: Any,
    max_years: int | None = None,
    *,
    onset_age: int = 60,
    prob: float = 0.95,
    interval: str = "equal_tailed",
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """The probability of diagnosis in each year after the year of onset.

    `model` may be a dict of models by name, such as fits with different numbers of stages, whose curves are overlaid.
    By default it runs until 99% are diagnosed, and it states any larger share that lies beyond its edge.

    Examples
    --------
    After the example of :class:`sklife.CompartmentalHMM`:

    >>> from sklife import plot
    >>> ax = plot.time_to_diagnosis(model, max_years=15)
    """
    models, ax = _several(model, ax)
    if max_years is None:
        max_years = max(len(each.time_to_diagnosis(None, onset_age=onset_age)) for each in models.values())
    layer, beyond = Layer(ax, color, label), []
    bars = len(models) == 1 and max_years <= _MOST_BARS and not layer.earlier
    for k, (name, each) in enumerate(models.items()):
        table = each.time_to_diagnosis(max_years, onset_age=onset_age, prob=prob, interval=interval)
        if bars:
            layer.named(
                ax.bar(table.index, table["mean"], color=layer.colour(0, COLOURS[5]), alpha=0.6), "Posterior mean"
            )
            layer.whiskers(table.index, table, 0, f"Median, {interval_name(prob, interval)}", markersize=3, linewidth=1)
        else:
            layer.band(table.index, table, k, text(name) if len(models) > 1 else "")
        if table.attrs["later"] > _WORTH_STATING:
            whose = f"{text(name)}: " if len(models) > 1 else ""
            beyond.append(f"{whose}{table.attrs['later']:.0%} take over {max_years} years")
    below = "\n" * max((each.get_text().count("\n") + 1 for each in ax.texts if each.get_text()), default=0)
    corner = {"transform": ax.transAxes, "ha": "right", "va": "top", "fontsize": "small"}
    layer.neutral(ax.text(0.98, 0.98, below + "\n".join(beyond), **corner))
    ax.set(xlim=(0, max_years + 0.6), ylim=(0, None))
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    percent(ax.yaxis)
    return layer.finish(
        ["Time from onset to diagnosis (years)"],
        ["Probability", "" if bars else f" (median, {interval_name(prob, interval)})"],
        about=f"onset at {onset_age}",
    )


def p_case(
    model: Any, X: Any, y: Any, *, by: Any = None, color: Any = None, label: str | None = None, ax: Any = None
) -> Any:
    """The densities of people's posterior mean ``p_case``, among cases and among non-cases, on a log axis.

    `by` is a column of X, or an array, whose levels get curves of their own, such as smoking status. `model` may
    instead be a dict of models by name. Cases are followed only until their diagnosis, which lowers their values.

    Examples
    --------
    After the example of :class:`sklife.CompartmentalHMM`:

    >>> from sklife import plot
    >>> ax = plot.p_case(model, X, y)
    """
    table = Table(X)
    if by is not None and isinstance(model, Mapping):
        raise ValueError("by= and a dict of models would each take the colours. Give one of them.")
    codes, names = np.zeros(len(table)), [""]
    if isinstance(by, str):
        codes, names = table.labels(table.find_one("by", by))
    elif by is not None:
        codes, names = Table(pd.DataFrame({"by": as_series(by, table, "by")})).labels("by")
    models, ax = _several(model, ax)
    curves = []
    for name, each in models.items():
        data = final_step(model[name] if isinstance(model, Mapping) else model, X)[1]
        logs = np.log10(np.maximum(each.p_case(data)["mean"].to_numpy(), _LEAST_CHANCE))
        case = np.array([label_key(label) == label_key(each.event_) for label in as_series(y, table, "y")])
        if not case.any():
            raise ValueError(f"y has no {each.event_!r}, which is the event. Code y as it was coded for fit.")
        curves += [(f"{name}{level}", logs[codes == code], case[codes == code]) for code, level in enumerate(names)]
    low, high = np.quantile(np.concatenate([logs for _, logs, _ in curves]), [0.002, 1])
    layer = Layer(ax, color, label)
    for k, (group, logs, case) in enumerate(curves):
        for who, values, line in (("cases", logs[case], 0), ("non-cases", logs[~case], 1)):
            if len(values) > 1:
                grid, heights = smooth_density(values, low - 0.3, min(high + 0.3, 0), (-np.inf, 0))
                key = f"{text(group)}, {who}" if group else who.capitalize()
                series = k if len(curves) > 1 else 1 - line
                layer.line(10**grid, heights, series, f"{key} ({len(values):,})", linestyle=dashes(line))
    ax.set(xscale="log", ylim=(0, None))
    ax.margins(x=0)
    percent(ax.xaxis)
    return layer.finish(["Probability of an onset during follow-up"], ["Density, per tenfold"])


def calibration(
    model: Any, X: Any, y: Any, *, color: Any = None, label: str | None = None, ax: Any = None, **options: Any
) -> Any:
    """Observed risk against predicted, allowing for censoring. `options` are those of the model's ``calibration``.

    Examples
    --------
    After the example of :class:`sklife.CompartmentalHMM`:

    >>> from sklife import plot
    >>> ax = plot.calibration(model, X, y, horizon=10, n_bins=4)
    """
    model, X = final_step(model, X)
    table = fitted(model, CompartmentalHMM, RelevantExposureHazard).calibration(X, y, **options)
    ax, shown = axes(ax, model, (4.8, 5.0)), table.dropna()
    layer, top = Layer(ax, color, label), 1.05 * max(shown["upper"].max(), shown["predicted"].max())
    ax.plot([0, top], [0, top], label="Perfect calibration", **DOTTED)
    name = f"{table.attrs['method']}, {100 * options.get('prob', 0.95):g}% CI"
    layer.whiskers(shown["predicted"].to_numpy(), shown.rename(columns={"observed": "median"}), 0, name, clip_on=False)
    if len(shown) < len(table):
        stamp(ax, [caution(f"{len(table) - len(shown)} groups were not followed so long, and are left out")])
    quantity = table.attrs["quantity"]
    ax.set(xlim=(0, top), ylim=(0, top))
    percent(ax.xaxis)
    percent(ax.yaxis)
    return layer.finish(["Predicted", f" {quantity}"], ["Observed", f" {quantity}"])
