"""Long records and job spells as by-age histories."""

from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_choice, check_integer
from .._data.history import MAX_AGE, read_ages, read_history
from .._data.numbers import show
from .._data.table import Table
from .._typing import Array


def overlap_by_year(start: Array, stop: Array, first_age: int, last_age: int) -> Array:
    """(spell, year): how much of each year of age lies in [start, stop)."""
    years = np.arange(first_age, last_age)
    return np.maximum(np.minimum(stop[:, None], years + 1) - np.maximum(start[:, None], years), 0)


def history_frame(values: Array, index: Any, prefix: str, first_age: int = 0) -> pd.DataFrame:
    """Columns numbered by the age at which each year ends."""
    return pd.DataFrame(
        values, index=index, columns=[f"{prefix}{first_age + year + 1}" for year in range(values.shape[1])]
    )


def owners(table: Table, column: str, people: pd.Index) -> Array:
    """The place in `people` of each record's person."""
    table.refuse_missing([column], table.frame[[column]].isna().to_numpy())
    if not people.is_unique:
        raise ValueError(
            f"The id {show(people[people.duplicated()][0])} stands for more than one person. List each once."
        )
    places = people.get_indexer(table.frame[column])
    if (places < 0).any():
        raise ValueError(
            f"Column {column!r} has {show(table.frame[column].iloc[int(np.argmin(places))])} in "
            f"{table.row(places < 0)}, "
            "who is not among the people. Add that person, drop the record, or give both ids the same type."
        )
    return places


def histories_from_spells(
    spells: Any,
    *,
    id: Any = "id",
    start: Any = "from",
    stop: Any = "to",
    amount: Any = "amount",
    amount_is: str = "total",
    ids: Any = None,
    first_age: int = 0,
    last_age: int | None = None,
    prefix: str = "exposure_",
) -> pd.DataFrame:
    """One row for each person and one column for each year of age, from records of exposure between two ages.

    Spells that overlap add up.

    Parameters
    ----------
    spells : DataFrame
        One row for each record.
    id, start, stop, amount : column
        The person, the ages [start, stop) in years, and the exposure. With ``stop=None`` each record is the one year
        of age that `start` falls in.
    amount_is : {"total", "rate"}
        Whether the amount is spread evenly over its spell, or is an amount a year.
    ids : sequence, optional
        Everyone to give a row, such as ``cohort["id"]``; those with no record get zeros. By default, those in `spells`.
    first_age, last_age : int
        The ages that the columns span; by default up to the last record. Exposure outside them is an error.
    prefix : str
        The column for ages [j - 1, j) is named ``f"{prefix}{j}"``.

    Returns
    -------
    DataFrame
        Indexed by id, to join to a cohort or to risk sets.
    """
    table, first_age = Table(spells), check_integer("first_age", first_age, 0, MAX_AGE - 1)
    person = table.find_one("id", id)
    begin, amounts = (
        read_ages(table, table.find_one("start", start)),
        read_history(table, [table.find_one("amount", amount)]),
    )
    if stop is None:
        begin, end = np.floor(begin), np.floor(begin) + 1
    else:
        end = read_ages(table, table.find_one("stop", stop))
    if (end < begin).any():
        raise ValueError(f"The spell in {table.row(end < begin)} stops before it starts. Correct it.")
    if check_choice("amount_is", amount_is, ("total", "rate")) == "total":
        instant = end == begin  # such as one examination: all of it falls in that year
        begin, end = np.where(instant, np.floor(begin), begin), np.where(instant, np.floor(begin) + 1, end)
        amounts = amounts / (end - begin)[:, None]
    last_age = (
        max(int(np.ceil(end.max())), first_age + 1)
        if last_age is None
        else check_integer("last_age", last_age, first_age + 1, MAX_AGE)
    )
    if (outside := ((begin < first_age) | (end > last_age)) & (amounts[:, 0] > 0)).any():
        raise ValueError(
            f"The spell in {table.row(outside)} reaches outside ages {first_age} to {last_age}. Widen first_age or "
            f"last_age."
        )
    people = pd.Index(table.frame[person].dropna().unique()).sort_values() if ids is None else pd.Index(ids)
    values = np.zeros((len(people), last_age - first_age))
    np.add.at(values, owners(table, person, people), amounts * overlap_by_year(begin, end, first_age, last_age))
    return history_frame(values, people.rename(person), prefix, first_age)
