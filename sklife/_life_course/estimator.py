"""RelevantExposureClassifier."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._data.contrast import loose_table, paired
from .._data.covariates import Covariates, moments, prior_spreads, warn_of_near_twins
from .._data.degeneracy import refuse_outcome
from .._data.exposures import exposure_columns
from .._data.table import Table
from .._designs.bernoulli import collapse
from .._estimator.comparison import compare
from .._estimator.docstrings import with_shared_docs
from .._estimator.logistic import LogisticEstimator, check_columns
from .._inference.density import Density
from .._inference.space import PriorBook, Simplex, Space
from .._results.blocks import DrawMatrix, ratio
from .._results.posterior import Labels, describe, interval_bounds
from .._results.report import captioned
from .._support.arguments import check_choice, check_flag, check_parameter_count, check_probability
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..priors import Cauchy, Dirichlet, HalfNormal, Poisson
from . import hypotheses
from .density import LifeCourseDensity
from .hierarchical import HierarchicalDensity, draw_groups, grouped_design
from .layout import Layout, lived_periods

_NO_EFFECT = caution("the weights mean nothing: the effect may be 0")


@with_shared_docs
class RelevantExposureClassifier(LogisticEstimator):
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

    _layout: Layout
    _switches = ("group_intercept",)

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

    def _read(self, table: Table, y: Array, counts: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Set the layout; return the distinct rows' exposures, groups, covariates, events and counts."""
        group = table.find_optional("group", self.group)
        periods = exposure_columns(table, self.exposures, self.covariates, group=group)
        check_parameter_count(len(periods))
        covariates = Covariates.choose(table, self.covariates, [] if group else periods, exposures=periods, group=group)
        self._learn_exposure_levels(table, periods)
        exposures, coded = table.numbers(periods, allow_missing=group is not None), covariates.encode(table)
        covariates.refuse_outcome(coded, y)
        if self.exposures is None and table.named:
            refuse_outcome(np.nan_to_num(exposures), periods, y)
        codes, groups, lived = np.zeros(len(table), dtype=int), list[str](), np.ones((0, len(periods)), dtype=bool)
        if group is not None:
            codes, groups = table.labels(group)
            warn_of_near_twins(group, groups)
            check_parameter_count(len(groups) * (len(periods) + 2))
            lived = lived_periods(table, periods, exposures, codes, groups)
            if not lived.any(axis=0).all():
                raise ValueError(f"Column {periods[int(np.argmin(lived.any(axis=0)))]!r} is empty. Leave it out.")
            self.groups_ = groups
        self._layout = Layout(periods, covariates, group, groups, lived)
        rows, counts = collapse(np.column_stack([np.nan_to_num(exposures), codes, coded, y]), counts)
        return exposures[rows], codes[rows], coded[rows], y[rows], counts

    def _build(self, table: Table, y: Array, weights: Array, priors: PriorBook) -> tuple[Density, Labels]:
        exposures, codes, coded, y, counts = self._read(table, y, weights)
        layout, periods = self._layout, self._layout.periods
        grouped, fixed, free = layout.group is not None, None, False
        if isinstance(self.weights, str):
            free = check_choice("weights, unless a vector,", self.weights, ("estimate", "free")) == "free"
        else:
            fixed = hypotheses.checked_weights("weights", self.weights, periods)
        if free and grouped:
            raise ValueError("weights='free' has no grouped form. Leave out group=, or use weights='estimate'.")
        filled = ~np.isnan(exposures)
        exposures = np.nan_to_num(exposures)
        if fixed is None:
            check_columns(
                exposures, periods, coded, layout.covariates, y, {"the sum of the periods": exposures.sum(axis=1)}
            )
        else:
            name = " + ".join(np.array(periods)[fixed > 0])
            check_columns(exposures @ fixed[:, None], [name], coded, layout.covariates, y, {})
        variances = [moments(column[rows], counts[rows])[1] ** 2 for column, rows in zip(exposures.T, filled.T)]
        if self.exposures is None and 0 < 100 * min(variances) < max(variances):
            _warn(
                f"Every column without a role is being fitted as a period, but {periods[int(np.argmin(variances))]!r} "
                f"and {periods[int(np.argmax(variances))]!r} are on very different scales. Name the periods in "
                "exposures=."
            )
        spread = float(np.sqrt(np.mean(variances))) or 1.0

        parameters = [priors.parameter("intercept", Cauchy(0, 10 if grouped else 5))]
        labelled = self._columns.labelled(periods)
        name, labels = ("period_effect", labelled) if free else ("effect", None)
        parameters.append(priors.parameter(name, Cauchy(0, 2.5 / spread), labels, 1 / spread))
        if fixed is None and not free:
            flat = Dirichlet([1.0] * len(periods))
            parameters.append(Simplex("weights", priors.get("weights", flat, len(periods), Dirichlet), periods))
        parameters.append(
            priors.scaled("coef", partial(Cauchy, 0), layout.covariates.labels, prior_spreads(coded, counts))
        )
        design = grouped_design(exposures, codes, layout.lived, coded) if grouped else np.hstack([exposures, coded])
        origin = moments(design, counts)[0] * ("intercept" not in priors.given)
        by_period, by_group = {"period": labelled}, {"group": layout.groups}
        axes = {"weights": by_period, "period_effect": by_period, "group_weights": by_group | by_period}
        axes |= {"group_effect": by_group, "group_intercept": by_group}
        if not grouped:
            return LifeCourseDensity(Space(parameters), design, y, counts, origin, fixed), axes
        parameters.append(priors.parameter("effect_sd", HalfNormal(1 / spread), None, 1 / spread, (0, np.inf)))
        if check_flag("group_intercepts", self.group_intercepts):
            parameters.append(priors.parameter("intercept_sd", HalfNormal(1), bounds=(0, np.inf)))
        weighting = priors.get("concentration", Poisson(10, 6), kind=Poisson) if fixed is None else fixed
        return HierarchicalDensity(parameters, design, y, counts, origin, layout.lived, weighting), axes

    def _review(self, density: Any) -> None:
        if "weights" in self.priors_ and (opposed := density.opposed_periods()):
            harmful, protective = (self._layout.periods[place] for place in opposed)
            self._notes.append(caution("the periods act in opposite directions: use weights='free'"))
            where = "" if self._layout.group is None else ", to each group or without group="
            _warn(
                f"The periods act in opposite directions: {harmful!r} clearly raises the odds and {protective!r} "
                "clearly lowers them. This model gives all periods one sign, so its effect and weights describe only "
                f"one side. Fit weights='free'{where}."
            )
        lower, upper = interval_bounds(self.posterior_["effect"], 0.95)
        if np.ptp(self.posterior_["weights"], axis=0).any() and lower <= 0 <= upper:
            self._notes.append(_NO_EFFECT)

    def _draws(self) -> Params:
        draws = super()._draws()
        if self._layout.group is None:
            return draws
        # A fixed seed, so that predictions for an unseen group repeat.
        return draws | {f"new_{name}": v for name, v in draw_groups(draws, 1, np.random.default_rng(0)).items()}

    def _log_odds(self, table: Table) -> DrawMatrix:
        table.require([self._layout.group] if self._layout.group else [])
        return self._layout.linear(table, self._covariates.encode(table)).shifted("intercept")

    def odds_ratio(self, X: Any, reference: Any, *, prob: float = 0.95, draws: bool = False) -> Any:
        """The odds ratio of each history in X against a reference history.

        Parameters
        ----------
        X : DataFrame, dict or array
            Histories. Covariates may be left out, and so may the group, which then stands for a new one.
        reference : DataFrame, dict, array or number
            One row, or one for each row of X; a number is that exposure in every period. Columns that it lacks are
            held at X's values.
        prob : float, default=0.95
            The probability of the equal-tailed interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.
        """
        self._draws()
        layout = self._layout
        left, right = paired(X, reference, self._columns, layout.periods, type(self).__name__)
        if layout.group is not None:
            # One reference serves every group, so it counts only in the periods that a row has lived.
            unlived = np.isnan(left.numbers(layout.periods, allow_missing=True))
            values = np.where(unlived, np.nan, right.numbers(layout.periods, allow_missing=True))
            right = right.with_frame(right.frame.assign(**dict(zip(layout.periods, values.T))))
        sides = [layout.linear(side, layout.covariates.encode(side, optional=True)) for side in (left, right)]
        return self._describe(ratio(sides[0].minus(sides[1])), left.index, prob, draws)

    def relevant_exposure(self, X: Any, *, prob: float = 0.95, draws: bool = False) -> Any:
        """Each person's weighted sum of exposures, in their unit: ``median, lower, upper``, or the draws."""
        self._draws()
        table = loose_table(X, self._columns, self._layout.periods, type(self).__name__)
        unused = np.zeros((len(table), len(self._covariates.labels)))
        return self._describe(self._layout.linear(table, unused, weights_only=True), table.index, prob, draws)

    def _estimated_weights(self) -> tuple[Array, Dirichlet, list[Note]]:
        """The draws of the weights, their prior, and what a table made from them must say."""
        weights = self._draws()["weights"]
        prior = self.priors_.get("weights")
        if not isinstance(prior, Dirichlet) or weights.shape[1] < 2:
            raise ValueError("This needs estimated weights: fit with weights='estimate' and two periods or more.")
        if _NO_EFFECT in self._notes:
            _warn("The 95% interval of effect covers 0, so the weights mean nothing. Report the effect alone.")
        return weights, prior, self._alarms()

    def distances(self, vectors: Mapping[str, Any] | None = None, *, prob: float = 0.95, draws: bool = False) -> Any:
        """The Euclidean distance from the weights to each critical period, to accumulation, and to your `vectors`.

        `vectors` is a dict of weights by name. A distance describes the weights; it is not a probability.
        """
        weights, _, notes = self._estimated_weights()
        targets = hypotheses.standard_vectors(self._layout.periods)
        if vectors is not None and not isinstance(vectors, Mapping):
            raise ValueError("vectors must be a dict by name, such as {'early': [0.75, 0.2, 0.05]}.")
        for name, vector in (vectors or {}).items():
            targets[name] = hypotheses.checked_weights(f"vectors[{name!r}]", vector, self._layout.periods)
        lengths = np.column_stack([np.linalg.norm(weights - target, axis=1) for target in targets.values()])
        return lengths if draws else captioned(describe(lengths, pd.Index(targets, name="hypothesis"), prob), notes)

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
        return hypotheses.by_ordering(weights, prior, self._layout.periods, notes)

    def compare_hypotheses(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        """Rank this model by WAIC against each critical period, accumulation and free coefficients.

        The rivals are fitted here, with this model's settings, to the data that ``fit`` saw. A grouped model has no
        rival with free coefficients. The columns are those of :func:`sklife.compare`.
        """
        self._estimated_weights()
        rivals: dict[str, Any] = dict(hypotheses.standard_vectors(self._layout.periods))
        if self._layout.group is None:
            rivals["free"] = "free"
        models = {"relevant exposure": self}
        for name, weights in rivals.items():
            dropped = ("weights", "concentration", "effect" if name == "free" else "")
            priors = {key: prior for key, prior in (self.priors or {}).items() if key not in dropped}
            models[name] = clone(self).set_params(weights=weights, priors=priors).fit(X, y, sample_weight)
        return compare(models, X, y, sample_weight=sample_weight)
