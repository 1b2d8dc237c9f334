"""Ages, and exposure histories as runs of columns."""

import datetime
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._support.typing import Array
from ..exceptions import _warn
from .dates import CALENDAR_YEARS
from .exits import refuse_blank_exits
from .table import Table, listing

MAX_AGE = 130
# Ages this close are the same, whatever sums they came from: a thirtieth of a second, or for single precision, as
# Stata and SAS often store them, ten minutes.
_ROUND_OFF, _SINGLE_ROUND_OFF = 1e-9, 2e-5
_LAG_WORDS = re.compile(r"(?<![a-z])(lags?|lagged|tse|ago)(?![a-z])|lag[\W_]?\d", re.I)
_BAND_WORDS = re.compile(
    r"(?<![a-z])(period|band|decade|interval|quinq\w*|age[\W_]?(group|grp|band|cat))(?![a-z])", re.I
)
_MOSTLY = 0.75  # if over this share of the names carry a number, one that does not is a stray
_MOST_BANDS = 26  # a whole life in bands of five years
_USE_BANDS = "Convert them with preprocessing.histories_from_bands"
_FROM_DATES = "Subtract the time of birth; for spells of exposure, preprocessing.histories_from_dated_spells does that."


def column_numbers(table: Table, names: list[str]) -> list[int] | None:
    """The number that tells the columns apart, if their names carry one."""
    if all(name == f"x{table.names.index(name)}" for name in names):  # names that only repeat the positions
        return None
    found = [[int(digits) for digits in re.findall(r"\d+", name)] for name in names]
    if len({len(numbers) for numbers in found}) > 1:
        if not all(found):
            if sum(map(bool, found)) > _MOSTLY * len(names):
                raise ValueError(
                    f"exposures has {names[found.index([])]!r} among its numbered columns, "
                    "where it would be read as a year of the history. Leave it out."
                )
            return None
        # Bands such as dose_20_24 ... dose_85plus share their leading numbers; ages share their last.
        shared = min(map(len, found))
        last = [numbers[-1] for numbers in found]
        return last if (np.diff(last) == 1).all() else [numbers[shared - 1] for numbers in found]
    varying = [list(numbers) for numbers in zip(*found) if len(set(numbers)) > 1 or len(names) == 1]
    return varying[0] if varying else None


def _refuse_other_time_scales(names: list[str], numbers: list[int]) -> None:
    """Columns by lag, by band of years or by calendar year would all be read as years of age."""
    span = f"The history columns, {names[0]!r} to {names[-1]!r},"
    otherwise = "If they are single years of age after all, rename them."
    if CALENDAR_YEARS[0] <= min(numbers) and max(numbers) <= CALENDAR_YEARS[1]:
        raise ValueError(
            f"{span} are numbered by calendar year, but would be read as years of age. "
            "Convert them with preprocessing.histories_from_calendar_years."
        )
    if len(names) == 1:
        return
    if all(_LAG_WORDS.search(name) for name in names):
        raise ValueError(
            f"{span} are named as lags, counted back from an age, but would be read as years of age from birth. "
            f"Convert them with preprocessing.histories_from_lags. {otherwise}"
        )
    if len(names) <= _MOST_BANDS and all(_BAND_WORDS.search(name) for name in names):
        raise ValueError(
            f"{span} are named as bands of years, but each would be read as one year. {_USE_BANDS}. {otherwise}"
        )
    if (np.diff(numbers) > 1).all():
        raise ValueError(
            f"The history columns have a gap between {names[0]!r} and {names[1]!r}, and between all the rest, "
            f"like bands of years. Each would be read as one year. {_USE_BANDS}."
        )


def history_columns(table: Table, exposures: object, first_age: int) -> list[str]:
    """The history's columns. If they are numbered, the numbers must be the ages that they will be read as."""
    names = [] if exposures is None else table.find("exposures", exposures)
    if not names:
        raise ValueError("exposures must list the columns of the history, one for each year of age, in order.")
    numbers = column_numbers(table, names)
    if numbers is not None:
        _refuse_other_time_scales(names, numbers)
        steps = np.diff(numbers)
        if (steps < 0).any():
            place = int(np.argmax(steps < 0))
            raise ValueError(
                f"The history columns are out of order: {names[place + 1]!r} follows {names[place]!r}, "
                "so they would be read as the wrong ages. Sort them by their number, not as text."
            )
        if (steps != 1).any():
            place = int(np.argmax(steps != 1))
            raise ValueError(
                f"The history columns have a gap between {names[place]!r} and {names[place + 1]!r}, "
                "so they would be read as the wrong ages. "
                "Give one column for each year; preprocessing.histories_from_spells makes them."
            )
        if numbers[0] not in (first_age, first_age + 1):
            raise ValueError(
                f"The history starts at {names[0]!r}, but first_age is {first_age}, "
                "so it would be read as the wrong ages. "
                f"Set first_age to the age at which that column begins ({numbers[0] - 1} or {numbers[0]})."
            )
    if first_age + len(names) > MAX_AGE:
        raise ValueError(
            f"The history runs to age {first_age + len(names)}, and the limit is {MAX_AGE}. "
            "Give one column for each year of age."
        )
    return names


def warn_of_strays(history: list[str], covariates: list[str]) -> None:
    """Warn of covariates that are named like the history's columns."""
    pattern = re.sub(r"\d+", "#", history[0])
    if "#" in pattern and pattern != "x#":
        if strays := [name for name in covariates if re.sub(r"\d+", "#", name) == pattern]:
            _warn(
                f"Column {listing(strays)} continues the history but is not in exposures=, "
                "so it is fitted as a covariate. Add it there, or list the covariates that you want in covariates=."
            )


def read_history(table: Table, names: list[str], *, allow_missing: bool = False) -> Array:
    values = table.numbers(names, allow_missing=allow_missing)
    if (negative := values < 0).any():
        row, column = np.argwhere(negative)[0]
        raise ValueError(
            f"Column {names[column]!r} has the negative exposure {values[row, column]:g} in {table.row(row)}. "
            "Correct it, or read the file with na_values= if it is a code for missing; a history must not be centred."
        )
    return values


def history_by_column(table: Table, names: list[str]) -> Iterator[Array]:
    """The same, a column at a time, which needs no second copy of a large table."""
    table.require(names)
    columns = (table.frame[name] for name in names)
    bad = [~np.isfinite(each) if each.dtype == float else each.isna() for each in columns]
    table.refuse_missing(names, np.array(bad, dtype=bool).T)  # of all the columns in one message
    return (read_history(table, [name])[:, 0] for name in names)


def _round_off(*columns: Array) -> float:
    """How far equal ages can have drifted apart."""
    for ages in columns:
        known = ages[np.isfinite(ages)]
        # Halves, quarters and the like are exact in single precision, and so are no sign of it.
        if (known * 1024 % 1).any() and (known.astype(np.float32) == known).all():
            return _SINGLE_ROUND_OFF
    return _ROUND_OFF


def read_ages(table: Table, name: str, *, allow_missing: bool = False) -> Array:
    """In years. An age that misses a birthday only by round-off is that birthday."""
    table.require([name])
    if any(isinstance(value, datetime.date | pd.Period) for value in table.frame[name].dropna().head(1)):
        raise ValueError(f"Column {name!r} holds dates, but ages in years are needed. {_FROM_DATES}")
    ages = table.numbers([name], allow_missing=allow_missing)[:, 0]
    ages = np.where(np.abs(ages - np.round(ages)) < _round_off(ages), np.round(ages), ages)
    if (odd := (ages < 0) | (ages > MAX_AGE)).any():
        if CALENDAR_YEARS[0] <= np.nanmin(ages) and np.nanmax(ages) <= CALENDAR_YEARS[1]:
            mend = f"These are calendar years. {_FROM_DATES}"
        elif np.nanmedian(ages) > MAX_AGE:
            mend = "Divide days by 365.25, or months by 12."
        else:
            mend = "Correct it, or read the file with na_values= if it is a code for missing."
        raise ValueError(
            f"Column {name!r} has {ages[odd][0]:g} in {table.row(odd)}, but ages must be in years, "
            f"from 0 to {MAX_AGE}. {mend}"
        )
    return ages


def tied(*columns: Array) -> list[Array]:
    """The columns of ages, with all that differ only by round-off made equal to the one with the shortest spelling."""
    values, which = np.unique(np.concatenate(columns), return_inverse=True)
    run = np.concatenate([[0], np.cumsum(~(np.diff(values) < _round_off(*columns)))])
    order = np.lexsort((np.abs(values - np.round(values, 4)), run))
    chosen = values[order[np.searchsorted(run, np.arange(run[-1] + 1))]]
    return np.split(chosen[run][which], len(columns))


def read_follow_up(table: Table, entry_name: str, exit_name: str) -> tuple[Array, Array]:
    refuse_blank_exits(table, exit_name)
    entry, exit_ = tied(read_ages(table, entry_name), read_ages(table, exit_name))
    if (backward := exit_ <= entry).any():
        raise ValueError(
            f"{exit_name!r} must come after {entry_name!r}, but {table.row(backward)} has exit {exit_[backward][0]:g} "
            f"and entry {entry[backward][0]:g} ({backward.sum()} such rows). "
            "Give both as ages, not time followed, and for the censored the age when last seen. "
            + table.or_drop(backward, "Or drop people with no follow-up.")
        )
    return entry, exit_
