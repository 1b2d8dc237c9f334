"""Which columns are covariates, and their coding as numbers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._designs.sets import Sets
from .._support.arguments import check_parameter_count
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn
from .curves import Curve, read_smooth
from .degeneracy import refuse_outcome
from .lags import LagSurface
from .missing_codes import warn_of_codes
from .numbers import FEW_NUMBERS, MISSING_TEXT, as_text, distinct, folded, is_plain_number, looks_like_a_number
from .table import LabelColumns, Table, check_roles, each_column, listing

MAX_TEXT_LEVELS = 100
_FEW_LEVELS = 10  # so few are a factor, even in a tiny table or under a name like an identifier's
_NEARLY_ALL = 0.9  # labels for each row; an identifier has one, but for a few repeats
_MANY_ROWS = 200  # in fewer, a true measurement could run through consecutive whole numbers
_IDENTIFIER = re.compile(
    r"unnamed: \d+|(.*[_. ])?id|id[_. ]?(no|nr|num|number)|(sub|subj|subject|pat|person|rand|p)id"
    r"|index|level_0|seqn|rownames?|row_?(no|number)",
    re.I,
)
_WITH_UNIT = re.compile(r"[\d.,]+ ?[^\W\d][\w/]{0,6}")
_NUMERIC_ROLES = ("time", "entry", "age", "entry_age", "exit_age", "offset", "background")
_LEAVE_OUT = "List the covariates that you want in covariates=, or drop the column."


def _is_labelled_number(column: pd.Series) -> bool:
    """Whether a category is a measurement that Stata's or SPSS's value labels turned into one.

    A category of whole numbers alone could be the codes of a factor, so it stays one. There is a warning if it is
    ordered or holds floats, as those readers leave it.
    """
    values = distinct(column)[1]
    numbers = [float(value) for value in values if isinstance(value, Real)]
    if len(numbers) <= FEW_NUMBERS:
        return False
    if len(numbers) < len(values) or not all(number.is_integer() for number in numbers):
        return True
    if column.cat.ordered or column.cat.categories.dtype.kind not in "iu":
        _warn(
            f"Column {column.name!r} is a category of {len(numbers)} numbers, "
            "as read_stata and read_spss make of a number with value labels, so each gets its own coefficient. "
            "For one slope, convert it with astype(float); for a factor, with astype(int).astype('category')."
        )
    return False


def _holds_levels(table: Table, name: str) -> bool:
    """Whether a column is categorical, rather than numbers, well or badly written."""
    column = table.frame[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return not _is_labelled_number(column)
    if types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype):
        return False
    codes, values = distinct(column)
    if any(isinstance(value, datetime.date | datetime.timedelta | pd.Period) for value in values[:5]):
        raise ValueError(f"Column {name!r} holds dates or durations, which cannot be a covariate. {_LEAVE_OUT}")
    counts = np.bincount(codes[codes >= 0], minlength=len(values))
    known = np.array([str(value).strip().lower() not in MISSING_TEXT for value in values], dtype=bool)
    numeric = np.array([is_plain_number(value) or looks_like_a_number(value) for value in values], dtype=bool)
    # Many different numbers are a measurement, even with a unit after each, or a code in most rows.
    measured = sum(bool(_WITH_UNIT.fullmatch(str(value).strip())) or number for value, number in zip(values, numeric))
    if measured > max(FEW_NUMBERS, len(values) / 2):
        return False
    # Bands such as "0", "1-9", "10+" are levels, even though the commonest may be a plain number.
    bands = sum(bool(re.fullmatch(r"\d+\s*(\+|[-\u2013]\s*\d+)", str(value).strip())) for value in values)
    if bands and len(values) <= FEW_NUMBERS and known.all():
        return True
    return bool(counts[numeric].sum() <= 0.5 * counts[known].sum() and known.any())


def warn_if_identifier(table: Table, name: str) -> None:
    values, n = table.frame[name].to_numpy(), len(table)
    whole = values.dtype.kind in "iu" or (values.dtype.kind == "f" and np.array_equal(values, np.round(values)))
    numbers_rows = n >= _MANY_ROWS and whole and np.ptp(values) == n - 1 == len(np.unique(values)) - 1
    if numbers_rows or (_IDENTIFIER.fullmatch(name.strip()) and len(pd.unique(values)) > 2):
        _warn(f"Column {name!r} looks like an identifier, but it is being fitted as a number. {_LEAVE_OUT}")


def warn_of_near_twins(name: str, levels: Sequence[str]) -> None:
    first: dict[str, str] = {}
    for level in levels:
        twin = first.setdefault(folded(level).replace(" ", ""), level)
        if twin != level:
            _warn(
                f"Column {name!r} has the levels {twin!r} and {level!r}, which differ only in case, "
                "spaces, width or stray marks and are kept apart. If they are one, spell them alike: "
                ".str.normalize('NFKC').str.strip().str.lower() mends most."
            )
            return


def warn_of_twin_labels(table: Table, columns: LabelColumns | None) -> None:
    """The same for the columns that label sets, sites or people."""
    table.require(each_column(columns))
    for name in each_column(columns):
        if table.frame[name].dtype.kind not in "iufbM":
            warn_of_near_twins(name, sorted(map(as_text, distinct(table.frame[name])[1])))


def _levels(table: Table, name: str) -> list[str]:
    levels = table.labels(name)[1]
    is_text = not isinstance(table.frame[name].dtype, pd.CategoricalDtype)
    mend = f"{_LEAVE_OUT} If it is a true factor, convert it with astype('category')."
    if len(levels) > _FEW_LEVELS and (len(levels) > _NEARLY_ALL * len(table) or _IDENTIFIER.fullmatch(name.strip())):
        if is_text or len(levels) > len(table) / 2:
            raise ValueError(
                f"Column {name!r} has {len(levels)} different labels in {len(table)} rows, like an identifier. {mend}"
            )
    if is_text and len(levels) > MAX_TEXT_LEVELS:
        raise ValueError(
            f"Column {name!r} is text with {len(levels)} different values, such as {listing(levels, 3)}, "
            f"and the limit is {MAX_TEXT_LEVELS}. {mend}"
        )
    warn_of_near_twins(name, levels)
    return levels


@dataclass
class Covariates:
    """The covariate columns, with the levels of each categorical one, and the curve of each one that bends.

    A column's first level is its reference. One that has a surface is read from that surface's own columns.
    """

    columns: list[str]
    levels: dict[str, list[str]]
    curves: dict[str, Curve] = field(default_factory=dict)
    surfaces: dict[str, LagSurface] = field(default_factory=dict)

    @classmethod
    def choose(
        cls,
        table: Table,
        covariates: Any,
        complete: Sequence[str] = (),
        *,
        smooth: Any = None,
        modifiers: Mapping[str, bool] | None = None,
        weights: Array | None = None,
        **roles: Any,
    ) -> Covariates:
        """`covariates` is "rest", for the columns with none of the `roles`, or a list of columns.

        The columns in a user's `smooth` are covariates too. `modifiers` says of each modifier whether it is also one.
        Missing values in the covariates and in the `complete` columns are counted in one error.
        """
        splines, modifiers = read_smooth(table, smooth), modifiers or {}
        if both := [name for name in splines if name in roles.get("exposures", ())]:
            raise ValueError(f"smooth is for covariates, and cannot bend the exposure {both[0]!r}. Leave it out.")
        check_roles(**roles, smooth=list(splines))
        if isinstance(covariates, str) and covariates == "rest":
            taken = set(check_roles(**roles))
            columns = [name for name in table.names if name not in taken]
        else:
            columns = [] if covariates is None else table.find("covariates", covariates)
        columns = [name for name in dict.fromkeys([*columns, *splines, *modifiers]) if modifiers.get(name, True)]
        check_roles(**roles, covariates=columns)
        check_parameter_count(len(columns))
        needed = [*complete, *columns]
        table.refuse_missing(needed, table.missing(needed))
        levels = {name: _levels(table, name) for name in columns if _holds_levels(table, name)}
        for name in columns:
            if name in levels and len(levels[name]) == 1:
                _warn(f"Column {name!r} is constant ({levels[name][0]!r}), so it has no coefficient. Leave it out.")
            elif name not in levels and isinstance(covariates, str):
                warn_if_identifier(table, name)
        numeric = [name for name in columns if name not in levels]
        warn_of_codes(table, numeric + [roles[role] for role in _NUMERIC_ROLES if roles.get(role)])
        if factors := [name for name in splines if name in levels or name not in columns]:
            raise ValueError(f"smooth names {factors[0]!r}, a factor or a column that the sets fix. Leave it out.")
        weights = np.ones(len(table)) if weights is None else weights
        curves = {name: Curve.learn(name, spline, table.number(name), weights) for name, spline in splines.items()}
        chosen = cls(columns, levels, curves)
        check_parameter_count(len(chosen.labels))
        return chosen

    def with_surfaces(self, surfaces: dict[str, LagSurface]) -> Covariates:
        """A copy in which each surface takes the place of the columns that hold its lags."""
        owners = {lag: name for name, surface in surfaces.items() for lag in surface.columns}
        columns = list(dict.fromkeys(owners.get(name, name) for name in self.columns))
        levels = {name: own for name, own in self.levels.items() if name not in owners}
        return Covariates(columns, levels, self.curves, surfaces)

    @property
    def lags(self) -> list[str]:
        return [lag for surface in self.surfaces.values() for lag in surface.columns]

    @property
    def numeric(self) -> list[str]:
        """The `inputs` that hold numbers."""
        return [name for name in self.inputs if name not in self.levels]

    @property
    def inputs(self) -> list[str]:
        """The columns that a table must have."""
        return [name for name in self.columns if name not in self.surfaces] + self.lags

    def curve_of(self, name: str) -> Curve | None:
        """The column's curve, if it has one. The curve's coefficients come first among the column's."""
        return self.surfaces[name].curve if name in self.surfaces else self.curves.get(name)

    def described(self, name: str) -> str:
        if name in self.surfaces:
            return f"{name} ({self.surfaces[name]})"
        return f"{name} (spline, {self.curves[name].df} df)" if name in self.curves else name

    def _labels_of(self, name: str) -> list[str]:
        if name in self.surfaces:
            return self.surfaces[name].labels(name)
        if name in self.curves:
            return [f"{name}: curve {k + 1}" for k in range(self.curves[name].df)]
        return [f"{name}={level}" for level in self.levels[name][1:]] if name in self.levels else [name]

    @property
    def labels(self) -> list[str]:
        return [label for name in self.columns for label in self._labels_of(name)]

    def place_of(self, name: str) -> slice:
        """A column's place among the coded ones."""
        start = sum(len(self._labels_of(other)) for other in self.columns[: self.columns.index(name)])
        return slice(start, start + len(self._labels_of(name)))

    def expressing(self, other: Covariates) -> tuple[Array, Array]:
        """Slopes and constants such that `other`'s coded columns are `coded @ slopes.T + constants`.

        Both are 0 for a column of `other` that is not among these.
        """
        slopes, constants = np.zeros((len(other.labels), len(self.labels))), np.zeros(len(other.labels))
        for name in set(other.columns) & set(self.columns):
            theirs, mine = other.place_of(name), self.place_of(name)
            if curve := self.curves.get(name):
                slopes[theirs, mine.start], constants[theirs] = 1 / curve.line_slope, curve.knots[0]
            else:
                slopes[theirs, mine] = np.eye(mine.stop - mine.start)
        return slopes, constants

    @property
    def references(self) -> dict[str, str]:
        return {name: levels[0] for name, levels in self.levels.items()}

    def _dummies(self, table: Table, name: str) -> Array:
        codes, seen = table.labels(name)
        places = pd.Index(self.levels[name]).get_indexer(seen)[codes]
        if (places < 0).any():
            raise ValueError(
                f"Column {name!r} has the level {seen[codes[np.argmax(places < 0)]]!r} in {table.row(places < 0)}, "
                f"which fit did not see; it saw {listing(self.levels[name])}. Mend the spelling, or merge rare levels."
            )
        return places[:, None] == np.arange(1, len(self.levels[name]))

    def encode(self, table: Table, *, optional: bool = False) -> Array:
        """An (n, len(labels)) array. With `optional`, a column that the table lacks counts as 0."""
        present = [name for name in self.inputs if not optional or name in table.names]
        numeric = [name for name in present if name not in self.levels]
        hint = " If the column is a factor, convert it with astype('category')."
        numbers = table.numbers(numeric, allow_missing=True, hint=hint)
        factors = [name for name in present if name in self.levels]
        table.require(factors)
        empty = [np.isnan(numbers), table.missing(factors)]
        table.refuse_missing(numeric + factors, np.hstack(empty))
        coded, start = np.zeros((len(table), len(self.labels))), 0
        for name in self.columns:
            place = slice(start, start + len(self._labels_of(name)))
            if surface := self.surfaces.get(name):
                history = pd.DataFrame(numbers, columns=numeric, copy=False).reindex(columns=surface.columns)
                coded[:, place] = surface.coded(np.nan_to_num(history.to_numpy()))
            elif name in factors:
                coded[:, place] = self._dummies(table, name)
            elif name in numeric:
                values = numbers[:, numeric.index(name)]
                coded[:, place] = self.curves[name](values) if name in self.curves else values[:, None]
            start = place.stop
        return coded

    def extrapolations(self, table: Table) -> list[Note]:
        """A caution for each curve that some row lies beyond."""
        notes = []
        for name, curve in self.curves.items():
            if len(outside := curve.outside(table.number(name))):
                notes.append(caution(f"{name}={outside[0]:g} lies outside the data, so its curve is extrapolated"))
        return notes

    def refuse_fixed_curves(self, coded: Array, sets: Sets | None) -> None:
        """A column that the sets are matched on has no curve to estimate."""
        for name in self.curves:
            line = coded[:, self.place_of(name).start]
            if sets is not None and (line == line[sets.edges[:-1]][sets.member_of]).all():
                raise ValueError(
                    f"smooth names {name!r}, which is constant within every set, so the matching has already "
                    "adjusted for it. Leave it out of smooth= and covariates=."
                )

    def refuse_outcome(self, coded: Array, y: Array) -> None:
        refuse_outcome(*self.with_references(coded), y)

    def with_references(self, coded: Array) -> tuple[Array, list[str]]:
        """The coded columns and their labels, and one for the reference of each factor with over two levels."""
        columns, labels = [coded], self.labels
        for name, levels in self.levels.items():
            if len(levels) > 2:
                columns.append(1 - coded[:, self.place_of(name)].sum(axis=1, keepdims=True))
                labels.append(f"{name}={levels[0]}")
        return np.hstack(columns), labels
