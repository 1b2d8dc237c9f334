"""Events that are due to an exposure on their own day or the days before (Gasparrini and Leone 2014)."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.covariates import Covariates
from .._data.table import Table
from .._estimator.contract import Excess
from .._support.notes import Note, caution
from .._support.typing import Array
from .response_outputs import ResponseOutputs
from .view import View


class DailyAttribution(ResponseOutputs):
    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        layout = self._layout
        # The covariates cancel, so X may lack them. Where it has their lags, they say which days fit used.
        needed = layout.exposures + [name for name in layout.covariates.lags if name in cases.names]
        used = ~np.isnan(cases.numbers(needed, allow_missing=True)).any(axis=1)
        if not used.any():
            raise ValueError("y is zero on every day that has its exposures. There must be some events.")
        bare, n = replace(layout, covariates=Covariates([], {})), len(layout.coding.labels)
        change = bare.columns(cases.take(used)) - bare.columns(capped.take(used))
        excess = np.zeros((len(cases), change.shape[1] + len(layout.covariates.labels) + 1))
        excess[used, :n], excess[used, n + len(layout.covariates.labels) : -1] = change[:, :n], change[:, n:]
        return Excess(layout.predictor(excess, layout.places(cases)), used * 1.0)

    def _references(self, view: View, cases: Table, given: Any) -> tuple[Array, list[Note]]:
        """For each case. Unless one is given, a site's curve has its own lowest point."""
        sites, name = self._layout.sites, view.response.name
        reference, notes = view.reference(given)
        references = np.full(len(cases), reference)
        if given is not None or sites is None or not view.response.curve:
            return references, notes
        places, doubtful = self._layout.places(cases), 0
        for place in np.unique(places[places >= 0]).tolist():
            own = self._view(name, sites.labels[place])
            references[places == place] = own.reference(None)[0]
            doubtful += bool(own.doubts_of_lowest())
        ends = " to ".join(dict.fromkeys(f"{end:g}" for end in (references.min(), references.max())))
        notes = [Note(f"against the {name} at which each site's risk is lowest: {ends}")]
        return references, notes + [caution(f"the data do not settle that point at {doubtful} sites")] * bool(doubtful)

    def _against_reference(
        self, X: Any, y: Any, reference: Any, exposure: Any, sample_weight: Any
    ) -> tuple[Array, list[Note]]:
        """The (draw, 6) events and fractions: in all, above the reference, and below it."""
        view = self._view(exposure)
        if view.response.parameter != "effect":
            raise ValueError(f"{exposure!r} is a covariate. For its attributable events, fit it among the exposures.")
        cases, counts = self._cases(self._table(X), y, sample_weight)
        columns, (references, notes) = view.response.columns, self._references(view, cases, reference)
        history, level = cases.numbers(columns, allow_missing=True), references[:, None]
        without = (
            cases.with_numbers(columns, each)
            for each in (level, np.minimum(history, level), np.maximum(history, level))
        )
        return np.hstack([self._caused(self._excess(cases, each, False), counts) for each in without]), notes

    def _attributed(
        self, X: Any, y: Any, above: Any, reference: Any, exposure: Any, sample_weight: Any, case_control: bool
    ) -> tuple[Array, list[str], list[Note]]:
        """With the ending of each pair of rows."""
        by_reference = reference is not None or exposure is not None
        if above is not None and by_reference:
            raise ValueError("above= caps every exposure, so it cannot go with reference= or exposure=. Leave it out.")
        if by_reference or (above is None and any(surface.curve for surface in self._layout.surfaces.values())):
            values, notes = self._against_reference(X, y, reference, exposure, sample_weight)
            return values, ["", " above", " below"], notes
        values, notes = self._attributable(X, y, 0.0 if above is None else above, sample_weight, case_control)
        return values, [""], notes

    def attributable(
        self,
        X: Any,
        y: Any,
        above: Any = None,
        *,
        reference: float | None = None,
        exposure: str | None = None,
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
            The days whose events are counted. Days that lack an exposure or a lag are left out.
        above : number or dict by exposure, optional
            The level to which higher exposure is lowered; for linear exposures, 0 by default.
        reference : float, optional
            By default a curve's lowest point, which under partial pooling is each site's own; or else 0.
        exposure : str, optional
            Where there are several, the one to set to the reference. The others stay as they were.
        sample_weight : array, optional
            Frequency weights.
        case_control : bool, default=False
            It changes nothing here, since this model gives rate ratios.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the draws of the rows instead of ``median, lower, upper``.
        """
        values, parts, notes = self._attributed(X, y, above, reference, exposure, sample_weight, case_control)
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
        sample_weight: Any = None,
        case_control: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The fractions alone of :meth:`attributable`, which describes the arguments."""
        values, parts, notes = self._attributed(X, y, above, reference, exposure, sample_weight, case_control)
        rows = [f"attributable_fraction{part}" for part in parts]
        return self._tabulate(values[:, 1::2], rows, prob, draws, interval, notes)
