"""Warnings for columns whose coefficient the data cannot settle, lest a prior pass for a finding."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, stats

from .._designs.sets import Sets
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .table import listing

_CONSEQUENCE = "so its estimate reflects the prior and not the data"
_NEARLY = 0.9  # at this correlation a covariate takes four fifths of the exposure's variation
_ENOUGH_ROWS = 50_000  # to judge a correlation; ranking more would take longer than the fit
_LEAST_ROWS = 20  # in fewer, a column can follow y or the exposure by chance
_ROUND_OFF = 1e-10  # if centring within sets leaves only this share of a column's spread, it leaves nothing
_COLLINEAR = 1e-9  # the share of its variance that a collinear column keeps as its own, through round-off
_LEAST_LOADING = 1e-4  # a column with a smaller part in the collinear one is not named


def _centred(columns: Array, sets: Sets | None) -> Array:
    centred = columns - columns.mean(axis=0)
    return centred if sets is None else sets.centred(centred)


def warn_if_redundant(columns: Array, labels: Sequence[str], sets: Sets | None = None) -> list[str]:
    """Warn of constant and collinear columns; with `sets`, within every set. Returns those named as collinear."""
    constant = np.ptp(columns, axis=0) == 0
    centred, overall = _centred(columns, sets), len(columns) * columns.var(axis=0)
    gram = centred.T @ centred
    flat = ~constant & (np.diag(gram) <= _ROUND_OFF**2 * overall)
    for mask, what in ((constant, "is constant"), (flat, "is constant within every set")):
        if mask.any():
            names = listing(np.array(labels)[mask])
            note = caution(f"{names} {what}, so its estimate is its prior")
            _warn(f"Column {names} {what}, {_CONSEQUENCE}. Leave it out of the model.", note=note)
    kept = np.flatnonzero(~constant & ~flat)
    norms = np.sqrt(np.diag(gram)[kept])
    correlation = gram[np.ix_(kept, kept)] / np.outer(norms, norms)
    # The Cholesky factor's diagonal is the SD of each column given the earlier ones. LAPACK stops at one with none.
    factor, stopped_at = linalg.lapack.dpotrf(correlation)
    collinear = (np.diag(factor) ** 2 <= _COLLINEAR) | (np.arange(len(kept)) == stopped_at - 1)
    if not collinear.any():
        return []
    place = int(collinear.argmax())
    loadings = np.linalg.lstsq(correlation[:place, :place], correlation[:place, place])[0]
    name, partners = labels[kept[place]], np.array(labels)[kept[:place][np.abs(loadings) > _LEAST_LOADING]]
    _warn(
        f"Column {name!r} is collinear with {listing(partners)}, {_CONSEQUENCE}. Leave one of them out.",
        note=caution(f"{name} is collinear with {', '.join(partners)}"),
    )
    return [name, *partners]


def separates(columns: Array, event: Array, sets: Sets | None = None) -> Array:
    """For each column, whether the likelihood only ever rises as its coefficient runs off to one side."""
    result = np.zeros(columns.shape[1], dtype=bool)
    for signed in (columns, -columns):
        if sets is None:
            result |= (signed[event].min(axis=0) >= signed[~event].max(axis=0)) & (np.ptp(signed, axis=0) > 0)
        else:
            highest_control = sets.max(np.where(event[:, None], -np.inf, signed))
            lowest_case = -sets.max(np.where(event[:, None], -signed, -np.inf))
            varies = (sets.max(signed) > -sets.max(-signed)).any(axis=0)
            result |= (lowest_case >= highest_control).all(axis=0) & varies
    return result


def lacks_events(columns: Array, event: Array) -> Array:
    """The same for rates: a level in which all have the event still has a finite rate, but one with none has not."""
    with_event = columns[event]
    at_an_end = (with_event[0] == columns.min(axis=0)) | (with_event[0] == columns.max(axis=0))
    return (np.ptp(with_event, axis=0) == 0) & at_an_end & (np.ptp(columns, axis=0) > 0)


def warn_of_separation(labels: Sequence[str]) -> None:
    if len(labels):
        _warn(
            f"{'The set of columns' if len(labels) > 1 else 'Column'} {listing(labels)} separates rows with the event "
            "from those without (complete or quasi-complete separation), so only the prior bounds its effect. "
            "Merge rare levels, or check that it is not the outcome.",
            note=caution(f"only the prior bounds the effect of {listing(labels, 3)}"),
        )


def _recodes(column: Array, y: Array, order: Array) -> bool:
    """Whether a column rises or falls with y and nothing else, or has one value for just the rows with no event.

    `order` sorts y.
    """
    if np.ptp(column) == 0:
        return False
    # A marker of the days on which a registry was shut is constant wherever there are counts, but is no copy of them.
    if y.min() == 0 and y.max() > 1 and np.ptp(column[y > 0]) == 0:
        return False
    steps = np.diff(column[order])
    if not steps[np.diff(y[order]) == 0].any() and ((steps >= 0).all() or (steps <= 0).all()):
        return True
    sides = (y == 0, y == 1) if y.max() == 1 else ()
    return any(np.array_equal(column == column[side][0], side) for side in sides if side.sum() >= _LEAST_ROWS // 2)


def refuse_outcome(columns: Array, labels: Sequence[str], y: Array) -> None:
    """The outcome, however it is coded, must not be among the columns that are to explain it."""
    y, order = y.astype(float), np.argsort(y)
    # Any recoding is constant wherever y has one of its values, which rules out most columns at once.
    constant = [np.ptp(columns[y == value], axis=0) == 0 for value in np.unique(y)[:2]]
    for place in np.flatnonzero(np.any(constant, axis=0) & (len(y) >= _LEAST_ROWS)).tolist():
        if _recodes(columns[:, place], y, order):
            raise ValueError(
                f"Column {labels[place]!r} is y itself, or a recoding of it, "
                "and fitting it would hide every other effect. "
                "Drop it from X, or name the columns that you want in exposures= and covariates=."
            )


def warn_if_nearly_exposure(
    summaries: dict[str, Array],
    covariates: Array,
    labels: Sequence[str],
    sets: Sets | None = None,
    *,
    skip: Sequence[str] = (),
) -> None:
    """Warn of covariates that follow one of the exposure's `summaries` closely, in value or in rank.

    With `sets`, only differences within them count. The covariates in `skip` have been warned of already.
    """
    if not len(labels) or not summaries or len(covariates) < _LEAST_ROWS:
        return
    stride = -(-len(covariates) // _ENOUGH_ROWS)
    kept = slice(None, None, stride) if sets is None else sets.member_of % stride == 0
    columns = np.column_stack([*(values[kept] for values in summaries.values()), covariates[kept]])
    sets = None if sets is None else Sets(sets.sizes[::stride])
    many_valued = ~((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)
    ranks = columns.copy()
    ranks[:, many_valued] = stats.rankdata(columns[:, many_valued], axis=0)

    def correlations(values: Array) -> Array:
        centred = _centred(values, sets)
        lengths = np.linalg.norm(centred, axis=0)
        overall = np.linalg.norm(values - values.mean(axis=0), axis=0)
        centred /= np.where(lengths > _ROUND_OFF * overall, lengths, np.inf)
        return np.abs(centred[:, : len(summaries)].T @ centred[:, len(summaries) :])

    linear = correlations(columns)
    # A 0/1 column that marks the ever exposed follows the exposure's ranks, yet is a covariate that people do want.
    closeness = np.where(many_valued[len(summaries) :], np.maximum(linear, correlations(ranks)), linear)
    for place in np.flatnonzero((closeness.max(axis=0) > _NEARLY) & ~np.isin(labels, skip)).tolist():
        nearest = int(closeness[:, place].argmax())
        in_value = linear[nearest, place] > _NEARLY
        measure = ("correlation" if in_value else "rank correlation") + ("" if sets is None else " within sets")
        _warn(
            f"The covariate {labels[place]!r} is nearly the exposure: its {measure} "
            f"with {list(summaries)[nearest]} is {(linear if in_value else closeness)[nearest, place]:.2f}. "
            "The effect is then the one with that covariate held fixed. "
            "Unless you mean that, leave it out of covariates=.",
            note=caution(f"adjusted for {labels[place]}, which is nearly the exposure"),
        )
