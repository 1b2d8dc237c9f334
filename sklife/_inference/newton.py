"""Newton's method for a concave function whose curvature is known."""

from collections.abc import Callable, Iterator

import numpy as np

from .._support.typing import Array

FLAT = 1e-11  # curvature below this share of the largest is none
_LAST_GAIN, _MOST_STEPS, _MOST_HALVINGS = 1e-8, 30, 20


def newton(
    height: Callable[[Array], float], derivatives: Callable[[Array], tuple[Array, Array]], n_dim: int
) -> Iterator[tuple[Array, float, Array]]:
    """Each point from 0 to the maximum, with its height and curvature. `derivatives` gives a slope and a curvature."""
    point = np.zeros(n_dim)
    best = height(point)
    for _ in range(_MOST_STEPS):
        slope, curvature = derivatives(point)
        yield point, best, curvature
        step = np.linalg.lstsq(curvature, slope, rcond=FLAT)[0]
        if slope @ step < _LAST_GAIN:
            return
        for trial in point + np.outer(0.5 ** np.arange(_MOST_HALVINGS), step):
            if (new := height(trial)) >= best:
                point, best = trial, new
                break
