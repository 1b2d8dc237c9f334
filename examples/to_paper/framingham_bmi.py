"""Body mass index at three examinations, and systolic pressure. Run it in the folder of the data."""

import pandas as pd

from sklife import RelevantExposureRegressor, plot, results_table

df = pd.read_csv("framingham_bmi.csv")
adjustments = {"Crude": [], "Adjusted": ["age", "female"]}
periods = {f"bmi_{k}": f"BMI at examination {k}" for k in (1, 2, 3)}
models = {name: RelevantExposureRegressor([*periods], covariates=c).fit(df, df.sbp) for name, c in adjustments.items()}
words = periods | {"all periods": "BMI throughout", "age": "Age", "female": "Female"}
results_table(models, {"bmi": 5, "age": 5}, labels=words).to_csv("table.csv")
plot.forest(models, per={"bmi": 5, "age": 5}, labels=words).figure.savefig("figure.pdf")
