"""Radon and death from lung cancer in 3,347 uranium miners of the Colorado Plateau: when, and how much?

Data: the cohort of the US Public Health Service and NIOSH, as released with Gasparrini A, Statistics in Medicine
2014;33(5):881-899, in the repository gasparrini/2014_gasparrini_StatMed_Rcodedata. That source has totals for five-year
periods of age. miners_radon_by_age.csv spreads them over the years, so a lag is not resolved to the year.
miners_risk_sets.csv has each death with up to 40 men who were at risk at that age, and miners_matched.csv the same
sets with their exposures summed under a lag of five years. Radon is in working level months (WLM).

Give the folder of those files as the argument.
"""

import sys
from pathlib import Path

import pandas as pd

from sklife import LaggedExcessRateRatio, RelevantExposureClassifier, compare, plot, prior_sensitivity, results_table
from sklife.terms import Windows

folder = Path(sys.argv[1])
radon = pd.read_csv(folder / "miners_radon_by_age.csv", index_col="id")
sets = pd.read_csv(folder / "miners_matched.csv")
df = pd.read_csv(folder / "miners_risk_sets.csv").join(radon, on="id").merge(sets[["set", "id", "pack_years"]])
case = df["case"]
print("WHO WAS STUDIED", sets.groupby("case")[["age", "wlm", "pack_years"]].median().round(1), sep="\n")

adjusted = {"per": 100, "covariates": ["pack_years"], "random_state": 0}
kinds = {"Line": {}, "Power": {"dose_response": "power"}, "Windows": {"latency": Windows(5, 15, 25)}}
models = {name: LaggedExcessRateRatio(list(radon), **adjusted, **kind).fit(df, case) for name, kind in kinds.items()}
print("\nWHICH SHAPE?", compare(models, df, case), sep="\n")
print("\nDOES THE EFFECT FADE?", models["Windows"].intervals("effect"), sep="\n")

line = models["Line"]
print("\nTHE LAG, AND THE SAME WITH NO PRIORS", line.intervals(), line.maximum_likelihood(df, case), sep="\n")
print("\nDOES IT FIT?", line.rate_ratios_by_dose(df, case), line.predictive_check(df, case, n_bins=5), sep="\n")
print("\nDOES IT REST ON THE PRIORS?", prior_sensitivity(line, df, case), sep="\n")

# The age at which a dose was received is another question from the time since it.
ages = ["wlm_under_35", "wlm_35_44", "wlm_45_plus"]
by_age = RelevantExposureClassifier(ages, strata="set", covariates=["pack_years"], random_state=0)
print("\nAT WHICH AGES DOES RADON MATTER?", by_age.fit(sets, sets["case"]).period_weights(), sep="\n")

words = {"wlm": "Radon in WLM", "cumulative wlm": "Radon in WLM", "pack_years": "Pack-years"}
table = results_table(models, {"wlm": 1000, "pack_years": 10}, labels=words)
print("\nFOR THE PAPER", table, sep="\n")
table.to_csv("miners_radon_table.csv")
plot.exposure_response(models["Power"], df, case, unit="WLM").figure.savefig("miners_radon_figure.png", dpi=150)
