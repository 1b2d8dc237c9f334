"""RelevantExposureClassifier."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._data.contrast import loose_table
from .._data.covariates import Covariates
from .._data.degeneracy import refuse_outcome
from .._data.exposures import exposure_columns, labelled, learn_exposure_levels
from .._data.logistic_checks import check_columns
from .._data.outcome import Outcome
from .._data.table import Table
from .._designs.bernoulli import Bernoulli, collapse
from .._estimator.base import WeightedClassifier
from .._estimator.comparison import compare
from .._estimator.contract import ExposureEffects, Model, Review, Traits
from .._estimator.docstrings import with_shared_docs
from .._estimator.study import Study, people
from .._inference.space import PriorBook
from .._results.blocks import ratio
from .._results.effects import Amounts
from .._results.posterior import Posterior
from .._support.arguments import check_choice, check_flag, check_parameter_count, check_probability
from .._support.notes import Note
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..priors import Dirichlet
from . import hypotheses
from .effects import exposure_effects
from .layout import Layout, draw_new_group, read_groups
from .model import NO_EFFECT, Rows, build_model, review

_NEW_GROUP = "for a new group; population=True gives the population's average"


@with_shared_docs
class RelevantExposureClassifier(WeightedClassifier):
    """Which periods of life matter: logistic regression on a weighted sum of exposures (Madathil et al. 2018).

    ``logit P(y = 1) = intercept + effect * sum_t weights_t * x_t + coef . c``, with weights that are at least 0 and
    sum to 1. ``effect`` is the log odds ratio for one more unit of exposure in every period.

    Parameters
    ----------
    exposures : list, optional
        One column for each period, all in one unit. By default, every column without another role.
    weights : "estimate", "free" or a vector, default="estimate"
        "free" gives each period its own coefficient of either sign, ``period_effect``. A vector fixes the weights.
    group : column, optional
        Each group gets its own effect and weights, drawn toward the population's. A period that is empty for a whole
        group has not been lived, and gets weight 0 there.
    group_intercepts : bool, default=True
        Whether groups also differ in baseline risk. Without this, such differences pass for differences in effect.
    {event}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        ``intercept``, ``effect``, ``weights`` and ``coef``; with groups also ``effect_sd``, ``concentration``,
        ``intercept_sd``, ``group_effect``, ``group_weights`` and ``group_intercept``.
    groups_ : list of str
        With groups, their labels, in the order of the draws.
    {classes}
    {shared attributes}

    Examples
    --------
    >>> from sklife.datasets import make_life_course
    >>> data = make_life_course(3000, scenario="sensitive", random_state=0)
    >>> model = RelevantExposureClassifier(random_state=0).fit(data.X, data.y)
    >>> model.hypothesis_probabilities()["posterior"].idxmax()
    'sensitive'
    """

    def __init__(
        self,
        exposures: Any = None,
        *,
        weights: Any = "estimate",
        group: Any = None,
        group_intercepts: bool = True,
        event: Any = "auto",
        covariates: Any = "rest",
        priors: Any = None,
        target_ess: float = 1000,
        max_steps: int = 10_000,
        n_walkers: Any = "auto",
        moves: Any = "auto",
        random_state: Any = None,
        verbose: Any = "auto",
    ) -> None:
        self.exposures = exposures
        self.weights = weights
        self.group = group
        self.group_intercepts = group_intercepts
        self.event = event
        self.covariates = covariates
        self.priors = priors
        self.target_ess = target_ess
        self.max_steps = max_steps
        self.n_walkers = n_walkers
        self.moves = moves
        self.random_state = random_state
        self.verbose = verbose

    def _read_weights(self, periods: list[str], grouped: bool) -> str | Array:
        if not isinstance(self.weights, str):
            return hypotheses.checked_weights("weights", self.weights, periods)
        if check_choice("weights, unless a vector,", self.weights, ("estimate", "free")) == "free" and grouped:
            raise ValueError("weights='free' has no grouped form. Leave out group=, or use weights='estimate'.")
        return self.weights

    def _read(self, table: Table, y: Array, weights: Array) -> Rows:
        group = table.find_optional("group", self.group)
        periods = exposure_columns(table, self.exposures, self.covariates, group=group)
        check_parameter_count(len(periods))
        covariates = Covariates.choose(table, self.covariates, [] if group else periods, exposures=periods, group=group)
        learn_exposure_levels(table, periods, named=self.exposures is not None)
        exposures, coded = table.numbers(periods, allow_missing=group is not None), covariates.encode(table)
        covariates.refuse_outcome(coded, y)
        if self.exposures is None and table.named:
            refuse_outcome(np.nan_to_num(exposures), periods, y)
        codes, groups, lived = read_groups(table, group, periods, exposures)
        kept, counts = collapse(np.column_stack([np.nan_to_num(exposures), codes, coded, y]), weights)
        return Rows(
            Layout(periods, covariates, group, groups, lived),
            labelled(periods, table.exposure_levels),
            Bernoulli(y[kept], counts),
            exposures[kept],
            codes[kept],
            coded[kept],
            counts,
            self._read_weights(periods, group is not None),
        )

    def _check(self, data: Rows, outcome: Outcome) -> None:
        periods, exposures = data.layout.exposures, np.nan_to_num(data.exposures)
        names, totals = periods, {"the sum of the periods": exposures.sum(axis=1)}
        if not isinstance(data.weights, str):
            names, totals = [" + ".join(np.array(periods)[data.weights > 0])], {}
            exposures = exposures @ data.weights[:, None]
        check_columns(exposures, names, data.covariates, data.layout.covariates, data.design.outcome, totals)
        if self.exposures is None and 0 < 100 * data.variances.min() < data.variances.max():
            narrow, wide = periods[data.variances.argmin()], periods[data.variances.argmax()]
            _warn(
                "Every column without a role is being fitted as a period, "
                f"but {narrow!r} and {wide!r} are on very different scales. Name the periods in exposures=."
            )

    def _model(self, data: Rows, priors: PriorBook) -> Model:
        grouped = data.layout.group is not None
        return build_model(
            data, priors, group_intercepts=grouped and check_flag("group_intercepts", self.group_intercepts)
        )

    def _review(self, model: Model, posterior: Posterior) -> Review:
        return review(model.layout, model.guide, posterior)

    def _study(self, table: Table, y: Array | None) -> Study:
        layout = self._layout
        table.require([layout.group] if layout.group else [])
        return people(layout.linear(table, layout.covariates.encode(table)).shifted("intercept"), y)

    def _traits(self) -> Traits:
        group = self._layout.group
        title = "life course model" + ("" if group is None else f", by {group}")
        more_draws = None if group is None else draw_new_group
        return Traits(title, "odds ratio", switches=["group_intercept"], more_draws=more_draws)

    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        return exposure_effects(self._layout, self._columns.exposure_levels, draws, per)

    def period_weights(self, *, prob: float = 0.95, interval: str = "equal_tailed") -> pd.DataFrame:
        """The ``median, lower, upper`` of each period's weight.

        With groups, the rows are (group, period): first the population's, and then each group's lived periods.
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
        """
        layout = self._layout
        contrast = self._contrast(X, reference)
        (left, right), notes = contrast, contrast.notes
        if check_flag("population", population) and (layout.group is None or layout.group in left.names):
            raise ValueError("population=True is for a grouped model, and for an X without its group. Leave out one.")
        if layout.group is not None:
            if layout.group not in left.names:
                notes.append(Note("the population's average" if population else _NEW_GROUP))
            # One reference serves every group, so it counts only in the periods that a row has lived.
            unlived = np.isnan(left.numbers(layout.exposures, allow_missing=True))
            values = np.where(unlived, np.nan, right.numbers(layout.exposures, allow_missing=True))
            right = right.with_numbers(layout.exposures, values)
        coded = [layout.covariates.encode(side, optional=True) for side in (left, right)]
        sides = [layout.linear(side, each, population=population) for side, each in zip((left, right), coded)]
        return self._describe(ratio(sides[0].minus(sides[1])), left.index, prob, draws, interval, notes=notes)

    def relevant_exposure(
        self, X: Any, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """Each person's weighted sum of exposures, in their unit: ``median, lower, upper``, or the draws."""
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
        """
        weights, targets = self._estimated_weights()[0], hypotheses.rival_vectors(self._layout.exposures, vectors)
        lengths = np.column_stack([np.linalg.norm(weights - target, axis=1) for target in targets.values()])
        return self._tabulate(lengths, pd.Index(targets, name="hypothesis"), prob, draws, interval)

    def hypothesis_probabilities(self, *, accumulation: float = 0.15, critical: float = 0.85) -> pd.DataFrame:
        """The ``posterior`` and ``prior`` probability and the ``bayes_factor`` of the three life course hypotheses.

        They are told apart by the range of the weights (Chumbley et al. 2021): accumulation up to `accumulation`,
        a critical period from `critical`, and a sensitive period between.

        A Bayes factor is counted from the draws. ``mcse`` is its Monte Carlo standard error, and ``mc_lower`` to
        ``mc_upper`` the 95% range that this error leaves. Where no draw fell, or all did, it is NaN, and that range
        says what is known.
        """
        if check_probability("accumulation", accumulation) >= check_probability("critical", critical):
            raise ValueError(f"accumulation ({accumulation}) must be below critical ({critical}).")
        weights, prior, notes = self._estimated_weights()
        return hypotheses.by_range(weights, prior, accumulation, critical, notes)

    def ordering_probabilities(self) -> pd.DataFrame:
        """The same for each ordering of the weights. Past five periods, only orderings that were drawn are listed."""
        weights, prior, notes = self._estimated_weights()
        return hypotheses.by_ordering(weights, prior, self._layout.exposures, notes)

    def compare_hypotheses(
        self, X: Any, y: Any, sample_weight: Any = None, *, vectors: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Rank this model by WAIC against each critical period, accumulation, free coefficients and your `vectors`.

        `vectors` is a dict of fixed weights by name, such as ``{"early": [0.75, 0.2, 0.05]}``.

        The rivals are fitted here, with this model's settings, to the data that ``fit`` saw. A grouped model has no
        rival with free coefficients. The columns are those of :func:`sklife.compare`.
        """
        self._estimated_weights()
        rivals: dict[str, Any] = dict(hypotheses.rival_vectors(self._layout.exposures, vectors))
        if taken := {"relevant exposure", "free"} & set(rivals):
            raise ValueError(f"vectors has the name {taken.pop()!r}, which is another row's. Rename it.")
        if self._layout.group is None:
            rivals["free"] = "free"
        models = {"relevant exposure": self}
        for name, weights in rivals.items():
            dropped = ("weights", "concentration", "effect" if name == "free" else "")
            priors = {key: prior for key, prior in (self.priors or {}).items() if key not in dropped}
            models[name] = clone(self).set_params(weights=weights, priors=priors).fit(X, y, sample_weight)
        return compare(models, X, y, sample_weight=sample_weight)
