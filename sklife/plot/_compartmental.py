"""Figures for the hidden Markov model."""

from typing import Any

import numpy as np

from .._compartmental.estimator import CompartmentalHMM
from .._estimator.comparison import final_step
from ._style import COLOURS, axes, band, fitted, interval_name, percent, text, whiskers

_MOST_CURVES = 7


def cumulative_incidence(
    model: Any, X: Any, ages: Any = None, *, future: str = "carry", prob: float = 0.95, ax: Any = None
) -> Any:
    """A curve for each row of X, up to seven, labelled by its index. See the estimator's method of this name."""
    model, X = final_step(model, X)
    if len(X) > _MOST_CURVES:
        raise ValueError(f"X has {len(X)} rows, and the limit is {_MOST_CURVES} curves. Pass a few typical people.")
    table = fitted(model, CompartmentalHMM).cumulative_incidence(X, ages, future=future, prob=prob)
    ax, n_ages = axes(ax, model), len(table) // len(X)
    for person in range(len(X)):
        curve = table.iloc[person * n_ages : (person + 1) * n_ages]
        band(ax, curve.index.get_level_values("age"), curve, person, text(curve.index[0][0]))
    kind = "Net risk of diagnosis" if model.mortality is None else "Cumulative incidence"
    ax.set(xlabel="Age (years)", ylabel=f"{kind} (median, {interval_name(prob)})", ylim=(0, None))
    ax.margins(x=0)
    percent(ax.yaxis)
    if len(X) > 1:
        ax.legend(frameon=False, loc="upper left")
    return ax


def state_occupancy(model: Any, X: Any, ages: Any = None, *, future: str = "carry", ax: Any = None) -> Any:
    """The posterior mean probability of each state by age, averaged over the rows of X that have entered by then."""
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


def time_to_diagnosis(
    model: Any, max_years: int = 20, *, onset_age: int = 60, prob: float = 0.95, ax: Any = None
) -> Any:
    """The probability of diagnosis in each year after the year of onset."""
    model = fitted(model, CompartmentalHMM)
    table, ax = model.time_to_diagnosis(max_years, onset_age=onset_age, prob=prob), axes(ax, model)
    ax.bar(table.index, table["mean"], color=COLOURS[5], alpha=0.6, label="Posterior mean")
    whiskers(ax, table.index, table, markersize=3, linewidth=1, label=f"Median, {interval_name(prob)}")
    ax.set(xlabel="Time from onset to diagnosis (years)", ylabel="Probability")
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    percent(ax.yaxis)
    ax.legend(frameon=False)
    return ax
