"""Default fits at the sizes of the papers and of large studies: seconds, and the peak memory of the whole process.

Each runs in a fresh process on one core, but for those that ask for two. Unix only.
"""

import argparse
import multiprocessing
import resource
import time
from functools import partial

import numpy as np
import pandas as pd
from compare import pin_to_one_core
from sklearn.model_selection import ParameterGrid
from workloads import DATA, WORKLOADS

import sklife
from sklife import datasets, preprocessing
from sklife.simulation import run_grid
from sklife.terms import DistributedLag, Spline


def fit(workload, **settings):
    return workload.model.set_params(random_state=0, **settings), workload.X, workload.y


def on(data, model, **settings):
    return model(**settings, random_state=0), data.X, data.y


def cohort(n, **settings):
    data = datasets.make_cohort(n, random_state=0)
    return on(data, sklife.CompartmentalHMM, exposures=data.exposures, **settings)


DESIGNS = {
    "binary": sklife.RelevantExposureClassifier,
    "matched": partial(sklife.RelevantExposureClassifier, strata="set"),
    "measurement": sklife.RelevantExposureRegressor,
    "follow_up": partial(sklife.RelevantExposureHazard, entry="entry"),
}


def biobank(design, n=500_000, n_covariates=25):
    data = datasets.make_life_course(n, design=design, effect=0.3, random_state=0)
    noise = np.random.default_rng(1).standard_normal((n_covariates, n))
    data.X = data.X.assign(**{f"covariate_{k}": values for k, values in enumerate(noise)})
    return on(data, DESIGNS[design], exposures=["period_1", "period_2", "period_3"])


def real(name, model, outcome):
    table = pd.read_csv(DATA / f"{name}.csv")
    return model.set_params(random_state=0), table, table[outcome]


HEAT = [DistributedLag("temperature", 21, curve=Spline(quantiles=(0.1, 0.75, 0.9)), lag_curve=Spline(5))]
POOLED = {"site": "site", "pooling": "partial", "overdispersion": True}


def real_surface(name, **settings):
    model, table, y = real(name, sklife.CaseCrossoverBayes(HEAT, covariates=[], **settings), "deaths")
    return model, preprocessing.add_lags(table, "temperature", range(22), site=settings.get("site")), y


def pooled_surfaces(n_sites):
    data = datasets.make_distributed_lag(5114, n_sites=n_sites, random_state=0)
    return on(data, sklife.CaseCrossoverBayes, exposures=HEAT, **POOLED)


SBP, BMI = ([f"{name}_{k}" for k in (1, 2, 3)] for name in ("sbp", "bmi"))
RADON, ADJUSTED = ["wlm_under_35", "wlm_35_44", "wlm_45_plus"], {"covariates": ["age", "female"]}
MATCHED = {"strata": "set", "covariates": []}
CASES = {
    "infert_matched": partial(
        real, "infert", sklife.RelevantExposureClassifier(["spontaneous", "induced"], **MATCHED), "case"
    ),
    "miners_matched": partial(real, "miners_matched", sklife.RelevantExposureClassifier(RADON, **MATCHED), "case"),
    "miners_matched_free_knots": partial(
        real, "miners_matched", sklife.BivariateSplineLogit(["wlm", "pack_years"], **MATCHED), "case"
    ),
    "framingham_measurement": partial(real, "framingham_bmi", sklife.RelevantExposureRegressor(BMI, **ADJUSTED), "sbp"),
    "framingham_follow_up": partial(
        real, "framingham_cvd_time", sklife.RelevantExposureHazard(SBP, time="days", **ADJUSTED), "cvd"
    ),
    **{f"{design}_500000": partial(biobank, design) for design in DESIGNS},
    "spline_48000": lambda: on(
        datasets.make_bivariate_spline(48_000, n_studies=23, n_confounders=7, random_state=0),
        sklife.BivariateSplineLogit,
    ),
    "nhefs_select_two_cores": lambda: fit(WORKLOADS["spline_nhefs"](), n_knots="select", n_jobs=2),
    "miners_loglinear_lag": lambda: fit(WORKLOADS["miners_lag"](), form="loglinear"),
    "miners_loglinear_lognormal": lambda: fit(WORKLOADS["miners_lognormal"](), form="loglinear"),
    "hmm_15_stages_ageing": partial(cohort, 2281, n_stages=15, age_dependent_sojourn=True),
    "hmm_25000": partial(cohort, 25_000),
    "hmm_500000_two_cores": partial(cohort, 500_000, n_jobs=2),
    "100_sites_14_years": lambda: on(
        datasets.make_daily_counts(5114, n_sites=100, random_state=0), sklife.CaseCrossoverBayes, site="site"
    ),
    "london_surface": partial(real_surface, "london_ozone"),
    "ten_regions_pooled": partial(real_surface, "england_wales_regions", **POOLED),
    **{f"{n}_sites_pooled": partial(pooled_surfaces, n) for n in (10, 25, 50, 100)},
    "dirichlet_process_1096": lambda: on(
        datasets.make_daily_counts(random_state=0), sklife.CaseCrossoverBayes, likelihood="full"
    ),
}


def measure(name):
    if not name.endswith("two_cores"):
        pin_to_one_core()
    model, X, y = CASES[name]()
    start = time.perf_counter()
    model.fit(X, y)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    converged = model.selection_["converged"].all() if hasattr(model, "selection_") else model.converged_
    print(f"{name:28} {seconds:7.2f} s {peak:6.0f} MB {model.n_steps_:6} steps  converged: {converged}", flush=True)


def grid():
    scenarios = ParameterGrid({"n_samples": [700, 1500, 3000], "scenario": ["critical", "accumulation", "sensitive"]})
    seconds = {}
    for n_jobs in (1, 2):
        start = time.perf_counter()
        run_grid(datasets.make_life_course, scenarios, sklife.RelevantExposureClassifier(), 100, n_jobs=n_jobs)
        seconds[n_jobs] = time.perf_counter() - start
    print(
        f"900 life course fits: {seconds[1]:.0f} s on one worker, {seconds[2]:.0f} s on two, "
        f"{seconds[1] / seconds[2]:.2f} times"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=[*CASES, "grid"], default=[*CASES, "grid"])
    for case in parser.parse_args().cases:
        if case == "grid":
            grid()
        elif case.endswith("two_cores"):  # here, since a child process would wait at its exit for joblib's workers
            measure(case)
        else:
            process = multiprocessing.get_context("spawn").Process(target=measure, args=(case,))
            process.start()
            process.join()
