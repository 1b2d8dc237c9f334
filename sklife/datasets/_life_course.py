"""Simulated life course data."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from .._support.arguments import as_generator, check_choice, check_integer
from .._support.logs import TINY

_END = 12.0  # of follow-up
_SCENARIOS = {"critical": (0.0, 0.0, 1.0), "accumulation": (1 / 3, 1 / 3, 1 / 3), "sensitive": (0.75, 0.2, 0.05)}


def _follow_up(ratios: np.ndarray, hazards: Any, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Times of entry and exit, and whether the exit was an event, by inverting the cumulative hazard."""
    edges = np.linspace(0, _END, len(hazards) + 1)
    cumulative = np.concatenate([[0], np.cumsum(hazards * np.diff(edges))])
    entry, lost = rng.uniform(0, _END / 4, len(ratios)), np.minimum(rng.uniform(_END / 3, 2 * _END, len(ratios)), _END)
    reached = np.interp(entry, edges, cumulative) + rng.standard_exponential(len(ratios)) / ratios
    event = np.interp(reached, cumulative, edges, right=np.inf)
    return entry, np.minimum(event, lost), event < lost


def make_life_course(
    n_samples: int = 1500,
    *,
    scenario: str = "sensitive",
    design: str = "binary",
    weights: Any = None,
    effect: float = 2.0,
    intercept: float = 0.0,
    correlation: float = 0.7,
    n_groups: int | None = None,
    effect_sd: float = 0.3,
    intercept_sd: float = 0.3,
    concentration: float = 10.0,
    unlived: bool = True,
    modifier_coef: float | None = None,
    sigma: float = 1.0,
    set_size: int = 4,
    baseline_hazard: Any = (0.03, 0.06, 0.1),
    random_state: Any = None,
) -> Bunch:
    """People with a standard normal exposure in each period, as in the simulations of Madathil et al. (2018).

    Parameters
    ----------
    n_samples : int
        The number of people.
    scenario : {"critical", "accumulation", "sensitive"}
        The paper's weights: (0, 0, 1), a third each, or (0.75, 0.2, 0.05).
    design : {"binary", "matched", "measurement", "follow_up"}
        y is yes or no; or marks one case in each ``set``, of `set_size` people who share a background that raises both
        exposure and risk; or is normal with the SD `sigma`; or says whether follow-up, from ``entry`` to ``time``,
        ended in the event.
    weights : sequence, optional
        Your own weights instead, for any number of periods.
    effect, intercept : float
        On the scale of the linear predictor. Matched sets and follow-up have no intercept.
    correlation : float
        Between neighbouring periods; it falls off geometrically.
    n_groups : int, optional
        Add a column ``group``, and draw each group's effect, intercept and weights about the population's.
    effect_sd, intercept_sd, concentration : float
        How much the groups differ.
    unlived : bool
        Whether the first group has yet to live the last period.
    modifier_coef : float, optional
        Add a 0/1 column ``modifier``. Where it is 1, the effect is greater by this much, in every group.
    sigma, set_size : float, int
        See `design`.
    baseline_hazard : sequence of float
        For follow-up, the hazard in equal parts of the times from 0 to 12. People enter from 0 to 3.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``X`` (``period_1``, ...), ``y``, and ``truth``, the parameters under their reported names.

    Examples
    --------
    >>> from sklife.datasets import make_life_course
    >>> make_life_course(500, scenario="critical", random_state=0).truth["weights"].tolist()
    [0.0, 0.0, 1.0]
    """
    rng, n = as_generator(random_state), check_integer("n_samples", n_samples, 2)
    weights = np.array(_SCENARIOS[check_choice("scenario", scenario, list(_SCENARIOS))] if weights is None else weights)
    periods = np.arange(len(weights))
    factor = np.linalg.cholesky(correlation ** abs(periods - periods[:, None]))
    exposures = rng.standard_normal((n, len(weights))) @ factor.T
    if check_choice("design", design, ("binary", "matched", "measurement", "follow_up")) == "matched":
        sets = np.arange(n) // check_integer("set_size", set_size, 2)
        exposures += rng.standard_normal(sets[-1] + 1)[sets, None]
    X = pd.DataFrame(exposures, columns=[f"period_{period + 1}" for period in periods], copy=True)
    truth: dict[str, Any] = {"intercept": intercept, "effect": effect, "weights": weights}
    log_odds = intercept + effect * exposures @ weights
    weighted_exposure = exposures @ weights
    if n_groups is not None:
        group = np.arange(n) % check_integer("n_groups", n_groups, 2)
        mass = rng.standard_gamma(concentration * weights, (n_groups, len(weights)))
        if unlived:
            mass[0, -1] = 0
            X.iloc[group == 0, -1] = np.nan
        own_weights = mass / np.maximum(mass.sum(axis=1, keepdims=True), TINY)
        own_effect, own_intercept = rng.normal(effect, effect_sd, n_groups), rng.normal(0, intercept_sd, n_groups)
        weighted_exposure = (exposures * own_weights[group]).sum(axis=1)
        log_odds = intercept + own_intercept[group] + own_effect[group] * weighted_exposure
        X["group"] = group + 1
        truth |= {"effect_sd": effect_sd, "intercept_sd": intercept_sd, "concentration": concentration}
        truth |= {"group_effect": own_effect, "group_weights": own_weights, "group_intercept": own_intercept}
    if modifier_coef is not None:
        X["modifier"] = rng.integers(2, size=n)
        log_odds += modifier_coef * X["modifier"].to_numpy() * weighted_exposure
        truth["modifier_coef"] = modifier_coef
    if design == "measurement":
        return Bunch(X=X, y=pd.Series(rng.normal(log_odds, sigma), name="outcome"), truth=truth | {"sigma": sigma})
    if design == "binary":
        case = rng.random(n) < expit(log_odds)
    elif design == "matched":
        # The member with the highest log odds plus Gumbel noise is the case with a chance in proportion to its odds.
        luck = pd.Series(log_odds + rng.gumbel(size=n))
        X["set"], case = sets + 1, (luck == luck.groupby(sets).transform("max")).to_numpy()
        del truth["intercept"]
    else:
        X["entry"], X["time"], case = _follow_up(np.exp(log_odds - truth.pop("intercept")), baseline_hazard, rng)
        truth["log_baseline_hazard"] = np.log(baseline_hazard)
    return Bunch(X=X, y=pd.Series(case.astype(int), name="case"), truth=truth)
