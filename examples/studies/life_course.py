"""Supplementary Tables 1 to 3 of Madathil et al. (2018): three scenarios at three sizes, beside the published values.

The paper has one data set in each cell, so its values scatter about ours, which are means over replicates.
"""

import numpy as np
import pandas as pd
from common import options, show
from sklearn.model_selection import ParameterGrid

from sklife import RelevantExposureClassifier
from sklife.datasets import make_life_course
from sklife.simulation import run_grid, summarize

CELLS = pd.MultiIndex.from_product(
    [[700, 1500, 3000], ["critical", "accumulation", "sensitive"]], names=["n_samples", "case"]
)
VECTORS, PARAMETERS = ["C1", "C2", "C3", "A", "S"], ["w1", "w2", "w3", "effect"]
TABLE_1 = [
    [1.29, 1.30, 0.15, 0.67, 1.09], [0.84, 0.85, 0.77, 0.10, 0.56], [0.31, 1.13, 1.22, 0.53, 0.09],
    [1.38, 1.38, 0.05, 0.77, 1.18], [0.85, 0.77, 0.84, 0.07, 0.54], [0.30, 1.12, 1.24, 0.54, 0.06],
    [1.36, 1.36, 0.07, 0.75, 1.16], [0.85, 0.78, 0.82, 0.06, 0.55], [0.34, 1.08, 1.23, 0.52, 0.05],
]  # fmt: skip
TABLE_2 = [  # the paper prints -0.041 as -0.41
    [0.065, 0.054, -0.119, 0.145], [-0.017, -0.024, 0.041, 0.086], [0.012, -0.032, 0.019, 0.001],
    [0.021, 0.019, -0.041, 0.052], [-0.021, 0.036, -0.014, 0.086], [0.017, -0.019, 0.002, 0.061],
    [0.030, 0.025, -0.055, 0.046], [-0.024, 0.029, -0.005, -0.087], [-0.007, 0.012, -0.005, 0.066],
]  # fmt: skip
TABLE_3 = [
    [888.39, 818.98, 642.02, 737.03, 643.80, 642.15],
    [783.39, 736.73, 769.93, 678.84, 682.22, 682.19],
    [679.72, 789.28, 879.25, 726.23, 672.64, 671.51],
]
MODELS = ["critical[period_1]", "critical[period_2]", "critical[period_3]", "accumulation", "free", "relevant exposure"]


def generate(n_samples, case, random_state):
    return make_life_course(n_samples, scenario=case, random_state=random_state)


def estimates(model, data):
    draws = np.column_stack([model.posterior_["weights"], model.posterior_["effect"]])
    distances = model.distances({"S": [0.75, 0.2, 0.05]}, draws=True)
    found = dict(zip(PARAMETERS, zip(draws.T, [*data.truth["weights"], data.truth["effect"]])))
    return found | {name: (values, np.nan) for name, values in zip(VECTORS, distances.T)}


def criteria(model, data):
    waic = model.compare_hypotheses(data.X, data.y)["waic"]
    return {short: (waic[name], np.nan) for short, name in zip([*VECTORS, "RLM"], MODELS)}


def beside(results, values, published, columns):
    ours = results.assign(value=values).pivot_table("value", ["n_samples", "case"], "estimand")[columns]
    paper = pd.DataFrame(published, CELLS[: len(published)], columns)
    return pd.concat({"sklife": ours, "paper": paper}, axis=1).reindex(paper.index).dropna()


if __name__ == "__main__":
    given = options(__doc__, 100)
    model, cases = RelevantExposureClassifier(**given.settings), list(CELLS.unique("case"))
    scenarios = ParameterGrid({"n_samples": [700] if given.quick else [700, 1500, 3000], "case": cases})
    results = run_grid(generate, scenarios, model, estimands=estimates, **given.grid())
    show(
        "Table 1. Posterior median distance to each reference vector",
        beside(results, results["median"], TABLE_1, VECTORS),
    )
    show(
        "Table 2. Bias of the posterior mean", beside(results, results["mean"] - results["truth"], TABLE_2, PARAMETERS)
    )
    summary = summarize(results).droplevel(["generator", "estimator"])
    show(
        "Coverage of 95% intervals (no interval covers a weight of exactly 0 or 1)",
        summary["coverage"].unstack()[PARAMETERS],
    )
    print(f"\nShare converged: {summary['converged'].mean():.3f}")
    settings = given.grid("waic")
    settings["n_replicates"] = -(-settings["n_replicates"] // 5)
    results = run_grid(
        generate, ParameterGrid({"n_samples": [700], "case": cases}), model, estimands=criteria, **settings
    )
    show(
        "Table 3. WAIC (S is free coefficients)",
        beside(results, results["mean"], TABLE_3, [*VECTORS, "RLM"]).round().astype(int),
    )
