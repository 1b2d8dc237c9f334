"""Columns as numbers, however they were stored."""

import datetime
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._support.typing import Array

FEW_NUMBERS = 12  # more different numbers than this are seldom the codes of a factor
MISSING_TEXT = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "-", "--", "?"})
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NUMBER_LIKE = re.compile(
    r"[<>=~(+\-\u2212$\u20ac\u00a3'\"\s]*[.,]?\d[\d.,'\u2019\s]*(e[+-]?\d+)?[%)\-\"\s$\u20ac]*", re.I
)
# The full-width forms of ASCII's characters, and the typographic minus.
_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}
# What pandas.read_sas gives for every 0 of a transport file: 16**-65, the smallest number of that format.
_SAS_ZERO = 2.0**-260


def as_meant(value: Any) -> Any:
    """A value without what a file reader did to it: text is not bytes, and a SAS zero is 0."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise ValueError(
                f"{bytes(value)!r} is text in an unknown encoding. Read the file with encoding=, such as 'latin-1'."
            ) from None
    return 0.0 if isinstance(value, float) and abs(value) == _SAS_ZERO else value


def show(value: Any) -> str:
    """A value as a person would write it in a message."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def as_text(value: Any) -> str:
    """One spelling for a label, whether it came as 3, 3.0 or "3"."""
    value = as_meant(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def folded(label: str) -> str:
    """A label without what a reader would overlook: case, spacing, control characters, widths, a closing full stop."""
    plain = unicodedata.normalize("NFKC", label)
    if not plain.isprintable():
        plain = "".join(c if c.isprintable() else " " for c in plain)
    return " ".join(plain.casefold().split()).rstrip(".,;") or plain.strip()


def as_number(value: Any) -> float:
    """A plain number. Text may have wide digits or a typographic minus."""
    return float(value.strip().translate(_TO_ASCII) if isinstance(value, str) else value)


def looks_like_a_number(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, str) and _NUMBER_LIKE.fullmatch(value) is not None)


def is_plain_number(value: Any) -> bool:
    if isinstance(value, str):
        return _PLAIN.fullmatch(value.strip().translate(_TO_ASCII)) is not None
    return isinstance(value, Real | Decimal | np.bool_)


def distinct(column: pd.Series) -> tuple[Array, list[Any]]:
    """Codes (-1 where missing) and the distinct values, in order of first appearance."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        odd = next(value for value in column if not types.is_hashable(value))
        raise TypeError(
            f"Column {column.name!r} holds a {type(odd).__name__}; each argument must be a string or a number."
        ) from None
    if values.dtype.kind in "iubM" or isinstance(values.dtype, pd.StringDtype):
        return codes, list(values)
    try:
        places: dict[Any, int] = {}
        recoded = [places.setdefault(as_meant(value), len(places)) for value in values]
    except ValueError as error:
        raise ValueError(f"In column {column.name!r}, {error}") from None
    return np.array([*recoded, -1])[codes], list(places)


def category_order(column: pd.Series, values: list[Any]) -> list[int]:
    """The places of a categorical column's `distinct` values, in the order of its categories."""
    ranks = {
        as_text(category): rank for rank, category in enumerate(column.cat.remove_unused_categories().cat.categories)
    }
    return sorted(range(len(values)), key=lambda code: ranks[as_text(values[code])])


def is_missing_mark(value: Any) -> bool:
    """Whether text stands for a missing value, as "NA" and SAS's ".A" do."""
    text = str(value).strip()
    return text.lower() in MISSING_TEXT or re.fullmatch(r"\.[a-zA-Z_]", text) is not None


def _mend(value: Any, column: pd.Series, values: list[Any]) -> str:
    if isinstance(value, datetime.date | datetime.timedelta | pd.Period):
        return "Turn dates and durations into numbers, such as years of age."
    text = str(value).strip()
    if is_missing_mark(text):
        return f"If that marks a missing value, read the file with na_values=[{value!r}]."
    if looks_like_a_number(text) and "," in text:
        return "Read the file with decimal=',' if the comma marks decimals, or thousands=',' if it groups digits."
    if isinstance(column.dtype, pd.CategoricalDtype) and any(isinstance(each, Real) for each in values):
        return (
            "That is a value label among numbers: "
            "read the file with convert_categoricals=False, then set any codes for missing to NaN."
        )
    if len(values) <= FEW_NUMBERS and not any(map(looks_like_a_number, values)):
        return "The column holds labels: map them to the numbers that they stand for."
    return (
        "Correct it, or read the file with na_values= if it marks a missing value, "
        "with decimal= and thousands= for other ways to write numbers, "
        "and with skiprows= or skipfooter= for lines that are not data."
    )


def to_numbers(column: pd.Series, hint: str = "") -> Array:
    """Floats, with NaN where missing. Text is converted if every value is a plain number."""
    if types.is_complex_dtype(column.dtype):
        raise ValueError(f"Complex data not supported: column {column.name!r} must hold real numbers.")
    if types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        sas_zeros = np.abs(numbers) == _SAS_ZERO
        return np.where(sas_zeros, 0.0, numbers) if sas_zeros.any() else numbers
    codes, values = distinct(column)
    odd = [code for code, value in enumerate(values) if not is_plain_number(value)]
    if odd:
        value, row = values[odd[0]], column.index[np.argmax(codes == odd[0])]
        mend = _mend(value, column, values)
        raise ValueError(
            f"Column {column.name!r} should hold numbers, but row {show(row)} has {show(value)}. {mend}{hint}"
        )
    return np.array([*map(as_number, values), np.nan])[codes]
