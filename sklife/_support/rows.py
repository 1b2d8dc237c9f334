"""Sorting the rows of a matrix."""

import numpy as np

from .typing import Array


def as_words(rows: Array) -> Array:
    """Each row as one value. Sorting these puts rows that begin alike side by side."""
    rows = np.ascontiguousarray(rows)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
