"""Likelihoods by priors at true effects of 0.1 and 1, after the simulations of Li et al. (2013)."""

import pandas as pd
from common import options, show

from sklife import CaseCrossoverBayes
from sklife.datasets import make_daily_counts
from sklife.priors import Normal
from sklife.simulation import run_grid, summarize

INFORMATIVE = {0.1: Normal(0.08, 0.03), 1.0: Normal(0.8, 0.2)}
LIKELIHOODS = {name: {"likelihood": name} for name in ("conditional", "poisson")} | {
    f"full, {name}": {"likelihood": "full", "intercepts": name}
    for name in ("common", "independent", "dirichlet_process")
}

if __name__ == "__main__":
    given, tables = options(__doc__, 40), []
    for effect, informative in list(INFORMATIVE.items())[: 1 if given.quick else None]:
        models = {
            f"{likelihood}; {name}": CaseCrossoverBayes(
                priors={"effect": prior}, **settings, **{"target_ess": 400, "max_steps": 700} | given.settings
            )
            for likelihood, settings in LIKELIHOODS.items()
            for name, prior in {"vague": Normal(0, 10), "informative": informative}.items()
        }
        scenario = {"n_days": 60 if given.quick else 180, "effect": effect, "mean_count": 5}
        for slow in (False, True):  # the Dirichlet process gets a twentieth of the replicates
            grid = given.grid(f"{effect}-{slow}")
            grid["n_replicates"] = -(-grid["n_replicates"] // (20 if slow else 1))
            some = {name: model for name, model in models.items() if ("dirichlet" in name) == slow}
            tables.append(summarize(run_grid(make_daily_counts, {f"effect {effect}": scenario}, some, **grid)))
    table = pd.concat(tables).droplevel(["generator", "estimand"])
    show(
        "The effect, by likelihood and prior",
        table[["n", "bias", "bias_mcse", "rmse", "coverage", "width", "power", "converged"]],
    )
