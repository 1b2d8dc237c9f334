"""How checkpoints of format 1 describe a grid. Frozen: do not improve it.

Folders of that format are compared with this description. Scenario names, the cells' seeds and the cells' file names
of every format come from here too, so any change would change users' results.
"""

import ast
import dataclasses
import hashlib
import inspect
import json
import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..priors import Prior

# These change no result.
IGNORED_ARGUMENTS = ("verbose", "n_jobs")
# The global variables that count as part of a function that reads them.
_SETTINGS = (int, float, str, tuple, list, set, Mapping, np.ndarray, np.generic, pd.DataFrame, pd.Series, Prior)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _describe_function(function: Any, seen: tuple[int, ...]) -> Any:
    if (function.__module__ or "").partition(".")[0] == "sklife":
        return function.__name__
    code = function.__code__
    try:
        body: Any = ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    except (OSError, SyntaxError):
        body = None
    if body is None or function.__name__ == "<lambda>":  # whose source is its whole line, if it can be found at all
        body = [code.co_code.hex(), code.co_names, [repr(c) for c in code.co_consts if not inspect.iscode(c)]]
    used = inspect.getclosurevars(function)
    constants = {name: v for name, v in used.globals.items() if isinstance(v, _SETTINGS)}
    context = [function.__defaults__, function.__kwdefaults__, dict(used.nonlocals), constants]
    return [function.__name__, digest([body, describe(context, seen)])]


def describe(value: Any, seen: tuple[int, ...] = ()) -> Any:
    """JSON that is the same in every process and release for the same generator, scenario or estimator."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else repr(value)
    if id(value) in seen or inspect.isclass(value) or inspect.ismodule(value) or inspect.isbuiltin(value):
        return getattr(value, "__name__", "...")
    inner = partial(describe, seen=(*seen, id(value)))
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | pd.Index):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(digest(inner(item)) for item in value)
    if isinstance(value, pd.DataFrame | pd.Series):
        return digest(value.to_csv(lineterminator="\n"))
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return inner([value.__func__, value.__self__])
    if inspect.isfunction(value):
        return _describe_function(value, (*seen, id(value)))
    if hasattr(value, "get_params"):
        # Only what differs from the defaults, so that an argument added in a later release changes nothing.
        defaults = {name: inner(p.default) for name, p in inspect.signature(type(value)).parameters.items()}
        given = inner(value.get_params(deep=False))
        return [
            type(value).__name__,
            {n: v for n, v in given.items() if v != defaults.get(n) and n not in IGNORED_ARGUMENTS},
        ]
    if dataclasses.is_dataclass(value) or hasattr(value, "__dict__"):
        return [type(value).__name__, inner(vars(value))]
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)
