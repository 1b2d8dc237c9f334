"""The frequentist rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit

from sklife.datasets import make_daily_counts

from .test_case_crossover import DESIGNS, holder, stratum_of


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("key", "covariates"), [("unadjusted", []), ("adjusted", ["temperature"])])
def test_london_matches_clogit(read, reference, design, key, covariates):
    df, truth = read("london_ozone"), reference["case_crossover"][key][design]
    model = holder(df, df.deaths, ["ozone"], covariates=covariates, **DESIGNS[design])
    table = model.maximum_likelihood(df, df.deaths, per=10)
    np.testing.assert_allclose(table["estimate"], list(truth["coef"].values()), rtol=1e-6)
    np.testing.assert_allclose(table["se"], list(truth["se"].values()), rtol=1e-6)
    assert table["log_likelihood"].iloc[0] == pytest.approx(truth["loglik"], abs=1e-5)


@pytest.mark.parametrize("overdispersion", [False, True])
def test_it_is_poisson_regression_with_profile_limits(overdispersion):
    data, rng = make_daily_counts(120, mean_count=3, effect=0.4, random_state=0), np.random.default_rng(0)
    X = data.X.assign(year=2000 + rng.random(120), people=rng.normal(10, 0.2, 120))
    model = holder(X, data.y, ["exposure"], offset="people", overdispersion=overdispersion)
    table, strata = model.maximum_likelihood(X, data.y, prob=0.9), pd.get_dummies(stratum_of(X), dtype=float)
    used = data.y.groupby(stratum_of(X)).transform("sum") > 0

    def poisson(columns, offset):
        matrix = X[columns].join(strata)[used]
        return sm.GLM(data.y[used], matrix.loc[:, matrix.any()], sm.families.Poisson(), offset=offset[used]).fit()

    truth = poisson(["exposure", "year"], X.people)
    scale = truth.pearson_chi2 / truth.df_resid if overdispersion else 1
    np.testing.assert_allclose(table["estimate"], truth.params[:2], rtol=1e-5)
    np.testing.assert_allclose(table["se"], truth.bse[:2] * np.sqrt(scale), rtol=1e-4)
    for limit in table.iloc[0][["lower", "upper"]]:
        fall = truth.llf - poisson(["year"], X.people + limit * X.exposure).llf
        assert 2 * fall / scale == pytest.approx(stats.chi2.ppf(0.9, 1), rel=1e-4)
    ratios = model.maximum_likelihood(X, data.y, per=-2, exponentiate=True, prob=0.9)
    assert ratios["upper"].iloc[0] == pytest.approx(np.exp(-2 * table["lower"].iloc[0]))


def test_tied_sets_get_the_exact_likelihood():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"set": np.arange(200) // 5}), np.arange(200) % 5 < 2
    X["x"] = rng.normal(0.5 * y)
    truth = ConditionalLogit(y * 1, X[["x"]], groups=X.set).fit(method="newton", disp=0)
    row = holder(X, y, ["x"], strata="set").maximum_likelihood(X, y).iloc[0]
    assert [row.estimate, row.se] == pytest.approx([truth.params.item(), truth.bse.item()], rel=1e-4)


@pytest.mark.filterwarnings("ignore::sklife.exceptions.DataWarning")
def test_what_has_no_maximum_says_so():
    data = make_daily_counts(200, mean_count=2, random_state=0)
    X = data.X.assign(never=(data.y == 0) & (data.X.index % 2 == 0), month=data.X.date.dt.month * 0.1)
    X["twice"], X["again"] = np.random.default_rng(0).normal(size=200) * np.array([[1], [2]])
    table = holder(X, data.y, ["exposure"]).maximum_likelihood(X, data.y)
    assert table["note"].tolist() == ["", "no finite maximum", *["not identified"] * 3]
    assert table["estimate"]["coef[never]"] == -np.inf < table["upper"]["coef[never]"] < 0
    kept = ~X.never
    without = holder(X[kept], data.y[kept], ["exposure"], covariates=["twice"]).maximum_likelihood(
        X[kept], data.y[kept]
    )
    np.testing.assert_allclose(table.iloc[0, :4].astype(float), without.iloc[0, :4].astype(float), rtol=1e-4)
