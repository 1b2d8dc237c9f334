"""A table's numbers as a reader should see them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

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


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """With its floats as text. Each row's estimates get the digits that tell them apart, whatever they are renamed."""
    floats = [place for place, kind in enumerate(table.dtypes) if isinstance(kind, np.dtype) and kind.kind == "f"]
    names = table.columns.get_level_values(-1)
    if len(floats) == len(names) and "lower" not in names and "lower" in table.index.get_level_values(-1):
        return as_text(table.T).T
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
