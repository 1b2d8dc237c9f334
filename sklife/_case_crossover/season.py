"""Season, which drifts within a monthly window: how many yearly harmonics adjust for it, and when they are missed."""

import calendar as gregorian
from typing import Any

import numpy as np

from .._data.dates import month_numbers, read_dates
from .._data.table import Table, listing
from .._support.arguments import check_integer, is_automatic
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn
from .data import DayData
from .dispersion import freedom_of_days, pearson
from .harmonics import harmonics
from .layout import DayLayout
from .responses import responses
from .rows import days_per_lag, series_in

_USUAL_HARMONICS = 4  # two leave part of a sharp January peak to pass for cold
_MOST_HARMONICS = 12  # a shorter cycle than a month is weather, not season
_LONG_LAG = 7  # days; a sum over so many follows the season's drift
# Harmonics clearly move an effect if they move it by its standard error, which lowers coverage from 95% to 83%, and
# by more than chance would once in a thousand times.
_REAL_SHIFT, _BY_CHANCE = 1.0, 3.3
_CLEARLY_OPPOSED = 4.0  # standard errors, which chance reaches once in 300 studies of 100 sites


def known_days(layout: DayLayout, table: Table) -> Array | None:
    """Each row's day. A user's own windows need no dates, so theirs may be absent, unreadable, or one for each set."""
    if layout.date is None:
        return None
    if layout.strata is None:
        return read_dates(table, layout.date)
    try:
        days = read_dates(table, layout.date, whole_periods=True)
    except ValueError:
        return None
    windows = layout.windows(table, np.ones(len(table), dtype=bool))
    return days if (days[windows.rows] < windows.sets.max(days[windows.rows])[windows.sets.member_of]).any() else None


def count_harmonics(season: Any, layout: DayLayout, table: Table) -> int:
    """From a user's `season`."""
    if is_automatic(season):
        lagged = [surface for surface in layout.surfaces.values() if surface.max_lag]
        if not lagged or (days := known_days(layout, table)) is None:
            return 0
        # Unless the lags of a series show how long each is, it is as long as the least time between two rows.
        calendar, least_gap = series_in(layout, table), min(np.diff(np.unique(days)), default=1)
        steps = [(calendar and days_per_lag(calendar, table, surface.columns)) or least_gap for surface in lagged]
        longest = max(surface.max_lag * step for surface, step in zip(lagged, steps))
        return _USUAL_HARMONICS if longest >= _LONG_LAG else 0
    n = 0 if season is None else check_integer("season, unless 'auto' or None,", season, 0, _MOST_HARMONICS)
    if n and layout.date is None:
        raise ValueError(f"season={n} needs the day of each row. Name its column in date=, or give season=None.")
    return n


def months_of_year(layout: DayLayout, table: Table, usable: Array) -> list[int]:
    """In which these rows have harmonics."""
    if not layout.season or layout.date is None:
        return []
    return np.unique(month_numbers(read_dates(table, layout.date, whole_periods=True)[usable]) % 12).tolist()


def warn_of_unseen_months(layout: DayLayout, table: Table, usable: Array) -> None:
    """Harmonics that were fitted to summers alone can do anything in winter."""
    if unseen := sorted(set(months_of_year(layout, table, usable)) - set(layout.months)):
        months = listing([gregorian.month_name[month + 1] for month in unseen], 3)
        _warn(
            f"fit saw no day in {months}, so the season there is extrapolated, and may be far off. "
            "Keep to the months that were fitted, or fit whole years."
        )


def _doubts_without_days(layout: DayLayout, table: Table) -> list[Note]:
    """Of a long lag in a user's own windows, where the table has dates that were not named."""
    dates = [name for name in table.names if table.frame[name].dtype.kind == "M"]
    if layout.date or not dates or all(surface.max_lag < _LONG_LAG for surface in layout.surfaces.values()):
        return []
    return [caution(f"season is not adjusted for: if {dates[0]} is each row's day, fit date={dates[0]!r}")]


def doubts_of_season(data: DayData) -> list[Note]:
    """Of a model without harmonics, where they would move some exposure's effect over all its lags.

    This is Hausman's test: if the harmonics are needless, the shift's variance is what they add to the effect's.
    """
    layout, matrix = data.layout, data.matrix
    if layout.season:
        return []
    if (days := known_days(layout, data.table)) is None:
        return _doubts_without_days(layout, data.table)
    seasonal = np.hstack([matrix[:, :-1], harmonics(days, _USUAL_HARMONICS), matrix[:, -1:]])
    freedom = freedom_of_days(data.windows, len(matrix))
    plain, adjusted = (pearson(data.used, each, data.counts, freedom) for each in (matrix, seasonal))
    dispersion, moved = np.fmax(adjusted.dispersion, 1), []
    for name, response in responses(layout, covariates=False).items():
        low, middle, high = (layout.distributions[name].percentiles[percent] for percent in (1, 50, 99))
        values, reference = (np.array([low, high]), middle) if response.curve else (np.ones(1), 0.0)
        weights, places = response.weights(values, reference), response.places
        shift = (adjusted.slopes[places] - plain.slopes[places]) @ weights
        before, after = (
            dispersion * np.diag(weights.T @ fit.covariance[np.ix_(places, places)] @ weights)
            for fit in (plain, adjusted)
        )
        if (shift**2 > np.maximum(_REAL_SHIFT**2 * before, _BY_CHANCE**2 * (after - before))).any():
            moved.append(name)
    if not moved:
        return []
    return [caution(f"season passes for part of the effect of {', '.join(moved)}: fit season={_USUAL_HARMONICS}")]


def doubts_of_one_season(data: DayData, dispersion: float) -> list[Note]:
    """Of sites that share their harmonics, where the year's cycle clearly runs the other way at some of them."""
    layout, used = data.layout, data.used
    if not layout.season or layout.site is None:
        return []
    codes, labels = data.table.labels(layout.site)
    site, events = codes[used.rows], data.counts[used.rows] * used.own
    # The scores of the first sine and cosine say where in the year each site's events rise.
    waves = used.centred(data.matrix[:, -1 - 2 * layout.season :][:, :2])
    scores = np.column_stack([np.bincount(site, events * wave) for wave in waves.T])
    clearest = np.linalg.norm(scores, axis=1).argmax()
    variances = np.bincount(site, events * (waves @ scores[clearest]) ** 2) * np.fmax(dispersion, 1)
    opposed = np.flatnonzero(scores @ scores[clearest] < -_CLEARLY_OPPOSED * np.sqrt(variances))
    if not len(opposed):
        return []
    others = listing([labels[code] for code in opposed], 3)
    return [caution(f"the season at {labels[clearest]!r} is opposite to that at {others}: fit pooling='partial'")]
