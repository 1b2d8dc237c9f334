"""Signs that a table's lag columns are not the earlier days that they stand for."""

import numpy as np

from .._data.dates import Calendar
from .._data.table import Table
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .layout import Layout
from .responses import responses

_DIFFERENT = 0.02  # of an SD, which is more than rounding, or scaling each column by itself, would give
_MANY_WRONG = 0.02  # the share of the days past which the lags are wrong, and were not merely mended here and there
_BY_CHANCE = 1e-4  # matches that are rarer than this by chance show how the lags were made


def _differ(first: Array, second: Array, series: Array) -> Array:
    return np.abs(first - second) > _DIFFERENT * np.nanstd(series)


def _disagrees(calendar: Calendar, series: Array, lagged: Array, days: int) -> bool:
    """Whether `lagged` is not `series` so many days earlier, where X has that day."""
    earlier = calendar.shifted(np.array([-days]))[:, 0]
    known = earlier >= 0
    return bool(_differ(lagged[known], series[earlier[known]], series).sum() > _MANY_WRONG * known.sum())


def _jumps_gaps(calendar: Calendar, series: Array, lagged: Array, rows: int) -> bool:
    """Whether after each gap in the days, `lagged` is just `series` so many rows before."""
    order = np.lexsort((calendar.days, calendar.sites))
    later, earlier = order[rows:], order[:-rows]
    gaps = (calendar.days[later] - calendar.days[earlier] > rows) & (calendar.sites[later] == calendar.sites[earlier])
    copied = (series[earlier[gaps]] == lagged[later[gaps]]).all()
    chance = ((np.unique(series, return_counts=True)[1] / len(series)) ** 2).sum()
    return bool(copied and not calendar.spacing() and chance ** (gaps.sum() / rows) < _BY_CHANCE)


def warn_if_mislagged(layout: Layout, table: Table) -> None:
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
                _warn(
                    f"Column {name!r} is not {base!r} of {lag - first} days before at the same site, "
                    "as when shift() crosses sites or gaps, or runs the wrong way. "
                    "Make the lags with preprocessing.add_lags, on the whole series and with its site=.",
                    note=caution(f"the lags of {response.name} do not match its earlier days"),
                )
                break


def warn_if_stale(layout: Layout, table: Table) -> None:
    """Of a surface's own column that was changed after its lags were made."""
    for name, surface in (layout.surfaces | layout.covariates.surfaces).items():
        if name != surface.columns[0] and {name, surface.columns[0]} <= set(table.names):
            if table.frame[name].dtype.kind not in "fiu" or table.frame[name].isna().all():
                continue
            own, lag_0 = table.numbers([name, surface.columns[0]], allow_missing=True).T
            if (changed := _differ(own, lag_0, own) | (np.isnan(lag_0) & ~np.isnan(own))).any():
                _warn(
                    f"Column {name!r} differs from {surface.columns[0]!r}, first in {table.row(changed)}, and the "
                    f"model reads only the lags. After any change to {name!r}, make them again with add_lags."
                )
