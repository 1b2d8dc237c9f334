"""Estimators that are an exposure's terms, with covariates, modifiers and an offset, under a design."""
