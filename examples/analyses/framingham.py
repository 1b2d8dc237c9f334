"""Blood pressure and body mass at three examinations, about six years apart: which of them matters?

Data: the Framingham Heart Study teaching data (N01-HC-25195) of the National Heart, Lung, and Blood Institute and
Boston University, from the R package riskCommunicator 1.0.1. They are anonymised for teaching, and are no basis for
research findings. The files keep those who were seen at all three examinations: for framingham_sbp.csv and
framingham_cvd_time.csv if they had no cardiovascular event by the third, and for framingham_bmi.csv if nothing is
missing.

Give the folder of those files as the argument.
"""

import sys
from pathlib import Path

import pandas as pd

import sklife
from sklife import plot

folder = Path(sys.argv[1])
pressures = ["sbp_1", "sbp_2", "sbp_3"]
adjusted = {"covariates": ["female"], "smooth": ["age"], "random_state": 0}

df = pd.read_csv(folder / "framingham_sbp.csv")
print("WHO WAS STUDIED", df.groupby("cvd")[[*pressures, "age", "female"]].mean().round(2), sep="\n")

ever = sklife.RelevantExposureClassifier(pressures, **adjusted).fit(df, df["cvd"])
print("\nWHICH EXAMINATION MATTERS FOR CARDIOVASCULAR DISEASE?", ever.period_weights(), sep="\n")
print(ever.hypothesis_probabilities())
print(ever.compare_hypotheses(df, df["cvd"]))
print("\nDOES IT FIT?", ever.predictive_check(df, df["cvd"], n_bins=5), sep="\n")
print("\nDOES IT REST ON THE PRIORS?", sklife.prior_sensitivity(ever, df, df["cvd"], per=10).head(12), sep="\n")

# That model counts anyone who died of something else as free of disease. Follow-up times allow for it.
timed = pd.read_csv(folder / "framingham_cvd_time.csv").eval("years = days / 365.25")
hazard = sklife.RelevantExposureHazard(pressures, time="years", **adjusted).fit(timed, timed["cvd"])
men = pd.DataFrame(dict.fromkeys(pressures, (120, 160)) | {"age": 50, "female": 0}, ["120 mmHg", "160 mmHg"])
print("\nTEN-YEAR RISK FOR A MAN WHO WAS 50 AT THE FIRST EXAMINATION", hazard.risk(men, horizon=10), sep="\n")
print(hazard.calibration(timed, timed["cvd"], horizon=10, n_bins=5))

body = pd.read_csv(folder / "framingham_bmi.csv")
lipids = sklife.RelevantExposureRegressor(["bmi_1", "bmi_2", "bmi_3"], **adjusted).fit(body, body["hdl"])
print("\nHDL CHOLESTEROL BY BODY MASS INDEX", sklife.results_table({"Adjusted": lipids}, per=5), sep="\n")

words = {"all periods": "Systolic pressure throughout", "age": "Age", "female": "Female"}
words |= {f"sbp_{k}": f"At examination {k}" for k in (1, 2, 3)}
table = sklife.results_table({"Adjusted": hazard}, per=10, labels=words)
print("\nFOR THE PAPER", table, sep="\n")
table.to_csv("framingham_table.csv")
plot.ternary(hazard).figure.savefig("framingham_figure.png", dpi=150)
