"""The hidden Markov model's sensitivity to the number of stages, to priors, and to age matching.

After section 4 of the supplement to Chadeau-Hyam et al. (2014), on simulated cohorts with two stages.
"""

import numpy as np
import pandas as pd
from common import options, show
from sklearn.base import clone

from sklife import CompartmentalHMM
from sklife.datasets import make_cohort
from sklife.priors import LogNormal, Normal
from sklife.simulation import run_grid, summarize

SHOWN = ["intercept", "exposure_power", "age_effect", "sojourn_mean"]


def case_control(n_samples, matched, random_state):
    """Every case and about two controls for each: at random, or matched in five-year bands of entry age."""
    rng = np.random.default_rng(random_state)
    data = make_cohort(n_samples, params={"intercept": -12.5}, random_state=rng)
    risk = data.y.groupby(data.X["entry_age"] // 5 * matched).transform("mean")
    fraction = np.where(data.y == 1, 1, np.clip(2 * risk / (1 - risk), 0.01, 1))
    kept = rng.random(n_samples) < fraction
    return data.X.assign(fraction=fraction)[kept], data.y[kept], data.truth


if __name__ == "__main__":
    given = options(__doc__, 8)
    base = CompartmentalHMM(
        [f"cigs_{year}" for year in range(1, 91)], covariates=[], **{"target_ess": 400} | given.settings
    )
    variants = {f"K = {k}": {"n_stages": k} for k in ((2,) if given.quick else (2, 5, 10, 15))}
    variants["sojourn prior at 8 years"] = {"priors": {"sojourn_mean": LogNormal(np.log(8), 0.75)}}
    if not given.quick:
        variants["slopes Normal(0, 10)"] = {
            "priors": dict.fromkeys(["exposure_power", "age_effect", "start_age_effect", "quit_effect"], Normal(0, 10))
        }
    models = {name: clone(base).set_params(**settings) for name, settings in variants.items()}
    results = run_grid(
        make_cohort, {"cohort": {"n_samples": 250 if given.quick else 1500}}, models, **given.grid("stages")
    )
    medians = results.pivot_table("median", "estimator", "estimand", sort=False)
    show(
        "Mean posterior median", pd.concat([results.groupby("estimand")["truth"].first().to_frame().T, medians])[SHOWN]
    )

    size = 2500 if given.quick else 12_000
    scenarios = {"age-matched": {"n_samples": size, "matched": True}}
    scenarios |= {} if given.quick else {"unmatched": {"n_samples": size, "matched": False}}
    models = {"as a cohort": base, "with fractions": clone(base).set_params(sampling_fractions="fraction")}
    bias = summarize(run_grid(case_control, scenarios, models, **given.grid("matching")))[
        ["bias", "bias_mcse"]
    ].droplevel("generator")
    show(
        "Bias in case-control samples (the true age_effect is 0.07)",
        bias.unstack().swaplevel(axis=1)[["intercept", "age_effect"]],
    )
