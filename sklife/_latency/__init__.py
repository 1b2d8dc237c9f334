"""Lags and latency distributions on matched risk sets, after Richardson et al. (2011)."""
