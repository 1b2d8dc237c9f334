"""Follow-up times: the hazard is a baseline of any shape times the exponential of the predictor."""

import copy
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.exits import check_exits
from .._data.follow_up import Clock, warn_if_too_wide
from .._data.outcome import Outcome
from .._data.people import follow_up_unit
from .._data.sample import Sample
from .._data.table import Table
from .._designs.bernoulli import collapse
from .._designs.cox import Cox
from .._designs.follow_up import BASELINE, FollowUp
from .._estimator.base import WeightedClassifier
from .._estimator.contract import Excess, Traits, with_arguments
from .._estimator.modelled import DesignedTable, ModelledTable
from .._inference.space import PriorBook
from .._results.blocks import DrawMatrix
from .._results.calibration import calibration_table, read_risks
from .._results.digits import digits_to_tell_apart, number
from .._support.arguments import check_number, is_automatic
from .._support.notes import Note, caution
from .._support.typing import Array
from .._terms.base import Fitting
from .._terms.density import Baseline
from ..exceptions import _warn
from ..priors import Gamma
from .estimator import Regression
from .layout import RegressionData, RegressionLayout

_USUAL_TIMES = 60  # in a curve of cumulative incidence
_ENTRY = re.compile(r"(entry|start)([_. ]?time)?|time[_. ]?(entry|start|in)|tstart", re.I)
_BASELINE_PRIORS = {"baseline_hazard", "interval_events"}
_EVENTS_SHAPE = 0.1  # the default prior of an interval is worth this many events
_NET = Note("net risk: as if nothing else ended follow-up")


def _interval_labels(cuts: list[float]) -> list[str]:
    digits = digits_to_tell_apart(cuts)
    texts = [number(cut, digits) for cut in cuts]
    return [f"to {texts[0]}", *map(" to ".join, pairwise(texts)), f"after {texts[-1]}"] if cuts else ["throughout"]


def _with_prior(design: FollowUp, priors: PriorBook) -> FollowUp:
    """A prior on the hazards flattens a steep baseline, and a column that rises with time then takes up the slope.

    So the default is placed on the number of events that each interval expects.
    """
    design, n_intervals = copy.copy(design), len(design.cuts) + 1
    design.prior_on_events = "baseline_hazard" not in priors.given
    default = Gamma(_EVENTS_SHAPE, _EVENTS_SHAPE * n_intervals / design.information)
    prior = priors.get("interval_events" if design.prior_on_events else "baseline_hazard", default, n_intervals, Gamma)
    design.prior = np.array([np.broadcast_to(each, n_intervals) for each in (prior.shape, prior.rate)])
    return design


@with_arguments
class FollowedUp(Regression, WeightedClassifier):
    time: Any = "time"
    entry: Any = None
    horizon: float | None = None
    baseline_intervals: Any = "auto"

    _measure, _is_follow_up = "hazard ratio", True

    def _roles(self, table: Table) -> dict[str, Any]:
        if self.horizon is not None:
            check_number("horizon", self.horizon, 0, strict=True)
        times = {"time": table.find_one("time", self.time), "entry": table.find_optional("entry", self.entry)}
        return super()._roles(table) | times

    def _is_cox(self) -> bool:
        has_prior = isinstance(self.priors, Mapping) and _BASELINE_PRIORS & self.priors.keys()
        return is_automatic(self.baseline_intervals) and not has_prior

    def _with_design(self, layout: RegressionLayout, table: Table, y: Array, weights: Array) -> RegressionLayout:
        roles = self._roles(table)
        if roles["entry"] is None and isinstance(self.covariates, str):
            for name in filter(_ENTRY.fullmatch, layout.covariates.columns):
                _warn(
                    f"Column {name!r} is being fitted as a covariate, and everyone is followed from time 0. "
                    f"For delayed entry, give entry={name!r}. If it is a covariate, list it in covariates=."
                )
        intervals = None if self._is_cox() else self.baseline_intervals
        clock = Clock.learn(table, roles["time"], roles["entry"], intervals, y, weights)
        check_exits(table, layout.exposures + layout.covariates.numeric, *clock.times(table), y)
        return replace(layout, clock=clock)

    def _sample_of(
        self, layout: RegressionLayout, table: Table, y: Array, weights: Array, columns: list[Array]
    ) -> Sample:
        clock = layout.clock
        assert clock is not None
        start, stop = clock.times(table)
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
        return Sample(design, rows, counts, sizes, dropped)

    def _baseline(self, fitting: Fitting) -> Baseline:
        baseline, design = super()._baseline(fitting), fitting.design
        assert isinstance(design, FollowUp)
        if isinstance(design, Cox):
            cuts, baseline.exempt = design.narrow_cuts, [BASELINE]
        else:
            cuts, baseline.design = design.cuts, _with_prior(design, fitting.priors)
        fitting.labels[BASELINE] = {"interval": _interval_labels(cuts.tolist())}
        return baseline

    def _check(self, data: RegressionData, outcome: Outcome) -> None:
        super()._check(data, outcome)
        if type(design := data.sample.design) is FollowUp:
            warn_if_too_wide(design, np.nansum(data.exposures, axis=1))

    def _traits(self) -> Traits:
        clock = self._layout.clock
        shared = {"its baseline hazard, as only one is Cox's: fit both again": clock.merging is None}
        if clock.merging is None:
            shared["the cuts of follow-up: fix them, with baseline_intervals=[...], or leave that out"] = clock.cuts
        return replace(super()._traits(), hidden=[BASELINE], shared=shared)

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

    def _between_times(self, table: Table, start: Array, stop: Array) -> DesignedTable:
        design = FollowUp(np.zeros(len(table), dtype=bool), start, stop, self._layout.clock.cuts)
        return DesignedTable(design, self._eta(table), None, len(table))

    def _within(self, table: Table, horizon: Any) -> DesignedTable:
        clock, horizon = self._layout.clock, self._horizon(horizon)
        if horizon > np.ptp(clock.span):
            _warn(
                f"The horizon, {horizon:g}, is longer than all the follow-up, which runs from {clock.span[0]:g} to "
                f"{clock.span[1]:g}, so the last hazard is carried on. Give it in the unit of {clock.time!r}."
            )
        return self._between_times(table, clock.starts(table), clock.starts(table) + horizon)

    def _modelled(self, table: Table, y: Array | None) -> ModelledTable:
        if y is None:
            return self._within(table, None)
        design = self._layout.clock.design(y, *self._layout.clock.times(table))
        key = "follow-up", design.start.tobytes(), design.stop.tobytes()
        return DesignedTable(design, self._eta(table), key, len(table))

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        return Excess(self._eta(cases).minus(self._eta(capped)))

    def _risk_notes(self, table: Table, start: Array, stop: Array) -> list[Note]:
        (first, last), notes = self._layout.clock.span, [_NET, *self._layout.covariates.extrapolations(table)]
        if start.min() >= first and stop.max() <= last:
            return notes
        return [*notes, caution(f"some risks reach outside the follow-up, {first:g} to {last:g}, and are extrapolated")]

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
