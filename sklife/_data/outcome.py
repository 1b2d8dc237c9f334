"""y and the weights: which label is the event, counts, and rows that were sorted apart."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from .._support.arguments import is_automatic
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn
from .labels import evident_label, label_key, leaning
from .missing_codes import warn_of_codes_in
from .numbers import FEW_NUMBERS, MISSING_TEXT, as_text, distinct, is_plain_number, show, to_numbers
from .people import warn_unless_frequencies
from .table import Table, from_polars, is_polars, listing
from .withheld import NEEDS_SMALL_COUNTS, why_withheld

_UNKNOWN = re.compile(r"unknown|unsure|missing|refused|(not|don.?t|do not) know.*|-[7-9]|-?99+")
_CENSORING_FLAG = re.compile(r"cnsr|censor|(?<![a-z])cens(?![a-z])", re.I)
_NOT_CENSORED = re.compile(r"(?<![a-z])(un|no[tn]?)[\W_]?(cnsr|cens)", re.I)
_PLAIN_ANSWERS = frozenset("yes y no n t f".split())
_CENSORED = "censored"  # the other class, where text says that everyone had the event
_WITHHELD_MARK = re.compile(r"[<\u2264].*|\*+|suppressed|withheld", re.I)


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
            f"{name} should be a 1d array with one value for each of X's {len(table)} rows; "
            f"its shape is {values.shape}. Take both from the same rows of one table."
        )
    if isinstance(values, pd.Series) and table.indexed and not values.index.equals(table.index):
        if values.index.isin(table.index).all() and table.index.isin(values.index).all():
            raise ValueError(
                f"X and {name} have the same index labels in another order, "
                f"first at {table.row(np.asarray(values.index != table.index))}: they were sorted apart. "
                f"Pass {name}.loc[X.index], or {name}.to_numpy() if the rows do match by position."
            )
    series = pd.Series(values.array if isinstance(values, pd.Series) else values, index=table.index, name=name)
    return series.infer_objects() if series.dtype == object else series


def outcome_name(y: Any) -> str | None:
    """The name of the column that y came from, if it still has one."""
    name = next(iter(y.columns)) if hasattr(y, "columns") else getattr(y, "name", None)
    return None if name is None else as_text(name) or None


def _read_labels(column: pd.Series, table: Table) -> tuple[Array, list[Any]]:
    if pd.api.types.is_complex_dtype(column.dtype):
        raise ValueError("Complex data not supported: y must hold two labels.")
    codes, labels = distinct(column)
    blank = [code for code, label in enumerate(labels) if label_key(label) in (MISSING_TEXT - {"-"}) | {"inf", "-inf"}]
    missing = (codes < 0) | np.isin(codes, blank)
    if missing.any():
        if len({label_key(labels[code]) for code in np.unique(codes[~missing])}) == 1:
            mend = f"All the others are {show(labels[codes[~missing][0]])}: if a blank is the other class, fill it in."
        else:
            mend = (
                "Drop those rows from X and y; read the file with na_values= if it has its own mark for them. "
                "But where rows have times of follow-up, keep anyone who was lost, as censored when last seen."
            )
        raise ValueError(
            f"y has {missing.sum()} missing (NaN) or infinite values, the first in {table.row(missing)}. {mend}"
        )
    return codes, [label.item() if isinstance(label, np.generic) else label for label in labels]


def _refuse_many_labels(found: list[Any], automatic: bool, table: Table, codes: Array, labels: list[Any]) -> None:
    """Over two labels are a status only if they are few, the event is named, and none stands for a missing value."""

    def where(label: Any) -> str:
        return table.row(
            np.isin(codes, [code for code, each in enumerate(labels) if label_key(each) == label_key(label)])
        )

    continuous = any(isinstance(label, float) and not label.is_integer() for label in found)
    if continuous or automatic or len(found) > FEW_NUMBERS:
        opening = "Unknown label type: continuous" if continuous else "Only binary classification is supported"
        status = "" if continuous or not automatic else " If it is a status, name the event in event=."
        raise ValueError(
            f"{opening}. y has {len(found)} labels, {listing(found)}; {show(found[-1])} is in {where(found[-1])}. "
            f"Recode y to two labels.{status}"
        )
    for label in found:
        if _UNKNOWN.fullmatch(label_key(label)):
            raise ValueError(
                f"y has {show(label)} in {where(label)}, which would count as no event. Drop those rows, or recode y."
            )


def _with_absent_class(label: Any, event: Any, follow_up: bool) -> list[Any]:
    """Two classes for a y that has only this label. That is allowed only in follow-up where all had the event."""
    key, automatic = label_key(label), is_automatic(event)
    if not follow_up:
        raise ValueError(f"y has only one class, {show(label)}. A fit needs rows with and without the event.")
    if not (key == "1" or leaning(key) > 0 if automatic else key == label_key(event)):
        raise ValueError(
            f"y has only one class, {show(label)}, which is not read as the event, and a fit needs some events. "
            f"If everyone had the event, give event={show(label)}."
        )
    if isinstance(label, str):
        return [label, {"0": "1", "1": "0", _CENSORED: "0"}.get(key, _CENSORED)]
    return [label, type(label)(not label)]


def _warn_if_censoring_flag(name: str | None, event: Any, other: Any) -> None:
    """Labels such as "dead" speak for themselves. A 1 or a "yes" answers the question in the column's name."""
    answers = all(is_plain_number(key) or key in _PLAIN_ANSWERS for key in map(label_key, (event, other)))
    if answers and name and _CENSORING_FLAG.search(name) and not _NOT_CENSORED.search(name):
        _warn(
            f"y is named {name!r}, like a flag of censoring, but {show(event)} is taken as the event. "
            f"If {show(event)} means censored, give event={show(other)}; if not, say so with event={show(event)}.",
            note=caution(f"{name}={event} was taken as the event, though it may mean censored"),
        )


@dataclass
class BinaryOutcome:
    """The two labels in scikit-learn's order, and the place of the event among them.

    `others` are any further labels of a status such as 0/1/2. They are read as the class that is not the event.
    """

    classes: Array
    event_index: int
    others: list[Any] = field(default_factory=list)

    @classmethod
    def learn(cls, y: Any, table: Table, event: Any, *, follow_up: bool = False) -> BinaryOutcome:
        """In `follow_up`, everyone may have the event."""
        column = as_series(y, table, "y")
        codes, labels = _read_labels(column, table)
        spellings: dict[str, Any] = {}
        for code in np.argsort(-np.bincount(codes), kind="stable"):
            spellings.setdefault(label_key(labels[code]), labels[code])
        found = list(spellings.values())
        if len(found) == 1:
            found = _with_absent_class(found[0], event, follow_up)
        if len({isinstance(label, str) for label in found}) > 1:
            found = [as_text(label) for label in found]
        automatic = is_automatic(event)
        if len(found) > 2:
            _refuse_many_labels(found, automatic, table, codes, labels)
        found.sort()
        keys = [label_key(label) for label in found]
        if automatic:
            place = evident_label(found, column, f"Name the event, as with event={show(found[0])}.")
            _warn_if_censoring_flag(outcome_name(y), found[place], found[1 - place])
        elif label_key(event) in keys:
            place = keys.index(label_key(event))
        else:
            raise ValueError(
                f"event={event!r} is not a label of y, which has {listing(found)}. Name one of those. "
                "(cross_val_predict recodes labels to 0 and 1 before fit: give it y == event, and leave event='auto'.)"
            )
        rest = sorted(found[:place] + found[place + 1 :], key=lambda label: leaning(label_key(label)))
        pair = sorted([found[place], rest[0]])
        classes = np.array(pair, dtype=object if isinstance(pair[0], str) else None)
        return cls(classes, pair.index(found[place]), rest[1:])

    @property
    def notes(self) -> list[Note]:
        rest = [self.classes.tolist()[1 - self.event_index], *self.others]
        return [Note(f"event: {self.event}" + (f" (against {', '.join(map(str, rest))})" if self.others else ""))]

    @property
    def event(self) -> Any:
        return self.classes.tolist()[self.event_index]

    def encode(self, y: Any, table: Table) -> Array:
        """True where y is the event."""
        codes, labels = _read_labels(as_series(y, table, "y"), table)
        keys = [label_key(label) for label in [*self.classes, *self.others]]
        if keys[1 - self.event_index] == _CENSORED:  # fit may have seen none, and so not the user's word for them
            keys += [key for key in map(label_key, labels) if leaning(key) < 0]
        for code, label in enumerate(labels):
            if label_key(label) not in keys:
                raise ValueError(
                    f"y has the label {show(label)} in {table.row(codes == code)}, "
                    f"but fit saw {listing([*self.classes, *self.others])}. Code y as it was coded for fit."
                )
        return np.array([label_key(label) == keys[self.event_index] for label in labels])[codes]


def warn_of_reversed_labels(sign: str) -> None:
    _warn(
        f"{sign}, so the labels may be reversed. Check event=; and give cross_val_predict, voting, "
        "stacking and bagging a 0/1 y, as they recode labels in sorted order, which makes 'control' the event.",
        note=caution("the labels of y may be reversed"),
    )


def _amounts(numbers: Array, table: Table, name: str, if_missing: str) -> Array:
    for bad, what, mend in (
        (np.isnan(numbers), "missing (NaN)", if_missing),
        (np.isinf(numbers), "infinite", "Correct them."),
        (numbers < 0, "negative", "Correct them."),
    ):
        if bad.any():
            raise ValueError(f"{name} has {bad.sum()} {what} values, the first in {table.row(bad)}. {mend}")
    return numbers


def read_counts(y: Any, table: Table) -> Array:
    """Numbers of events. Two labels such as "case" and "control" count as 1 and 0."""
    column = as_series(y, table, "y")
    if not pd.api.types.is_numeric_dtype(column.dtype):
        codes, labels = distinct(column)
        leanings = {label_key(label): leaning(label_key(label)) for label in labels}
        if len(leanings) == 2 and len(set(leanings.values())) == 2 and not any(map(is_plain_number, leanings)):
            return BinaryOutcome.learn(column, table, "auto").encode(column, table).astype(float)
        if set(leanings) <= {"0", "1"}:
            column = pd.Series(np.array([*map(float, map(label_key, labels)), np.nan])[codes], table.index)
        for code, label in enumerate(labels):
            if _WITHHELD_MARK.fullmatch(str(label).strip()):
                raise ValueError(
                    f"y has {show(label)} in {table.row(codes == code)}, as when small counts are withheld. "
                    + NEEDS_SMALL_COUNTS
                )
    numbers = to_numbers(column)
    if_missing = why_withheld(numbers) or (
        "If those days had no event, write 0 with fillna(0); preprocessing.count_events makes such counts. "
        "If their counts were lost for a reason that has nothing to do with their size, pass only the other days. "
        "Neither will do for small counts that were withheld."
    )
    counts = _amounts(numbers, table, "y", if_missing)
    if (fractional := counts != np.round(counts)).any():
        raise ValueError(
            f"y must count events, but {table.row(fractional)} has {counts[fractional][0]:g}. "
            "Pass counts, not rates; the log of a population goes in offset=."
        )
    return counts


@dataclass
class Counts:
    """A y that counts events."""

    notes: ClassVar[list[Note]] = []

    def encode(self, y: Any, table: Table) -> Array:
        """Floats; or booleans, if y is True and False or two labels such as "case" and "control"."""
        column = as_series(y, table, "y")
        counts = read_counts(column, table)
        labels = distinct(column)[1]
        yes_or_no = all(isinstance(label, bool | np.bool_) or not is_plain_number(label) for label in labels)
        return counts > 0 if yes_or_no else counts


@dataclass
class Measurement:
    """A y that can be any number."""

    notes: ClassVar[list[Note]] = []

    def encode(self, y: Any, table: Table) -> Array:
        values = to_numbers(as_series(y, table, "y"), " For a yes/no outcome, use RelevantExposureClassifier.")
        if (bad := ~np.isfinite(values)).any():
            raise ValueError(
                f"y has {bad.sum()} missing (NaN) or infinite values, the first in {table.row(bad)}. "
                "Impute them if they are missing for their size, as below a limit of detection. "
                "Otherwise drop those rows from X and y."
            )
        return values


Outcome = BinaryOutcome | Counts | Measurement


def read_weights(sample_weight: Any, table: Table) -> Array:
    """Frequency weights, or ones."""
    if sample_weight is None:
        return np.ones(len(table))
    numbers = to_numbers(as_series(sample_weight, table, "sample_weight"))
    weights = _amounts(numbers, table, "sample_weight", f"Correct them. {table.or_drop(np.isnan(numbers))}")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one weight must be above zero.")
    return weights


def check_y_and_weights(table: Table, y: Array, weights: Array) -> None:
    """The warnings that a fit gives, and a score does not."""
    warn_of_codes_in([("y", y.astype(float)), ("sample_weight", weights)])
    warn_unless_frequencies(table, weights)
