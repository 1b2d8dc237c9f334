"""Simulated daily series."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.utils import Bunch

from .._support.arguments import as_generator, check_integer, check_number
from .._support.typing import Array

# The temperature of lowest risk, and those at which the sizes of the cold and the heat effect are stated.
_BEST, _COLD, _HOT = 18.0, 0.0, 25.0


def _weather(dates: pd.DatetimeIndex, shocks: Array, seasonality: float, autocorrelation: float) -> Array:
    """(site, day), with a variance of 1, and highest in January."""
    shocks[:, 1:] *= np.sqrt(1 - autocorrelation**2)
    season = np.sqrt(2 * seasonality) * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    return season + np.sqrt(1 - seasonality) * signal.lfilter([1], [1, -autocorrelation], shocks)


def _baseline(dates: pd.DatetimeIndex) -> Array:
    """The log rate, which is higher in winter and on weekdays."""
    return 0.2 * np.cos(2 * np.pi * (dates.month.to_numpy() - 0.5) / 12) - 0.1 * (dates.day_of_week.to_numpy() > 4)


def _events(rate: Array, dispersion: float, rng: np.random.Generator) -> pd.Series:
    if check_number("dispersion", dispersion, 1) > 1:
        rate = rng.gamma(rate / (dispersion - 1), dispersion - 1)
    return pd.Series(rng.poisson(rate).ravel(), name="events")


def _days(dates: pd.DatetimeIndex, columns: dict[str, Array]) -> pd.DataFrame:
    """From (site, day) columns."""
    n_sites = len(next(iter(columns.values())))
    X = pd.DataFrame({"date": np.tile(dates, n_sites)} | {name: values.ravel() for name, values in columns.items()})
    return X.assign(site=np.repeat(np.arange(1, n_sites + 1), len(dates))) if n_sites > 1 else X


def make_daily_counts(
    n_days: int = 1096,
    *,
    effect: float = 0.1,
    mean_count: float = 10.0,
    n_sites: int = 1,
    effect_sd: float = 0.0,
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
    effect_sd : float
        The SD of the sites' own effects about `effect`.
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

    Examples
    --------
    >>> from sklife.datasets import make_daily_counts
    >>> list(make_daily_counts(365, n_sites=3, random_state=0).X)
    ['date', 'exposure', 'site']
    """
    rng, dates = as_generator(random_state), pd.date_range("2004-01-01", periods=check_integer("n_days", n_days, 2))
    shocks = rng.standard_normal((check_integer("n_sites", n_sites, 1), n_days))
    exposure = _weather(dates, shocks, seasonality, autocorrelation)
    levels = rng.normal(0, 0.3 if n_sites > 1 else 0, (n_sites, 1))
    truth, effects = {"effect": np.array([effect])}, np.full((n_sites, 1), effect)
    if check_number("effect_sd", effect_sd, 0) > 0:
        effects = rng.normal(effects, effect_sd)
        truth |= {"effect_sd": np.array([effect_sd]), "site_effect": effects}
    rate = mean_count * np.exp(_baseline(dates) + effects * exposure + levels)
    return Bunch(X=_days(dates, {"exposure": exposure}), y=_events(rate, dispersion, rng), truth=truth)


def _doses(temperature: Array) -> tuple[Array, Array]:
    """Of cold and of heat: 0 at the best temperature, and 1 where their sizes are stated."""
    gap = temperature - _BEST
    return (np.minimum(gap, 0) / (_COLD - _BEST)) ** 2, (np.maximum(gap, 0) / (_HOT - _BEST)) ** 2


def _timings(max_lag: int) -> tuple[Array, Array]:
    """The shares of cold's effect, which is highest after three days, and of heat's, which comes at once."""
    lags = np.arange(max_lag + 1)
    slow, fast = (lags + 0.5) * np.exp(-lags / 3.5), np.exp(-lags / 1.5)
    return slow / slow.sum(), fast / fast.sum()


def _surface(sizes: pd.DataFrame, max_lag: int, values: Any, site: Any = None) -> pd.DataFrame:
    values, own = np.atleast_1d(values).astype(float), sizes.loc["population" if site is None else site]
    logs = sum(size * np.outer(dose, shares) for size, dose, shares in zip(own, _doses(values), _timings(max_lag)))
    return pd.DataFrame(logs, pd.Index(values, name="temperature")).rename_axis(columns="lag")


def make_distributed_lag(
    n_days: int = 1826,
    *,
    max_lag: int = 21,
    cold: float = 0.3,
    heat: float = 0.4,
    mean_count: float = 100.0,
    n_sites: int = 1,
    site_sd: float = 0.08,
    dispersion: float = 1.0,
    random_state: Any = None,
) -> Bunch:
    """Daily events under a known surface of temperature and lag, from 1 January 2004.

    Risk is lowest at 18 degrees, and its log rises with the square of the distance on each side. Heat acts at once;
    cold builds over three days and lasts for weeks. The season confounds both.

    Parameters
    ----------
    n_days, dispersion, random_state
        As in :func:`make_daily_counts`.
    max_lag : int
        The last lag with an effect.
    cold, heat : float
        The log rate ratios, summed over the lags, of 0 and of 25 degrees against 18.
    mean_count : float
        The typical number of events a day at 18 degrees.
    n_sites : int
        With more than one, there is a column ``site``, and climates differ by a degree or so.
    site_sd : float
        With several sites, the SD of each one's own `cold`, and of its `heat`.

    Returns
    -------
    Bunch
        ``X`` (``date``, ``temperature`` and its lags), ``y``, ``truth``, and ``surface``. The last is a function:
        ``surface(values, site=None)`` is the table of true log rate ratios against 18 degrees, by value and lag.

    Examples
    --------
    >>> from sklife.datasets import make_distributed_lag
    >>> data = make_distributed_lag(random_state=0)
    >>> data.surface([0, 25]).sum(axis=1).round(2).tolist()  # the true log rate ratios, summed over the lags
    [0.3, 0.4]
    """
    rng, max_lag = as_generator(random_state), check_integer("max_lag", max_lag, 0)
    dates = pd.date_range("2004-01-01", periods=check_integer("n_days", n_days, 2))
    with_earlier = pd.date_range(end=dates[-1], periods=n_days + max_lag)
    shocks = rng.standard_normal((check_integer("n_sites", n_sites, 1), len(with_earlier)))
    levels, climates, *differences = rng.standard_normal((4, n_sites, 1)) * (n_sites > 1)
    series = 12 + climates - 5.5 * _weather(with_earlier, shocks, 0.65, 0.7)
    lagged = [series[:, max_lag - lag :][:, :n_days] for lag in range(max_lag + 1)]
    sizes = np.array([cold, heat]) + check_number("site_sd", site_sd, 0) * np.hstack(differences)
    log_rate = _baseline(dates) + 0.3 * levels
    for temperature, *shares in zip(lagged, *_timings(max_lag)):
        log_rate += sum(size[:, None] * dose * share for size, dose, share in zip(sizes.T, _doses(temperature), shares))
    X = _days(dates, {"temperature": lagged[0]} | {f"temperature_lag{lag}": each for lag, each in enumerate(lagged)})
    truth = {"minimum_risk": _BEST, "cold": cold, "heat": heat, "site_cold": sizes[:, 0], "site_heat": sizes[:, 1]}
    by_site = pd.DataFrame(np.vstack([[cold, heat], sizes]), ["population", *range(1, n_sites + 1)])
    y = _events(mean_count * np.exp(log_rate), dispersion, rng)
    return Bunch(X=X, y=y, truth=truth, surface=partial(_surface, by_site, max_lag))
