"""The terms of a life course model in which each group has its own effect, weights and intercept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import warn_of_near_twins
from .._data.numbers import folded
from .._data.table import Columns, Table
from .._inference.guide import Guide
from .._inference.space import Parameter
from .._results.effects import Amounts, ExposureEffects, Words
from .._support.arguments import check_parameter_count
from .._support.typing import Array, Params
from .._terms.base import Fitting, Term
from ..exceptions import _warn
from ..priors import HalfNormal, Poisson
from .group_weights import over_lived
from .guide import GroupedGuide
from .hierarchical import HierarchicalDensity
from .periods import Periods

_CONCENTRATION = Poisson(10, 6)  # the default prior, which is Madathil et al.'s


def _lived_periods(table: Table, periods: list[str], exposures: Array, codes: Array, groups: list[str]) -> Array:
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


def _read_groups(table: Table, group: str, known: list[str]) -> tuple[Array, list[str], Array]:
    """Each row's group among the table's, their labels, and their places among the `known` or else -1.

    A table without that column is of one new group.
    """
    codes, labels = table.labels(group) if group in table.names else (np.zeros(len(table), int), [""])
    return codes, labels, pd.Index(known).get_indexer(labels)


def _by_group(exposures: Array, group: Array, lived: Array) -> Array:
    """A column for each period that each group has lived."""
    groups, periods = np.nonzero(lived)
    return np.nan_to_num(exposures)[:, periods] * (group[:, None] == groups)


@dataclass(kw_only=True)
class GroupedPeriods(Periods):
    """`lived` is (group, period), for the `groups` that fit saw in the column `group`.

    Its inputs are the exposures, which are NaN in a period that was not lived, and the group's place. Any other group
    is the one drawn from the population under "new_...", or without such draws the population's centre.
    """

    group: str
    groups: list[str]
    lived: Array

    order = (
        *Periods.order,
        *("effect_sd", "concentration", "intercept_sd", "group_effect", "group_weights", "group_intercept"),
    )

    @classmethod
    def learn(cls, table: Table, periods: list[str], fixed: list[float] | None, group: str) -> GroupedPeriods:
        codes, groups = table.labels(group)
        warn_of_near_twins(group, groups)
        check_parameter_count(len(groups) * (len(periods) + 2))
        lived = _lived_periods(table, periods, table.numbers(periods, allow_missing=True), codes, groups)
        if not lived.any(axis=0).all():
            raise ValueError(f"Column {periods[int(np.argmin(lived.any(axis=0)))]!r} is empty. Leave it out.")
        return cls(periods, fixed, group=group, groups=groups, lived=lived)

    def read(self, table: Table) -> Array:
        exposures = table.numbers(self.exposures, allow_missing=True)
        codes, names, known = _read_groups(table, self.group, self.groups)
        _lived_periods(table, self.exposures, exposures, codes, names)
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
        return np.column_stack([exposures, known[codes]])

    def matrix(self, inputs: Array) -> Array:
        return _by_group(inputs[:, :-1], inputs[:, -1], self.lived)

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        """The population's. `HierarchicalDensity` adds the groups' own."""
        effect, weights = super().parameters(inputs, fitting)
        by_group, scale = {"group": self.groups}, float(effect.scale[0])
        fitting.labels |= {"group_effect": by_group, "group_weights": by_group | fitting.labels["weights"]}
        return [effect, weights, fitting.priors.parameter("effect_sd", HalfNormal(scale), None, scale, (0, np.inf))]

    def slopes(self, params: Params) -> Array:
        return (params["group_effect"][:, :, None] * params["group_weights"])[:, self.lived]

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        on_periods = np.zeros((len(on_slopes), *self.lived.shape))
        on_periods[:, self.lived] = on_slopes
        return {
            "group_effect": np.einsum("wgt,wgt->wg", on_periods, params["group_weights"]),
            "group_weights": on_periods * params["group_effect"][:, :, None],
        }

    def over(self, inputs: Array) -> Callable[[Params], Array]:
        new, of_known = inputs[:, -1] < 0, self.matrix(inputs).T
        patterns, pattern = np.unique(~np.isnan(inputs[new, :-1]), axis=0, return_inverse=True)
        of_new = _by_group(inputs[new, :-1], pattern.ravel(), patterns).T

        def compute(params: Params) -> Array:
            heights = self.slopes(params) @ of_known
            if new.any():
                with np.errstate(divide="ignore"):
                    log_mass = params.get("new_log_mass", np.log(params["weights"])[:, None])
                effect = params.get("new_group_effect", params["effect"][:, None])
                heights[:, new] = effect * over_lived(log_mass, patterns)[:, patterns] @ of_new
            return heights

        return compute

    @property
    def modified(self) -> dict[str, Array]:
        """A modifier adds the same to every group's effect."""
        return {
            "effect": np.ones(1),
            "group_effect": np.ones((1, len(self.groups))),
            "new_group_effect": np.ones((1, 1)),
        }

    def weighted_sum(self, inputs: Array, params: Params) -> Array:
        ones = np.ones((len(params["weights"]), 1))
        return self.over(inputs)(params | {name: ones @ weights for name, weights in self.modified.items()})

    def guide(self, density: Any, fitting: Fitting) -> Guide:
        prior = fitting.priors.get("concentration", _CONCENTRATION, kind=Poisson) if self.fixed is None else None
        return GroupedGuide(HierarchicalDensity(density, self.lived, prior), self.lived)

    def effect_rows(self, draws: Params, per: Amounts, columns: Columns) -> ExposureEffects:
        """The population's, and then the total of a new group and of each group."""
        found = super().effect_rows(draws, per, columns)
        total, amount = found.rows[0], np.nan_to_num(found.rows[0].per, nan=1)
        others: list[tuple[str, Words, Array]] = [("new group", ("new group",), draws["new_group_effect"][:, 0])]
        for group, slope in zip(self.groups, draws["group_effect"].T):
            others.append((f"{self.group}={group}", (self.group, " ", (self.group, group)), slope))
        for label, words, slope in others:
            spelt = *total.words, ", ", *words
            found.rows.append(replace(total, label=label, words=spelt, draws=slope * amount, by_modifier=False))
        found.remarks.insert(
            1, f"{total.label}: the population's average; a new group's interval includes how groups differ"
        )
        return found


@dataclass
class GroupIntercepts(Term):
    """Its input is the group's place, as for `GroupedPeriods`."""

    group: str
    groups: list[str]

    def read(self, table: Table) -> Array:
        codes, _, known = _read_groups(table, self.group, self.groups)
        return known[codes, None]

    def matrix(self, inputs: Array) -> Array:
        return (inputs == np.arange(len(self.groups))).astype(float)

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        fitting.labels["group_intercept"], unit = {"group": self.groups}, fitting.design.unit
        return [fitting.priors.parameter("intercept_sd", HalfNormal(unit), None, unit, (0, np.inf))]

    def slopes(self, params: Params) -> Array:
        return params["group_intercept"]

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        return {"group_intercept": on_slopes}

    def over(self, inputs: Array) -> Callable[[Params], Array]:
        def compute(params: Params) -> Array:
            own = params["group_intercept"]
            return np.hstack([own, params.get("new_group_intercept", np.zeros((len(own), 1)))])[:, inputs[:, 0]]

        return compute
