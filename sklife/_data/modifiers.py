"""Columns on which an exposure's effect depends."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from .._designs.sets import Sets
from .._support.typing import Array, Params
from .covariates import Covariates
from .spread import quantiles, round_values
from .table import Table, check_roles, listing

_QUARTILES = [0.25, 0.5, 0.75]
_FAR_FROM_ZERO = 20  # SDs, at which four SDs of the default prior multiply an excess by e**200


def modifier_columns(table: Table, modifiers: Any) -> list[str]:
    if isinstance(modifiers, Mapping):
        raise ValueError(
            "modifiers takes a list of columns, and the effect changes with each in a straight line. "
            "To let it bend, cut the column into a category; to let the column's own effect bend, use smooth=."
        )
    return [] if modifiers is None else table.find("modifiers", modifiers)


def usual_exposure(exposures: Array, weights: Array) -> float:
    """0 if that is among the values, and otherwise their mean."""
    if np.nanmin(exposures) <= 0 <= np.nanmax(exposures):
        return 0.0
    mean = np.average(np.nanmean(exposures.reshape(len(weights), -1), axis=1), weights=weights)
    return round_values(mean, exposures[~np.isnan(exposures)])[0]


def _stated_points(values: Array, weights: Array) -> list[float]:
    """A numeric modifier's two values, or its quartiles; or if those are one value, that and the median of the rest."""
    distinct, quartiles = np.unique(values).tolist(), quantiles(values, weights, _QUARTILES)
    if len(distinct) == 2:
        return distinct
    if np.ptp(quartiles) == 0:
        rest = values != quartiles[0]
        quartiles = np.sort([quartiles[0], quantiles(values[rest], weights[rest], [0.5])[0]])
    stated = round_values(quartiles, values)
    return stated if len(stated) > 1 else [distinct[0], distinct[-1]]


@dataclass
class Modifiers:
    """They are coded like covariates. `points` are the values of each numeric one at which effects are stated.

    They add to the effect, or if it `multiplies`, multiply a linear excess. `baseline` is the exposure at which their
    own effects are stated: one value for all its columns, or one for each.

    `origin` has the value from which a modifier is measured, for any that is not measured from 0.
    """

    coding: Covariates = field(default_factory=lambda: Covariates([], {}))
    points: dict[str, list[float]] = field(default_factory=dict)
    baseline: list[float] = field(default_factory=lambda: [0.0])
    multiplies: bool = False
    origin: dict[str, float] = field(default_factory=dict)

    @classmethod
    def choose(cls, table: Table, names: list[str], exposures: Sequence[str], weights: Array) -> Modifiers:
        check_roles(exposures=exposures, modifiers=names)
        coding, points = Covariates.choose(table, names), {}
        for name in names:
            values = table.labels(name)[0] if name in coding.levels else table.number(name)
            if np.ptp(values) == 0:
                raise ValueError(f"The modifier {name!r} is constant, so no effect can differ by it. Leave it out.")
            if name not in coding.levels:
                points[name] = _stated_points(values, weights)
        return cls(coding, points)

    def __bool__(self) -> bool:
        return bool(self.coding.columns)

    def varying(self, table: Table, rows: Array | None = None, sets: Sets | None = None) -> dict[str, bool]:
        """For each, whether it has an effect of its own to estimate: whether it varies within any of the `sets`."""
        if sets is None:
            return dict.fromkeys(self.coding.columns, True)
        coded = self.coding.encode(table)[rows]
        varies = (coded != coded[sets.edges[:-1]][sets.member_of]).any(axis=0)
        return {name: bool(varies[self.coding.place_of(name)].any()) for name in self.coding.columns}

    def values_of(self, name: str) -> list[Any]:
        """At which effects are stated."""
        return list(self.coding.levels.get(name) or self.points[name])

    @property
    def typical(self) -> dict[str, Any]:
        """Where each is held when it is not named: at its reference level, its median, or the lower of two values."""
        return {name: points[(len(points) - 1) // 2] for name, points in self.points.items()} | self.coding.references

    def held(self, at: Any) -> dict[str, Any]:
        """A user's values for some of them, with the rest typical."""
        if at is not None and not (isinstance(at, Mapping) and set(at) <= set(self.coding.columns)):
            known = listing(self.coding.columns) or "none"
            raise ValueError(f"at must be a dict of values by modifier, and this model has {known}; got {at!r}.")
        if several := [name for name, value in (at or {}).items() if np.ndim(value)]:
            raise ValueError(f"at[{several[0]!r}] must be one value. Ask for each in turn.")
        return self.typical | dict(at or {})

    def spelt(self, values: dict[str, Any]) -> str:
        return ", ".join(f"{name}={level_text(values[name])}" for name in self.coding.columns if name in values)

    @property
    def spelt_baseline(self) -> str:
        return ", ".join(map(level_text, (value for value, _ in groupby(self.baseline))))

    def within_reach(self, table: Table) -> Modifiers:
        """With any that lies very far from 0, such as a calendar year, measured from its median.

        An excess at 0 would be the exponential of hundreds, past what a number can hold.
        """
        sizes = {name: abs(self.typical[name]) / table.number(name).std() for name in self.points}
        return replace(self, origin={name: self.typical[name] for name, size in sizes.items() if size > _FAR_FROM_ZERO})

    @property
    def spelt_origin(self) -> str:
        """Where "effect" is."""
        return self.spelt(dict.fromkeys(self.points, 0.0) | self.origin | self.coding.references)

    def encode(self, table: Table) -> Array:
        shift = np.zeros(len(self.coding.labels))
        for name, value in self.origin.items():
            shift[self.coding.place_of(name)] = value
        return self.coding.encode(table) - shift

    def coded(self, values: dict[str, Any] | None = None) -> Array:
        """One row, in which the modifiers that `values` lacks are typical."""
        return self.encode(Table(pd.DataFrame([self.typical | (values or {})])))[0]


def level_text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:g}"


@dataclass
class Modification:
    """How a fit's draws change with its `modifiers`. As it stands they do not, which suits a model without any."""

    modifiers: Modifiers

    def moved(self, draws: Params, coded: Array) -> Params:
        """`draws` with the effect as it is where the modifiers' columns are higher by one `coded` row."""
        return draws

    def own_slopes(self, draws: Params) -> Array:
        """The covariates' slopes, with each modifier's as it is at the baseline exposure."""
        return draws["coef"]

    def at(self, draws: Params, values: dict[str, Any] | None = None) -> Params:
        """`draws` with the effect as it is at these values of some modifiers, and at typical values of the others."""
        return self.moved(draws, self.modifiers.coded(values)) if self.modifiers else draws

    def may_be_zero(self, draws: Params) -> bool:
        """Whether the 95% interval of each element of "effect" covers 0, at each value of each modifier."""
        names = self.modifiers.coding.columns
        places = [{name: value} for name in names for value in self.modifiers.values_of(name)] or [{}]
        lower, upper = np.quantile([self.at(draws, place)["effect"] for place in places], [0.025, 0.975], axis=1)
        return bool(((lower <= 0) & (upper >= 0)).all())
