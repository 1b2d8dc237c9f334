"""The time of year, as sines and cosines."""

import numpy as np

from .._support.typing import Array

_DAYS_IN_A_YEAR = 365.2425
HARMONIC_SD = np.sqrt(0.5)  # of a sine or a cosine, over a whole year


def harmonics(days: Array, n: int) -> Array:
    """(day, 2n): the sine and the cosine of one cycle a year, then of two, up to n. A cycle begins on 1 January."""
    angles = np.outer(days / _DAYS_IN_A_YEAR % 1, 2 * np.pi * np.arange(1, n + 1))
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(days), 2 * n)


def harmonic_labels(n: int) -> list[str]:
    return [f"{wave} {cycles}" for cycles in range(1, n + 1) for wave in ("sin", "cos")]
