"""Radon at three ages and death from lung cancer, in matched sets. Run it in the folder of the data."""

import pandas as pd

from sklife import RelevantExposureClassifier, plot, results_table

df = pd.read_csv("miners_matched.csv")
words = {"wlm_under_35": "Radon before age 35", "wlm_35_44": "Radon at 35 to 44", "wlm_45_plus": "Radon from age 45"}
options = {"exposures": list(words), "strata": "set", "covariates": []}
crude = RelevantExposureClassifier(**options).fit(df, df["case"])
models = {"Crude": crude, "Adjusted": RelevantExposureClassifier(smooth="pack_years", **options).fit(df, df["case"])}
results_table(models, 1000, labels=words).to_csv("table.csv")
plot.forest(models, per=1000, terms="exposures", labels=words).figure.savefig("figure.pdf")
