"""Whether season passes for cold. Temperature does nothing here, so the true rate ratio is 1."""

import numpy as np
import pandas as pd
from common import cautioned, options, show
from scipy.signal import lfilter

from sklife import CaseCrossoverBayes
from sklife.preprocessing import add_lags
from sklife.simulation import run_grid, summarize
from sklife.terms import DistributedLag, Spline

DATES = pd.date_range("1995-01-01", "2002-12-31")
WINTER = np.cos(2 * np.pi * (DATES.day_of_year.to_numpy() - 15) / 365.25)


def epidemics(rng):
    """One each winter, which adds up to 30% to the deaths for some weeks, and peaks within a month of mid-January."""
    peaks = 15 + 365.25 * np.arange(9) + rng.uniform(-30, 30, 9)
    return np.exp(-0.5 * ((np.arange(len(DATES))[:, None] - peaks) / 18) ** 2) @ rng.uniform(0, 0.3, 9)


SEASONS = {
    "one smooth peak": lambda rng: 0.15 * WINTER,
    "a sharp January peak": lambda rng: 0.1 * WINTER + 0.2 * np.exp(8 * (WINTER - 1)),
    "epidemics that move": lambda rng: 0.1 * WINTER + epidemics(rng),
}


def series(season, random_state):
    rng = np.random.default_rng(random_state)
    temperature = 11 - 6.5 * WINTER + lfilter([1], [1, -0.78], rng.normal(0, 1.7, len(DATES)))
    X = add_lags(pd.DataFrame({"date": DATES, "temperature": temperature}), "temperature", range(22))
    return {"X": X, "y": rng.poisson(150 * np.exp(SEASONS[season](rng))), "truth": {}}


def estimands(model, data):
    cold = model.exposure_response(data["X"].temperature.quantile(0.01), reference=18, draws=True)
    return {"log ratio": (np.log(cold[:, 0]), 0.0), "cautioned": cautioned(model, "robust")}


if __name__ == "__main__":
    given = options(__doc__, 200)
    term = DistributedLag("temperature", 21, curve=Spline(quantiles=(0.1, 0.75, 0.9)), lag_curve=Spline(5))
    settings = {"overdispersion": True, "target_ess": 400} | given.settings
    models = {f"season={season!r}": CaseCrossoverBayes([term], season=season, **settings) for season in (None, "auto")}
    scenarios = {name: {"season": name} for name in SEASONS}
    results = run_grid(series, scenarios, models, estimands=estimands, **given.grid())
    table = summarize(results).xs("log ratio", level="estimand").droplevel("generator")
    table["ratio"] = np.exp(table["bias"])
    table["cautioned"] = results.query("estimand == 'cautioned'").groupby(["scenario", "estimator"])["mean"].mean()
    show(
        "The 1st percentile against 18 degrees",
        table[["n", "ratio", "coverage", "coverage_mcse", "width", "cautioned"]],
    )
