"""Result tables that print whole, under the notes that a reader must see."""

import html
from typing import Any

import pandas as pd


def _number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"


_FORMATS = {"ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format, "r_hat": "{:.3f}".format, "mcse": "{:.2g}".format}
_FORMATS |= dict.fromkeys(["waic", "loo", "bic", "difference", "difference_se"], "{:.1f}".format)


class Report(pd.DataFrame):
    """A DataFrame that shows every column, and its ``attrs["notes"]``. Whatever is derived from it is a plain one."""

    def _options(self) -> dict[str, Any]:
        formats = {name: show for name, show in _FORMATS.items() if name in self.columns}
        return {"formatters": formats, "float_format": _number, "max_rows": 200, "min_rows": 20}

    def __repr__(self) -> str:
        return "\n".join([*self.attrs.get("notes", []), self.to_string(**self._options())])

    def _repr_html_(self) -> str:
        options = {name: value for name, value in self._options().items() if name != "min_rows"}
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", []))
        return f'<div class="tex2jax_ignore mathjax_ignore">{notes}{self.to_html(**options)}</div>'


def captioned(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Notes in capitals also go in the table's corner, where they outlive rounding and selecting."""
    report = Report(table.rename_axis(columns="; ".join(note for note in notes if note.isupper()) or None))
    report.attrs["notes"] = notes
    return report
