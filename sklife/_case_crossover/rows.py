"""What the rows of a table stand for, and how many of them a result leaves out."""

import numpy as np

from .._data.dates import Calendar
from .._data.matching import dropped_sets
from .._data.table import Table
from .._support.notes import Note
from .._support.typing import Array
from .layout import DayLayout
from .responses import responses
from .windows import DayWindows

_MOSTLY = 0.98  # the share of a lag's values that must be copies; the rest may have been mended by hand
_MONTH = 30  # days


def series_in(layout: DayLayout, table: Table) -> Calendar | None:
    """None unless each site has one row for each date, which a user's own sets need not."""
    if layout.date is None:
        return None
    try:
        return Calendar(table, layout.date, layout.site, whole_periods=True)
    except ValueError:
        return None


def rows_apart(calendar: Calendar, steps: int, days_per_step: int) -> tuple[Array, Array]:
    """The later and the earlier of each two rows that are so many steps apart at one site."""
    if days_per_step == _MONTH:
        months = calendar.site_months
        return np.intersect1d(months - steps, months, return_indices=True)[1:]
    earlier = calendar.shifted(np.array([-steps * days_per_step]))[:, 0]
    return np.flatnonzero(earlier >= 0), earlier[earlier >= 0]


def days_per_lag(calendar: Calendar, table: Table, columns: list[str], lags_apart: int = 1) -> int | None:
    """As the first two of some lag `columns` show it, if they do. Weekly rows may have a daily series' lags."""
    if len(columns) < 2:
        return None
    first, second = table.numbers(columns[:2], allow_missing=True).T
    for days in [_MONTH] if calendar.spacing() == "a month" else [1, 7]:
        later, earlier = rows_apart(calendar, lags_apart, days)
        gaps = np.abs(second[later] - first[earlier])
        if len(gaps := gaps[~np.isnan(gaps)]) and np.mean(gaps == 0) > _MOSTLY:
            return days
    return None


def _has_other_lags(layout: DayLayout, table: Table, calendar: Calendar) -> bool:
    """Whether some column's lags are not copies of the rows before."""
    for response in responses(layout).values():
        if len(lagged := sorted(dict(zip(response.lags or [], response.columns)).items())) > 1:
            (first, base), (second, near) = lagged[:2]
            if days_per_lag(calendar, table, [base, near], second - first) is None:
                return True
    return False


def rows_in_words(layout: DayLayout, table: Table) -> str:
    """The name under which a fit counts its rows."""
    calendar = series_in(layout, table)
    step = calendar.step() if calendar else "row"
    if calendar and step != "day" and _has_other_lags(layout, table, calendar):
        step = "row"
    return "set members" if layout.strata and step in ("day", "row") else f"{step}s"


def dropped_rows(layout: DayLayout, usable: Array, counts: Array, windows: DayWindows | None = None) -> list[str]:
    """The rows that are not `usable`; and for a likelihood, the `windows` that tell it nothing."""
    dropped = []
    if not usable.all():
        what = "an exposure or a lag" if layout.surfaces or layout.covariates.surfaces else "an exposure"
        dropped.append(f"{(~usable).sum():,} rows that lack {what} ({counts[~usable].sum():,.0f} events)")
    if windows is not None:
        totals = windows.totals(counts)
        dropped += dropped_sets(totals == 0, layout.lacks_referents(windows, totals))
    return dropped


def left_out(layout: DayLayout, usable: Array, counts: Array, windows: DayWindows | None = None) -> list[Note]:
    """The same, as the heading of a result."""
    dropped = dropped_rows(layout, usable, counts, windows)
    return [Note(f"dropped: {'; '.join(dropped)}")] if dropped else []
