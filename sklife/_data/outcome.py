"""y and the weights: which label is the event, counts, and rows that were sorted apart."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from .._typing import Array
from ..exceptions import _warn
from .numbers import MISSING_TEXT, as_number, as_text, distinct, folded, is_plain_number, show, to_numbers
from .table import Table, from_polars, is_polars, listing

_EVENT = frozenset(
    "yes y true t case cases dead died death deceased event diseased disease diagnosed positive pos present "
    "affected ill sick failure failed abnormal ever with cancer ja oui si s\u00ed sim wahr vrai verdadero".split()
)
_NO_EVENT = frozenset(
    "no n false f control controls ctrl referent alive living survived survivor censored healthy well negative neg "
    "absent unaffected normal never none nein non falsch faux falso".split()
)


def as_series(values: Any, table: Table, name: str) -> pd.Series:
    """One value for each row of the table, under the table's index."""
    if values is None:
        raise ValueError(f"This estimator requires {name} to be passed, but the target {name} is None.")
    if isinstance(values, str):
        raise ValueError(f"{name} must hold one value for each row, such as df[{values!r}], and not a column's name.")
    if is_polars(values) and not hasattr(values, "columns"):
        values = from_polars(values).array
    elif isinstance(values, list | tuple):
        values = np.array(values, dtype=object)
    elif not isinstance(values, pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray):
        values = np.asarray(values)
    if name == "y" and values.ndim == 2 and values.shape[1] == 1:
        _warn(
            "A column-vector y was passed when a 1d array was expected. Pass one column, as a Series.",
            DataConversionWarning,
        )
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if values.ndim != 1 or len(values) != len(table):
        raise ValueError(
            f"{name} should be a 1d array with one value for each of X's {len(table)} rows; its shape is "
            f"{values.shape}. Take both from the same rows of one table."
        )
    if isinstance(values, pd.Series) and table.indexed and not values.index.equals(table.index):
        if values.index.isin(table.index).all() and table.index.isin(values.index).all():
            raise ValueError(
                f"X and {name} have the same index labels in another order, first at "
                f"{table.row(np.asarray(values.index != table.index))}: they were sorted apart. Pass "
                f"{name}.loc[X.index], or {name}.to_numpy() if the rows do match by position."
            )
    series = pd.Series(values.array if isinstance(values, pd.Series) else values, index=table.index, name=name)
    return series.infer_objects() if series.dtype == object else series


def _key(label: Any) -> str:
    if is_plain_number(label):
        return as_text(as_number(label))
    key = folded(as_text(label))
    return {"true": "1", "false": "0"}.get(key, key)


def _leaning(key: str) -> int:
    """1 for a label that means the event, -1 for one that means its absence, otherwise 0."""
    if key in ("0", "-", "+"):
        return 1 if key == "+" else -1
    rest, negations = re.subn(r"\b(no|non|not|never|without)[ _-](?=\w)|\bnon(?=\w\w)|(?<=\w)[ _-]free\b", " ", key)
    words = re.findall(r"[^\W\d_]+", rest)
    leaning = int(any(word in _EVENT for word in words)) - int(any(word in _NO_EVENT for word in words))
    return -(leaning or 1) if negations else leaning


def _read_labels(y: Any, table: Table) -> tuple[Array, list[Any]]:
    column = as_series(y, table, "y")
    if pd.api.types.is_complex_dtype(column.dtype):
        raise ValueError("Complex data not supported: y must hold two labels.")
    codes, labels = distinct(column)
    blank = [code for code, label in enumerate(labels) if _key(label) in (MISSING_TEXT - {"-"}) | {"inf", "-inf"}]
    missing = (codes < 0) | np.isin(codes, blank)
    if missing.any():
        raise ValueError(
            f"y has {missing.sum()} missing (NaN) or infinite values, the first in {table.row(missing)}. Drop those "
            "rows from X and y; read the file with na_values= if it has its own mark for them."
        )
    return codes, [label.item() if isinstance(label, np.generic) else label for label in labels]


@dataclass
class BinaryOutcome:
    """The two labels in scikit-learn's order, and the place of the event among them."""

    classes: Array
    event_index: int

    @classmethod
    def learn(cls, y: Any, table: Table, event: Any) -> BinaryOutcome:
        codes, labels = _read_labels(y, table)
        spellings: dict[str, Any] = {}
        for code in np.argsort(-np.bincount(codes), kind="stable"):
            spellings.setdefault(_key(labels[code]), labels[code])
        found = list(spellings.values())
        if len(found) == 1:
            raise ValueError(f"y has only one class, {show(found[0])}. A fit needs rows with and without the event.")
        if len(found) > 2:
            continuous = any(isinstance(label, float) and not label.is_integer() for label in found)
            opening = "Unknown label type: continuous" if continuous else "Only binary classification is supported"
            rare = codes == labels.index(found[-1])
            raise ValueError(
                f"{opening}. y has {len(found)} labels, {listing(found)}; {show(found[-1])} is in "
                f"{table.row(rare)}. Recode y to two labels."
            )
        if len({isinstance(label, str) for label in found}) > 1:
            found = [as_text(label) for label in found]
        classes = np.array(sorted(found), dtype=object if isinstance(found[0], str) else None)
        keys = [_key(label) for label in classes]
        if isinstance(event, str) and event == "auto":
            if _leaning(keys[0]) == _leaning(keys[1]) != 0:
                raise ValueError(f"Either of y's labels, {listing(classes)}, could be the event. Name it in event=.")
            return cls(classes, int(_leaning(keys[1]) >= _leaning(keys[0])))
        if _key(event) not in keys:
            raise ValueError(
                f"event={event!r} is not a label of y, which has {listing(classes)}. Name one of those. "
                "(cross_val_predict recodes labels to 0 and 1 before fit: give it y == event, and leave event='auto'.)"
            )
        return cls(classes, keys.index(_key(event)))

    @property
    def event(self) -> Any:
        return self.classes.tolist()[self.event_index]

    def encode(self, y: Any, table: Table) -> Array:
        """True where y is the event."""
        codes, labels = _read_labels(y, table)
        keys = [_key(label) for label in self.classes]
        for code, label in enumerate(labels):
            if _key(label) not in keys:
                raise ValueError(
                    f"y has the label {show(label)} in {table.row(codes == code)}, but fit saw "
                    f"{listing(self.classes)}. Code y as it was coded for fit."
                )
        return np.array([_key(label) == keys[self.event_index] for label in labels])[codes]


def _amounts(values: Any, table: Table, name: str) -> Array:
    numbers = to_numbers(as_series(values, table, name))
    for bad, what in ((~np.isfinite(numbers), "missing (NaN) or infinite"), (numbers < 0, "negative")):
        if bad.any():
            raise ValueError(
                f"{name} has {bad.sum()} {what} values, the first in {table.row(bad)}. Correct them, or drop those "
                f"rows."
            )
    return numbers


def read_counts(y: Any, table: Table) -> Array:
    """Numbers of events. Two labels such as "case" and "control" count as 1 and 0."""
    column = as_series(y, table, "y")
    if not pd.api.types.is_numeric_dtype(column.dtype):
        leanings = {_key(label): _leaning(_key(label)) for label in distinct(column)[1]}
        if len(leanings) == 2 and len(set(leanings.values())) == 2 and not any(map(is_plain_number, leanings)):
            return BinaryOutcome.learn(column, table, "auto").encode(column, table).astype(float)
        if set(leanings) <= {"0", "1"}:
            column = column.map(_key, na_action="ignore")
    counts = _amounts(column, table, "y")
    if (fractional := counts != np.round(counts)).any():
        raise ValueError(
            f"y must count events, but {table.row(fractional)} has {counts[fractional][0]:g}. Pass counts, not rates; "
            "the log of a population goes in offset=."
        )
    return counts


def read_weights(sample_weight: Any, table: Table) -> Array:
    """Frequency weights, or ones."""
    if sample_weight is None:
        return np.ones(len(table))
    weights = _amounts(sample_weight, table, "sample_weight")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one weight must be above zero.")
    return weights
