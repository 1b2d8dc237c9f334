"""The checks of a regression's columns, under its design."""

import numpy as np

from .._designs.base import Design
from .._designs.bernoulli import Bernoulli
from .._designs.counts import WindowCounts
from .._designs.follow_up import FollowUp
from .._designs.gaussian import Gaussian
from .._inference.newton import newton
from .._support.typing import Array
from .covariates import Covariates
from .degeneracy import lacks_events, separates, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation

_MAIN_PART = 0.2  # a column is named if its slope is this share of the largest
_SETTLED = 0.97  # on the way to a separation, each step leaves less than this share of the deviance


def check_columns(
    exposures: Array, names: list[str], coded: Array, covariates: Covariates, design: Design, totals: dict[str, Array]
) -> None:
    """Warn of constant, collinear and separating columns, alone or together, and of copies of the exposure.

    `totals` are the exposures put together, as a covariate might repeat them.
    """
    covariates.refuse_fixed_curves(coded, design.sets)
    matrix, labels = np.hstack([exposures, coded]), names + covariates.labels
    collinear = warn_if_redundant(matrix, labels, design.sets)
    summaries = totals | dict(zip(map(repr, names), exposures.T))
    warn_if_nearly_exposure(summaries, coded, covariates.labels, design.sets, skip=collinear)
    if isinstance(design, Gaussian):
        return
    columns, more_labels = covariates.with_references(coded)
    columns, event = np.hstack([exposures, columns]), design.outcome > 0
    if isinstance(design, FollowUp):
        separating = lacks_events(columns, event)
    else:
        separating = separates(columns, event, design.sets)
    if type(design) is WindowCounts and separating.any():  # whose rows with events must also be level with each other
        highest = design.sets.max(np.where(event[:, None], columns, -np.inf))[design.sets.member_of]
        separating &= (highest == columns)[event].all(axis=0)
    alone = np.array(names + more_labels)[separating].tolist()
    warn_of_separation(alone or (_separating_together(matrix, labels, design) if isinstance(design, Bernoulli) else []))


def _separating_together(matrix: Array, labels: list[str], design: Bernoulli) -> list[str]:
    """The main columns of a combination that splits the classes, if Newton's method runs off to one."""
    spread, each_row, previous = matrix.std(axis=0), Bernoulli(design.outcome), -np.inf
    scaled = np.column_stack([np.ones(len(matrix)), (matrix - matrix.mean(axis=0)) / np.where(spread > 0, spread, 1)])

    def derivatives(slopes: Array) -> tuple[Array, Array]:
        eta = scaled @ slopes
        return each_row.gradient(eta) @ scaled, (scaled.T * each_row.curvature(eta)) @ scaled

    for slopes, height, _ in newton(
        lambda slopes: each_row.pointwise(scaled @ slopes).sum(), derivatives, len(spread) + 1
    ):
        if (np.where(design.outcome, 1, -1) * (scaled @ slopes) > 0).all():
            sizes = np.abs(slopes[1:])
            return [label for label, size in zip(labels, sizes) if size > _MAIN_PART * sizes.max()]
        if height < _SETTLED * previous:
            break
        previous = height
    return []
