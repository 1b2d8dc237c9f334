"""Result tables that print whole, and keep the notes that a reader must see through slicing and export.

``attrs["notes"]`` holds the text of all a table's notes, and ``attrs["alarms"]`` that of its cautions and alarms. Any
``attrs["interval"]`` names an interval that a reader would not assume, and goes into exports too.
"""

import functools
import html
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._support.notes import Note, caution, serious
from ..exceptions import _warn
from .as_text import as_text
from .exports import write
from .levels import USUAL_PROB, LevelNote

_MOST_ROWS, _END_ROWS, _MOST_COLUMNS = 200, 10, 40

_WRITERS = "clipboard csv excel feather html json latex markdown parquet sql stata string xml".split()
_OPERATORS = "add sub mul truediv floordiv mod pow".split()
_ARITHMETIC = [form.format(name) for name in _OPERATORS for form in ("{}", "r{}", "__{}__", "__r{}__", "__i{}__")]
_ARITHMETIC += ["subtract", "multiply", "div", "rdiv", "divide"]
# With one of these as a list, a writer counts on the columns that the table has.
_BY_COLUMN = ("columns", "header", "formatters", "col_space", "colalign", "floatfmt", "headers")


def _alarms_of(parts: Iterable[Any]) -> list[str]:
    return list(dict.fromkeys(text for part in parts for text in getattr(part, "attrs", {}).get("alarms", [])))


def _level_of(parts: Iterable[Any]) -> str:
    """The interval of some joined tables, or nothing if all have the usual one."""
    usual = f"{USUAL_PROB:.0%}"
    levels = list(dict.fromkeys(part.attrs.get("interval", usual) for part in parts if _may_have_limits(part)))
    return "" if levels == [usual] else " or ".join(levels)


def _may_have_limits(table: Any) -> bool:
    """Whether one of our tables names a limit, or has the columns for an estimate and two that were renamed."""
    if not isinstance(table, _KeepsAlarms):
        return False
    table = pd.DataFrame(table)
    labels = (axis.get_level_values(level) for axis in table.axes for level in range(axis.nlevels))
    named = any(each.dtype.kind == "O" and each.isin(["lower", "upper"]).any() for each in labels)
    return named or sum(kind.kind == "f" for kind in table.dtypes) >= len(("median", "lower", "upper"))


class _KeepsAlarms:
    attrs: Any

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Any:
        """pandas drops attrs that differ between joined tables, which is just when an alarm matters."""
        parts, level = [self, other], ""
        if method in ("concat", "merge"):
            parts = vars(other).get("input_objs") or vars(other).get("objs") or [other.left, other.right]
            level = _level_of(parts) if any("interval" in part.attrs for part in parts) else ""
        alarms = _alarms_of(parts)
        super().__finalize__(other, method, **options)  # type: ignore[misc]
        if level:
            self.attrs["interval"] = level
        return self._with_alarms(alarms)

    def _with_alarms(self, alarms: list[str]) -> Any:
        if alarms != self.attrs.get("alarms", []):
            level = {"interval": self.attrs["interval"]} if "interval" in self.attrs else {}
            self.attrs = {"notes": alarms, "alarms": alarms} | level
        return self

    def _level(self) -> str:
        """What an export must say of its limits."""
        return self.attrs["interval"] if "interval" in self.attrs and _may_have_limits(self) else ""

    def _warn_of_lost_level(self, options: dict[str, Any]) -> None:
        """Unless the user's own headers or caption give it."""
        level, words = self._level(), [options.get(name) for name in ("header", "headers", "caption")]
        if level and not re.search(r"\d\W*%", str(words)):
            _warn(f"This export has no place for the level of its limits, so state it beside them: {level}.")

    def _warn_of_lost_alarms(self) -> None:
        _warn(f"This export has no place for the table's alarms, so state them beside it: {self._alarm_text()}.")

    def _alarm_text(self) -> str:
        return "; ".join(self.attrs.get("alarms", []))


def _with_column(table: pd.DataFrame, name: str, text: str) -> pd.DataFrame:
    table = table.copy()
    table[(name, *[""] * (table.columns.nlevels - 1)) if table.columns.nlevels > 1 else name] = text
    return table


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
            table = as_text(table)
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
        caption = "; ".join(filter(None, [self._alarm_text(), self._level()]))
        return styler.set_caption(html.escape(caption)) if caption else styler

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
        if self._level() and by_column:
            (self if options.get("columns") is None else self[list(options["columns"])])._warn_of_lost_level(options)
        elif self._level():
            table = _with_column(table, "interval", self._level())
        if not self._alarm_text() or (self._shows_its_alarms() and "columns" not in options):
            return table
        if by_column:
            self._warn_of_lost_alarms()
            return table
        return _with_column(table, "alarm", self._alarm_text())


class ReportColumn(_KeepsAlarms, pd.Series):
    """A row or a column of a `Report`. An export of it warns of any alarms, and of an unusual interval."""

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
        self._warn_of_lost_level(options)
        return pd.Series(self)


def _exporting(writer: Callable[..., Any], form: str) -> Callable[..., Any]:
    @functools.wraps(writer)
    def export(self: Any, *arguments: Any, **options: Any) -> Any:
        return write(self._for_export(options), form, arguments, options)

    return export


def _with_both_alarms(operation: Callable[..., Any]) -> Callable[..., Any]:
    """pandas 2.2 hands on the attrs of the left operand alone."""

    @functools.wraps(operation)
    def operate(self: Any, other: Any, *arguments: Any, **options: Any) -> Any:
        result = operation(self, other, *arguments, **options)
        return result._with_alarms(_alarms_of([self, other])) if isinstance(result, _KeepsAlarms) else result

    return operate


for _kind in (Report, ReportColumn):
    for _method in _ARITHMETIC:
        setattr(_kind, _method, _with_both_alarms(getattr(_kind, _method)))
    for _form in _WRITERS:
        if hasattr(_kind, f"to_{_form}"):
            setattr(_kind, f"to_{_form}", _exporting(getattr(_kind, f"to_{_form}"), _form))


def captioned(table: pd.DataFrame, notes: Iterable[Note]) -> pd.DataFrame:
    """`table` under `notes`. Alarms also go in its corner, which outlives conversion to a plain DataFrame."""
    notes = list(dict.fromkeys(notes))
    corner = "; ".join(note.text for note in notes if note.severity == "alarm")
    report = Report(table.rename_axis(columns=corner or None))
    report.attrs = {"notes": [note.text for note in notes], "alarms": [note.text for note in serious(notes)]}
    for note in notes:
        if isinstance(note, LevelNote) and note.label:
            report.attrs["interval"] = note.label
    return report


def serious_notes(table: pd.DataFrame, known: Iterable[Note]) -> list[Note]:
    """The cautions and alarms among a model's `known` notes, and then the cautions of this table alone."""
    notes = serious(known)
    texts = {note.text for note in notes}
    return notes + [caution(text) for text in table.attrs.get("alarms", []) if text not in texts]
