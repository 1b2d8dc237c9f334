"""LaggedExcessRateRatio."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.column_checks import check_columns
from .._data.covariates import Covariates
from .._data.exposures import learn_exposure_levels
from .._data.history import history_columns, warn_of_strays
from .._data.interactions import modifier_centre, warn_if_unmodifiable
from .._data.matching import Matched
from .._data.modifiers import Modifiers, modifier_columns
from .._data.outcome import Outcome
from .._data.sample import set_sizes
from .._data.spread import Distribution
from .._data.table import Table, each_column
from .._estimator.contract import Model, Review, Traits, with_arguments
from .._estimator.docstrings import with_shared_docs
from .._estimator.modelled import ModelledTable, sets_key
from .._inference.space import PriorBook
from .._results.posterior import Posterior
from .._support.arguments import check_choice, check_integer, check_number
from .._support.notes import Note
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..terms import Spline, Windows
from .categories import round_doses
from .density import density_of
from .dose_response import FORMULAS
from .guide import LatencyGuide
from .layout import DoseLayout
from .modelled import RiskSetTable
from .outputs import LatencyOutputs
from .parameters import modifier_labels, refuse_no_dose, space_of, typical_totals
from .rates import RateModel
from .review import lost_without_an_effect, review
from .risk_sets import RiskSets
from .time_basis import TimeBasis

_STATED_LEVELS = [0.25, 0.5, 0.75, 0.9]  # of the exposed cases' totals, at which a dose response is stated


def _no_ratio(effect: Array) -> Array:
    raise ValueError(
        "Under a dose response that bends, effect is not a ratio for any one dose, so it cannot be shown as one. "
        "Use effects() or exposure_response()."
    )


@dataclass
class _RiskSetData:
    """`history_totals` are the members' doses at all ages, before their set's or not; empty without covariates."""

    layout: DoseLayout
    sets: RiskSets
    history_totals: Array
    dropped: list[str]


@with_shared_docs
@with_arguments
class LaggedExcessRateRatio(LatencyOutputs):
    """Cumulative exposure with a lag or a latency distribution, in matched risk sets (Richardson et al. 2011).

    Each year's dose is weighted by the time since it was received. The rate ratio is ``1 + effect * sum(w * dose)``,
    or ``prod(1 + (exp(effect * dose) - 1) * w)``, times ``exp(coef . c)``; the likelihood is conditional on the sets.
    The effect may instead differ by window of time, or follow a spline (Sylvestre and Abrahamowicz 2009), and a linear
    excess may bend with the dose. A row is one member of one set, and y marks the cases.

    Parameters
    ----------
    exposures : list
        The history: one column for each year of age, in order. Later years count as 0.
    first_age : int, default=0
        The age at which the first column begins.
    strata, age : column, default="set", "age"
        The label of the risk set, in one column or a list of them, and the age at which it was formed. Only whole
        years before that age count.
    latency : "estimate", "lognormal", number, Windows or Spline, default="estimate"
        An estimated ``lag``; a lognormal distribution with ``latency_mode`` and ``latency_cv``; or a fixed lag. With
        :class:`~sklife.terms.Windows`, an ``effect`` for each window of time since exposure. With a
        :class:`~sklife.terms.Spline`, which needs ``form="loglinear"``, one that changes smoothly with that time.
    form : {"linear", "loglinear"}, default="linear"
        Whether ``effect`` is an excess rate ratio or a log rate ratio.
    dose_response : {"linear", "quadratic", "exponential", "power", "threshold"}, default="linear"
        For the linear form with a lag or a lognormal latency: the excess at a weighted dose D is ``effect * D``,
        ``effect * D + dose_quadratic * D**2``, ``effect * D * exp(dose_exponential * D)``,
        ``effect * D**dose_power``, or ``effect * max(D - dose_threshold, 0)``.
    per : float, default=1.0
        The amount of exposure that ``effect`` is for, and the unit of D.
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
        ``effect``, the parameters of the dose response and the latency, and ``coef``. Report medians: the linear effect
        can be very skewed.
    latency_identified_ : bool
        False, with a warning, if the effect may be 0 or the lag or mode is about as vague as its prior.
    dose_response_identified_ : bool
        The same for the parameter of a dose response that bends.
    {classes}
    {shared attributes}

    References
    ----------
    Richardson, Cole, Chu, Langholz. Lagging exposure information in cumulative exposure-response analyses. Am J
    Epidemiol. 2011.

    Sylvestre MP, Abrahamowicz M. Flexible modeling of the cumulative effects of time-dependent exposures on the hazard.
    Stat Med. 2009;28:3437-3453. doi:10.1002/sim.3701.

    Gasparrini A. Modeling exposure-lag-response associations with distributed lag non-linear models. Stat Med.
    2014;33:881-899. doi:10.1002/sim.5963.

    Examples
    --------
    >>> from sklife import LaggedExcessRateRatio, datasets
    >>> data = datasets.make_risk_sets(600, lag=10, random_state=0)
    >>> X, y = data.X, data.y
    >>> model = LaggedExcessRateRatio(data.exposures, strata="set", age="age", random_state=0).fit(X, y)
    >>> bool(7 < model.summary().loc["lag", "median"] < 13)
    True
    """

    exposures: Any = field(kw_only=False)
    first_age: int = 0
    strata: Any = "set"
    age: Any = "age"
    latency: Any = "estimate"
    form: str = "linear"
    dose_response: str = "linear"
    per: float = 1.0
    shape: float = 25
    ties: str = "exact"
    modifiers: Any = None
    covariates: Any = "rest"
    smooth: Any = None

    def _read_model(self) -> RateModel:
        """Windows or a spline stand as a lag of 0, until there are doses to learn their basis from."""
        form = check_choice("form", self.form, ("linear", "loglinear"))
        dose_response = check_choice("dose_response", self.dose_response, list(FORMULAS))
        by_time, latency = isinstance(self.latency, Windows | Spline), 0.0
        if isinstance(self.latency, str):
            what = "latency, unless a number of years, Windows or a Spline,"
            latency = check_choice(what, self.latency, ("estimate", "lognormal"))
        elif not by_time:
            latency = check_number("latency, unless 'estimate', 'lognormal', Windows or a Spline,", self.latency, 0)
        if isinstance(self.latency, Spline) and form == "linear":
            raise ValueError(
                "A Spline's weights may be negative, so it needs form='loglinear'. For a linear excess, use Windows."
            )
        if dose_response != "linear" and (by_time or form != "linear"):
            raise ValueError(
                f"dose_response={dose_response!r} bends a linear excess in one weighted dose. "
                "It needs form='linear', and a latency that is a number, 'estimate' or 'lognormal'."
            )
        return RateModel(latency, form, check_number("shape", self.shape, 1, strict=True), dose_response)

    def _read_layout(self, table: Table) -> DoseLayout:
        model = self._read_model()
        first_age, per = check_integer("first_age", self.first_age, 0), check_number("per", self.per, 0, strict=True)
        exposures = history_columns(table, self.exposures, first_age)
        learn_exposure_levels(table, exposures, history=True)
        strata, age = table.find_labels("strata", self.strata), table.find_one("age", self.age)
        modifiers = Modifiers.choose(table, modifier_columns(table, self.modifiers), exposures, np.ones(len(table)))
        varying = {}
        if model.form == "linear":
            modifiers = replace(modifiers.within_reach(table), multiplies=True)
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
        layout = DoseLayout(exposures, covariates, strata, age, first_age, per, exact, model, modifiers=modifiers)
        layout.modifier_distributions = {name: Distribution.of(table.numbers([name])) for name in modifiers.points}
        return layout

    def _read(self, table: Table, y: Array, weights: Array) -> _RiskSetData:
        layout = self._read_layout(table)
        matched, sets = layout.risk_sets(table, y)
        layout.covariates.refuse_outcome(sets.covariates, sets.case)
        refuse_no_dose(sets)
        totals = table.numbers(layout.exposures).sum(axis=1)[matched.rows] if layout.covariates.labels else np.empty(0)
        return _RiskSetData(self._with_doses(layout, sets), sets, totals, matched.dropped)

    def _with_doses(self, layout: DoseLayout, sets: RiskSets) -> DoseLayout:
        """With all that is learnt from the members' doses."""
        model, doses = layout.model, sets.doses
        if isinstance(self.latency, Windows | Spline):
            basis = TimeBasis.learn(self.latency, doses.times, doses.matrix.sum(axis=0))
            model = replace(model, latency=basis)
        totals = layout.per * typical_totals(sets)
        return replace(
            layout,
            model=model,
            longest_time=float(doses.times.max()),
            distribution=Distribution.of(layout.per * doses.counted(model)[:, None]),
            stated_doses=round_doses(np.quantile(totals[totals > 0], _STATED_LEVELS)),
        )

    def _check(self, data: _RiskSetData, outcome: Outcome) -> None:
        layout, sets = data.layout, data.sets
        if len(layout.exposures) == 1 and layout.first_age == 0:
            _warn(
                f"The history is the one column {layout.exposures[0]!r}, "
                "so it is read as a dose in the first year of life. "
                "A total has no timing: give a column for each year of age, as histories_from_spells makes."
            )
        dose, columns = sets.doses.counted(layout.model), sets.doses.columns(layout.model)
        basis = layout.model.basis
        names = [f"exposure {label}" for label in basis.labels] if basis else ["cumulative exposure"]
        totals = {"the dose up to the set's age": sets.doses.totals, "the lagged dose": dose}
        totals["the total of the history"] = data.history_totals
        check_columns(columns, names, sets.covariates, layout.covariates, sets.design, totals)
        warn_if_unmodifiable(layout.modifiers, dose[:, None], sets.modifiers, sets.sets)

    def _model(self, data: _RiskSetData, priors: PriorBook) -> Model:
        layout, model = data.layout, data.layout.model
        # A user's prior of a slope applies as it is reported. A default one applies in mid-data.
        given = any(name.partition("[")[0] in model.slope_names for name in priors.given)
        centre = modifier_centre(layout.modifiers, data.sets.modifiers, None, prior_given=given)
        if model.dose_response == "power" and not given:
            model = replace(model, pivot=data.sets.spread)
        guide = LatencyGuide(density_of(space_of(model, data.sets, layout, priors), model, data.sets, centre))
        lag = "" if model.timing or model.basis else f", lagged {model.latency:g} years"
        notes = layout.formula or [Note(f"effect: {layout.effect_words}{lag}")]
        hint = "" if model.basis else " If the data cannot identify the latency, fix it with latency=<years>."
        labels = {"modifier_coef": {"modifier": modifier_labels(layout)}}
        labels |= {"effect": {"years_since_exposure": model.basis.labels}} if model.basis else {}
        counts = set_sizes(data.sets.design)
        return Model(layout, guide, labels, notes=notes, hint=hint, counts=counts, dropped=data.dropped)

    def _review(self, model: Model, posterior: Posterior) -> Review:
        assert isinstance(model.guide, LatencyGuide)
        draws = {"coef": np.empty((posterior.n_draws, 0))} | dict(posterior)
        return review(model.guide.posterior, model.layout, draws)

    def _review_pooled(self, draws: Params) -> Review:
        return lost_without_an_effect(self._layout, draws)

    def _modelled(self, table: Table, y: Array | None) -> ModelledTable:
        layout = self._layout
        matched, data = layout.risk_sets(table, y)
        on_floor, key = self._floor_warning(table, matched.rows), sets_key(matched, layout.exact)
        return RiskSetTable(layout.model, data, on_floor, key, len(table), matched.rows)

    def _traits(self) -> Traits:
        model, per = self._layout.model, self._layout.per
        if model.timing:
            timing = "an estimated lag" if model.latency == "estimate" else "a lognormal latency"
        else:
            timing = str(model.basis) if model.basis else f"a lag of {model.latency:g} years"
        bend = f"{model.dose_response} excess" if model.bend else model.form
        title = f"{bend} rate ratio with {timing}"
        to_ratio = _no_ratio if model.bend else partial(np.add, 1) if model.form == "linear" else np.exp
        ratios: Any = {"effect": (to_ratio, "" if per == 1 else f", per {per:g}")}
        traits = Traits(title, "rate ratio", ratios=ratios, modification=self._layout.modification)
        if model.basis and model.basis.kind != "windows":
            traits.shared["the knots of its latency: fix them, with Spline(knots=..., boundary=...)"] = (
                model.basis.knots
            )
        return replace(traits, strata=self._layout.strata)
