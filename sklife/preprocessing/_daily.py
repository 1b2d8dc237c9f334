"""Lags and moving averages of a series. Earlier rows are found by site and date."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.dates import Calendar, month_numbers
from .._data.exposures import learn_exposure_levels
from .._data.lags import lag_name
from .._data.table import Table, listing
from .._support.arguments import check_choice, check_integer
from .._support.typing import Array
from ..exceptions import _warn
from ._events import read_calendar

_MOST_LAGS = 3660  # ten years of days


def _why_empty(calendar: Calendar, lags: Array, step: str) -> str:
    """Why no row has another so many steps before it, and the mend."""
    months = calendar.gaps(in_months=True)
    spacing, every = calendar.spacing(), int(np.gcd.reduce(months))
    if not spacing and every > 1 and np.mean(months == every) > 0.5:
        if step != "month" or (lags % every).any():
            return (
                f"The rows are {every} months apart. Give step='month' and lags that are multiples of {every}, "
                f"such as [{every}, {2 * every}] for the two rows before."
            )
    elif spacing:
        better = {"7 days": "week", "a month": "month"}.get(spacing)
        if better != step:
            mend = f"For lags in that unit, give step={better!r}." if better else "Give lags that are multiples."
            return f"The rows are {spacing} apart. {mend}"
    return "The series is too short, or has too many gaps."


def _earlier_rows(table: Table, lags: list[int], date: Any, site: Any, step: str) -> Array:
    """(row, lag): the row so many steps earlier at the same site, or -1."""
    step = check_choice("step", step, ("day", "week", "month"))
    calendar = read_calendar(table, date, site, whole_periods=step != "day")
    if step == "month":
        months = month_numbers(calendar.days)
        keys = pd.MultiIndex.from_arrays([calendar.sites, months])
        if not keys.is_unique:
            raise ValueError(
                f"step='month' needs one row for each month, but {table.row(keys.duplicated())} repeats one. "
                "Add up the rows of each month first, or use a shorter step."
            )
        rows = np.column_stack(
            [keys.get_indexer(pd.MultiIndex.from_arrays([calendar.sites, months - k])) for k in lags]
        )
    else:
        rows = calendar.shifted(-np.array(lags) * (7 if step == "week" else 1))
    if len(empty := np.array(lags)[(rows < 0).all(axis=0)]):
        cause = _why_empty(calendar, empty, step)
        _warn(f"No row has another {listing(empty)} {step}s before it, so those lags are wholly empty. {cause}")
    return rows


def _lagged(
    daily: Any, columns: Any, lags: Any, date: Any, site: Any, step: str
) -> tuple[Table, list[str], list[int], Array]:
    """The table, the columns, the lags, and their (row, lag, column) values: NaN where that row is absent."""
    table = Table(daily)
    names = table.find("columns", columns)
    lags = [check_integer("lags", lag, -_MOST_LAGS, _MOST_LAGS) for lag in np.atleast_1d(lags).tolist()]
    if not names or not lags:
        raise ValueError("Name at least one column and one lag.")
    learn_exposure_levels(table, names)
    values = np.vstack([table.numbers(names, allow_missing=True), np.full(len(names), np.nan)])
    return table, names, lags, values[_earlier_rows(table, lags, date, site, step)]


def add_lags(
    daily: Any, columns: Any, lags: Any, *, date: Any = "date", site: Any = None, step: str = "day"
) -> pd.DataFrame:
    """A copy of `daily` with each column's value so many days earlier, as ``ozone_lag1``, ...

    Call it on the whole series, before any split. Where the earlier day is absent the value is NaN.

    Parameters
    ----------
    daily : DataFrame
        One row for each day and site, in any order.
    columns : column or list
        The columns to lag: numbers, or two labels such as "yes" and "no".
    lags : int or sequence
        In steps, such as ``range(3)``. A negative lag is a later day.
    date, site : column
        The day, and the place if several are stacked. The place may be a list of columns.
    step : {"day", "week", "month"}
        The unit of `lags`, for a series with a row for each week or month. Quarters are lags of 3, 6, ... months.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import add_lags
    >>> daily = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=3), "ozone": [10, 20, 60]})
    >>> add_lags(daily, "ozone", [0, 1])["ozone_lag1"].tolist()
    [nan, 10.0, 20.0]
    """
    table, names, lags, values = _lagged(daily, columns, lags, date, site, step)
    added: dict[str, Any] = {}
    for place, name in enumerate(names):
        for lag, column in zip(lags, values[:, :, place].T):
            if levels := table.exposure_levels.get(name):
                column = pd.Categorical.from_codes(np.nan_to_num(column, nan=-1).astype(int), levels)
            added[lag_name(name, lag)] = column
    return table.frame.assign(**added)


def add_moving_average(
    daily: Any, columns: Any, lags: Any, *, date: Any = "date", site: Any = None, step: str = "day"
) -> pd.DataFrame:
    """A copy of `daily` with each column's mean over `lags`: ``range(3)`` gives ``ozone_mean0_2``.

    The mean is NaN unless all those days have a value. The arguments are those of :func:`add_lags`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import add_moving_average
    >>> daily = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=3), "ozone": [10, 20, 60]})
    >>> add_moving_average(daily, "ozone", [0, 1])["ozone_mean0_1"].tolist()
    [nan, 15.0, 40.0]
    """
    table, names, lags, values = _lagged(daily, columns, lags, date, site, step)
    return table.frame.assign(
        **{f"{name}_mean{min(lags)}_{max(lags)}": values[:, :, j].mean(axis=1) for j, name in enumerate(names)}
    )
