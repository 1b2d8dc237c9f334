"""Shapes of the excess rate ratio in the weighted cumulative dose."""

import numpy as np

from .._support.logs import SAFE_LOG_OF_FACTOR
from .._support.typing import Array, Params

# The excess under each, for a heading.
FORMULAS = {
    "linear": "effect * D",
    "quadratic": "effect * D + dose_quadratic * D^2",
    "exponential": "effect * D * exp(dose_exponential * D)",
    "power": "effect * D^dose_power",
    "threshold": "effect * (D - dose_threshold), above the threshold",
}


def dose_terms(shape: str, dose: Array, params: Params, pivot: float = 1.0) -> list[Array]:
    """The (row, walker) terms that the slopes multiply. A power curve is scaled to equal the dose at the `pivot`."""
    if shape == "quadratic":
        return [dose, dose * dose]
    if shape == "exponential":
        return [dose * np.exp(np.minimum(dose * params["dose_exponential"], SAFE_LOG_OF_FACTOR))]
    if shape == "power":
        with np.errstate(divide="ignore"):
            logs = np.log(dose / pivot) * params["dose_power"] + np.log(pivot)
        return [np.exp(np.minimum(logs, SAFE_LOG_OF_FACTOR, out=logs), out=logs)]
    if shape == "threshold":
        return [np.maximum(dose - params["dose_threshold"], 0)]
    return [dose]
