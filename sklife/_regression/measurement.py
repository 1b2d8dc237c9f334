"""A measurement, which is normal about the predictor."""

import numpy as np

from .._data.outcome import Outcome
from .._data.sample import Sample
from .._data.table import Table
from .._designs.bernoulli import collapse
from .._designs.gaussian import Gaussian
from .._estimator.base import BayesianRegressor
from .._estimator.modelled import DesignedTable, ModelledTable
from .._support.logs import TINY
from .._support.notes import caution
from .._support.typing import Array
from .._terms.base import Fitting
from .._terms.density import Baseline
from ..exceptions import _warn
from ..priors import HalfNormal
from .estimator import Regression
from .layout import RegressionData, RegressionLayout

_EXACT_FIT = 1e-6  # residuals below this share of y's SD are round-off


def _is_exact(data: RegressionData) -> bool:
    """Whether least squares leaves no residuals."""
    design, offset = data.sample.design, data.inputs[-1:] if data.layout.offset else []
    weights, y = data.sample.counts / data.sample.counts.sum(), design.outcome - design.baseline
    matrix = np.hstack([np.nan_to_num(data.exposures), data.covariates, *offset])
    matrix -= weights @ matrix
    matrix /= np.maximum(np.sqrt(np.einsum("i,ij,ij->j", weights, matrix, matrix)), TINY)
    slopes = np.linalg.pinv((matrix.T * weights) @ matrix, hermitian=True) @ (matrix.T @ (weights * y))
    return weights @ (y - matrix @ slopes) ** 2 < (_EXACT_FIT * design.unit) ** 2


class Measured(Regression, BayesianRegressor):
    _measure, _is_ratio = "mean difference", False

    def _sample_of(
        self, layout: RegressionLayout, table: Table, y: Array, weights: Array, columns: list[Array]
    ) -> Sample:
        if np.ptp(y) == 0:
            raise ValueError(
                f"y is {y[0]:g} in every row ({len(y)} sample(s)), so there is nothing to explain. Check y."
            )
        rows, counts = collapse(np.column_stack([*columns, y]), weights)
        return Sample(Gaussian(y[rows], counts), rows, counts, {"people": counts.sum()})

    def _baseline(self, fitting: Fitting) -> Baseline:
        baseline, design = super()._baseline(fitting), fitting.design
        baseline.level = design.baseline if baseline.centred else 0.0
        baseline.design = Gaussian(design.outcome - baseline.level, fitting.counts)
        sigma = fitting.priors.parameter("sigma", HalfNormal(design.unit), scale=design.unit, bounds=(0, np.inf))
        baseline.parameters.append(sigma)
        return baseline

    def _check(self, data: RegressionData, outcome: Outcome) -> None:
        super()._check(data, outcome)
        if len(np.unique(data.sample.design.outcome)) == 2:
            _warn(
                "y has only two values, but is fitted as a normal measurement. Use RelevantExposureClassifier.",
                note=caution("y has only two values"),
            )
        elif _is_exact(data):
            _warn(
                "The columns give y exactly, so there is no error to estimate. Check that none is made from y.",
                note=caution("the columns give y exactly"),
            )

    def _modelled(self, table: Table, y: Array | None) -> ModelledTable:
        design = Gaussian(np.zeros(len(table)) if y is None else y)
        return DesignedTable(design, self._eta(table).shifted("intercept"), "measurements", len(table))
