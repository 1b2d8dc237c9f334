"""Two first fits: a simulated cohort with a known answer, and real data on smoking."""

from sklife import BivariateSplineLogit, RelevantExposureClassifier
from sklife.datasets import load_nhefs, make_life_course

data = make_life_course(1500, scenario="sensitive", effect=1.0, random_state=0)
X = data.X.set_axis(["childhood", "youth", "adulthood"], axis=1)
model = RelevantExposureClassifier(random_state=0).fit(X, data.y)

print("WHICH PERIOD OF LIFE MATTERS? 1,500 simulated people; the true weights are 0.75, 0.20 and 0.05.\n")
print(model.summary())
ratio = model.odds_ratio(1, 0).iloc[0]
print(
    "\nOdds ratio for one more unit in every period: {median:.2f} (95% CrI {lower:.2f} to {upper:.2f})\n".format(
        **ratio
    )
)
print(model.hypothesis_probabilities())

nhefs = load_nhefs()
spline = BivariateSplineLogit(["cigs_per_day", "years_smoked"], random_state=0).fit(nhefs.X, nhefs.y)

print("\n\nINTENSITY OR DURATION? Death by 1992 among 1,629 smokers of the NHEFS study (US NCHS).\n")
print(spline.summary())
print("\nOdds ratios against 5 cigarettes a day for 10 years, adjusted for age, sex and race:\n")
print(spline.odds_ratio([10, 20, 20, 40], [30, 15, 40, 20], reference=(5, 10)))
