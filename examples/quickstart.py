"""Two first fits: real data on smoking, and a simulated cohort with a known answer."""

from sklife import BivariateSplineLogit, RelevantExposureClassifier, results_table
from sklife.datasets import load_nhefs, make_life_course

print("INTENSITY OR DURATION? Death by 1992 among 1,629 smokers of the NHEFS study (US NCHS).\n")
nhefs = load_nhefs()
spline = BivariateSplineLogit(["cigs_per_day", "years_smoked"], random_state=0).fit(nhefs.X, nhefs.y)
print(results_table({"Adjusted": spline}, per={"age": 5}))

print("\n\nWHICH PERIOD OF LIFE MATTERS? 1,500 simulated people, in whom childhood has most of the effect.\n")
data = make_life_course(1500, scenario="sensitive", effect=1.0, random_state=0)
X = data.X.set_axis(["childhood", "youth", "adulthood"], axis=1)
model = RelevantExposureClassifier(random_state=0).fit(X, data.y)
print(results_table({"Crude": model}))
print("\nEach period's share of the effect:\n")
print(model.period_weights())
