"""Whether a grid is the one in a folder of format 2, as far as its source, numbers, texts and arrays can tell."""

import ast
import dataclasses
import hashlib
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..priors import Prior
from .description import is_code, walk
from .format_1 import digest
from .source import definitions

# Format 2 hashed the bytes of a larger array, and did not list the keys of a larger dict.
_SMALL_ARRAY, _SMALL_DICT = 1000, 100


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series) and value.dtype.kind in "biuf":
        return ["series", _plain(value.index.to_numpy()), _plain(value.to_numpy())]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf" and value.size > _SMALL_ARRAY:
        return ["array", value.dtype.name, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO":
        return _plain(value.tolist())
    if type(value) in (list, tuple):
        return [_plain(item) for item in value]
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise TypeError


def _matches(stored: Any, path: str, value: Any, entry: Any, names: list[str]) -> bool:
    if is_code(entry):
        source = [ast.unparse(node) for node in definitions(value.__code__)]
        return isinstance(stored, dict) and (not source or stored["source"] in (None, digest(source)))
    if isinstance(value, Prior) and ".__class__" not in names:
        return bool(stored == digest([entry, digest(_plain(dataclasses.astuple(value)))]))
    if hasattr(type(value), "get_params") and hasattr(value, "fit"):
        return bool(stored == f"{entry} {digest([name for name in names if name != '.__class__'])}")
    if entry == "dict" and " > " not in path and len(value) <= _SMALL_DICT and all(type(key) is str for key in value):
        return bool(stored == f"container {digest(names)}")
    if entry == "partial":
        return bool(stored == f"wrapper {digest(names)}")
    if hasattr(value, "__code__") and not names:  # a library's function
        return str(stored).endswith(f".{entry}")
    plain = _plain(value)
    return bool(stored == (digest(plain) if isinstance(plain, str | list) else f"= {plain!r}"))


def differences(stored: dict[str, Any], part: str, given: Any, changing: list[str]) -> list[str]:
    """A sentence for each path at which a part of the grid differs. `changing` are those of counters and caches."""
    found = []
    for path, value, entry, names in walk(part, given):
        old = stored.get(path, "*")
        if path not in changing and not str(old).startswith(("*", "same as", "not looked up")):
            with suppress(TypeError):  # a value of another kind, which is not compared
                if not _matches(old, path, value, entry, names):
                    change = f"was {old[2:]} and is now {value!r}" if str(old).startswith("= ") else "has changed"
                    found.append(f"{path} {change}.")
    return found
