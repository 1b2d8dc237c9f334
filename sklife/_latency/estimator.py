"""LaggedExcessRateRatio."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.binary import set_sizes
from .._data.covariates import Covariates
from .._data.degeneracy import separates, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation
from .._data.exposures import learn_exposure_levels
from .._data.history import history_columns, warn_of_strays
from .._data.interactions import modifier_centre, warn_if_unmodifiable
from .._data.matching import Matched
from .._data.modifiers import Modifiers, modifier_columns
from .._data.outcome import Outcome
from .._data.table import Table, each_column
from .._estimator import contract
from .._estimator.docstrings import with_shared_docs
from .._estimator.study import DesignedStudy, Study, sets_key
from .._inference.space import PriorBook
from .._results.posterior import Posterior
from .._support.arguments import check_choice, check_integer, check_number
from .._support.notes import Note
from .._support.typing import Array, Params
from ..exceptions import _warn
from .density import LatencyDensity, LatencyGuide, RiskSets
from .layout import Layout
from .outputs import LatencyOutputs
from .parameters import refuse_no_dose, space_of
from .rates import Model
from .review import NOT_IDENTIFIED, review


@dataclass
class _Data:
    """`history_totals` are the members' doses at all ages, before their set's or not; empty without covariates."""

    layout: Layout
    sets: RiskSets
    history_totals: Array
    dropped: list[str]


@with_shared_docs
class LaggedExcessRateRatio(LatencyOutputs):
    """Cumulative exposure with a lag or a latency distribution, in matched risk sets (Richardson et al. 2011).

    Each year's dose is weighted by the time since it was received. The rate ratio is ``1 + effect * sum(w * dose)``,
    or ``prod(1 + (exp(effect * dose) - 1) * w)``, times ``exp(coef . c)``; the likelihood is conditional on the sets.
    A row is one member of one set, and y marks the cases.

    Parameters
    ----------
    exposures : list
        The history: one column for each year of age, in order. Later years count as 0.
    first_age : int, default=0
        The age at which the first column begins.
    strata, age : column, default="set", "age"
        The label of the risk set, in one column or a list of them, and the age at which it was formed. Only whole
        years before that age count.
    latency : "estimate", "lognormal" or number, default="estimate"
        An estimated ``lag``; a lognormal distribution with ``latency_mode`` and ``latency_cv``; or a fixed lag.
    form : {"linear", "loglinear"}, default="linear"
        Whether ``effect`` is an excess rate ratio or a log rate ratio.
    per : float, default=1.0
        The amount of exposure that ``effect`` is for.
    shape : float, default=25
        How steeply the weight rises at an estimated lag. The paper's SAS program amounts to 24.
    ties : {"exact", "breslow"}, default="exact"
        The likelihood of a set with several cases.
    {event}
    {modifiers}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        ``effect``, the parameters of the latency, and ``coef``. Report medians: the linear effect can be very skewed.
    latency_identified_ : bool
        False, with a warning, if the effect may be 0 or the lag or mode is about as vague as its prior.
    {classes}
    {shared attributes}

    Examples
    --------
    >>> from sklife.datasets import make_risk_sets
    >>> data = make_risk_sets(600, lag=10, random_state=0)
    >>> model = LaggedExcessRateRatio(data.exposures, random_state=0).fit(data.X, data.y)
    >>> bool(7 < model.summary().loc["lag", "median"] < 13)
    True
    """

    def __init__(
        self,
        exposures: Any,
        *,
        first_age: int = 0,
        strata: Any = "set",
        age: Any = "age",
        latency: Any = "estimate",
        form: str = "linear",
        per: float = 1.0,
        shape: float = 25,
        ties: str = "exact",
        event: Any = "auto",
        modifiers: Any = None,
        covariates: Any = "rest",
        smooth: Any = None,
        priors: Any = None,
        target_ess: float = 1000,
        max_steps: int = 10_000,
        n_walkers: Any = "auto",
        moves: Any = "auto",
        random_state: Any = None,
        verbose: Any = "auto",
    ) -> None:
        self.exposures = exposures
        self.first_age = first_age
        self.strata = strata
        self.age = age
        self.latency = latency
        self.form = form
        self.per = per
        self.shape = shape
        self.ties = ties
        self.event = event
        self.modifiers = modifiers
        self.covariates = covariates
        self.smooth = smooth
        self.priors = priors
        self.target_ess = target_ess
        self.max_steps = max_steps
        self.n_walkers = n_walkers
        self.moves = moves
        self.random_state = random_state
        self.verbose = verbose

    def _read_layout(self, table: Table) -> Layout:
        if isinstance(self.latency, str):
            latency = check_choice("latency, unless a number of years,", self.latency, ("estimate", "lognormal"))
        else:
            latency = check_number("latency", self.latency, 0)
        form = check_choice("form", self.form, ("linear", "loglinear"))
        model = Model(latency, form, check_number("shape", self.shape, 1, strict=True))
        first_age, per = check_integer("first_age", self.first_age, 0), check_number("per", self.per, 0, strict=True)
        exposures = history_columns(table, self.exposures, first_age)
        learn_exposure_levels(table, exposures)
        strata, age = table.find_labels("strata", self.strata), table.find_one("age", self.age)
        modifiers = Modifiers.choose(table, modifier_columns(table, self.modifiers), exposures, np.ones(len(table)))
        modifiers.multiplies, varying = form == "linear", {}
        if modifiers:
            matched = Matched.read(table, strata)
            # Round-off aside, the members of a set have one age.
            varying = modifiers.varying(table, matched.rows, matched.sets) | {age: False}
        roles: dict[str, Any] = {"exposures": exposures, "strata": strata, "age": age}
        complete = [*each_column(strata), age]
        covariates = Covariates.choose(table, self.covariates, complete, smooth=self.smooth, modifiers=varying, **roles)
        if isinstance(self.covariates, str):
            warn_of_strays(exposures, covariates.columns)
        exact = check_choice("ties", self.ties, ("exact", "breslow")) == "exact"
        return Layout(exposures, covariates, strata, age, first_age, per, exact, model, modifiers=modifiers)

    def _read(self, table: Table, y: Array, weights: Array) -> _Data:
        layout = self._read_layout(table)
        matched, sets = layout.risk_sets(table, y)
        layout.covariates.refuse_outcome(sets.covariates, sets.case)
        refuse_no_dose(sets)
        totals = table.numbers(layout.exposures).sum(axis=1)[matched.rows] if layout.covariates.labels else np.empty(0)
        return _Data(replace(layout, longest_time=float(sets.doses.times.max())), sets, totals, matched.dropped)

    def _check(self, data: _Data, outcome: Outcome) -> None:
        layout, sets, labels = data.layout, data.sets, data.layout.covariates.labels
        if len(layout.exposures) == 1 and layout.first_age == 0:
            _warn(
                f"The history is the one column {layout.exposures[0]!r}, "
                "so it is read as a dose in the first year of life. "
                "A total has no timing: give a column for each year of age, as histories_from_spells makes."
            )
        counted = sets.doses.times >= (0 if layout.model.timing else float(layout.model.latency))
        dose, name = sets.doses.matrix @ counted.astype(float), "cumulative exposure"
        layout.covariates.refuse_fixed_curves(sets.covariates, sets.sets)
        collinear = warn_if_redundant(np.column_stack([dose, sets.covariates]), [name, *labels], sets.sets)
        totals = {"the dose up to the set's age": sets.doses.totals, "the lagged dose": dose}
        totals["the total of the history"] = data.history_totals
        warn_if_nearly_exposure(totals, sets.covariates, labels, sets.sets, skip=collinear)
        warn_if_unmodifiable(layout.modifiers, dose[:, None], sets.modifiers, sets.sets)
        columns, labels = layout.covariates.with_references(sets.covariates)
        separating = separates(np.column_stack([dose, columns]), sets.case, sets.sets)
        warn_of_separation(np.array([name, *labels])[separating].tolist())

    def _model(self, data: _Data, priors: PriorBook) -> contract.Model:
        layout, model = data.layout, data.layout.model
        centre = modifier_centre(data.sets.modifiers, None, priors.given)
        density = LatencyDensity(space_of(model, data.sets, layout, priors), model, data.sets, centre)
        scale = "excess" if model.form == "linear" else "log"
        lag = "" if model.timing else f", lagged {model.latency:g} years"
        note = Note(f"effect: {scale} rate ratio per {layout.per:g}{lag}")
        hint = " If the data cannot identify the latency, fix it with latency=<years>."
        counts, labels = set_sizes(data.sets.design), {"modifier_coef": {"modifier": layout.modifiers.coding.labels}}
        return contract.Model(
            layout, LatencyGuide(density), labels, notes=[note], hint=hint, counts=counts, dropped=data.dropped
        )

    def _review(self, model: contract.Model, posterior: Posterior) -> contract.Review:
        density = model.guide.density
        assert isinstance(density, LatencyDensity)
        return review(density, model.layout.modifiers, {"coef": np.empty((posterior.n_draws, 0))} | dict(posterior))

    def _review_pooled(self, draws: Params) -> contract.Review:
        if self._layout.model.timing and self._layout.modifiers.may_be_zero(draws):
            return contract.Review([NOT_IDENTIFIED], {"latency_identified_": False})
        return contract.Review()

    def _study(self, table: Table, y: Array | None) -> Study:
        layout = self._layout
        matched, data = layout.risk_sets(table, y)
        self._warn_if_beyond(table, data.doses, matched.rows)
        key = sets_key(matched, layout.exact)
        return DesignedStudy(data.design, data.log_rates(layout.model), key, len(table), matched.rows)

    def _traits(self) -> contract.Traits:
        model, per = self._layout.model, self._layout.per
        timing = {"estimate": "an estimated lag", "lognormal": "a lognormal latency"}.get(str(model.latency))
        title = f"{model.form} rate ratio with {timing or f'a lag of {model.latency:g} years'}"
        to_ratio = partial(np.add, 1) if model.form == "linear" else np.exp
        ratios: Any = {"effect": (to_ratio, "" if per == 1 else f", per {per:g}")}
        roles: dict[str, Any] = {"modifiers": self._layout.modifiers, "strata": self._layout.strata}
        return contract.Traits(title, "rate ratio", ratios=ratios, **roles)
