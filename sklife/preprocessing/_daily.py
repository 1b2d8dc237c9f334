"""Daily series: lags, moving averages, and strata of case and referent days. Days are found by site and date."""

from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_choice, check_integer
from .._data.dates import Calendar, as_dates, month_numbers, read_dates, referent_offsets
from .._data.table import Table, listing
from .._typing import Array
from ..exceptions import _warn


def _lagged(daily: Any, columns: Any, lags: Any, date: Any, site: Any) -> tuple[Table, list[str], list[int], Array]:
    """The (row, lag, column) values, NaN where that day is absent."""
    table = Table(daily)
    names, lags = (
        table.find("columns", columns),
        [check_integer("lags", lag, -3660, 3660) for lag in np.atleast_1d(lags).tolist()],
    )
    if not names or not lags:
        raise ValueError("Name at least one column and one lag.")
    rows = Calendar(table, table.find_one("date", date), table.find_optional("site", site)).shifted(-np.array(lags))
    return table, names, lags, np.vstack([table.numbers(names, allow_missing=True), np.full(len(names), np.nan)])[rows]


def add_lags(daily: Any, columns: Any, lags: Any, *, date: Any = "date", site: Any = None) -> pd.DataFrame:
    """A copy of `daily` with each column's value so many days earlier, as ``ozone_lag1``, ...

    Call it on the whole series, before any split. Where the earlier day is absent the value is NaN.

    Parameters
    ----------
    daily : DataFrame
        One row for each day and site, in any order.
    columns : column or list
        The columns to lag.
    lags : int or sequence
        In days, such as ``range(3)``. A negative lag is a later day.
    date, site : column
        The day, and the place if several are stacked.
    """
    table, names, lags, values = _lagged(daily, columns, lags, date, site)
    return table.frame.assign(
        **{f"{name}_lag{lag}": values[:, i, j] for j, name in enumerate(names) for i, lag in enumerate(lags)}
    )


def add_moving_average(daily: Any, columns: Any, lags: Any, *, date: Any = "date", site: Any = None) -> pd.DataFrame:
    """A copy of `daily` with each column's mean over `lags`: ``range(3)`` gives ``ozone_mean0_2``.

    The mean is NaN unless all those days have a value. The arguments are those of :func:`add_lags`.
    """
    table, names, lags, values = _lagged(daily, columns, lags, date, site)
    return table.frame.assign(
        **{f"{name}_mean{min(lags)}_{max(lags)}": values[:, :, j].mean(axis=1) for j, name in enumerate(names)}
    )


def case_crossover_strata(
    events: Any,
    daily: Any,
    *,
    date: Any = "date",
    site: Any = None,
    design: str = "time_stratified",
    referent_days: Any = (7, 14),
) -> pd.DataFrame:
    """One stratum for each event: its day and its referent days, each with that day's exposures.

    Parameters
    ----------
    events : DataFrame
        One row for each event, with its date, its site if there are several, and anything else, such as the person.
    daily : DataFrame
        The exposures, one row for each day and site.
    date, site : str
        The columns, named alike in both tables. For personal exposures the site is the person.
    design, referent_days
        As in :class:`sklife.CaseCrossoverBayes`.

    Returns
    -------
    DataFrame
        ``stratum`` (the event's position, from 1), ``case`` (0 or 1), the date, and the other columns of both tables.
        Fit it with ``strata="stratum"``. Events whose own day is not in `daily` are counted in a warning.
    """
    cases, series = Table(events), Table(daily)
    keys = [name for role, key in (("date", date), ("site", site)) if (name := series.find_optional(role, key))]
    calendar, days = (
        Calendar(series, keys[0], keys[1] if keys[1:] else None),
        read_dates(cases, cases.find_one("date", keys[0])),
    )
    shared = [name for name in cases.names if name in series.names and name not in keys]
    if clashing := shared + [name for name in ("stratum", "case") if name in cases.names + series.names]:
        raise ValueError(
            f"The result would have two columns named {listing(clashing)}. Rename or drop one, or name it in site=."
        )
    sites = np.zeros(len(cases), dtype=int)
    if keys[1:]:
        codes, labels = cases.labels(cases.find_one("site", keys[1]))
        sites = pd.Index(calendar.site_labels).get_indexer(labels)[codes]
        if (sites < 0).any():
            raise ValueError(
                f"The site {labels[codes[np.argmin(sites)]]!r} of the event in {cases.row(sites < 0)} has no "
                f"exposures. Code sites alike in both tables."
            )
    symmetric = check_choice("design", design, ("time_stratified", "symmetric")) == "symmetric"
    window = days[:, None] + [0, *referent_offsets(referent_days if symmetric else (7, 14, 21, 28))]
    rows = calendar.find(sites[:, None], window)
    present = (rows >= 0) & (rows[:, :1] >= 0) & (symmetric | (month_numbers(window) == month_numbers(days)[:, None]))
    if (lost := ~present[:, 0]).any():
        _warn(f"{lost.sum()} events, such as {cases.row(lost)}, fall on days that daily lacks, and are in no stratum.")
    event, place = np.nonzero(present)
    strata = pd.DataFrame({"stratum": event + 1, "case": (place == 0).astype(int), keys[0]: as_dates(window[present])})
    parts = cases.frame.drop(columns=keys[0]).iloc[event], series.frame.drop(columns=keys).iloc[rows[present]]
    return pd.concat([strata, *(part.reset_index(drop=True) for part in parts)], axis=1)
