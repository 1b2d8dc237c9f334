"""X as a table whose columns are found by name or position."""

from __future__ import annotations

import copy
import difflib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from .._support.notes import Note
from .._support.typing import Array
from ..exceptions import _warn
from .labels import exposure_codes
from .numbers import as_text, category_order, distinct, looks_like_a_number, show, to_numbers

# One column, or several whose values together make a label.
LabelColumns = str | list[str]
_CLEARLY = 3.3  # standard errors, which chance gives once in a thousand times
_MOST_COUNTED = 8  # columns with missing values in one message; more would hide its mend


def each_column(names: LabelColumns | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or [])


def listing(names: Iterable[Any], most: int = 6) -> str:
    shown = [show(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def from_polars(column: Any) -> pd.Series:
    """Through Python values where NumPy would lose a time zone or the order of categories."""
    if column.dtype.is_integer() or column.dtype.is_float():
        return pd.Series(column.to_numpy(), name=column.name)
    values = pd.Series(column.to_list(), name=column.name)
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return values.astype(pd.CategoricalDtype(column.dtype.categories.to_list()))
    return values.astype("category") if kind == "Categorical" else values


def _as_frame(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    if sparse.issparse(X):
        raise TypeError("Sparse X is not supported. Pass X.toarray(), or set sparse_output=False in the step before.")
    if is_polars(X) and hasattr(X, "columns"):
        return pd.DataFrame({name: from_polars(X[name]) for name in X.columns})
    if hasattr(X, "column_names") and hasattr(X, "to_pandas"):
        return X.to_pandas()
    if isinstance(X, Mapping):
        return pd.DataFrame(X if any(np.ndim(value) for value in X.values()) else [X])
    array = np.array(X, dtype=object) if isinstance(X, list | tuple) else np.asarray(X)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table with rows of equal length, but it has {array.ndim} dimension(s). Reshape your data: "
            "df[['name']] or array.reshape(-1, 1) for one column, df.iloc[[0]] or array.reshape(1, -1) for one row."
        )
    return pd.DataFrame(array).infer_objects()


class Table:
    """A view of X, which is never changed. Columns that came without names are called x0, x1, ...

    `exposure_levels` has the (unexposed, exposed) labels of the columns that are read as 0 and 1. `outcome` is y as
    numbers, where it is known, so that no message advises selecting on it.
    """

    def __init__(self, X: Any) -> None:
        frame = _as_frame(X)
        if 0 in frame.shape:
            what = "sample" if not len(frame) else "feature"
            mend = " If the file came out as one column, give read_csv sep=." if len(frame) else ""
            raise ValueError(f"X has 0 {what}(s) (shape={frame.shape}) while a minimum of 1 is required.{mend}")
        labels = list(frame.columns)
        self.named = labels != list(range(len(labels)))
        self.indexed = isinstance(X, pd.DataFrame)
        self.exposure_levels: Mapping[str, list[str]] = {}
        self.outcome: Array | None = None
        self.searched_for_codes: set[str] = set()  # shared with its views, so a column with two uses warns once
        self.names = [as_text(label) if self.named else f"x{label}" for label in labels]
        # The position of each column whose label is not text, such as the numbers and tuples of a pivoted table.
        self._places = {label: place for place, label in enumerate(labels) if not isinstance(label, str)}
        for label, place in list(self._places.items()):
            if isinstance(label, tuple) and set(label[1:]) == {""}:  # as reset_index pads it
                self._places[label[0]] = place
        if len(set(self.names)) < len(self.names):
            twice = pd.Index(self.names)[pd.Index(self.names).duplicated()].unique()
            raise ValueError(f"X has more than one column named {listing(twice)}. Drop or rename the repeats.")
        self.frame = frame if self.names == labels else frame.set_axis(self.names, axis=1)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def index(self) -> pd.Index:
        return self.frame.index

    def row(self, place: Any) -> str:
        """The row at a position, or the first one of a mask, as the user's index names it."""
        return f"row {show(self.index[np.argmax(place) if np.ndim(place) else place])}"

    def _with(self, frame: pd.DataFrame, **changes: Any) -> Table:
        """A view of another frame, with any `changes` to the other attributes."""
        other = copy.copy(self)
        vars(other).update(frame=frame, names=list(frame.columns), **changes)
        return other

    def take(self, rows: Any) -> Table:
        return self._with(self.frame.iloc[rows], outcome=None if self.outcome is None else self.outcome[rows])

    def with_outcome(self, outcome: Array) -> Table:
        return self._with(self.frame, outcome=outcome)

    def or_drop(self, rows: Any, advice: str = "Or drop those rows.") -> str:
        """The `advice` to drop a mask of rows, unless their outcome clearly differs from the others'."""
        y = self.outcome
        if y is None or rows.all() or not rows.any() or y.min() == y.max():
            return advice
        if abs(np.corrcoef(rows, y)[0, 1]) * np.sqrt(len(y)) < _CLEARLY:
            return advice
        return (
            f"Keep those rows: the mean outcome is {y[rows].mean():.3g} in them and {y[~rows].mean():.3g} in the rest, "
            "so a fit without them would select on the outcome."
        )

    def renamed(self, names: Sequence[str]) -> Table:
        return self._with(self.frame.set_axis(list(names), axis=1), named=True)

    def with_exposure_levels(self, levels: Mapping[str, list[str]]) -> Table:
        return self._with(self.frame, exposure_levels=levels)

    def with_frame(self, frame: pd.DataFrame) -> Table:
        """Other values, read in the same way."""
        return Table(frame).with_exposure_levels(self.exposure_levels)

    def with_numbers(self, names: Sequence[str], values: Any) -> Table:
        """With these columns set to `values`, which are broadcast to (row, name)."""
        numbers = pd.DataFrame(np.broadcast_to(values, (len(self), len(names))), self.index, list(names))
        return self._with(pd.concat([self.frame.drop(columns=names, errors="ignore"), numbers], axis=1))

    def misreading(self) -> str:
        """Signs that the file behind this table was misread, to add to an error that they may explain."""
        if any(mark in name for name in self.names[:2] for mark in ";\t|"):
            return f" X has a column named {self.names[0][:40]!r}: if the file was misread, give read_csv sep=."
        if sum(name.startswith("Unnamed:") for name in self.names) >= max(len(self.names) / 2, 2):
            return " Most columns have no name: if the file has a title above its header, give read_csv skiprows=."
        if isinstance(self.index, pd.MultiIndex) and not any(self.index.names):
            return " X's index has unnamed levels: if the file has a line above its header, give read_csv skiprows=."
        if len(self.names) > 1 and (blank := self.frame.isna().all(axis=1)).any():
            return f" X has {blank.sum()} wholly empty rows: drop them from the file's table with dropna(how='all')."
        ends = zip(self.frame.iloc[0], self.frame.iloc[-1])
        if sum(isinstance(a, str) and not looks_like_a_number(a) and looks_like_a_number(b) for a, b in ends) > 1:
            return " The first row is text above numbers: if it holds units or a header, give read_csv skiprows=[1]."
        return ""

    def _absent(self, role: str, name: str, taken: Sequence[Any]) -> ValueError:
        if not self.named:
            return ValueError(
                f"{role} names the column {name!r}, but X has no column names. Pass a DataFrame or give positions; "
                'if a Pipeline step dropped the names, call set_output(transform="pandas") on the pipeline.'
            )
        folded = {other.strip().lower(): other for other in self.names if other not in taken}
        prefixed = [other for other in self.names if other.endswith(f"__{name}")]
        near = difflib.get_close_matches(name.strip().lower(), folded, 1)
        if prefixed:
            mend = f"A ColumnTransformer renamed it {prefixed[0]!r}: give that step verbose_feature_names_out=False."
        elif name in self.index.names:
            mend = "It is in the index: call reset_index()."
        elif near:
            mend = f"Did you mean {folded[near[0]]!r}?"
        else:
            mend = f"X has {listing(self.names, 10)}."
        return ValueError(f"{role} names the column {name!r}, which is not in X. {mend}")

    def _is_label(self, key: Any) -> bool:
        return types.is_hashable(key) and not isinstance(key, bool | np.bool_) and key in self._places

    def _is_position(self, key: Any) -> bool:
        return isinstance(key, Integral) and -len(self.names) <= int(key) < len(self.names)

    def _are_labels(self, keys: list[Any]) -> bool:
        """Whether whole numbers can only be labels: as positions they would miss the table or its numbered columns."""
        if len(keys) < 2 or not all(isinstance(key, Real) and self._is_label(key) for key in keys):
            return False
        numbered = {place for label, place in self._places.items() if isinstance(label, Real)}
        return not numbered.issuperset(keys)

    def find_one(self, role: str, key: Any, taken: Sequence[Any] = ()) -> str:
        """The column that `key`, a name or a position, stands for. Names in `taken` are never suggested for it."""
        if isinstance(key, str) and key in self.frame.columns:
            return str(key)
        if self._is_label(key) and not self._is_position(key):
            return self.names[self._places[key]]
        names_a_tuple = isinstance(key, tuple) and any(name.startswith("(") for name in self.names)
        if isinstance(key, str | bytes) or names_a_tuple:
            if as_text(key) in self.frame.columns:
                return as_text(key)
            raise self._absent(role, as_text(key), taken)
        if isinstance(key, bool | np.bool_) or not isinstance(key, Integral):
            if types.is_scalar(key) and as_text(key) in self.frame.columns:
                return as_text(key)
            raise ValueError(f"{role} takes a column's name or position; got {type(key).__name__} {show(key)[:60]}.")
        if self._places.get(key, key) != key:
            raise ValueError(
                f"{role} has {key}, which is both a position and the label of another column. Write it as text, "
                f"'{key}', to mean the label, or rename the columns with X.rename(columns=str) to mean the position."
            )
        if not self._is_position(key):
            if str(key) in self.frame.columns:  # as a preprocessing function, or a CSV file, returns the label
                return str(key)
            raise ValueError(f"{role} asks for position {key}, but X has {len(self.names)} feature(s), counted from 0.")
        return self.names[int(key)]

    def find_optional(self, role: str, key: Any) -> str | None:
        return None if key is None else self.find_one(role, key)

    def find_labels(self, role: str, keys: Any) -> LabelColumns:
        """The column, or the several columns, that label sets or sites."""
        if not (names := self.find(role, keys)):
            raise ValueError(f"{role} is empty. Name a column, or several.")
        return names if len(names) > 1 else names[0]

    def find(self, role: str, keys: Any) -> list[str]:
        """The names of one column, a list of columns, or a slice of positions or (ends included) of names."""
        if isinstance(keys, slice):
            if not any(isinstance(end, str) for end in (keys.start, keys.stop)):
                return self.names[keys]
            return list(self.frame.loc[:, self.find_optional(role, keys.start) : self.find_optional(role, keys.stop)])
        if isinstance(keys, set | frozenset):
            raise ValueError(f"{role} is a set, which has no order. Give a list.")
        single = isinstance(keys, str | bytes) or not isinstance(keys, Iterable)
        keys = [keys] if single or (isinstance(keys, tuple) and as_text(keys) in self.frame.columns) else list(keys)
        if self._are_labels(keys):
            names = [self.names[self._places[key]] for key in keys]
        else:
            names = [self.find_one(role, key, keys) for key in keys]
        if len(set(names)) < len(names):
            raise ValueError(f"{role} names {next(n for n in names if names.count(n) > 1)!r} twice. Name it once.")
        return names

    def require(self, names: Sequence[str]) -> None:
        for name in names:
            self.find_one("The fitted model", name, names)

    def numbers(self, names: Sequence[str], *, allow_missing: bool = False, hint: str = "") -> Array:
        """The columns as an (n, k) array of finite floats, and of NaN too if `allow_missing`."""
        self.require(names)
        values = np.empty((len(self), len(names)), order="F")
        for place, name in enumerate(names):
            if name in self.exposure_levels:
                values[:, place] = exposure_codes(self.frame[name], self.exposure_levels[name])
            else:
                values[:, place] = to_numbers(self.frame[name], hint)
        self.refuse_missing(names, np.isinf(values) if allow_missing else ~np.isfinite(values))
        return values

    def number(self, name: str) -> Array:
        return self.numbers([name])[:, 0]

    def missing(self, names: Sequence[str]) -> Array:
        """The (row, column) mask of empty cells."""
        return np.array([self.frame[name].isna() for name in names], dtype=bool).reshape(len(names), len(self)).T

    def refuse_missing(self, names: Sequence[str], bad: Array) -> None:
        if len(self) > 1 and bad.size and bad.all(axis=0).any():
            raise ValueError(
                f"Column {listing(np.array(names)[bad.all(axis=0)])} is missing (NaN) or infinite "
                f"in all {len(self)} rows. Drop the column, or list the covariates that you want in covariates=."
            )
        if bad.any():
            counts = [f"{count} in {name!r}" for name, count in zip(names, bad.sum(axis=0)) if count]
            more = f" and more in {len(counts) - _MOST_COUNTED} other columns" if len(counts) > _MOST_COUNTED else ""
            rows = bad.any(axis=1)
            raise ValueError(
                f"X has missing (NaN) or infinite values: {', '.join(counts[:_MOST_COUNTED])}{more}; "
                f"the first is in {self.row(rows)}. Leave out any column that the model does not need. Impute the "
                "others: fit several imputed tables, and join the fits with sklife.combine_imputations. "
                + self.or_drop(rows, "Or drop those rows with dropna().")
            )

    def labels(self, name: LabelColumns) -> tuple[Array, list[str]]:
        """Labels as codes into their levels, which are sorted, or in the order of their categories."""
        if not isinstance(name, str):
            parts = [self.labels(each) for each in name]
            found, codes = np.unique(np.column_stack([codes for codes, _ in parts]), axis=0, return_inverse=True)
            return codes.ravel(), [", ".join(part[1][code] for part, code in zip(parts, row)) for row in found.tolist()]
        self.require([name])
        column = self.frame[name]
        codes, values = distinct(column)
        self.refuse_missing([name], (codes < 0)[:, None])
        for code, value in enumerate(values):
            if isinstance(value, str) and value.strip() in ("", "."):
                raise ValueError(
                    f"Column {name!r} has {value!r} in {self.row(codes == code)}, which marks a missing value. "
                    f"Read the file with na_values=[{value!r}], then impute them. {self.or_drop(codes == code)}"
                )
        if isinstance(column.dtype, pd.CategoricalDtype):
            order = category_order(column, values)
        else:
            try:
                order = sorted(range(len(values)), key=values.__getitem__)
            except TypeError:
                order = sorted(range(len(values)), key=lambda code: as_text(values[code]))
        texts = [unicodedata.normalize("NFC", as_text(value)) for value in values]
        places = {text: place for place, text in enumerate(dict.fromkeys(texts[code] for code in order))}
        return np.array([places[text] for text in texts])[codes], list(places)


@dataclass
class Columns:
    """The columns that `fit` saw, and the (unexposed, exposed) labels of any exposures that it read as 0 and 1."""

    names: list[str]
    named: bool
    exposure_levels: dict[str, list[str]] = field(default_factory=dict)
    # The exposures that held nothing but 0 and 1.
    binary: list[str] = field(default_factory=list)

    @property
    def notes(self) -> list[Note]:
        pairs = dict.fromkeys(map(tuple, self.exposure_levels.values()))
        return [Note(f"exposure: {exposed} against {unexposed}") for unexposed, exposed in pairs]

    def align(self, X: Any, owner: str) -> Table:
        """X under those names: matched by name if both have names, otherwise by position."""
        table = (X if isinstance(X, Table) else Table(X)).with_exposure_levels(self.exposure_levels)
        if table.named and self.named:
            return table
        if table.indexed and table.named != self.named:  # the labels 0, 1, ... are names too, in any order
            relabelled = [f"x{name}" if table.named else name[1:] for name in table.names]
            if set(relabelled) == set(self.names):
                return table.renamed(relabelled)
        if len(table.names) != len(self.names):
            raise ValueError(
                f"X has {len(table.names)} features, but {owner} is expecting {len(self.names)} features as input. "
                "Pass the columns that fit saw."
            )
        if table.named != self.named:
            lacking = (
                "X has no column names, unlike the table that fit saw" if self.named else "fit saw no column names"
            )
            _warn(f"{lacking}, so columns are matched by position. Use DataFrames for both.", UserWarning)
        return table.renamed(self.names)


def check_roles(**roles: Any) -> list[str]:
    """All the columns that have a role; none may have two."""
    owners: dict[str, str] = {}
    for role, names in roles.items():
        for name in each_column(names):
            if name in owners:
                raise ValueError(f"Column {name!r} is named in both {owners[name]} and {role}. Give it one role.")
            owners[name] = role
    return list(owners)
