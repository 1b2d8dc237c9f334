"""A fitted model on a table: predictions, likelihoods, criteria and the predictive check."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.outcome import read_weights
from .._data.table import Table
from .._results import criteria
from .._results.posterior import describe, interval_bounds
from .._support.arguments import as_generator, check_integer, check_number, check_probability
from .._support.notes import caution
from .._support.typing import Array
from .modelled import ModelledTable
from .presenting import Presenting

_SIMULATED_AT_ONCE = 2_000_000  # draws times rows
_FEWEST_SIMULATED = 20  # data sets; fewer cannot show which counts come once in twenty
_COMBINED = caution("a combined model was not fitted to this one table, so its criterion is only a rough guide")


class Evaluation(Presenting):
    _takes_weights = False  # whether `fit` has a `sample_weight`

    def _mean_prediction(self, X: Any) -> Array:
        return self._modelled(self._table(X), None).probability().mean(self._draws(), self._effort)

    def predict_interval(self, X: Any, prob: float = 0.95, *, interval: str = "equal_tailed") -> Array:
        """The credible interval of the event's probability, or of a measurement's mean, of shape (n, 2).

        Examples
        --------
        >>> limits = model.predict_interval(X.head(), prob=0.9)
        """
        check_probability("prob", prob)
        probability = self._modelled(self._table(X), None).probability()
        return probability.reduce(self._draws(), lambda values: interval_bounds(values, prob, interval), self._effort).T

    def _weighted_rows(self, X: Any, y: Any, sample_weight: Any) -> tuple[Table, Array, Array]:
        table = self._table(X)
        events, weights = self._events(y, table), read_weights(sample_weight, table)
        # Rows of weight 0 are left out as fit left them out, since it may not know their levels.
        if not weights.all() and self._takes_weights:
            return table.take(weights > 0), events[weights > 0], weights[weights > 0]
        return table, events, weights

    def _weighted_units(self, X: Any, y: Any, sample_weight: Any = None) -> tuple[ModelledTable, Array]:
        """The table as the model sees it, and the weight of each of its units: the mean of that unit's rows."""
        table, events, weights = self._weighted_rows(X, y, sample_weight)
        modelled = self._modelled(table, events)
        if modelled.unit_of_row is not None:
            used = modelled.unit_of_row >= 0
            weights = np.bincount(modelled.unit_of_row[used], weights[used]) / np.bincount(modelled.unit_of_row[used])
        return modelled, weights if modelled.weights is None else weights * modelled.weights

    def log_likelihood(self, X: Any, y: Any, params: Mapping[str, Any] | None = None) -> Array:
        """The log-likelihood of each unit (a person, a risk set, a stratum of days), as (n_draws, n_units).

        With `params`, a dict of values as they are reported, it is (1, n_units) at those values. Any slopes of season
        that it leaves out are 0.

        Examples
        --------
        >>> each_draws_total = model.log_likelihood(X, y).sum(axis=1)
        """
        matrix = self._weighted_units(X, y)[0].pointwise()
        if params is None:
            return matrix.whole_within_limit(self._draws(), self._effort)
        if not isinstance(params, Mapping) or not params:
            raise ValueError(f"params lacks the parameters. Give a dict by name, from {', '.join(self.posterior_)}.")
        try:
            for name in self._traits().switches:
                if name in self.posterior_ and name not in params:
                    raise KeyError(name)
            optional = self.posterior_.keys() & self._traits().zero_unless_given
            zeros = {name: np.zeros_like(self.posterior_[name][:1]) for name in optional}
            return matrix.whole(self._padded(zeros | self.posterior_._point(params), 1))
        except KeyError as error:
            raise ValueError(f"params lacks {error}, which the likelihood needs. Add it.") from None

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean over units of the log posterior predictive density; higher is better.

        A set or stratum takes the mean `sample_weight` of its rows.

        Examples
        --------
        >>> bool(model.score(X, y) > -0.69)  # better than a coin, which scores log(1/2)
        True
        """
        modelled, weights = self._weighted_units(X, y, sample_weight)
        density = modelled.pointwise().reduce(self._draws(), criteria.log_mean_exp, self._effort)
        return float(np.average(density[weights > 0], weights=weights[weights > 0]))

    def _scored(self, X: Any, y: Any, sample_weight: Any, dispersion: float | None) -> criteria.Scored:
        modelled, weights = self._weighted_units(X, y, sample_weight)
        if dispersion is None:
            pointwise, dispersion = modelled.as_in_posterior(), modelled.dispersion
        else:
            pointwise = modelled.pointwise(dispersion := check_number("dispersion", dispersion, 0, strict=True))
        notes = (*self._alarms(), *modelled.notes)
        if hasattr(self, "n_imputations_"):
            notes += (_COMBINED,)
        return criteria.Scored(pointwise, self._draws(), weights, modelled.key, dispersion, notes, self._effort)

    def waic(
        self, X: Any, y: Any, sample_weight: Any = None, *, dispersion: float | None = None
    ) -> criteria.InformationCriterion:
        """The widely applicable information criterion, on the data that ``fit`` saw.

        The log-likelihood is divided by `dispersion`: by default the posterior's, which is 1 without overdispersion,
        and each site's own under partial pooling. Under the full case-crossover likelihood it is the counts that are
        divided.

        Examples
        --------
        >>> deviance = model.waic(X, y).value
        """
        return criteria.waic(self._scored(X, y, sample_weight, dispersion))

    def loo(
        self, X: Any, y: Any, sample_weight: Any = None, *, dispersion: float | None = None
    ) -> criteria.InformationCriterion:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling. The arguments are :meth:`waic`'s.

        Examples
        --------
        >>> influential = model.loo(X, y).pareto_k > 0.7
        """
        return criteria.loo(self._scored(X, y, sample_weight, dispersion), self.posterior_._efficiency())

    def predictive_check(
        self,
        X: Any,
        y: Any,
        *,
        n_bins: int = 10,
        n_draws: int = 400,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Events in `n_bins` groups of rising predicted risk, beside those of `n_draws` simulated data sets.

        Matched sets and windows keep their numbers of events, and people their time at risk. For a
        measurement, means take the place of events.

        Returns
        -------
        DataFrame
            For each group, the ``observed`` events, and the ``mean, median, lower, upper`` of the simulated ones.

        Examples
        --------
        >>> list(model.predictive_check(X, y, n_bins=5).columns)
        ['observed', 'mean', 'median', 'lower', 'upper']
        """
        table, rng, draws = self._table(X), as_generator(random_state), self._draws()
        events = self._events(y, table)
        chosen = rng.choice(self.posterior_.n_draws, check_integer("n_draws", n_draws, _FEWEST_SIMULATED))
        risk = self._modelled(table, None).risk({name: value[chosen] for name, value in draws.items()})
        used, modelled = np.isfinite(risk), self._modelled(table, events)
        check_integer("n_bins", n_bins, 1, int(used.sum()))
        member = np.eye(n_bins)[pd.qcut(pd.Series(risk[used]).rank(method="first"), n_bins, labels=False)]
        if not self._traits().is_ratio:
            member /= member.sum(axis=0)
        parts = np.array_split(chosen, min(-(-n_draws * len(table) // _SIMULATED_AT_ONCE), n_draws))
        some = ({name: value[part] for name, value in draws.items()} for part in parts)
        simulated = np.vstack([modelled.simulate(params, rng)[:, used] @ member for params in some])
        if modelled.unit_of_row is not None:  # a set that tells nothing is not simulated, and keeps its events
            simulated += (events * (modelled.unit_of_row < 0))[used] @ member
        result = describe(simulated, pd.RangeIndex(1, n_bins + 1, name="risk_group"), prob, interval)
        result.insert(0, "observed", modelled.observed(events)[used] @ member)
        result.insert(1, "mean", simulated.mean(axis=0))
        return self._captioned(result, prob, interval, modelled.notes)
