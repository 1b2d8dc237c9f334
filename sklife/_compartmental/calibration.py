"""Predicted risks beside those that were observed, where follow-up is censored."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._data.numbers import to_numbers
from .._data.outcome import as_series
from .._data.table import Table
from .._support.typing import Array

_COLUMNS = ["people", "events", "predicted", "observed", "lower", "upper"]


def read_risks(risk: Any, table: Table) -> Array:
    if np.ndim(risk) == 2 and np.shape(risk)[1] > 1:
        raise ValueError("risk must be one column: take the event's from predict_proba, as with [:, 1].")
    values = to_numbers(as_series(risk, table, "risk"))
    if (odd := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"risk must hold probabilities, but {table.row(odd)} has {values[odd][0]:g}. Correct it.")
    return values


def read_other_deaths(given: Any, table: Table, event: Array) -> Array:
    """From a column's name, an array, or None."""
    if given is None:
        return np.zeros(len(table), dtype=bool)
    if isinstance(given, str):
        values = table.number(table.find_one("other_death", given))
    else:
        values = to_numbers(as_series(given, table, "other_death"))
    if (odd := ~np.isin(values, (0, 1))).any():
        raise ValueError(
            f"other_death must be 0 and 1, or True and False, but {table.row(odd)} has {values[odd][0]:g}."
        )
    if (both := (values == 1) & event).any():
        raise ValueError(f"{table.row(both).capitalize()} has both a diagnosis and other_death. Keep the earlier one.")
    return values == 1


def observed_risk(years: Array, event: Array, rival: Array, weights: Array, horizon: float) -> tuple[float, float]:
    """Aalen and Johansen's risk within `horizon`, which with no `rival` events is Kaplan and Meier's; and its error.

    The error is the infinitesimal jackknife's, so it allows for sampling weights; without them it is Greenwood's.
    The risk is NaN if follow-up ran out first.
    """
    times, when = np.unique(years, return_inverse=True)
    event, ended = event & (years <= horizon), (event | rival) & (years <= horizon)
    at_risk = np.bincount(when, weights)[::-1].cumsum()[::-1]
    hazard, any_hazard = (np.bincount(when, weights * each) / at_risk for each in (event, ended))
    free = np.cumprod(np.concatenate([[1], 1 - any_hazard]))
    risk = np.cumsum(free[:-1] * hazard)
    if times[-1] < horizon and free[-1] > 1e-12:
        return np.nan, np.nan
    # What an event at each time adds to the risk, and what any ending then takes from the risk that was to come.
    gain = free[:-1] / at_risk
    loss = np.divide(risk[-1] - risk, (1 - any_hazard) * at_risk, out=np.zeros(len(times)), where=any_hazard < 1)
    influence = gain[when] * event - loss[when] * ended - np.cumsum(gain * hazard - loss * any_hazard)[when]
    return float(risk[-1]), float(np.linalg.norm(weights * influence))


def _limits(risk: float, error: float, n_followed: float, prob: float) -> tuple[float, float]:
    """On the complementary log-log scale. With no events, or nothing else, they are exact binomial ones."""
    edge = ((1 - prob) / 2) ** (1 / max(n_followed, 1))
    if risk <= 0 or risk >= 1 - 1e-12:
        return (0.0, 1 - edge) if risk <= 0 else (edge, 1.0)
    reach = stats.norm.ppf((1 + prob) / 2) * error / ((1 - risk) * -np.log1p(-risk))
    lower, upper = 1 - (1 - risk) ** np.exp([-reach, reach])
    return lower, upper


def calibration_table(
    predicted: Array, years: Array, event: Array, rival: Array, weights: Array, horizon: float, n_bins: int, prob: float
) -> pd.DataFrame:
    """By groups of rising predicted risk. People with equal risks stay together, so there may be fewer groups."""
    edges = np.quantile(predicted, np.arange(1, n_bins) / n_bins)
    groups, rows = np.searchsorted(edges, predicted), []
    for group in np.unique(groups):
        mine = groups == group
        risk, error = observed_risk(years[mine], event[mine], rival[mine], weights[mine], horizon)
        # Those whose outcome at the horizon is known.
        n_followed = (mine & ((years >= horizon) | event | rival)).sum()
        counts = mine.sum(), (mine & event & (years <= horizon)).sum()
        mean = np.average(predicted[mine], weights=weights[mine])
        rows.append((*counts, mean, risk, *_limits(risk, error, n_followed, prob)))
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="risk_group"), _COLUMNS)
