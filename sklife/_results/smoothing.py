"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many units at once.

The values are those of arviz-stats, whose `psislw` takes one unit at a time: with it, `loo` of 3,000 people takes 4.6
times as long. It also raises an error for a unit whose largest ratios are all equal.
"""

import numpy as np
from scipy import special

from .._support.typing import Array

_LEAST_TAIL = 5
_PRIOR_SHAPE, _PRIOR_DRAWS = 0.5, 10  # the shape is pulled toward the first, as by so many draws
_ROUND_OFF = 1e-9  # log ratios this close are equal
_FOLD = 8  # one logarithm serves a product of this many factors


def _tail_length(n_draws: int, efficiency: float) -> int:
    """By the paper's rule, as arviz-stats has it."""
    length = 3 * np.sqrt(n_draws / efficiency) if n_draws * efficiency > 225 else n_draws / 5
    return min(max(int(length), _LEAST_TAIL), n_draws - 1)


def _fit_pareto(excess: Array) -> tuple[Array, Array]:
    """Zhang and Stephens's (2009) shape and scale, for each column of the sorted (draw, unit) `excess`.

    They average minus the shape over the scale, here `theta`, over a grid, weighted by its profile likelihood.
    """
    n, n_units = excess.shape
    n_grid = 30 + int(np.sqrt(n))
    offsets = 1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))
    grid = 1 / excess[-1] + offsets[:, None] / (3 * excess[int(n / 4 + 0.5) - 1])
    padded = np.pad(excess, ((0, -n % _FOLD), (0, 0))).reshape(_FOLD, -1, n_units)
    shapes = np.array([np.log((1 - theta * padded).prod(axis=0)).sum(axis=0) / n for theta in grid])
    theta = (grid * special.softmax(n * (np.log(-grid / shapes) - shapes), axis=0)).sum(axis=0)
    shape = np.log1p(-theta * excess).mean(axis=0)
    return (n * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (n + _PRIOR_DRAWS), -shape / theta


def leave_one_out(log_lik: Array, efficiency: float) -> tuple[Array, Array]:
    """Each unit's log predictive density without it, and its Pareto k, from (draw, unit) log-likelihoods.

    `efficiency` is the effective share of the draws. Where no tail can be fitted the ratios are left as they are, and
    k is infinite; or 0 if the largest ratios are all equal, and so bounded.
    """
    n_tail = _tail_length(len(log_lik), efficiency)
    with np.errstate(all="ignore"):
        lowest = log_lik.min(axis=0)
        log_ratios = np.subtract(lowest[:, None], log_lik.T, order="C")  # (unit, draw), each unit's largest being 0
        log_ratios.partition(-n_tail - 1, axis=1)
        body, raw = np.exp(log_ratios[:, :-n_tail]), np.ascontiguousarray(np.sort(log_ratios[:, -n_tail:]).T)
        cutoff = body[:, -1]
        shape, scale = _fit_pareto(np.exp(raw) - cutoff)
        depths = -np.log1p(-(np.arange(n_tail)[:, None] + 0.5) / n_tail)
        smoothed = np.minimum(np.log(cutoff + scale * depths * special.exprel(shape * depths)), 0)
        flat = raw[0] > -_ROUND_OFF
        fitted = np.isfinite(smoothed).all(axis=0) & ~flat
        smoothed = np.where(fitted, smoothed, raw)
        # A ratio times its likelihood is the same for every draw that is not smoothed.
        weighted = np.log(body.shape[1] + np.exp(smoothed - raw).sum(axis=0))
        density = lowest + weighted - np.log(body.sum(axis=1) + np.exp(smoothed).sum(axis=0))
    return np.where(lowest == -np.inf, -np.inf, density), np.where(fitted, shape, np.where(flat, 0.0, np.inf))
