"""Radon and death from lung cancer, with an estimated lag. Run it in the folder of the data."""

import pandas as pd

from sklife import LaggedExcessRateRatio, plot, results_table

radon = pd.read_csv("miners_radon_by_age.csv", index_col="id")
df = pd.read_csv("miners_risk_sets.csv").join(radon, on="id").merge(pd.read_csv("miners.csv")[["id", "birth_year"]])
adjustments = {"Crude": [], "Adjusted": ["birth_year"]}
models = {name: LaggedExcessRateRatio(list(radon), covariates=c).fit(df, df["case"]) for name, c in adjustments.items()}
words = {"cumulative wlm": "Radon in WLM", "birth_year": "Year of birth"}
results_table(models, {"wlm": 100, "birth_year": 10}, labels=words).to_csv("table.csv")
plot.latency_weights(models["Adjusted"]).figure.savefig("figure.pdf")
