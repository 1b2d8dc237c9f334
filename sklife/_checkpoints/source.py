"""The source of the user's functions, and the values that it names."""

import ast
import inspect
import linecache
import sys
from contextlib import suppress
from functools import lru_cache
from types import CodeType
from typing import Any

from .format_1 import digest

# A container of which a function calls one of these methods is a log or a cache, and no setting.
_GROWING = ("add", "append", "extend", "insert", "setdefault", "update")


def is_own(module: str) -> bool:
    """Whether a module is the user's, and no part of Python, sklife or an installed library."""
    file = str(getattr(sys.modules.get(module), "__file__", ""))
    is_installed = "site-packages" in file or "dist-packages" in file
    return module == "__main__" or not (is_installed or module.split(".")[0] in {"sklife", *sys.stdlib_module_names})


@lru_cache
def _functions(source: str) -> dict[tuple[int, str], list[Any]]:
    """By first line and name. Lambdas may share both."""
    found: dict[tuple[int, str], list[Any]] = {}
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.FunctionDef | ast.Lambda):
                first = [*getattr(node, "decorator_list", []), node][0]
                found.setdefault((first.lineno, getattr(node, "name", "<lambda>")), []).append(node)
    return found


def definitions(code: CodeType) -> list[Any]:
    """The syntax trees of a function; none if it has no source, as at Python's prompt."""
    linecache.checkcache(code.co_filename)
    return _functions("".join(linecache.getlines(code.co_filename))).get((code.co_firstlineno, code.co_name), [])


def _compiled(code: Any) -> Any:
    if isinstance(code, CodeType):
        return [code.co_code.hex(), code.co_names, code.co_varnames, [_compiled(each) for each in code.co_consts]]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else repr(code)


def code_digests(code: CodeType) -> list[str]:
    """A function is unchanged if any of these is. The compiled code stands in where the source is missing."""
    digests = [digest(_compiled(code))]
    if nodes := definitions(code):
        if code.co_name != "<lambda>":
            nodes = [nodes[0].args, *(nodes[0].body[1:] if ast.get_docstring(nodes[0]) else nodes[0].body)]
        digests.append(digest([ast.unparse(node) for node in nodes]))
    return digests


def _look_up(node: Any, variables: dict[str, Any]) -> Any:
    if isinstance(node, ast.Name):
        return variables[node.id]
    owner = _look_up(node.value, variables)
    return getattr(owner, node.attr) if isinstance(node, ast.Attribute) else owner[ast.literal_eval(node.slice)]


def named_values(function: Any) -> dict[str, Any]:
    """Whatever the source names from outside, as `LIMIT` or `config.sizes["n"]`, and does not itself write to."""
    code, local, written = function.__code__, set(), set()
    nodes: list[Any] = [node for definition in definitions(code) for node in ast.walk(definition)]
    for node in nodes:
        is_assigned = isinstance(getattr(node, "ctx", None), ast.Store)
        if isinstance(node, ast.arg) or (is_assigned and isinstance(node, ast.Name)):
            local.add(node.arg if isinstance(node, ast.arg) else node.id)
        elif is_assigned or getattr(node, "attr", None) in _GROWING:
            while isinstance(node, ast.Attribute | ast.Subscript):
                written |= {ast.unparse(node), ast.unparse(node.value)}
                node = node.value
    variables = dict(function.__globals__)
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # It has no value yet.
            variables[name] = cell.cell_contents
    variables = {name: value for name, value in variables.items() if name not in local and not name.startswith("__")}
    variables |= dict(zip(code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1]))
    variables |= function.__kwdefaults__ or {}
    if inspect.ismethod(function):
        variables["self"] = function.__self__
    owners = {node.value for node in nodes if isinstance(node, ast.Attribute | ast.Subscript)}
    found = {}
    for node in nodes:
        if isinstance(node, ast.Name | ast.Attribute | ast.Subscript):
            with suppress(Exception):  # Most expressions have a value only while the function runs.
                value = _look_up(node, variables)
                # In `config.size` only the size counts, but in `weights.sum()` all the weights do.
                if node not in owners or isinstance(value, dict | list | tuple | str) or hasattr(value, "shape"):
                    found[ast.unparse(node)] = value
    return {text: value for text, value in found.items() if text not in written}
