"""The bias of a wrong fixed lag against an estimated one, after Richardson et al. (2011). The true lag is 10 years."""

from common import options, show

from sklife import LaggedExcessRateRatio
from sklife.datasets import make_risk_sets
from sklife.simulation import run_grid, summarize

if __name__ == "__main__":
    given = options(__doc__, 100)
    doses = [f"dose_{year}" for year in range(1, 71)]
    models = {
        f"latency={lag!r}": LaggedExcessRateRatio(doses, latency=lag, **given.settings)
        for lag in (0, 5, 10, 15, 20, "estimate")
    }
    results = run_grid(
        make_risk_sets, {"effect 0.5": {"n_sets": 500, "effect": 0.5, "lag": 10}}, models, **given.grid()
    )
    table = summarize(results).droplevel(["generator", "scenario"])
    show(
        "500 sets, with a true effect of 0.5",
        table[["n", "bias", "bias_mcse", "rmse", "coverage", "coverage_mcse", "width"]],
    )
