"""Season, which drifts within a monthly window: how many yearly harmonics adjust for it, and when they are missed."""

from typing import Any

import numpy as np

from .._data.dates import read_dates
from .._data.harmonics import harmonics
from .._data.table import Table
from .._support.arguments import check_integer
from .._support.notes import Note, caution
from .._support.typing import Array
from .data import Data
from .dispersion import freedom_of_days, pearson
from .layout import Layout
from .responses import responses
from .rows import days_per_lag, series_in

_USUAL_HARMONICS = 4  # two leave part of a sharp January peak to pass for cold
_MOST_HARMONICS = 12  # a shorter cycle than a month is weather, not season
_LONG_LAG = 7  # days; a sum over so many follows the season's drift
# Harmonics clearly move an effect if they move it by its standard error, which lowers coverage from 95% to 83%, and
# by more than chance would once in a thousand times.
_REAL_SHIFT, _BY_CHANCE = 1.0, 3.3


def is_automatic(season: Any) -> bool:
    return isinstance(season, str) and season == "auto"


def known_days(layout: Layout, table: Table) -> Array | None:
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


def count_harmonics(season: Any, layout: Layout, table: Table) -> int:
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


def doubts_of_season(data: Data) -> list[Note]:
    """Of a model without harmonics, where they would move some exposure's effect over all its lags.

    This is Hausman's test: if the harmonics are needless, the shift's variance is what they add to the effect's.
    """
    layout, matrix = data.layout, data.matrix
    if layout.season or (days := known_days(layout, data.table)) is None:
        return []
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
