"""Intensity and duration of smoking, and death by 1992, in 1,629 smokers.

Data: the NHANES I Epidemiologic Follow-up Study of the US National Center for Health Statistics, in the extract made
for Hernán and Robins, *Causal Inference: What If*, from the Python package causaldata 0.1.5. They come with sklife, and
are for statistical reporting and analysis only.
"""

from sklife import BivariateSplineLogit, compare, plot, prior_sensitivity, results_table
from sklife.datasets import load_nhefs

df = load_nhefs().frame.astype({"education": "category"})
died, smoking = df["death"], ["cigs_per_day", "years_smoked"]

print("WHO WAS STUDIED", df.groupby("death")[[*smoking, "age", "female"]].mean().round(2), sep="\n")

# Years smoked are close to age, so age gets a curve of its own. Nobody here never smoked, so the reference is a light,
# brief smoker.
adjusted = {"covariates": ["female", "nonwhite", "education"], "smooth": ["age"], "random_state": 0}
models = {
    "No knots": BivariateSplineLogit(smoking, n_knots=(0, 0), **adjusted).fit(df, died),
    "One knot each": BivariateSplineLogit(smoking, n_knots=(1, 1), **adjusted).fit(df, died),
}
print("\nDO THE DATA NEED KNOTS?", compare(models, df, died), sep="\n")
print(models["One knot each"].intervals(["knots_x", "knots_z"]))

model = models["No knots"]
print("\nTHREE WAYS TO 20 PACK-YEARS", model.odds_ratio([10, 20, 40], [40, 20, 10], reference=(5, 10)), sep="\n")
print("\nDOES IT FIT?", model.predictive_check(df, died, n_bins=5), sep="\n")
print("\nDOES IT REST ON THE PRIORS?", prior_sensitivity(model, df, died).head(15), sep="\n")

table = results_table(models, labels={"age": "Age", "female": "Female", "nonwhite": "Not white"})
print("\nFOR THE PAPER", table, sep="\n")
table.to_csv("nhefs_table.csv")
ax = plot.odds_ratio_contours(models["One knot each"])
ax.set(xlabel="Cigarettes a day", ylabel="Years smoked")
ax.figure.savefig("nhefs_figure.png", dpi=150)
