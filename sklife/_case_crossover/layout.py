"""What the case-crossover model reads from a table."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.covariates import Covariates
from .._data.dates import Calendar
from .._data.lags import LagSurface
from .._data.matching import warn_if_mostly_cases
from .._data.modifiers import Modifiers
from .._data.spread import Distribution
from .._data.table import LabelColumns, Table, listing
from .._data.withheld import why_withheld
from .._results.blocks import Block, RowMatrix
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from .._terms.linear import LinearTerm, Offset
from .._terms.predictor import Predictor
from ..exceptions import _warn
from .checks import NO_ZEROS, lacks_its_zeros
from .harmonics import Harmonics
from .sites import POPULATION, Sites
from .windows import DayWindows

_MANY_LOST = 0.05  # the share of events whose loss is worth a warning


def with_exposures(table: Table, names: list[str]) -> tuple[Array, Array]:
    """The exposures and lags, and which rows have them all."""
    exposures = table.numbers(names, allow_missing=True)
    usable = np.isfinite(exposures.sum(axis=1))
    if not usable.any():
        raise ValueError("Every row has a missing (NaN) exposure. Check exposures=, and how lags were made.")
    return exposures, usable


def in_all_rows(columns: Array, usable: Array) -> Array:
    """From those of the `usable` rows."""
    matrix = np.zeros((len(usable), columns.shape[1]))
    matrix[usable] = columns
    return matrix


@dataclass
class DayLayout:
    """`referents` are a symmetric design's offsets in days. `centre` is taken off the full likelihood's matrix.

    `dispersion` is what the log-likelihood is divided by. With `exact`, y is yes or no rather than counts.
    `exposures` are the table's own columns, some of which may be the lags of the `surfaces`. `distributions` are by
    the column that was lagged, or by modifier; `level_distributions` are those where a modifier has one level, such as
    "season=summer". Only partial pooling has `sites`. `season` is the number of yearly harmonics, which were fitted in
    these `months` of the year, counted from 0.
    """

    exposures: list[str]
    covariates: Covariates
    date: str | None
    site: LabelColumns | None
    strata: LabelColumns | None
    offset: str | None
    referents: list[int]
    likelihood: str
    intercepts: str | None
    centre: Array
    dispersion: float = 1.0
    exact: bool = False
    modifiers: Modifiers = field(default_factory=Modifiers)
    surfaces: dict[str, LagSurface] = field(default_factory=dict)
    distributions: dict[str, Distribution] = field(default_factory=dict)
    level_distributions: dict[str, dict[str, Distribution]] = field(default_factory=dict)
    sites: Sites | None = None
    season: int = 0
    months: list[int] = field(default_factory=list)

    @property
    def coding(self) -> Covariates:
        """Of the exposures, as the elements of "effect"."""
        return Covariates(self.exposures, {}).with_surfaces(self.surfaces)

    @property
    def has_curve(self) -> bool:
        """Among the exposures."""
        return any(surface.curve for surface in self.surfaces.values())

    def predictor(self, *, of_contrast: bool = False) -> Predictor:
        """Its last term is always an offset. The two sides of a contrast have one day and one offset."""
        season = [Harmonics(self.date, self.season)] if self.season and self.date else []
        others = [] if of_contrast else [*season, Offset(self.offset)]
        exposure = LinearTerm("effect", self.coding)
        return Predictor.adjusted(exposure, self.covariates, self.modifiers, *others, optional=of_contrast)

    def inputs(self, table: Table) -> tuple[list[Array], Array]:
        """What the predictor reads in the rows that have their exposures and lags; and which rows those are."""
        usable = with_exposures(table, self.exposures + self.covariates.lags)[1]
        rest = table.take(usable)
        # A date such as 01/02/2003 can be told from 02/01/2003 only by the others in its column.
        terms = self.predictor().terms
        return [term.read(table)[usable] if isinstance(term, Harmonics) else term.read(rest) for term in terms], usable

    def matrix(self, table: Table) -> tuple[Array, Array]:
        """The predictor's, which is 0 but in the rows that have their exposures and lags; and which rows those are."""
        inputs, usable = self.inputs(table)
        return in_all_rows(self.predictor().matrix(inputs), usable), usable

    def places(self, table: Table) -> Array:
        """Whose slopes hold in each row."""
        if self.sites is None or self.site is None:
            return np.full(len(table), POPULATION)
        return self.sites.places(table, self.site)

    @property
    def site_modifiers(self) -> list[str]:
        """Under partial pooling, the modifiers that are constant at each site."""
        coding = self.modifiers.coding
        return [name for name in coding.columns if self.sites and not self.sites.modified[coding.place_of(name).start]]

    @property
    def own_modifiers(self) -> list[Note]:
        """What a table must say beside any value of those."""
        names = ", ".join(self.site_modifiers)
        return [Note(f"but a fitted site has its own {names}")] if names else []

    def unseen_sites(self, table: Table) -> list[Note]:
        unseen = self.sites.unseen(table, self.site) if self.sites and self.site else []
        said = f"fit did not see {listing(unseen, 3)}, so the effect there is a new site's"
        return [caution(said)] if unseen else []

    def slopes_at(self, draws: Params, place: int) -> Params:
        return self.sites.draws_at(draws, place) if self.sites else draws

    def log_rates(self, predictor: Predictor, matrix: Array, places: Array) -> RowMatrix:
        """Each row of a `predictor`'s `matrix`, times the slopes of its place."""

        def block(rows: slice) -> Block:
            part, where = matrix[rows], places[rows]
            runs = [(place, where == place) for place in np.unique(where).tolist()]

            def compute(params: Params) -> Array:
                if len(runs) == 1:
                    return (part @ predictor.slopes(self.slopes_at(params, runs[0][0])).T).T
                result = np.empty((len(part), len(params["effect"])))
                for place, own in runs:
                    result[own] = part[own] @ predictor.slopes(self.slopes_at(params, place)).T
                return result.T

            return Block(rows, compute, len(part))

        return RowMatrix(len(matrix), block)

    def log_ratios(self, left: Table, right: Table, places: Array, usable: Any = None) -> RowMatrix:
        """Between the sides of a contrast, whose rows are the `usable` ones among the `places`; by default all."""
        predictor = self.predictor(of_contrast=True)
        change = predictor.matrix(predictor.read(left)) - predictor.matrix(predictor.read(right))
        return self.log_rates(predictor, change if usable is None else in_all_rows(change, usable), places)

    def calendar(self, table: Table) -> Calendar:
        assert self.date is not None
        return Calendar(table, self.date, self.site)

    def windows(self, table: Table, usable: Array) -> DayWindows:
        if self.strata is not None:
            stratum = table.labels(self.strata)[0]
            return DayWindows.disjoint(
                stratum if self.site is None else stratum + len(table) * table.labels(self.site)[0], usable
            )
        calendar = self.calendar(table)
        if self.referents:
            return DayWindows.around(
                calendar.shifted(np.array([0, *self.referents]))[np.lexsort((calendar.days, calendar.sites))], usable
            )
        return DayWindows.disjoint(calendar.site_months * 7 + (calendar.days + 3) % 7, usable)

    def _why_lost(self, table: Table, windows: DayWindows, lost: Array, counts: Array) -> str:
        """The cause that the table shows for the loss of some windows, and its mend."""
        usable = windows.window_of_row(len(table)) >= 0
        if not usable.all():
            whole = self.windows(table, np.ones(len(table), dtype=bool))
            would_count = (whole.totals(counts) > 0) & (whole.sets.sizes > 1)
            if would_count[whole.window_of_row(len(table))[windows.rows[lost[windows.sets.member_of]]]].mean() > 0.5:
                return (
                    "The other rows of their windows are there, "
                    f"but lack an exposure ({(~usable).sum()} rows have a missing value). "
                    "Fill in the exposure where you can, or give wider windows in strata=."
                )
        if self.strata:
            return "If these rows are a fold that splits sets, use sklife.model_selection.MatchedKFold."
        calendar = self.calendar(table)
        if spacing := calendar.spacing():
            return (
                f"The rows are {spacing} apart, but referents are days a whole number of weeks away. "
                "Give windows that suit that spacing in strata=."
            )
        if lacks_its_zeros(counts, calendar):
            return NO_ZEROS
        return why_withheld(counts) or (
            "Their referent days are absent from X. "
            "If these rows are a fold that splits months, use sklife.model_selection.CalendarKFold."
        )

    def lacks_referents(self, windows: DayWindows, totals: Array) -> Array:
        """Which windows have events, and no day to compare them with."""
        return (totals > 0) & ((windows.sets.sizes == 1) | (self.exact & (totals == windows.sets.sizes)))

    def informative(self, table: Table, windows: DayWindows, counts: Array) -> DayWindows:
        """The windows with an event and a referent. Losing a stratum of the user's, or events, gives a warning."""
        totals = windows.totals(counts)
        if not totals.any():
            raise ValueError("y is zero on every day that has its exposures. There must be some events.")
        empty, lonely = totals == 0, self.lacks_referents(windows, totals)
        if (empty | lonely).all():
            cause = self._why_lost(table, windows, lonely, counts)
            raise ValueError(f"No event has a referent day in its window. {cause}")
        if self.strata and (empty | lonely).any():
            _warn(
                f"Dropped {(empty | lonely).sum()} of {len(totals)} sets "
                f"({empty.sum()} with no case, {lonely.sum()} with no control), which carry no information. "
                + self._why_lost(table, windows, empty | lonely, counts)
            )
        elif totals[lonely].sum() > _MANY_LOST * totals.sum():
            _warn(
                f"Dropped {totals[lonely].sum():g} of {totals.sum():g} events, whose windows have no referent day. "
                f"{self._why_lost(table, windows, lonely, counts)}"
            )
        used = windows.take(np.flatnonzero(~empty & ~lonely))
        if self.strata and counts.max() == 1:
            warn_if_mostly_cases(used.totals(counts), used.sets.sizes)
        return used
