"""Result tables that print whole, and keep the notes that a reader must see through slicing and export.

``attrs["notes"]`` holds the text of all a table's notes, and ``attrs["alarms"]`` that of its cautions and alarms. Any
``attrs["interval"]`` names an interval that a reader would not assume, and goes into exports too.
"""

import functools
import html
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._support.notes import Note, serious
from ..exceptions import _warn
from . import exports
from .digits import digits_to_tell_apart, number


def _share_of_draws(share: float) -> str:
    """A few thousand draws cannot show that a probability is 0 or 1."""
    return ">0.999" if share > 0.999 else "<0.001" if share < 0.001 else f"{share:.3f}"


_FORMATS: dict[str, Callable[[float], str]] = {"mcse": "{:.2g}".format, "per": "{:g}".format, "shift": "{:.2f}".format}
_FORMATS |= {"p_above_null": _share_of_draws} | dict.fromkeys(["ess_bulk", "ess_tail"], "{:.0f}".format)
_FORMATS |= dict.fromkeys(["waic", "loo", "bic", "difference", "difference_se"], "{:.1f}".format)
_FORMATS |= dict.fromkeys(["r_hat", "between", "log_likelihood", "below_maximum"], "{:.3f}".format)
_BLANK_IF_ABSENT = ("per", "shift")
_ESTIMATES = ("median", "estimate", "lower", "upper")
_ON_THEIR_SCALE = (*_ESTIMATES, "mean", "surface_min", "surface_max")
_MOST_ROWS, _END_ROWS, _MOST_COLUMNS = 200, 10, 40

_WRITERS = "clipboard csv excel feather html json latex markdown parquet sql stata string xml".split()
# With one of these as a list, a writer counts on the columns that the table has.
_BY_COLUMN = ("columns", "header", "formatters", "col_space", "colalign", "floatfmt", "headers")
# These write for a reader, so they round as printing does, unless they are told how.
_FOR_READING = ("html", "latex", "markdown", "string")
_OWN_DIGITS = ("float_format", "formatters", "floatfmt", "decimal", "na_rep")
_ESCAPES = {"latex": exports.for_latex, "markdown": exports.for_markdown}
_ESCAPES |= dict.fromkeys(["csv", "clipboard"], exports.for_spreadsheet)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """With its floats as text. Each row's estimates get the digits that tell them apart, whatever they are renamed."""
    floats = [place for place, kind in enumerate(table.dtypes) if isinstance(kind, np.dtype) and kind.kind == "f"]
    names = table.columns.get_level_values(-1)
    if len(floats) == len(names) and "lower" not in names and "lower" in table.index.get_level_values(-1):
        return _as_text(table.T).T
    estimates = [place for place in floats if names[place] in _ESTIMATES]
    if len(estimates) < len(("median", "lower", "upper")):
        estimates = [place for place in floats if names[place] not in _FORMATS]
    digits = [digits_to_tell_apart(row) for row in table.iloc[:, estimates].to_numpy().tolist()]
    shown = table.copy()
    for place in floats:
        name, values = names[place], table.iloc[:, place].tolist()
        if name in _FORMATS:
            absent = "" if name in _BLANK_IF_ABSENT else "NaN"
            shown.isetitem(place, [absent if np.isnan(value) else _FORMATS[name](value) for value in values])
        elif place in estimates or name in _ON_THEIR_SCALE:
            shown.isetitem(place, list(map(number, values, digits)))
        else:
            shown.isetitem(place, list(map(number, values)))
    return shown


class _KeepsAlarms:
    attrs: Any

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Any:
        """pandas drops attrs that differ between joined tables, which is just when an alarm matters."""
        parts = [self, other]
        if method in ("concat", "merge"):
            parts = vars(other).get("input_objs") or vars(other).get("objs") or [other.left, other.right]
        alarms = list(dict.fromkeys(text for part in parts for text in getattr(part, "attrs", {}).get("alarms", [])))
        super().__finalize__(other, method, **options)  # type: ignore[misc]
        if alarms != self.attrs.get("alarms", []):
            self.attrs = {"notes": alarms, "alarms": alarms}
        return self

    def _warn_of_lost_alarms(self) -> None:
        _warn(f"This export has no place for the table's alarms, so state them beside it: {self._alarm_text()}.")

    def _alarm_text(self) -> str:
        return "; ".join(self.attrs.get("alarms", []))


class Report(_KeepsAlarms, pd.DataFrame):
    """A DataFrame that shows every column under its notes. An export of it gains a column with any alarms."""

    @property
    def _constructor(self) -> Any:
        return Report

    @property
    def _constructor_sliced(self) -> Any:
        return ReportColumn

    def _shown(self, writer: str) -> str:
        table, most = pd.DataFrame(self), None
        if len(table) > _MOST_ROWS:  # one row too many is kept, for pandas to show as dots
            table, most = table.iloc[np.r_[: _END_ROWS + 1, -_END_ROWS:0]], 2 * _END_ROWS
        if table.shape[1] <= _MOST_COLUMNS and pd.get_option("display.float_format") is None:
            table = _as_text(table)
        with pd.option_context("display.max_colwidth", None):
            return getattr(table, writer)(max_rows=most, max_cols=_MOST_COLUMNS)

    def __repr__(self) -> str:
        size = [f"[{len(self)} rows]"] if len(self) > _MOST_ROWS else []
        return "\n".join([*self.attrs.get("notes", []), self._shown("to_string"), *size])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", []))
        return f'<div class="tex2jax_ignore mathjax_ignore">{notes}{self._shown("to_html")}</div>'

    @property
    def style(self) -> Any:
        styler = pd.DataFrame(self).style
        return styler.set_caption(html.escape(self._alarm_text())) if self._alarm_text() else styler

    def _shows_its_alarms(self) -> bool:
        """Whether it has them in a row of its own, as a table of several models does."""
        cells = self.to_numpy()[self.index.isin(["Cautions"])].ravel() if self.index.nlevels == 1 else []
        shown = " ".join(map(str, cells))
        return bool(shown) and all(alarm.rpartition(": ")[2] in shown for alarm in self.attrs["alarms"])

    def _for_export(self, options: dict[str, Any]) -> pd.DataFrame:
        table = pd.DataFrame(self)
        by_column = "column_format" in options or any(
            pd.api.types.is_list_like(options.get(name)) for name in _BY_COLUMN
        )
        if "interval" in self.attrs and "lower" in table and not by_column:
            table = table.assign(interval=self.attrs["interval"])
        if not self._alarm_text() or (self._shows_its_alarms() and "columns" not in options):
            return table
        if by_column:
            self._warn_of_lost_alarms()
            return table
        table = table.copy()
        table[("alarm", *[""] * (table.columns.nlevels - 1)) if table.columns.nlevels > 1 else "alarm"] = (
            self._alarm_text()
        )
        return table


class ReportColumn(_KeepsAlarms, pd.Series):
    """A row or a column of a `Report`. An export of it warns of any alarms."""

    @property
    def _constructor(self) -> Any:
        return ReportColumn

    @property
    def _constructor_expanddim(self) -> Any:
        return Report

    def __repr__(self) -> str:
        return "\n".join([*self.attrs.get("alarms", []), repr(pd.Series(self))])

    def _for_export(self, options: dict[str, Any]) -> pd.Series:
        if self._alarm_text():
            self._warn_of_lost_alarms()
        return pd.Series(self)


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


def _export(table: Any, form: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Write a plain table, with its digits kept and its text made safe for that kind of file."""
    if form == "excel":
        return exports.write_excel(table, *(arguments or [options.pop("excel_writer")]), **options)
    own_digits = any(name in options for name in _OWN_DIGITS) or pd.get_option("display.float_format") is not None
    if form in _FOR_READING and isinstance(table, pd.DataFrame):
        if form == "markdown" and table.index.nlevels > 1 and options.get("index", True):
            table, options = table.reset_index(allow_duplicates=True), options | {"index": False}
        options = _layout(table, form, options) | options
        table = table if own_digits else _as_text(table)
    if form in _ESCAPES and options.get("escape") is None:
        escape = _ESCAPES[form]
        table = exports.with_text_as(table, escape)
        for name in ("columns", "formatters"):
            if isinstance(given := options.get(name), dict):
                options[name] = dict(zip(exports.with_text_as(pd.Series(list(given)), escape), given.values()))
            elif pd.api.types.is_list_like(given) and name == "columns":
                options[name] = exports.with_text_as(pd.Series(list(options[name])), escape).tolist()
        if form == "latex":
            options["escape"] = False
    return getattr(table, f"to_{form}")(*arguments, **options)


def _exporting(writer: Callable[..., Any], form: str) -> Callable[..., Any]:
    @functools.wraps(writer)
    def export(self: Any, *arguments: Any, **options: Any) -> Any:
        return _export(self._for_export(options), form, arguments, options)

    return export


for _kind in (Report, ReportColumn):
    for _form in _WRITERS:
        if hasattr(_kind, f"to_{_form}"):
            setattr(_kind, f"to_{_form}", _exporting(getattr(_kind, f"to_{_form}"), _form))


def captioned(table: pd.DataFrame, notes: Iterable[Note]) -> pd.DataFrame:
    """`table` under `notes`. Alarms also go in its corner, which outlives conversion to a plain DataFrame."""
    notes = list(dict.fromkeys(notes))
    corner = "; ".join(note.text for note in notes if note.severity == "alarm")
    report = Report(table.rename_axis(columns=corner or None))
    report.attrs = {"notes": [note.text for note in notes], "alarms": [note.text for note in serious(notes)]}
    return report
