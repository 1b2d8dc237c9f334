"""Simulated data with a known truth, one generator for each family, and one real data set."""

from ._life_course import make_life_course

__all__ = ["make_life_course"]
