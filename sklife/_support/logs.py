"""Numbers kept as logs, where they would overflow or underflow."""

import numpy as np

from .typing import Array

SAFE_LOG = 600  # numbers with logs up to this, and their sums, are floats
SAFE_LOG_OF_FACTOR = SAFE_LOG / 2  # and so is a product of two with logs up to this
TINY = 1e-300  # stands for 0 in a divisor, or under a logarithm
LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def finite_or_impossible(log_density: Array) -> Array:
    """With minus infinity wherever the arithmetic failed."""
    return np.where(np.isfinite(log_density), log_density, -np.inf)


def draw_log_gammas(shape: Array, rng: np.random.Generator) -> Array:
    """Logs of gamma variables. One of small shape underflows, so it is one of shape + 1, times a uniform's root."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / np.maximum(shape, TINY)
