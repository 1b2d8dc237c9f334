"""Radon and death from lung cancer: a line, a power curve and windows of time. Run it in the folder of the data."""

import pandas as pd

from sklife import LaggedExcessRateRatio, compare, plot, results_table, terms

df = pd.read_csv("miners_risk_sets.csv").join(radon := pd.read_csv("miners_radon_by_age.csv", index_col="id"), on="id")
kinds = {"Line": {}, "Power": {"dose_response": "power"}, "Windows": {"latency": terms.Windows(5, 15, 25)}}
models = {name: LaggedExcessRateRatio(list(radon), per=100, covariates=[], **kind) for name, kind in kinds.items()}
print(compare({name: model.fit(df, df["case"]) for name, model in models.items()}, df, df["case"]))
results_table(models, 1000, labels={"wlm": "Radon in WLM", "cumulative wlm": "Radon in WLM"}).to_csv("table.csv")
plot.exposure_response(models["Power"], df, df["case"], unit="WLM").figure.savefig("figure.pdf")
