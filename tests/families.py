"""One small table and model for each family, for the tests that all must pass."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

import sklife
from sklife import datasets
from sklife.model_selection import CalendarKFold, MatchedKFold


@dataclass
class Family:
    """X has the covariates `weight`, a number, and `sex`, text. `role` is an argument that names one column."""

    make: partial
    X: pd.DataFrame
    y: pd.Series
    exposures: list
    cv: object = 2

    def fit(self, X=None, y=None, **options):
        return self.make(**options).fit(self.X if X is None else X, self.y if y is None else y)

    def read(self, X=None, y=None, **options):
        """Read the table as `fit` does, without sampling."""
        return self.make(**options).sample_prior(self.X if X is None else X, self.y if y is None else y, 16)


NAMES = ["life_course", "spline", "latency", "compartmental", "case_crossover"]
# The life course model's other designs.
DESIGNS = ["matched", "follow_up", "measurement"]
EVERY, WITH_EVENTS = NAMES + DESIGNS, NAMES + DESIGNS[:2]
BINARY, HISTORIES = NAMES[:4] + DESIGNS[:2], NAMES[2:4]


@cache
def family(name):
    cv, options = 2, {}
    if name == "life_course":
        data, kind = datasets.make_life_course(300, random_state=0), sklife.RelevantExposureClassifier
        exposures = list(data.X)
    elif name in DESIGNS:
        data = datasets.make_life_course(300, design=name, effect=1, random_state=0)
        exposures = list(data.X)[:3]
        kind, options, cv = {
            "matched": (sklife.RelevantExposureClassifier, {"strata": "set"}, MatchedKFold(2)),
            "follow_up": (sklife.RelevantExposureHazard, {"entry": "entry", "baseline_intervals": 5}, 2),
            "measurement": (sklife.RelevantExposureRegressor, {}, 2),
        }[name]
    elif name == "spline":
        data = datasets.make_bivariate_spline(400, n_studies=1, n_confounders=0, random_state=0)
        kind, exposures, options = sklife.BivariateSplineLogit, list(data.X), {"n_knots": (0, 1)}
    elif name == "latency":
        data, kind, cv = datasets.make_risk_sets(240, random_state=0), sklife.LaggedExcessRateRatio, MatchedKFold(2)
        exposures = data.exposures
    elif name == "compartmental":
        data, kind = datasets.make_cohort(160, params={"intercept": -9.8}, random_state=0), sklife.CompartmentalHMM
        exposures, options = (
            data.exposures,
            {"terms": ["age"], "n_stages": 1, "priors": {"sojourn_mean": sklife.priors.LogNormal(1, 0.3)}},
        )
    else:
        data, kind, cv = datasets.make_daily_counts(240, random_state=0), sklife.CaseCrossoverBayes, CalendarKFold(2)
        exposures = ["exposure"]
    rng = np.random.default_rng(0)
    X = data.X.assign(weight=rng.integers(50, 100, len(data.X)) * 1.0, sex=rng.choice(["female", "male"], len(data.X)))
    return Family(
        partial(kind, exposures=exposures, target_ess=300, random_state=0, **options), X, data.y, exposures, cv
    )


@cache
def fitted(name):
    return family(name).fit()


def predicted(model, X):
    """The probability of each class, or the mean of a measurement twice over."""
    return model.predict_proba(X) if hasattr(model, "predict_proba") else np.column_stack([model.predict(X)] * 2)
