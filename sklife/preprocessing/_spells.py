"""Long records and job spells as by-age histories."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import warn_of_near_twins
from .._data.dates import holds_years, read_years
from .._data.exposures import learn_exposure_levels
from .._data.history import MAX_AGE, read_ages, read_history, tied
from .._data.missing_codes import warn_of_codes
from .._data.numbers import as_meant, as_text, distinct, show
from .._data.table import Table
from .._support.arguments import check_choice, check_integer
from .._support.typing import Array
from ..exceptions import _warn

# Starting and stopping at the same age, or in the same year, means this much of that year.
PART_OF_A_YEAR = 0.5
_DECIMALS = 9  # ages are rounded to these, so that one reached on a birthday is whole
_MONTH = re.compile(r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}")


def overlap_by_year(start: Array, stop: Array, first_age: int, last_age: int) -> Array:
    """(spell, year): how much of each year of age lies in [start, stop)."""
    years = np.arange(first_age, last_age)
    return np.maximum(np.minimum(stop[:, None], years + 1) - np.maximum(start[:, None], years), 0)


def history_frame(values: Array, index: Any, prefix: str, first_age: int = 0) -> pd.DataFrame:
    """Columns numbered by the age at which each year ends."""
    names = [f"{prefix}{first_age + year + 1}" for year in range(values.shape[1])]
    return pd.DataFrame(values, index, names)


def owners(table: Table, column: str, people: pd.Index) -> Array:
    """The place in `people` of each record's person."""
    table.refuse_missing([column], table.missing([column]))
    if not people.is_unique:
        raise ValueError(
            f"The id {show(people[people.duplicated()][0])} stands for more than one person. List each once."
        )
    ids = pd.Index(table.frame[column])
    if (people.get_indexer(ids) < 0).any():  # the two tables may come from different readers
        people, ids = (pd.Index([as_meant(each) for each in side]) for side in (people, ids))
    places = people.get_indexer(ids)
    if (places < 0).any():
        raise ValueError(
            f"Column {column!r} has {show(table.frame[column].iloc[int(np.argmin(places))])} "
            f"in {table.row(places < 0)}, who is not among the people. "
            "Add that person, drop the record, or give both ids the same type."
        )
    return places


def _by_age(
    table: Table, begin: Array, end: Array, amount: Any, amount_is: str, first_age: int, last_age: int | None
) -> Array:
    """(spell, year of age) exposures."""
    name = table.find_one("amount", amount)
    learn_exposure_levels(table, [name])
    amounts = read_history(table, [name])[:, 0]
    if (end < begin).any():
        raise ValueError(f"The spell in {table.row(end < begin)} stops before it starts. Correct it.")
    instant = end == begin
    if check_choice("amount_is", amount_is, ("total", "rate")) == "total":
        # Such as one examination: all of it falls in that year.
        begin, end = np.where(instant, np.floor(begin), begin), np.where(instant, np.floor(begin) + 1, end)
        amounts = amounts / (end - begin)
    else:
        # Such a spell was shorter than the unit that its ages are given in: a year, a tenth of one, or a day.
        unit = np.select([begin % 1 == 0, np.round(begin, 1) == begin], [1, 0.1], 1 / 366)
        end = np.where(instant, begin + PART_OF_A_YEAR * unit, end)
    if last_age is None:
        last_age = max(int(np.ceil(end.max())), first_age + 1)
    check_integer("last_age", last_age, first_age + 1, MAX_AGE)
    if (outside := ((begin < first_age) | (end > last_age)) & (amounts > 0)).any():
        raise ValueError(
            f"The spell in {table.row(outside)} reaches outside ages {first_age} to {last_age}. "
            "Widen first_age or last_age."
        )
    return amounts[:, None] * overlap_by_year(begin, end, first_age, last_age)


def _by_person(table: Table, person: str, ids: Any, by_age: Array, prefix: str, first_age: int) -> pd.DataFrame:
    people = pd.Index(table.frame[person].dropna().unique()).sort_values() if ids is None else pd.Index(ids)
    if people.dtype.kind not in "iuf":
        warn_of_near_twins(person, [as_text(each) for each in people])
    values = np.zeros((len(people), by_age.shape[1]))
    np.add.at(values, owners(table, person, people), by_age)
    return history_frame(values, people.rename(person), prefix, first_age)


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

    Spells that overlap add up. One that starts and stops at the same whole age gives all of its total, or half a year
    of its rate, to that year; at an age such as 30.4, it lasts half of a tenth.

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

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import histories_from_spells
    >>> jobs = pd.DataFrame({"id": [1], "from": 20, "to": 22, "amount": 30})
    >>> histories_from_spells(jobs, first_age=19).to_numpy()
    array([[ 0., 15., 15.]])
    """
    table, first_age = Table(spells), check_integer("first_age", first_age, 0, MAX_AGE - 1)
    person, begin = table.find_one("id", id), read_ages(table, table.find_one("start", start))
    if stop is None:
        begin, end = np.floor(begin), np.floor(begin) + 1
    else:
        end = read_ages(table, table.find_one("stop", stop), allow_missing=True)
        if (held := np.isnan(end)).any():
            raise ValueError(
                f"{held.sum()} spells have a missing (NaN) stop, the first in {table.row(held)}. "
                "If they are still going on, fill in the age at the end of follow-up; "
                "histories_from_dated_spells does that for dates."
            )
        begin, end = tied(begin, end)
    warn_of_codes(table, [table.find_one("start or stop", key) for key in (start, stop) if key is not None])
    by_age = _by_age(table, begin, end, amount, amount_is, first_age, last_age)
    return _by_person(table, person, ids, by_age, prefix, first_age)


def years_of(table: Table, name: str, needed: Any = slice(None), *, day_ends: bool = False) -> Array:
    """Dates as calendar years. Rows that are not `needed` may be blank; every date helps to tell the format."""
    codes, values = distinct(table.frame[name])
    texts = [as_text(value).strip() for value in values]
    for code, (value, text) in enumerate(zip(values, texts)):
        if value.start_time.date() < value.end_time.date() if isinstance(value, pd.Period) else _MONTH.fullmatch(text):
            raise ValueError(
                f"Column {name!r} has {show(value)} in {table.row(codes == code)}, which is longer than a day. "
                "Choose a day in each: "
                f"X[{name!r}].map(pd.Period).dt.start_time gives the first, and .dt.end_time the last."
            )
    known, years = np.array([*map(bool, texts), False])[codes], np.full(len(table), np.nan)
    if len(lacking := np.arange(len(table))[needed][~known[needed]]):
        raise ValueError(f"Column {name!r} is missing (NaN) in {table.row(lacking[0])}. Fill in that date.")
    if known.any():
        years[known] = read_years(table.take(known), name, day_ends=day_ends)
    return years


def _stops(table: Table, stop: str, until: Any, people: Table, owner: Array) -> Array:
    """When each spell stops, in calendar years. One that is still going on runs to the end of `until`."""
    stops = years_of(table, stop, [], day_ends=True)
    held = np.isnan(stops)
    if until is None and held.any():
        raise ValueError(
            f"{held.sum()} spells have no stop, the first in {table.row(held)}. "
            "If they are still going on, give until=: the last day of follow-up, or a column with each person's."
        )
    if isinstance(until, str) and (until in people.names or not re.search(r"\d{4}", until)):
        ends = years_of(people, people.find_one("until", until), owner[held], day_ends=True)[owner]
    else:
        last_day = pd.Timestamp.today() if until is None else until
        ends = years_of(Table({"until": [last_day]}), "until", day_ends=True)
    # A whole year is taken at its middle, but may mean any of its days.
    if (late := stops - ends > 0.5 * ((stops % 1 == 0.5) | (ends % 1 == 0.5))).any():
        _warn(
            f"{late.sum()} spells stop after {'today' if until is None else 'the end of follow-up'}, "
            f"the first at {show(table.frame[stop].iloc[int(np.argmax(late))])} in {table.row(late)}, "
            "and their exposure is counted up to that stop. "
            "If it marks a job still held, leave it empty, so that the job runs to until=."
        )
    return np.where(held, ends, stops)


def histories_from_dated_spells(
    spells: Any,
    people: Any = None,
    *,
    id: Any = "id",
    start: Any = "from",
    stop: Any = "to",
    amount: Any = "amount",
    birth: Any = "birth",
    until: Any = None,
    amount_is: str = "total",
    first_age: int = 0,
    last_age: int | None = None,
    prefix: str = "exposure_",
) -> pd.DataFrame:
    """The same as :func:`histories_from_spells`, from records of exposure between two dates.

    Calendar years may stand in place of any of the dates; a whole year is then taken at its middle.

    Parameters
    ----------
    spells : DataFrame
        One row for each record.
    people : DataFrame, optional
        One row for each person, with `id` and `birth`; those with no record get zeros. Without it, `birth` is a column
        of `spells`.
    id, start, stop, amount : column
        The person, the first and the last day of the spell, and the exposure. A job that is still held has no stop.
    birth : column
        The date of birth.
    until : date or column, optional
        The last day of follow-up, to which jobs that are still held are counted. A column is in the table of `birth`.
        A stop that is later than this is kept, with a warning.
    amount_is, first_age, last_age, prefix
        As in :func:`histories_from_spells`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import histories_from_dated_spells
    >>> jobs = pd.DataFrame({"id": [1], "birth": "1950-07-01", "from": "1970-07-01", "to": None, "amount": 3})
    >>> histories_from_dated_spells(jobs, until="1972-06-30", amount_is="rate", first_age=19).to_numpy()
    array([[0., 3., 3.]])
    """
    table, first_age = Table(spells), check_integer("first_age", first_age, 0, MAX_AGE - 1)
    person, start, stop = (table.find_one(role, key) for role, key in (("id", id), ("start", start), ("stop", stop)))
    cohort, ids, owner = table, None, np.arange(len(table))
    if people is not None:
        cohort = Table(people)
        ids = pd.Index(cohort.frame[cohort.find_one("id", id)])
        owner = owners(table, person, ids)
    born = years_of(cohort, cohort.find_one("birth", birth), owner)[owner]
    began, stopped = years_of(table, start), _stops(table, stop, until, cohort, owner)
    if holds_years(table, start):
        # A start in the middle of a year is only a guess, which a stop in that year overrules.
        same_year = (np.floor(began) == np.ceil(stopped) - 1) & (began % 1 == 0.5) & (stopped <= began)
        began = np.where(same_year, np.maximum(stopped - PART_OF_A_YEAR, np.floor(began)), began)
    begin, end = np.round(began - born, _DECIMALS), np.round(stopped - born, _DECIMALS)
    if (odd := (begin < 0) | (end > MAX_AGE)).any():
        raise ValueError(
            f"The spell in {table.row(odd)} runs from age {begin[odd][0]:.1f} to {end[odd][0]:.1f}. "
            "Check its dates and the date of birth; "
            "a stop far in the future that marks a job still held must be empty instead."
        )
    by_age = _by_age(table, begin, end, amount, amount_is, first_age, last_age)
    return _by_person(table, person, ids, by_age, prefix, first_age)
