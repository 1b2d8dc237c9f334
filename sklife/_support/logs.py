"""Numbers kept as logs, where they would overflow or underflow."""

import numpy as np

from .typing import Array

SAFE_LOG = 600  # numbers with logs up to this, and their sums, are floats
SAFE_LOG_OF_FACTOR = SAFE_LOG / 2  # and so is a product of two with logs up to this
TINY = 1e-300  # stands for 0 in a divisor, or under a logarithm


def draw_log_gammas(shape: Array, rng: np.random.Generator) -> Array:
    """Logs of gamma variables. One of small shape underflows, so it is one of shape + 1, times a uniform's root."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / np.maximum(shape, 1e-300)
