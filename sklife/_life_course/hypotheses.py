"""Life course hypotheses, read from draws of the weights."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import permutations
from math import comb, factorial
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import stats

from .._data.numbers import as_text
from .._inference.moves import N_GROUPS
from .._results.report import captioned
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn
from ..priors import Dirichlet

_PRIOR_DRAWS = 400_000
_FEW_DRAWS = 25  # a share counted from fewer effective draws has a relative error of over a fifth
_CUT, _FEW_PERIODS = 0.15, 5  # Chumbley et al.'s largest range for accumulation, and the most periods that it suits
_ALL_BUT_CERTAIN = 0.9999  # leaves the other hypotheses under one of a fit's few thousand draws
_CLEAR = 0.05  # the chance that any of some equal weights seems to differ from an equal share


def checked_weights(name: str, weights: Any, periods: list[str]) -> Array:
    """A user's weight for each period, as a list or by column."""
    if isinstance(weights, Mapping | pd.Series) and set(map(as_text, weights.keys())) == set(periods):
        by_period = {as_text(period): weight for period, weight in weights.items()}
        weights = [by_period[period] for period in periods]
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


def rival_vectors(periods: list[str], vectors: Any) -> dict[str, Array]:
    """The weights of each critical period, of accumulation, and of a user's `vectors`."""
    if vectors is not None and not isinstance(vectors, Mapping):
        raise ValueError("vectors must be a dict by name, such as {'early': [0.75, 0.2, 0.05]}.")
    critical = {f"critical[{period}]": row for period, row in zip(periods, np.eye(len(periods)))}
    own = {name: checked_weights(f"vectors[{name!r}]", vector, periods) for name, vector in (vectors or {}).items()}
    return critical | {"accumulation": np.full(len(periods), 1 / len(periods))} | own


def _flat_range_exceeds(limit: float, n_periods: int) -> Fraction:
    """P(max - min > limit) under a flat Dirichlet, by inclusion and exclusion in exact arithmetic."""
    n = n_periods - 1
    return sum(
        (-((-1) ** k) * comb(n, k) * max(1 - k * Fraction(limit), Fraction(0)) ** n for k in range(1, n + 1)),
        Fraction(0),
    )


def _prior_draws(prior: Dirichlet, n_periods: int) -> Array:
    return np.random.default_rng(0).dirichlet(np.broadcast_to(prior.alpha, n_periods), _PRIOR_DRAWS)


def _effective_draws(draws: Array) -> float:
    """Of draws whose chains lie end to end."""
    return float(np.fmin(array_stats.ess(draws.reshape(N_GROUPS, -1).astype(float), method="mean"), len(draws)))


def _limits(share: Array, n: Any) -> Array:
    """Clopper and Pearson's 95% limits for a share of `n` independent draws."""
    hits, misses = share * n, (1 - share) * n
    lower, upper = stats.beta.ppf(0.025, hits, misses + 1), stats.beta.ppf(0.975, hits + 1, misses)
    return np.array([np.where(hits > 0, lower, 0), np.where(misses > 0, upper, 1)])


def _evidence(holds: Array, weights: Array, prior: Array, exact_prior: bool, index: pd.Index) -> pd.DataFrame:
    """`holds` is the hypothesis that each draw falls in. A prior that is not exact was counted from draws too."""
    posterior = np.bincount(holds, minlength=len(index)) / len(holds)
    counted = (posterior > 0) & (posterior < 1)
    # A hypothesis with too few draws to show how they cluster takes the weights' own effective number.
    n = np.full(len(index), min(map(_effective_draws, weights.T)))
    for place in np.flatnonzero(counted & (posterior * len(holds) >= 5)):
        n[place] = _effective_draws(holds == place)
    prior_limits = np.array([prior, prior]) if exact_prior else _limits(prior, _PRIOR_DRAWS)

    def odds(share: Array) -> Array:
        return share / (1 - share)

    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(counted & (prior > 0) & (prior < 1), odds(posterior) / odds(prior), np.nan)
        variance = 1 / (n * posterior * (1 - posterior))
        if not exact_prior:
            variance += 1 / (_PRIOR_DRAWS * prior * (1 - prior))
        lower, upper = odds(_limits(posterior, n)) / odds(prior_limits[::-1])
        error = factor * np.sqrt(variance)
    columns = {"posterior": posterior, "prior": prior, "bayes_factor": factor}
    return pd.DataFrame(columns | {"mcse": error, "mc_lower": lower, "mc_upper": upper}, index=index)


def _captioned(table: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """With a caution if a factor that rests on few draws could be evidence for its hypothesis."""
    rough = ~(table["mcse"] < table["bayes_factor"] / np.sqrt(_FEW_DRAWS))
    if rough.any():
        text = "some Bayes factors rest on few draws or none: read mc_lower and mc_upper, or raise target_ess"
        notes = [*notes, caution(text) if (table["mc_upper"][rough] > 1).any() else Note(text)]
    return captioned(table, notes)


def usual_cut(n_periods: int) -> float:
    """Past a few periods it stays the same part of an equal share, or any weights would pass for accumulation."""
    return _CUT * min(_FEW_PERIODS / n_periods, 1)


def _doubts_of_many(weights: Array, low: float, high: float, accumulates: bool) -> list[Note]:
    """Among many periods, the cut or the mere doubt about each weight can decide the result."""
    n = weights.shape[1]
    notes = [Note(f"among {n} periods, accumulation is a range of up to {low:.3g}, and critical one from {high:.3g}")]
    lower, upper = np.quantile(weights, [_CLEAR / n / 2, 1 - _CLEAR / n / 2], axis=0)
    unequal = ((lower > 1 / n) | (upper < 1 / n)).any()
    if accumulates and low >= 2 / n:
        said = f"accumulation={low:g} would hold even if half of these {n} periods had no effect"
        mend = f"Leave it out, for {usual_cut(n):.3g}."
    elif not accumulates and not unequal:
        said = f"these data cannot tell a sensitive period from accumulation among {n} periods"
        mend = "The range is wide only because each weight is uncertain. Use compare_hypotheses, or merge periods."
    else:
        return notes
    _warn(f"Do not report this table: {said}. {mend}")
    return [*notes, caution(said)]


def by_range(weights: Array, prior: Dirichlet, low: float, high: float, notes: list[Note]) -> pd.DataFrame:
    def holds(draws: Array) -> Array:
        spread = np.ptp(draws, axis=1)
        return (spread > low).astype(int) + (spread >= high)

    n_periods, flat = weights.shape[1], bool(np.all(np.equal(prior.alpha, 1)))
    if flat:
        above_low, above_high = (_flat_range_exceeds(limit, n_periods) for limit in (low, high))
        before = np.array([1 - above_low, above_low - above_high, above_high], dtype=float)
    else:
        before = np.bincount(holds(_prior_draws(prior, n_periods)), minlength=3) / _PRIOR_DRAWS
    index = pd.Index(["accumulation", "sensitive", "critical"], name="hypothesis")
    table = _evidence(holds(weights), weights, before, flat, index)
    if n_periods > _FEW_PERIODS:
        notes = notes + _doubts_of_many(weights, low, high, table["posterior"].idxmax() == "accumulation")
        if before[1] > _ALL_BUT_CERTAIN:  # no number of draws would then count a Bayes factor
            said = "the prior alone makes a sensitive period all but certain: weigh the others with compare_hypotheses"
            return captioned(table, [*notes, caution(said)])
    return _captioned(table, notes)


def by_ordering(weights: Array, prior: Dirichlet, periods: list[str], notes: list[Note]) -> pd.DataFrame:
    drawn, which = np.unique(np.argsort(-weights, axis=1), axis=0, return_inverse=True)
    orders = list(permutations(range(len(periods))) if len(periods) <= 5 else map(tuple, drawn.tolist()))
    places = {order: place for place, order in enumerate(orders)}
    holds = np.array([places[tuple(order)] for order in drawn.tolist()])[which.ravel()]
    symmetric = np.ptp(prior.alpha) == 0
    if symmetric:
        before = np.full(len(orders), 1 / factorial(len(periods)))
    else:
        seen, counts = np.unique(np.argsort(-_prior_draws(prior, len(periods)), axis=1), axis=0, return_counts=True)
        shares = dict(zip(map(tuple, seen.tolist()), counts / _PRIOR_DRAWS))
        before = np.array([shares.get(order, 0.0) for order in orders])
    index = pd.Index([" > ".join(periods[place] for place in order) for order in orders], name="ordering")
    table = _evidence(holds, weights, before, symmetric, index)
    return _captioned(table.sort_values("posterior", ascending=False, kind="stable"), notes)
