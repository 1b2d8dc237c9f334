"""Arguments and data as JSON that another process, on another processor, can compare with its own.

A description has an entry for each part of a value, under a path such as ``estimands > config.level``, where ``>``
leads from a function to something that it names. Two descriptions are compared on the paths that both have.
"""

import ast
import hashlib
import inspect
import linecache
import re
import sys
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache, partial, reduce
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from .format_1 import IGNORED_ARGUMENTS, digest

# Libraries whose objects are known by their attributes. Those of others may be loggers, locks or progress bars.
_DATA_PACKAGES = ("argparse", "scipy", "sklearn", "sklife", "types")
# Round-off is taken to spoil at most half of a number's digits, and to leave at most this much in place of a zero.
_ROUND_OFF, _NEARLY_ZERO = np.finfo(float).eps ** 0.5, 1e-14
_DOCSTRING = re.compile(r'^ *""".*?"""\n', re.MULTILINE | re.DOTALL)  # as ast.unparse writes it

Description = dict[str, Any]


def _is_own(module: str) -> bool:
    """Whether a module is the user's, and no part of Python, sklife or an installed library."""
    is_installed = re.search("(site|dist)-packages", str(getattr(sys.modules.get(module), "__file__", "")))
    return module == "__main__" or not (is_installed or module.split(".")[0] in {"sklife", *sys.stdlib_module_names})


@lru_cache
def _definitions(source: str) -> dict[int, list[Any]]:
    """The syntax trees of a file's functions, by their first line. Lambdas may share one."""
    found: dict[int, list[Any]] = {}
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.FunctionDef | ast.Lambda):
                first = [*getattr(node, "decorator_list", []), node][0]
                found.setdefault(first.lineno, []).append(node)
    return found


def _compiled(code: Any) -> Any:
    if inspect.iscode(code):
        return [code.co_code.hex(), code.co_names, [_compiled(constant) for constant in code.co_consts]]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else repr(code)


def _names(code: Any) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if inspect.iscode(inner)))


def _named_values(function: Any, trees: list[Any]) -> dict[str, Any]:
    """What the source reads from outside, as `LIMIT` or `config.size`. What it writes to is no setting."""
    nodes: list[Any] = [node for tree in trees for node in ast.walk(tree)]
    assigned = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
    written = {ast.unparse(node.value if isinstance(node, ast.Subscript) else node) for node in assigned}
    written |= {ast.unparse(node.value) for node in nodes if getattr(node, "attr", None) == "append"}
    local = written | {node.arg for node in nodes if isinstance(node, ast.arg)}
    closure = zip(function.__code__.co_freevars, function.__closure__ or ())
    variables = {name: value for name, value in function.__globals__.items() if name not in local}
    variables |= {name: cell.cell_contents for name, cell in closure if name not in written}
    variables |= {name: each.default for name, each in inspect.signature(function).parameters.items()}
    if inspect.ismethod(function):
        variables["self"] = function.__self__
    # In `config.size` only the size counts, not all of the config.
    owners = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    read = {ast.unparse(node) for node in nodes if isinstance(node, ast.Name | ast.Attribute) and node not in owners}
    if not trees:  # Compiled code does not say how a name is used, so only functions and the user's modules count.
        names = _names(function.__code__)
        modules = [name for name in names if inspect.ismodule(item := variables.get(name)) and _is_own(item.__name__)]
        read = {name for name in names if callable(variables.get(name))}
        read |= {f"{module}.{name}" for module in modules for name in names}
    found = {}
    for text in read - written:
        name, *attributes = text.split(".")
        with suppress(Exception):  # Most expressions have a value only while the function runs.
            if variables[name] is not inspect.Parameter.empty:
                found[text] = reduce(getattr, attributes, variables[name])
    return found


def _function(function: Any, with_settings: bool) -> tuple[Any, dict[str, Any]]:
    """It is unchanged if any of its digests is. Compiled code stands in where there is no source, as in a worker."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    trees = _definitions("".join(linecache.getlines(code.co_filename))).get(code.co_firstlineno, [])
    digests = [digest(_compiled(code))]
    if source := [ast.unparse(tree) for tree in trees]:
        digests += [digest(source), digest([_DOCSTRING.sub("", text) for text in source])]
    named = _named_values(function, trees).items()
    return {"code": digests}, {f" > {text}": item for text, item in named if with_settings or callable(item)}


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


def _split(value: Any, with_settings: bool) -> tuple[Any, dict[str, Any]]:
    """A value's own entry, and its parts by the ends of their paths."""
    value = value.item() if isinstance(value, np.integer | np.bool_ | np.float64) else value
    kind = type(value)
    if value is None or kind in (bool, int, float):
        return value, {}
    if isinstance(value, str | range | date | timedelta | PurePath):  # It may be long, or confidential.
        return digest(str(value)), {}
    if isinstance(value, dict):
        return "dict", {f"[{str(key)!r}]": item for key, item in value.items()}
    if isinstance(value, list | tuple):
        if all(isinstance(item, int | float | str) for item in value):
            return _array(np.array(value)), {}
        return "list", {f"[{place}]": item for place, item in enumerate(value)}
    if isinstance(value, pd.DataFrame):  # by type and not by column, so that a wide table's entry stays small
        types = value.dtypes.astype(str).to_numpy()
        columns = {f" ({name} columns)": value.loc[:, types == name].to_numpy() for name in set(types)}
        levels = [dtype.categories for dtype in value.dtypes if isinstance(dtype, pd.CategoricalDtype)]
        return "table", columns | {".columns": value.columns, ".index": value.index, " (categories)": levels}
    if hasattr(kind, "__array__"):
        return _array(np.asarray(value)), {}
    if isinstance(value, partial):
        return "partial", {".func": value.func, ".args": value.args, ".keywords": value.keywords}
    if hasattr(value, "__code__") and _is_own(value.__globals__.get("__name__", "")):
        return _function(value, with_settings)
    is_own = _is_own(kind.__module__)
    methods = {f" > {name}": getattr(value, name) for name in ("__call__", "fit") if is_own and hasattr(value, name)}
    if hasattr(kind, "get_params"):
        # Only what differs from the defaults, so that an argument added in a later release changes nothing.
        defaults = {name: describe("", each.default) for name, each in inspect.signature(kind).parameters.items()}
        given = {name: item for name, item in value.get_params(deep=False).items() if name not in IGNORED_ARGUMENTS}
        chosen = {f".{name}": item for name, item in given.items() if describe("", item) != defaults.get(name)}
        return kind.__name__, methods | chosen
    if callable(value) and not is_own:
        wrapped = {" > __wrapped__": value.__wrapped__} if hasattr(value, "__wrapped__") else {}
        return getattr(value, "__name__", kind.__name__), wrapped
    if is_own or kind.__module__.split(".")[0] in _DATA_PACKAGES:
        held = {f".{name}": item for name, item in vars(value).items() if is_own or not name.startswith("_")}
        return kind.__name__, methods or held
    return kind.__name__, {}


def describe(path: str, value: Any, with_settings: bool = False) -> Description:
    """A function is followed to the functions that it names, and `with_settings` to all other values too."""
    description, functions = {}, []

    def add(path: str, value: Any, owners: tuple[int, ...]) -> None:
        entry, parts = type(value).__name__, dict[str, Any]()
        with suppress(Exception):  # An object that cannot be read is known by its type. It must not stop the grid.
            entry, parts = _split(value, with_settings)
        held = sorted(name for name in parts if not name.startswith(" > "))
        description[path] = [entry, *held] if held else entry
        if id(value) in owners or (inspect.isroutine(value) and value in functions):
            return
        if inspect.isroutine(value):
            functions.append(value)
        for name in sorted(parts):
            add(path + name, parts[name], (*owners, id(value)))

    add(path, value, ())
    return description


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        if "code" in old:
            return bool(set(old["code"]) & set(new["code"]))
        return old["shape"] == new["shape"] and np.hypot(*np.subtract(old["sums"], new["sums"])) <= old["room"]
    if isinstance(old, float) and isinstance(new, float):
        return old == new or bool(np.isclose(old, new, rtol=_ROUND_OFF, atol=_NEARLY_ZERO, equal_nan=True))
    return bool(old == new)


def differences(old: Description, new: Description) -> list[str]:
    """A sentence for each path at which the two differ. Single numbers come first, since a user will know them."""
    paths = [path for path in old if path in new and not _same(old[path], new[path])]
    numbers = [path for path in paths if all(isinstance(each[path], int | float | None) for each in (old, new))]
    sentences = [f"{path} was {old[path]} and is now {new[path]}." for path in numbers]
    return sentences + [f"{path} has changed." for path in paths if path not in numbers]
