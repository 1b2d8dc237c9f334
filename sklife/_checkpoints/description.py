"""How checkpoints of format 2 describe a grid.

A description has an entry for every value that can be reached from the grid, under the way to it, such as
``generators['life'] > CONFIG.effect``, where ``>`` leads from a function to something that it reads. Two descriptions
are compared on the paths that both have. That is enough, because the entry of a container says which parts it has, and
the entry of a function has its code.
"""

import dataclasses
import inspect
from collections import deque
from enum import Enum
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..priors import Prior
from . import contents
from .bytecode import fingerprint, same_code
from .contents import Parts, attributes
from .format_1 import digest
from .origin import is_own_class, is_own_namespace, package_of
from .scope import CHANGING, MISSING, Scope, Writes, cell_contents, defaults, label, look_up
from .values import in_order, plain_text

# These change no result.
_IGNORED_ARGUMENTS = ("verbose", "n_jobs")
# A dict of plain data with more items than this gets one entry, not one for each item.
_MOST_ITEMS_NAMED = 100
# The entry of a value that is free to change.
_ANYTHING = "*"
_READS = " > "

Description = dict[str, Any]


def _library_name(value: Any) -> str:
    """Without the submodule, which may be another in the library's next release."""
    return f"{package_of(value)}.{getattr(value, '__name__', type(value).__name__)}"


def _type_name(value: Any) -> str:
    return type(value).__name__


class _Walk:
    """Describes one value, breadth first, so that everything gets the shortest path to it."""

    def __init__(
        self, name: str, value: Any, writes: Writes, within_set: bool = False, unordered: bool = False
    ) -> None:
        self.entries: Description = {}
        self._writes, self._within_set, self._unordered = writes, within_set, unordered
        self._seen: dict[tuple[int, ...], tuple[str, Any]] = {}  # Holding each value keeps its id from being reused.
        self._idle: list[Any] = []
        self._waiting = deque([(name, value)])
        while self._waiting:
            path, value = self._waiting.popleft()
            if path not in self.entries:
                self.entries[path] = self._entry(path, value)

    def _entry(self, path: str, value: Any) -> Any:
        if value is MISSING:
            return "not looked up"
        if value is CHANGING or self._writes.has_contents(value):
            return _ANYTHING
        if (text := plain_text(value)) is not None:
            return plain_text(in_order(value)) if self._unordered else text
        if isinstance(value, Prior) and not is_own_class(type(value)):
            return digest([_type_name(value), plain_text(dataclasses.astuple(value))])
        if type(value) not in (tuple, frozenset):  # Python shares equal ones as it sees fit.
            key = (id(value.__func__), id(value.__self__)) if isinstance(value, MethodType) else (id(value),)
            if key in self._seen:
                return f"same as {self._seen[key][0]}"
            self._seen[key] = path, value
        if isinstance(value, ModuleType):
            return self._module(path, value)
        if inspect.isclass(value):
            if not is_own_class(value):
                return _library_name(value)
            return self._with_parts(path, value, "class", attributes(contents.class_members(value)))
        if isinstance(value, MethodType):
            return self._method(path, value)
        if isinstance(value, FunctionType) and is_own_namespace(value.__globals__):
            return self._own_function(path, value, MISSING)
        if (parts := contents.wrapped(value)) is not None:
            return self._with_parts(path, value, "wrapper", parts)
        if inspect.isroutine(value) and not is_own_class(type(value)):
            return self._library_function(path, value)
        return _type_name(value) if contents.is_live(value) else self._object(path, value)

    def _summary(self, value: Any) -> str:
        """One text for the whole of a value that has no path of its own: a key, a member of a set, or a default."""
        return plain_text(value) or digest(
            [
                [path, entry["source"] or entry["compiled"] if isinstance(entry, dict) else entry]
                for path, entry in _Walk("", value, self._writes, within_set=True).entries.items()
            ]
        )

    def _add_parts(self, path: str, owner: Any, parts: Parts) -> list[str]:
        """Queue the parts that the grid's code does not assign to, and return their labels."""
        labelled = {}
        for step, part in parts:
            if not self._writes.has(owner, step):
                is_readable = type(step[1]) in (str, int, float, bool)
                labelled[label(step) if is_readable else f"[{self._summary(step[1])}]"] = part
        self._waiting.extend((path + name, labelled[name]) for name in sorted(labelled))
        return sorted(labelled)

    def _with_parts(self, path: str, owner: Any, kind: str, parts: Parts) -> str:
        return f"{kind} {digest(self._add_parts(path, owner, parts))}"

    def _module(self, path: str, module: ModuleType) -> str:
        if not is_own_namespace(vars(module)):
            return f"module {module.__name__.partition('.')[0]}"
        # A package gains its submodules as attributes whenever anyone imports them.
        held = {name: item for name, item in contents.variables(module).items() if not isinstance(item, ModuleType)}
        self._idle += [item for item in held.values() if isinstance(item, FunctionType)]
        return self._with_parts(path, module, "module", attributes(held))

    def _method(self, path: str, method: Any) -> Any:
        function, instance = method.__func__, method.__self__
        if isinstance(function, FunctionType) and is_own_namespace(function.__globals__):
            code = function.__code__
            # Through super() or *args, a method uses its object without naming it.
            if "__class__" in code.co_freevars or not code.co_argcount or code.co_varnames[0] not in ("self", "cls"):
                self._waiting.append((f"{path}.__self__", instance))
            return self._own_function(path, function, instance)
        return self._with_parts(path, method, "method", attributes({"__func__": function, "__self__": instance}))

    def _own_function(self, path: str, function: FunctionType, instance: Any) -> Any:
        scope = Scope(function, instance, self._writes)
        # A function that merely lies in a config module, such as a setter, may never be run by the grid.
        if function not in self._idle:
            scope.note_writes()
        given = defaults(function)
        self._waiting.append((f"{path}{_READS}(defaults)", given))
        self._waiting.extend((f"{path}{_READS}{expression}", value) for expression, value in scope.reads())
        self._add_parts(path, function, attributes(contents.variables(function)))
        return fingerprint(function.__code__)

    def _library_function(self, path: str, function: Any) -> str:
        if isinstance(function, FunctionType) and "<locals>" in function.__qualname__:  # made to the user's order
            self._add_parts(path, function, attributes(cell_contents(function)))
        elif inspect.isbuiltin(function) and not isinstance(function.__self__, ModuleType):
            if function.__name__ in ("append", "add", "extend"):
                self._writes.add_container(function.__self__)
            self._waiting.append((f"{path}.__self__", function.__self__))
        return _library_name(function)

    def _object(self, path: str, value: Any) -> str:
        is_own = is_own_class(type(value))
        if is_own:
            self._waiting.append((f"{path}.__class__", type(value)))
            for name in ("__call__", "fit"):  # Bound to the object, these show which of its attributes they assign to.
                if isinstance(method := look_up(value, (".", name)), MethodType):
                    self._waiting.append((f"{path}.{name}", method))
        if isinstance(value, Enum):
            return self._with_parts(path, value, "enum", attributes({"name": value.name, "value": value.value}))
        if (arguments := self._arguments(value)) is not None:
            # The grid's own estimators are cloned, so what they have learnt does not count. Any other's does.
            if _READS in path or not path.startswith("estimators"):
                learnt = {name: item for name, item in contents.variables(value).items() if name.endswith("_")}
                self._add_parts(path, value, attributes(learnt))
            return self._with_parts(path, value, _type_name(value), attributes(arguments))
        own_parts = attributes(contents.variables(value)) if is_own else []
        if isinstance(value, set | frozenset):
            members = len(value) if self._within_set else sorted(map(self._summary, list(value)))
            return self._with_parts(path, value, f"set {digest(members)}", own_parts)
        if (parts := contents.items(value)) is not None:
            return self._container(path, value, parts + own_parts)
        if is_own:
            base = next((kind for kind in (str, int, float) if isinstance(value, kind)), None)
            own_parts += attributes({"__value__": base(value)} if base else {})
            return self._with_parts(path, value, _type_name(value), own_parts)
        return self._library_object(path, value)

    def _container(self, path: str, container: Any, parts: Parts) -> str:
        if self._writes.has_keys(container):  # What it holds under a name may be a setting. The rest is a cache.
            self._add_parts(path, container, [part for part in parts if str(part[0][1]).isidentifier()])
            return _ANYTHING
        if type(container) is dict and len(parts) > _MOST_ITEMS_NAMED and (text := plain_text([container])):
            return text
        return self._with_parts(path, container, "container", parts)

    def _library_object(self, path: str, value: Any) -> str:
        if isinstance(value, np.ufunc):
            return f"ufunc {value.__name__}"
        if contents.is_data(value) or _READS not in path:
            held = contents.variables(value)
            if package_of(type(value)) in ("argparse", "types"):
                return self._with_parts(path, value, _type_name(value), attributes(held))
            # Private texts and functions are a library's machinery, which its next release may change.
            machinery = {name for name, item in held.items() if isinstance(item, str) or inspect.isroutine(item)}
            kept = {name: item for name, item in held.items() if not (name.startswith("_") and name in machinery)}
            self._add_parts(path, value, attributes(kept))
            if not held and _READS not in path and " at 0x" not in repr(value):  # an argument of a compiled type
                return digest(repr(value))
        return _type_name(value)

    def _arguments(self, value: Any) -> dict[str, Any] | None:
        """An estimator's arguments that are not its defaults, so that one added in a later release changes nothing."""
        kind = type(value)
        if not hasattr(kind, "get_params") or (is_own_class(kind) and not hasattr(kind, "fit")):
            return None
        try:
            given, parameters = value.get_params(deep=False), inspect.signature(kind).parameters
        except (AttributeError, RuntimeError, TypeError, ValueError):  # It does not follow scikit-learn's rules.
            return None

        def is_default(name: str) -> bool:
            if name not in parameters:
                return False
            text = plain_text(given[name])
            return given[name] is parameters[name].default or (
                bool(text) and text == plain_text(parameters[name].default)
            )

        return {name: item for name, item in given.items() if name not in _IGNORED_ARGUMENTS and not is_default(name)}


def describe_grid(grid: dict[str, Any], *, unordered: bool = False) -> dict[str, Description]:
    """A description of each part of the grid; if `unordered`, one that ignores the order within lists and arrays."""
    writes = Writes()
    while True:
        # A value may be read before the code that writes to it is found. Then the grid is described again.
        known = len(writes)
        described = {name: _Walk(name, value, writes, unordered=unordered).entries for name, value in grid.items()}
        if len(writes) == known:
            return described


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return same_code(old, new)
    return old == new or _ANYTHING in (old, new)


def differing_paths(old: Description, new: Description) -> list[str]:
    return [path for path in new if path in old and not _same(old[path], new[path])]


def explain(path: str, old: Any, new: Any) -> str:
    """A sentence on how two entries differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        if old["python"] != new["python"] and not (old["source"] and new["source"]):
            return f"The code of {path} has no source by which to compare it with that under {old['python']}."
        return f"The code of {path} has changed."
    if str(old).startswith("= ") and str(new).startswith("= "):
        return f"{path} was {old[2:]} and is now {new[2:]}."
    return f"{path} has changed."
