"""The end of follow-up: that everyone has one, and that no other column gives it away."""

import numpy as np
from scipy import stats

from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .table import Table, listing

_LAST_SEEN = (
    "Everyone needs one: for the censored, give the last time at which they were known to be free of the event."
)
# A risk factor would need a hazard ratio near 50 for each SD to follow the times of the events this closely.
_GIVES_AWAY = 0.95
_GIVE_AWAY_TOGETHER = 0.99  # higher, since each further column adds some correlation by chance
_LEAST_EVENTS = 20  # among fewer, a skewed column can follow their times by chance
_MAIN_PART = 0.2  # a column is named if its part in a sum is this share of the largest part
_MOST_PARTS = 3  # a sum of more is a history that stops at exit, as it should
_ENOUGH_EVENTS = 5000  # more would only take longer
_ROUND_OFF = 1e-6  # as a share of a column's spread


def refuse_blank_exits(table: Table, name: str) -> None:
    table.require([name])
    if (blank := table.missing([name])[:, 0] | table.frame[name].isin([np.inf]).to_numpy(dtype=bool)).any():
        who = ", none of which has the event" if table.outcome is not None and not table.outcome[blank].any() else ""
        raise ValueError(
            f"The end of follow-up is missing (NaN) or infinite: {blank.sum()} in {name!r}{who}; "
            f"the first is in {table.row(blank)}. {_LAST_SEEN}"
        )


def _apart_from(start: Array, columns: Array) -> Array:
    """What the time of entry leaves unexplained of each column, scaled to length 1; or 0, if it leaves nothing."""
    centred, entry = columns - columns.mean(axis=0), (start - start.mean())[:, None]
    rest = centred - entry @ np.linalg.lstsq(entry, centred)[0]
    lengths = np.linalg.norm(rest, axis=0)
    varies = (np.ptp(columns, axis=0) > 0) & (lengths > _ROUND_OFF * np.linalg.norm(centred, axis=0))
    return rest / np.where(varies, lengths, np.inf)


def _telling(columns: Array, start: Array, stop: Array) -> Array:
    """Which columns tell when follow-up ended: alone, in value or in rank, or else together, as two ages do."""
    rest, end = _apart_from(start, columns), _apart_from(start, stop[:, None])[:, 0]
    ranks = _apart_from(stats.rankdata(start), stats.rankdata(np.column_stack([stop - start, columns]), axis=0))
    alone = (np.maximum(np.abs(end @ rest), np.abs(ranks[:, 0] @ ranks[:, 1:])) > _GIVES_AWAY) & end.any()
    if alone.any() or len(stop) < _LEAST_EVENTS + 2 * columns.shape[1]:
        return alone
    slopes = np.linalg.lstsq(rest, end, rcond=_ROUND_OFF)[0]
    parts = np.abs(slopes) > _MAIN_PART * np.abs(slopes).max()
    return parts & (parts.sum() <= _MOST_PARTS and np.linalg.norm(rest @ slopes) > _GIVE_AWAY_TOGETHER)


def check_exits(table: Table, names: list[str], start: Array, stop: Array, event: Array) -> None:
    """Warn if the censored have no follow-up, or if any of these numeric columns holds its length or its end.

    Only rows with the event can show the latter. The others may all leave on the study's last day, and then the year
    of birth or of entry, a proper covariate, tells when.
    """
    if not event.all() and (stop == start)[~event].all():
        _warn(
            f"No row without the event has any time at risk, so only those with it count. {_LAST_SEEN}",
            note=caution("the censored have no time at risk"),
        )
    if not names or event.sum() < _LEAST_EVENTS:
        return
    rows = np.flatnonzero(event)[:: 1 + event.sum() // _ENOUGH_EVENTS]
    columns = np.nan_to_num(table.take(rows).numbers(names, allow_missing=True))
    if telling := np.array(names)[_telling(columns, start[rows], stop[rows])].tolist():
        what = f"Column {listing(telling)} gives" if len(telling) == 1 else f"Columns {listing(telling)} give"
        if_entry = "" if np.ptp(start) else " If it is the time of entry, give it that role instead."
        _warn(
            f"{what} away the length of follow-up, or its end. That is part of the outcome, and adjusting for it "
            f"distorts every effect. Leave it out of X, or of exposures= and covariates=.{if_entry}",
            note=caution(f"adjusted for the length of follow-up, through {listing(telling, 3)}"),
        )
