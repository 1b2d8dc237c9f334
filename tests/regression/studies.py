"""One table under every design, and the same regression in statsmodels, on columns that are built by hand."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

import sklife

PERIODS = ["p1", "p2", "p3"]
DESIGNS = {
    "yes or no": sklife.RelevantExposureClassifier,
    "matched": partial(sklife.RelevantExposureClassifier, strata="set"),
    "measurement": sklife.RelevantExposureRegressor,
    "cox": sklife.RelevantExposureHazard,
    "intervals": partial(sklife.RelevantExposureHazard, baseline_intervals=[]),
}


def people(n=1200, seed=0):
    """Neither the periods nor the year are near 0, and the offset follows the exposure."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(2, 1, (n, 3)), columns=PERIODS)
    X = X.assign(m=rng.integers(0, 2, n), year=rng.normal(2000, 5, n), o=0.3 * X.p1 + rng.normal(0, 0.5, n))
    return X.assign(set=np.arange(n) // 4), rng


def outcome(design, X, eta, rng):
    """It adds any times to X."""
    eta = np.asarray(eta - eta.mean())
    if design == "yes or no":
        return rng.binomial(1, expit(eta))
    if design == "matched":
        noisy = pd.Series(eta + rng.gumbel(size=len(X)))
        return (noisy == noisy.groupby(X.set).transform("max")).to_numpy() * 1
    if design == "measurement":
        return 100 + eta + rng.normal(size=len(X))
    onset = rng.exponential(np.exp(-eta))
    X["time"] = np.ceil(20 * onset.clip(max=1.5)) / 20
    return (onset < 1.5) * 1


def peer(design, X, y, columns, offset=0.0):
    """The slopes of the `columns`, their covariance, the log-likelihood, and any intercept."""
    offset, centre = np.zeros(len(y)) + np.asarray(offset), columns.mean(axis=0)
    columns, level = columns - centre, 0.0
    with_constant = np.column_stack([np.ones(len(y)), columns])
    if design == "matched":
        fit = ConditionalLogit(y, columns, groups=X.set.to_numpy(), offset=offset).fit(method="newton", disp=0)
    elif design == "cox":
        fit = sm.PHReg(X.time.to_numpy(), columns, y, ties="efron", offset=offset).fit()
    elif design == "measurement":
        fit = sm.OLS(y - offset, with_constant).fit()
    elif design == "intervals":
        fit = sm.GLM(y, with_constant, sm.families.Poisson(), offset + np.log(X.time.to_numpy())).fit(tol=1e-12)
        level = y @ np.log(X.time)
    else:
        fit = sm.GLM(y, with_constant, sm.families.Binomial(), offset).fit(tol=1e-12)
    own = slice(-columns.shape[1], None)
    covariance = np.asarray(fit.cov_params())[own, own] * (fit.df_resid / len(y) if design == "measurement" else 1)
    params = np.asarray(fit.params)
    slopes = params[own]
    return SimpleNamespace(
        slopes=slopes, covariance=covariance, height=fit.llf - level, intercept=params[0] - slopes @ centre
    )
