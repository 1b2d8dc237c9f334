"""Cox's model against 20 constant hazards, in cohorts whose times are tied, steep, or censored by exposure."""

import numpy as np
import pandas as pd
from common import options, show

from sklife import RelevantExposureHazard
from sklife.simulation import run_grid, summarize


def cohort(x, onset, end, effect, horizon, cumulative_hazard):
    """`cumulative_hazard` is that of an unexposed person by the `horizon`."""
    truth = {"effect": effect, "horizon": horizon, "risk": -np.expm1(-cumulative_hazard * np.exp(effect))}
    return {"X": pd.DataFrame({"x": x, "time": np.minimum(onset, end)}), "y": onset <= end, "truth": truth}


def yearly_visits(random_state):
    """An event is found at the next of six yearly visits."""
    rng = np.random.default_rng(random_state)
    x = rng.binomial(1, 0.5, 1000)
    return cohort(x, np.ceil(rng.exponential(1 / (0.1 * 2.5**x))), 6, np.log(2.5), 2, 0.2)


def from_birth(random_state):
    """A Gompertz hazard, which doubles every seven years, and a hazard ratio of 4.5 for each SD."""
    rng = np.random.default_rng(random_state)
    x = rng.normal(size=2000)
    onset = 10 * np.log1p(rng.exponential(size=2000) / (2e-4 * np.exp(1.5 * x)))
    return cohort(x, onset, 85, 1.5, 40, 2e-4 * np.expm1(4))


def exposed_leave_early(random_state):
    """No effect. Events come in the first months; the exposed are followed for 1 to 2 years, the rest for 5 to 10."""
    rng = np.random.default_rng(random_state)
    x = rng.binomial(1, 0.5, 400)
    onset = np.where(rng.random(400) < 0.1, rng.exponential(0.15, 400), np.inf)
    end = np.where(x, rng.uniform(1, 2, 400), rng.uniform(5, 10, 400))
    return cohort(x, onset, end, 0.0, 1, -np.log1p(0.1 * np.expm1(-1 / 0.15)))


def estimands(model, data):
    truth = data["truth"]
    risk = model.risk(pd.DataFrame({"x": [1]}), horizon=truth["horizon"], draws=True)[:, 0]
    return {"effect": (model.posterior_["effect"], truth["effect"]), "log risk": (np.log(risk), np.log(truth["risk"]))}


if __name__ == "__main__":
    given = options(__doc__, 400)
    models = {
        name: RelevantExposureHazard(["x"], baseline_intervals=intervals, **given.settings)
        for name, intervals in {"Cox": "auto", "20 intervals": 20}.items()
    }
    cohorts = {each.__name__: each for each in (yearly_visits, from_birth, exposed_leave_early)}
    table = summarize(run_grid(cohorts, [{}], models, estimands=estimands, **given.grid())).droplevel("scenario")
    show("The log hazard ratio, and the log risk at an exposure of 1", table[["n", "bias", "bias_mcse", "coverage"]])
