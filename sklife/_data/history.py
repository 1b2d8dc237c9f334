"""Ages, and exposure histories as runs of columns."""

import re

import numpy as np

from .._typing import Array
from ..exceptions import _warn
from .table import Table, listing

MAX_AGE = 130


def _column_numbers(table: Table, names: list[str]) -> list[int] | None:
    """The number that tells the columns apart, if their names carry one."""
    if all(name == f"x{table.names.index(name)}" for name in names):  # names that only repeat the positions
        return None
    found = [[int(digits) for digits in re.findall(r"\d+", name)] for name in names]
    if len({len(numbers) for numbers in found}) > 1:
        if sum(map(bool, found)) > 0.75 * len(names) and not all(found):
            raise ValueError(
                f"exposures has {names[found.index([])]!r} among its numbered columns, where it would be read as a "
                "year of the history. Leave it out."
            )
        return [numbers[-1] for numbers in found] if all(found) else None
    varying = [list(numbers) for numbers in zip(*found) if len(set(numbers)) > 1 or len(names) == 1]
    return varying[0] if varying else None


def history_columns(table: Table, exposures: object, first_age: int) -> list[str]:
    """The history's columns. If they are numbered, the numbers must be the ages that they will be read as."""
    names = [] if exposures is None else table.find("exposures", exposures)
    if not names:
        raise ValueError("exposures must list the columns of the history, one for each year of age, in order.")
    numbers = _column_numbers(table, names)
    if numbers is not None:
        steps = np.diff(numbers)
        if (steps < 0).any():
            place = int(np.argmax(steps < 0))
            raise ValueError(
                f"The history columns are out of order: {names[place + 1]!r} follows {names[place]!r}, so they would "
                "be read as the wrong ages. Sort them by their number, not as text."
            )
        if (steps != 1).any():
            place = int(np.argmax(steps != 1))
            raise ValueError(
                f"The history columns have a gap between {names[place]!r} and {names[place + 1]!r}, so they would be "
                "read as the wrong ages. Give one column for each year; preprocessing.histories_from_spells makes them."
            )
        if numbers[0] not in (first_age, first_age + 1):
            raise ValueError(
                f"The history starts at {names[0]!r}, but first_age is {first_age}, so it would be read as the wrong "
                f"ages. Set first_age to the age at which that column begins ({numbers[0] - 1} or {numbers[0]})."
            )
    if first_age + len(names) > MAX_AGE:
        raise ValueError(
            f"The history runs to age {first_age + len(names)}, and the limit is {MAX_AGE}. Give one column for each "
            "year of age."
        )
    return names


def warn_of_strays(history: list[str], covariates: list[str]) -> None:
    """Warn of covariates that are named like the history's columns."""
    pattern = re.sub(r"\d+", "#", history[0])
    if "#" in pattern and pattern != "x#":
        if strays := [name for name in covariates if re.sub(r"\d+", "#", name) == pattern]:
            _warn(
                f"Column {listing(strays)} continues the history but is not in exposures=, so it is fitted as a "
                "covariate. Add it there, or list the covariates that you want in covariates=."
            )


def read_history(table: Table, names: list[str], *, allow_missing: bool = False) -> Array:
    values = table.numbers(names, allow_missing=allow_missing)
    if (negative := values < 0).any():
        row, column = np.argwhere(negative)[0]
        raise ValueError(
            f"Column {names[column]!r} has the negative exposure {values[row, column]:g} in {table.row(row)}. Correct "
            "it, or read the file with na_values= if it is a code for missing; a history must not be centred."
        )
    return values


def read_ages(table: Table, name: str, *, allow_missing: bool = False) -> Array:
    ages = table.numbers([name], allow_missing=allow_missing)[:, 0]
    if (odd := (ages < 0) | (ages > MAX_AGE)).any():
        raise ValueError(
            f"Column {name!r} has {ages[odd][0]:g} in {table.row(odd)}, but ages must be in years, from 0 to "
            f"{MAX_AGE}. Divide days by 365.25, or months by 12."
        )
    return ages


def read_follow_up(table: Table, entry_name: str, exit_name: str) -> tuple[Array, Array]:
    entry, exit_ = read_ages(table, entry_name), read_ages(table, exit_name)
    if (backward := exit_ <= entry).any():
        raise ValueError(
            f"{exit_name!r} must come after {entry_name!r}, but {table.row(backward)} has exit {exit_[backward][0]:g} "
            f"and entry {entry[backward][0]:g} ({backward.sum()} such rows). Give both as ages, not time followed, and "
            "drop people with no follow-up."
        )
    return entry, exit_
