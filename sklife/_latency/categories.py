"""Rate ratios by category of dose, which assume no shape."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._inference.smooth_maximum import SmoothMaximiser
from .._support.arguments import read_values
from .._support.typing import Array
from .risk_sets import RiskSets

_MOST_CATEGORIES, _LEAST_CASES = 6, 10  # by default: in all, and in each
_NEXT_TO_NONE = 1e-3  # of the exposed members' median: what a smooth weight leaves of a dose within the lag


def round_doses(doses: Array) -> list[float]:
    """To two digits, and each once."""
    return list(dict.fromkeys(float(f"{dose:.2g}") for dose in doses))


def _usual_cuts(of_cases: Array) -> list[float]:
    """Equal numbers of cases, but with the unexposed apart if they have enough."""
    n = int(np.clip(len(of_cases) // _LEAST_CASES, 2, _MOST_CATEGORIES))
    exposed = of_cases[of_cases > 0]
    apart = len(of_cases) - len(exposed) >= min(_LEAST_CASES, len(of_cases) / n)
    if not len(exposed):
        return [0.0]
    levels = np.arange(1, n - apart) / (n - apart)
    return [0.0, *round_doses(np.quantile(exposed, levels))] if apart else round_doses(np.quantile(of_cases, levels))


def _cuts(given: Any, dose: Array, case: Array) -> Array:
    cuts = np.array(_usual_cuts(dose[case])) if given is None else read_values("cuts", given)
    if cuts[0] < 0 or (np.diff(cuts) <= 0).any():
        raise ValueError(f"cuts must be doses in rising order, from 0 up; got {given!r}.")
    if given is None:
        return cuts[np.isin(1 + np.arange(len(cuts)), np.searchsorted(cuts, dose))]
    if not (sizes := np.bincount(np.searchsorted(cuts, dose), minlength=len(cuts) + 1)).all():
        raise ValueError(
            f"Nobody is in the category {_labels(cuts)[sizes.argmin()]}: the weighted doses run from {dose.min():g} to "
            f"{dose.max():g}. Give cuts in the exposure's own unit, within that range."
        )
    if not case[dose <= cuts[0]].any():
        raise ValueError(f"The lowest category, {_labels(cuts)[0]}, has no case to compare with. Raise the first cut.")
    return cuts


def _labels(cuts: Array) -> list[str]:
    first = f"0 to {cuts[0]:g}" if cuts[0] else "0"
    return [first, *(f">{low:g} to {high:g}" for low, high in pairwise(cuts)), f">{cuts[-1]:g}"]


def by_category(data: RiskSets, dose: Array, per: float, cuts: Any, prob: float) -> pd.DataFrame:
    """The conditional maximum-likelihood fit against the lowest category, with the covariates. `dose` is over `per`."""
    if np.ptp(dose) == 0:
        raise ValueError("These members all have one weighted dose, so it has no categories. Pass the whole sets.")
    dose = np.where(dose < _NEXT_TO_NONE * np.median(data.doses.totals[dose > 0]), 0, dose * per)
    cuts = _cuts(cuts, dose, data.case)
    category, covariates = np.searchsorted(cuts, dose), data.contrasts
    spreads = covariates.std(axis=0)
    columns = np.column_stack([np.eye(len(cuts) + 1)[category, 1:], covariates[:, spreads > 0] / spreads[spreads > 0]])
    linear = data.design.linear(columns, np.zeros(columns.shape[1]))
    start, information = np.zeros(columns.shape[1]), data.design.information
    found = SmoothMaximiser(linear.log_likelihood, linear.gradient, [start], information, lambda at: at[:, : len(cuts)])
    logs = found.table(prob)
    members = np.bincount(category)
    table = {"cases": np.bincount(category, data.case).astype(int), "members": members}
    table["mean_dose"] = np.bincount(category, dose) / members
    for name, first in (("estimate", 0), ("lower", np.nan), ("upper", np.nan)):
        table[name] = np.exp(np.append(first, logs[name]))
    return pd.DataFrame(table, index=pd.Index(_labels(cuts), name="dose"))
