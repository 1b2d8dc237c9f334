"""Other-cause mortality, looked up for each person."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.history import MAX_AGE, read_ages
from .._data.table import Table
from .._typing import Array

N_AGES = MAX_AGE + 1


def _as_table(mortality: Any) -> Table:
    if isinstance(mortality, pd.Series):
        mortality = mortality.rename("q").rename_axis([*mortality.index.names[:-1], "age"]).reset_index()
    elif not hasattr(mortality, "columns") and np.ndim(mortality) == 1:
        mortality = pd.DataFrame({"age": np.arange(len(mortality)), "q": mortality})
    if not hasattr(mortality, "columns") or not {"age", "q"} <= set(mortality.columns):
        raise ValueError(
            "mortality must be a life table with the columns 'age' and 'q' (the probability of dying within the "
            "year), and optionally columns of X such as 'sex'; or a list of q from age 0."
        )
    return Table(mortality)


def _keys(table: Table, names: list[str]) -> pd.MultiIndex:
    columns = [np.array(levels, dtype=object)[codes] for codes, levels in map(table.labels, names)]
    return pd.MultiIndex.from_arrays([np.zeros(len(table)), *columns])


def yearly_deaths(mortality: Any, people: Table, entry: Array) -> tuple[Array, Array]:
    """A (stratum, age) table of probabilities, and each person's stratum. The last age's value holds beyond it."""
    if mortality is None:
        return np.zeros((1, N_AGES)), np.zeros(len(people), dtype=int)
    table = _as_table(mortality)
    ages, q = read_ages(table, "age"), table.number("q")
    if (odd := (q < 0) | (q > 1)).any():
        raise ValueError(
            f"mortality has q = {q[odd][0]:g} in {table.row(odd)}. Give probabilities, not rates per 1,000."
        )
    others = [name for name in table.names if name not in ("age", "q")]
    by = [name for name in others if name in people.names]
    stratum, keys = _keys(table, by).factorize()
    deaths = np.full((len(keys), N_AGES), np.nan)
    for code, key in enumerate(keys):
        order = np.flatnonzero(stratum == code)[np.argsort(ages[stratum == code])]
        if (np.diff(ages[order]) != 1).any() or ages[order[0]] % 1:
            spare = [name for name in others if name not in by and table.frame[name].nunique() > 1]
            raise ValueError(
                f"mortality must have one row for each single year of age{f' in the stratum {key[1:]}' if by else ''}, "
                "with no gap or repeat."
                + (
                    f" X has no column {spare[0]!r}: add it to X, or keep one value of it in the table."
                    if spare
                    else ""
                )
            )
        first = int(ages[order[0]])
        deaths[code, first:] = q[order][np.minimum(np.arange(N_AGES - first), len(order) - 1)]
    wanted = _keys(people, by)
    found = keys.get_indexer(wanted)
    if (found < 0).any():
        key = dict(zip(by, wanted[int(np.argmin(found))][1:]))
        raise ValueError(
            f"mortality has no rows for {key}, which {people.row(found < 0)} has. Code them alike in both."
        )
    if (early := np.isnan(deaths[found, entry.astype(int)])).any():
        raise ValueError(
            f"mortality starts after age {entry[early][0]:g}, at which {people.row(early)} enters. Extend it."
        )
    return np.nan_to_num(deaths), found
