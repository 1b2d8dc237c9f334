"""What the life course estimators share, whatever their design."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.binary import Sample
from .._data.column_checks import check_columns
from .._data.contrast import differs, loose_table
from .._data.covariates import Covariates
from .._data.curves import read_smooth
from .._data.degeneracy import refuse_outcome
from .._data.exposures import check_periods, exposure_columns, labelled, learn_exposure_levels
from .._data.interactions import warn_if_unmodifiable
from .._data.matching import Matched
from .._data.modifiers import Modifiers, modifier_columns, usual_exposure
from .._data.outcome import Outcome
from .._data.table import Table, check_roles
from .._estimator.base import BayesianEstimator
from .._estimator.comparison import compare, refuse_combined
from .._estimator.contract import ExposureEffects, Model, Review, Traits
from .._inference.space import PriorBook
from .._results.blocks import RowMatrix, ratio
from .._results.effects import Amounts, common_name
from .._results.posterior import Posterior
from .._support.arguments import check_choice, check_flag, check_parameter_count, check_probability
from .._support.notes import Note
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..priors import Dirichlet
from . import hypotheses
from .effects import exposure_effects
from .layout import Layout, draw_new_group, read_groups
from .model import NO_EFFECT, NOBODY_AT_ZERO, Rows, build_model, may_have_no_effect, review

_NEW_GROUP = "for a new group; population=True gives the population's average"


class LifeCourse(BayesianEstimator):
    """A subclass gives its design: `_sample_of`, `_study`, the name of its measure, and any `_design_roles`."""

    exposures: Any
    weights: Any
    group: Any
    group_intercepts: bool
    modifiers: Any
    covariates: Any
    smooth: Any
    _measure: str
    _is_ratio = True
    _hidden: tuple[str, ...] = ()

    def _design_roles(self, table: Table) -> dict[str, Any]:
        """The columns that the design reads, by role."""
        return {}

    @abstractmethod
    def _sample_of(
        self, layout: Layout, table: Table, y: Array, weights: Array, columns: list[Array]
    ) -> tuple[Layout, Sample]:
        """The design, and `layout` with what it learnt. `columns` are all that the linear predictor reads."""

    def _read_weights(self, periods: list[str], grouped: bool, modified: bool) -> str | Array:
        if grouped and modified:
            raise ValueError("modifiers= cannot go with group=. Leave out one; a group can be made a modifier.")
        if not isinstance(self.weights, str):
            return hypotheses.checked_weights("weights", self.weights, periods)
        if check_choice("weights, unless a vector,", self.weights, ("estimate", "free")) == "free":
            if grouped:
                raise ValueError("weights='free' has no grouped form. Leave out group=, or use weights='estimate'.")
            if modified:
                raise ValueError("modifiers= change one effect, which weights='free' lacks. Use weights='estimate'.")
        return self.weights

    def _read(self, table: Table, y: Array, weights: Array) -> Rows:
        roles, modifying = self._design_roles(table), modifier_columns(table, self.modifiers)
        group = roles["group"] = table.find_optional("group", self.group)
        check_roles(**{role: roles.get(role) for role in ("time", "entry")}, modifiers=modifying)
        others = [*modifying, *read_smooth(table, self.smooth)]
        periods = exposure_columns(table, self.exposures, self.covariates, others, **roles)
        check_parameter_count(len(periods))
        weighting = self._read_weights(periods, group is not None, bool(modifying))
        modifiers = Modifiers.choose(table, modifying, periods, weights)
        matched = Matched.read(table, roles["strata"]) if modifiers and roles.get("strata") else None
        varying = modifiers.varying(table, matched.rows, matched.sets) if matched else modifiers.varying(table)
        terms = {"smooth": self.smooth, "modifiers": varying, "weights": weights}
        covariates = Covariates.choose(
            table, self.covariates, [] if group else periods, exposures=periods, **terms, **roles
        )
        learn_exposure_levels(table, periods, named=self.exposures is not None)
        exposures, coded = table.numbers(periods, allow_missing=group is not None), covariates.encode(table)
        covariates.refuse_outcome(coded, y)
        if self.exposures is None and table.named:
            refuse_outcome(np.nan_to_num(exposures), periods, y)
        if modifiers:
            modifiers.baseline = [usual_exposure(exposures, weights)]
        (codes, groups, lived), changers = read_groups(table, group, periods, exposures), modifiers.encode(table)
        layout = Layout(periods, covariates, group, groups, lived, modifiers, roles.get("strata"))
        layout, sample = self._sample_of(layout, table, y, weights, [np.nan_to_num(exposures), codes, coded, changers])
        arrays = (each[sample.rows] for each in (exposures, codes, coded, changers))
        return Rows(layout, labelled(periods, table.exposure_levels), sample, weighting, *arrays)

    def _check(self, data: Rows, outcome: Outcome) -> None:
        periods, exposures = data.layout.exposures, np.nan_to_num(data.exposures)
        names, totals = periods, {"the sum of the periods": exposures.sum(axis=1)}
        if not isinstance(data.weights, str):
            names, totals = [" + ".join(np.array(periods)[data.weights > 0])], {}
            exposures = exposures @ data.weights[:, None]
        check_columns(exposures, names, data.covariates, data.layout.covariates, data.design, totals)
        warn_if_unmodifiable(
            data.layout.modifiers, exposures.sum(axis=1, keepdims=True), data.modifiers, data.design.sets
        )
        if self.exposures is None and 0 < 100 * data.variances.min() < data.variances.max():
            narrow, wide = periods[data.variances.argmin()], periods[data.variances.argmax()]
            _warn(
                "Every column without a role is being fitted as a period, "
                f"but {narrow!r} and {wide!r} are on very different scales. Name the periods in exposures=."
            )

    def _model(self, data: Rows, priors: PriorBook) -> Model:
        grouped = data.layout.group is not None
        model = build_model(
            data, priors, group_intercepts=grouped and check_flag("group_intercepts", self.group_intercepts)
        )
        free = isinstance(data.weights, str) and data.weights == "free"
        model.notes += check_periods(data.layout.exposures, data.exposures, data.counts, free=free)
        return model

    def _review(self, model: Model, posterior: Posterior) -> Review:
        return review(model.layout, model.guide, posterior)

    def _review_pooled(self, draws: Params) -> Review:
        return Review([NO_EFFECT] * may_have_no_effect(self._layout, draws))

    def _linear(self, table: Table) -> RowMatrix:
        """The linear predictor, less any intercept."""
        layout = self._layout
        table.require([layout.group] if layout.group else [])
        return layout.linear(table, layout.covariates.encode(table))

    def _traits(self) -> Traits:
        layout = self._layout
        title = "life course model" + ", in matched sets" * (layout.strata is not None)
        return Traits(
            title if layout.group is None else f"{title}, by {layout.group}",
            self._measure,
            self._hidden,
            switches=["group_intercept", "modifier_coef"],
            more_draws=None if layout.group is None else draw_new_group,
            together={name: layout.exposures} if (name := common_name(layout.exposures)) else {},
            is_ratio=self._is_ratio,
            modifiers=layout.modifiers,
            strata=layout.strata,
        )

    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        return exposure_effects(self._layout, self._columns, draws, per)

    def period_weights(self, *, prob: float = 0.95, interval: str = "equal_tailed") -> pd.DataFrame:
        """The ``median, lower, upper`` of each period's weight.

        With groups, the rows are (group, period): first the population's, and then each group's lived periods.

        Examples
        --------
        >>> list(model.period_weights().index)
        ['period_1', 'period_2', 'period_3']
        """
        layout, draws = self._layout, self._draws()
        if layout.group is None:
            return self._tabulate(draws["weights"], pd.Index(layout.exposures, name="period"), prob, False, interval)
        rows = [("Population", period) for period in layout.exposures]
        rows += [(layout.groups[group], layout.exposures[period]) for group, period in np.argwhere(layout.lived)]
        values = np.hstack([draws["weights"], draws["group_weights"][:, layout.lived]])
        return self._tabulate(
            values, pd.MultiIndex.from_tuples(rows, names=[layout.group, "period"]), prob, False, interval
        )

    def _between(self, X: Any, reference: Any, population: bool, prob: float, interval: str, draws: bool) -> Any:
        """The ratio, or the difference, between histories."""
        layout = self._layout
        contrast = self._contrast(X, reference)
        (left, right), notes = contrast, contrast.notes
        if check_flag("population", population) and (layout.group is None or layout.group in left.names):
            raise ValueError("population=True is for a grouped model, and for an X without its group. Leave out one.")
        ours, theirs = (side.numbers(layout.exposures, allow_missing=True) for side in contrast)
        if NOBODY_AT_ZERO in self.notes_ and ((theirs == 0) & (np.abs(ours) > 0)).any():
            notes.insert(1, Note(f"{NOBODY_AT_ZERO.text}: for a value that people had, give reference="))
        if layout.group is not None:
            if layout.group not in left.names:
                notes.append(Note("the population's average" if population else _NEW_GROUP))
            elif differs(left, right, layout.group):
                notes.append(Note(f"the reference is in another {layout.group}"))
            # One reference serves every group, so it counts only in the periods that a row has lived.
            right = right.with_numbers(layout.exposures, np.where(np.isnan(ours), np.nan, theirs))
        coded = [layout.covariates.encode(side, optional=True) for side in (left, right)]
        sides = [layout.linear(side, each, population=population) for side, each in zip((left, right), coded)]
        difference = sides[0].minus(sides[1])
        return self._describe(
            ratio(difference) if self._is_ratio else difference, left.index, prob, draws, interval, notes=notes
        )

    def relevant_exposure(
        self, X: Any, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """Each person's weighted sum of exposures, in their unit: ``median, lower, upper``, or the draws.

        Examples
        --------
        >>> weighted = model.relevant_exposure(X.head())
        """
        table = loose_table(X, self._columns, self._layout.exposures, type(self).__name__)
        unused = np.zeros((len(table), len(self._layout.covariates.labels)))
        return self._describe(self._layout.linear(table, unused, weights_only=True), table.index, prob, draws, interval)

    def _estimated_weights(self) -> tuple[Array, Dirichlet, list[Note]]:
        """The draws of the weights, their prior, and what a table made from them must say."""
        weights = self._draws()["weights"]
        prior = self.priors_.get("weights")
        if not isinstance(prior, Dirichlet) or weights.shape[1] < 2:
            raise ValueError("This needs estimated weights: fit with weights='estimate' and two periods or more.")
        if NO_EFFECT in self.notes_:
            _warn("The 95% interval of effect covers 0, so the weights mean nothing. Report the effect alone.")
        return weights, prior, self._alarms()

    def distances(
        self,
        vectors: Mapping[str, Any] | None = None,
        *,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The Euclidean distance from the weights to each critical period, to accumulation, and to your `vectors`.

        `vectors` is a dict of weights by name. A distance describes the weights; it is not a probability.

        Examples
        --------
        >>> model.distances({"early": [0.75, 0.2, 0.05]})["median"].idxmin()
        'early'
        """
        weights, targets = self._estimated_weights()[0], hypotheses.rival_vectors(self._layout.exposures, vectors)
        lengths = np.column_stack([np.linalg.norm(weights - target, axis=1) for target in targets.values()])
        return self._tabulate(lengths, pd.Index(targets, name="hypothesis"), prob, draws, interval)

    def hypothesis_probabilities(self, *, accumulation: float | None = None, critical: float = 0.85) -> pd.DataFrame:
        """The ``posterior`` and ``prior`` probability and the ``bayes_factor`` of the three life course hypotheses.

        They are told apart by the range of the weights (Chumbley et al. 2021): accumulation up to `accumulation`,
        a critical period from `critical`, and a sensitive period between. By default `accumulation` is 0.15 for up to
        five periods. Among more, every weight is small, so it is 0.75 over their number, and the heading says so.

        A Bayes factor is counted from the draws. ``mcse`` is its Monte Carlo standard error, and ``mc_lower`` to
        ``mc_upper`` the 95% range that this error leaves. Where no draw fell, or all did, it is NaN, and that range
        says what is known.

        Examples
        --------
        >>> model.hypothesis_probabilities()["posterior"].idxmax()
        'sensitive'
        """
        if accumulation is None:
            accumulation = hypotheses.usual_cut(len(self._layout.exposures))
        if check_probability("accumulation", accumulation) >= check_probability("critical", critical):
            raise ValueError(f"accumulation ({accumulation}) must be below critical ({critical}).")
        weights, prior, notes = self._estimated_weights()
        return hypotheses.by_range(weights, prior, accumulation, critical, notes)

    def ordering_probabilities(self) -> pd.DataFrame:
        """The probability of each ordering of the weights, with the columns of :meth:`hypothesis_probabilities`.

        Past five periods, only orderings that were drawn are listed.

        Examples
        --------
        >>> likeliest_order = model.ordering_probabilities()["posterior"].idxmax()
        """
        weights, prior, notes = self._estimated_weights()
        return hypotheses.by_ordering(weights, prior, self._layout.exposures, notes)

    def compare_hypotheses(
        self, X: Any, y: Any, sample_weight: Any = None, *, vectors: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Rank this model by WAIC against each critical period, accumulation, free coefficients and your `vectors`.

        `vectors` is a dict of fixed weights by name, such as ``{"early": [0.75, 0.2, 0.05]}``.

        The rivals are fitted here, with this model's settings, to the data that ``fit`` saw. With groups or
        modifiers there is no rival with free coefficients. The columns are those of :func:`sklife.compare`.

        Examples
        --------
        >>> ranking = model.compare_hypotheses(X, y, vectors={"early": [0.75, 0.2, 0.05]})
        """
        self._estimated_weights()
        refuse_combined(self, "compare_hypotheses")
        rivals: dict[str, Any] = dict(hypotheses.rival_vectors(self._layout.exposures, vectors))
        if taken := {"relevant exposure", "free"} & set(rivals):
            raise ValueError(f"vectors has the name {taken.pop()!r}, which is another row's. Rename it.")
        if self._layout.group is None and not self._layout.modifiers:
            rivals["free"] = "free"
        models = {"relevant exposure": self}
        for name, weights in rivals.items():
            dropped = ("weights", "concentration", "effect" if name == "free" else "")
            priors = {key: prior for key, prior in (self.priors or {}).items() if key not in dropped}
            models[name] = self._unfitted().set_params(weights=weights, priors=priors).fit(X, y, sample_weight)
        return compare(models, X, y, sample_weight=sample_weight)
