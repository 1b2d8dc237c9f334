"""Values, and the records of `schema.py`, as JSON and plain arrays, and back."""

import datetime
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._data.numbers import as_meant, as_text
from .._data.table import Table, is_polars
from .._support.typing import Array
from .schema import RECORDS

_NAMES = {kind: name for name, (kind, _) in RECORDS.items()}


class Unstorable(TypeError):
    """A value that the format has no place for."""


def encode(value: Any, arrays: list[Array]) -> Any:
    """JSON for `value`: itself, or a dict with one key that names its kind. Arrays are appended to `arrays`."""

    def each(values: Any) -> list[Any]:
        return [encode(item, arrays) for item in values]

    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bytes):
        return as_meant(value)
    if isinstance(value, pd.Interval | pd.Period | datetime.date):  # labels, which are known by their text
        return as_text(value)
    if value is pd.NA:
        return None
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) in _NAMES:
        name = _NAMES[type(value)]
        return {name: {stored: encode(getattr(value, field), arrays) for stored, field in RECORDS[name][1].items()}}
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufU":
            return {"objects": each(value)}
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, list):
        return each(value)
    if isinstance(value, tuple):
        return {"tuple": each(value)}
    if isinstance(value, range | slice):
        return {type(value).__name__: each([value.start, value.stop, value.step])}
    if isinstance(value, Mapping):
        return {"dict": [each(pair) for pair in value.items()]}
    if isinstance(value, pd.Index):
        return {"index": each([list(value.names), [value.get_level_values(k).tolist() for k in range(value.nlevels)]])}
    if isinstance(value, pd.Series):
        return {"series": each([value.tolist(), value.index, value.name])}
    if isinstance(value, pd.DataFrame):
        return {"frame": each([{name: column.tolist() for name, column in value.items()}, value.index])}
    if is_polars(value) and hasattr(value, "columns"):
        return encode(Table(value).frame, arrays)
    raise Unstorable(type(value).__name__)


def _listed(*values: Any) -> None:
    """`encode` writes these in full. A range in their place could stand for any amount of memory."""
    if not all(isinstance(value, list) for value in values):
        raise TypeError("a list was expected")


def _objects(items: list[Any]) -> Array:
    _listed(*(item for item in items if isinstance(item, range)))
    return np.array(items, dtype=object)


def _series(values: list[Any], index: pd.Index, name: Any) -> pd.Series:
    _listed(values)
    return pd.Series(values, index, name=name)


def _frame(columns: dict[Any, list[Any]], index: pd.Index) -> pd.DataFrame:
    _listed(*columns.values())
    return pd.DataFrame(columns, index)


def _index(names: list[Any], levels: list[list[Any]]) -> pd.Index:
    _listed(levels, *levels)
    return pd.MultiIndex.from_arrays(levels, names=names) if len(levels) > 1 else pd.Index(levels[0], name=names[0])


_BUILDERS: dict[str, Callable[[list[Any]], Any]] = {
    "objects": _objects,
    "tuple": tuple,
    "range": lambda items: range(*items),
    "slice": lambda items: slice(*items),
    "dict": dict,
    "index": lambda items: _index(*items),
    "series": lambda items: _series(*items),
    "frame": lambda items: _frame(*items),
}


def decode(value: Any, array: Callable[[int], Array]) -> Any:
    if isinstance(value, list):
        return [decode(item, array) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("float", "array"):
        return float(content) if kind == "float" else array(content)
    if kind in _BUILDERS:
        _listed(content)
        return _BUILDERS[kind](decode(content, array))
    build, fields = RECORDS[kind]
    return build(**{field: decode(content[stored], array) for stored, field in fields.items()})
