"""RelevantExposureHazard."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.binary import Sample
from .._data.exits import check_exits
from .._data.follow_up import Clock, warn_if_too_wide
from .._data.outcome import Outcome
from .._data.people import follow_up_unit
from .._data.table import Table
from .._designs.bernoulli import collapse
from .._designs.cox import Cox
from .._designs.follow_up import BASELINE, FollowUp
from .._estimator.base import WeightedClassifier
from .._estimator.contract import Excess
from .._estimator.docstrings import with_shared_docs
from .._estimator.study import DesignedStudy, Study
from .._results.blocks import DrawMatrix
from .._results.calibration import calibration_table, read_risks
from .._support.arguments import check_number
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn
from .base import LifeCourse
from .layout import Layout
from .model import Rows

_USUAL_TIMES = 60  # in a curve of cumulative incidence
_ENTRY = re.compile(r"(entry|start)([_. ]?time)?|time[_. ]?(entry|start|in)|tstart", re.I)
_BASELINE_PRIORS = {"baseline_hazard", "interval_events"}
_NET = Note("net risk: as if nothing else ended follow-up")


@with_shared_docs
class RelevantExposureHazard(LifeCourse, WeightedClassifier):
    """The life course model of Madathil et al. (2018) for follow-up times, with delayed entry and absolute risk.

    The hazard is a baseline of any shape, times ``exp(effect * sum_t weights_t * x_t + coef . c)``. The slopes come
    from Cox's partial likelihood, with Efron's ties. A row is a person, and y says whether follow-up ended in the
    event. Every period must end before the person's entry.

    Parameters
    ----------
    {life course}
    time : column, default="time"
        When follow-up ended, in any unit.
    entry : column, optional
        When it began, on the same scale, such as age. A row is at risk after its entry, and up to its `time`. By
        default everyone is at risk from time 0 itself.
    horizon : float, optional
        The time after entry that ``predict_proba`` covers; by default about the median follow-up.
    baseline_intervals : int, list or "auto", default="auto"
        "auto" is Cox's model. For a hazard that is constant within intervals instead, give their number, to cut at
        quantiles of the events' times, or the times at which to cut. Time then confounds within each interval.
    {modifiers}
    {event}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        Those of :class:`RelevantExposureClassifier`, with ``log_baseline_hazard`` for its intercept: each interval's,
        where all the columns are 0. The summary leaves that out. Under Cox's model it is drawn about the Breslow-Efron
        curve. A Gamma in ``priors["interval_events"]`` or ``priors["baseline_hazard"]`` gives constant hazards.
    cuts_, horizon_ : ndarray, float
        The times between the intervals, and the default horizon.
    groups_ : list of str
        With groups, their labels, in the order of the draws.
    {classes}
    {shared attributes}

    References
    ----------
    {life course references}

    Cox DR. Regression models and life-tables. J R Stat Soc Series B. 1972;34:187-220.

    Efron B. The efficiency of Cox's likelihood function for censored data. J Am Stat Assoc. 1977;72:557-565.

    Examples
    --------
    >>> from sklife import RelevantExposureHazard, datasets
    >>> data = datasets.make_life_course(2000, design="follow_up", effect=0.7, random_state=0)
    >>> X, y = data.X, data.y
    >>> model = RelevantExposureHazard(time="time", entry="entry", random_state=0).fit(X, y)
    >>> round(model.effects().loc["all periods", "median"])
    2
    """

    _measure, _hidden = "hazard ratio", (BASELINE,)
    _is_follow_up = True

    def __init__(
        self,
        exposures: Any = None,
        *,
        time: Any = "time",
        entry: Any = None,
        horizon: float | None = None,
        baseline_intervals: Any = "auto",
        weights: Any = "estimate",
        group: Any = None,
        group_intercepts: bool = True,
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
        n_jobs: int | None = None,
        verbose: Any = "auto",
    ) -> None:
        self.exposures = exposures
        self.time = time
        self.entry = entry
        self.horizon = horizon
        self.baseline_intervals = baseline_intervals
        self.weights = weights
        self.group = group
        self.group_intercepts = group_intercepts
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
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _design_roles(self, table: Table) -> dict[str, Any]:
        if self.horizon is not None:
            check_number("horizon", self.horizon, 0, strict=True)
        return {"time": table.find_one("time", self.time), "entry": table.find_optional("entry", self.entry)}

    def _is_cox(self) -> bool:
        has_prior = isinstance(self.priors, Mapping) and _BASELINE_PRIORS & self.priors.keys()
        return isinstance(self.baseline_intervals, str) and self.baseline_intervals == "auto" and not has_prior

    def _sample_of(
        self, layout: Layout, table: Table, y: Array, weights: Array, columns: list[Array]
    ) -> tuple[Layout, Sample]:
        roles = self._design_roles(table)
        if roles["entry"] is None and isinstance(self.covariates, str):
            for name in filter(_ENTRY.fullmatch, layout.covariates.columns):
                _warn(
                    f"Column {name!r} is being fitted as a covariate, and everyone is followed from time 0. "
                    f"For delayed entry, give entry={name!r}. If it is a covariate, list it in covariates=."
                )
        intervals = None if self._is_cox() else self.baseline_intervals
        clock = Clock.learn(table, roles["time"], roles["entry"], intervals, y, weights)
        start, stop = clock.times(table)
        check_exits(table, layout.exposures + layout.covariates.numeric, start, stop, y)
        keys = np.column_stack([*columns, start, stop, y])
        if clock.merging and (weights % 1).any():  # Efron's terms then count rows, so like rows must stay apart
            counts = weights[rows := np.lexsort([weights, *keys.T])]
        else:
            rows, counts = collapse(keys, weights)
        dropped = []
        if clock.merging and (lost := clock.events_at_entry(table, y)).any():
            dropped.append(f"{lost.sum():,} rows whose event came at entry")
            rows, counts = rows[~lost[rows]], counts[~lost[rows]]
        design = clock.design(y[rows], start[rows], stop[rows], counts)
        at_risk = float(weights @ (stop - start))
        at_risk = round(at_risk) if at_risk > 100 else at_risk
        unit = follow_up_unit(start, stop, y)
        sizes = {unit: counts.sum(), "events": design.information, "units of time at risk": at_risk}
        return replace(layout, clock=clock), Sample(design, rows, counts, sizes, dropped)

    def _check(self, data: Rows, outcome: Outcome) -> None:
        super()._check(data, outcome)
        assert isinstance(data.design, FollowUp)
        if not isinstance(data.design, Cox):
            warn_if_too_wide(data.design, np.nansum(data.exposures, axis=1))

    def _unfitted(self) -> Self:
        if self._is_cox() and self._layout.clock.merging is None:  # it was saved before "auto" meant Cox's model
            return super()._unfitted().set_params(baseline_intervals=self.cuts_.tolist())
        return super()._unfitted()

    @property
    def cuts_(self) -> Array:
        return self._layout.clock.cuts.copy()

    @property
    def horizon_(self) -> float:
        return self._horizon(None)

    def _horizon(self, given: Any) -> float:
        clock = self._layout.clock
        horizon = next(each for each in (given, self.horizon, clock.usual_length) if each is not None)
        return check_number("horizon", horizon, 0, strict=True)

    def _between_times(self, table: Table, start: Array, stop: Array) -> DesignedStudy:
        design = FollowUp(np.zeros(len(table), dtype=bool), start, stop, self._layout.clock.cuts)
        return DesignedStudy(design, self._linear(table), None, len(table))

    def _within(self, table: Table, horizon: Any) -> DesignedStudy:
        clock, horizon = self._layout.clock, self._horizon(horizon)
        if horizon > np.ptp(clock.span):
            _warn(
                f"The horizon, {horizon:g}, is longer than all the follow-up, which runs from {clock.span[0]:g} to "
                f"{clock.span[1]:g}, so the last hazard is carried on. Give it in the unit of {clock.time!r}."
            )
        return self._between_times(table, clock.starts(table), clock.starts(table) + horizon)

    def _study(self, table: Table, y: Array | None) -> Study:
        if y is None:
            return self._within(table, None)
        design = self._layout.clock.design(y, *self._layout.clock.times(table))
        key = "follow-up", design.start.tobytes(), design.stop.tobytes()
        return DesignedStudy(design, self._linear(table), key, len(table))

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        return Excess(self._linear(cases).minus(self._linear(capped)))

    def _risk_notes(self, table: Table, start: Array, stop: Array) -> list[Note]:
        (first, last), notes = self._layout.clock.span, [_NET, *self._layout.covariates.extrapolations(table)]
        if start.min() >= first and stop.max() <= last:
            return notes
        return [*notes, caution(f"some risks reach outside the follow-up, {first:g} to {last:g}, and are extrapolated")]

    def hazard_ratio(
        self,
        X: Any,
        reference: Any = 0,
        *,
        population: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The hazard ratio of each history in X against a reference history. ``rate_ratio`` is another name for it.

        The arguments are those of :meth:`RelevantExposureClassifier.odds_ratio`.

        Examples
        --------
        >>> round(model.hazard_ratio(1, reference=0)["median"].item())  # 1 in every period, against 0
        2
        """
        return self._between(X, reference, population, prob, interval, draws)

    rate_ratio = hazard_ratio

    def risk(
        self,
        X: Any,
        *,
        horizon: float | None = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """Each person's net risk of the event within `horizon` of their entry, by default the estimator's.

        X needs no column for the end of follow-up. Returns ``mean, median, lower, upper``, or the (n_draws, n) draws.

        Examples
        --------
        >>> within_five_years = model.risk(X.head(), horizon=5)
        """
        table, horizon = self._table(X), self._horizon(horizon)
        start = self._layout.clock.starts(table)
        notes = [Note(f"within {horizon:g} of entry"), *self._risk_notes(table, start, start + horizon)]
        risk = self._within(table, horizon).probability()
        return self._describe(risk, table.index, prob, draws, interval, mean=True, notes=notes)

    def cumulative_incidence(
        self, X: Any, times: Any = None, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """Each person's net risk between their entry and each of `times`, by default to the end of the follow-up.

        Rows are (row, time), and NaN before entry. The columns are those of :meth:`risk`.

        Examples
        --------
        >>> curves = model.cumulative_incidence(X.head(2), times=[2, 5, 10])
        """
        table, clock = self._table(X), self._layout.clock
        entry = clock.starts(table)
        if times is None:
            times = np.linspace(entry.min(), max(clock.span[1], entry.max()), _USUAL_TIMES)
        times = Table(pd.DataFrame({"times": np.atleast_1d(times)})).number("times")
        rows = np.repeat(np.arange(len(table)), len(times))
        start, stop = entry[rows], np.tile(times, len(table))
        risk: DrawMatrix = self._between_times(table.take(rows), start, np.maximum(start, stop)).probability()
        risk = risk.mapped(lambda values, where: np.where((stop < start)[where], np.nan, values))
        index = pd.MultiIndex.from_product([table.index.to_flat_index(), times], names=["row", "time"])
        notes = self._risk_notes(table, start, stop)
        result = self._describe(risk, index, prob, draws, interval, mean=True, notes=notes)
        if not draws:
            result.attrs["time"] = clock.time
        return result

    def calibration(
        self, X: Any, y: Any, *, horizon: float | None = None, n_bins: int = 10, risk: Any = None, prob: float = 0.95
    ) -> pd.DataFrame:
        """Predicted net risks within `horizon` beside Kaplan and Meier's, in groups of rising risk.

        The arguments and the columns are those of :meth:`CompartmentalHMM.calibration`.

        Examples
        --------
        >>> table = model.calibration(X, y, horizon=5, n_bins=5)
        """
        table, horizon = self._table(X), self._horizon(horizon)
        event, (start, stop) = self._events(y, table), self._layout.clock.times(table)
        predicted = (
            self._within(table, horizon).probability().mean(self._draws(), self._effort) if risk is None else risk
        )
        followed = stop - start, event, None, np.ones(len(table))
        return calibration_table(read_risks(predicted, table), *followed, horizon, "", n_bins, prob, self._alarms())
