"""The parts of a container, an object or a class that can decide a result."""

import dataclasses
import inspect
from collections import deque
from collections.abc import Mapping
from enum import Enum
from functools import cached_property, partial, partialmethod
from types import MemberDescriptorType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .origin import is_own_class, package_of

# Libraries whose objects are data. An object of any other library, when a function reads it, counts by its type.
_DATA_PACKAGES = {
    *("argparse", "box", "dynaconf", "formulaic", "ml_collections", "omegaconf", "pydantic", "pydantic_settings"),
    *("numpy", "pandas", "patsy", "polars", "pyarrow", "scipy", "sklearn", "sklife", "statsmodels", "xarray"),
}
# Libraries whose objects are never data, wherever they are found, and even as the base of a class of the user's.
_LIVE_PACKAGES = {
    *("_io", "_thread", "asyncio", "cachetools", "concurrent", "diskcache", "distributed", "joblib", "logging"),
    *("multiprocessing", "queue", "random", "rich", "shelve", "tempfile", "threading", "tqdm", "weakref"),
}
_RANDOM_STATES = (np.random.Generator, np.random.RandomState, np.random.BitGenerator)
# What Python, enum, scikit-learn and pydantic keep in a class for themselves.
_BOOKKEEPING = ("_abc_impl", "_is_protocol", "_sklearn_auto_wrap_output_keys", "model_fields", "model_computed_fields")

# An attribute is (".", name) and an item is ("[]", key).
Parts = list[tuple[tuple[str, Any], Any]]


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def is_live(value: Any) -> bool:
    """Whether this is a logger, a lock, a progress bar, an open file, a random stream or the like."""
    if isinstance(value, _RANDOM_STATES) or type(value).__name__ == "_Environ":
        return True
    return any(package_of(base) in _LIVE_PACKAGES for base in type(value).__mro__)


def is_data(value: Any) -> bool:
    """Whether the attributes of this object count when a function reads it."""
    kind = type(value)
    known = kind is SimpleNamespace or package_of(kind) in _DATA_PACKAGES
    return known or is_own_class(kind) or dataclasses.is_dataclass(kind)


def variables(value: Any) -> dict[str, Any]:
    """What an object, a module or a function holds under a name, apart from Python's own entries and cached values."""
    kind = type(value)
    found = dict(vars(value)) if kind.__dictoffset__ else {}
    for base in kind.__mro__:
        for name, slot in vars(base).items() if "__slots__" in vars(base) else ():
            if isinstance(slot, MemberDescriptorType) and hasattr(value, name):
                found[name] = getattr(value, name)
    for name in ("__pydantic_extra__", "__pydantic_private__"):
        found |= found.get(name) or {}
    return {
        name: item
        for name, item in found.items()
        if isinstance(name, str)
        and not _is_dunder(name)
        and not isinstance(inspect.getattr_static(kind, name, None), cached_property)
    }


def attributes(named: Mapping[str, Any]) -> Parts:
    return [((".", name), item) for name, item in named.items()]


def items(value: Any) -> Parts | None:
    """The items of a container other than a set, or None if this is not one."""
    kind = type(value)
    if isinstance(value, pd.DataFrame):
        names = value.columns if value.columns.is_unique else enumerate(value.columns)
        columns = [(("[]", name), value.iloc[:, at].reset_index(drop=True)) for at, name in enumerate(names)]
        return [*columns, ((".", "index"), value.index), ((".", "columns"), value.columns)]
    # The user's own kind of mapping may load its items on demand, so it is known by its attributes.
    if isinstance(value, dict) or (isinstance(value, Mapping) and not is_own_class(kind)):
        return [(("[]", key), item) for key, item in list(value.items())]
    if isinstance(value, list | tuple | deque):
        return [(("[]", at), item) for at, item in enumerate(list(value))]
    if isinstance(value, np.ndarray | pd.Series | pd.Index):  # of objects, or it would have been plain data
        return attributes({"values": value.tolist(), "index": value.index if isinstance(value, pd.Series) else None})
    if package_of(kind) in ("pandas", "polars", "pyarrow", "xarray") and hasattr(kind, "__array__"):
        return attributes({"values": np.asarray(value), "columns": getattr(value, "columns", None)})
    return None


def wrapped(value: Any) -> Parts | None:
    """What a partial, a property, or a library's decorator holds. None for anything else."""
    if isinstance(value, partial | partialmethod):
        return attributes({"func": value.func, "args": value.args, "keywords": value.keywords})
    if isinstance(value, property):
        return attributes({"fget": value.fget, "fset": value.fset})
    if isinstance(value, cached_property):
        return attributes({"func": value.func})
    if isinstance(value, staticmethod | classmethod):
        return attributes({"__func__": value.__func__})
    if isinstance(value, np.vectorize):
        return attributes({"pyfunc": value.pyfunc})
    if package_of(type(value)) == "operator":  # itemgetter and its kin
        return attributes({"arguments": repr(value)})
    if callable(value) and not is_own_class(type(value)):
        held = getattr(value, "__dict__", {})
        if "__wrapped__" in held:  # "registry" has the other cases of a singledispatch function
            return attributes({name: held[name] for name in ("__wrapped__", "registry") if name in held})
    return None


def _is_generated(member: Any, cls: type) -> bool:
    """Whether dataclasses or namedtuple wrote this method, which they do differently in each version of Python."""
    member = getattr(member, "__func__", member)
    if not inspect.isfunction(member):
        return False
    code = inspect.unwrap(member).__code__
    by_namedtuple = issubclass(cls, tuple) and code.co_filename == "<string>" and code.co_name == "<lambda>"
    return by_namedtuple or code.co_qualname.startswith("__create_fn__")


def class_members(cls: type) -> dict[str, Any]:
    """The methods, class attributes, defaults and bases of one of the user's classes."""
    found: dict[str, Any] = {"__bases__": cls.__bases__}
    for name, member in vars(cls).items():
        function = getattr(member, "__func__", member) if isinstance(member, staticmethod | classmethod) else member
        if _is_dunder(name):
            is_written = inspect.isfunction(function) and inspect.unwrap(function).__module__ == cls.__module__
            counts = is_written and not _is_generated(function, cls) and not name.startswith("__annotate")
        elif issubclass(cls, Enum):
            counts = not name.startswith("_") or (inspect.isfunction(member) and not name.endswith("_"))
        else:
            counts = name not in _BOOKKEEPING
        if counts:
            found[name] = member
    if issubclass(cls, Enum):
        found |= {name: member.value for name, member in cls.__members__.items()}
    for kind in ("__dataclass_fields__", "__pydantic_fields__"):
        for name, field in vars(cls).get(kind, {}).items():
            has_factory = field.default_factory not in (None, dataclasses.MISSING)
            found[name] = field.default_factory if has_factory else field.default
    return found
