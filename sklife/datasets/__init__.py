"""Simulated data with a known truth, one generator for each family, and one real data set."""

from ._case_crossover import make_daily_counts, make_distributed_lag
from ._compartmental import make_cohort
from ._latency import make_risk_sets
from ._life_course import make_life_course
from ._spline import load_nhefs, make_bivariate_spline

__all__ = [
    "load_nhefs",
    "make_bivariate_spline",
    "make_cohort",
    "make_daily_counts",
    "make_distributed_lag",
    "make_life_course",
    "make_risk_sets",
]
