"""Warnings for columns whose coefficient the data cannot settle, lest a prior pass for a finding."""

from collections.abc import Sequence

import numpy as np

from .._kernels.sets import Sets
from .._typing import Array
from ..exceptions import _warn
from .table import listing

_CONSEQUENCE = "so its estimate reflects the prior and not the data"


def warn_if_redundant(columns: Array, labels: Sequence[str], sets: Sets | None = None) -> None:
    """Warn of constant and collinear columns; with `sets`, of those that are so within every set."""
    constant = np.ptp(columns, axis=0) == 0
    centred = columns - columns.mean(axis=0)
    overall = (centred**2).sum(axis=0)
    if sets is not None:
        centred = centred - (sets.sum(centred) / sets.sizes[:, None])[sets.member_of]
    gram = centred.T @ centred
    flat = ~constant & (np.diag(gram) <= 1e-20 * overall)
    for mask, what in ((constant, "is constant"), (flat, "is constant within every set")):
        if mask.any():
            _warn(f"Column {listing(np.array(labels)[mask])} {what}, {_CONSEQUENCE}. Leave it out of the model.")
    kept = np.flatnonzero(~constant & ~flat)
    norms = np.sqrt(np.diag(gram)[kept])
    correlation = gram[np.ix_(kept, kept)] / np.outer(norms, norms)
    remainder, basis = correlation.copy(), []
    for place, column in enumerate(kept):
        if remainder[place, place] > 1e-9:
            remainder[place:, place:] -= (
                np.outer(remainder[place:, place], remainder[place, place:]) / remainder[place, place]
            )
            basis.append(place)
            continue
        loadings = np.linalg.lstsq(correlation[np.ix_(basis, basis)], correlation[basis, place])[0]
        partners = np.array(labels)[kept[basis][np.abs(loadings) > 1e-4]]
        _warn(
            f"Column {labels[int(column)]!r} is collinear with {listing(partners)}, {_CONSEQUENCE}. Leave one of them "
            f"out."
        )
        return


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


def warn_of_separation(labels: Sequence[str]) -> None:
    if len(labels):
        _warn(
            f"{'The set of columns' if len(labels) > 1 else 'Column'} {listing(labels)} separates rows with the event "
            f"from those without (complete or quasi-complete "
            "separation), so only the prior bounds its effect. Merge rare levels, or check that it is not the outcome."
        )
