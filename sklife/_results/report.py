"""Result tables that print whole, and show their notes in print and in exports.

``attrs["notes"]`` holds the text of all a table's notes, and ``attrs["alarms"]`` that of its cautions and alarms. Any
``attrs["interval"]`` names an interval that a reader would not assume, and goes into exports too. pandas hands
``attrs`` on to slices, which stay of these classes through the `_constructor` properties of its guide to subclassing.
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
from .digits import table_as_text
from .exports import write
from .levels import LevelNote

_MOST_ROWS, _END_ROWS, _MOST_COLUMNS = 200, 10, 40

_WRITERS = "clipboard csv excel feather html json latex markdown parquet sql stata string xml".split()
# With one of these as a list, a writer counts on the columns that the table has.
_BY_COLUMN = ("columns", "header", "formatters", "col_space", "colalign", "floatfmt", "headers")


def _may_have_limits(table: Any) -> bool:
    """Whether it has a label "lower" or "upper", or enough columns of floats to be a renamed estimate and limits."""
    table = pd.DataFrame(table)
    labels = (axis.get_level_values(level) for axis in table.axes for level in range(axis.nlevels))
    named = any(each.dtype.kind == "O" and each.isin(["lower", "upper"]).any() for each in labels)
    return named or sum(kind.kind == "f" for kind in table.dtypes) >= len(("median", "lower", "upper"))


def _level(table: Any) -> str:
    """What an export must say of its limits."""
    return table.attrs["interval"] if "interval" in table.attrs and _may_have_limits(table) else ""


def _alarm_text(table: Any) -> str:
    return "; ".join(table.attrs.get("alarms", []))


def _shows_its_alarms(table: Any) -> bool:
    """Whether it has them in a row of its own, as a table of several models does."""
    cells = table.to_numpy()[table.index.isin(["Cautions"])].ravel() if table.index.nlevels == 1 else []
    shown = " ".join(map(str, cells))
    return bool(shown) and all(alarm.rpartition(": ")[2] in shown for alarm in table.attrs["alarms"])


def _for_export(table: Any, options: dict[str, Any]) -> Any:
    """A plain table, with columns for any unusual level and any alarms. Where none can be added, it warns."""
    is_frame, columns = table.ndim == 2, options.get("columns")
    added = {"interval": _level(table[list(columns)] if is_frame and columns is not None else table)}
    if _alarm_text(table) and (columns is not None or not _shows_its_alarms(table)):
        added["alarm"] = _alarm_text(table)
    by_column = "column_format" in options or any(pd.api.types.is_list_like(options.get(name)) for name in _BY_COLUMN)
    if is_frame and not by_column:
        return pd.DataFrame(table).assign(**{name: text for name, text in added.items() if text})
    own_words = str([options.get(name) for name in ("header", "headers", "caption")])
    if added["interval"] and not re.search(r"\d\W*%", own_words):
        _warn(f"This export has no place for the level of its limits, so state it beside them: {added['interval']}.")
    if "alarm" in added:
        _warn(f"This export has no place for the table's alarms, so state them beside it: {added['alarm']}.")
    return pd.DataFrame(table) if is_frame else pd.Series(table)


class Report(pd.DataFrame):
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
            table = table_as_text(table)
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
        caption = "; ".join(filter(None, [_alarm_text(self), _level(self)]))
        return styler.set_caption(html.escape(caption)) if caption else styler


class ReportColumn(pd.Series):
    """A row or a column of a `Report`. An export of it warns of any alarms, and of an unusual interval."""

    @property
    def _constructor(self) -> Any:
        return ReportColumn

    @property
    def _constructor_expanddim(self) -> Any:
        return Report

    def __repr__(self) -> str:
        return "\n".join([*self.attrs.get("alarms", []), repr(pd.Series(self))])


def _exporting(writer: Callable[..., Any], form: str) -> Callable[..., Any]:
    @functools.wraps(writer)
    def export(self: Any, *arguments: Any, **options: Any) -> Any:
        return write(_for_export(self, options), form, arguments, options)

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
    for note in notes:
        if isinstance(note, LevelNote) and note.label:
            report.attrs["interval"] = note.label
    return report


def serious_notes(table: pd.DataFrame, known: Iterable[Note]) -> list[Note]:
    """The cautions and alarms among a model's `known` notes, and then the cautions of this table alone."""
    notes = serious(known)
    texts = {note.text for note in notes}
    return notes + [caution(text) for text in table.attrs.get("alarms", []) if text not in texts]
