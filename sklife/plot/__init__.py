"""Figures. Each function draws on ``ax``, or on new axes, and returns the axes. They need the ``plot`` extra."""

from ._any_model import forest, predictive_check, prior_posterior, trace
from ._compartmental import cumulative_incidence, state_occupancy, time_to_diagnosis
from ._grid import coverage
from ._life_course import ternary, weights
from ._spline import odds_ratio_contours, odds_ratio_surface
from ._timing import lag_profile, latency_weights, rate_ratios_by_lag

__all__ = [
    "coverage",
    "cumulative_incidence",
    "forest",
    "lag_profile",
    "latency_weights",
    "odds_ratio_contours",
    "odds_ratio_surface",
    "predictive_check",
    "prior_posterior",
    "rate_ratios_by_lag",
    "state_occupancy",
    "ternary",
    "time_to_diagnosis",
    "trace",
    "weights",
]
