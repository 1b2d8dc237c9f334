"""RelevantExposureClassifier."""

from typing import Any

from .._estimator.contract import with_arguments
from .._estimator.docstrings import with_shared_docs
from .._regression.yes_or_no import YesOrNo
from .base import LifeCourse


@with_shared_docs
@with_arguments
class RelevantExposureClassifier(LifeCourse, YesOrNo):
    """Which periods of life matter: logistic regression on a weighted sum of exposures (Madathil et al. 2018).

    ``logit P(y = 1) = intercept + effect * sum_t weights_t * x_t + coef . c``, with weights that are at least 0 and
    sum to 1. ``effect`` is the log odds ratio for one more unit of exposure in every period.

    Parameters
    ----------
    {life course}
    {strata}
    {offset}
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

    @with_shared_docs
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
        {interval arguments}
        {draws}

        Examples
        --------
        >>> early_only = model.odds_ratio([1, 0, 0], reference=[0, 0, 0])
        >>> throughout = model.odds_ratio(1, reference=0)
        """
        return self._between(X, reference, population, prob, interval, draws)
