"""Simulated life course data."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from .._support.arguments import as_generator, check_choice, check_integer

_SCENARIOS = {"critical": (0.0, 0.0, 1.0), "accumulation": (1 / 3, 1 / 3, 1 / 3), "sensitive": (0.75, 0.2, 0.05)}


def make_life_course(
    n_samples: int = 1500,
    *,
    scenario: str = "sensitive",
    weights: Any = None,
    effect: float = 2.0,
    intercept: float = 0.0,
    correlation: float = 0.7,
    n_groups: int | None = None,
    effect_sd: float = 0.3,
    intercept_sd: float = 0.3,
    concentration: float = 10.0,
    unlived: bool = True,
    random_state: Any = None,
) -> Bunch:
    """People with a standard normal exposure in each period, as in the simulations of Madathil et al. (2018).

    Parameters
    ----------
    n_samples : int
        The number of people.
    scenario : {"critical", "accumulation", "sensitive"}
        The paper's weights: (0, 0, 1), a third each, or (0.75, 0.2, 0.05).
    weights : sequence, optional
        Your own weights instead, for any number of periods.
    effect, intercept : float
        On the log odds scale.
    correlation : float
        Between neighbouring periods; it falls off geometrically.
    n_groups : int, optional
        Add a column ``group``, and draw each group's effect, intercept and weights about the population's.
    effect_sd, intercept_sd, concentration : float
        How much the groups differ.
    unlived : bool
        Whether the first group has yet to live the last period.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``X`` (``period_1``, ...), ``y``, and ``truth``, the parameters under their reported names.
    """
    rng, n = as_generator(random_state), check_integer("n_samples", n_samples, 2)
    weights = np.array(_SCENARIOS[check_choice("scenario", scenario, list(_SCENARIOS))] if weights is None else weights)
    periods = np.arange(len(weights))
    exposures = (
        rng.standard_normal((n, len(weights))) @ np.linalg.cholesky(correlation ** abs(periods - periods[:, None])).T
    )
    X = pd.DataFrame(exposures, columns=[f"period_{period + 1}" for period in periods], copy=True)
    truth: dict[str, Any] = {"intercept": intercept, "effect": effect, "weights": weights}
    log_odds = intercept + effect * exposures @ weights
    if n_groups is not None:
        group = np.arange(n) % check_integer("n_groups", n_groups, 2)
        mass = rng.standard_gamma(concentration * weights, (n_groups, len(weights)))
        if unlived:
            mass[0, -1] = 0
            X.iloc[group == 0, -1] = np.nan
        own_weights = mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
        own_effect, own_intercept = rng.normal(effect, effect_sd, n_groups), rng.normal(0, intercept_sd, n_groups)
        log_odds = intercept + own_intercept[group] + own_effect[group] * (exposures * own_weights[group]).sum(axis=1)
        X["group"] = group + 1
        truth |= {"effect_sd": effect_sd, "intercept_sd": intercept_sd, "concentration": concentration}
        truth |= {"group_effect": own_effect, "group_weights": own_weights, "group_intercept": own_intercept}
    return Bunch(X=X, y=pd.Series((rng.random(n) < expit(log_odds)).astype(int), name="case"), truth=truth)
