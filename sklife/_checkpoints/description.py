"""Arguments and data as JSON that another process, on another processor, can compare with its own.

A description has an entry for each part of a value, under a path such as ``generators['life'] > CONFIG.effect``, where
``>`` leads from a function to something that it names. Two descriptions are compared on the paths that both have.
"""

import hashlib
import inspect
import math
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .format_1 import IGNORED_ARGUMENTS, digest
from .source import code_digests, is_own, named_values

# Libraries whose objects are known by their attributes. Those of others may be loggers, locks or progress bars.
_DATA_PACKAGES = ("argparse", "scipy", "sklearn", "sklife", "types")
# A wider table has an entry for each type of column, not for each column, so that a cell's file stays small.
_MOST_COLUMNS_NAMED = 20
# Round-off is taken to spoil at most half of a number's digits, and to leave at most this much in place of a zero.
_ROUND_OFF, _NEARLY_ZERO = np.finfo(float).eps ** 0.5, 1e-14

Description = dict[str, Any]


def _array(values: Any) -> Any:
    """Round-off would change a hash of real numbers, so they get two weighted sums, and the error allowed in those."""
    if values.dtype.kind in "biu":
        return digest([values.shape, hashlib.sha256(values.astype("<i8").tobytes()).hexdigest()])
    if values.dtype.kind != "f":
        return digest([values.shape, list(map(str, values.ravel().tolist()))])
    # arcsinh keeps huge numbers from hiding the rest. The stand-ins are numbers that no data will have.
    numbers = np.nan_to_num(np.arcsinh(values.ravel().astype(float)), nan=np.pi, posinf=np.e, neginf=-np.e)
    angles = np.arange(numbers.size, dtype=float) ** 2 % (2 * np.pi)  # without a pattern that data could share
    room = float(np.finfo(values.dtype).eps) ** 0.5 * np.linalg.norm(numbers) + _NEARLY_ZERO
    return {"shape": str(values.shape), "sums": [numbers @ np.cos(angles), numbers @ np.sin(angles)], "room": room}


def _arguments(estimator: Any) -> Iterator[tuple[str, Any]]:
    """Only those that differ from the defaults, so that one added in a later release changes nothing."""
    defaults = {name: each.default for name, each in inspect.signature(type(estimator)).parameters.items()}
    for name, value in estimator.get_params(deep=False).items():
        if name not in IGNORED_ARGUMENTS and value is not defaults.get(name):
            entry, parts = _split(value)
            if parts or str(entry) != str(_split(defaults.get(name))[0]):
                yield f".{name}", value


def _split(value: Any) -> tuple[Any, dict[str, Any]]:
    """A value's own entry, and its parts by the ends of their paths."""
    kind = value if inspect.isclass(value) else type(value)
    value = value.item() if isinstance(value, np.integer | np.bool_ | np.float64) else value
    if value is None or type(value) in (bool, int, float):
        return value, {}
    if isinstance(value, str):  # A text may be long, or confidential.
        return digest(value), {}
    if isinstance(value, Mapping):
        return "dict", {f"[{str(key)!r}]": item for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return digest(sorted(str(describe("", item)) for item in value)), {}
    if isinstance(value, list | tuple):
        if all(isinstance(item, int | float | str) for item in value):
            return _array(np.array(value)), {}
        return "list", {f"[{place}]": item for place, item in enumerate(value)}
    if isinstance(value, pd.DataFrame):
        if value.shape[1] <= _MOST_COLUMNS_NAMED and value.columns.is_unique:
            columns = {f"[{name!r}]": column.array for name, column in value.items()}
        else:
            types = value.dtypes.astype(str).to_numpy()
            columns = {f" ({name} columns)": value.loc[:, types == name].to_numpy() for name in set(types)}
        return "table", columns | {".columns": value.columns, ".index": value.index}
    if isinstance(value, pd.Series):
        return "series", {".values": value.array, ".index": value.index}
    if isinstance(value, pd.Categorical):
        return _array(value.codes), {".categories": value.categories}
    if hasattr(kind, "columns") and hasattr(kind, "__array__"):  # another library's table
        return _split(pd.DataFrame({name: np.asarray(value[name]) for name in value.columns}))
    if hasattr(kind, "__array__"):
        return _array(np.asarray(value)), {}
    if isinstance(value, partial):
        return "partial", {".func": value.func, ".args": value.args, ".keywords": value.keywords}
    if hasattr(value, "__code__") and is_own(value.__globals__.get("__name__", "")):
        named = {f" > {text}": item for text, item in named_values(value).items()}
        return {"code": code_digests(value.__code__)}, named
    own = is_own(kind.__module__)
    if own and value is kind:
        methods = inspect.getmembers(kind, lambda member: inspect.isfunction(member) and is_own(member.__module__))
        return kind.__name__, {f".{name}": method for name, method in methods if not name.startswith("__")}
    parts = {".__class__": kind} if own else {}
    if hasattr(value, "get_params") and value is not kind:
        return kind.__name__, parts | dict(_arguments(value))
    if callable(value) and own:
        return kind.__name__, parts | {".__call__": value.__call__}
    if callable(value):
        wrapped = {".__wrapped__": value.__wrapped__} if hasattr(value, "__wrapped__") else {}
        return getattr(value, "__name__", kind.__name__), wrapped
    if own or kind.__module__.split(".")[0] in _DATA_PACKAGES:
        names = [*getattr(value, "__dict__", ()), *getattr(kind, "__slots__", ())]
        return kind.__name__, parts | {
            f".{name}": getattr(value, name, None) for name in names if own or name[0] != "_"
        }
    # A date or a path is known by its text. That of a file or a random generator says only where it lies.
    return "object" if repr(value).startswith("<") or " at 0x" in repr(value) else digest(repr(value)), {}


def walk(path: str, value: Any) -> Iterator[tuple[str, Any, Any, list[str]]]:
    """The path, value, entry and parts' names of a value and of all within it, nearest first."""
    waiting: deque[tuple[str, Any, tuple[int, ...]]] = deque([(path, value, ())])
    functions = []
    while waiting:
        path, value, owners = waiting.popleft()
        if id(value) in owners or (inspect.isroutine(value) and " > " in path and value in functions):
            continue
        if inspect.isroutine(value):
            functions.append(value)
        entry, parts = type(value).__name__, dict[str, Any]()
        with suppress(Exception):  # An object that cannot be read is known by its type. It must not stop the grid.
            entry, parts = _split(value)
        yield path, value, entry, sorted(parts)
        waiting.extend((path + name, parts[name], (*owners, id(value))) for name in sorted(parts))


def describe(path: str, value: Any) -> Description:
    return {
        way: [entry, *names] if names and not isinstance(entry, dict) else entry
        for way, _, entry, names in walk(path, value)
    }


def is_code(entry: Any) -> bool:
    return isinstance(entry, dict) and "code" in entry


def _same(old: Any, new: Any) -> bool:
    if is_code(old) and is_code(new):
        return bool(set(old["code"]) & set(new["code"]))
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        return old["shape"] == new["shape"] and math.dist(old["sums"], new["sums"]) <= old["room"]
    if isinstance(old, float) and isinstance(new, float):
        return bool(np.isclose(old, new, rtol=_ROUND_OFF, atol=_NEARLY_ZERO, equal_nan=True))
    return bool(old == new)


def _explain(path: str, old: Any, new: Any) -> str:
    if isinstance(old, int | float | None) and isinstance(new, int | float | None):
        return f"{path} was {old} and is now {new}."
    if isinstance(old, list) and isinstance(new, list) and old[0] == new[0]:
        return f"{path} has gained or lost {', '.join(sorted(set(old) ^ set(new)))}."
    return f"The code of {path} has changed." if is_code(old) else f"{path} has changed."


def differences(old: Description, new: Description) -> dict[str, str]:
    """A sentence for each path at which the two differ."""
    return {
        path: _explain(path, old[path], new[path]) for path in new if path in old and not _same(old[path], new[path])
    }
