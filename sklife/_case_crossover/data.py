"""A table of days or sets as it is read for a fit, and what is doubtful in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.column_checks import check_columns
from .._data.covariates import Covariates, warn_of_twin_labels
from .._data.curves import read_smooth
from .._data.degeneracy import refuse_outcome
from .._data.exposures import exposure_columns, learn_exposure_levels
from .._data.interactions import warn_if_unmodifiable
from .._data.lags import Lagged
from .._data.modifiers import Modifiers, modifier_columns, usual_exposure
from .._data.spread import Distribution
from .._data.table import Table
from .._data.withheld import warn_if_withheld
from .._support.arguments import check_parameter_count
from .._support.typing import Array
from .._terms.predictor import Predictor
from .checks import refuse_codes, warn_if_yes_or_no, warn_if_zeros_are_absent
from .lag_checks import warn_if_mislagged, warn_if_stale
from .layout import DayLayout, in_all_rows, with_exposures
from .responses import distributions, histories
from .windows import DayWindows


def _modifiers(layout: DayLayout, usable: Table, names: list[str]) -> Modifiers:
    ones = np.ones(len(usable))
    modifiers = Modifiers.choose(usable, names, layout.exposures, ones)
    # All the lags of a surface have one baseline, that of the first.
    firsts = {lag: surface.columns[0] for surface in layout.surfaces.values() for lag in surface.columns}
    raw = [usual_exposure(usable.number(firsts.get(name, name)), ones) for name in layout.exposures]
    return replace(modifiers, baseline=raw)


def _refuse_owned(names: list[str], role: str, *lists: Lagged) -> None:
    for lagged in lists:
        if owned := lagged.spare(names) + [name for name in names if name in lagged.columns]:
            raise ValueError(
                f"{role} names {owned[0]!r}, which belongs to a DistributedLag. "
                "Leave it out; or if you do want it too, copy it to a column of another name."
            )


def _with_distributions(layout: DayLayout, table: Table, usable: Table) -> DayLayout:
    """Of the exposures: over all the days, and at each level of a modifier. And of the modifiers that are numbers."""
    modifiers, values = layout.modifiers, histories(layout, usable)
    overall = distributions(histories(layout, table))
    overall |= {name: Distribution.of(usable.numbers([name])) for name in modifiers.points}
    coded, by_level = modifiers.encode(usable), dict[str, dict[str, Distribution]]()
    for name in modifiers.coding.columns:
        place, levels = modifiers.coding.place_of(name), modifiers.values_of(name)
        rows = [(coded[:, place] == modifiers.coded({name: level})[place]).all(axis=1) for level in levels]
        if np.any(rows, axis=0).all():  # which the quartiles of a measurement do not
            by_level |= {
                modifiers.spelt({name: level}): distributions(values, own)
                for level, own in zip(levels, rows)
                if own.any()
            }
    return replace(layout, distributions=overall, level_distributions=by_level)


def read_columns(
    layout: DayLayout, table: Table, exposures: Any, covariates: Any, modifiers: Any, smooth: Any
) -> DayLayout:
    """`layout` with the columns of a user's four arguments."""
    roles: dict[str, Any] = {role: getattr(layout, role) for role in ("offset", "site", "strata", "date")}
    warn_of_twin_labels(table, layout.site)
    warn_of_twin_labels(table, layout.strata)
    exposed, adjusted = Lagged.read(table, exposures), Lagged.read(table, covariates)
    modifying, bending = modifier_columns(table, modifiers), list(read_smooth(table, smooth))
    for role, names in {"modifiers": modifying, "smooth": bending}.items():
        _refuse_owned(names, role, exposed, adjusted)
    spare = list(dict.fromkeys(exposed.spare(table.names) + adjusted.spare(table.names)))
    names = exposure_columns(table, exposed.spelt, adjusted.spelt, [*modifying, *bending, *spare], **roles)
    learn_exposure_levels(table, names + adjusted.columns, named=exposures is not None)
    rest, varying = table.take(with_exposures(table, names + adjusted.columns)[1]), {}
    layout = replace(layout, exposures=names, surfaces=exposed.surfaces(table))
    if modifying:
        layout.modifiers = _modifiers(layout, rest, modifying)
        windows = layout.windows(rest, np.ones(len(rest), dtype=bool))
        varying = layout.modifiers.varying(rest, windows.rows, windows.sets)
    roles |= {"a DistributedLag": spare, "exposures": names}
    chosen = Covariates.choose(rest, adjusted.spelt, (), smooth=smooth, modifiers=varying, **roles)
    layout.covariates = chosen.with_surfaces(adjusted.surfaces(table))
    check_parameter_count(len(layout.coding.labels) + len(layout.covariates.labels))
    return _with_distributions(layout, table, rest)


@dataclass
class DayData:
    """`usable` rows have their exposures and the `inputs`, and the `used` windows have an event and a referent."""

    layout: DayLayout
    table: Table
    inputs: list[Array]
    matrix: Array
    usable: Array
    windows: DayWindows
    used: DayWindows
    counts: Array
    yes_or_no: bool

    @classmethod
    def read(cls, layout: DayLayout, table: Table, y: Array, *, named: bool) -> DayData:
        """Unless the user `named` the exposures, y itself may be among them."""
        counts, (inputs, usable) = y.astype(float), layout.inputs(table)
        matrix = in_all_rows(layout.predictor().matrix(inputs), usable)
        windows = layout.windows(table, usable)
        used, n = layout.informative(table, windows, counts), len(layout.coding.labels)
        if layout.strata:
            refuse_codes(used, counts)
        layout.covariates.refuse_outcome(matrix[used.rows, n : n + len(layout.covariates.labels)], counts[used.rows])
        if not named:
            refuse_outcome(matrix[used.rows, :n], layout.exposures, counts[used.rows])
        return cls(layout, table, inputs, matrix, usable, windows, used, counts, y.dtype == bool)

    def matrix_of(self, predictor: Predictor) -> Array:
        """Of the predictor as it is sampled, which differs only if there are modifiers."""
        return in_all_rows(predictor.matrix(self.inputs), self.usable) if self.layout.modifiers else self.matrix

    def warn_of_doubts(self) -> None:
        layout, used, counts = self.layout, self.used, self.counts
        exposures, covariates = layout.coding.labels, layout.covariates
        n = len(exposures)
        if layout.strata and not layout.exact:
            warn_if_yes_or_no(used, counts, surely=self.yes_or_no)
        warn_if_stale(layout, self.table)
        warn_if_mislagged(layout, self.table)
        warn_if_withheld(counts)
        if counts.min() > 0:
            warn_if_zeros_are_absent(counts, None if layout.strata else layout.calendar(self.table))
        members = self.matrix[used.rows, : n + len(covariates.labels)]
        if layout.modifiers:
            coded = layout.modifiers.encode(self.table.take(used.rows))
            warn_if_unmodifiable(layout.modifiers, members[:, :n], coded, used.sets)
        check_columns(members[:, :n], exposures, members[:, n:], covariates, used.design(counts, exact=False), {})
