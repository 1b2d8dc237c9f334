"""R-hat, effective sample sizes and other measures of draws. `chains` are (quantity, chain, draw) arrays."""

from functools import lru_cache

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from .._support.logs import TINY
from .._support.typing import Array, Params

MAX_R_HAT = 1.01
COLUMNS = ("ess_bulk", "ess_tail", "r_hat")
# A Pareto tail of this shape or more has no variance. Its estimate is noisy, so the outermost hundredth of the draws
# must also hold this share of their variance: a normal's hold 0.08, and an exponential's about 0.25.
_HEAVY_SHAPE, _HEAVY_SHARE = 0.5, 0.5
_NOISE_CORRELATION = 0.15  # in a short window, a lower autocorrelation could be chance


def flatten(chains: Params) -> Array:
    """Arrays of (chain, draw, ...) as one (quantity, chain, draw) array."""
    return np.concatenate([value.reshape(*value.shape[:2], -1).transpose(2, 0, 1) for value in chains.values()])


@lru_cache(maxsize=2)
def _normal_scores(n: int) -> Array:
    """For the ranks 1, 1.5, ... n."""
    return special.ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))


def _rank_normalised(chains: Array) -> Array:
    """Blom's normal scores of the ranks over all the chains. With SciPy's ``rankdata`` a fit takes up to 6% longer."""
    values = chains.ravel()
    order = np.argsort(values)
    edges = np.flatnonzero(np.concatenate([[True], np.diff(values[order]) != 0, [True]]))
    scores = np.empty(len(values))
    scores[order] = np.repeat(_normal_scores(len(values))[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(chains.shape)


def diagnose(chains: Array) -> Array:
    """Bulk ESS, tail ESS and R-hat, one row for each quantity; NaN for one that never moved.

    These are arviz-stats's values. The chains are split and ranked here, once, because with its own splitting and
    ranking a life course fit takes 10% to 18% longer.
    """
    result, half = np.full((len(chains), 3), np.nan), chains.shape[2] // 2
    for quantity in np.flatnonzero((np.ptp(chains, axis=(1, 2)) > 0) & (half >= 4)):
        whole = chains[quantity]
        split = np.vstack([whole[:, :half], whole[:, -half:]])
        scores, folded = _rank_normalised(split), _rank_normalised(np.abs(split - np.median(split)))
        tails = [split <= limit for limit in np.quantile(whole, [0.05, 0.95])]
        with np.errstate(all="ignore"):
            ess = array_stats.ess(np.array([scores, *tails]), method="identity")
            r_hat = array_stats.rhat(np.array([scores, folded]), method="identity")
        result[quantity] = ess[0], ess[1:].min(), np.fmax(*r_hat)
    return result


def ess_of_ensembles(chains: Array, n_walkers: int) -> Array:
    """Bulk and tail ESS, where the `n_walkers` that lie end to end in each chain may depend on one another.

    Only their mean at each step is then a series whose autocorrelation gives its error.
    """
    result = np.full((len(chains), 2), np.nan)
    for quantity in np.flatnonzero((np.ptp(chains, axis=(1, 2)) > 0) & (chains.shape[2] >= 8 * n_walkers)):
        whole = chains[quantity]
        series = np.array([_rank_normalised(whole), *(whole <= limit for limit in np.quantile(whole, [0.05, 0.95]))])
        means = series.reshape(*series.shape[:2], n_walkers, -1).mean(axis=2)
        with np.errstate(all="ignore"):
            ess = array_stats.ess(means, method="mean") * series.var(axis=(1, 2)) / means.var(axis=(1, 2))
        result[quantity] = ess[0], np.fmin(*ess[1:])
    return result


def shortfall(diagnostics: Array, target_ess: float) -> Array:
    """About how many times more draws each quantity needs. The stopping rule is met where this is at most 1."""
    bulk, tail, r_hat = diagnostics.T
    needs = np.max([target_ess / bulk, target_ess / 2 / tail, (r_hat - 1) / (MAX_R_HAT - 1)], axis=0)
    return np.where(np.isnan(needs), np.inf, needs)


def heavy_tailed(chains: Array) -> Array:
    """For each quantity, whether a few far draws decide its mean and SD, which may then not exist at all."""
    draws = chains.reshape(len(chains), -1)
    with np.errstate(all="ignore"):
        squares = np.sort((draws - draws.mean(axis=1, keepdims=True)) ** 2, axis=1)
        outermost = squares[:, -(draws.shape[1] // 100) :].sum(axis=1) / squares.sum(axis=1)
    result = ~np.isfinite(squares).all(axis=1)
    for quantity in np.flatnonzero((outermost > _HEAVY_SHARE) & (draws.shape[1] >= 100)):
        with np.errstate(all="ignore"):
            result[quantity] = max(map(_tail_shape, (draws[quantity], -draws[quantity]))) > _HEAVY_SHAPE
    return result


def _tail_shape(draws: Array) -> float:
    """The shape of a Pareto distribution fitted to the upper tail; 0 where ties leave no tail to fit."""
    try:
        return float(np.nan_to_num(array_stats.pareto_khat(draws[None], r_eff=1.0, tail="right")))
    except ValueError:
        return 0.0


def moments_with_error(chains: Array, bounded: Array) -> tuple[Array, Array, Array]:
    """Each quantity's mean, SD and the mean's Monte Carlo error; NaN where its tail is too heavy for them."""
    light = bounded | ~heavy_tailed(chains)
    mean, sd, error = np.full((3, len(chains)), np.nan)
    kept = chains[light]
    mean[light], sd[light], error[light] = kept.mean(axis=(1, 2)), kept.std(axis=(1, 2), ddof=1), 0
    moving = (sd > 0) & (chains != chains[:, :1, :1]).any(axis=(1, 2))
    if moving.any():
        # In units of their SD, since arviz-stats takes any quantity smaller than 1e-15 for a constant.
        error[moving] = sd[moving] * array_stats.mcse(chains[moving] / sd[moving, None, None])
    return mean, sd, error


def memory(window: Array) -> Array:
    """A quick autocorrelation time for each column of a (step, walker, column) array, from lags 1 and up to 4."""
    gap = window - window.mean(axis=(0, 1))
    variance = np.maximum((gap * gap).mean(axis=(0, 1)), TINY)
    times = np.ones(window.shape[2])
    for lag in {min(1, len(window) - 1), min(4, len(window) // 3)} - {0}:
        correlation = 1 - ((gap[lag:] - gap[:-lag]) ** 2).mean(axis=(0, 1)) / (2 * variance)
        rate = np.clip(np.where(correlation > _NOISE_CORRELATION, correlation, 0), 0, 0.9999) ** (1 / lag)
        times = np.maximum(times, (1 + rate) / (1 - rate))
    return times


def prior_share(draws: Array, prior_draws: Array) -> Array:
    """For each column: about 1 if the posterior is as wide as the prior, and near 0 if it is far narrower.

    It is the SD of the draws' ranks in the prior, over that of uniform ranks, so no scale or heavy tail sways it.
    """
    ordered = np.sort(prior_draws.reshape(len(prior_draws), -1), axis=0)
    ranks = [np.searchsorted(prior, own) for prior, own in zip(ordered.T, draws.reshape(len(draws), -1).T)]
    return np.std(ranks, axis=1) * np.sqrt(12) / len(ordered)


def complaint(labels: list[str], diagnostics: Array, needs: Array, target_ess: float) -> str:
    """What the worst quantity lacks, in words."""
    worst, n_others = int(np.argmax(needs)), int((needs > 1).sum()) - 1
    bulk, tail, r_hat = diagnostics[worst]
    state = f"has R-hat {r_hat:.3f}, bulk ESS {bulk:.0f} and tail ESS {tail:.0f}"
    rule = f"the rule is at most {MAX_R_HAT}, and at least {target_ess:g} and {target_ess / 2:g}"
    others = f"; {n_others} more fall short too" if n_others else ""
    return f"{labels[worst]} {'is stuck or has too few draws' if np.isnan(bulk) else state} ({rule}){others}"
