"""Tables as each kind of file needs them, so that a name such as "=1+1", "<b>" or "50%_x" stays text."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from .._data.numbers import is_plain_number
from .as_text import as_text

_ESTIMATE = re.compile(r"[\d.e+-]+ \([\d.e+-]+ to [\d.e+-]+\)")  # which may begin with a minus, and is no formula
_LATEX = {mark: "\\" + mark for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{GREATER-THAN OR EQUAL TO}": r"\ensuremath{\geq}",
    "\N{LESS-THAN OR EQUAL TO}": r"\ensuremath{\leq}",
    "\N{MINUS SIGN}": r"\ensuremath{-}",
    "\N{GREEK SMALL LETTER MU}": r"\ensuremath{\mu}",
}


def for_spreadsheet(text: str) -> str:
    """A spreadsheet runs what begins like a formula, unless an apostrophe comes first."""
    is_formula = re.match(r"\s*[=+\-@].", text, re.S) and not (is_plain_number(text) or _ESTIMATE.fullmatch(text))
    return "'" + text if is_formula else text


def for_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(mark, mark) for mark in text)
    return "{}" + escaped if text.startswith(("[", "*")) else escaped  # or the end of the row above would take it


def for_markdown(text: str) -> str:
    return re.sub(r"([\\`*<>|\[\]&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


def with_text_as(table: Any, escape: Callable[[str], str]) -> Any:
    """A copy of a DataFrame or a Series with `escape` applied to all its text: cells, labels and their names."""

    def each(value: Any) -> Any:
        return escape(value) if isinstance(value, str) else value

    def labels(index: pd.Index) -> pd.Index:
        if isinstance(index, pd.MultiIndex):
            index = index.set_levels([labels(level) for level in index.levels])
        elif index.dtype.kind == "O":
            index = pd.Index([each(label) for label in index], dtype=object, name=index.name, tupleize_cols=False)
        return index.set_names([each(name) for name in index.names])

    def cells(column: pd.Series) -> pd.Series:
        return column.map(each) if column.dtype.kind == "O" else column

    result = table.set_axis(labels(table.index), axis=0)
    if isinstance(table, pd.Series):
        return cells(result).rename(each(table.name))
    for place in range(table.shape[1]):
        if table.dtypes.iloc[place].kind == "O":
            result.isetitem(place, cells(result.iloc[:, place]))
    return result.set_axis(labels(table.columns), axis=1)


def _write_excel(table: Any, target: Any, *arguments: Any, **options: Any) -> None:
    """As `to_excel`, which on its own stores text that begins with "=" as a formula."""
    if not isinstance(target, pd.ExcelWriter):
        settings = {
            name: options.pop(name) for name in ("engine", "storage_options", "engine_kwargs") if name in options
        }
        with pd.ExcelWriter(target, **settings) as writer:
            return _write_excel(table, writer, *arguments, **options)
    if target.engine != "openpyxl":
        return with_text_as(table, for_spreadsheet).to_excel(target, *arguments, **options)
    ours = set[str]()
    with_text_as(table, lambda text: ours.add(text) or text)  # type: ignore[func-returns-value]
    table.to_excel(target, *arguments, **options)
    for row in target.sheets[arguments[0] if arguments else options.get("sheet_name", "Sheet1")].iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.value in ours:
                cell.data_type = "s"


# These write for a reader, so they round as printing does, unless they are told how.
_FOR_READING = ("html", "latex", "markdown", "string")
_OWN_DIGITS = ("float_format", "formatters", "floatfmt", "decimal", "na_rep")
_ESCAPES = {"latex": for_latex, "markdown": for_markdown}
_ESCAPES |= dict.fromkeys(["csv", "clipboard"], for_spreadsheet)


def _layout(table: pd.DataFrame, form: str, options: dict[str, Any]) -> dict[str, Any]:
    """Default options: numbers stay on the right though they become text, and LaTeX needs no package but booktabs."""
    shown = table[list(options["columns"])] if options.get("columns") is not None else table
    sides = ["left"] * table.index.nlevels * bool(options.get("index", True))
    sides += ["right" if pd.api.types.is_numeric_dtype(kind) else "left" for kind in shown.dtypes]
    if form == "latex":
        return {"column_format": "".join(side[0] for side in sides), "multirow": False}
    return (
        {"disable_numparse": "floatfmt" not in options, "colalign": sides} if form == "markdown" and len(table) else {}
    )


def write(table: Any, form: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Write a plain table, with its digits kept and its text made safe for that kind of file."""
    if form == "excel":
        return _write_excel(table, *(arguments or [options.pop("excel_writer")]), **options)
    own_digits = any(name in options for name in _OWN_DIGITS) or pd.get_option("display.float_format") is not None
    if form in _FOR_READING and isinstance(table, pd.DataFrame):
        if form == "markdown" and table.index.nlevels > 1 and options.get("index", True):
            table, options = table.reset_index(allow_duplicates=True), options | {"index": False}
        options = _layout(table, form, options) | options
        table = table if own_digits else as_text(table)
    if form in _ESCAPES and options.get("escape") is None:
        escape = _ESCAPES[form]
        table = with_text_as(table, escape)
        for name in ("columns", "formatters"):
            if isinstance(given := options.get(name), dict):
                options[name] = dict(zip(with_text_as(pd.Series(list(given)), escape), given.values()))
            elif pd.api.types.is_list_like(given) and name == "columns":
                options[name] = with_text_as(pd.Series(list(options[name])), escape).tolist()
        if form == "latex":
            options["escape"] = False
    return getattr(table, f"to_{form}")(*arguments, **options)
