"""LaggedExcessRateRatio."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.contrast import paired
from .._data.covariates import Covariates, moments, prior_spreads
from .._data.degeneracy import separates, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation
from .._data.history import history_columns, warn_of_strays
from .._data.matching import Matched
from .._data.table import Table, each_column
from .._estimator.base import BayesianClassifier, Replication, Units
from .._estimator.docstrings import with_shared_docs
from .._inference.density import Density
from .._inference.space import PriorBook, Space, Stretched
from .._results.blocks import Block, DrawMatrix, ratio
from .._results.posterior import Labels, interval_bounds
from .._results.report import captioned
from .._support.arguments import check_choice, check_integer, check_number, check_probability
from .._support.notes import Note, caution
from .._support.runtime import one_thread
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..priors import Cauchy, LogNormal
from .density import LatencyDensity, RiskSets
from .layout import Layout
from .maximum import Maximiser
from .rates import LOWEST_RATE_RATIO, Doses, Model, Rates

_TIMING_PRIORS = {
    "lag": LogNormal(np.log(10), 1),
    "latency_mode": LogNormal(np.log(10), 1),
    "latency_cv": LogNormal(np.log(0.4), 0.75),
}
# A latency parameter whose log has kept this share of its prior SD has learnt next to nothing from the data.
_UNLEARNT = 0.85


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

    _layout: Layout
    _convergence_hint = " If the data cannot identify the latency, fix it with latency=<years>."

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
        self.first_age = first_age
        self.strata = strata
        self.age = age
        self.latency = latency
        self.form = form
        self.per = per
        self.shape = shape
        self.ties = ties
        self.event = event
        self.covariates = covariates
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
        self._learn_exposure_levels(table, exposures)
        strata, age = table.find_labels("strata", self.strata), table.find_one("age", self.age)
        covariates = Covariates.choose(
            table, self.covariates, [*each_column(strata), age], exposures=exposures, strata=strata, age=age
        )
        if isinstance(self.covariates, str):
            warn_of_strays(exposures, covariates.columns)
        exact = check_choice("ties", self.ties, ("exact", "breslow")) == "exact"
        return Layout(exposures, covariates, strata, age, first_age, per, exact, model)

    def _space(self, model: Model, data: RiskSets, priors: PriorBook) -> Space:
        totals = data.doses.totals
        if not totals.any():
            raise ValueError("Nobody has any exposure before their set's age. Check exposures=, first_age= and age=.")
        spread = float(moments(totals[:, None])[1][0] or totals.max())
        lowest = -1 / totals.max() if model.form == "linear" else -np.inf
        effect = priors.parameter("effect", Cauchy(0, 2.5 / spread), None, 0.1 / spread, (lowest, np.inf))
        timing = [priors.parameter(name, _TIMING_PRIORS[name], bounds=(0, np.inf)) for name in model.timing]
        coef = priors.scaled("coef", partial(Cauchy, 0), self._covariates.labels, prior_spreads(data.covariates))
        return Space([Stretched(effect) if effect.free else effect, *timing, coef])

    def _build(self, table: Table, y: Array, weights: Array, priors: PriorBook) -> tuple[Density, Labels]:
        layout = self._layout = self._read_layout(table)
        matched, data = layout.risk_sets(table, y)
        layout.covariates.refuse_outcome(data.covariates, data.case)
        space = self._space(layout.model, data, priors)
        layout.longest_time = float(data.doses.times.max())
        lag = "" if layout.model.timing else f", lagged {layout.model.latency:g} years"
        scale = "excess" if layout.model.form == "linear" else "log"
        self._notes.append(Note(f"effect: {scale} rate ratio per {layout.per:g}{lag}"))
        if len(layout.exposures) == 1 and layout.first_age == 0:
            _warn(
                f"The history is the one column {layout.exposures[0]!r}, so it is read as a dose in the first year of "
                "life. A total has no timing: give a column for each year of age, as histories_from_spells makes."
            )
        counted = data.doses.times >= (0 if layout.model.timing else float(layout.model.latency))
        dose, name = (data.doses.matrix @ counted.astype(float))[:, None], "cumulative exposure"
        collinear = warn_if_redundant(np.hstack([dose, data.covariates]), [name, *layout.covariates.labels], data.sets)
        if layout.covariates.labels:
            totals = {"the dose up to the set's age": data.doses.totals, "the lagged dose": dose[:, 0]}
            totals["the total of the history"] = table.numbers(layout.exposures).sum(axis=1)[matched.rows]
            warn_if_nearly_exposure(totals, data.covariates, layout.covariates.labels, data.sets, skip=collinear)
        columns, labels = layout.covariates.with_references(data.covariates)
        warn_of_separation(
            np.array([name, *labels])[separates(np.hstack([dose, columns]), data.case, data.sets)].tolist()
        )
        return LatencyDensity(space, layout.model, data, layout.exact), {}

    def _review(self, density: Any) -> None:
        model, draws = self._layout.model, self._draws()
        lower, upper = interval_bounds(draws["effect"], 0.95)
        prior = {name: density.space.parameters[name].sample(4000, np.random.default_rng(0)) for name in model.timing}
        vague = [name for name in model.timing if np.log(draws[name]).std() > _UNLEARNT * np.log(prior[name]).std()]
        # A lag that is shorter than every time since exposure changes no weight.
        vague += [name for name in model.timing[:1] if np.median(draws[name]) < density.shortest_time / 1.5]
        no_effect = bool(model.timing and lower <= 0 <= upper)
        self.latency_identified_ = not (no_effect or set(vague) - {"latency_cv"})
        if not self.latency_identified_:
            self._notes.append(caution("latency not identified"))
            cause = "the 95% interval of effect covers 0" if no_effect else f"{vague[0]} is about as vague as its prior"
            _warn(f"These data cannot identify the latency: {cause}. Do not report it; fix it with latency=<years>.")
        elif vague:
            self._notes.append(caution("latency_cv rests on its prior"))
        if model.form == "linear" and lower > 0:
            some = {name: value[:: len(value) // 32 + 1] for name, value in draws.items()}
            tenfold = some | {"effect": np.full_like(some["effect"], 10 * upper)}
            if density.log_likelihood(tenfold).max() > density.log_likelihood(some).max() - 1.92:
                self._notes.append(caution("the upper limit of effect rests on its prior"))

    def _as_ratio(self, name: str, values: Array) -> Array:
        is_excess = name == "effect" and self._layout.model.form == "linear"
        return 1 + values if is_excess else super()._as_ratio(name, values)

    def _comparison_key(self, table: Table) -> Any:
        return "risk sets", self._layout.exact, table.labels(self._layout.strata)[0].tobytes()

    def _warn_if_beyond(self, table: Table, doses: Doses, rows: Array | slice = slice(None)) -> None:
        beyond = 1 + self.posterior_["effect"].min() * doses.totals <= 0
        if self._layout.model.form == "linear" and beyond.any():
            _warn(
                f"{beyond.sum()} rows, such as {table.take(rows).row(beyond)}, have more exposure than any in the fit, "
                f"enough for a negative effect to give a rate ratio below 0. In such draws it is set to "
                f"{LOWEST_RATE_RATIO}."
            )

    def _units(self, table: Table, y: Array) -> Units:
        layout = self._layout
        matched, data = layout.risk_sets(table, y)
        self._warn_if_beyond(table, data.doses, matched.rows)

        def blocks(size: int) -> Iterator[Block]:
            for sets, _, part in data.parts(data.sets.sizes + 8, 8 * min(size, 500)):
                yield Block(sets, *part.log_likelihood(layout.model, layout.exact))

        return Units(DrawMatrix(len(data.sets), blocks), matched.set_of_row(len(table)))

    def _probability(self, table: Table) -> DrawMatrix:
        matched, data = self._layout.risk_sets(table)
        self._warn_if_beyond(table, data.doses, matched.rows)

        def block(rows: slice, part: RiskSets) -> Block:
            log_rates, cost = part.log_rates(self._layout.model)
            return Block(matched.rows[rows], lambda params: part.sets.shares(log_rates(params)).T, cost)

        return DrawMatrix(len(table), lambda size: (block(*run[1:]) for run in data.parts(data.sets.sizes, size)))

    def _replication(self, table: Table, y: Array, params: Params) -> Replication:
        matched, risk = Matched.read(table, self._layout.strata), self._probability(table)
        sets, owner = matched.sets, matched.set_of_row(len(table))
        among_first = np.arange(len(table)) - sets.edges[sets.member_of] < np.bincount(owner, y)[sets.member_of]

        def replicate(some: Params, rng: np.random.Generator) -> Array:
            """A set's cases are the first of its members to fail."""
            rates = np.maximum(risk.whole(some), 1e-300)
            order = np.lexsort((rng.standard_exponential(rates.shape) / rates, np.broadcast_to(owner, rates.shape)))
            return among_first[np.argsort(order)]

        return risk.mean(params), y, replicate

    def predict(self, X: Any) -> Array:
        """The event's label for the likeliest member of each set (the first, among equals), the other for the rest."""
        table = self._table(X)
        matched = Matched.read(table, self._layout.strata)
        order = np.lexsort((-self._event_probability(table), matched.set_of_row(len(table))))
        likeliest = np.isin(np.arange(len(table)), order[matched.sets.edges[:-1]])
        return self.classes_[np.where(likeliest, self._outcome.event_index, 1 - self._outcome.event_index)]

    def _log_rates(self, table: Table, coded: Array) -> DrawMatrix:
        doses = self._layout.doses(table)
        self._warn_if_beyond(table, doses)

        def block(rows: slice) -> Block:
            rates = Rates(self._layout.model, doses.take(rows))
            return Block(rows, lambda params: rates(params).T + params["coef"] @ coded[rows].T, rates.cost)

        return DrawMatrix.of_slices(len(table), block)

    def rate_ratio(self, X: Any, reference: Any = 0, *, prob: float = 0.95, draws: bool = False) -> Any:
        """The rate ratio of each history in X against a reference history, at the age in X unless that has its own.

        Parameters
        ----------
        X : DataFrame
            The histories and the age. The set and the covariates may be left out.
        reference : DataFrame, dict, array or number, default=0
            One row, or one for each row of X; a number is that exposure in every year. Columns that it lacks are
            held at X's values.
        prob : float, default=0.95
            The probability of the equal-tailed interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.
        """
        self._draws()
        sides = paired(X, reference, self._columns, self._layout.exposures, type(self).__name__)
        left, right = (self._log_rates(side, self._covariates.encode(side, optional=True)) for side in sides)
        return self._describe(ratio(left.minus(right)), sides[0].index, prob, draws)

    def weight_curve(self, times: Any = None, *, prob: float = 0.95, draws: bool = False) -> Any:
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
            self._layout.model.weights(times, params).T, pd.Index(times, name="years_since_exposure"), prob, draws
        )

    def latency_summary(self, *, prob: float = 0.95, draws: bool = False) -> Any:
        """The mode, median and mean of the latency in years, each with its posterior median and interval."""
        params = self._draws()
        return self._tabulate(
            self._layout.model.landmarks(params), pd.Index(["mode", "median", "mean"], name="latency"), prob, draws
        )

    def attributable_fraction(self, X: Any, y: Any, *, prob: float = 0.95, draws: bool = False) -> Any:
        """The share of the cases in y that the exposure caused: their mean of 1 - 1 / rate ratio.

        It is negative for a protective exposure.
        """
        table = self._table(X)
        cases = table.take(self._read_outcome(y, table))
        if not len(cases):
            raise ValueError("y has no case. Pass rows that include the cases.")
        log_rates = self._log_rates(cases, np.zeros((len(cases), len(self._covariates.labels))))
        total = log_rates.mapped(lambda values, _: -np.expm1(np.minimum(-values, 600))).total(self._draws())
        return self._tabulate(total[:, None] / len(cases), ["attributable_fraction"], prob, draws)

    def _maximiser(self, data: RiskSets, model: Model) -> Maximiser:
        return Maximiser(self._space(model, data, PriorBook(None)), model, data, self._layout.exact)

    def _risk_sets(self, X: Any, y: Any) -> RiskSets:
        table = self._table(X)
        return self._layout.risk_sets(table, self._read_outcome(y, table))[1]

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
            table = self._maximiser(data, self._layout.model).table(prob, self.posterior_._row_labels())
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
