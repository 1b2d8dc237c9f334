"""What the life course model reads from a table, and each row's linear predictor."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._data.covariates import Covariates, warn_of_near_twins
from .._data.follow_up import Clock
from .._data.interactions import products
from .._data.modifiers import Modifiers
from .._data.numbers import folded
from .._data.table import LabelColumns, Table
from .._results.blocks import RowMatrix
from .._support.arguments import check_parameter_count
from .._support.typing import Array, Params
from ..exceptions import _warn
from .density import slopes
from .group_weights import over_lived
from .hierarchical import draw_groups, grouped_matrix, grouped_slopes


def lived_periods(table: Table, periods: list[str], exposures: Array, codes: Array, groups: list[str]) -> Array:
    """For each group and period, whether it has values. It must have all of them or none."""
    filled = np.zeros((len(groups), len(periods)), dtype=bool)
    np.logical_or.at(filled, codes, ~np.isnan(exposures))
    gaps = np.isnan(exposures) & filled[codes]
    if gaps.any():
        row, period = np.argwhere(gaps)[0]
        counts = ", ".join(f"{count} in {name!r}" for name, count in zip(periods, gaps.sum(axis=0)) if count)
        raise ValueError(
            f"X has missing (NaN) exposures: {counts}. {table.row(row).capitalize()} lacks {periods[period]!r}, "
            f"which others in group {groups[codes[row]]!r} have. "
            "A period counts as not lived only if it is empty for a whole group: "
            f"impute those rows, or give them a group of their own. {table.or_drop(gaps.any(axis=1))}"
        )
    if not filled.any(axis=1).all():
        raise ValueError(f"Group {groups[int(np.argmin(filled.any(axis=1)))]!r} has no exposure at all. Drop its rows.")
    return filled


def read_groups(
    table: Table, group: str | None, periods: list[str], exposures: Array
) -> tuple[Array, list[str], Array]:
    """For fit: each row's group, the groups' labels, and the periods that each has lived."""
    if group is None:
        return np.zeros(len(table), dtype=int), [], np.ones((0, len(periods)), dtype=bool)
    codes, groups = table.labels(group)
    warn_of_near_twins(group, groups)
    check_parameter_count(len(groups) * (len(periods) + 2))
    lived = lived_periods(table, periods, exposures, codes, groups)
    if not lived.any(axis=0).all():
        raise ValueError(f"Column {periods[int(np.argmin(lived.any(axis=0)))]!r} is empty. Leave it out.")
    return codes, groups, lived


@dataclass
class Layout:
    """The `exposures` are the periods. `lived` is (group, period), for the `groups` seen in the column `group`."""

    exposures: list[str]
    covariates: Covariates
    group: str | None
    groups: list[str]
    lived: Array
    modifiers: Modifiers = field(default_factory=Modifiers)
    strata: LabelColumns | None = None
    clock: Clock | None = None

    def linear(self, table: Table, coded: Array, *, weights_only: bool = False, population: bool = False) -> RowMatrix:
        """The linear predictor less any intercept; with `weights_only`, the weighted sum of the exposures.

        With `population`, a group that fit did not see is the population's centre, and not a draw from it.
        """
        if self.group is None:
            exposures = table.numbers(self.exposures)
            matrix = exposures
            if not weights_only:
                matrix = np.hstack([exposures, coded, products(exposures, self.modifiers.encode(table))])
            return RowMatrix.of(
                len(table),
                lambda params, rows: (params["weights"] if weights_only else slopes(params)) @ matrix[rows].T,
            )
        exposures, codes, lived = self._grouped(table)
        n_new = len(lived) - len(self.groups)

        def compute(params: Params, rows: slice) -> Array:
            if population:
                params = {name: value for name, value in params.items() if not name.startswith("new_")}
            effects, weights, intercepts = _with_new_groups(params, lived[len(self.groups) :], n_new)
            if weights_only:
                effects, intercepts = np.ones_like(effects), np.zeros_like(intercepts)
            coefficients = grouped_slopes(effects, weights, intercepts, lived, params["coef"] * (not weights_only))
            return coefficients @ grouped_matrix(exposures[rows], codes[rows], lived, coded[rows]).T

        return RowMatrix.of(len(table), compute)

    def _grouped(self, table: Table) -> tuple[Array, Array, Array]:
        """Exposures, group codes and lived periods. Unseen groups are added: one for each pattern of lived periods."""
        assert self.group is not None
        exposures = table.numbers(self.exposures, allow_missing=True)
        codes, names = table.labels(self.group) if self.group in table.names else (np.zeros(len(table), int), [""])
        known = pd.Index(self.groups).get_indexer(names)
        filled = lived_periods(table, self.exposures, exposures, codes, names)
        seen = (known >= 0)[codes, None]
        table.refuse_missing(self.exposures, seen & self.lived[known[codes]] & np.isnan(exposures))
        if (extra := seen & ~self.lived[known[codes]] & (np.nan_to_num(exposures) != 0)).any():
            row, period = np.argwhere(extra)[0]
            _warn(
                f"{table.row(row).capitalize()} has exposure in {self.exposures[period]!r}, "
                f"which group {names[codes[row]]!r} had not lived in fit, so it gets weight 0. Check that row's group."
            )
        spellings = {folded(name).replace(" ", ""): name for name in self.groups}
        for name in np.array(names)[known < 0].tolist():
            if twin := spellings.get(folded(name).replace(" ", "")):
                _warn(f"Group {name!r} differs from {twin!r} only in case or spaces, but counts as new. Mend it.")
        patterns, pattern = np.unique(filled[known < 0], axis=0, return_inverse=True)
        known[known < 0] = len(self.groups) + pattern.ravel()
        return np.nan_to_num(exposures), known[codes], np.vstack([self.lived, patterns])


def draw_new_group(draws: Params) -> Params:
    """One more group for each draw, under "new_...". The seed is fixed, so that predictions for it repeat."""
    return {f"new_{name}": value for name, value in draw_groups(draws, 1, np.random.default_rng(0)).items()}


def _with_new_groups(params: Params, lived: Array, n_new: int) -> tuple[Array, Array, Array]:
    """Effects, weights and intercepts of the known groups, then of a new group for each row of `lived`.

    The new group is the one drawn from the population under "new_...", or failing that the population's centre.
    """
    effects, weights = params["group_effect"], params["group_weights"]
    intercepts = params.get("group_intercept", np.zeros_like(effects))
    if not n_new:
        return effects, weights, intercepts
    with np.errstate(divide="ignore"):
        log_mass = params.get("new_log_mass", np.log(params["weights"])[:, None])
    new_effect = params.get("new_group_effect", params["effect"][:, None])
    new_intercept = params.get("new_group_intercept", np.zeros_like(new_effect))
    return (
        np.hstack([effects, *[new_effect] * n_new]),
        np.hstack([weights, over_lived(log_mass, lived)]),
        np.hstack([intercepts, *[new_intercept] * n_new]),
    )
