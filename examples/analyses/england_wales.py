"""Temperature and daily deaths in the ten regions of England and Wales, 1993 to 2006.

Data: deaths from the Office for National Statistics and temperatures from the British Atmospheric Data Centre, as
released with Gasparrini A, Armstrong B, Kenward MG, Statistics in Medicine 2012;31(29):3821-3839, in the repository
gasparrini/2012_gasparrini_StatMed_Rcodedata.

Give the folder of england_wales_regions.csv as the argument.
"""

import sys
from pathlib import Path

import pandas as pd

from sklife import CaseCrossoverBayes, plot, results_table
from sklife.preprocessing import add_lags
from sklife.terms import DistributedLag, Spline

df = pd.read_csv(Path(sys.argv[1]) / "england_wales_regions.csv", parse_dates=["date"])
print("WHAT WAS STUDIED", df.groupby("site")[["deaths", "temperature"]].mean().round(1), sep="\n")

df = add_lags(df, "temperature", range(22), site="site")
deaths = df["deaths"]
surface = DistributedLag("temperature", 21, curve=Spline(quantiles=(0.1, 0.75, 0.9)), lag_curve=Spline(5))
options = {"site": "site", "covariates": [], "overdispersion": True, "random_state": 0}
pooled = CaseCrossoverBayes([surface], pooling="partial", **options).fit(df, deaths)
common = CaseCrossoverBayes([surface], **options).fit(df, deaths)

print("\nTHE SAFEST TEMPERATURE", pooled.minimum_risk(), sep="\n")
print("\nHOW SOON DO COLD AND HEAT ACT?", pooled.lag_response([0, 22], lags=[0, 2, 7, 14, 21]), sep="\n")
print("\nDO THE REGIONS DIFFER IN THE HEAT?", pooled.site_effects(value=22, reference=17), sep="\n")
print("\nDEATHS DUE TO HEAT AND TO COLD", pooled.attributable(df, deaths), sep="\n")
print("\nDOES IT FIT? Each region's dispersion:", pooled.site_dispersion_.round(2).to_string(), sep="\n")

# One curve for all the regions is the fixed-effect analysis. Its intervals ignore the differences between them.
models = {"The average region": pooled, "One curve for all": common}
for name, model in models.items():
    print(f"\nCOLD AND HEAT: {name}", model.exposure_response([0, 22], reference=17), sep="\n")

table = results_table({"The average region": pooled}, labels={"temperature": "Temperature"})
print("\nFOR THE PAPER", table, sep="\n")
table.to_csv("england_wales_table.csv")
plot.site_curves(pooled, unit="\N{DEGREE SIGN}C").figure.savefig("england_wales_figure.png", dpi=150)
