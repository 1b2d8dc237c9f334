"""Tables as each kind of file needs them, so that a name such as "=1+1", "<b>" or "50%_x" stays text."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from .._data.numbers import is_plain_number
from .digits import table_as_text

_ESTIMATE = re.compile(r"[\d.e+-]+ \([\d.e+-]+ to [\d.e+-]+\)")  # which may begin with a minus, and is no formula
_IS_TEMPLATE = re.compile(r"\{\{|\{\}")
_IS_LATEX = re.compile(r"\\|\$.+\$|" + _IS_TEMPLATE.pattern)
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


def _typed_for_latex(text: str) -> str:
    """A user's own header or caption. If it is LaTeX already, only a per cent sign that would hide the row changes."""
    return re.sub(r"(?<!\\)%", r"\\%", text) if _IS_LATEX.search(text) else for_latex(text)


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
_OWN_DIGITS = ("float_format", "floatfmt")
_ESCAPES = {"latex": for_latex, "markdown": for_markdown}
_ESCAPES |= dict.fromkeys(["csv", "clipboard"], for_spreadsheet)


def _layout(table: pd.DataFrame, form: str, options: dict[str, Any]) -> dict[str, Any]:
    """Default options: numbers stay on the right though they become text, and LaTeX needs no package but booktabs."""
    shown = table[list(options["columns"])] if options.get("columns") is not None else table
    sides = ["left"] * table.index.nlevels if options.get("index", True) else []
    sides += ["right" if pd.api.types.is_numeric_dtype(kind) else "left" for kind in shown.dtypes]
    if form == "latex":
        return {"column_format": "".join(side[0] for side in sides), "multirow": False}
    if form == "markdown" and len(table):
        return {"disable_numparse": "floatfmt" not in options, "colalign": sides}
    return {}


def _rounded(table: Any, options: dict[str, Any]) -> Any:
    """As it prints, with the user's `decimal`. Their `formatters` and `na_rep` still get the numbers and the gaps."""
    if isinstance(table, pd.Series):
        return _rounded(table.to_frame(), options).iloc[:, 0].rename(table.name)
    shown, formatters = table_as_text(table), options.get("formatters") or {}
    for place, name in enumerate(table.columns):
        numbers = table.iloc[:, place]
        if not isinstance(formatters, dict) or name in formatters or place in formatters:
            shown.isetitem(place, numbers)
        elif numbers.dtype.kind == "f" and shown.dtypes.iloc[place].kind == "O":
            text = shown.iloc[:, place].str.replace(".", options.get("decimal", "."))
            shown.isetitem(place, text.mask(numbers.isna().to_numpy()) if "na_rep" in options else text)
    return shown


def _latex_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options that put text in the table, escaped, since pandas would leave that text as it is."""

    def escaped(given: Any) -> Any:
        if isinstance(given, dict):
            return {name: escaped(each) for name, each in given.items()}
        if isinstance(given, list | tuple):
            return type(given)(map(escaped, given))
        if callable(given):
            return lambda value: escaped(given(value))
        return _typed_for_latex(given) if isinstance(given, str) else given

    def alias(name: str) -> str:
        """pandas reads a header as a template for `format`, so its braces are doubled, unless the user did that."""
        return escaped(name) if _IS_TEMPLATE.search(name) else escaped(name).replace("{", "{{").replace("}", "}}")

    found = {name: escaped(given) for name, given in options.items() if name in ("caption", "na_rep", "formatters")}
    if digits := options.get("float_format"):
        found["float_format"] = escaped(digits if callable(digits) else lambda value: digits % value)
    if pd.api.types.is_list_like(options.get("header")):
        found["header"] = [alias(str(name)) for name in options["header"]]
    return found | {"escape": False}


def write(table: Any, form: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Write a plain table, with its digits kept and its text made safe for that kind of file."""
    if form == "excel":
        return _write_excel(table, *(arguments or [options.pop("excel_writer")]), **options)
    own_digits = any(options.get(name) for name in _OWN_DIGITS) or pd.get_option("display.float_format") is not None
    if form in _FOR_READING and isinstance(table, pd.DataFrame):
        if form == "markdown" and table.index.nlevels > 1 and options.get("index", True):
            table, options = table.reset_index(allow_duplicates=True), options | {"index": False}
        options = _layout(table, form, options) | options
    if form in _FOR_READING and not own_digits:
        table = _rounded(table, options)
    wanted = options.pop("escape", None) if form == "markdown" else options.get("escape")
    if form in _ESCAPES and (wanted is None or wanted):
        escape = _ESCAPES[form]
        table = with_text_as(table, escape)
        for name in ("columns", "formatters"):
            if isinstance(given := options.get(name), dict):
                options[name] = dict(zip(with_text_as(pd.Series(list(given)), escape), given.values()))
            elif pd.api.types.is_list_like(given) and name == "columns":
                options[name] = with_text_as(pd.Series(list(options[name])), escape).tolist()
        if form == "latex":
            options |= _latex_options(options)
        elif form == "markdown" and isinstance(options.get("headers"), list | tuple):
            options["headers"] = [escape(str(name)) for name in options["headers"]]
    return getattr(table, f"to_{form}")(*arguments, **options)
