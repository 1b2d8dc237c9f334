"""What the two logistic estimators share."""

from typing import Any, Self

import numpy as np

from .._data.degeneracy import separates, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation
from .._data.table import Table
from .._designs.bernoulli import log_bernoulli, sigmoid
from .._results.blocks import DrawMatrix
from .._support.typing import Array, Params
from .base import BayesianClassifier, Replication, Units


def check_columns(
    exposures: Array, names: list[str], coded: Array, covariates: Any, event: Array, totals: dict[str, Array]
) -> None:
    """Warn of constant, collinear and separating columns, alone or together, and of copies of the exposure.

    `totals` are the exposures put together, as a covariate might repeat them.
    """
    design, labels = np.hstack([exposures, coded]), names + covariates.labels
    collinear = warn_if_redundant(design, labels)
    warn_if_nearly_exposure(totals | dict(zip(map(repr, names), exposures.T)), coded, covariates.labels, skip=collinear)
    columns, more_labels = covariates.with_references(coded)
    alone = np.array(names + more_labels)[separates(np.hstack([exposures, columns]), event)].tolist()
    warn_of_separation(alone or _separating_together(design, labels, event))


def _separating_together(design: Array, labels: list[str], event: Array) -> list[str]:
    """The main columns of a combination that splits the classes, if Newton's method runs off to one."""
    spread = design.std(axis=0)
    scaled = np.column_stack([np.ones(len(design)), (design - design.mean(axis=0)) / np.where(spread > 0, spread, 1)])
    slopes, sign = np.zeros(scaled.shape[1]), np.where(event, 1.0, -1.0)
    margin, loss = np.zeros(len(design)), np.inf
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


class LogisticEstimator(BayesianClassifier):
    """One row for each person, and a model of the log odds."""

    _rows_stand_alone = True

    def _log_odds(self, table: Table) -> DrawMatrix:
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior. If this fails or is interrupted, the estimator stays as it was.

        `sample_weight` holds frequency weights: a row of weight 3 counts as three people. Survey weights would give
        intervals that are too narrow.
        """
        return self._fit(X, y, sample_weight)

    def _comparison_key(self, table: Table) -> Any:
        return "logistic"

    def _probability(self, table: Table) -> DrawMatrix:
        return self._log_odds(table).mapped(lambda eta, rows: sigmoid(eta))

    def _units(self, table: Table, y: Array) -> Units:
        return Units(self._log_odds(table).mapped(lambda eta, rows: log_bernoulli(eta, y[rows])))

    def _replication(self, table: Table, y: Array, params: Params) -> Replication:
        risk = self._probability(table)
        return risk.mean(params), y, lambda some, rng: rng.binomial(1, risk.whole(some))
