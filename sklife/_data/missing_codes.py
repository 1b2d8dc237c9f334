"""Numbers such as -99 and 999, which stand for a missing value but would be fitted as they are."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .numbers import to_numbers
from .table import Table, listing

_NINES = [10**digits - 1 for digits in range(2, 10)]
# Surveys also write 98 and 97, or 88 and 77, for "do not know" and "refused". Weather stations write 99.9.
_SIZES = [code for n in _NINES for code in (n, n - 1, n - 2, n // 9 * 8, n // 9 * 7, n + 0.9, n + 0.99)]
_CODES = np.round([9, -9, -8, -7, *_SIZES, *np.negative(_SIZES)], 2)
_DECIMALS = 3  # in single precision, 999.9 is 999.90002
# A code lies beyond the other values by this share of their range. It must be further if it is in only a few rows, as
# the top of a skewed column may be; and further still if it is a digit, since 9 is often a true count.
_FAR, _FAR_FOR_A_FEW, _FAR_FOR_A_DIGIT = 0.5, 1.5, 3.0
_A_FEW = 4  # rows
_FAR_FOR_ITS_SIZE = 0.25  # of the code itself; otherwise a saturation of 99 beside 95 and 96 would count


def _ends_in_a_code(values: Array) -> bool:
    """A quick test that clears nearly every column."""
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return bool(np.isin(np.round(ends, _DECIMALS), _CODES).any())


def _codes_among(values: Array) -> list[float]:
    """The usual codes that repeat, and either lie far from the other values or are the only negative ones."""
    found, counts = np.unique(np.round(values[np.isfinite(values)], _DECIMALS), return_counts=True)
    coded = np.isin(found, _CODES)
    if (~coded).sum() < 2:
        return []
    low, high = found[~coded][[0, -1]]
    gap, size = np.maximum(low - found, found - high), np.abs(found)
    share = np.select([size < 10, counts <= _A_FEW], [_FAR_FOR_A_DIGIT, _FAR_FOR_A_FEW], _FAR)
    far = gap > np.maximum(share * (high - low), _FAR_FOR_ITS_SIZE * size)
    return found[coded & (counts > 1) & (far | ((found < 0) & (low >= 0)))].tolist()


def _warn_of(codes: Mapping[str, list[float]]) -> None:
    """One warning for the columns that have the same codes, as a series' lags do."""
    columns: dict[str, list[str]] = {}
    for name, own in codes.items():
        if own:
            columns.setdefault(", ".join(f"{code:.12g}" for code in own), []).append(name)
    for spelt, names in columns.items():
        _warn(
            f"Several rows have {spelt} in {listing(names, 3)}, far from every other value, and it is taken as a true "
            f"number. If it marks a missing value, read the file with na_values=[{spelt}].",
            note=caution(f"{spelt} in {listing(names, 3)} may be a code for missing"),
        )


def warn_of_codes_in(columns: Iterable[tuple[str, Array]]) -> None:
    _warn_of({name: _codes_among(values) for name, values in columns if _ends_in_a_code(values)})


def _numeric(table: Table, names: Iterable[str]) -> Iterator[tuple[str, Array]]:
    for name in names:
        try:
            yield name, to_numbers(table.frame[name])
        except ValueError:  # The column holds labels, or its own reader will say what is wrong with it.
            continue


def warn_of_codes(table: Table, names: list[str], *, history: bool = False) -> None:
    """The columns of a `history` are judged together, since one year may have very few values."""
    names = [name for name in names if name not in table.searched_for_codes]
    table.searched_for_codes.update(names)
    if not history:
        warn_of_codes_in(_numeric(table, names))
    elif suspects := {name: values for name, values in _numeric(table, names) if _ends_in_a_code(values)}:
        others = [np.unique(values) for name, values in _numeric(table, names) if name not in suspects]
        codes = _codes_among(np.concatenate([*suspects.values(), *others]))
        _warn_of({name: codes for name, values in suspects.items() if np.isin(values.round(_DECIMALS), codes).any()})
