"""The events that an exposure caused, counted among those who had them (Bruzzi et al. 1985)."""

from typing import Any

import numpy as np
from scipy import optimize

from .._data.contrast import by_exposure, spelt_out
from .._data.outcome import read_weights
from .._data.table import Table
from .._support.arguments import check_choice, check_flag, check_number
from .._support.logs import SAFE_LOG
from .._support.notes import Note, caution
from .._support.typing import Array
from .contract import Excess
from .docstrings import with_shared_docs
from .presenting import Presenting

_OF_THE_RATE = Note("a share of the rate, which is the share of events prevented if the outcome is rare")
_OF_THE_EVENTS = Note("a share of the events, from risk ratios")
# The two shares differ by enough to matter if by a point in a hundred, and by half the posterior SD.
_LEAST_GAP, _LEAST_GAP_IN_SDS = 0.01, 0.5
_FEW_DRAWS, _WIDEST_LOG = 100, 30  # enough to judge that gap by: draws to average, and the log of any ratio

# The cases as they might have been, by the ending of their rows' names; and what a table must say of them.
_Counterfactuals = tuple[dict[str, Table], list[Note]]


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


def _ends(between: Any) -> tuple[float, float]:
    try:
        low, high = (
            default if end is None else float(end) for end, default in zip(between, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise ValueError(f"between must be a pair (lowest, highest), with None for an open end; got {between!r}.")
    return low, high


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

    def _caused(self, excess: Excess, counts: Array) -> Array:
        """The (draw, 2) events and their fraction."""
        counts = counts * excess.weights
        caused = excess.log_ratio.mapped(lambda logs, rows: -np.expm1(np.minimum(-logs, SAFE_LOG)) * counts[rows])
        return np.outer(caused.total(self._draws(), self._effort), [1, 1 / counts.sum()])

    def _unexposed(self, cases: Table, exposure: Any, given: Any) -> tuple[list[str], Array, list[Note]]:
        """From a user's `exposure` and reference: the columns to set, each case's reference, and notes on it."""
        columns, reference = self._layout.exposures, 0.0 if given is None else check_number("reference", given)
        if exposure is not None:
            columns = [check_choice("exposure", exposure, columns)]
        return columns, np.full(len(cases), reference), [Note(f"against {exposure or 'an exposure'} of {reference:g}")]

    def _doubts_of_rows(self, table: Table, counts: Array) -> list[Note]:
        return []

    def _at_reference(self, cases: Table, reference: Any, exposure: Any, between: Any) -> _Counterfactuals:
        """In all, above the reference and below it; or for the exposure `between` two values."""
        columns, references, notes = self._unexposed(cases, exposure, reference)
        history, level = cases.numbers(columns, allow_missing=True), references[:, None]
        if between is None:
            removed = {"": ~np.isnan(history), " above": history > level, " below": history < level}
        else:
            low, high = _ends(between)
            removed = {"": (low <= history) & (history <= high)}
            notes.append(Note(f"due to exposure from {low:g} to {high:g}"))
        return {
            part: cases.with_numbers(columns, np.where(set_, level, history)) for part, set_ in removed.items()
        }, notes

    def _capped(self, table: Table, cases: Table, above: Any) -> _Counterfactuals:
        exposures = self._layout.exposures
        limits = by_exposure("above", spelt_out(above, self._traits().together), exposures)
        capped = cases.with_numbers(exposures, np.minimum(cases.numbers(exposures, allow_missing=True), limits))
        shown = dict.fromkeys(limits) if np.ptp(limits) == 0 or self._traits().surfaces else limits
        against = f"against exposure that never passed {', '.join(f'{limit:g}' for limit in shown)}"
        if (limits < np.fmin.reduce(table.numbers(exposures, allow_missing=True))).any():
            against += ", an extrapolation below all of X"
        return {"": capped}, [Note(against)]

    def _attributed(
        self, X: Any, y: Any, above: Any, choices: tuple[Any, Any, Any], sample_weight: Any, case_control: bool
    ) -> tuple[Array, list[str], list[Note]]:
        """The draws of pairs of rows, events and fraction; the ending of each pair's names; and their notes.

        `choices` are the user's reference, exposure and between.
        """
        table, chosen = self._table(X), any(each is not None for each in choices)
        if above is not None and chosen:
            raise ValueError("above= caps every exposure, so it cannot go with reference=, exposure= or between=.")
        counts = self._events(y, table) * read_weights(sample_weight, table)
        if not counts.any():
            raise ValueError("y has no case. Pass rows that include the cases.")
        doubts, cases, counts = self._doubts_of_rows(table, counts), table.take(counts > 0), counts[counts > 0]
        if chosen or (above is None and any(surface.curve for surface in self._traits().surfaces.values())):
            others, notes = self._at_reference(cases, *choices)
        else:
            others, notes = self._capped(table, cases, 0.0 if above is None else above)
        excesses = [self._excess(cases, other, check_flag("case_control", case_control)) for other in others.values()]
        caused, whole = np.hstack([self._caused(excess, counts) for excess in excesses]), excesses[0]
        notes += [_OF_THE_EVENTS if whole.of_risks else _OF_THE_RATE, *map(Note, whole.remarks)]
        if not case_control and (risk := self._risk_in(table, y, sample_weight)):
            notes += self._doubts_of_rate(whole, counts, risk, caused[:, 1].std())
        return caused, list(others), notes + doubts

    @with_shared_docs
    def attributable(
        self,
        X: Any,
        y: Any,
        above: Any = None,
        *,
        reference: float | None = None,
        exposure: str | None = None,
        between: Any = None,
        sample_weight: Any = None,
        case_control: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The ``events``, and their ``fraction``, that would not have happened had exposure never passed `above`.

        For a `DistributedLag` that bends, or with a `reference`, they are instead against exposure that was always the
        reference. Four more rows then give the parts due to exposure above it and below it, such as heat and cold,
        which need not add up to the whole. Under partial pooling each site has its own effect.

        Each event counts for 1 - 1 / its ratio, so a protective exposure gives negative numbers. The result is causal
        only if the model's effect is. From risk ratios it is a share of the events. From rate, hazard or odds ratios it
        is a share of the rate, which overstates the events prevented if the outcome is common. The heading says which.

        Parameters
        ----------
        X, y
            The rows whose events are counted. Days that lack an exposure or a lag are left out, and the heading
            counts them.
        above : number or dict by exposure, optional
            The level to which higher exposure is lowered; for linear exposures, 0 by default.
        reference : float, optional
            By default a curve's lowest point, which under partial pooling is each site's own; or else 0.
        exposure : str, optional
            Where there are several, the one to set to the reference. The others stay as they were.
        between : pair of float, optional
            Set only the exposure in this range to the reference, such as ``(None, 0)`` for extreme cold.
        sample_weight : array, optional
            Frequency weights.
        case_control : bool, default=False
            For the life course and spline models, which otherwise take the rows for a cohort and use risk ratios. If
            the rows were sampled by outcome, this uses odds ratios, which is right for a rare disease.
        {interval arguments}
        draws : bool, default=False
            Return the draws of the rows instead of ``median, lower, upper``.

        Examples
        --------
        >>> table = model.attributable(X, y, above=1)  # the events that a cap at 1 would have prevented
        """
        values, parts, notes = self._attributed(
            X, y, above, (reference, exposure, between), sample_weight, case_control
        )
        rows = [what + part for part in parts for what in ("events", "fraction")]
        return self._tabulate(values, rows, prob, draws, interval, notes)

    def attributable_fraction(
        self,
        X: Any,
        y: Any,
        above: Any = None,
        *,
        reference: float | None = None,
        exposure: str | None = None,
        between: Any = None,
        sample_weight: Any = None,
        case_control: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The fractions alone of :meth:`attributable`, which describes the arguments.

        Examples
        --------
        >>> share = model.attributable_fraction(X, y, above=1)
        """
        values, parts, notes = self._attributed(
            X, y, above, (reference, exposure, between), sample_weight, case_control
        )
        rows = [f"attributable_fraction{part}" for part in parts]
        return self._tabulate(values[:, 1::2], rows, prob, draws, interval, notes)
