"""A simulated cohort, lived one transition at a time. It shares no code with the likelihood, and so can test it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from .._support.arguments import as_generator, check_integer
from .._support.logs import TINY
from .._support.typing import Array

_N_AGES = 90
_MOST_LIVES = 1000  # someone who is diagnosed before entry in so many lives would practically never join
_DEFAULTS = {
    "intercept": -10.5,
    "exposure_power": 0.5,
    "age_effect": 0.07,
    "start_age_effect": -0.03,
    "quit_effect": -0.04,
    "sojourn_mean": 3.0,
}


def _smoking(n: int, rng: np.random.Generator) -> Array:
    ages, start = np.arange(_N_AGES), np.round(12 + rng.gamma(3, 2.5, (n, 1)))
    stop = np.where(rng.random((n, 1)) < 0.5, np.round(rng.uniform(start + 3, 75)), np.inf)
    return ((ages >= start) & (ages < stop) & (rng.random((n, 1)) < 0.7)) * np.ceil(rng.gamma(3, 6, (n, 1)))


def _diagnosis_ages(
    smoking: Array, truth: dict[str, float], n_stages: int, background: float, rng: np.random.Generator
) -> Array:
    n = len(smoking)
    stage, diagnosed = np.zeros(n, dtype=int), np.full(n, np.inf)
    total, began, latest = np.zeros(n), np.full(n, np.nan), np.full(n, np.nan)
    for age in range(_N_AGES):
        mean = truth["sojourn_mean"] * np.exp(truth.get("sojourn_age_effect", 0) * (age - 60))
        growing = np.flatnonzero((stage > 0) & (stage <= n_stages))
        clock = np.zeros(len(growing))
        while len(growing):
            clock = clock + rng.exponential(mean / n_stages, len(growing))
            growing, clock = growing[clock < 1], clock[clock < 1]
            stage[growing] += 1
            done = stage[growing] > n_stages
            diagnosed[growing[done]] = age + clock[done]
            growing, clock = growing[~done], clock[~done]
        smokes = smoking[:, age] > 0
        total += smoking[:, age] + background
        began[smokes & np.isnan(began)], latest[smokes] = age, age
        log_odds = (
            truth["intercept"] + truth["exposure_power"] * np.log(np.maximum(total, TINY)) + truth["age_effect"] * age
        )
        log_odds += np.nan_to_num(truth["start_age_effect"] * began + truth["quit_effect"] * (age - latest))
        stage[(stage == 0) & (total > 0) & (rng.random(n) < expit(log_odds))] = 1
    return diagnosed


def make_cohort(
    n_samples: int = 2281,
    *,
    params: dict[str, float] | None = None,
    n_stages: int = 2,
    background: float = 0.05,
    follow_up: tuple[int, int] = (5, 20),
    mortality: Any = None,
    sampling_fractions: tuple[float, float] = (1.0, 1.0),
    random_state: Any = None,
) -> Bunch:
    """Smokers and non-smokers who enter undiagnosed at 35 to 69, and are followed for lung cancer.

    Parameters
    ----------
    n_samples : int
        The size of the cohort.
    params : dict, optional
        True values, by their reported names, in place of the defaults; it may hold ``sojourn_age_effect``.
    n_stages : int
        The number of hidden stages.
    background : float
        Everyone's exposure in every year, in cigarettes a day.
    follow_up : pair of int
        The least and the most whole years before censoring.
    mortality : sequence, optional
        The yearly probability of another cause of death at ages 0 to 89.
    sampling_fractions : pair of float
        The chance that a (control, case) is kept, for a case-control sample of the cohort.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``X`` (``entry_age``, ``exit_age``, and ``cigs_1`` ... ``cigs_90``, empty after exit), ``y``, ``exposures``
        (those columns' names) and ``truth``.

    Examples
    --------
    >>> from sklife.datasets import make_cohort
    >>> list(make_cohort(200, params={"exposure_power": 0.6}, random_state=0).X)[:4]
    ['entry_age', 'exit_age', 'cigs_1', 'cigs_2']
    """
    rng, n = as_generator(random_state), check_integer("n_samples", n_samples, 2)
    check_integer("n_stages", n_stages, 1)
    truth = _DEFAULTS | (params or {})
    if unknown := set(truth) - {*_DEFAULTS, "sojourn_age_effect"}:
        raise ValueError(f"params names {unknown.pop()!r}. Valid names: {', '.join(_DEFAULTS)}, sojourn_age_effect.")
    smoking, entry, diagnosed = _smoking(n, rng), rng.integers(35, 70, n) * 1.0, np.empty(n)
    lacking = np.arange(n)
    for _ in range(_MOST_LIVES):  # a life with a diagnosis before entry would never join, so it is lived again
        diagnosed[lacking] = _diagnosis_ages(smoking[lacking], truth, n_stages, background, rng)
        lacking = lacking[diagnosed[lacking] <= entry[lacking]]
        if not len(lacking):
            break
    else:
        raise ValueError(
            "Under these params some people are nearly always diagnosed before entry. Lower the intercept."
        )
    censored, ages = np.minimum(entry + rng.integers(follow_up[0], follow_up[1] + 1, n), _N_AGES), np.arange(_N_AGES)
    if mortality is not None:
        dies = (rng.random((n, _N_AGES)) < np.asarray(mortality)[:_N_AGES]) & (ages >= entry[:, None])
        censored = np.minimum(censored, np.where(dies.any(axis=1), dies.argmax(axis=1) + 1 - rng.random(n), np.inf))
    exit_, case = np.minimum(diagnosed, censored), diagnosed < censored
    kept = rng.random(n) < np.array(sampling_fractions)[case.astype(int)]
    names = [f"cigs_{age + 1}" for age in ages]
    values = np.column_stack([entry, exit_, np.where(ages < exit_[:, None], smoking, np.nan)])[kept]
    X = pd.DataFrame(values, columns=["entry_age", "exit_age", *names])
    return Bunch(X=X, y=pd.Series(case[kept].astype(int), name="diagnosed"), exposures=names, truth=truth)
