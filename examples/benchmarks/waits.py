"""The calls that users wait for: on one core, on two, and in an earlier commit, side by side in one run.

Each is timed in a fresh process, as the mean over some seeds, with the peak memory of that process. Linux only.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import DATA

import sklife
from sklife import datasets, preprocessing

ROOT = Path(__file__).resolve().parents[2]


def cohort(n, n_centres=0):
    data = datasets.make_cohort(n, random_state=0)
    if n_centres:
        data.X["centre"] = [f"centre {k}" for k in np.random.default_rng(1).integers(n_centres, size=n)]
    return "CompartmentalHMM", {"exposures": data.exposures}, data.X, data.y


def miners_cohort():
    df = pd.read_csv(DATA / "miners.csv").merge(pd.read_csv(DATA / "miners_smoking_by_age.csv"), on="id")
    names = [f"cigs_{age}" for age in range(1, 100)]
    roles = {"exposures": names, "entry_age": "age_entry", "exit_age": "age_exit"}
    return "CompartmentalHMM", roles, df[["age_entry", "age_exit", *names]], df.lung_cancer_death


def miners_risk_sets():
    df = pd.read_csv(DATA / "miners.csv").merge(pd.read_csv(DATA / "miners_radon_by_age.csv"), on="id")
    names = [f"wlm_{age}" for age in range(1, 81)]
    ages = {"entry_age": "age_entry", "exit_age": "age_exit"}
    sets = preprocessing.sample_risk_sets(df, outcome="lung_cancer_death", keep=names, **ages)
    return "LaggedExcessRateRatio", {"exposures": names, "per": 100}, sets[["set", "age", *names]], sets.case


def spline_48000():
    data = datasets.make_bivariate_spline(48_000, n_studies=23, n_confounders=7, random_state=0)
    return "BivariateSplineLogit", {}, data.X, data.y


def dirichlet_process():
    data = datasets.make_daily_counts(effect=1, random_state=0)
    return "CaseCrossoverBayes", {"likelihood": "full"}, data.X, data.y


def from_sizes(name):
    import sizes  # here, since an earlier sklife lacks what it imports

    model, X, y = sizes.CASES[name]()
    given = model.get_params(deep=False).items()
    return type(model).__name__, {key: value for key, value in given if key not in ("random_state", "n_jobs")}, X, y


# Each case's estimator, arguments and data, and the methods that are timed after `fit`.
CASES = {
    "hmm_2281": (partial(cohort, 2281), []),
    "hmm_miners": (miners_cohort, ["predict_proba", "score", "risk"]),
    "hmm_22810": (partial(cohort, 22_810), []),
    "hmm_23_centres": (partial(cohort, 2281, 23), []),
    "miners_full_risk_sets": (miners_risk_sets, ["predict_proba", "predict_interval"]),
    "spline_48000": (spline_48000, ["waic", "loo"]),
    "dirichlet_process_effect_1": (dirichlet_process, []),
}
CASES |= {name: (partial(from_sizes, name), []) for name in ("binary_500000", "matched_500000", "25_sites_pooled")}
NEEDS_Y = ("fit", "score", "waic", "loo")


def work(path, source, n_jobs, seeds):
    """In a process of its own, whose sklife is the one in `source`."""
    assert Path(sklife.__file__).is_relative_to(source)
    if n_jobs == 1:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with Path(path).open("rb") as file:
        (estimator, arguments, X, y), methods = pickle.load(file)
    rows = []
    for seed in seeds:
        model = getattr(sklife, estimator)(**arguments, random_state=seed, **({"n_jobs": n_jobs} if n_jobs > 1 else {}))
        row = {}
        for method in ["fit", *methods]:
            start = time.perf_counter()
            getattr(model, method)(*((X, y) if method in NEEDS_Y else (X,)))
            row[method] = time.perf_counter() - start
        rows.append(row | {"converged": model.converged_})
    # getrusage would give the parent's peak, if that is higher.
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    print(json.dumps(pd.DataFrame(rows).mean().to_dict() | {"MB": peak}))


def measure(path, source, n_jobs, options):
    job = json.dumps([str(path), str(source), n_jobs, list(range(options.seeds))])
    try:
        done = subprocess.run(
            [sys.executable, __file__, "--work", job],
            env=os.environ | {"PYTHONPATH": str(source)},
            stdout=subprocess.PIPE,
            check=True,
            timeout=options.patience * options.seeds,
        )
    except subprocess.TimeoutExpired:
        return {"converged": 0}
    return json.loads(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--against", metavar="COMMIT", help="an earlier commit, which must have the cases' models")
    parser.add_argument("--one-core", action="store_true", help="leave out the run on two cores")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--patience", type=float, default=300, help="seconds for each seed, before a case is given up")
    parser.add_argument("--work", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        return work(*json.loads(options.work))
    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name).resolve(), {"one core": (ROOT, 1)}
        if not options.one_core:
            runs["two cores"] = ROOT, 2
        if options.against:
            archive = subprocess.check_output(["git", "archive", options.against, "sklife"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            runs["before"] = folder, 1
        for case in options.cases:
            make, methods = CASES[case]
            (folder / "case").write_bytes(pickle.dumps((make(), methods), protocol=5))
            table = pd.DataFrame({label: measure(folder / "case", *run, options) for label, run in runs.items()})
            if not options.one_core:
                table["one / two"] = table["one core"] / table["two cores"]
            if options.against:
                table["before / one"] = table["before"] / table["one core"]
            print(table.rename_axis(columns=case).round(2), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
