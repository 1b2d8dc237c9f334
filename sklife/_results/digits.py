"""Numbers and tables as text, with enough digits to read an interval."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

_USUAL_DIGITS = 4
_MOST_DIGITS = 12  # beyond these a difference is round-off
_MOST_PLACES = 17  # which tell any float from 1
_STEPS_IN_WIDTH = 5  # an interval spans at least this many steps of its last decimal
_LARGEST_PLAIN = 1e6  # from here on, and below its inverse, an interval's numbers are written with an exponent
_LARGEST_WHOLE = 1e7  # a table has room for whole numbers up to this


def number(value: float, digits: int = _USUAL_DIGITS) -> str:
    if np.isnan(value):
        return "NaN"
    if 10 ** (digits - 1) <= abs(value) < _LARGEST_WHOLE:
        return f"{value:.0f}"
    text = f"{value:.{digits}g}"
    # Zeros at the end are digits like any others, unless the number is exact.
    return text if np.isclose(float(text), value, rtol=1e-12, atol=0) else f"{value:#.{digits}g}".removesuffix(".")


def count_text(count: float) -> str:
    return f"{count:,.0f}" if count % 1 == 0 else f"{count:,.1f}"


def digits_to_tell_apart(values: Sequence[float], least: int = _USUAL_DIGITS) -> int:
    """The significant digits at which none of `values` looks like another, or like the null ratio of 1."""
    distinct = {float(f"{value:.{_MOST_DIGITS}g}") for value in (*values, 1.0) if np.isfinite(value)}
    for digits in range(least, _MOST_DIGITS):
        if len({float(number(value, digits)) for value in distinct}) == len(distinct):
            return digits
    return _MOST_DIGITS


def interval_name(prob: float, interval: str) -> str:
    return f"{100 * prob:g}% {'HPD interval' if interval == 'hpd' else 'CrI'}"


def _places_off(null: int, value: float, places: int) -> int:
    """At least `places` decimals, and enough that `value` does not look like the null."""
    while places < _MOST_PLACES and float(f"{value:.{places}f}") == null != value:
        places += 1
    return places


def interval_text(estimate: float, lower: float, upper: float, *, decimals: int = 2, null: int = 1) -> str:
    """Such as "1.0031 (1.0002 to 1.0060)": with decimals enough to show the width, and a number's side of 0 and 1."""
    width = upper - lower
    if 0 < width < np.inf:
        decimals = int(np.clip(np.ceil(np.log10(_STEPS_IN_WIDTH / width)), decimals, _MOST_PLACES))
    values = (estimate, lower, upper)
    decimals = max(_places_off(null, value, decimals) for value in values)

    def written(value: float) -> str:
        if abs(value) >= _LARGEST_PLAIN or 0 < abs(value) < min(10.0**-decimals / 2, 1 / _LARGEST_PLAIN):
            return f"{value:.1e}"
        return f"{value:.{_places_off(0, value, decimals)}f}"

    return f"{written(estimate)} (fixed)" if width == 0 else "{} ({} to {})".format(*map(written, values))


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


def table_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with its floats as text. Each row's estimates, even if renamed, get the digits that tell them apart."""
    floats = [place for place, kind in enumerate(table.dtypes) if isinstance(kind, np.dtype) and kind.kind == "f"]
    names = table.columns.get_level_values(-1)
    if len(floats) == len(names) and "lower" not in names and "lower" in table.index.get_level_values(-1):
        return table_as_text(table.T).T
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
