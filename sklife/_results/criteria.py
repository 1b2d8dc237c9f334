"""WAIC and PSIS-LOO."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._support.notes import Note
from .._support.typing import Array, Params
from ..exceptions import _warn
from .blocks import DrawMatrix, Effort
from .smoothing import leave_one_out

_MAX_PARETO_K = 0.7


def log_mean_exp(values: Array) -> Array:
    """Of each column. With SciPy's logsumexp, `waic` and `score` take a quarter longer."""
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
    notes : tuple of Note
        Any alarms of the fit, and any reason to doubt the criterion.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> criterion = model.waic(X, y)
    >>> criterion.name, criterion.pointwise.shape
    ('waic', (3000,))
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
    notes: tuple[Note, ...] = ()
    # The units' weights, and the kind of likelihood. Criteria can be compared only if both are equal.
    _weights: Array = field(default_factory=lambda: np.empty(0))
    _key: Any = None

    def __repr__(self) -> str:
        tail = "" if self.pareto_k is None else f", largest Pareto k {self.pareto_k.max():.2f}"
        if self.dispersion != 1:
            tail += f", for a dispersion of {self.dispersion:.2f}"
        text = f"{self.name.upper()} {self.value:.1f} (SE {self.se:.1f}), {self.p_eff:.1f} effective parameters{tail}"
        return "\n".join([*(note.text for note in self.notes), text])


@dataclass
class Scored:
    """Units' log-likelihoods, already divided by `dispersion`. Those with unequal keys cannot be compared."""

    pointwise: DrawMatrix
    draws: Params
    weights: Array
    key: Any
    dispersion: float
    notes: tuple[Note, ...]
    effort: Effort


def _criterion(name: str, scored: Scored, fit: Array, elpd: Array, k: Array | None = None) -> InformationCriterion:
    weights = scored.weights
    total, error, p_eff = float(weights @ elpd), error_of_total(elpd, weights), float(weights @ (fit - elpd))
    context = scored.dispersion, scored.notes, weights, scored.key
    return InformationCriterion(name, -2 * total, 2 * error, total, error, p_eff, elpd, k, *context)


def waic(scored: Scored) -> InformationCriterion:
    fit, penalty = scored.pointwise.reduce(
        scored.draws, lambda ll: np.array([log_mean_exp(ll), ll.var(axis=0, ddof=1)]), scored.effort
    )
    return _criterion("waic", scored, fit, fit - penalty)


def loo(scored: Scored, efficiency: float) -> InformationCriterion:
    """`efficiency` is the effective share of the draws."""
    fit, elpd, k = scored.pointwise.reduce(
        scored.draws, lambda ll: np.array([log_mean_exp(ll), *leave_one_out(ll, efficiency)]), scored.effort
    )
    if (bad := int((k > _MAX_PARETO_K).sum())) > 0:
        _warn(
            f"{bad} of {len(k)} units have a Pareto k above {_MAX_PARETO_K}, so this LOO estimate may be too hopeful. "
            "Look at those units in .pareto_k, or use cross_val_score."
        )
    return _criterion("loo", scored, fit, elpd, k)


def comparable(first: InformationCriterion, second: InformationCriterion) -> bool:
    """Whether their likelihoods are of one kind, over the same units and weights."""
    return first._key == second._key and np.array_equal(first._weights, second._weights)


def _difference_error(first: InformationCriterion, second: InformationCriterion) -> float:
    return 2 * error_of_total(first.pointwise - second.pointwise, second._weights)


def is_about_as_good(rival: InformationCriterion, best: InformationCriterion) -> bool:
    """Whether it is within two standard errors."""
    return rival.value - best.value < 2 * _difference_error(rival, best)


def ranking(results: Mapping[Any, InformationCriterion]) -> pd.DataFrame:
    """Comparable criteria in the order given, with each one's distance from the lowest."""
    best, rows = min(results.values(), key=lambda result: result.value), []
    for each in results.values():
        rows.append((each.value, each.se, each.value - best.value, _difference_error(each, best), each.p_eff))
    return pd.DataFrame(rows, columns=[best.name, "se", "difference", "difference_se", "p_eff"], index=list(results))
