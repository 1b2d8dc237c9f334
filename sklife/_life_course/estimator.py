"""RelevantExposureClassifier."""

from typing import Any

from .._data.binary import Sample, yes_or_no
from .._data.table import Table
from .._estimator.base import WeightedClassifier
from .._estimator.contract import Excess
from .._estimator.docstrings import with_shared_docs
from .._estimator.study import Study, people_or_sets
from .._support.typing import Array
from .base import LifeCourse
from .layout import Layout


@with_shared_docs
class RelevantExposureClassifier(LifeCourse, WeightedClassifier):
    """Which periods of life matter: logistic regression on a weighted sum of exposures (Madathil et al. 2018).

    ``logit P(y = 1) = intercept + effect * sum_t weights_t * x_t + coef . c``, with weights that are at least 0 and
    sum to 1. ``effect`` is the log odds ratio for one more unit of exposure in every period.

    Parameters
    ----------
    {life course}
    {strata}
    {modifiers}
    {event}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        ``intercept``, ``effect``, ``weights``, ``coef`` and ``modifier_coef``; with groups also ``effect_sd``,
        ``concentration``, ``intercept_sd``, ``group_effect``, ``group_weights`` and ``group_intercept``.
    groups_ : list of str
        With groups, their labels, in the order of the draws.
    {classes}
    {shared attributes}

    References
    ----------
    {life course references}

    Examples
    --------
    >>> from sklife import RelevantExposureClassifier, datasets
    >>> data = datasets.make_life_course(3000, scenario="sensitive", random_state=0)
    >>> X, y = data.X, data.y
    >>> model = RelevantExposureClassifier(["period_1", "period_2", "period_3"], random_state=0).fit(X, y)
    >>> model.period_weights()["median"].idxmax()  # the period that matters most
    'period_1'
    """

    _measure = "odds ratio"

    def __init__(
        self,
        exposures: Any = None,
        *,
        weights: Any = "estimate",
        group: Any = None,
        group_intercepts: bool = True,
        strata: Any = None,
        event: Any = "auto",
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
        self.strata = strata
        self.event = event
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

    def _design_roles(self, table: Table) -> dict[str, Any]:
        return {"strata": None if self.strata is None else table.find_labels("strata", self.strata)}

    def _sample_of(
        self, layout: Layout, table: Table, y: Array, weights: Array, columns: list[Array]
    ) -> tuple[Layout, Sample]:
        return layout, yes_or_no(table, layout.strata, columns, y, weights)

    def _study(self, table: Table, y: Array | None) -> Study:
        return people_or_sets(table, y, self._layout.strata, self._linear)

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        if self._layout.strata is None:
            return super()._excess(cases, capped, case_control)
        return Excess(self._linear(cases).minus(self._linear(capped)))

    def odds_ratio(
        self,
        X: Any,
        reference: Any = 0,
        *,
        population: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The odds ratio of each history in X against a reference history.

        Parameters
        ----------
        X : DataFrame, dict or array
            Histories, some of their periods, or covariates alone. What is left out is the same on both sides. A
            group that is left out stands for a new one.
        reference : DataFrame, dict, array or number, default=0
            One row, or one for each row of X. Columns that it lacks are held at X's values. A number is that
            exposure in every period; or, if X has only covariates, their value, with 0 for a reference level.
        population : bool, default=False
            In a grouped model, give the population's average effect instead of a group's. A new group's interval is
            wider, since it includes how groups differ.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.

        Examples
        --------
        >>> early_only = model.odds_ratio([1, 0, 0], reference=[0, 0, 0])
        >>> throughout = model.odds_ratio(1, reference=0)
        """
        return self._between(X, reference, population, prob, interval, draws)
