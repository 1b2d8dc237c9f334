"""Which period of life matters? A simulated cohort with a known answer."""

import pandas as pd

from sklife import RelevantExposureClassifier
from sklife.datasets import make_life_course

pd.set_option("display.width", 120, "display.max_columns", 12, "display.float_format", "{:.3f}".format)
WHOLE = {"ess_bulk": int, "ess_tail": int}

data = make_life_course(1500, scenario="sensitive", effect=1.0, random_state=0)
X = data.X.set_axis(["childhood", "youth", "adulthood"], axis=1)
model = RelevantExposureClassifier(random_state=0).fit(X, data.y)

print("WHICH PERIOD OF LIFE MATTERS? 1,500 simulated people; the true weights are 0.75, 0.20 and 0.05.\n")
print(model.summary().astype(WHOLE))
ratio = model.odds_ratio(1, 0).iloc[0]
print(
    "\nOdds ratio for one more unit in every period: {median:.2f} (95% CrI {lower:.2f} to {upper:.2f})\n".format(
        **ratio
    )
)
print(model.hypothesis_probabilities())
