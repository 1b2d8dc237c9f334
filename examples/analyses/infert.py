"""Earlier abortions and infertility, in 83 sets that were matched on age and parity, among other things.

Data: Trichopoulos et al., British Journal of Obstetrics and Gynaecology 1976;83:645-650, as `infert` in R's datasets
package. Abortions are counted as 0, 1, or 2 for two or more.

Give the folder of infert.csv as the argument.
"""

import sys
from pathlib import Path

import pandas as pd

from sklife import RelevantExposureClassifier, compare, plot, prior_sensitivity, results_table

df = pd.read_csv(Path(sys.argv[1]) / "infert.csv")
case = df["case"]
print("WHO WAS STUDIED", pd.crosstab(df["spontaneous"], case), pd.crosstab(df["induced"], case), sep="\n")

# Age and parity are the same within a set, so the matching has adjusted for them.
matched = {"exposures": ["spontaneous"], "strata": "set", "random_state": 0}
models = {
    "Crude": RelevantExposureClassifier(covariates=[], **matched).fit(df, case),
    "Adjusted": RelevantExposureClassifier(covariates=["induced"], **matched).fit(df, case),
}
by_age = RelevantExposureClassifier(covariates=["induced"], modifiers=["age"], **matched).fit(df, case)
print("\nDOES THE EFFECT DIFFER BY AGE?", compare(models | {"By age": by_age}, df, case), sep="\n")

model = models["Adjusted"]
print("\nDOES IT FIT?", model.predictive_check(df, case, n_bins=4), model.loo(df, case), sep="\n")
print("\nDOES IT REST ON THE PRIORS?", prior_sensitivity(model, df, case), sep="\n")

words = {"spontaneous": "Spontaneous abortions", "induced": "Induced abortions"}
table = results_table(models, labels=words)
print("\nFOR THE PAPER", table, sep="\n")
table.to_csv("infert_table.csv")
plot.forest(models, labels=words).figure.savefig("infert_figure.png", dpi=150)
