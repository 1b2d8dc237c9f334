"""The checks of a regression's columns, under its design."""

import numpy as np

from .._designs.base import Design
from .._designs.bernoulli import Bernoulli, log_bernoulli, sigmoid
from .._designs.follow_up import FollowUp
from .._designs.gaussian import Gaussian
from .._support.typing import Array
from .covariates import Covariates
from .degeneracy import lacks_events, separates, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation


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
    separating = (
        lacks_events(columns, event) if isinstance(design, FollowUp) else separates(columns, event, design.sets)
    )
    alone = np.array(names + more_labels)[separating].tolist()
    warn_of_separation(alone or (_separating_together(matrix, labels, event) if isinstance(design, Bernoulli) else []))


def _separating_together(matrix: Array, labels: list[str], event: Array) -> list[str]:
    """The main columns of a combination that splits the classes, if Newton's method runs off to one."""
    spread = matrix.std(axis=0)
    scaled = np.column_stack([np.ones(len(matrix)), (matrix - matrix.mean(axis=0)) / np.where(spread > 0, spread, 1)])
    slopes, sign = np.zeros(scaled.shape[1]), np.where(event, 1.0, -1.0)
    margin, loss = np.zeros(len(matrix)), np.inf
    for _ in range(30):
        wrong = sigmoid(-margin)
        information = (scaled.T * (wrong * (1 - wrong))) @ scaled + 1e-8 * np.eye(len(slopes))
        slopes += np.linalg.solve(information, (sign * wrong) @ scaled)
        margin = sign * (scaled @ slopes)
        if margin.min() > 0:
            return [label for label, size in zip(labels, np.abs(slopes[1:])) if size > 0.2 * np.abs(slopes[1:]).max()]
        previous, loss = loss, -log_bernoulli(margin, np.array(True)).sum()
        if loss > 0.97 * previous:
            break
    return []
