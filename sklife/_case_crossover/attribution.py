"""Events that are due to an exposure on their own day or the days before (Gasparrini and Leone 2014)."""

from typing import Any

import numpy as np

from .._data.table import Table
from .._estimator.contract import Excess
from .._support.notes import Note, caution
from .._support.typing import Array
from .rows import left_out
from .site_outputs import SiteOutputs
from .view import doubts_of_history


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

    def _unexposed(self, cases: Table, exposure: Any, given: Any) -> tuple[list[str], Array, list[Note]]:
        """Unless a reference is given, a site's curve has its own lowest point."""
        view = self._response(exposure)
        sites, name, columns = self._layout.sites, view.exposure.name, view.exposure.columns
        if view.exposure.parameter != "effect":
            raise ValueError(f"{exposure!r} is a covariate. For its attributable events, fit it among the exposures.")
        reference, notes = view.reference(given)
        references = np.full(len(cases), reference)
        if given is not None or sites is None or not view.exposure.curve:
            return columns, references, notes
        places, doubtful = self._layout.places(cases), 0
        for place in np.unique(places[places >= 0]).tolist():
            own = self._response(name, sites.labels[place])
            references[places == place] = own.reference(None)[0]
            doubtful += bool(own.doubts_of_lowest())
        ends = " to ".join(dict.fromkeys(f"{end:g}" for end in (references.min(), references.max())))
        notes = [Note(f"against the {name} at which each site's risk is lowest: {ends}")]
        if doubtful:
            notes.append(caution(f"the data do not settle that point at {doubtful} sites"))
        return columns, references, notes

    def _doubts_of_rows(self, table: Table, counts: Array) -> list[Note]:
        layout = self._layout
        doubts = left_out(layout, self._usable(table), counts) + layout.unseen_sites(table)
        for name, surface in layout.surfaces.items():
            doubts += doubts_of_history(layout, name, table.numbers(surface.columns, allow_missing=True))
        return doubts
