"""Data as text that is complete, and the same in every process: numbers, dates, paths, lists of them, and arrays."""

import array
import datetime
import hashlib
import re
from collections import deque
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from pathlib import PurePath
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from .format_1 import digest

# An array up to this size is the same as a list of its numbers. A larger one is read as bytes, which is faster.
_SMALL_ARRAY = 1000
# Containers nested deeper than this, such as one that holds itself, are not plain data.
_DEEPEST = 6
_KNOWN_BY_STR = (
    *(datetime.date, datetime.time, datetime.timedelta, datetime.tzinfo, np.datetime64, np.timedelta64, np.dtype),
    *(pd.Period, pd.Interval, pd.DateOffset, type(pd.NA), Decimal, Fraction, UUID, complex, range, slice),
)


class _NotPlain(Exception):
    """The value holds an object that has to be described part by part."""


def _array(values: Any, depth: int) -> Any:
    if values.dtype.kind in "mM":
        return ["times", _array(values.astype(str), depth)]
    if values.size <= _SMALL_ARRAY or values.dtype.kind not in "biufc" or np.ma.isMaskedArray(values):
        return _plain(values.tolist(), depth)
    return ["array", values.dtype.name, values.shape, hashlib.sha256(values.tobytes()).hexdigest()]


def _column(column: Any, depth: int) -> Any:
    """The values of a Series or an Index."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.array
        return ["categories", _column(values.categories, depth), values.ordered, _array(values.codes, depth)]
    return _array(column.to_numpy(), depth)


def _plain(value: Any, depth: int) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if depth > _DEEPEST:
        raise _NotPlain
    if kind in (list, tuple, deque, array.array):
        return [_plain(item, depth + 1) for item in list(value)]
    if kind in (set, frozenset):
        return ["set", sorted(digest(_plain(item, depth + 1)) for item in list(value))]
    if kind is dict and depth:  # On its own, a dict is described key by key, so that an error can name the key.
        return ["dict", sorted(digest(_plain(pair, depth)) for pair in list(value.items()))]
    if isinstance(value, Enum):
        raise _NotPlain
    if isinstance(value, _KNOWN_BY_STR):
        return [kind.__name__, str(value)]
    if isinstance(value, PurePath):
        return ["path", value.as_posix()]
    if isinstance(value, bytes | bytearray):
        return ["bytes", hashlib.sha256(value).hexdigest()]
    if isinstance(value, re.Pattern):
        return ["pattern", repr(value.pattern), value.flags]
    if isinstance(value, np.longdouble | np.clongdouble):
        return str(value)
    if isinstance(value, np.generic):
        return _plain(value.item(), depth)
    if isinstance(value, np.ndarray):
        return _array(value, depth)
    if isinstance(value, pd.Index):
        return _column(value, depth)
    if isinstance(value, pd.Series):
        return ["series", _column(value.index, depth), _column(value, depth)]
    raise _NotPlain


def in_order(value: Any) -> Any:
    """Plain data with its lists and arrays sorted, which is the same however they have been shuffled."""
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        value = np.asarray(value).ravel()
        return np.sort(value) if value.dtype.kind in "biufc" else in_order(value.tolist())
    return sorted(map(in_order, value), key=repr) if type(value) in (list, tuple, deque) else value


def plain_text(value: Any) -> str | None:
    """Plain data as text, or None for anything else.

    A number stands as it is, so that an error can show it. All else is a digest, for it may be long or confidential.
    """
    try:
        plain = _plain(value, 0)
    except _NotPlain:
        return None
    return f"= {plain!r}" if plain is None or isinstance(plain, int | float) else digest(plain)
