"""Numbers as text, with enough digits to read an interval."""

from collections.abc import Sequence

import numpy as np

_USUAL_DIGITS = 4
_MOST_DIGITS = 12  # beyond these a difference is round-off


def number(value: float, digits: int = _USUAL_DIGITS) -> str:
    if np.isnan(value):
        return "NaN"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:.{digits}g}"


def digits_to_tell_apart(values: Sequence[float], least: int = _USUAL_DIGITS) -> int:
    """The significant digits at which none of `values` looks like another, or like the null ratio of 1."""
    distinct = {float(f"{value:.{_MOST_DIGITS}g}") for value in (*values, 1.0) if np.isfinite(value)}
    for digits in range(least, _MOST_DIGITS):
        if len({number(value, digits) for value in distinct}) == len(distinct):
            return digits
    return _MOST_DIGITS


def interval_text(estimate: float, lower: float, upper: float) -> str:
    """Such as "1.0031 (1.0002, 1.0060)": decimals enough to show the width, and which side of 0 or 1 each end is."""
    width = upper - lower
    places = int(np.clip(np.ceil(1 - np.log10(width)), 0, _MOST_DIGITS)) if 0 < width < np.inf else 2
    while places < _MOST_DIGITS and any(round(end, places) == null != end for end in (lower, upper) for null in (0, 1)):
        places += 1
    return f"{estimate:.{places}f} ({lower:.{places}f}, {upper:.{places}f})"
