"""RelevantExposureRegressor."""

from typing import Any

from .._estimator.contract import with_arguments
from .._estimator.docstrings import with_shared_docs
from .._regression.measurement import Measured
from .base import LifeCourse


@with_shared_docs
@with_arguments
class RelevantExposureRegressor(LifeCourse, Measured):
    """The life course model of Madathil et al. (2018) for a measurement, such as blood pressure.

    ``y ~ Normal(intercept + effect * sum_t weights_t * x_t + coef . c, sigma)``. ``effect`` is the difference in the
    mean of y for one more unit of exposure in every period. ``score`` is a log density, not R squared.

    Parameters
    ----------
    {life course}
    {offset}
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
