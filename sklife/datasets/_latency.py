"""Simulated risk sets."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils import Bunch

from .._support.arguments import as_generator, check_choice, check_integer
from .._support.typing import Array


def _bent(effect: float, dose: Array, bends: dict[str, float]) -> Array:
    """The excess rate ratio."""
    if "dose_quadratic" in bends:
        return effect * dose + bends["dose_quadratic"] * dose**2
    if "dose_exponential" in bends:
        return effect * dose * np.exp(bends["dose_exponential"] * dose)
    if "dose_threshold" in bends:
        return effect * np.maximum(dose - bends["dose_threshold"], 0)
    return effect * dose ** bends.get("dose_power", 1)


def make_risk_sets(
    n_sets: int = 400,
    *,
    n_controls: int = 4,
    effect: float = 0.5,
    lag: float = 10.0,
    latency_cv: float | None = None,
    shape: float = np.inf,
    form: str = "linear",
    coef: float | None = None,
    weights: Callable[[Array], Array] | None = None,
    dose_quadratic: float | None = None,
    dose_exponential: float | None = None,
    dose_power: float | None = None,
    dose_threshold: float | None = None,
    random_state: Any = None,
) -> Bunch:
    """Age-matched sets of workers, most with one exposed job, whose case is drawn in proportion to the rate ratio.

    Parameters
    ----------
    n_sets, n_controls : int
        The number of sets, and of controls in each.
    effect : float
        For one unit of dose; a typical exposed worker has about 12.
    lag : float
        The lag in years, or with `latency_cv` the mode of a lognormal latency.
    latency_cv : float, optional
        The coefficient of variation of that latency.
    shape : float
        How steeply the weight rises at the lag; by default it is a step.
    form : {"linear", "loglinear"}
        The form of the rate ratio.
    coef : float, optional
        Add a 0/1 column ``smoker`` with this log rate ratio.
    weights : function, optional
        In place of the lag: of an array of years since exposure, giving the number by which `effect` is multiplied at
        each, as in ``lambda years: np.select([years >= 25, years >= 5], [0.2, 1])``. `truth` is then empty but for
        ``coef``, since the parameters depend on the windows or knots that are fitted.
    dose_quadratic, dose_exponential, dose_power, dose_threshold : float, optional
        One of these bends the linear form, as ``dose_response=`` does.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``X`` (``set``, ``age``, ``dose_1`` ... ``dose_70``), ``y``, ``exposures`` (those columns' names) and ``truth``.

    Examples
    --------
    >>> from sklife.datasets import make_risk_sets
    >>> data = make_risk_sets(100, n_controls=4, lag=10, random_state=0)
    >>> len(data.X), data.truth
    (500, {'effect': 0.5, 'lag': 10})
    """
    rng, size = as_generator(random_state), check_integer("n_controls", n_controls, 1) + 1
    n, year = check_integer("n_sets", n_sets, 1) * size, np.arange(1, 71)
    age = np.repeat(np.round(rng.uniform(45, 70, n_sets) * 12) / 12, size)
    hired, years = np.floor(rng.uniform(18, age))[:, None], rng.integers(1, 13, (n, 1))
    exposed = (year > hired) & (year <= hired + years) & (rng.random((n, 1)) < 0.65)
    doses = exposed * np.round(rng.lognormal(0.4, 0.7, (n, 1)), 2)
    since = np.maximum(age[:, None] - year + 0.5, 1e-9)
    given = {"dose_quadratic": dose_quadratic, "dose_exponential": dose_exponential}
    given |= {"dose_power": dose_power, "dose_threshold": dose_threshold}
    bends = {name: value for name, value in given.items() if value is not None}
    if len(bends) > 1 or (bends and form != "linear"):
        raise ValueError(f"Only the linear form can bend, and in only one way; got {', '.join(bends)}.")
    truth: dict[str, Any] = {"effect": effect, **bends}
    if weights is not None:
        if not callable(weights):
            raise ValueError(f"weights must be a function of an array of years since exposure; got {weights!r}.")
        weight, truth = weights(since), {}
    elif latency_cv is None:
        with np.errstate(all="ignore"):
            weight = since >= lag if np.isinf(shape) else 1 / (1 + (lag / since) ** shape)
        truth["lag"] = lag
    else:
        weight = stats.lognorm.cdf(since, np.sqrt(np.log1p(latency_cv**2)), scale=lag * (1 + latency_cv**2))
        truth |= {"latency_mode": lag, "latency_cv": latency_cv}
    weight = weight * (year <= age[:, None])
    if check_choice("form", form, ("linear", "loglinear")) == "linear":
        rate = 1 + _bent(effect, (weight * doses).sum(axis=1), bends)
    elif weights is not None:
        rate = np.exp(effect * (weight * doses).sum(axis=1))
    else:
        rate = np.prod(1 + np.expm1(effect * doses) * weight, axis=1)
    if not ((rate > 0) & np.isfinite(rate)).all():
        raise ValueError(
            f"effect={effect} gives some workers an impossible rate ratio. Move it, or any bend, toward 0."
        )
    names = [f"dose_{j}" for j in year]
    X = pd.DataFrame({"set": np.arange(n) // size + 1, "age": age}).join(pd.DataFrame(doses, columns=names))
    if coef is not None:
        X["smoker"] = rng.integers(0, 2, n)
        rate, truth["coef"] = rate * np.exp(coef * X["smoker"].to_numpy()), np.array([coef])
    first_to_fail = (rng.standard_exponential(n) / rate).reshape(n_sets, size).argmin(axis=1)
    y = pd.Series((np.arange(size) == first_to_fail[:, None]).ravel().astype(int), name="case")
    return Bunch(X=X, y=y, exposures=names, truth=truth)
