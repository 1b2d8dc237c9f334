"""Simulated daily series."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.utils import Bunch

from .._support.arguments import as_generator, check_integer, check_number


def make_daily_counts(
    n_days: int = 1096,
    *,
    effect: float = 0.1,
    mean_count: float = 10.0,
    n_sites: int = 1,
    seasonality: float = 0.4,
    autocorrelation: float = 0.6,
    dispersion: float = 1.0,
    random_state: Any = None,
) -> Bunch:
    """Daily events and a seasonal, autocorrelated exposure of variance 1, from 1 January 2004.

    The baseline rate changes by month and weekday and is highest in the exposure's season, so the season confounds.

    Parameters
    ----------
    n_days : int
        The length of each site's series.
    effect : float
        The log rate ratio for one unit of exposure.
    mean_count : float
        The typical number of events a day at exposure 0.
    n_sites : int
        With more than one, there is a column ``site``.
    seasonality : float
        The share of the exposure's variance that is seasonal.
    autocorrelation : float
        Of the rest, from one day to the next.
    dispersion : float
        The variance of the counts over their mean.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``X`` (``date``, ``exposure``), ``y``, and ``truth``.
    """
    rng, dates = as_generator(random_state), pd.date_range("2004-01-01", periods=check_integer("n_days", n_days, 2))
    shocks = rng.standard_normal((check_integer("n_sites", n_sites, 1), n_days))
    shocks[:, 1:] *= np.sqrt(1 - autocorrelation**2)
    season = np.sqrt(2 * seasonality) * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    exposure = season + np.sqrt(1 - seasonality) * signal.lfilter([1], [1, -autocorrelation], shocks)
    baseline = 0.2 * np.cos(2 * np.pi * (dates.month.to_numpy() - 0.5) / 12) - 0.1 * (dates.day_of_week.to_numpy() > 4)
    rate = mean_count * np.exp(baseline + effect * exposure + rng.normal(0, 0.3 * (n_sites > 1), (n_sites, 1)))
    if check_number("dispersion", dispersion, 1) > 1:
        rate = rng.gamma(rate / (dispersion - 1), dispersion - 1)
    X = pd.DataFrame({"date": np.tile(dates, n_sites), "exposure": exposure.ravel()})
    if n_sites > 1:
        X["site"] = np.repeat(np.arange(1, n_sites + 1), n_days)
    return Bunch(X=X, y=pd.Series(rng.poisson(rate).ravel(), name="events"), truth={"effect": np.array([effect])})
