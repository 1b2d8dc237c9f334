"""What the case-crossover model reads from a table."""

from dataclasses import dataclass

import numpy as np

from .._data.covariates import Covariates
from .._data.dates import Calendar, month_numbers
from .._data.matching import warn_if_mostly_cases
from .._data.table import Table
from .._typing import Array
from ..exceptions import _warn
from .windows import Windows


def with_exposures(table: Table, names: list[str]) -> tuple[Array, Array]:
    """The exposures, and which rows have them all."""
    exposures = table.numbers(names, allow_missing=True)
    usable = np.isfinite(exposures.sum(axis=1))
    if not usable.any():
        raise ValueError("Every row has a missing (NaN) exposure. Check exposures=, and how lags were made.")
    return exposures, usable


@dataclass
class Layout:
    """`referents` are a symmetric design's offsets in days. `centre` is taken off the full likelihood's design."""

    exposures: list[str]
    covariates: Covariates
    date: str | None
    site: str | None
    strata: str | None
    offset: str | None
    referents: list[int]
    likelihood: str
    intercepts: str | None
    centre: Array

    def design(self, table: Table) -> tuple[Array, Array]:
        """[exposures, covariates, offset], and which rows have their exposures. The other rows are 0."""
        exposures, usable = with_exposures(table, self.exposures)
        rest, design = table.take(usable), np.zeros((len(table), len(self.exposures) + len(self.covariates.labels) + 1))
        offset = rest.number(self.offset) if self.offset else np.zeros(len(rest))
        if np.ptp(offset) > 50:
            raise ValueError(
                f"The offset {self.offset!r} spans {np.ptp(offset):g}, but it must be a logarithm. Take np.log of it."
            )
        design[usable] = np.column_stack([exposures[usable], self.covariates.encode(rest), offset])
        return design, usable

    def windows(self, table: Table, usable: Array) -> Windows:
        if self.strata is not None:
            stratum = table.labels(self.strata)[0]
            return Windows.disjoint(
                stratum if self.site is None else stratum + len(table) * table.labels(self.site)[0], usable
            )
        assert self.date is not None
        calendar = Calendar(table, self.date, self.site)
        if self.referents:
            return Windows.around(
                calendar.shifted(np.array([0, *self.referents]))[np.lexsort((calendar.days, calendar.sites))], usable
            )
        months = month_numbers(calendar.days)
        return Windows.disjoint((calendar.sites * 12_000 + months - months.min()) * 7 + (calendar.days + 3) % 7, usable)

    def informative(self, windows: Windows, counts: Array) -> Windows:
        """The windows with an event and a referent. Losing a stratum of the user's, or events, gives a warning."""
        used, totals = windows.informative(counts), windows.totals(counts)
        splitter = "MatchedKFold" if self.strata else "CalendarKFold"
        mend = f"Folds that split them cause this: use sklife.model_selection.{splitter}."
        if not totals.any():
            raise ValueError("y is zero on every day that has its exposures. There must be some events.")
        if not len(used.sets):
            raise ValueError(f"No event has a referent day in its window. Check the dates, strata and design. {mend}")
        lonely = (totals > 0) & (windows.sets.sizes == 1)
        if self.strata and len(used.sets) < len(totals):
            _warn(
                f"Dropped {len(totals) - len(used.sets)} of {len(totals)} sets ({(totals == 0).sum()} with no case, "
                f"{lonely.sum()} with no control), which carry no information. {mend}"
            )
        elif totals[lonely].sum() > 0.05 * totals.sum():
            _warn(
                f"Dropped {totals[lonely].sum():g} of {totals.sum():g} events, whose windows have no referent day. "
                f"{mend}"
            )
        if self.strata and counts.max() == 1:
            warn_if_mostly_cases(used.totals(counts), used.sets.sizes)
        return used
