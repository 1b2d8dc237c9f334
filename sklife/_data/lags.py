"""A column's effect over its lags, as a surface in the exposure and the lag (Gasparrini et al. 2010)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._support.typing import Array
from ..terms import DistributedLag, Spline
from .curves import Curve, knots_over_time, splines_over_time
from .table import Table, listing

_ROWS_AT_ONCE = 5000  # whose curves are held for all the lags together
_EVEN_VALUES = 500  # stand in for the data, with equally many between each two knots
_INDEPENDENT = 1e-8  # the least that a curve over the lags must add to the others


def lag_name(column: str, lag: int) -> str:
    """As `add_lags` writes it."""
    return f"{column}_lag{lag}"


def _lag_knots(term: DistributedLag, spline: Spline) -> Array:
    """By default evenly spaced in the log of the lag, as by dlnm's `logknots`: effects change fastest at first."""
    low, high = spline.boundary or (term.min_lag, term.max_lag)
    if spline.quantiles is None:
        usual = low + np.exp(np.arange(1, spline.df - 1) * (1 + np.log(high - low)) / (spline.df - 1) - 1)
    else:
        usual = low + (high - low) * np.array(spline.quantiles)
    return knots_over_time(spline, low, usual, high, f"the lag_curve of {term.column!r}", "lags")


def _lag_shapes(term: DistributedLag) -> Array:
    """(lag, shape): curves that span those which the term allows. Where it can be, the first is constant."""
    lags, spline = np.arange(term.min_lag, term.max_lag + 1.0), term.lag_curve
    constant = np.ones((len(lags), 1))
    if spline is None:
        return np.hstack([constant, np.eye(len(lags))[:, :-1]])
    if spline.df == 1 and spline.knots is None and spline.quantiles is None and not spline.zero_at_end:
        return constant
    curves = splines_over_time(_lag_knots(term, spline), lags, spline.zero_at_end)
    first = curves @ np.linalg.lstsq(curves, constant)[0] if spline.zero_at_end else constant
    return np.hstack([first, curves[:, 1:]])


def _lag_basis(term: DistributedLag) -> Array:
    """(lag, shape). The first shape sums to 1, as evenly as it can; the rest are orthonormal, and sum to 0."""
    shapes = _lag_shapes(term)
    basis, triangle = np.linalg.qr(shapes)
    if shapes.shape[1] > len(shapes) or np.abs(np.diag(triangle)).min() < _INDEPENDENT:
        raise ValueError(
            f"The {len(shapes)} lags of {term.column!r} are too few for lag_curve={term.lag_curve!r}. "
            "Give it fewer knots, or leave it out for a free effect at each lag."
        )
    return np.column_stack([shapes[:, 0] / shapes[:, 0].sum(), (basis * np.sign(np.diag(triangle)))[:, 1:]])


def _curve(name: str, spline: Spline, values: Array) -> Curve:
    """Where all its knots are given, its basis owes nothing to the data, so that fits to imputed tables share it."""
    curve = Curve.learn(name, spline, values, np.ones(len(values)))
    if spline.knots is None or spline.boundary is None:
        return curve
    even = np.interp(np.linspace(0, 1, _EVEN_VALUES), np.linspace(0, 1, len(curve.knots)), curve.knots)
    return replace(curve, heights=Curve.learn(name, spline, even, np.ones(len(even))).heights)


@dataclass
class LagSurface:
    """`columns` hold the lags from `min_lag` on. Without a `curve` the effect is linear in the exposure.

    The coefficients run through the exposure's curves for each of the shapes in `lag_basis`. Only the first shape adds
    to the sum over lags, so the first `width` coefficients are those of the cumulative curve.
    """

    columns: list[str]
    lag_basis: Array
    curve: Curve | None
    min_lag: int = 0

    @classmethod
    def learn(cls, term: DistributedLag, columns: list[str], table: Table) -> LagSurface:
        """Knots are placed among all the days that have a value, even those that only supply lags."""
        values = table.numbers(columns[:1], allow_missing=True)[:, 0]
        values = values[~np.isnan(values)]
        curve = _curve(term.column, term.curve, values) if term.curve else None
        return cls(columns, _lag_basis(term), curve, term.min_lag)

    @property
    def max_lag(self) -> int:
        return self.min_lag + len(self.columns) - 1

    @property
    def width(self) -> int:
        return self.curve.df if self.curve else 1

    def labels(self, name: str) -> list[str]:
        curves = [f"{name}: curve {k + 1}" for k in range(self.width)] if self.curve else [name]
        mark = "," if self.curve else ":"
        return curves + [f"{each}{mark} lag shape {k}" for k in range(1, self.lag_basis.shape[1]) for each in curves]

    @property
    def lag_words(self) -> str:
        if self.min_lag < self.max_lag:
            return f", lags {self.min_lag} to {self.max_lag}"
        return f", lag {self.max_lag}" if self.max_lag else ""

    def __str__(self) -> str:
        n_lags, n_shapes = self.lag_basis.shape
        lags = f"lag {self.max_lag}" if n_lags == 1 else f"lags {self.min_lag} to {self.max_lag}, {n_shapes} df"
        return f"{f'spline, {self.width} df' if self.curve else 'linear'}; {lags}"

    def heights(self, values: Array) -> Array:
        """(value, curve)."""
        return self.curve(values) if self.curve else values[:, None]

    def coded(self, history: Array) -> Array:
        """The (row, coefficient) columns, from the (row, lag) values."""
        parts = np.split(history, range(_ROWS_AT_ONCE, len(history), _ROWS_AT_ONCE))
        curves = (self.heights(part.ravel()).reshape(*part.shape, self.width) for part in parts)
        return np.concatenate([self.lag_basis.T @ each for each in curves]).reshape(len(history), -1)


def _how_to_get(term: DistributedLag, absent: list[int], table: Table) -> str:
    """The mend for lags that X lacks."""
    start = f"{term.min_lag}, " if term.min_lag else ""
    make = f"on the whole series, with preprocessing.add_lags(X, {term.column!r}, range({start}{term.max_lag + 1}))."
    # Such as heat1 or L1.heat. They may be lags, so none is offered as the column itself.
    numbered = [
        name
        for name in table.names
        if term.column.lower() in name.lower()
        and re.search(r"\d", name.lower().replace(term.column.lower(), ""))
        and not re.fullmatch(rf"{re.escape(term.column)}_lag(0|[1-9]\d*)", name)
    ]
    if numbered:
        return f"If they are there under other names, such as {listing(numbered, 2)}, rename them. Or make them {make}"
    if absent == list(range(term.min_lag, absent[-1] + 1)) and absent[-1] < term.max_lag:
        return f"Make them {make} Or, for an effect that starts later, give min_lag={absent[-1] + 1}."
    if len(absent) > term.max_lag - term.min_lag:
        try:
            table.find_one("DistributedLag", term.column)
        except ValueError as misspelt:
            return f"If they are there under other names, rename them. {misspelt}"
    return f"Make them {make}"


def _columns_of(term: DistributedLag, table: Table) -> list[str]:
    if term.max_lag == 0 and (term.column in table.names or lag_name(term.column, 0) not in table.names):
        return [table.find_one("DistributedLag", term.column)]
    columns = {lag: lag_name(term.column, lag) for lag in range(term.min_lag, term.max_lag + 1)}
    if not (absent := {lag: name for lag, name in columns.items() if name not in table.names}):
        return list(columns.values())
    first = next(iter(absent.values()))
    if not table.named or any(name.endswith(f"__{first}") for name in table.names):
        table.find_one("DistributedLag", first)  # which says how a pipeline can keep the names
    raise ValueError(
        f"{replace(term, curve=None, lag_curve=None)!r} needs the columns {listing(absent.values(), 3)}, "
        f"which are not in X. {_how_to_get(term, list(absent), table)}"
    )


@dataclass
class Lagged:
    """A user's list of columns, `spelt` with the columns that each `DistributedLag` reads in its place."""

    spelt: Any
    terms: list[tuple[DistributedLag, list[str]]] = field(default_factory=list)

    @classmethod
    def read(cls, table: Table, given: Any) -> Lagged:
        entries = [given] if isinstance(given, DistributedLag) else given
        if not isinstance(entries, list | tuple) or not any(isinstance(each, DistributedLag) for each in entries):
            return cls(given)
        found = cls([])
        for each in entries:
            if isinstance(each, DistributedLag):
                found.terms.append((each, _columns_of(each, table)))
            found.spelt += found.terms[-1][1] if isinstance(each, DistributedLag) else [each]
        return found

    @property
    def columns(self) -> list[str]:
        return [name for _, columns in self.terms for name in columns]

    def spare(self, names: Iterable[str]) -> list[str]:
        """Those of the `names` that a term owns and does not read: its own column, and any other lags."""
        owned = re.compile("|".join(rf"{re.escape(term.column)}(_lag\d+)?" for term, _ in self.terms))
        return [name for name in names if self.terms and owned.fullmatch(name) and name not in self.columns]

    def surfaces(self, table: Table) -> dict[str, LagSurface]:
        return {term.column: LagSurface.learn(term, columns, table) for term, columns in self.terms}
