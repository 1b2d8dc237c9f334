"""RelevantExposureRegressor."""

from typing import Any

import numpy as np

from .._data.binary import Sample
from .._data.outcome import Outcome
from .._data.table import Table
from .._designs.bernoulli import collapse
from .._designs.gaussian import Gaussian
from .._estimator.base import BayesianRegressor
from .._estimator.docstrings import with_shared_docs
from .._estimator.study import DesignedStudy, Study
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .base import LifeCourse
from .layout import Layout
from .model import Rows

_EXACT_FIT = 1e-6  # residuals below this share of y's SD are round-off


def _is_exact(data: Rows) -> bool:
    """Whether least squares leaves no residuals."""
    weights, y = data.counts / data.counts.sum(), data.design.outcome - data.design.baseline
    matrix = np.hstack([np.nan_to_num(data.exposures), data.covariates])
    matrix -= weights @ matrix
    matrix /= np.maximum(np.sqrt(np.einsum("i,ij,ij->j", weights, matrix, matrix)), 1e-300)
    slopes = np.linalg.pinv((matrix.T * weights) @ matrix, hermitian=True) @ (matrix.T @ (weights * y))
    return weights @ (y - matrix @ slopes) ** 2 < (_EXACT_FIT * data.design.unit) ** 2


@with_shared_docs
class RelevantExposureRegressor(LifeCourse, BayesianRegressor):
    """The life course model of Madathil et al. (2018) for a measurement, such as blood pressure.

    ``y ~ Normal(intercept + effect * sum_t weights_t * x_t + coef . c, sigma)``. ``effect`` is the difference in the
    mean of y for one more unit of exposure in every period. ``score`` is a log density, not R squared.

    Parameters
    ----------
    {life course}
    {modifiers}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        Those of :class:`RelevantExposureClassifier`, and ``sigma``.
    groups_ : list of str
        With groups, their labels, in the order of the draws.
    {shared attributes}

    References
    ----------
    {life course references}

    Examples
    --------
    >>> from sklife import RelevantExposureRegressor, datasets
    >>> data = datasets.make_life_course(3000, design="measurement", effect=2, random_state=0)
    >>> X, y = data.X, data.y
    >>> model = RelevantExposureRegressor(["period_1", "period_2", "period_3"], random_state=0).fit(X, y)
    >>> round(model.effects().loc["all periods", "median"])
    2
    """

    _measure, _is_ratio = "mean difference", False

    def __init__(
        self,
        exposures: Any = None,
        *,
        weights: Any = "estimate",
        group: Any = None,
        group_intercepts: bool = True,
        modifiers: Any = None,
        covariates: Any = "rest",
        smooth: Any = None,
        priors: Any = None,
        target_ess: float = 1000,
        max_steps: int = 10_000,
        n_walkers: Any = "auto",
        moves: Any = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: Any = "auto",
    ) -> None:
        self.exposures = exposures
        self.weights = weights
        self.group = group
        self.group_intercepts = group_intercepts
        self.modifiers = modifiers
        self.covariates = covariates
        self.smooth = smooth
        self.priors = priors
        self.target_ess = target_ess
        self.max_steps = max_steps
        self.n_walkers = n_walkers
        self.moves = moves
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _sample_of(
        self, layout: Layout, table: Table, y: Array, weights: Array, columns: list[Array]
    ) -> tuple[Layout, Sample]:
        if np.ptp(y) == 0:
            raise ValueError(
                f"y is {y[0]:g} in every row ({len(y)} sample(s)), so there is nothing to explain. Check y."
            )
        rows, counts = collapse(np.column_stack([*columns, y]), weights)
        return layout, Sample(Gaussian(y[rows], counts), rows, counts, {"people": counts.sum()})

    def _check(self, data: Rows, outcome: Outcome) -> None:
        super()._check(data, outcome)
        if len(np.unique(data.design.outcome)) == 2:
            _warn(
                "y has only two values, but is fitted as a normal measurement. Use RelevantExposureClassifier.",
                note=caution("y has only two values"),
            )
        elif _is_exact(data):
            _warn(
                "The columns give y exactly, so there is no error to estimate. Check that none is made from y.",
                note=caution("the columns give y exactly"),
            )

    def _study(self, table: Table, y: Array | None) -> Study:
        design = Gaussian(np.zeros(len(table)) if y is None else y)
        return DesignedStudy(design, self._linear(table).shifted("intercept"), "measurements", len(table))

    def mean_difference(
        self,
        X: Any,
        reference: Any = 0,
        *,
        population: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The mean of y for each history in X, less that for a reference history.

        The arguments are those of :meth:`RelevantExposureClassifier.odds_ratio`.

        Examples
        --------
        >>> round(model.mean_difference(1, reference=0)["median"].item())  # 1 in every period, against 0
        2
        """
        return self._between(X, reference, population, prob, interval, draws)
