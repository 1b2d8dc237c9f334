"""How often the check of the errors cautions: on data from each model, and on data that break it."""

from functools import partial

import numpy as np
import pandas as pd
from common import cautioned, options, show
from scipy.signal import lfilter
from scipy.special import expit

import sklife
from sklife import datasets
from sklife.simulation import run_grid
from sklife.terms import DistributedLag, Spline


def skewed(outcome, random_state):
    """A lognormal exposure, whose few large values carry much of the information."""
    rng = np.random.default_rng(random_state)
    X = pd.DataFrame({"x": (x := rng.lognormal(size=500))})
    y = {
        "binary": rng.random(500) < expit(0.2 * x - 2.5),
        "even": 0.3 * x + rng.normal(size=500),
        "uneven": 0.3 * x + (0.5 + x) * rng.normal(size=500),
    }
    return X, y[outcome], {}


def autocorrelated(random_state):
    """No effect. The exposure and the log rate each drift, with correlations of 0.8 and 0.9 from day to day."""
    rng = np.random.default_rng(random_state)
    x, noise = (lfilter([np.sqrt(1 - r**2)], [1, -r], rng.normal(size=1461)) for r in (0.8, 0.9))
    X = pd.DataFrame({"date": pd.date_range("2004-01-01", periods=1461), "x": x})
    return sklife.preprocessing.add_lags(X, "x", range(8)), rng.poisson(100 * np.exp(0.1 * noise)), {}


def life_course(design="binary", n_samples=500, **more):
    return partial(datasets.make_life_course, n_samples, design=design, effect=0.7, **more)


CURVE = DistributedLag("temperature", 3, curve=Spline(knots=[5, 16, 18, 20, 23]))
STUDIES = {
    "yes or no": (life_course(), sklife.RelevantExposureClassifier()),
    "yes or no, 80 people": (life_course(n_samples=80), sklife.RelevantExposureClassifier()),
    "yes or no, rare, skewed exposure": (partial(skewed, "binary"), sklife.RelevantExposureClassifier()),
    "matched sets": (life_course("matched"), sklife.RelevantExposureClassifier(strata="set")),
    "measurements": (life_course("measurement"), sklife.RelevantExposureRegressor()),
    "measurements, skewed exposure": (partial(skewed, "even"), sklife.RelevantExposureRegressor()),
    "follow-up": (life_course("follow_up"), sklife.RelevantExposureHazard(entry="entry")),
    "spline": (
        partial(datasets.make_bivariate_spline, 1000, n_studies=1, n_confounders=0),
        sklife.BivariateSplineLogit(knots=([16], [28])),
    ),
    "latency": (
        datasets.make_risk_sets,
        sklife.LaggedExcessRateRatio([f"dose_{year}" for year in range(1, 71)], latency=10),
    ),
    "daily counts": (datasets.make_daily_counts, sklife.CaseCrossoverBayes()),
    "daily counts, half a year": (partial(datasets.make_daily_counts, 180), sklife.CaseCrossoverBayes()),
    "daily counts, a surface, overdispersed": (
        partial(datasets.make_distributed_lag, max_lag=3, dispersion=2),
        sklife.CaseCrossoverBayes([CURVE], overdispersion=True),
    ),
    "BROKEN: a spread that grows with the exposure": (partial(skewed, "uneven"), sklife.RelevantExposureRegressor()),
    "BROKEN: autocorrelated counts": (
        autocorrelated,
        sklife.CaseCrossoverBayes([DistributedLag("x", 7)], overdispersion=True),
    ),
}


def estimands(model, data):
    return {"errors": cautioned(model, "robust"), "season": cautioned(model, "season")}


if __name__ == "__main__":
    given, shares = options(__doc__, 300), {}
    for place, (name, (generator, model)) in enumerate(STUDIES.items()):
        model.set_params(**given.settings)
        results = run_grid({name: generator}, [{}], model, estimands=estimands, **given.grid(f"study_{place}"))
        shares[name] = results.groupby("estimand")["mean"].mean()
    show("The share of fits with a caution", pd.DataFrame(shares).T)
