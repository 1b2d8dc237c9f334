"""Smoking and death from lung cancer, with a sojourn held near three years. Run it in the folder of the data."""

import pandas as pd

from sklife import CompartmentalHMM, plot, priors, results_table

smoking = pd.read_csv("miners_smoking_by_age.csv", index_col="id")
df = pd.read_csv("miners.csv").join(smoking, on="id")
options = {"entry_age": "age_entry", "exit_age": "age_exit", "priors": {"sojourn_mean": priors.LogNormal(1.1, 0.2)}}
options["mortality"] = pd.read_csv("us_life_table.csv").query("year == 1970 and sex == 'male'")
model = CompartmentalHMM(list(smoking), covariates=["total_wlm"], **options).fit(df, df["lung_cancer_death"])
results_table({"Adjusted": model}, {"total_wlm": 100}, labels={"total_wlm": "Radon in WLM"}).to_csv("table.csv")
ax = plot.calibration(model, df, df["lung_cancer_death"], horizon=20, other_death="other_death")
ax.figure.savefig("figure.pdf")
