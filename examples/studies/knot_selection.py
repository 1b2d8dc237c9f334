"""How often the rule of Di Credico et al. (2019) picks the true numbers of knots."""

import pandas as pd
from common import options, show

from sklife import BivariateSplineLogit
from sklife.datasets import make_bivariate_spline
from sklife.simulation import run_grid


def chosen(model, data):
    return {axis: (count, len(data.truth[f"knots_{axis}"])) for axis, count in zip("xz", model.n_knots_)}


if __name__ == "__main__":
    given = options(__doc__, 10)
    shared = {"n_samples": 1500 if given.quick else 12_000, "n_studies": 1, "n_confounders": 0}
    truths = {"(1, 1)": ([16], [28]), "(1, 0)": ([16], []), "(0, 0)": ([], [])}
    scenarios = {name: shared | {"knots": knots} for name, knots in list(truths.items())[: 1 if given.quick else None]}
    model = BivariateSplineLogit(n_knots="select", **{"target_ess": 400} | given.settings)
    results = run_grid(make_bivariate_spline, scenarios, model, estimands=chosen, **given.grid())
    counts = results.pivot_table("mean", ["scenario", "replicate"], "estimand").astype(int)
    picks = counts.apply(lambda row: f"({row['x']}, {row['z']})", axis=1)
    show(
        "Numbers of knots chosen",
        pd.crosstab(picks.index.get_level_values(0), picks.to_numpy(), rownames=["truth"], colnames=["chosen"]),
    )
