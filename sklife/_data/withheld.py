"""Counts of which a registry withheld the small ones."""

import numpy as np

from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn

# Warn if this many days are expected just below the smallest count. Under one complete series in 1,000 would then warn.
_SURELY_SEEN = 10.0
_SURELY_SEEN_BESIDE_BLANKS = 4.0  # lower, since blank counts are a sign in themselves

NEEDS_SMALL_COUNTS = (
    "The effect shrinks if such days are absent, and grows if they count as 0. "
    "Ask for the full counts, or for counts over larger areas or longer periods, of which none need be withheld."
)


def why_withheld(counts: Array) -> str:
    """The sign that small counts were withheld, if there is one: the others begin abruptly, at a number above 1."""
    positive = counts[np.isfinite(counts) & (counts > 0)].astype(np.int64)
    if not len(positive) or positive.min() <= 1 or np.gcd.reduce(positive) > 1:
        return ""
    smallest = positive.min()
    at, above = (positive == smallest).sum(), (positive == smallest + 1).sum()
    least_expected = _SURELY_SEEN_BESIDE_BLANKS if np.isnan(counts).any() else _SURELY_SEEN
    # In any mixture of Poisson counts, n[k - 1] is at least k * n[k]**2 / ((k + 1) * n[k + 1]).
    if smallest / (smallest + 1) * at**2 / max(at, above) < least_expected:
        return ""
    return (
        f"y is {smallest} in {at} rows, yet never between 0 and {smallest}, as when small counts are withheld. "
        + NEEDS_SMALL_COUNTS
    )


def warn_if_withheld(counts: Array) -> None:
    if sign := why_withheld(counts):
        _warn(sign, note=caution("small counts seem to have been withheld"))
