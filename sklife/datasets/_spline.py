"""Data on the intensity and duration of smoking: real, and simulated."""

from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from .._support.arguments import as_generator, check_integer


def load_nhefs() -> Bunch:
    """1,629 smokers of the NHANES I Epidemiologic Follow-up Study (US National Center for Health Statistics).

    The data are for statistical reporting and analysis only, with no attempt to identify anyone.

    Returns
    -------
    Bunch
        ``X`` (``cigs_per_day``, ``years_smoked``, ``age``, ``female``, ``nonwhite``), ``y`` (death by 1992),
        ``frame`` (every column), and ``DESCR`` (the credit and terms).

    Examples
    --------
    >>> from sklife.datasets import load_nhefs
    >>> list(load_nhefs().X)
    ['cigs_per_day', 'years_smoked', 'age', 'female', 'nonwhite']
    """
    folder = resources.files(__package__) / "data"
    with (folder / "nhefs_smoking.csv").open() as file:
        frame = pd.read_csv(file)
    X = frame[["cigs_per_day", "years_smoked", "age", "female", "nonwhite"]].copy()
    return Bunch(X=X, y=frame["death"].copy(), frame=frame, DESCR=(folder / "nhefs_smoking.txt").read_text())


def make_bivariate_spline(
    n_samples: int = 5000,
    *,
    knots: Any = ([16.0], [28.0]),
    surface_coef: Any = None,
    n_studies: int = 25,
    n_confounders: int = 2,
    never_share: float = 0.3,
    random_state: Any = None,
) -> Bunch:
    """A pooled case-control study of smoking, with never-smokers and intensities heaped on multiples of five.

    Parameters
    ----------
    n_samples : int
        The number of people.
    knots : pair of lists
        Where the surface bends, in cigarettes a day and in years.
    surface_coef : sequence, optional
        Its coefficients, in the order that the estimator reports. By default risk levels off at each knot of
        intensity and steepens at each knot of duration.
    n_studies : int
        The levels of ``study``, each with its own baseline risk.
    n_confounders : int
        How many five-level factors to add. With 7, and 23 studies, there are 50 dummy columns.
    never_share : float
        The share of people who never smoked.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``X`` (``intensity``, ``duration``, ``study``, ``factor_1``, ...), ``y``, and ``truth``.

    Examples
    --------
    >>> from sklife.datasets import make_bivariate_spline
    >>> list(make_bivariate_spline(1000, n_confounders=1, random_state=0).X)
    ['intensity', 'duration', 'study', 'factor_1']
    """
    rng, n = as_generator(random_state), check_integer("n_samples", n_samples, 2)
    knots_x, knots_z = (np.asarray(each, dtype=float) for each in knots)
    smokes = rng.random(n) >= never_share
    amount = np.clip(rng.gamma(2.6, 7.5, n), 1, 80)
    x = smokes * np.where(rng.random(n) < 0.65, np.maximum(5 * np.round(amount / 5), 5), np.round(amount))
    z = smokes * np.ceil(60 * rng.beta(2.2, 2.4, n))
    if surface_coef is None:
        matrix = np.zeros((len(knots_z) + 2, len(knots_x) + 2))
        matrix[0, 1], matrix[0, 2:] = (0.09, -0.085 / len(knots_x)) if len(knots_x) else (0.03, 0)
        matrix[1, 0], matrix[2:, 0], matrix[1, 1] = 0.005, 0.07 / max(len(knots_z), 1), 0.0002
        surface_coef = matrix.ravel()[1:]
    in_x, in_z = (
        np.column_stack([np.ones(n), v, np.maximum(v[:, None] - k, 0)]) for v, k in ((x, knots_x), (z, knots_z))
    )
    log_odds = -2 + np.einsum("nj,ji,ni->n", in_z, np.append(0, surface_coef).reshape(in_z.shape[1], -1), in_x)
    X, coef = pd.DataFrame({"intensity": x, "duration": z}), list[float]()
    factors = {"study": check_integer("n_studies", n_studies, 1)} | {f"factor_{k + 1}": 5 for k in range(n_confounders)}
    for name, n_levels in factors.items():
        if n_levels > 1:
            # Smokers lean toward the later levels, so the factor confounds.
            level = (n_levels * rng.random(n) ** np.where(smokes, 0.85, 1.15)).astype(int)
            effects = np.append(0, rng.normal(0, 0.3, n_levels - 1))
            X[name] = pd.Categorical.from_codes(level, [f"{name[0]}{k + 1:02}" for k in range(n_levels)])
            log_odds += effects[level]
            coef += effects[1:].tolist()
    truth = {
        "knots_x": knots_x,
        "knots_z": knots_z,
        "intercept": -2.0,
        "surface_coef": np.array(surface_coef),
        "coef": np.array(coef),
    }
    return Bunch(X=X, y=pd.Series((rng.random(n) < expit(log_odds)).astype(int), name="case"), truth=truth)
