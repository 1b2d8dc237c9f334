"""The one fit, score and summary that every estimator shares."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._data.covariates import Covariates
from .._data.exposures import exposure_levels
from .._data.outcome import BinaryOutcome, read_weights
from .._data.table import Columns, Table, listing
from .._results import criteria
from .._inference.density import Density
from .._inference.diagnostics import complaint
from .._inference.moves import N_GROUPS
from .._inference.sampler import Run, Settings, sample
from .._inference.space import PriorBook
from .._results.blocks import DrawMatrix
from .._results.posterior import Labels, Posterior, describe, interval_bounds, interval_table, median_and_bounds
from .._results.report import captioned
from .._support.arguments import MAX_DRAW_BYTES, as_generator, check_integer, check_probability
from .._support.notes import Note, alarm, serious
from .._support.runtime import one_thread
from .._support.typing import Array, Params
from ..exceptions import ConvergenceWarning, _noting, _warn

_MAX_DIVERGENT_SHARE = 0.01
# The endings of the names of parameters on a log scale.
_LOG_SCALE = ("effect", "coef", "intercept", "_sd", "exposure_power", "base_mean")

Replication = tuple[Array, Array, Callable[[Params, np.random.Generator], Array]]


@dataclass
class Units:
    """The log-likelihood of each unit; which unit each row is in (-1 for none); and the units' own weights."""

    matrix: DrawMatrix
    of_row: Array | None = None
    weights: Array | None = None


class BayesianEstimator(BaseEstimator):
    """A family gives `_build`, `_units` and `_probability`, and keeps what it learnt of the table in `_layout`."""

    covariates: Any
    priors: Any
    target_ess: float
    max_steps: int
    n_walkers: Any
    moves: Any
    random_state: Any
    verbose: Any
    _layout: Any
    _notes: list[Note]
    _convergence_hint = ""
    _rows_stand_alone = False
    # Vectors that can have no elements, and are then left out of `posterior_`.
    _may_be_empty: tuple[str, ...] = ("coef",)
    # Parameters whose presence switches a term of the likelihood on.
    _switches: tuple[str, ...] = ()

    def _build(self, table: Table, y: Array, weights: Array, priors: PriorBook) -> tuple[Density, Labels]:
        """Check the arguments and the table, set `_layout`, and return the posterior to sample."""
        raise NotImplementedError

    def _units(self, table: Table, y: Array) -> Units:
        raise NotImplementedError

    def _probability(self, table: Table) -> DrawMatrix:
        """The probability of the event, for each row."""
        raise NotImplementedError

    def _read_outcome(self, y: Any, table: Table, *, learn: bool = False) -> Array:
        raise NotImplementedError

    def _replication(self, table: Table, y: Array, params: Params) -> Replication:
        """For a predictive check: each row's risk under `params`, its events, and a way to simulate those."""
        raise NotImplementedError

    def _review(self, density: Any) -> None:
        """Look over a finished fit for what the user must be told."""

    def _comparison_key(self, table: Table) -> Any:
        """Models whose log-likelihoods can be compared have equal keys."""
        return type(self).__name__

    def _dispersion(self) -> float:
        """What the posterior's log-likelihood was divided by."""
        return 1.0

    def _units_at(self, table: Table, y: Array, dispersion: float) -> Units:
        """`_units` divided by a dispersion, for a family that can have one."""
        return self._units(table, y)

    def _as_ratio(self, name: str, values: Array) -> Array:
        """Draws of the parameter `name` as ratios."""
        if not name.endswith(_LOG_SCALE):
            raise ValueError(f"{name} is not the log of a ratio, so it cannot be shown as one. Leave it out.")
        return np.exp(values)

    def _hidden(self) -> list[str]:
        """Parameters that `summary` leaves out."""
        return []

    def __sklearn_is_fitted__(self) -> bool:
        return "posterior_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _unfitted_copy(self) -> Self:
        other = copy.copy(self)
        other.__dict__ = {name: value for name, value in vars(self).items() if not self._is_learnt(name)}
        return other

    @staticmethod
    def _is_learnt(name: str) -> bool:
        return name in ("_layout", "_columns", "_outcome", "_notes") or (name.endswith("_") and name[0] != "_")

    def _adopt(self, fitted: BayesianEstimator) -> Self:
        """Take over another estimator's fit in one step, so that no failure leaves half of one."""
        learnt = {name: value for name, value in vars(fitted).items() if self._is_learnt(name)}
        self.__dict__ = vars(self._unfitted_copy()) | learnt
        return self

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Density, Labels]:
        table, priors = Table(X), PriorBook(self.priors)
        try:
            return self._read_all(table, y, sample_weight, priors)
        except ValueError as error:
            if hint := table.misreading():
                error.args = (f"{error}{hint}",)
            raise

    def _read_all(self, table: Table, y: Any, sample_weight: Any, priors: PriorBook) -> tuple[Density, Labels]:
        self._columns, self._notes = Columns(table.names, table.named), []
        self.n_features_in_ = len(table.names)
        if table.named:
            self.feature_names_in_ = np.array(table.names, dtype=object)
        with _noting(self._notes):
            outcome, weights = self._read_outcome(y, table, learn=True), read_weights(sample_weight, table)
        if not weights.all():
            table, outcome, weights = table.take(weights > 0), outcome[weights > 0], weights[weights > 0]
            if np.ptp(outcome.astype(float)) == 0:
                raise ValueError("The rows with a sample_weight above zero have only one class. A fit needs both.")
        with _noting(self._notes):
            built = self._build(table, outcome, weights, priors)
        priors.check_all_used()
        self.priors_ = priors.used
        self.reference_levels_ = self._covariates.references
        return built

    def _learn_exposure_levels(self, table: Table, names: list[str]) -> None:
        """Have `table`, and every later one, read exposures that hold two labels as 0 and 1."""
        levels = exposure_levels(table, names, named=getattr(self, "exposures", None) is not None)
        table.exposure_levels = self._columns.exposure_levels = levels
        for unexposed, exposed in dict.fromkeys(map(tuple, levels.values())):
            self._notes.append(Note(f"exposure: {exposed} against {unexposed}"))

    @property
    def _covariates(self) -> Covariates:
        return self._layout.covariates

    def _keep(self, chains: Params, labels: Labels, diagnostics: Array | None) -> None:
        chains = {name: np.ascontiguousarray(value) for name, value in chains.items() if value.size}
        labels = {"coef": {"covariate": self._covariates.labels}} | labels
        if diagnostics is None:
            diagnostics = np.full((sum(value[0, 0].size for value in chains.values()), 3), np.nan)
        labels = {name: labels[name] for name in chains if name in labels}
        self.posterior_ = Posterior(chains, labels, diagnostics, self._notes)

    def _fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        settings = Settings(self.target_ess, self.max_steps, self.n_walkers, self.moves, self.verbose)
        work, rng = self._unfitted_copy(), as_generator(self.random_state)
        with one_thread():
            density, labels = work._prepare(X, y, sample_weight)
            run = sample(density, settings, rng)
            work._keep(run.draws, labels, run.diagnostics)
            work.converged_ = run.converged
            work.n_steps_, work.n_divergent_ = run.n_steps, run.n_divergent
            work._review(density)
        work._warn_of_poor_sampling(run)
        return self._adopt(work)

    def _warn_of_poor_sampling(self, run: Run) -> None:
        if not run.converged:
            self._notes.insert(0, alarm("NOT CONVERGED"))
            if run.missed_peak:
                problem = "the posterior has a separate peak that the draws lack"
                mend = "Raise max_steps, or rule out one of the peaks with a prior."
            else:
                problem = complaint(self.posterior_._row_labels(), run.diagnostics, run.shortfall, run.target_ess)
                mend = "Raise max_steps, or give that parameter a tighter prior."
            _warn(
                f"{type(self).__name__} did not converge in max_steps={self.max_steps}: {problem}. "
                f"Do not report this fit. {mend}{self._convergence_hint}",
                ConvergenceWarning,
            )
        elif run.divergent_share > _MAX_DIVERGENT_SHARE:
            self._notes.insert(0, alarm("DIVERGENCES"))
            _warn(
                f"{run.divergent_share:.1%} of the Hamiltonian trajectories diverged, so a narrow part of the "
                "posterior may be missing. Compare with another random_state, or tighten the priors."
                + self._convergence_hint,
                ConvergenceWarning,
            )

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior. If this fails or is interrupted, the estimator stays as it was."""
        return self._fit(X, y)

    def sample_prior(self, X: Any, y: Any, n_draws: int = 1000) -> Self:
        """A copy of this estimator whose ``posterior_`` holds draws from the prior alone.

        Its predictions, contrasts and plots make a prior predictive check. X scales the default priors; y gives the
        labels and the design, and its likelihood is not used. `n_draws` is rounded up to a multiple of 4.
        """
        per_chain = -(-check_integer("n_draws", n_draws, 4 * N_GROUPS, 1_000_000) // N_GROUPS)
        work = self._unfitted_copy()
        density, labels = work._prepare(X, y, None)
        with np.errstate(all="ignore"):
            draws = density.prior_draws(per_chain * N_GROUPS, as_generator(self.random_state))
        work._keep({name: v.reshape(N_GROUPS, per_chain, *v.shape[1:]) for name, v in draws.items()}, labels, None)
        work.converged_, work.n_steps_, work.n_divergent_ = False, 0, 0
        work._notes.insert(0, alarm("PRIOR ONLY"))
        return work

    def _table(self, X: Any) -> Table:
        check_is_fitted(self)
        return self._columns.align(X, type(self).__name__)

    def _draws(self) -> Params:
        check_is_fitted(self)
        return self._padded(dict(self.posterior_), self.posterior_.n_draws)

    def _padded(self, params: Params, n_draws: int) -> Params:
        return {name: np.empty((n_draws, 0)) for name in self._may_be_empty if name not in self.posterior_} | params

    def summary(self, prob: float = 0.95, *, interval: str = "equal_tailed") -> pd.DataFrame:
        """The posterior and its diagnostics, one row for each parameter.

        Parameters
        ----------
        prob : float, default=0.95
            The probability between ``lower`` and ``upper``.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.

        Returns
        -------
        DataFrame
            ``mean, sd, median, lower, upper, mcse, ess_bulk, ess_tail, r_hat``. Its heading, and ``attrs["notes"]``,
            name the event and the reference levels, and say if the fit did not converge. The mean, the SD and the
            mean's ``mcse`` are NaN where a tail is too heavy for them.
        """
        check_is_fitted(self)
        table = self.posterior_._summary(prob, interval)
        hidden = [name for name in self._hidden() if name in self.posterior_]
        if hidden:
            table = table.drop(self.posterior_._row_labels(*hidden))
        references = ", ".join(f"{name}={level}" for name, level in self.reference_levels_.items())
        notes = self._notes + ([Note(f"reference: {references}")] if references else [])
        if len(heavy := table.index[table["mean"].isna()]):
            notes.append(Note(f"the tail of {listing(heavy, 3)} is too heavy for a mean or an SD: report the median"))
        return captioned(table, notes)

    def _alarms(self) -> list[Note]:
        """The notes that every table, export and plot made from this fit must carry."""
        return serious(self._notes)

    def _event_probability(self, X: Any) -> Array:
        return self._probability(self._table(X)).mean(self._draws())

    def predict_proba(self, X: Any) -> Array:
        """Probabilities of shape (n, 2), averaged over the posterior. For a 0/1 y the event's is the second."""
        probability = self._event_probability(X)
        return np.column_stack([1 - probability, probability])

    def predict_interval(self, X: Any, prob: float = 0.95) -> Array:
        """The equal-tailed credible interval of the event's probability, of shape (n, 2)."""
        check_probability("prob", prob)
        return self._probability(self._table(X)).reduce(self._draws(), lambda p: interval_bounds(p, prob)).T

    def _describe(
        self, matrix: DrawMatrix, index: Any, prob: float, draws: bool, interval: str = "equal_tailed"
    ) -> Any:
        """A contrast as its draws, or as a table of medians and intervals."""
        if draws:
            return self._whole(matrix, self._draws())
        rows = matrix.reduce(self._draws(), lambda values: median_and_bounds(values, prob, interval))
        return captioned(interval_table(rows, index), self._alarms())

    def _tabulate(self, values: Array, index: Any, prob: float, draws: bool, interval: str = "equal_tailed") -> Any:
        """The same for a small (draw, n) array."""
        return values if draws else captioned(describe(values, index, prob, interval), self._alarms())

    @staticmethod
    def _whole(matrix: DrawMatrix, params: Params) -> Array:
        n_bytes = 8 * matrix.n_outputs * len(next(iter(params.values())))
        if n_bytes > MAX_DRAW_BYTES:
            raise ValueError(
                f"Every draw for every row would take {n_bytes / 1024**3:.1f} GB, and the limit is "
                f"{MAX_DRAW_BYTES / 1024**3:g} GB. Pass fewer rows at a time; score, waic and loo have no such limit."
            )
        return matrix.whole(params)

    def _weighted_units(
        self, X: Any, y: Any, sample_weight: Any = None, dispersion: float = 1.0
    ) -> tuple[DrawMatrix, Array]:
        table = self._table(X)
        outcome, weights = self._read_outcome(y, table), read_weights(sample_weight, table)
        if self._rows_stand_alone and not weights.all():  # as in fit, which may not know their levels
            table, outcome, weights = table.take(weights > 0), outcome[weights > 0], weights[weights > 0]
        units = self._units_at(table, outcome, dispersion)
        if units.of_row is not None:
            used, n = units.of_row >= 0, units.matrix.n_outputs
            weights = np.bincount(units.of_row[used], weights[used], n) / np.bincount(units.of_row[used], minlength=n)
        return units.matrix, weights if units.weights is None else weights * units.weights

    def log_likelihood(self, X: Any, y: Any, params: Mapping[str, Any] | None = None) -> Array:
        """The log-likelihood of each unit (a person, a risk set, a stratum of days), as (n_draws, n_units).

        With `params`, a dict of values as they are reported, it is (1, n_units) at those values.
        """
        matrix = self._weighted_units(X, y)[0]
        if params is None:
            return self._whole(matrix, self._draws())
        if not isinstance(params, Mapping) or not params:
            raise ValueError(f"params lacks the parameters. Give a dict by name, from {', '.join(self.posterior_)}.")
        try:
            for name in self._switches:
                if name in self.posterior_ and name not in params:
                    raise KeyError(name)
            return matrix.whole(self._padded(self.posterior_._point(params), 1))
        except KeyError as error:
            raise ValueError(f"params lacks {error}, which the likelihood needs. Add it.") from None

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean over units of the log posterior predictive density; higher is better.

        A set or stratum takes the mean `sample_weight` of its rows.
        """
        matrix, weights = self._weighted_units(X, y, sample_weight)
        density = matrix.reduce(self._draws(), criteria.log_mean_exp)
        return float(np.average(density[weights > 0], weights=weights[weights > 0]))

    def _criterion(
        self, name: str, X: Any, y: Any, sample_weight: Any, dispersion: float | None = None
    ) -> criteria.InformationCriterion:
        """WAIC or LOO, under the posterior's own dispersion unless another is given."""
        check_is_fitted(self)
        dispersion = self._dispersion() if dispersion is None else dispersion
        matrix, weights = self._weighted_units(X, y, sample_weight, dispersion)
        if name == "waic":
            result = criteria.waic(matrix, self._draws(), weights)
        else:
            result = criteria.loo(matrix, self._draws(), weights, self.posterior_._efficiency())
        return replace(result, dispersion=dispersion, notes=tuple(note.text for note in self._criterion_notes()))

    def _criterion_notes(self) -> list[Note]:
        return self._alarms()

    def waic(self, X: Any, y: Any, sample_weight: Any = None) -> criteria.InformationCriterion:
        """The widely applicable information criterion, on the data that ``fit`` saw."""
        return self._criterion("waic", X, y, sample_weight)

    def loo(self, X: Any, y: Any, sample_weight: Any = None) -> criteria.InformationCriterion:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling, on the data that ``fit`` saw."""
        return self._criterion("loo", X, y, sample_weight)


class BayesianClassifier(ClassifierMixin, BayesianEstimator):
    """An estimator whose y has two labels."""

    event: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _read_outcome(self, y: Any, table: Table, *, learn: bool = False) -> Array:
        if learn:
            self._outcome = BinaryOutcome.learn(y, table, self.event)
            self.classes_, self.event_ = self._outcome.classes, self._outcome.event
            self._notes.append(Note(self._outcome.description))
        return self._outcome.encode(y, table)

    score = BayesianEstimator.score

    def predict_proba(self, X: Any) -> Array:
        """Probabilities of shape (n, 2), averaged over the posterior, with columns in the order of ``classes_``."""
        both = super().predict_proba(X)
        return both if self._outcome.event_index else both[:, ::-1].copy()

    def predict(self, X: Any) -> Array:
        """The likelier class of each row."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]
