"""Ozone and daily deaths in London, 2002 to 2006.

Data: Armstrong B, Gasparrini A, Tobias A, BMC Medical Research Methodology 2014;14:122, from the repository
gasparrini/2014_armstrong_BMCmrm_codedata. Ozone is in micrograms per cubic metre.

Give the folder of london_ozone.csv as the argument.
"""

import sys
from pathlib import Path

import pandas as pd

from sklife import CaseCrossoverBayes, compare, plot, prior_sensitivity, results_table
from sklife.preprocessing import add_lags
from sklife.terms import DistributedLag, Spline

df = pd.read_csv(Path(sys.argv[1]) / "london_ozone.csv", parse_dates=["date"])
print("WHAT WAS STUDIED", df.drop(columns="date").describe().round(1), sep="\n")

# The first days lack some lags. Without them, all the models have the same days and can be compared.
df = add_lags(add_lags(df, "ozone", range(3)), "temperature", range(22)).dropna()
deaths, lags = df["deaths"], ["ozone_lag0", "ozone_lag1", "ozone_lag2"]

# Ozone is high on hot days, so all depends on how well temperature is adjusted for.
weather = DistributedLag("temperature", 21, curve=Spline(quantiles=(0.1, 0.75, 0.9)), lag_curve=Spline(5))
adjustments = {"Crude": [], "Same-day temperature": ["temperature"], "Temperature over three weeks": [weather]}
models = {
    name: CaseCrossoverBayes(lags, covariates=covariates, overdispersion=True, random_state=0).fit(df, deaths)
    for name, covariates in adjustments.items()
}
print("\nWHICH ADJUSTMENT?", compare(models, df, deaths), sep="\n")

model = models["Temperature over three weeks"]
print(f"\nDOES IT FIT? The dispersion is {model.dispersion_:.2f}. The days that it misses most:")
residuals = model.residuals(df, deaths).assign(date=df["date"])
print(residuals.loc[residuals["pearson"].abs().nlargest(5).index])
print("\nDOES IT REST ON THE PRIORS?", prior_sensitivity(model, df, deaths, per=10).head(12), sep="\n")
print("\nDEATHS DUE TO OZONE ABOVE 50", model.attributable(df, deaths, above=50), sep="\n")

words = {"ozone": "Ozone", "temperature": "Temperature"}
table = results_table(models, per=10, labels=words)
print("\nFOR THE PAPER", table, sep="\n")
table.to_csv("london_ozone_table.csv")
plot.forest(models, per=10, terms="exposures", labels=words).figure.savefig("london_ozone_figure.png", dpi=150)
