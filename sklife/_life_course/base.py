"""What the life course estimators share, whatever their design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.contrast import differs, loose_table
from .._data.exposures import check_periods
from .._data.outcome import Outcome
from .._data.table import Table
from .._estimator.comparison import compare, refuse_combined
from .._estimator.contract import Model, Review, Traits, with_arguments
from .._inference.space import PriorBook
from .._regression.estimator import Regression
from .._regression.layout import RegressionData
from .._results.blocks import RowMatrix, ratio
from .._results.posterior import Posterior
from .._support.arguments import check_choice, check_flag, check_probability
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from .._terms.base import Term
from ..exceptions import _warn
from ..priors import Dirichlet, Prior
from . import hypotheses
from .groups import GroupedPeriods, GroupIntercepts
from .guide import GroupedGuide, PeriodsGuide, has_estimated_weights
from .hierarchical import draw_new_group
from .periods import FreePeriods, Periods, period_variances

_NEW_GROUP = "for a new group; population=True gives the population's average"
_NOBODY_AT_ZERO = Note("an exposure of 0 lies outside the data")
_NEAR_ZERO = 0.25  # SDs; a least exposure this small, such as one cigarette a day, leaves nothing to extrapolate
_UNLIKE_VARIANCES = 100  # periods in one unit do not differ tenfold in their SDs
_NO_EFFECT = caution("the weights mean nothing: the effect may be 0")


def _groups_of(layout: Any) -> GroupedPeriods | None:
    return layout.exposure if isinstance(layout.exposure, GroupedPeriods) else None


def _doubts_of_effect(layout: Any, draws: Params) -> list[Note]:
    """Of estimated weights, whose effect may be 0 at every level of any modifiers."""
    are_estimated = np.ptp(draws["weights"], axis=0).any()
    return [_NO_EFFECT] if are_estimated and layout.predictor().modification.may_be_zero(draws) else []


def _where_weighted(layout: Any) -> list[Note]:
    """Free weights differ by the modifiers."""
    if isinstance(layout.exposure, FreePeriods) and layout.modifiers:
        return [Note(f"the weights are those at {layout.modifiers.spelt(layout.modifiers.typical)}")]
    return []


def _without_new_group(params: Params) -> Params:
    return {name: values for name, values in params.items() if not name.startswith("new_")}


@with_arguments
class LifeCourse(Regression):
    """The structure, which each of the three estimators joins to a design."""

    weights: Any = "estimate"
    group: Any = None
    group_intercepts: bool = True

    def _roles(self, table: Table) -> dict[str, Any]:
        return super()._roles(table) | {"group": table.find_optional("group", self.group)}

    def _terms(self, table: Table, exposures: list[str]) -> list[Term]:
        group, fixed = table.find_optional("group", self.group), None
        if not isinstance(self.weights, str):
            fixed = hypotheses.checked_weights("weights", self.weights, exposures).tolist()
        elif check_choice("weights, unless a vector,", self.weights, ("estimate", "free")) == "free":
            if group is not None:
                raise ValueError(
                    "weights='free' has no grouped form: groups are pooled through one effect, and weights that are "
                    f"shares of it, which coefficients of either sign lack. Give modifiers=[{group!r}] in place of "
                    "group=, for each group's own coefficients; or use weights='estimate'."
                )
            return [FreePeriods(exposures)]
        if group is None:
            return [Periods(exposures, fixed)]
        periods = GroupedPeriods.learn(table, exposures, fixed, group)
        if check_flag("group_intercepts", self.group_intercepts):
            return [periods, GroupIntercepts(group, periods.groups)]
        return [periods]

    def _intercept_prior(self, unit: float) -> Prior:
        """Twice as wide with groups, as in the paper."""
        return super()._intercept_prior(unit if self.group is None else 2 * unit)

    def _read(self, table: Table, y: Array, weights: Array) -> RegressionData:
        data = super()._read(table, y, weights)
        sets, groups = data.sample.design.sets, data.inputs[0][:, -1]
        for place, term in enumerate(data.layout.predictor().terms):
            # Where the sets are matched on the group, its intercept cancels.
            if (
                isinstance(term, GroupIntercepts)
                and sets is not None
                and (sets.max(groups) == -sets.max(-groups)).all()
            ):
                data.layout.terms.remove(term)
                del data.inputs[place]
        return data

    def _checked_columns(self, data: RegressionData) -> tuple[Array, list[str], dict[str, Array]]:
        if (fixed := data.layout.exposure.fixed) is None:
            return super()._checked_columns(data)
        name = " + ".join(np.array(data.layout.exposures)[np.array(fixed) > 0])
        return np.nan_to_num(data.exposures) @ np.array(fixed)[:, None], [name], {}

    def _check(self, data: RegressionData, outcome: Outcome) -> None:
        super()._check(data, outcome)
        periods, variances = data.layout.exposures, period_variances(data.exposures, data.sample.counts)
        if self.exposures is None and 0 < _UNLIKE_VARIANCES * variances.min() < variances.max():
            narrow, wide = periods[variances.argmin()], periods[variances.argmax()]
            _warn(
                "Every column without a role is being fitted as a period, "
                f"but {narrow!r} and {wide!r} are on very different scales. Name the periods in exposures=."
            )

    def _model(self, data: RegressionData, priors: PriorBook) -> Model:
        model, layout, exposures, counts = super()._model(data, priors), data.layout, data.exposures, data.sample.counts
        if grouped := _groups_of(layout):
            model.attributes["groups_"], model.counts["groups"] = grouped.groups, len(grouped.groups)
        gaps = np.maximum(np.nanmin(exposures, axis=0), -np.nanmax(exposures, axis=0))
        if (gaps > _NEAR_ZERO * np.sqrt(period_variances(exposures, counts))).all():
            model.notes.append(_NOBODY_AT_ZERO)
        free = isinstance(layout.exposure, FreePeriods)
        model.notes += _where_weighted(layout)
        model.notes += check_periods(layout.exposures, exposures, counts, free=free)
        return model

    def _review(self, model: Model, posterior: Posterior) -> Review:
        guide, notes = model.guide, []
        assert isinstance(guide, PeriodsGuide | GroupedGuide)
        if has_estimated_weights(guide.density) and (opposed := guide.opposed_periods()) is not None:
            harmful, protective = (model.layout.exposures[place] for place in opposed)
            notes.append(caution("the periods act in opposite directions: use weights='free'"))
            where = ", to each group or without group=" if _groups_of(model.layout) else ""
            _warn(
                "The periods act in opposite directions: "
                f"{harmful!r} clearly raises the outcome and {protective!r} clearly lowers it. "
                "This model gives all periods one sign, so its effect and weights describe only one side. "
                f"Fit weights='free'{where}."
            )
        return Review(notes + _doubts_of_effect(model.layout, dict(posterior)))

    def _review_pooled(self, draws: Params) -> Review:
        return Review(_doubts_of_effect(self._layout, draws))

    def _eta(self, table: Table) -> RowMatrix:
        if grouped := _groups_of(self._layout):
            table.require([grouped.group])
        return super()._eta(table)

    def _maximum(self, table: Table, y: Array, weights: Array, prob: float) -> tuple[pd.DataFrame, list[Note]]:
        if grouped := _groups_of(self._layout):
            raise ValueError(
                "With group= there is no maximum-likelihood fit: the groups' effects are random, and the joint "
                "likelihood grows without end as their spread falls to 0. "
                f"For fixed effects, give modifiers=[{grouped.group!r}] in its place."
            )
        return super()._maximum(table, y, weights, prob)

    def _traits(self) -> Traits:
        traits = super()._traits()
        traits.title = "life course model, in matched sets" if traits.strata else "life course model"
        if not (grouped := _groups_of(self._layout)):
            return traits
        return replace(
            traits,
            title=f"{traits.title}, by {grouped.group}",
            more_draws=draw_new_group,
            levels={grouped.group: grouped.groups},
            shared=traits.shared | {"the periods that its groups have lived": grouped.lived},
        )

    def period_weights(self, *, prob: float = 0.95, interval: str = "equal_tailed") -> pd.DataFrame:
        """The ``median, lower, upper`` of each period's weight.

        With groups, the rows are (group, period): first the population's, and then each group's lived periods.

        Examples
        --------
        >>> list(model.period_weights().index)
        ['period_1', 'period_2', 'period_3']
        """
        periods, grouped, draws = self._layout.exposures, _groups_of(self._layout), self._draws()
        if grouped is None:
            said = _where_weighted(self._layout)
            return self._tabulate(draws["weights"], pd.Index(periods, name="period"), prob, False, interval, said)
        rows = [("Population", period) for period in periods]
        rows += [(grouped.groups[group], periods[period]) for group, period in np.argwhere(grouped.lived)]
        values = np.hstack([draws["weights"], draws["group_weights"][:, grouped.lived]])
        index = pd.MultiIndex.from_tuples(rows, names=[grouped.group, "period"])
        return self._tabulate(values, index, prob, False, interval)

    def _between(self, X: Any, reference: Any, population: bool, prob: float, interval: str, draws: bool) -> Any:
        """The ratio, or the difference, between histories."""
        periods, grouped, contrast = self._layout.exposures, _groups_of(self._layout), self._contrast(X, reference)
        (left, right), notes = contrast, contrast.notes
        if check_flag("population", population) and (grouped is None or grouped.group in left.names):
            raise ValueError("population=True is for a grouped model, and for an X without its group. Leave out one.")
        ours, theirs = (side.numbers(periods, allow_missing=True) for side in contrast)
        if _NOBODY_AT_ZERO in self.notes_ and ((theirs == 0) & (np.abs(ours) > 0)).any():
            notes.insert(1, Note(f"{_NOBODY_AT_ZERO.text}: for a value that people had, give reference="))
        if grouped is not None:
            if grouped.group not in left.names:
                notes.append(Note("the population's average" if population else _NEW_GROUP))
            elif differs(left, right, grouped.group):
                notes.append(Note(f"the reference is in another {grouped.group}"))
            # One reference serves every group, so it counts only in the periods that a row has lived.
            right = right.with_numbers(periods, np.where(np.isnan(ours), np.nan, theirs))
        difference = self._contrasted(left, right)
        difference = difference.given(_without_new_group) if population else difference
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
        term = self._layout.exposure
        inputs = term.read(table)
        sums = RowMatrix.of(len(table), lambda params, rows: term.weighted_sum(inputs[rows], params))
        return self._describe(sums, table.index, prob, draws, interval, notes=_where_weighted(self._layout))

    def _estimated_weights(self) -> tuple[Array, Dirichlet, list[Note]]:
        """The draws of the weights, their prior, and what a table made from them must say."""
        weights = self._draws()["weights"]
        prior = self.priors_.get("weights")
        if not isinstance(prior, Dirichlet) or weights.shape[1] < 2:
            raise ValueError("This needs estimated weights: fit with weights='estimate' and two periods or more.")
        if _NO_EFFECT in self.notes_:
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

        The rivals are fitted here, with this model's settings, to the data that ``fit`` saw. With groups
        there is no rival with free coefficients. The columns are those of :func:`sklife.compare`.

        Examples
        --------
        >>> ranking = model.compare_hypotheses(X, y, vectors={"early": [0.75, 0.2, 0.05]})
        """
        self._estimated_weights()
        refuse_combined(self, "compare_hypotheses")
        rivals: dict[str, Any] = dict(hypotheses.rival_vectors(self._layout.exposures, vectors))
        if taken := {"relevant exposure", "free"} & set(rivals):
            raise ValueError(f"vectors has the name {taken.pop()!r}, which is another row's. Rename it.")
        if _groups_of(self._layout) is None:
            rivals["free"] = "free"
        models = {"relevant exposure": self}
        for name, weights in rivals.items():
            dropped = ["weights", "concentration", *(["effect", "modifier_coef"] if name == "free" else [])]
            priors = {key: prior for key, prior in (self.priors or {}).items() if key.partition("[")[0] not in dropped}
            models[name] = self._unfitted().set_params(weights=weights, priors=priors).fit(X, y, sample_weight)
        return compare(models, X, y, sample_weight=sample_weight)
