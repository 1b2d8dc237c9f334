"""Intensity and duration of smoking, and death. Run it in the folder of the data."""

import pandas as pd

from sklife import BivariateSplineLogit, plot, results_table

df = pd.read_csv("nhefs_smoking.csv").astype({"education": "category"})
adjustments = {"Crude": [], "Adjusted": ["age", "female", "nonwhite", "education"]}
both = ["cigs_per_day", "years_smoked"]
models = {name: BivariateSplineLogit(both, covariates=c).fit(df, df["death"]) for name, c in adjustments.items()}
results_table(models, {"age": 5}).to_csv("table.csv")
ax = plot.odds_ratio_contours(models["Adjusted"])
ax.set(xlabel="Cigarettes a day", ylabel="Years smoked")
ax.figure.savefig("figure.pdf")
