"""Numbers must be what they seem, and an alarm must go wherever they go."""

import copy
import io
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from scipy import special, stats

import sklife
from sklife import CaseCrossoverBayes, RelevantExposureClassifier, compare, datasets, plot
from sklife._inference.diagnostics import heavy_tailed
from sklife._results.digits import interval_text
from sklife._results.report import captioned
from sklife._support.notes import Note, caution
from sklife.exceptions import DataWarning
from sklife.preprocessing import add_lags, add_moving_average

from ..families import NAMES, family, fitted
from ..helpers import Z

matplotlib.use("agg")

TABLES = {
    "life_course": lambda m, X, y: [
        m.odds_ratio(1, 0),
        m.relevant_exposure(X[:2]),
        m.distances(),
        m.hypothesis_probabilities(),
        m.ordering_probabilities(),
    ],
    "spline": lambda m, X, y: [m.odds_ratio(20, 30), m.category_odds_ratios(X, y, [0, 80], [0, 60])],
    "latency": lambda m, X, y: [
        m.rate_ratio(X[:2]),
        m.weight_curve([5]),
        m.latency_summary(),
        m.attributable_fraction(X, y),
        m.maximum_likelihood(X, y),
        m.lag_profile(X, y, [10]),
    ],
    "compartmental": lambda m, X, y: [
        m.risk(X[:2]),
        m.risk_difference(X[:2], quit_at=60),
        m.cumulative_incidence(X[:1], 80),
        m.rate_ratio(X[:2]),
        m.time_to_diagnosis(2),
        m.simulate(X[:2], 2),
    ],
    "case_crossover": lambda m, X, y: [m.rate_ratio(1), m.rate_ratio_per(), m.attributable(X, y), m.residuals(X, y)],
}
PLOTS = {
    "life_course": lambda m, X, y: [plot.weights(m), plot.ternary(m)],
    "spline": lambda m, X, y: [plot.odds_ratio_contours(m), plot.odds_ratio_surface(m)],
    "latency": lambda m, X, y: [plot.latency_weights(m), plot.lag_profile(m, X, y, [5, 15])],
    "compartmental": lambda m, X, y: [plot.cumulative_incidence(m, X[:1], 80), plot.time_to_diagnosis(m)],
    "case_crossover": lambda m, X, y: [plot.rate_ratios_by_lag(m)],
}


@pytest.mark.parametrize("name", NAMES)
def test_a_caution_reaches_every_table_and_plot_and_outlives_saving(name, tmp_path):
    f, model = family(name), copy.deepcopy(fitted(name))
    model.notes_ += [caution("beware"), Note("MERE INFO")]
    sklife.save(model, tmp_path / "model")
    model = sklife.load(tmp_path / "model")
    shared = [compare({"a": model, "b": fitted(name)}, f.X, f.y), model.posterior_.to_frame()]
    for table in TABLES[name](model, f.X, f.y) + shared:
        assert "beware" in repr(table)
        assert "beware" in table.to_csv()
        assert "MERE INFO" not in repr(table)
    assert "beware" in repr(model.waic(f.X, f.y))
    for ax in [*PLOTS[name](model, f.X, f.y), plot.forest(model), plot.trace(model, "coef")[0]]:
        assert "beware" in ax.get_title("left")
    pyplot.close("all")


def test_an_unidentified_latency_is_a_caution():
    data = datasets.make_risk_sets(40, random_state=0)
    X = pd.concat([data.X.assign(set=data.X.set + 100 * k) for k in range(5)])
    with pytest.warns(DataWarning, match="cannot identify the latency"):  # each member is the case once: no effect
        model = sklife.LaggedExcessRateRatio(data.exposures, random_state=0).fit(X, np.tile(np.eye(5), 40).ravel())
    assert "latency not identified" in model.latency_summary().attrs["alarms"]


@pytest.fixture(scope="module")
def alarmed():
    return family("life_course").read().summary()


@pytest.mark.parametrize("writer", ["csv", "html", "json", "latex", "string"])
def test_exports_keep_an_alarm_through_slicing(alarmed, writer):
    clean = captioned(pd.DataFrame(alarmed), [Note("event: 1")])
    assert "alarm" not in getattr(clean, f"to_{writer}")()
    for table in (alarmed, alarmed.round(2)[["median"]].iloc[:1], alarmed.reset_index(), alarmed.T):
        assert "PRIOR ONLY" in getattr(table, f"to_{writer}")(**({} if writer == "json" else {"index": False}))


def test_exported_files_are_still_tables(alarmed, tmp_path):
    alarmed.to_excel(tmp_path / "a.xlsx")
    alarmed.to_parquet(tmp_path / "a.parquet")
    for back in (
        pd.read_csv(io.StringIO(alarmed.to_csv()), index_col=0),
        pd.read_excel(tmp_path / "a.xlsx", index_col=0),
        pd.read_parquet(tmp_path / "a.parquet"),
    ):
        np.testing.assert_allclose(back["median"], alarmed["median"])
        assert (back["alarm"] == "PRIOR ONLY").all()
    assert "PRIOR ONLY" in alarmed.style.format("{:.1f}").caption
    for export in (lambda: alarmed.to_csv(columns=["median"]), alarmed["median"].to_csv):
        with pytest.warns(DataWarning, match="no place for the table's alarms.*PRIOR ONLY"):
            export()


def test_printed_intervals_show_which_side_of_1_they_are():
    rng = np.random.default_rng(0)
    rows = 1 + np.sort(rng.normal(1, 1, (150, 3))) * 10.0 ** rng.uniform(-7, -1, (150, 1))
    lines = repr(captioned(pd.DataFrame(rows, columns=["lower", "median", "upper"]), [])).splitlines()[1:]
    printed = np.array([line.split()[1:] for line in lines], dtype=float)
    assert (np.sign(printed - 1) == np.sign(rows - 1)).all()
    assert (np.diff(printed) > 0).all()
    written = [
        interval_text(median, lower, upper).strip(")").split("(")[1].split("to") for lower, median, upper in rows
    ]
    assert (np.sign(np.array(written, dtype=float) - 1) == np.sign(rows[:, [0, 2]] - 1)).all()


def test_reshaped_tables_keep_their_digits():
    table = captioned(pd.DataFrame({"median": [1.000065], "lower": 1.000036, "upper": 1.000093}), [])
    renamed = table.set_axis(["RR", "low", "high"], axis=1)
    for reshaped in (renamed, table.rename(columns={"lower": "low"}), table.T, pd.concat({"a": table}, axis=1)):
        assert "1.00004" in repr(reshaped)
    with pd.option_context("display.float_format", "{:.7f}".format):
        assert "1.0000360" in repr(table)


def test_weights_have_a_mean_however_far_a_few_draws_lie():
    small = np.minimum(1e-5 * np.abs(np.random.default_rng(0).standard_cauchy((4, 1000))), 1)
    chains, labels = {"w": np.stack([small, 1 - small], axis=-1), "x": small}, {"w": {"period": ["a", "b"]}}
    assert sklife.Posterior(chains, labels, np.zeros((3, 3))).summary()["mean"].isna().tolist() == [False, False, True]


def test_no_column_hides_behind_dots():
    f = family("latency")
    with pd.option_context("display.width", 40, "display.max_columns", 3):
        for table in (f.read().maximum_likelihood(f.X, f.y), f.read().summary().round(2).filter(like="coef", axis=0)):
            assert "..." not in repr(table)
            assert "lower" in repr(table)


@pytest.mark.parametrize(
    ("distribution", "heavy"),
    [
        (stats.norm(), False),
        (stats.expon(), False),
        (stats.bernoulli(0.002), False),
        (stats.lognorm(0.5), False),
        (stats.cauchy(), True),
        (stats.pareto(0.8), True),
    ],
)
def test_heavy_tails_are_told_from_light_ones(distribution, heavy):
    chains = distribution.rvs((20, 4, 1000), random_state=np.random.default_rng(0)).astype(float)
    assert (heavy_tailed(chains) == heavy).mean() >= 0.9


def test_a_tail_with_no_mean_gets_none():
    """With the data switched off, the effect is its Cauchy prior."""
    table = family("latency").make().sample_prior(family("latency").X, family("latency").y, 20_000).summary()
    assert table.loc["effect", ["mean", "sd", "mcse"]].isna().all()
    assert table.loc["effect", ["median", "lower", "upper"]].notna().all()
    assert "the tail of 'effect'" in repr(table)
    assert fitted("life_course").summary().notna().all(axis=None)


def test_the_error_of_a_bayes_factor_is_honest():
    """Draws from the prior itself have a Bayes factor of 1, for common and for rare hypotheses."""
    data = datasets.make_life_course(50, weights=np.ones(5) / 5, random_state=0)
    models = [RelevantExposureClassifier(random_state=k).sample_prior(data.X, data.y, 400) for k in range(40)]
    table = pd.concat([model.hypothesis_probabilities() for model in models])
    assert ((table.mc_lower <= 1) & (table.mc_upper >= 1)).mean() > 0.95 - Z * np.sqrt(0.05 * 0.95 / 80)
    assert table.bayes_factor.isna().tolist() == table.posterior.isin([0, 1]).tolist()
    assert table.bayes_factor["critical"].isna().any()
    assert np.isfinite(table.mc_upper["critical"]).all()
    rows = table.loc["accumulation"]
    assert abs(np.log(rows.mcse.mean() / rows.bayes_factor.std())) < Z / np.sqrt(2 * 40)
    assert "rest on few draws" in repr(models[0].hypothesis_probabilities())


@pytest.mark.parametrize(
    ("exposures", "expected"),
    [
        (["pm10", "pm25"], {}),
        (["no2", "no2_lag1"], {"cumulative": ["no2", "no2_lag1"]}),
        (["no2_lag1", "no2_mean2_3"], {"cumulative": ["no2_lag1", "no2_mean2_3"]}),
        (["no2", "no2_lag-1"], {}),
        (["pm10", "no2_lag0", "no2_lag1"], {"cumulative[no2]": ["no2_lag0", "no2_lag1"]}),
        (
            ["pm10_lag0", "pm25_lag0", "pm10_lag1", "pm25_lag1"],
            {"cumulative[pm10]": ["pm10_lag0", "pm10_lag1"], "cumulative[pm25]": ["pm25_lag0", "pm25_lag1"]},
        ),
    ],
    ids=str,
)
def test_only_the_lags_of_one_column_are_cumulated(exposures, expected):
    f, names = family("case_crossover"), ["pm10", "pm25", "no2"]
    X = f.X[["date"]].join(pd.DataFrame(np.random.default_rng(0).normal(size=(len(f.X), 3)), columns=names))
    model = f.read(
        add_moving_average(add_lags(X, names, [-1, 0, 1]), "no2", [2, 3]), exposures=exposures, covariates=[]
    )
    logs = pd.DataFrame(np.log(model.rate_ratio_per(draws=True)), columns=model.rate_ratio_per().index)
    assert list(logs) == exposures + list(expected)
    for row, parts in expected.items():
        np.testing.assert_allclose(logs[row], logs[parts].sum(axis=1))


@pytest.fixture(scope="module")
def overdispersed():
    data = datasets.make_daily_counts(1096, effect=0.03, mean_count=200, dispersion=10, random_state=0)
    return data.X.assign(noise=np.random.default_rng(1).normal(size=1096)), data.y


@pytest.mark.parametrize("criterion", ["waic", "loo"])
def test_criteria_under_overdispersion_are_quasi_aic(overdispersed, criterion):
    X, y = overdispersed
    strata, rivals = pd.get_dummies(X.date.dt.strftime("%Y%m%w"), dtype=float), {"less": [], "more": ["exposure"]}
    options = {"overdispersion": True, "target_ess": 4000, "random_state": 0}
    models = {
        name: CaseCrossoverBayes(["noise"], covariates=more, **options).fit(X, y) for name, more in rivals.items()
    }
    table = compare(models, X, y, criterion=criterion)
    glms = [sm.GLM(y, X[["noise", *more]].join(strata), sm.families.Poisson()).fit() for more in rivals.values()]
    dispersion = glms[1].pearson_chi2 / glms[1].df_resid
    assert table.attrs["dispersion"] == pytest.approx(dispersion)
    assert f"divided by {dispersion:.2f}, the dispersion of 'more'" in repr(table)
    # Each parameter's charge is a mean of squared scores over the 252 strata, whose products have a variance near 5.
    error = np.sqrt(5 / 252)
    assert abs(table.p_eff["more"] - 2) < Z * np.sqrt(2) * error
    gain = 2 * (glms[1].llf - glms[0].llf) / dispersion - 2
    assert abs(table[criterion]["less"] - table[criterion]["more"] - gain) < Z * 2 * error
    assert getattr(models["more"], criterion)(X, y).value == pytest.approx(table[criterion]["more"])
    undivided = special.logsumexp(models["more"].log_likelihood(X, y), axis=0) - np.log(
        models["more"].posterior_.n_draws
    )
    assert models["more"].score(X, y) == pytest.approx(undivided.mean())


def test_overdispersion_that_is_ignored_is_told(overdispersed):
    X, y = overdispersed
    models = {flag: CaseCrossoverBayes(["exposure"], overdispersion=flag).fit(X, y) for flag in (False, True)}
    assert "intervals are too narrow" in repr(models[False].rate_ratio_per())
    assert not models[True].rate_ratio_per().attrs["alarms"]
    with pytest.warns(DataWarning, match="Fit all the models with overdispersion=True"):
        compare(models, X, y)
    with warnings.catch_warnings(action="error"):
        assert compare({"plain": models[False]}, X, y).attrs["dispersion"] == 1
