"""Earlier abortions and infertility, in matched sets. Run it in the folder of the data."""

import pandas as pd

from sklife import RelevantExposureClassifier, plot, results_table

df = pd.read_csv("infert.csv")
adjustments = {"Crude": [], "Adjusted": ["induced"]}
options = {"exposures": ["spontaneous"], "strata": "set"}
models = {name: RelevantExposureClassifier(covariates=c, **options).fit(df, df.case) for name, c in adjustments.items()}
words = {"spontaneous": "Spontaneous abortions", "induced": "Induced abortions"}
results_table(models, labels=words).to_csv("table.csv")
plot.forest(models, labels=words).figure.savefig("figure.pdf")
