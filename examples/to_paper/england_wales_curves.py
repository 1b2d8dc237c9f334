"""Temperature over three weeks and daily deaths, pooled across ten regions. Run it in the folder of the data."""

import pandas as pd

from sklife import CaseCrossoverBayes, plot, preprocessing, results_table, terms

df = preprocessing.add_lags(pd.read_csv("england_wales_regions.csv"), "temperature", range(22), site="site")
curves = {"curve": terms.Spline(quantiles=(0.1, 0.75, 0.9)), "lag_curve": terms.Spline(5)}
options = {"site": "site", "pooling": "partial", "covariates": [], "overdispersion": True}
model = CaseCrossoverBayes([terms.DistributedLag("temperature", 21, **curves)], **options).fit(df, df["deaths"])
results_table({"The average region": model}, labels={"temperature": "Temperature"}).to_csv("table.csv")
plot.site_curves(model, unit="\N{DEGREE SIGN}C").figure.savefig("figure.pdf")
