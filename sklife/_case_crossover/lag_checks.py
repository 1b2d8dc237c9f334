"""Signs that a table's lag columns are not the earlier days that they stand for."""

import numpy as np

from .._data.dates import Calendar
from .._data.lags import LagSurface, lag_name
from .._data.table import Table
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .layout import DayLayout
from .responses import responses
from .rows import days_per_lag, rows_apart, series_in

_DIFFERENT = 0.02  # of an SD, which is more than rounding, or scaling each column by itself, would give
_MANY_WRONG = 0.02  # the share of the days past which the lags are wrong, and were not merely mended here and there
_BY_CHANCE = 1e-4  # matches that are rarer than this by chance show how the lags were made


def _differ(first: Array, second: Array, series: Array) -> Array:
    return np.abs(first - second) > _DIFFERENT * np.nanstd(series)


def _disagrees(calendar: Calendar, series: Array, lagged: Array, days: int) -> bool:
    """Whether `lagged` is not `series` so many days earlier, where X has that day."""
    later, earlier = rows_apart(calendar, days, 1)
    return bool(_differ(lagged[later], series[earlier], series).sum() > _MANY_WRONG * len(later))


def _jumps_gaps(calendar: Calendar, series: Array, lagged: Array, rows: int) -> bool:
    """Whether after each gap in the days, `lagged` is just `series` so many rows before."""
    order = np.lexsort((calendar.days, calendar.sites))
    later, earlier = order[rows:], order[:-rows]
    gaps = (calendar.days[later] - calendar.days[earlier] > rows) & (calendar.sites[later] == calendar.sites[earlier])
    copied = (series[earlier[gaps]] == lagged[later[gaps]]).all()
    chance = ((np.unique(series, return_counts=True)[1] / len(series)) ** 2).sum()
    return bool(copied and not calendar.spacing() and chance ** (gaps.sum() / rows) < _BY_CHANCE)


def warn_if_mislagged(layout: DayLayout, table: Table) -> None:
    """As when `shift` has crossed from one site to another, or over the days that a subset lacks."""
    series = [each for each in responses(layout).values() if each.lags and len(set(each.lags)) > 1]
    if layout.strata or not series:  # a set's days are too far apart to show it
        return
    calendar = layout.calendar(table)
    for response in series:
        (first, base), (second, near), *rest = sorted(dict(zip(response.lags or [], response.columns)).items())
        last, far = rest[-1] if rest else (second, near)
        values = {name: table.numbers([name], allow_missing=True)[:, 0] for name in (base, near, far)}
        for lag, name in {second: near, last: far}.items():
            # add_lags also counts in weeks.
            wrong = all(_disagrees(calendar, values[base], values[name], step * (lag - first)) for step in (1, 7))
            if wrong or _jumps_gaps(calendar, values[base], values[name], lag - first):
                unit = calendar.step()
                _warn(
                    f"Column {name!r} is not {base!r} of {lag - first} {unit}s before at the same site, "
                    "as when shift() crosses sites or gaps, or runs the wrong way. "
                    "Make the lags with preprocessing.add_lags, on the whole series and with its site=.",
                    note=caution(f"the lags of {response.name} do not match its earlier {unit}s"),
                )
                break


def _copy_in_lags(name: str, surface: LagSurface, layout: DayLayout, table: Table) -> tuple[str, Array, Array] | None:
    """A lag that was copied from the column `name`, its rows that were, and the rows that they came from.

    Lags that start late are matched by date, if they show what steps they count in.
    """
    if surface.min_lag and (calendar := series_in(layout, table)):
        if days := days_per_lag(calendar, table, surface.columns):
            return surface.columns[0], *rows_apart(calendar, surface.min_lag, days)
    if (lag_0 := lag_name(name, 0)) in table.names and surface.columns != [name]:
        return lag_0, np.arange(len(table)), np.arange(len(table))
    return None


def warn_if_stale(layout: DayLayout, table: Table) -> None:
    """Of a surface's own column that was changed after its lags were made."""
    for name, surface in (layout.surfaces | layout.covariates.surfaces).items():
        if not {name, *surface.columns} <= set(table.names):
            continue
        if table.frame[name].dtype.kind not in "fiu" or table.frame[name].isna().all():
            continue
        if (found := _copy_in_lags(name, surface, layout, table)) is None:
            continue
        lag, rows, sources = found
        own, copy = table.numbers([name, lag], allow_missing=True).T
        changed = _differ(own[sources], copy[rows], own) | (np.isnan(copy[rows]) & ~np.isnan(own[sources]))
        if changed.any():
            _warn(
                f"Column {name!r} differs from {lag!r}, first in {table.row(int(sources[changed].min()))}, and the "
                f"model reads only the lags. After any change to {name!r}, make them again with add_lags."
            )
