"""sklife, Stan, NumPyro and emcee's stretch move on the same posteriors, on one core.

The measure is the bulk effective sample size of the worst reported parameter, over the seconds taken with start and
warm-up. Stan needs Debian's r-cran-rstan, r-cran-bh, r-cran-rcppeigen and r-cran-jsonlite; NumPyro is
from `pip install numpyro`.
"""

import argparse
import os
from dataclasses import replace

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from samplers import SAMPLERS
from threadpoolctl import threadpool_limits
from workloads import WORKLOADS


def pin_to_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    threadpool_limits(1)


def judge(seconds, draws, ours):
    """The rate, the worst R-hat, and the largest gap from sklife's mean in Monte Carlo errors."""
    names = [name for name in ours if name in draws]
    theirs, ours = (np.concatenate([each[name] for name in names], axis=2).transpose(2, 0, 1) for each in (draws, ours))
    moving = ours.std(axis=(1, 2)) > 0
    theirs, ours = theirs[moving], ours[moving]
    halves = theirs if theirs.shape[1] > 1 else theirs.reshape(len(theirs), 2, -1)
    grouped = theirs.reshape(len(theirs), 4, -1) if theirs.shape[1] > 4 else halves  # walkers, as sklife's chains
    gap = np.abs(theirs.mean(axis=(1, 2)) - ours.mean(axis=(1, 2))) / np.hypot(
        array_stats.mcse(theirs), array_stats.mcse(ours)
    )
    ess = array_stats.ess(theirs).min()
    return {
        "seconds": seconds,
        "ess": ess,
        "ess_per_second": ess / seconds,
        "r_hat": array_stats.rhat(grouped).max(),
        "gap": gap.max(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--peers", nargs="*", choices=list(SAMPLERS)[1:], default=list(SAMPLERS)[1:])
    parser.add_argument("--runs", type=int, default=3, help="on the slowest workloads, Stan and NumPyro run once")
    for flag in ("--chains", "--warm-up", "--draws"):
        parser.add_argument(flag, type=int, help="for Stan and NumPyro, in place of each workload's own")
    options = parser.parse_args()
    lengths = {name: value for name in ("chains", "warm_up", "draws") if (value := getattr(options, name)) is not None}
    pin_to_one_core()
    for name in options.workloads:
        workload, rows, ours = replace(WORKLOADS[name](), **lengths), {}, None
        for sampler in ["sklife", *options.peers]:
            if sampler in workload.without:
                continue
            once = workload.once and sampler in ("stan", "numpyro")
            compile_seconds, runs = SAMPLERS[sampler](workload, range(1 if once else options.runs))
            ours = ours or runs[0][1]
            row = pd.DataFrame([judge(*run, ours) for run in runs]).median()
            verdict = "not converged" if row.r_hat > 1.01 else "agrees" if row.gap < 4.5 else "DISAGREES"
            rows[sampler] = {**row, "compile": compile_seconds, "verdict": verdict + ", one run" * once}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(columns=name)
        table.insert(3, "sklife_times", table.ess_per_second["sklife"] / table.ess_per_second)
        print(
            table.to_string(float_format=lambda value: f"{value:.0f}" if value >= 100 else f"{value:.4g}"),
            end="\n\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
