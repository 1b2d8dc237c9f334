"""Slopes that differ between sites, about those of a population, under any design. Arrays only."""
