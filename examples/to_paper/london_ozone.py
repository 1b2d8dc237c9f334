"""Ozone over three days, and daily deaths. Run it in the folder of the data."""

import pandas as pd

from sklife import CaseCrossoverBayes, plot, preprocessing, results_table

df = preprocessing.add_lags(pd.read_csv("london_ozone.csv"), "ozone", range(3))
adjustments = {"Crude": [], "Adjusted": ["temperature", "relative_humidity"]}
options = {"exposures": ["ozone_lag0", "ozone_lag1", "ozone_lag2"], "overdispersion": True}
models = {name: CaseCrossoverBayes(covariates=c, **options).fit(df, df["deaths"]) for name, c in adjustments.items()}
words = {"ozone": "Ozone", "temperature": "Temperature", "relative_humidity": "Relative humidity"}
results_table(models, 10, labels=words).to_csv("table.csv")
plot.forest(models, per=10, terms="exposures", labels=words).figure.savefig("figure.pdf")
