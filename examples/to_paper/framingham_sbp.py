"""Blood pressure at three examinations, and cardiovascular disease. Run it in the folder of the data."""

import pandas as pd

from sklife import RelevantExposureClassifier, plot, results_table

df = pd.read_csv("framingham_sbp.csv")
adjustments = {"Crude": [], "Adjusted": ["age", "female"]}
periods = ["sbp_1", "sbp_2", "sbp_3"]
models = {name: RelevantExposureClassifier(periods, covariates=c).fit(df, df["cvd"]) for name, c in adjustments.items()}
words = {"all periods": "Systolic pressure throughout", "age": "Age", "female": "Female"}
words |= {f"sbp_{k}": f"At examination {k}" for k in (1, 2, 3)}
results_table(models, {"sbp": 10, "age": 5}, labels=words).to_csv("table.csv")
plot.forest(models, per={"sbp": 10, "age": 5}, labels=words).figure.savefig("figure.pdf")
