"""The values that the names in one of the user's functions stand for, found without calling the function."""

import argparse
import inspect
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from .bytecode import Root, Step, Use, uses
from .contents import is_live, variables
from .origin import import_own, is_own_class, is_own_namespace

# Calling one of these methods of a container makes it a log, a tally or a cache.
_GROWING = {"add", "append", "appendleft", "clear", "extend", "insert", "setdefault", "update"}
_CONTENTS = ("[]", "*contents*")
_KEYS = ("[]", "*keys*")

MISSING = object()
# Stands for a value that the grid's own code changes, and that is therefore not one of its settings.
CHANGING = object()


class Writes:
    """The variables, attributes and containers to which the grid's own code writes."""

    def __init__(self) -> None:
        self._owners: dict[tuple[int, Any], Any] = {}  # Holding each owner keeps its id from being reused.

    def __len__(self) -> int:
        return len(self._owners)

    def add(self, owner: Any, step: Step) -> None:
        self._owners[self._place(owner, step)] = owner

    def has(self, owner: Any, step: tuple[str, Any]) -> bool:
        return isinstance(step[1], str) and self._place(owner, step) in self._owners

    def add_container(self, container: Any) -> None:
        # A dict may hold settings beside what is added to it, so only its set of keys is given up.
        if isinstance(container, list | set | deque | Counter | defaultdict):
            self.add(container, _CONTENTS)
        elif isinstance(container, dict):
            self.add(container, _KEYS)

    def has_contents(self, container: Any) -> bool:
        return self.has(container, _CONTENTS)

    def has_keys(self, container: Any) -> bool:
        return self.has(container, _KEYS)

    @staticmethod
    def _place(owner: Any, step: tuple[str, Any]) -> tuple[int, Any]:
        # A module's attribute is the same thing as one of its global variables.
        return id(vars(owner) if isinstance(owner, ModuleType) else owner), step[1]


def label(step: tuple[str, Any]) -> str:
    return f".{step[1]}" if step[0] == "." else f"[{step[1]!r}]"


def cell_contents(function: FunctionType) -> dict[str, Any]:
    """The values that a function encloses."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def defaults(function: FunctionType) -> dict[str, Any]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    return dict(zip(reversed(names), reversed(function.__defaults__ or ()))) | (function.__kwdefaults__ or {})


def _class_attribute(owner: Any, name: str) -> Any:
    """A method, bound to its object or class, or a value that is kept in the class."""
    cls = owner if inspect.isclass(owner) else type(owner)
    home = next((base for base in cls.__mro__ if name in vars(base)), None)
    if home is None or not is_own_class(home):
        return MISSING
    member = vars(home)[name]
    if isinstance(member, staticmethod):
        return member.__func__
    if isinstance(member, classmethod):
        return MethodType(member.__func__, cls)
    if isinstance(member, property | cached_property):
        member = member.fget if isinstance(member, property) else member.func
    if inspect.isfunction(member):
        return member if owner is cls else MethodType(member, owner)
    return MISSING if hasattr(type(member), "__get__") else member


def look_up(owner: Any, step: Step) -> Any:
    """One attribute or item, so that the rest of its owner need not count. MISSING if that would not be certain."""
    kind, name = step
    if kind == "[]":
        return owner.get(name, MISSING) if type(owner) is dict else MISSING
    if isinstance(owner, ModuleType | FunctionType):
        own = is_own_namespace(vars(owner) if isinstance(owner, ModuleType) else owner.__globals__)
        return vars(owner).get(name, MISSING) if own else MISSING
    if inspect.isclass(owner):
        return _class_attribute(owner, name)
    if type(owner) in (SimpleNamespace, argparse.Namespace) or (is_own_class(type(owner)) and not is_live(owner)):
        held = variables(owner)
        return held[name] if name in held else _class_attribute(owner, name)
    return MISSING


class Scope:
    """The surroundings of a function, or of a method together with its object."""

    def __init__(self, function: FunctionType, instance: Any, writes: Writes) -> None:
        code = function.__code__
        self._function, self._writes = function, writes
        self._cells = dict(zip(code.co_freevars, function.__closure__ or ()))
        self._locals = defaults(function) | cell_contents(function)
        if instance is not MISSING and code.co_argcount:
            self._locals[code.co_varnames[0]] = instance
        self._uses = [use for use in uses(code) if use.root.kind != "local" or use.root.name in self._locals]

    def _start(self, root: Root) -> Any:
        if root.kind == "import":
            return import_own(root.name, self._function.__globals__.get("__package__"))
        return (self._function.__globals__ if root.kind == "global" else self._locals).get(root.name, MISSING)

    def _holder(self, root: Root) -> Any:
        return self._function.__globals__ if root.kind == "global" else self._cells.get(root.name)

    def _follow(self, root: Root, steps: tuple[Step, ...]) -> tuple[Any, int]:
        """The last value that can be reached along the steps, and how many of them lead to it."""
        if self._writes.has(self._holder(root), (".", root.name)):
            return CHANGING, len(steps)
        value = self._start(root)
        for taken, step in enumerate(steps):
            if self._writes.has(value, step):
                return CHANGING, len(steps)
            following = look_up(value, step)
            if following is MISSING and root.kind == "import" and value is not None and "__path__" in dir(value):
                following = import_own(f"{value.__name__}.{step[1]}", None) or MISSING
            if following is MISSING:
                is_absent_entry = step[0] == "[]" and self._writes.has_keys(value)
                return (CHANGING, len(steps)) if is_absent_entry else (value, taken)
            value = following
        return value, len(steps)

    def _note(self, use: Use) -> None:
        root, steps, action = use
        if action == "assign" and not steps:
            self._writes.add(self._holder(root), (".", root.name))
        elif action == "fill" or action == "assign" or (steps and steps[-1][0] == "." and steps[-1][1] in _GROWING):
            to_owner = steps if action == "fill" else steps[:-1]
            owner, taken = self._follow(root, to_owner)
            if taken == len(to_owner) and action == "assign":
                self._writes.add(owner, steps[-1])
            elif taken == len(to_owner):
                self._writes.add_container(owner)

    def note_writes(self) -> None:
        for use in self._uses:
            self._note(use)

    def reads(self) -> Iterator[tuple[str, Any]]:
        """Each value that the code reads, with the expression for it."""
        for root, steps, action in self._uses:
            if action == "assign":
                continue
            value, taken = self._follow(root, steps)
            yield root.name + "".join(map(label, steps[:taken])), value
            if taken < len(steps):  # so that it shows when an attribute has come or gone
                yield root.name + "".join(map(label, steps)), MISSING
