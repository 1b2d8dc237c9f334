"""RelevantExposureHazard."""

from typing import Any

from .._estimator.contract import with_arguments
from .._estimator.docstrings import with_shared_docs
from .._regression.follow_up import FollowedUp
from .base import LifeCourse


@with_shared_docs
@with_arguments
class RelevantExposureHazard(LifeCourse, FollowedUp):
    """The life course model of Madathil et al. (2018) for follow-up times, with delayed entry and absolute risk.

    The hazard is a baseline of any shape, times ``exp(effect * sum_t weights_t * x_t + coef . c)``. The slopes come
    from Cox's partial likelihood, with Efron's ties. A row is a person, and y says whether follow-up ended in the
    event. Every period must end before the person's entry.

    Parameters
    ----------
    {life course}
    time : column, default="time"
        When follow-up ended, in any unit.
    entry : column, optional
        When it began, on the same scale, such as age. A row is at risk after its entry, and up to its `time`. By
        default everyone is at risk from time 0 itself.
    horizon : float, optional
        The time after entry that ``predict_proba`` covers; by default about the median follow-up.
    baseline_intervals : int, list or "auto", default="auto"
        "auto" is Cox's model. For a hazard that is constant within intervals instead, give their number, to cut at
        quantiles of the events' times, or the times at which to cut. Time then confounds within each interval.
    {offset}
    {modifiers}
    {event}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        Those of :class:`RelevantExposureClassifier`, with ``log_baseline_hazard`` for its intercept: each interval's,
        where all the columns are 0. The summary leaves that out. Under Cox's model it is drawn about the Breslow-Efron
        curve. A Gamma in ``priors["interval_events"]`` or ``priors["baseline_hazard"]`` gives constant hazards.
    cuts_, horizon_ : ndarray, float
        The times between the intervals, and the default horizon.
    groups_ : list of str
        With groups, their labels, in the order of the draws.
    {classes}
    {shared attributes}

    References
    ----------
    {life course references}

    Cox DR. Regression models and life-tables. J R Stat Soc Series B. 1972;34:187-220.

    Efron B. The efficiency of Cox's likelihood function for censored data. J Am Stat Assoc. 1977;72:557-565.

    Examples
    --------
    >>> from sklife import RelevantExposureHazard, datasets
    >>> data = datasets.make_life_course(2000, design="follow_up", effect=0.7, random_state=0)
    >>> X, y = data.X, data.y
    >>> model = RelevantExposureHazard(time="time", entry="entry", random_state=0).fit(X, y)
    >>> round(model.effects().loc["all periods", "median"])
    2
    """

    def hazard_ratio(
        self,
        X: Any,
        reference: Any = 0,
        *,
        population: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The hazard ratio of each history in X against a reference history. ``rate_ratio`` is another name for it.

        The arguments are those of :meth:`RelevantExposureClassifier.odds_ratio`.

        Examples
        --------
        >>> round(model.hazard_ratio(1, reference=0)["median"].item())  # 1 in every period, against 0
        2
        """
        return self._between(X, reference, population, prob, interval, draws)

    rate_ratio = hazard_ratio
