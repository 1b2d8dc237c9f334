"""Smoking and the absolute risk of death from lung cancer, in 3,347 uranium miners of the Colorado Plateau.

Data: the cohort of the US Public Health Service and NIOSH, as released with Gasparrini A, Statistics in Medicine
2014;33(5):881-899, in the repository gasparrini/2014_gasparrini_StatMed_Rcodedata. That source has totals for five-year
periods of age, which miners_smoking_by_age.csv spreads over the years. us_life_table.csv has the US period life tables
of `survexp.us`, in the R package survival. The event is death and not diagnosis, so the sojourn here runs to death.

Give the folder of those two files and miners.csv as the argument.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from sklife import CompartmentalHMM, plot, priors, results_table
from sklife.preprocessing import histories_from_questionnaire

folder = Path(sys.argv[1])
smoking = pd.read_csv(folder / "miners_smoking_by_age.csv", index_col="id")
df = pd.read_csv(folder / "miners.csv").join(smoking, on="id")
died = df["lung_cancer_death"]
described = df.groupby("lung_cancer_death")[["age_entry", "age_exit", "pack_years", "total_wlm"]].median()
print("WHO WAS STUDIED", described.round(1), sep="\n")

# Left to itself the sojourn runs out to decades, which is no tumour's. So it is held near two believable values.
# Lifetime radon is a rough adjustment, since some of it came after entry.
options = {"entry_age": "age_entry", "exit_age": "age_exit", "covariates": ["total_wlm"], "random_state": 0}
options["mortality"] = pd.read_csv(folder / "us_life_table.csv").query("year == 1970 and sex == 'male'")
models = {}
for years in (3, 6):
    held = {"sojourn_mean": priors.LogNormal(np.log(years), 0.1)}
    models[f"Sojourn of {years} years"] = CompartmentalHMM(list(smoking), priors=held, **options).fit(df, died)

answers = pd.DataFrame(
    {"status": ["never", "former", "current"], "start_age": [None, 18, 18], "stop_age": [None, 40, None]},
    index=["Never smoked", "Quit at 40", "Still smokes"],
).assign(intensity=[None, 20, 20])
men = histories_from_questionnaire(answers, last_age=99).assign(age_entry=50, total_wlm=df["total_wlm"].median())
for name, model in models.items():
    print(f"\nRISK FROM 50 TO 70, AND THE CHANGE FROM QUITTING AT 50: {name}", model.risk(men, horizon=20), sep="\n")
    print(model.risk_difference(men.loc[["Still smokes"]], quit_at=50, horizon=20))

model = models["Sojourn of 3 years"]
print("\nDOES IT FIT?", model.calibration(df, died, horizon=20, n_bins=5, other_death="other_death"), sep="\n")

words = {"total_wlm": "Radon in WLM", "cumulative cigs": "Cumulative smoking"}
table = results_table(models, {"total_wlm": 100}, labels=words)
print("\nFOR THE PAPER", table, sep="\n")
table.to_csv("miners_smoking_table.csv")
plot.cumulative_incidence(model, men).figure.savefig("miners_smoking_figure.png", dpi=150)
