"""Summer temperature and daily deaths, with one effect for ten regions. Run it in the folder of the data."""

import pandas as pd

from sklife import CaseCrossoverBayes, plot, preprocessing, results_table

df = pd.read_csv("england_wales_regions.csv", parse_dates=["date"])
df = preprocessing.add_lags(df, "temperature", range(4), site="site").query("6 <= date.dt.month <= 8")
lags = [f"temperature_lag{k}" for k in range(4)]
model = CaseCrossoverBayes(lags, site="site", covariates=[], season=4, overdispersion=True).fit(df, df["deaths"])
results_table({"Each lag adjusted for the others": model}, labels={"temperature": "Temperature"}).to_csv("table.csv")
plot.rate_ratios_by_lag(model, unit="\N{DEGREE SIGN}C").figure.savefig("figure.pdf")
