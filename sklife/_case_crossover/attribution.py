"""Events that are due to an exposure on their own day or the days before (Gasparrini and Leone 2014)."""

from typing import Any

import numpy as np

from .._data.outcome import read_weights
from .._data.table import Table
from .._estimator.attribution import OF_THE_RATE
from .._estimator.contract import Excess
from .._estimator.docstrings import with_shared_docs
from .._support.notes import Note, caution
from .._support.typing import Array
from .rows import left_out
from .site_outputs import SiteOutputs
from .view import DailyResponse, doubts_of_history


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


class DailyAttribution(SiteOutputs):
    def _usable(self, table: Table) -> Array:
        """The covariates cancel, so X may lack them. Where it has their lags, they say which days fit used."""
        needed = self._layout.exposures + [name for name in self._layout.covariates.lags if name in table.names]
        return ~np.isnan(table.numbers(needed, allow_missing=True).sum(axis=1))

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        layout, used = self._layout, self._usable(cases)
        if not used.any():
            raise ValueError("y is zero on every day that has its exposures. There must be some events.")
        sides = (side.take(used) for side in (cases, capped))
        # The covariates cancel, and may be missing.
        kept = layout.exposures + layout.modifiers.coding.columns
        left, right = (side.with_frame(side.frame[[name for name in kept if name in side.names]]) for side in sides)
        return Excess(layout.log_ratios(left, right, layout.places(cases), used), used * 1.0)

    def _references(self, view: DailyResponse, cases: Table, given: Any) -> tuple[Array, list[Note]]:
        """For each case. Unless one is given, a site's curve has its own lowest point."""
        sites, name = self._layout.sites, view.exposure.name
        reference, notes = view.reference(given)
        references = np.full(len(cases), reference)
        if given is not None or sites is None or not view.exposure.curve:
            return references, notes
        places, doubtful = self._layout.places(cases), 0
        for place in np.unique(places[places >= 0]).tolist():
            own = self._response(name, sites.labels[place])
            references[places == place] = own.reference(None)[0]
            doubtful += bool(own.doubts_of_lowest())
        ends = " to ".join(dict.fromkeys(f"{end:g}" for end in (references.min(), references.max())))
        notes = [Note(f"against the {name} at which each site's risk is lowest: {ends}")]
        return references, notes + [caution(f"the data do not settle that point at {doubtful} sites")] * bool(doubtful)

    def _against_reference(
        self, table: Table, y: Any, reference: Any, exposure: Any, between: Any, sample_weight: Any
    ) -> tuple[Array, list[str], list[Note]]:
        """As `_attributed`: in all, above the reference and below it; or for the days `between` two values."""
        view = self._response(exposure)
        if view.exposure.parameter != "effect":
            raise ValueError(f"{exposure!r} is a covariate. For its attributable events, fit it among the exposures.")
        cases, counts = self._cases(table, y, sample_weight)
        columns, (references, notes) = view.exposure.columns, self._references(view, cases, reference)
        history, level = cases.numbers(columns, allow_missing=True), references[:, None]
        if between is None:
            removed = {"": ~np.isnan(history), " above": history > level, " below": history < level}
        else:
            low, high = _ends(between)
            removed = {"": (low <= history) & (history <= high)}
            notes.append(Note(f"due to the {view.step}s with {view.exposure.name} from {low:g} to {high:g}"))
        without = (cases.with_numbers(columns, np.where(days, level, history)) for days in removed.values())
        values = np.hstack([self._caused(self._excess(cases, each, False), counts) for each in without])
        return values, list(removed), notes

    def _attributed(
        self, X: Any, y: Any, above: Any, choices: tuple[Any, Any, Any], sample_weight: Any, case_control: bool
    ) -> tuple[Array, list[str], list[Note]]:
        """The draws of pairs of rows, events and fraction; the ending of each pair's names; and their notes.

        `choices` are the user's reference, exposure and between.
        """
        layout, table, chosen = self._layout, self._table(X), any(each is not None for each in choices)
        if above is not None and chosen:
            raise ValueError("above= caps every exposure, so it cannot go with reference=, exposure= or between=.")
        counts = self._events(y, table) * read_weights(sample_weight, table)
        doubts = left_out(layout, self._usable(table), counts) + layout.unseen_sites(table)
        for name, surface in layout.surfaces.items():
            doubts += doubts_of_history(layout, name, table.numbers(surface.columns, allow_missing=True))
        if chosen or (above is None and layout.has_curve):
            values, parts, notes = self._against_reference(table, y, *choices, sample_weight)
            return values, parts, [*notes, OF_THE_RATE, *doubts]
        values, notes = self._attributable(table, y, 0.0 if above is None else above, sample_weight, case_control)
        return values, [""], notes + doubts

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
        """The ``events``, and their ``fraction``, that are due to exposure on their own day or at its lags.

        For a curve, or with a `reference`, they are those that would not have happened had the exposure always been
        the reference. Four more rows then give the parts due to days above it and below it, such as heat and cold,
        which need not add up to the whole. Otherwise they are against exposure that never passed `above`.

        The result is causal only if the model's effect is. Under partial pooling each site has its own effect.

        Parameters
        ----------
        X, y
            The days whose events are counted. Those that lack an exposure or a lag are left out, and the heading
            counts them.
        above : number or dict by exposure, optional
            The level to which higher exposure is lowered; for linear exposures, 0 by default.
        reference : float, optional
            By default a curve's lowest point, which under partial pooling is each site's own; or else 0.
        exposure : str, optional
            Where there are several, the one to set to the reference. The others stay as they were.
        between : pair of float, optional
            Set only the days in this range to the reference, such as ``(None, 0)`` for extreme cold.
        sample_weight : array, optional
            Frequency weights.
        case_control : bool, default=False
            It changes nothing here, since this model gives rate ratios.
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
