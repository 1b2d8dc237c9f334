"""The events that an exposure caused, counted among those who had them (Bruzzi et al. 1985)."""

from typing import Any

import numpy as np
from scipy import optimize

from .._data.contrast import by_exposure, spelt_out
from .._data.outcome import read_weights
from .._data.table import Table
from .._support.arguments import check_flag
from .._support.notes import Note, caution
from .._support.typing import Array
from .contract import Excess
from .docstrings import with_shared_docs
from .presenting import Presenting

_LARGEST_LOG = 600  # of one over a ratio, which keeps a sum of them finite
OF_THE_RATE = Note("a share of the rate, which is the share of events prevented if the outcome is rare")
_OF_THE_EVENTS = Note("a share of the events, from risk ratios")
# The two shares differ by enough to matter if by a point in a hundred, and by half the posterior SD.
_LEAST_GAP, _LEAST_GAP_IN_SDS = 0.01, 0.5
_FEW_DRAWS, _WIDEST_LOG = 100, 30  # enough to judge that gap by: draws to average, and the log of any ratio


def _share_of_events(ratios: Array, counts: Array, risk: float) -> float:
    """That a lower exposure would prevent, were all followed as long and their hazards to differ by exposure alone.

    The cases have these hazard `ratios`, and are the share `risk` of all the people. Each stands for 1 / its own risk.
    """

    def risks(log_hazard: float, ratios: Array | float) -> Array:
        return -np.expm1(-np.exp(log_hazard) * ratios)

    def surplus(log_hazard: float) -> float:
        return risk * np.average(1 / risks(log_hazard, ratios), weights=counts) - 1

    if risk >= 1:
        return 0.0
    baseline = optimize.brentq(surplus, -3 * _WIDEST_LOG, 3 * _WIDEST_LOG)
    return 1 - np.average(risks(baseline, 1.0) / risks(baseline, ratios), weights=counts)


class Attribution(Presenting):
    def _people_followed(self, table: Table, events: Array, weights: Array) -> Array | None:
        """How many people each row stands for, in a model of follow-up times; otherwise None."""
        return weights if self._traits().measure == "hazard ratio" else None

    def _doubts_of_rate(self, excess: Excess, counts: Array, risk: float, spread: float) -> list[Note]:
        """Where `risk` is high, many who are spared one event would have had it later in their follow-up."""
        some = {name: values[:: max(len(values) // _FEW_DRAWS, 1)] for name, values in self._draws().items()}
        ratios = np.exp(excess.log_ratio.mean(some, self._effort).clip(-_WIDEST_LOG, _WIDEST_LOG))
        counts = counts * excess.weights
        gap = np.average(1 - 1 / ratios, weights=counts) - _share_of_events(ratios, counts, risk)
        if abs(gap) <= max(_LEAST_GAP, _LEAST_GAP_IN_SDS * spread):
            return []
        said = f"{100 * risk:.3g}% of these people had the event"
        return [caution(f"{said}, so the share of events prevented is nearer 0 than this share of the rate")]

    def _risk_in(self, table: Table, y: Any, sample_weight: Any) -> float | None:
        """The share of the people who had the event during follow-up, if the model follows people."""
        events = self._events(y, table)
        people = self._people_followed(table, events, read_weights(sample_weight, table))
        if people is None:
            return None
        # The cases alone give the same fraction, but cannot say how common the outcome is.
        return self._share_with_event() if events.all() else float(np.average(events, weights=people))

    def _cases(self, table: Table, y: Any, sample_weight: Any) -> tuple[Table, Array]:
        """The rows with events, and how many each has."""
        counts = self._events(y, table) * read_weights(sample_weight, table)
        if not counts.any():
            raise ValueError("y has no case. Pass rows that include the cases.")
        return table.take(counts > 0), counts[counts > 0]

    def _caused(self, excess: Excess, counts: Array) -> Array:
        """The (draw, 2) events and their fraction."""
        counts = counts * excess.weights
        caused = excess.log_ratio.mapped(lambda logs, rows: -np.expm1(np.minimum(-logs, _LARGEST_LOG)) * counts[rows])
        return np.outer(caused.total(self._draws(), self._effort), [1, 1 / counts.sum()])

    def _attributable(
        self, X: Any, y: Any, above: Any, sample_weight: Any, case_control: bool
    ) -> tuple[Array, list[Note]]:
        """Those against exposure that never passed `above`, and what a table of them must say."""
        table, exposures = self._table(X), self._layout.exposures
        cases, counts = self._cases(table, y, sample_weight)
        limits = by_exposure("above", spelt_out(above, self._traits().together), exposures)
        values = np.minimum(cases.numbers(exposures, allow_missing=True), limits)
        capped = cases.with_numbers(exposures, values)
        excess = self._excess(cases, capped, check_flag("case_control", case_control))
        shown = dict.fromkeys(limits) if np.ptp(limits) == 0 or self._traits().surfaces else limits
        unseen = (limits < np.fmin.reduce(table.numbers(exposures, allow_missing=True))).any()
        against = f"against exposure that never passed {', '.join(f'{limit:g}' for limit in shown)}"
        against += ", an extrapolation below all of X" * bool(unseen)
        caused = self._caused(excess, counts)
        notes = [Note(against), _OF_THE_EVENTS if excess.of_risks else OF_THE_RATE, *map(Note, excess.remarks)]
        if not case_control and (risk := self._risk_in(table, y, sample_weight)):
            notes += self._doubts_of_rate(excess, counts, risk, caused[:, 1].std())
        return caused, notes

    @with_shared_docs
    def attributable(
        self,
        X: Any,
        y: Any,
        above: Any = 0.0,
        *,
        sample_weight: Any = None,
        case_control: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The ``events``, and their ``fraction``, that would not have happened had exposure never passed `above`.

        Each event counts for 1 - 1 / its ratio, so a protective exposure gives negative numbers. The result is causal
        only if the model's effect is. From risk ratios it is a share of the events. From rate, hazard or odds ratios it
        is a share of the rate, which overstates the events prevented if the outcome is common. The heading says which.

        Parameters
        ----------
        X, y
            The rows whose events are counted. Days that lack an exposure are left out.
        above : number or dict by exposure, default=0
            The level to which higher exposure is lowered.
        sample_weight : array, optional
            Frequency weights.
        case_control : bool, default=False
            For the life course and spline models, which otherwise take the rows for a cohort and use risk ratios. If
            the rows were sampled by outcome, this uses odds ratios, which is right for a rare disease.
        {interval arguments}
        draws : bool, default=False
            Return the (n_draws, 2) draws instead of ``median, lower, upper``.

        Examples
        --------
        >>> table = model.attributable(X, y, above=1)  # the events that a cap at 1 would have prevented
        """
        values, notes = self._attributable(X, y, above, sample_weight, case_control)
        return self._tabulate(values, ["events", "fraction"], prob, draws, interval, notes)

    def attributable_fraction(
        self,
        X: Any,
        y: Any,
        above: Any = 0.0,
        *,
        sample_weight: Any = None,
        case_control: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The fraction alone of :meth:`attributable`, which describes the arguments.

        Examples
        --------
        >>> share = model.attributable_fraction(X, y, above=1)
        """
        values, notes = self._attributable(X, y, above, sample_weight, case_control)
        return self._tabulate(values[:, 1:], ["attributable_fraction"], prob, draws, interval, notes)
