"""Figures. Each function draws on ``ax``, or on new axes, and returns the axes. They need the ``plot`` extra.

Those that draw curves or intervals take ``color`` and ``label``, to tell them from others on the same axes.
"""

from ._any_model import predictive_check, prior_posterior, trace
from ._compartmental import calibration, cumulative_incidence, p_case, state_occupancy, time_to_diagnosis
from ._cotinine import cotinine_calibration
from ._forest import forest, site_forest
from ._grid import coverage
from ._life_course import ternary, weight_densities, weights
from ._responses import exposure_response, lag_contours, lag_response, site_curves
from ._spline import odds_ratio_contours, odds_ratio_surface
from ._timing import lag_profile, latency_weights, rate_ratios_by_lag

__all__ = [
    "calibration",
    "cotinine_calibration",
    "coverage",
    "cumulative_incidence",
    "exposure_response",
    "forest",
    "lag_contours",
    "lag_profile",
    "lag_response",
    "latency_weights",
    "odds_ratio_contours",
    "odds_ratio_surface",
    "p_case",
    "predictive_check",
    "prior_posterior",
    "rate_ratios_by_lag",
    "site_curves",
    "site_forest",
    "state_occupancy",
    "ternary",
    "time_to_diagnosis",
    "trace",
    "weight_densities",
    "weights",
]
