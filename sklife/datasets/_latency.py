"""Simulated risk sets."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils import Bunch

from .._support.arguments import as_generator, check_choice, check_integer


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
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``X`` (``set``, ``age``, ``dose_1`` ... ``dose_70``), ``y``, ``exposures`` (those columns' names) and ``truth``.
    """
    rng, size = as_generator(random_state), check_integer("n_controls", n_controls, 1) + 1
    n, year = check_integer("n_sets", n_sets, 1) * size, np.arange(1, 71)
    age = np.repeat(np.round(rng.uniform(45, 70, n_sets) * 12) / 12, size)
    hired, years = np.floor(rng.uniform(18, age))[:, None], rng.integers(1, 13, (n, 1))
    doses = ((year > hired) & (year <= hired + years) & (rng.random((n, 1)) < 0.65)) * np.round(
        rng.lognormal(0.4, 0.7, (n, 1)), 2
    )
    since = np.maximum(age[:, None] - year + 0.5, 1e-9)
    truth: dict[str, Any] = {"effect": effect}
    if latency_cv is None:
        with np.errstate(all="ignore"):
            weight = since >= lag if np.isinf(shape) else 1 / (1 + (lag / since) ** shape)
        truth["lag"] = lag
    else:
        weight = stats.lognorm.cdf(since, np.sqrt(np.log1p(latency_cv**2)), scale=lag * (1 + latency_cv**2))
        truth |= {"latency_mode": lag, "latency_cv": latency_cv}
    weight = weight * (year <= age[:, None])
    if check_choice("form", form, ("linear", "loglinear")) == "linear":
        rate = 1 + effect * (weight * doses).sum(axis=1)
    else:
        rate = np.prod(1 + np.expm1(effect * doses) * weight, axis=1)
    if not ((rate > 0) & np.isfinite(rate)).all():
        raise ValueError(f"effect={effect} gives some workers an impossible rate ratio. Move it toward 0.")
    names = [f"dose_{j}" for j in year]
    X = pd.concat(
        [pd.DataFrame({"set": np.arange(n) // size + 1, "age": age}), pd.DataFrame(doses, columns=names)], axis=1
    )
    if coef is not None:
        X["smoker"] = rng.integers(0, 2, n)
        rate, truth["coef"] = rate * np.exp(coef * X["smoker"].to_numpy()), np.array([coef])
    first_to_fail = (rng.standard_exponential(n) / rate).reshape(n_sets, size).argmin(axis=1)
    y = pd.Series((np.arange(size) == first_to_fail[:, None]).ravel().astype(int), name="case")
    return Bunch(X=X, y=y, exposures=names, truth=truth)
