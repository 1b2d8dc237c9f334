"""Predicted risks beside those that were observed, where follow-up is censored."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._data.numbers import to_numbers
from .._data.outcome import as_series
from .._data.table import Table
from .._support.arguments import check_integer, check_probability
from .._support.notes import Note
from .._support.typing import Array
from .levels import confidence_level, if_unusual
from .report import captioned

_COLUMNS = ["people", "events", "predicted", "observed", "lower", "upper"]
_ROUND_OFF = 1e-12  # a risk this near to 1 is 1


def read_risks(risk: Any, table: Table) -> Array:
    if np.ndim(risk) == 2 and np.shape(risk)[1] > 1:
        raise ValueError("risk must be one column: take the event's from predict_proba, as with [:, 1].")
    values = to_numbers(as_series(risk, table, "risk"))
    if (odd := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"risk must hold probabilities, but {table.row(odd)} has {values[odd][0]}. Correct it.")
    return values


def read_other_deaths(given: Any, table: Table, event: Array) -> Array:
    """Who died of another cause. `given` is a column's name, or an array."""
    if isinstance(given, str):
        values = table.number(table.find_one("other_death", given))
    else:
        values = to_numbers(as_series(given, table, "other_death"))
    if (odd := ~np.isin(values, (0, 1))).any():
        raise ValueError(f"other_death must be 0 and 1, or True and False, but {table.row(odd)} has {values[odd][0]}.")
    if (both := (values == 1) & event).any():
        raise ValueError(f"{table.row(both).capitalize()} has both a diagnosis and other_death. Keep the earlier one.")
    return values == 1


def observed_risk(years: Array, event: Array, rival: Array, weights: Array, horizon: float) -> tuple[float, float]:
    """Aalen and Johansen's risk within `horizon`, which with no `rival` events is Kaplan and Meier's; and its error.

    The error is the infinitesimal jackknife's, so it allows for sampling weights; without them it is Greenwood's.
    The risk is NaN if follow-up ran out first. SciPy's `ecdf` takes neither weights nor rival events.
    """
    times, when = np.unique(years, return_inverse=True)
    event, ended = event & (years <= horizon), (event | rival) & (years <= horizon)
    at_risk = np.bincount(when, weights)[::-1].cumsum()[::-1]
    hazard, any_hazard = (np.bincount(when, weights * each) / at_risk for each in (event, ended))
    free = np.cumprod(np.concatenate([[1], 1 - any_hazard]))
    risk = np.cumsum(free[:-1] * hazard)
    if times[-1] < horizon and free[-1] > _ROUND_OFF:
        return np.nan, np.nan
    # What an event at each time adds to the risk, and what any ending then takes from the risk that was to come.
    gain = free[:-1] / at_risk
    loss = np.divide(risk[-1] - risk, (1 - any_hazard) * at_risk, out=np.zeros(len(times)), where=any_hazard < 1)
    influence = gain[when] * event - loss[when] * ended - np.cumsum(gain * hazard - loss * any_hazard)[when]
    return float(risk[-1]), float(np.linalg.norm(weights * influence))


def _limits(risk: float, error: float, n_followed: float, prob: float) -> tuple[float, float]:
    """On the complementary log-log scale. With no events, or nothing else, they are exact binomial ones."""
    edge = ((1 - prob) / 2) ** (1 / max(n_followed, 1))
    if risk <= 0 or risk >= 1 - _ROUND_OFF:
        return (0.0, 1 - edge) if risk <= 0 else (edge, 1.0)
    reach = stats.norm.ppf((1 + prob) / 2) * error / ((1 - risk) * -np.log1p(-risk))
    lower, upper = 1 - (1 - risk) ** np.exp([-reach, reach])
    return lower, upper


def calibration_table(
    predicted: Array,
    lengths: Array,
    event: Array,
    rival: Array | None,
    weights: Array,
    horizon: float,
    unit: str,
    n_bins: int,
    prob: float,
    notes: Sequence[Note],
) -> pd.DataFrame:
    """By groups of rising predicted risk. People with equal risks stay together, so there may be fewer groups.

    `lengths` are those of follow-up, and `rival` marks any that another event ended.
    """
    n_bins, prob = check_integer("n_bins", n_bins, 1, len(predicted)), check_probability("prob", prob)
    kind, method = ("net risk", "Kaplan-Meier") if rival is None else ("risk", "Aalen-Johansen")
    rival, span = np.zeros_like(event) if rival is None else rival, f"{horizon:g} {unit}".strip()
    lengths = np.where(np.isclose(lengths, horizon, rtol=1e-9, atol=0), horizon, lengths)
    groups, rows = np.searchsorted(np.quantile(predicted, np.arange(1, n_bins) / n_bins), predicted), []
    for group in np.unique(groups):
        mine = groups == group
        risk, error = observed_risk(lengths[mine], event[mine], rival[mine], weights[mine], horizon)
        # Those whose outcome at the horizon is known.
        n_followed = (mine & ((lengths >= horizon) | event | rival)).sum()
        counts = mine.sum(), (mine & event & (lengths <= horizon)).sum()
        mean = np.average(predicted[mine], weights=weights[mine])
        rows.append((*counts, mean, risk, *_limits(risk, error, n_followed, prob)))
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="risk_group"), _COLUMNS)
    if table["observed"].isna().all():
        raise ValueError(f"Nobody was followed for {span}; the longest is {lengths.max():.3g}. Lower horizon.")
    quantity = f"{kind} within {span}"
    heading = Note(f"{quantity}; observed is {method}, with a {100 * prob:g}% confidence interval")
    table = captioned(table, [*notes, heading, *if_unusual(confidence_level(prob, "confidence"))])
    table.attrs |= {"quantity": quantity, "method": method}
    return table
