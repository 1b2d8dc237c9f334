"""From a list of events to daily counts, or to a stratum of case and referent days for each."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import warn_of_twin_labels
from .._data.dates import Calendar, as_dates, month_numbers, read_dates, referent_offsets
from .._data.table import LabelColumns, Table, each_column, listing
from .._support.arguments import check_choice
from .._support.typing import Array
from ..exceptions import _warn

_SURELY_SEEN = 10.0  # a stretch of days that expects this many events, and has none, was probably not watched


def _roles(table: Table, date: Any, site: Any) -> tuple[str, LabelColumns | None]:
    return table.find_one("date", date), None if site is None else table.find_labels("site", site)


def read_calendar(series: Table, date: Any, site: Any, *, whole_periods: bool = False) -> Calendar:
    """From a user's `date` and `site`."""
    date, site = _roles(series, date, site)
    warn_of_twin_labels(series, site)
    return Calendar(series, date, site, whole_periods=whole_periods)


def _read_day(name: str, value: Any) -> int:
    """One date, given as the argument `name`."""
    return int(read_dates(Table({name: [value]}), name)[0])


def _sites_of_events(cases: Table, site: LabelColumns | None, calendar: Calendar) -> Array:
    """Each event's site, as the calendar numbers them."""
    if site is None:
        return np.zeros(len(cases), dtype=int)
    codes, labels = cases.labels(cases.find_labels("site", site))
    sites = pd.Index(calendar.site_labels).get_indexer(labels)[codes]
    if (sites < 0).any():
        raise ValueError(
            f"The site {labels[codes[np.argmin(sites)]]!r} of the event in {cases.row(sites < 0)} has no exposures. "
            "Code sites alike in both tables."
        )
    return sites


def _every_day(cases: Table, date: str, site: LabelColumns | None, first: int, last: int) -> Table:
    """A row for each day at each site that has an event."""
    days = np.arange(first, last + 1)
    one_of_each = [0] if site is None else np.unique(cases.labels(site)[0], return_index=True)[1]
    sites = cases.frame[each_column(site)].iloc[np.repeat(one_of_each, len(days))].reset_index(drop=True)
    return Table(sites.assign(**{date: as_dates(np.tile(days, len(one_of_each)))}))


def _warn_of_unwatched_sites(calendar: Calendar, counts: Array) -> None:
    """Warn of a run of empty days at a site that its own rate, and the other sites' events then, make too unlikely."""
    rows = pd.DataFrame({"site": calendar.sites, "day": calendar.days, "own": counts}).sort_values(["site", "day"])
    rows = rows.assign(days=1, pooled=rows.groupby("day")["own"].transform("sum"), run=rows["own"].cumsum())
    empty, totals = rows[rows["own"] == 0].groupby(["site", "run"]), rows.groupby("site").sum()
    runs, rates = empty[["days", "pooled"]].sum(), totals["own"] / totals["days"]
    # A site with no event has no rate of its own, so it is given that of the quietest site with some.
    events = rates.where(rates > 0, rates[rates > 0].min()) * totals["days"]
    # The smaller share, so that neither a season without events nor a burst elsewhere looks like a lapse.
    shares = runs.div(totals[["days", "pooled"]].clip(lower=1), level="site").min(axis=1)
    expected = shares.mul(events, level="site")
    # Among many runs, some are long by chance.
    if len(odd := expected[expected > _SURELY_SEEN + np.log1p(len(runs))]):
        sites = [calendar.site_labels[site] for site in odd.sort_values(ascending=False).index.unique("site")]
        first, last = empty["day"].get_group(odd.idxmax()).to_numpy()[[0, -1]].astype("datetime64[D]")
        others = f" There are such days at {listing(sites[1:])} too." if sites[1:] else ""
        _warn(
            f"The site {sites[0]!r} has no event from {first} to {last}, while others have many, "
            f"and those days count as 0.{others} If a site was not being watched, "
            "drop those days of it from the result."
        )


def count_events(
    events: Any,
    daily: Any = None,
    *,
    date: Any = "date",
    site: Any = None,
    start: Any = None,
    end: Any = None,
    name: str = "events",
) -> pd.DataFrame:
    """Daily counts from a list of events, with 0 for every day that had none.

    Parameters
    ----------
    events : DataFrame
        One row for each event, with its date, and its site if there are several.
    daily : DataFrame, optional
        The exposures, one row for each day and site. The result is then this table with the counts added.
    date, site : column
        Named alike in both tables. The site may be a list of columns.
    start, end : date, optional
        The first and last day on which events were recorded. By default those of `daily`, or else of the first and
        the last event.
    name : str
        The name of the column of counts.

    Returns
    -------
    DataFrame
        One row for each day and site. Events on other days are counted in a warning. Another names any site that
        goes without events for so long that it was probably not being watched.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import count_events
    >>> count_events(pd.DataFrame({"date": ["2020-01-01", "2020-01-03", "2020-01-03"]}))["events"].tolist()
    [1, 0, 2]
    """
    cases = Table(events)
    date, site = _roles(cases, date, site)
    days = read_dates(cases, date)
    series = None if daily is None else Table(daily)
    span = days if series is None else read_dates(series, series.find_one("date", date))
    first = int(span.min()) if start is None else _read_day("start", start)
    last = int(span.max()) if end is None else _read_day("end", end)
    if series is None and first <= last:
        series = _every_day(cases, date, site, first, last)
    elif series is not None and (kept := (span >= first) & (span <= last)).any():
        series = series.take(kept)
    else:
        raise ValueError("No day lies between start and end. Check their order, and the dates of the tables.")
    if name in series.names:
        raise ValueError(f"The result would have two columns named {name!r}. Choose another in name=.")
    calendar = read_calendar(series, date, site)
    rows = calendar.find(_sites_of_events(cases, site, calendar), days)
    if (lost := rows < 0).any():
        _warn(
            f"{lost.sum()} events, such as {cases.row(lost)}, fall on days that the result lacks, and are not counted."
        )
    before = (calendar.days < days.min()) & (start is None)
    after = (calendar.days > days.max()) & (end is None)
    if max(before.sum(), after.sum()) * (~lost).sum() / max((~before & ~after).sum(), 1) > _SURELY_SEEN:
        _warn(
            f"The events run from {np.datetime64(int(days.min()), 'D')} to {np.datetime64(int(days.max()), 'D')}, "
            "but daily goes further, and those days count as having no event. "
            "Give the days that were watched in start= and end=."
        )
    counts = np.bincount(rows[~lost], minlength=len(series))
    if site is not None:
        _warn_of_unwatched_sites(calendar, counts)
    return series.frame.assign(**{name: counts})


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
    date, site : column
        Named alike in both tables. The site may be a list of columns; for personal exposures it is the person.
    design, referent_days
        As in :class:`sklife.CaseCrossoverBayes`.

    Returns
    -------
    DataFrame
        ``stratum`` (the event's position, from 1), ``case`` (0 or 1), the date, and the other columns of both tables.
        Fit it with ``strata="stratum"``. Events whose own day is not in `daily` are counted in a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import case_crossover_strata
    >>> daily = pd.DataFrame({"date": pd.date_range("2020-01-01", "2020-01-31"), "ozone": range(31)})
    >>> strata = case_crossover_strata(pd.DataFrame({"date": ["2020-01-14"]}), daily)
    >>> strata["date"].dt.day.tolist(), strata["case"].tolist()
    ([14, 7, 21, 28], [1, 0, 0, 0])
    """
    cases, series = Table(events), Table(daily)
    date, site = _roles(series, date, site)
    keys = [date, *each_column(site)]
    calendar, days = read_calendar(series, date, site), read_dates(cases, cases.find_one("date", date))
    shared = [name for name in cases.names if name in series.names and name not in keys]
    if clashing := shared + [name for name in ("stratum", "case") if name in cases.names + series.names]:
        raise ValueError(
            f"The result would have two columns named {listing(clashing)}. Rename or drop one, or name it in site=."
        )
    symmetric = check_choice("design", design, ("time_stratified", "symmetric")) == "symmetric"
    window = days[:, None] + [0, *referent_offsets(referent_days if symmetric else (7, 14, 21, 28))]
    rows = calendar.find(_sites_of_events(cases, site, calendar)[:, None], window)
    present = (rows >= 0) & (rows[:, :1] >= 0) & (symmetric | (month_numbers(window) == month_numbers(days)[:, None]))
    if (lost := ~present[:, 0]).any():
        spacing = f" Its rows are {calendar.spacing()} apart." if calendar.spacing() else ""
        _warn(
            f"{lost.sum()} events, such as {cases.row(lost)}, fall on days that daily lacks, and are in no stratum."
            + spacing
        )
    event, place = np.nonzero(present)
    strata = pd.DataFrame({"stratum": event + 1, "case": (place == 0).astype(int), date: as_dates(window[present])})
    parts = cases.frame.drop(columns=date).iloc[event], series.frame.drop(columns=keys).iloc[rows[present]]
    return pd.concat([strata, *(part.reset_index(drop=True) for part in parts)], axis=1)
