"""LaggedExcessRateRatio."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.binary import set_sizes
from .._data.covariates import Covariates
from .._data.degeneracy import separates, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation
from .._data.exposures import learn_exposure_levels
from .._data.history import history_columns, warn_of_strays
from .._data.interactions import modifier_centre, warn_if_unmodifiable
from .._data.matching import Matched
from .._data.modifiers import Modifiers, modifier_columns
from .._data.outcome import Outcome
from .._data.spread import moments, prior_spreads
from .._data.table import Table, each_column
from .._estimator import contract
from .._estimator.base import BayesianClassifier
from .._estimator.docstrings import with_shared_docs
from .._estimator.study import DesignedStudy, Study, sets_key
from .._inference.space import PriorBook, Space, Stretched
from .._results.blocks import RowMatrix, ratio
from .._results.effects import Amounts, Effect, common_name
from .._results.posterior import Posterior
from .._results.report import captioned
from .._support.arguments import check_choice, check_integer, check_number, check_probability
from .._support.notes import Note
from .._support.runtime import one_thread
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..priors import Cauchy, LogNormal, Normal
from .density import LatencyDensity, LatencyGuide, RiskSets, log_rates
from .layout import Layout
from .maximum import Maximiser
from .rates import LOWEST_RATE_RATIO, Doses, Model
from .review import NOT_IDENTIFIED, review

_TIMING_PRIORS = {
    "lag": LogNormal(np.log(10), 1),
    "latency_mode": LogNormal(np.log(10), 1),
    "latency_cv": LogNormal(np.log(0.4), 0.75),
}


@dataclass
class _Data:
    """`history_totals` are the members' doses at all ages, before their set's or not; empty without covariates."""

    layout: Layout
    sets: RiskSets
    history_totals: Array
    dropped: list[str]


def _refuse_no_dose(sets: RiskSets) -> None:
    if not sets.doses.totals.any():
        raise ValueError("Nobody has any exposure before their set's age. Check exposures=, first_age= and age=.")


def _space(model: Model, data: RiskSets, layout: Layout, priors: PriorBook) -> Space:
    totals = data.doses.totals
    spread = float(moments(totals[:, None])[1][0] or totals.max())
    lowest = -1 / totals.max() if model.form == "linear" else -np.inf
    effect = priors.parameter("effect", Cauchy(0, 2.5 / spread), None, 0.1 / spread, (lowest, np.inf))
    timing = [priors.parameter(name, _TIMING_PRIORS[name], bounds=(0, np.inf)) for name in model.timing]
    coef = priors.scaled("coef", partial(Cauchy, 0), layout.covariates.labels, prior_spreads(data.covariates))
    parameters = [Stretched(effect) if effect.free else effect, *timing, coef]
    if layout.modifiers:
        # In the linear form these are logs of a ratio of excesses, where a heavy tail would overflow.
        prior, unit = (partial(Normal, 0), 1.0) if model.form == "linear" else (partial(Cauchy, 0), spread)
        spreads = prior_spreads(data.modifiers) * unit
        parameters.append(priors.scaled("modifier_coef", prior, layout.modifiers.coding.labels, spreads))
    return Space(parameters)


@with_shared_docs
class LaggedExcessRateRatio(BayesianClassifier):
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
        _refuse_no_dose(sets)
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
        density = LatencyDensity(_space(model, data.sets, layout, priors), model, data.sets, centre)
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

    def _exposure_effects(self, draws: Params, per: Amounts) -> contract.ExposureEffects:
        layout, name = self._layout, common_name(self._layout.exposures)
        label = f"cumulative {name or 'exposure'}"
        amount = per.of_exposure(label, name, *layout.exposures, default=layout.per)
        effect, remarks = draws["effect"] * amount / layout.per, [f"{label}: against none, once the latency has passed"]
        if layout.model.form == "loglinear":
            return contract.ExposureEffects([Effect.of_rise(label, amount, effect)], remarks)
        if (effect <= -1).any():
            _warn(
                f"In some draws the linear rate ratio per {amount:g} is below 0, and is set to {LOWEST_RATE_RATIO}. "
                "Give a per that is positive, and no more than the doses in the data."
            )
        remarks.append("that ratio is 1 plus an excess in proportion to the dose, so do not raise it to a power")
        row = Effect.of_rise(label, amount, np.log(np.maximum(1 + effect, LOWEST_RATE_RATIO)))
        return contract.ExposureEffects([row], remarks)

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> contract.Excess:
        unadjusted = np.zeros((len(cases), len(self._layout.covariates.labels)))
        return contract.Excess(self._log_rates(cases, unadjusted).minus(self._log_rates(capped, unadjusted)))

    def _warn_if_beyond(self, table: Table, doses: Doses, rows: Array | slice = slice(None)) -> None:
        layout, negative = self._layout, self.posterior_["effect"] < 0
        if layout.model.form != "linear" or not negative.any():
            return
        some = {name: values[negative] for name, values in self.posterior_.items()}
        values, which = np.unique(layout.modifiers.coding.encode(table)[rows], axis=0, return_inverse=True)
        lowest = np.atleast_2d(layout.model.effects(some, values)).min(axis=1)[which.ravel()]
        if (beyond := 1 + lowest * doses.totals <= 0).any():
            _warn(
                f"{beyond.sum()} rows, such as {table.take(rows).row(beyond)}, have more exposure than any in the fit, "
                "enough for a negative effect to give a rate ratio below 0. "
                f"In such draws it is set to {LOWEST_RATE_RATIO}."
            )

    def _log_rates(self, table: Table, coded: Array) -> RowMatrix:
        doses = self._layout.doses(table)
        self._warn_if_beyond(table, doses)
        return log_rates(self._layout.model, doses, coded, self._layout.modifiers.coding.encode(table))

    def rate_ratio(
        self, X: Any, reference: Any = 0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The rate ratio of each history in X against a reference history, at the age in X unless that has its own.

        Parameters
        ----------
        X : DataFrame or dict
            The histories and the age; the set and the covariates may be left out. A history may be given by its few
            years with exposure, as ``{"wlm_30": 100, "age": 60}``, and a reference beside it is then read alike. Or
            give covariates alone.
        reference : DataFrame, dict, array or number, default=0
            One row, or one for each row of X; a number is that exposure in every year. Columns that it lacks are
            held at X's values.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.
        """
        sides = self._contrast(X, reference, self._layout.age)
        left, right = (self._log_rates(side, self._layout.covariates.encode(side, optional=True)) for side in sides)
        return self._describe(ratio(left.minus(right)), sides.left.index, prob, draws, interval, notes=sides.notes)

    def weight_curve(
        self, times: Any = None, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The weight of an exposure by the years since it, with a credible band; by default over the data's span."""
        params = self._draws()
        times = (
            np.arange(0, self._layout.longest_time + 0.25, 0.25)
            if times is None
            else np.atleast_1d(times).astype(float)
        )
        if not (times >= 0).all():
            raise ValueError("times are years since exposure, and must be at least 0.")
        return self._tabulate(
            self._layout.model.weights(times, params).T,
            pd.Index(times, name="years_since_exposure"),
            prob,
            draws,
            interval,
        )

    def latency_summary(self, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False) -> Any:
        """The mode, median and mean of the latency in years, each with its posterior median and interval."""
        params = self._draws()
        return self._tabulate(
            self._layout.model.landmarks(params),
            pd.Index(["mode", "median", "mean"], name="latency"),
            prob,
            draws,
            interval,
        )

    def _maximiser(self, data: RiskSets, model: Model) -> Maximiser:
        _refuse_no_dose(data)
        return Maximiser(_space(model, data, self._layout, PriorBook(None)), model, data)

    def _risk_sets(self, X: Any, y: Any) -> RiskSets:
        table = self._table(X)
        return self._layout.risk_sets(table, self._events(y, table))[1]

    def maximum_likelihood(self, X: Any, y: Any, *, prob: float = 0.95) -> pd.DataFrame:
        """The maximum-likelihood fit of this model to X and y, with no priors.

        Returns
        -------
        DataFrame
            ``estimate``, its Wald ``se``, the profile-likelihood interval ``lower`` to ``upper``, the
            ``log_likelihood``, and a ``note`` where there is no finite or interior maximum, or the interval is open.
        """
        data, prob = self._risk_sets(X, y), check_probability("prob", prob)
        with one_thread():
            table = self._maximiser(data, self._layout.model).table(prob, self.posterior_.row_labels())
        return captioned(table, self._alarms())

    def lag_profile(self, X: Any, y: Any, lags: Any = range(1, 31)) -> pd.DataFrame:
        """The best ``effect`` and the ``log_likelihood`` at each lag, with a ``note`` where no maximum is finite.

        The weight is this model's: a step for a fixed lag, smooth for an estimated one. For a lognormal latency the
        lags are its modes. ``below_maximum`` is the fall from the best of all lags, listed or not, which is
        ``attrs["best_lag"]``: a lag is in the 95% interval if that fall is under 1.92.
        """
        data, model = self._risk_sets(X, y), self._layout.model
        lags = [check_number("lags", lag, 0) for lag in np.atleast_1d(lags).tolist()]
        with one_thread():
            if model.timing:
                maximiser = self._maximiser(data, model)
                searched = [maximiser.best_lag()]
                found = {lag: maximiser.at_lag(max(lag, 1e-6)) for lag in lags}
            else:
                every_year = np.arange(data.doses.times.max(initial=0)).tolist()
                found = {
                    lag: self._maximiser(data, replace(model, latency=lag)).at_lag(None) for lag in {*lags, *every_year}
                }
                searched = []
        top, best = max([(height, lag) for lag, (_, height) in found.items()] + searched)
        index = pd.Index(lags, name="lag")
        table = pd.DataFrame([found[lag] for lag in lags], columns=["effect", "log_likelihood"], index=index)
        effect, notes = table["effect"], self._alarms()
        table["note"] = np.select([np.isinf(effect), effect.isna()], ["no finite maximum", "not identified"], "")
        table["below_maximum"] = top - table["log_likelihood"]
        if not min(lags) <= best <= max(lags):
            notes.append(Note(f"the best lag, {best:.3g}, lies outside those listed"))
        table = captioned(table, notes)
        table.attrs["best_lag"] = best
        return table
