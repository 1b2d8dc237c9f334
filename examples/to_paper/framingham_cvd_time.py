"""Blood pressure at three examinations, and the time to cardiovascular disease. Run it in the folder of the data."""

import pandas as pd

from sklife import RelevantExposureHazard, plot, results_table

df = pd.read_csv("framingham_cvd_time.csv").eval("years = days / 365.25")
periods = ["sbp_1", "sbp_2", "sbp_3"]
model = RelevantExposureHazard(periods, time="years", covariates=["female"], smooth="age").fit(df, df["cvd"])
results_table({"Adjusted": model}, 10, labels={"all periods": "Systolic pressure throughout"}).to_csv("table.csv")
men = pd.DataFrame(dict.fromkeys(periods, (120, 160)) | {"age": 50, "female": 0}, ["120 mmHg", "160 mmHg"])
ax = plot.cumulative_incidence(model, men)
ax.set_xlabel("Years since the last examination").figure.savefig("figure.pdf")
