"""Bayesian case-crossover analysis, after Li et al. (2013)."""
