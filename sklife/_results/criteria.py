"""WAIC and PSIS-LOO."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from .._support.typing import Array, Params
from ..exceptions import _warn
from .blocks import DrawMatrix

_MAX_PARETO_K = 0.7


def log_mean_exp(values: Array) -> Array:
    top = values.max(axis=0)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(values - top).mean(axis=0))


def error_of_total(values: Array, weights: Array) -> float:
    """The standard error of a sum over units, with frequency weights."""
    n = weights.sum()
    return float(np.sqrt(n * (weights @ (values - weights @ values / n) ** 2) / max(n - 1, 1)))


@dataclass(frozen=True, eq=False, repr=False)
class InformationCriterion:
    """An estimate of how well a model predicts new data.

    Attributes
    ----------
    name : str
        ``"waic"`` or ``"loo"``.
    value, se : float
        The criterion on the deviance scale that the papers use, ``-2 * elpd`` (lower is better), and its
        standard error.
    elpd, elpd_se : float
        The expected log predictive density, summed over units (higher is better), and its standard error.
    p_eff : float
        The effective number of parameters.
    pointwise : ndarray of shape (n_units,)
        Each unit's part of `elpd`, before any weight.
    pareto_k : ndarray of shape (n_units,), or None for WAIC
        Above 0.7, a unit's estimate is not to be trusted.
    dispersion : float
        What the log-likelihood was divided by: 1, unless the model allows for overdispersion.
    notes : tuple of str
        Any alarms of the fit, and any reason to doubt the criterion.
    """

    name: str
    value: float
    se: float
    elpd: float
    elpd_se: float
    p_eff: float
    pointwise: Array
    pareto_k: Array | None
    dispersion: float = 1.0
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        tail = "" if self.pareto_k is None else f", largest Pareto k {self.pareto_k.max():.2f}"
        if self.dispersion != 1:
            tail += f", for a dispersion of {self.dispersion:.2f}"
        text = f"{self.name.upper()} {self.value:.1f} (SE {self.se:.1f}), {self.p_eff:.1f} effective parameters{tail}"
        return "\n".join([*self.notes, text])


def _criterion(name: str, fit: Array, elpd: Array, weights: Array, k: Array | None = None) -> InformationCriterion:
    total, error = float(weights @ elpd), error_of_total(elpd, weights)
    return InformationCriterion(name, -2 * total, 2 * error, total, error, float(weights @ (fit - elpd)), elpd, k)


def waic(pointwise: DrawMatrix, params: Params, weights: Array) -> InformationCriterion:
    fit, penalty = pointwise.reduce(params, lambda ll: np.array([log_mean_exp(ll), ll.var(axis=0, ddof=1)]))
    return _criterion("waic", fit, fit - penalty, weights)


def _leave_one_out(log_lik: Array, efficiency: float) -> Array:
    fit = log_mean_exp(log_lik)
    result = np.array([fit, fit, np.zeros_like(fit)])
    for unit, values in enumerate(np.ascontiguousarray(log_lik.T)):
        if np.ptp(values) < 1e-9:  # no parameter touches this unit, so there is no tail to smooth
            continue
        try:
            with np.errstate(all="ignore"):
                log_weights, k = array_stats.psislw(values, r_eff=efficiency)
        except ValueError:  # the largest ratios are all equal: they are bounded, and need no smoothing
            log_weights, k = -values - log_mean_exp(-values) - np.log(len(values)), 0.0
        result[1:, unit] = log_mean_exp(values + log_weights) + np.log(len(values)), k
    return result


def loo(pointwise: DrawMatrix, params: Params, weights: Array, efficiency: float) -> InformationCriterion:
    """`efficiency` is the effective share of the draws."""
    fit, elpd, k = pointwise.reduce(params, lambda ll: _leave_one_out(ll, efficiency))
    if (bad := int((k > _MAX_PARETO_K).sum())) > 0:
        _warn(
            f"{bad} of {len(k)} units have a Pareto k above {_MAX_PARETO_K}, so this LOO estimate may be too "
            "hopeful. Look at those units in .pareto_k, or use cross_val_score."
        )
    return _criterion("loo", fit, elpd, weights, k)
