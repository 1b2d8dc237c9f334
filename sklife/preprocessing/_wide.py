"""By-age histories from columns on another time scale: lags, bands of years, or calendar years."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._data.dates import DATE_YEARS
from .._data.exposures import learn_exposure_levels
from .._data.history import MAX_AGE, column_numbers, read_ages, read_history
from .._data.table import Table
from .._support.arguments import check_choice, check_integer
from .._support.typing import Array
from ._spells import history_frame, overlap_by_year, years_of

_FIRST_BAND, _LAST_BAND = "<|under|below", r"\+|>|plus|over|above"


def _read(data: Any, columns: Any) -> tuple[Table, list[str], Array]:
    table = Table(data)
    if not (names := table.find("columns", columns)):
        raise ValueError("columns is empty. List the columns of the history, in order.")
    learn_exposure_levels(table, names, history=True)
    return table, names, read_history(table, names, allow_missing=True)


def _check_numbering(table: Table, names: list[str], argument: str, first: int) -> None:
    """If the columns are numbered, the numbers must be those that they will be read as."""
    numbers = column_numbers(table, names)
    for name, number, expected in zip(names, numbers or [], range(first, first + len(names))):
        if number != expected:
            raise ValueError(
                f"Column {name!r} would be read as {expected}, since {argument} is {first}. "
                f"List the columns by rising number with none left out, and set {argument} to that of the first."
            )


def _check_band_order(table: Table, names: list[str]) -> None:
    """Among columns that are named alike, the numbers must rise. Open bands, such as "<5" and "85+", go at the ends."""
    latest: dict[str, tuple[list[float], str]] = {}
    for name in names:
        text = name.lower()
        numbers = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]
        if not numbers or name == f"x{table.names.index(name)}":  # a name that only repeats the position
            continue
        stem = re.sub(rf"{_FIRST_BAND}|{_LAST_BAND}|and|to|years?|[\W\d_]", "", text)
        open_end = bool(re.search(_LAST_BAND, text)) - bool(re.search(_FIRST_BAND, text))  # -1 first, 1 last
        place = [open_end, *numbers]
        if stem in latest and place < latest[stem][0]:
            raise ValueError(
                f"The columns are out of order: {name!r} follows {latest[stem][1]!r}, "
                "so they would be read as the wrong ages. List them from the youngest band to the oldest, "
                "not sorted as text. If they are in that order after all, rename them."
            )
        latest[stem] = place, name


def _from_years(
    table: Table, names: list[str], values: Array, starts: Array, last_age: Any, prefix: str
) -> pd.DataFrame:
    """Each value covers the year from its age in `starts`, and is shared between the years of age that this touches."""
    if (unborn := (starts <= -1) & (values > 0)).any():
        row, column = np.argwhere(unborn)[0]
        raise ValueError(
            f"Column {names[column]!r} has exposure before birth in {table.row(row)}. "
            "Check that row's age or birth, and the order of the columns."
        )
    born = starts > -1
    table.refuse_missing(names, np.isnan(values) & born)
    starts, values = np.maximum(starts, 0), np.where(born, values, 0)
    needed = int(np.ceil(starts.max())) + 1
    exposed_until = int(np.ceil((starts + 1)[values > 0].max(initial=1)))
    last_age = min(needed, MAX_AGE) if last_age is None else check_integer("last_age", last_age, 1, MAX_AGE)
    if exposed_until > last_age:
        raise ValueError(
            f"There is exposure up to age {exposed_until}, past {last_age}. Check the ages, or raise last_age."
        )
    result, rows = np.zeros((len(table), max(needed, last_age) + 1)), np.arange(len(table))[:, None]
    np.add.at(result, (rows, starts.astype(int)), values * (1 - starts % 1))
    np.add.at(result, (rows, starts.astype(int) + 1), values * (starts % 1))
    return history_frame(result[:, :last_age], table.index, prefix)


def histories_from_lags(
    data: Any,
    columns: Any,
    *,
    age: Any = "age",
    first_lag: int = 0,
    last_age: int | None = None,
    prefix: str = "exposure_",
) -> pd.DataFrame:
    """A column for each year of age, from columns that count back from each row's age, as dlnm keeps them.

    Lag 0 is the last whole year of age before `age`, which is the latest that the latency model counts.

    Parameters
    ----------
    data : DataFrame
        One row for each person, or for each member of a risk set. The result has its index.
    columns : list
        One for each year, the latest first. Those from before a row's birth may be empty.
    age : column
        The age, in years, that the lags count back from.
    first_lag : int
        The lag of the first column. Later years are 0.
    last_age : int, optional
        The age at which the result's last column ends; by default, as far as the data go.
    prefix : str
        The column for ages [j - 1, j) is named ``f"{prefix}{j}"``.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import histories_from_lags
    >>> histories_from_lags(pd.DataFrame({"age": [3.5], "lag0": 7, "lag1": 2}), ["lag0", "lag1"]).to_numpy()
    array([[0., 2., 7.]])
    """
    table, names, values = _read(data, columns)
    _check_numbering(table, names, "first_lag", check_integer("first_lag", first_lag, 0))
    ages = np.floor(read_ages(table, table.find_one("age", age)))
    return _from_years(table, names, values, ages[:, None] - 1 - first_lag - np.arange(len(names)), last_age, prefix)


def histories_from_calendar_years(
    data: Any,
    columns: Any,
    first_year: int,
    *,
    birth: Any = "birth",
    last_age: int | None = None,
    prefix: str = "exposure_",
) -> pd.DataFrame:
    """A column for each year of age, from a column for each calendar year.

    A year's exposure is shared between the two years of age on either side of the birthday.

    Parameters
    ----------
    data : DataFrame
        One row for each person. The result has its index.
    columns : list
        One for each calendar year, in order. Those from before a row's birth may be empty.
    first_year : int
        The year of the first column.
    birth : column
        The date of birth, or the year; a whole year stands for its middle.
    last_age, prefix
        As in :func:`histories_from_lags`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import histories_from_calendar_years
    >>> doses = pd.DataFrame({"birth": [1958], "dose_1959": 4, "dose_1960": 2})
    >>> histories_from_calendar_years(doses, ["dose_1959", "dose_1960"], 1959).to_numpy()
    array([[2., 3., 1.]])
    """
    table, names, values = _read(data, columns)
    _check_numbering(table, names, "first_year", check_integer("first_year", first_year, *DATE_YEARS))
    born = years_of(table, table.find_one("birth", birth))
    return _from_years(table, names, values, first_year + np.arange(len(names)) - born[:, None], last_age, prefix)


def histories_from_bands(
    data: Any, columns: Any, edges: Any, *, amount_is: str = "total", until: Any = None, prefix: str = "exposure_"
) -> pd.DataFrame:
    """A column for each year of age, from a column for each band of ages. Exposure is taken as even within a band.

    Parameters
    ----------
    data : DataFrame
        One row for each person. The result has its index.
    columns : list
        One for each band, from the youngest; numbers in their names must rise. An empty band gives empty years.
    edges : list of float
        The ages at which the bands begin, and then the end of the last: ``[20, 25, 30]`` for 20-24 and 25-29.
    amount_is : {"total", "rate"}
        Whether a column is the band's total, or an amount a year.
    until : column, optional
        The age at which each person's record ends. A total for the band that it falls in is spread over the part
        before it, and later years are 0.
    prefix : str
        The column for ages [j - 1, j) is named ``f"{prefix}{j}"``.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import histories_from_bands
    >>> histories_from_bands(pd.DataFrame({"early": [6], "late": 1}), ["early", "late"], [1, 4, 6]).to_numpy()
    array([[0. , 2. , 2. , 2. , 0.5, 0.5]])
    """
    table, names, values = _read(data, columns)
    _check_band_order(table, names)
    total = check_choice("amount_is", amount_is, ("total", "rate")) == "total"
    edges = np.asarray(edges, dtype=float)
    if edges.shape != (len(names) + 1,) or not (np.diff(edges) > 0).all() or edges[0] < 0 or edges[-1] > MAX_AGE:
        raise ValueError(
            f"edges must be {len(names) + 1} rising ages from 0 to {MAX_AGE}: "
            f"the start of each of the {len(names)} bands, and the end of the last; got {edges.tolist()}."
        )
    ends = np.full(len(table), np.inf) if until is None else read_ages(table, table.find_one("until", until))
    result = np.zeros((len(table), int(np.ceil(edges[-1]))))
    for name, amounts, start, stop in zip(names, values.T, edges, edges[1:]):
        lived = np.clip(ends, start, stop) - start
        if total and (late := (lived == 0) & (amounts > 0)).any():
            raise ValueError(
                f"Column {name!r} has exposure in {table.row(late)}, "
                f"whose record ends before that band begins at age {start:g}. Check edges= and until=."
            )
        shares = overlap_by_year(np.full(len(table), start), start + lived, 0, result.shape[1])
        rates = amounts / np.where(lived > 0, lived, 1) if total else amounts
        result += np.where(shares > 0, shares * rates[:, None], 0)
    return history_frame(result, table.index, prefix)
