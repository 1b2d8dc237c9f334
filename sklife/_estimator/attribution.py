"""The events that an exposure caused, counted among those who had them (Bruzzi et al. 1985)."""

from typing import Any

import numpy as np

from .._data.contrast import by_exposure, spelt_out
from .._data.outcome import read_weights
from .._data.table import Table
from .._support.arguments import check_flag
from .._support.notes import Note
from .._support.typing import Array
from .contract import Excess
from .presenting import Presenting

_LARGEST_LOG = 600  # of one over a ratio, which keeps a sum of them finite


class Attribution(Presenting):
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
        return self._caused(excess, counts), [Note(against), *map(Note, excess.remarks)]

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
        only if the model's effect is.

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
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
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
