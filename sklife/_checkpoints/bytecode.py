"""What a function's code says, and which outside values it reads and writes.

This works on the compiled code: that is what runs, and it is there even when the source is missing or has been edited.
"""

import ast
import bisect
import dis
import inspect
import linecache
import sys
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

from .format_1 import digest

_PYTHON = sys.implementation.cache_tag
_SOURCE_FILES_KEPT = 16
# Instructions that come and go with the layout of the source, or with whether it ran as a script or in a notebook.
_FILLERS = ("NOP", "EXTENDED_ARG", "NOT_TAKEN")
_CALL_PREPARATION = "PUSH_NULL"
_SYNONYMS = {
    "LOAD_METHOD": "LOAD_ATTR",
    "LOAD_SMALL_INT": "LOAD_CONST",
    "LOAD_FAST_CHECK": "LOAD_FAST",
    "LOAD_CLASSDEREF": "LOAD_DEREF",
    "LOAD_FROM_DICT_OR_DEREF": "LOAD_DEREF",
}
# What a class's body records about its place and its documentation.
_CLASS_NOTES = ("__doc__", "__qualname__", "__firstlineno__")
# Global variables that only say where the code lies.
_PLACE_NAMES = ("__name__", "__file__", "__doc__", "__annotations__")

# An attribute is (".", name), and an item with a fixed name is ("[]", name).
Step = tuple[str, str]


class _Instruction(NamedTuple):
    name: str
    argument: Any
    offset: int
    stack_effect: int


class Root(NamedTuple):
    """Where a value comes from: a "global" variable, a "local" one (enclosed, or an argument), or an "import"."""

    kind: str
    name: str


class Use(NamedTuple):
    """``root.a["b"]`` and the like. `action` is "read", "assign", or "fill" for assigning to a computed key of it."""

    root: Root
    steps: tuple[Step, ...]
    action: str


def _instructions(code: CodeType) -> list[_Instruction]:
    """The instructions, under names that are the same in every version of Python."""
    found = []
    for each in dis.get_instructions(code):
        name = each.opname.replace("_BORROW", "")
        name = "BINARY_SUBSCR" if (name, each.argrepr) == ("BINARY_OP", "[]") else _SYNONYMS.get(name, name)
        if name.count("_FAST") == 2:  # two instructions of one line, fused
            for verb, variable in zip(name.split("_")[::2], each.argval):
                found.append(_Instruction(f"{verb}_FAST", variable, each.offset, 1 if verb == "LOAD" else -1))
        elif name not in _FILLERS:
            is_jump = each.opcode in dis.hasjrel
            effect = dis.stack_effect(each.opcode, each.arg, jump=False)
            found.append(_Instruction(f"JUMP:{name}" if is_jump else name, each.argval, each.offset, effect))
    return found


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return _compiled_digest(value)
    if isinstance(value, frozenset):  # whose order depends on the hash seed
        return sorted(map(repr, value))
    return repr(value)


def _compiled_digest(code: CodeType) -> str:
    kept: list[_Instruction] = []
    for instruction in _instructions(code):
        if instruction.name == "STORE_NAME" and instruction.argument in _CLASS_NOTES:
            kept.pop()
        elif instruction.name != _CALL_PREPARATION:
            kept.append(instruction)
    offsets = [instruction.offset for instruction in kept]

    def place(offset: int) -> int:
        return bisect.bisect_left(offsets, offset)

    body = []
    for name, argument, _, _ in kept:
        if name == "KW_NAMES":  # which Python 3.11 does not look up
            argument = None
        body.append([name, place(argument) if name.startswith("JUMP:") else _constant(argument)])
    keywords = [code.co_consts[each.arg or 0] for each in dis.get_instructions(code) if each.opname == "KW_NAMES"]
    handlers = [
        [place(e.start), place(e.end), place(e.target)] for e in getattr(dis.Bytecode(code), "exception_entries", ())
    ]
    return digest([inspect.getargs(code), code.co_argcount, body, keywords, handlers])


@lru_cache(_SOURCE_FILES_KEPT)
def _definitions(source: str) -> dict[int, list[str]]:
    """The functions in a file, without comments or layout, by the line on which they begin."""
    found: dict[int, list[str]] = {}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda):
            first = [*getattr(node, "decorator_list", []), node][0]
            found.setdefault(first.lineno, []).append(ast.unparse(node))
    return found


def fingerprint(code: CodeType) -> dict[str, Any]:
    """JSON for `same_code`."""
    try:
        source = _definitions("".join(linecache.getlines(code.co_filename))).get(code.co_firstlineno)
    except (SyntaxError, ValueError):
        source = None
    return {"python": _PYTHON, "compiled": _compiled_digest(code), "source": source and digest(source)}


def same_code(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Each version of Python compiles differently, so between two of them only the source can tell."""
    if old["compiled"] == new["compiled"]:
        return True
    return old["python"] != new["python"] and old["source"] is not None and old["source"] == new["source"]


def _names(instructions: list[_Instruction], start: int, count: int) -> list[str]:
    return [instruction.name for instruction in instructions[start : start + count]]


def _assigns_to_computed_key(instructions: list[_Instruction], start: int) -> bool:
    """Whether the instructions from `start` work out one key, and assign to that item of the value before them."""
    depth = 0
    for at in range(start, len(instructions)):
        if depth == 1 and (instructions[at].name == "STORE_SUBSCR" or _names(instructions, at, 2) == ["COPY", "COPY"]):
            return True
        depth += instructions[at].stack_effect
        if depth <= 0:
            break
    return False


def _follow(root: Root, steps: tuple[Step, ...], instructions: list[_Instruction], at: int) -> Use:
    """What the instructions from `at` do with the value that was just loaded."""
    while True:
        name, argument = instructions[at][:2]
        if name == "LOAD_ATTR":
            steps, at = (*steps, (".", argument)), at + 1
        elif name == "STORE_ATTR":
            return Use(root, (*steps, (".", argument)), "assign")
        elif _names(instructions, at, 2) == ["COPY", "LOAD_ATTR"]:  # value.name += ...
            return Use(root, (*steps, (".", instructions[at + 1].argument)), "assign")
        elif _names(instructions, at, 2) == ["LOAD_CONST", "BINARY_SUBSCR"] and isinstance(argument, str):
            steps, at = (*steps, ("[]", argument)), at + 2
        elif (
            name == "LOAD_CONST"
            and isinstance(argument, str)
            and (
                _names(instructions, at + 1, 1) == ["STORE_SUBSCR"]
                or _names(instructions, at + 1, 2) == ["COPY", "COPY"]
            )
        ):
            return Use(root, (*steps, ("[]", argument)), "assign")
        else:
            return Use(root, steps, "fill" if _assigns_to_computed_key(instructions, at) else "read")


def _imports(instructions: list[_Instruction]) -> Iterator[tuple[str, Root, tuple[Step, ...]]]:
    """Each variable that an import statement sets, with the module and the attribute of it that it gets."""
    module, has_list = "", False
    for at, (name, argument, _, _) in enumerate(instructions):
        if name == "IMPORT_NAME":
            module = "." * instructions[at - 2].argument + argument
            has_list = instructions[at - 1].argument is not None
        if name in ("IMPORT_NAME", "IMPORT_FROM") and instructions[at + 1].name.startswith("STORE_"):
            variable = instructions[at + 1].argument
            if has_list:
                yield variable, Root("import", module), ((".", argument),)
            else:  # "import a.b" gives a, but "import a.b as c" gives a.b
                yield variable, Root("import", module.partition(".")[0] if name == "IMPORT_NAME" else module), ()


def _uses(code: CodeType, outside: dict[str, tuple[Root, tuple[Step, ...]]]) -> Iterator[Use]:
    instructions = _instructions(code)
    rebound = {each.argument for each in instructions if each.name in ("STORE_FAST", "STORE_DEREF")}
    outside = {name: source for name, source in outside.items() if name in code.co_freevars or name not in rebound}
    outside |= {variable: (root, steps) for variable, root, steps in _imports(instructions)}
    for at, (name, argument, _, _) in enumerate(instructions):
        if name in ("LOAD_GLOBAL", "LOAD_NAME") and argument not in _PLACE_NAMES:
            yield _follow(Root("global", argument), (), instructions, at + 1)
        elif name == "STORE_GLOBAL":
            yield Use(Root("global", argument), (), "assign")
        elif name == "LOAD_DEREF" or (name == "LOAD_FAST" and argument not in (*code.co_cellvars, *code.co_freevars)):
            if argument in outside:
                yield _follow(*outside[argument], instructions, at + 1)
        elif name == "STORE_DEREF" and argument in code.co_freevars and argument in outside:
            yield Use(*outside[argument], "assign")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _uses(inner, {name: outside[name] for name in inner.co_freevars if name in outside})


def uses(code: CodeType) -> list[Use]:
    """Every use of a value from outside, in this code and in all code nested in it, once and in a fixed order."""
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return sorted(set(_uses(code, {name: (Root("local", name), ()) for name in (*arguments, *code.co_freevars)})))
