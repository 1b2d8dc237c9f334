"""Life course hypotheses, read from draws of the weights."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import permutations
from math import comb, factorial
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..priors import Dirichlet

_PRIOR_DRAWS = 400_000


def checked_weights(name: str, weights: Any, periods: list[str]) -> Array:
    """A user's weight for each period, as a list or by column."""
    if isinstance(weights, Mapping | pd.Series) and set(weights.keys()) == set(periods):
        weights = [weights[period] for period in periods]
    elif isinstance(weights, pd.Series) and not pd.api.types.is_integer_dtype(weights.index):
        raise ValueError(f"{name} must be labelled with the periods, {periods}, or be a plain list.")
    try:
        vector = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (len(periods),) or not (vector >= 0).all() or not abs(vector.sum() - 1) < 0.011:
        raise ValueError(
            f"{name} must be {len(periods)} numbers, one for each period, that are at least 0 and sum to 1; "
            f"got {weights!r}."
        )
    return vector / vector.sum()


def standard_vectors(periods: list[str]) -> dict[str, Array]:
    critical = {f"critical[{period}]": row for period, row in zip(periods, np.eye(len(periods)))}
    return critical | {"accumulation": np.full(len(periods), 1 / len(periods))}


def _flat_range_exceeds(limit: float, n_periods: int) -> Fraction:
    """P(max - min > limit) under a flat Dirichlet, by inclusion and exclusion in exact arithmetic."""
    n = n_periods - 1
    return sum(
        (-((-1) ** k) * comb(n, k) * max(1 - k * Fraction(limit), Fraction(0)) ** n for k in range(1, n + 1)),
        Fraction(0),
    )


def _prior_draws(prior: Dirichlet, n_periods: int) -> Array:
    return np.random.default_rng(0).dirichlet(np.broadcast_to(prior.alpha, n_periods), _PRIOR_DRAWS)


def _evidence(posterior: Array, prior: Array, index: pd.Index) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = posterior / (1 - posterior) * (1 - prior) / prior
    return pd.DataFrame({"posterior": posterior, "prior": prior, "bayes_factor": factor}, index=index)


def by_range(weights: Array, prior: Dirichlet, low: float, high: float) -> pd.DataFrame:
    def shares(draws: Array) -> Array:
        spread = np.ptp(draws, axis=1)
        return np.array([spread <= low, (spread > low) & (spread < high), spread >= high]).mean(axis=1)

    n_periods = weights.shape[1]
    if np.all(np.equal(prior.alpha, 1)):
        above_low, above_high = (_flat_range_exceeds(limit, n_periods) for limit in (low, high))
        before = np.array([1 - above_low, above_low - above_high, above_high], dtype=float)
    else:
        before = shares(_prior_draws(prior, n_periods))
    return _evidence(shares(weights), before, pd.Index(["accumulation", "sensitive", "critical"], name="hypothesis"))


def by_ordering(weights: Array, prior: Dirichlet, periods: list[str]) -> pd.DataFrame:
    def shares(draws: Array) -> dict[tuple[int, ...], float]:
        orders, counts = np.unique(np.argsort(-draws, axis=1), axis=0, return_counts=True)
        return dict(zip(map(tuple, orders.tolist()), counts / len(draws)))

    after = shares(weights)
    orders = list(permutations(range(len(periods))) if len(periods) <= 5 else after)
    if np.ptp(prior.alpha) == 0:
        before = np.full(len(orders), 1 / factorial(len(periods)))
    else:
        drawn = shares(_prior_draws(prior, len(periods)))
        before = np.array([drawn.get(order, 0.0) for order in orders])
    index = pd.Index([" > ".join(periods[place] for place in order) for order in orders], name="ordering")
    table = _evidence(np.array([after.get(order, 0.0) for order in orders]), before, index)
    return table.sort_values("posterior", ascending=False, kind="stable")
