"""The classes that a family subclasses. What it must add is in `contract.py`."""

import copy
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin

from .._data.matching import Matched
from .._data.outcome import BinaryOutcome, Measurement
from .._data.table import Table
from .._inference.sampler import Settings
from .._results.effects import Amounts
from .._support.arguments import as_generator
from .._support.cores import using_cores
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _collected_warnings, _warn
from . import fitting
from .attribution import Attribution
from .contract import with_arguments
from .display import Display
from .errors import understated_error
from .evaluation import Evaluation
from .modelled import DesignedTable
from .state import adopt


class BayesianEstimator(Evaluation, Display):
    """What all the estimators share."""

    # What a user can do about errors that are too small. With nothing to advise, fit cautions but does not warn.
    _mend_for_errors = ""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _sample(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        settings = Settings(self.target_ess, self.max_steps, self.n_walkers, self.moves, self.verbose)
        rng = as_generator(self.random_state)
        with using_cores(self.n_jobs):
            fit = fitting.sample_posterior(self, fitting.prepare(self, X, y, sample_weight), settings, rng)
            if fit.converged and fit.layout.exposures:
                fit.posterior.notes += adopt(copy.copy(self), fit)._doubts_of_errors(X, y, sample_weight)
        return adopt(self, fit)

    def _doubts_of_errors(self, X: Any, y: Any, sample_weight: Any) -> list[Note]:
        with _collected_warnings(), np.errstate(all="ignore"):  # fit has already warned of this table
            modelled, weights = self._weighted_units(X, y, sample_weight)
            if not isinstance(modelled, DesignedTable):
                return []
            draws = self._draws()
            problem = understated_error(modelled, weights, draws, self._exposure_rows(draws, Amounts(None)).rows)
        if problem is None:
            return []
        if self._mend_for_errors:
            _warn(f"The intervals are too narrow: {problem}. {self._mend_for_errors}")
        return [caution(f"the intervals are too narrow: {problem}")]

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior. If this fails or is interrupted, the estimator stays as it was.

        Examples
        --------
        >>> from sklearn.base import clone
        >>> again = clone(model).set_params(random_state=1).fit(X, y)
        """
        return self._sample(X, y)

    def sample_prior(self, X: Any, y: Any, n_draws: int = 1000) -> Self:
        """A copy of this estimator whose ``posterior_`` holds draws from the prior alone.

        Its predictions, contrasts and plots make a prior predictive check. X scales the default priors; y gives the
        labels and the design, and its likelihood is not used. `n_draws` is rounded up to a multiple of 4.

        Examples
        --------
        >>> expected_beforehand = model.sample_prior(X, y).effects()
        """
        fit = fitting.sample_prior(fitting.prepare(self, X, y), n_draws, as_generator(self.random_state))
        return adopt(copy.copy(self), fit)


class EventEstimator(BayesianEstimator, Attribution):
    """An estimator whose y counts events."""

    def predict_proba(self, X: Any) -> Array:
        """Probabilities of shape (n, 2), averaged over the posterior. For a 0/1 y the event's is the second.

        Examples
        --------
        >>> shares = model.predict_proba(X)
        """
        probability = self._mean_prediction(X)
        return np.column_stack([1 - probability, probability])


@with_arguments
class BayesianClassifier(ClassifierMixin, EventEstimator):
    """An estimator whose y has two labels."""

    event: Any = "auto"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _learn_outcome(self, y: Any, table: Table) -> BinaryOutcome:
        return BinaryOutcome.learn(y, table, self.event, follow_up=self._is_follow_up)

    score = BayesianEstimator.score

    def _event_comes_first(self) -> bool:
        outcome = self._fitted().outcome
        return isinstance(outcome, BinaryOutcome) and outcome.event_index == 0

    def predict_proba(self, X: Any) -> Array:
        """Probabilities of shape (n, 2), averaged over the posterior, with columns in the order of ``classes_``.

        Examples
        --------
        >>> model.predict_proba(X.head()).shape  # a column for each of classes_
        (5, 2)
        """
        both = super().predict_proba(X)
        return both[:, ::-1].copy() if self._event_comes_first() else both

    def predict(self, X: Any) -> Array:
        """The likelier class of each row. In matched sets, the event goes to the likeliest member of each.

        Examples
        --------
        >>> model.predict(X.head()).shape
        (5,)
        """
        self._fitted()
        if (strata := self._traits().strata) is None:
            likelier = self.predict_proba(X).argmax(axis=1)
            return self.classes_[likelier]
        table = self._table(X)
        matched = Matched.read(table, strata)
        order = np.lexsort((-self._mean_prediction(table), matched.set_of_row(len(table))))
        likeliest = np.isin(np.arange(len(table)), order[matched.sets.edges[:-1]])
        return self.classes_[(likeliest != self._event_comes_first()).astype(int)]


class _Weighted(BayesianEstimator):
    """An estimator whose rows are people, each of which can stand for several."""

    _takes_weights = True

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior. If this fails or is interrupted, the estimator stays as it was.

        `sample_weight` holds frequency weights: a row of weight 3 counts as three people. Survey weights would give
        intervals that are too narrow.

        Examples
        --------
        >>> from sklearn.base import clone
        >>> first_half = clone(model).fit(X[:1500], y[:1500])
        """
        return self._sample(X, y, sample_weight)


class WeightedClassifier(BayesianClassifier, _Weighted):
    """A classifier whose rows can have frequency weights."""


class BayesianRegressor(RegressorMixin, _Weighted):
    """An estimator whose y is a measurement."""

    _mend_for_errors = "The model has one sigma for everyone, so transform y, as with np.log, or the exposure."

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # its score is no R squared
        return tags

    def _learn_outcome(self, y: Any, table: Table) -> Measurement:
        return Measurement()

    score = BayesianEstimator.score

    def predict(self, X: Any) -> Array:
        """The posterior mean of each row's expected value.

        Examples
        --------
        >>> model.predict(X.head()).shape
        (5,)
        """
        return self._mean_prediction(X)
