import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats

from sklife import CaseCrossoverBayes, compare, priors
from sklife._case_crossover import cluster_move
from sklife.datasets import make_daily_counts
from sklife.exceptions import DataWarning
from sklife.preprocessing import add_lags, add_moving_average, case_crossover_strata, count_events

from ..helpers import Z, assert_gradient, assert_mean, assert_sd, density_of

DESIGNS = {
    "time_stratified_clogit": {},
    "symmetric_7": {"design": "symmetric", "referent_days": 7},
    "symmetric_14": {"design": "symmetric", "referent_days": [14]},
    "symmetric_7_14": {"design": "symmetric"},
}


def holder(X, y, *args, **options):
    return CaseCrossoverBayes(*args, **{"random_state": 0} | options).sample_prior(X, y, 16)


def stratum_of(X):
    return X.date.dt.strftime("%Y-%m-%w")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("key", "covariates"), [("unadjusted", []), ("adjusted", ["temperature"])])
def test_london_matches_r(read, reference, design, key, covariates):
    df = read("london_ozone")
    X, truth = df.assign(ozone10=df.ozone / 10), reference["case_crossover"][key][design]
    model = CaseCrossoverBayes(["ozone10"], covariates=covariates, random_state=0, **DESIGNS[design]).fit(X, df.deaths)
    for (_, draws), name in zip(model.posterior_.to_frame().items(), truth["coef"], strict=True):
        assert_mean(draws, truth["coef"][name])
        assert_sd(draws, truth["se"][name])
    effect, *coef = truth["coef"].values()
    assert model.log_likelihood(X, df.deaths, {"effect": effect, "coef": coef}).sum() == pytest.approx(
        truth["loglik"], abs=1e-4
    )
    if not DESIGNS[design]:
        dispersion = reference["case_crossover"][key]["time_stratified_gnm"]["dispersion"]
        assert model.dispersion_ == pytest.approx(dispersion, rel=1e-6)
        wider = model.set_params(overdispersion=True).fit(X, df.deaths)
        assert_sd(wider.posterior_["effect"][:, 0], truth["se"]["ozone10"] * np.sqrt(dispersion))


@pytest.mark.parametrize("role", ["covariates", "offset"])
def test_a_column_made_from_y_is_noticed(role):
    data = make_daily_counts(200, mean_count=100, random_state=0)
    X = data.X.assign(log_rate=np.log(data.y / np.linspace(73, 75, 200)))
    with pytest.warns(DataWarning, match="vary far less than chance allows.*made from y"):
        CaseCrossoverBayes(["exposure"], **{"covariates": [], role: "log_rate"}).sample_prior(X, data.y)


def test_theorem_1_with_the_stratum_effects_integrated_out():
    """The truth is Poisson regression by quadrature, with a flat prior on each stratum's intercept."""
    data = make_daily_counts(31, effect=0.5, mean_count=2, random_state=0)
    x, y, stratum = data.X.exposure.to_numpy(), data.y.to_numpy(), pd.factorize(stratum_of(data.X))[0]
    effect, intercept = np.linspace(-1.5, 2.5, 101), np.linspace(-12, 6, 181)
    rates = np.exp(np.outer(x, effect)[:, :, None] + intercept)  # (day, effect, intercept)
    of_days = stats.poisson.logpmf(y[:, None, None], rates)
    of_strata = np.array([of_days[stratum == each].sum(axis=0) for each in range(7)])
    mass = special.softmax(stats.norm.logpdf(effect) + special.logsumexp(of_strata, axis=2).sum(axis=0))
    for likelihood in ("conditional", "poisson"):
        model = CaseCrossoverBayes(
            likelihood=likelihood, priors={"effect": priors.Normal(0, 1)}, target_ess=4000, random_state=0
        )
        ours = model.fit(data.X, y).posterior_["effect"][:, 0]
        assert_mean(ours, mean := mass @ effect)
        assert_sd(ours, np.sqrt(mass @ (effect - mean) ** 2))
    joint = mass[:, None] * special.softmax(of_strata[stratum[3]], axis=1)
    expected = model.expected_counts(data.X, y, draws=True)[:, 3]
    assert_mean(expected, mean := (joint * rates[3]).sum())
    assert_sd(expected, np.sqrt((joint * (rates[3] - mean) ** 2).sum()))


def test_the_full_likelihoods_two_biases():
    data = make_daily_counts(365, mean_count=400, random_state=0)
    fits = {
        name: CaseCrossoverBayes(likelihood="full", intercepts=name, random_state=0)
        .fit(data.X, data.y)
        .posterior_["effect"]
        .mean()
        for name in ("common", "independent")
    }
    unbiased = CaseCrossoverBayes(random_state=0).fit(data.X, data.y).posterior_["effect"].mean()
    windows = data.X.exposure.groupby(stratum_of(data.X))
    size, within = (
        windows.transform("size").mean(),
        (data.X.exposure - windows.transform("mean")).var() / data.X.exposure.var(),
    )
    assert fits["common"] < unbiased < fits["independent"]
    assert fits["independent"] / unbiased == pytest.approx(size / (size - 1), rel=0.1)
    assert fits["common"] / unbiased == pytest.approx(within * size / (size - 1), rel=0.2)


TINY = (
    pd.DataFrame({"x": [-1.0, 0.2, 1.5, 2.5, 0.5, 3.0], "stratum": [1, 1, 1, 2, 2, 2]}),
    np.array([1, 4, 6, 0, 3, 25]),
)


def day_terms(effect, nu):
    """(day with an event, ...) log-likelihoods of the tiny series, with x centred."""
    x, y = (TINY[0].x - TINY[0].x.mean()).to_numpy(), TINY[1]
    return np.array(
        [
            y[t]
            * (nu + effect * x[t] - sum(np.logaddexp(0, nu + effect * x[s]) for s in range(t // 3 * 3, t // 3 * 3 + 3)))
            for t in np.flatnonzero(y)
        ]
    )


def test_full_likelihoods_against_their_formula():
    X, y = TINY
    common = holder(X, y, strata="stratum", likelihood="full", intercepts="common")
    expected = np.add.reduceat(day_terms(0.7, -1 + 0.7 * X.x.mean()), [0, 3])
    np.testing.assert_allclose(common.log_likelihood(X, y, {"effect": 0.7, "intercept": -1})[0], expected)
    process = holder(X, y, strata="stratum", likelihood="full")
    params = {"effect": 0.7, "cluster_share": [0.25, 0.75] + [0] * 30, "cluster_intercept": [-1, -2] + [0] * 30}
    mixed = np.log(np.exp(day_terms(0.7, np.array([-1, -2]) + 0.7 * X.x.mean())) @ [0.25, 0.75])
    np.testing.assert_allclose(process.log_likelihood(X, y, params)[0], np.add.reduceat(mixed, [0, 3]))
    nu = np.linspace(-60, 60, 60_001)
    for effect in (0.1, 1.5):
        marginal = np.log(integrate.trapezoid(np.exp(day_terms(effect, nu)) * stats.norm.pdf(nu, 0, 10), nu))
        ours = holder(X, y, strata="stratum", likelihood="full", intercepts="independent").log_likelihood(
            X, y, {"effect": effect}
        )
        np.testing.assert_allclose(ours[0], np.add.reduceat(marginal, [0, 3]), atol=1e-4)


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [(items[0],), *rest]
        for place, block in enumerate(rest):
            yield [*rest[:place], (items[0], *block), *rest[place + 1 :]]


@pytest.mark.parametrize("only_shuffles", [False, True])
@pytest.mark.parametrize("alpha_prior", [pytest.param((2, 0.1), marks=pytest.mark.slow), (2, 2)])
def test_dirichlet_process_against_enumerated_partitions(alpha_prior, only_shuffles, monkeypatch):
    if only_shuffles:  # as where there are many clusters; the other moves would hide an error in them
        monkeypatch.setattr(cluster_move, "_FEW_CLUSTERS", 1e-6)
        monkeypatch.setattr(cluster_move, "_LEAST_RECLUSTER_SHARE", 0)
    effect, nu, mean = np.linspace(-0.5, 3, 50), np.linspace(-9, 6, 300), np.linspace(-5, 3, 50)
    precision, alpha = stats.gamma(4).ppf((np.arange(60) + 0.5) / 60), np.geomspace(1e-4, 300, 2000)
    terms = day_terms(effect[:, None], nu)
    base = stats.norm.pdf(nu[:, None, None], mean[:, None], precision**-0.5) * (nu[1] - nu[0])
    joint, alpha_means = np.zeros((6, 50, 50)), np.zeros(6)
    for partition in partitions(list(range(5))):
        k = len(partition)
        mass = (
            alpha ** (k + 1)
            * np.exp(special.betaln(alpha, 5))
            * stats.gamma(alpha_prior[0], scale=1 / alpha_prior[1]).pdf(alpha)
        )
        blocks = [
            special.gamma(len(block)) * np.tensordot(np.exp(terms[list(block)].sum(axis=0)), base, 1)
            for block in partition
        ]
        joint[k] += mass.sum() * np.prod(blocks, axis=0).mean(axis=2)
        alpha_means[k] = mass @ alpha / mass.sum()
    joint *= np.outer(stats.norm.pdf(effect), stats.norm.pdf(mean, 0, np.sqrt(10)))
    joint /= joint.sum()
    given = {"effect": priors.Normal(0, 1), "concentration": priors.Gamma(*alpha_prior)}
    model = CaseCrossoverBayes(
        strata="stratum", likelihood="full", priors=given, target_ess=4000, n_walkers=64, random_state=0
    )
    post = model.fit(*TINY).posterior_
    for k in range(2, 6):
        assert_mean(post["n_clusters"] == k, joint[k].sum())
    centre = joint.sum(axis=(0, 2)) @ effect
    assert_mean(post["effect"][:, 0], centre)
    assert_sd(post["effect"][:, 0], np.sqrt(joint.sum(axis=(0, 2)) @ (effect - centre) ** 2))
    assert_mean(post["concentration"], joint.sum(axis=(1, 2)) @ alpha_means)
    assert_mean(post["base_mean"], joint.sum(axis=(0, 1)) @ mean - centre * TINY[0].x.mean())


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0.1, 1])
def test_dirichlet_process_converges_at_the_papers_size(effect):
    """The larger effect favours about sixty clusters."""
    data = make_daily_counts(1096, effect=effect, random_state=0)
    assert CaseCrossoverBayes(likelihood="full", random_state=0).fit(data.X, data.y).converged_


def test_power_prior_against_quadrature():
    data = make_daily_counts(200, effect=0.2, random_state=0)
    prior = priors.PowerPrior([0.02, 0.05], [0.03, 0.04], priors.Beta(2, 2))
    model = CaseCrossoverBayes(priors={"effect": prior}, target_ess=3000, random_state=0).fit(data.X, data.y)
    effect, a0 = np.linspace(-0.1, 0.5, 300), (np.arange(400) + 0.5) / 400
    eta = pd.DataFrame(np.outer(data.X.exposure, effect))
    log_lik = data.y.to_numpy() @ (eta - np.log(np.exp(eta).groupby(stratum_of(data.X)).transform("sum"))).to_numpy()
    mass = special.softmax(
        log_lik[:, None] + stats.norm.logpdf(effect[:, None], 0.0308, 0.024 / np.sqrt(a0)) + stats.beta.logpdf(a0, 2, 2)
    )
    assert_mean(model.posterior_["effect"][:, 0], mass.sum(axis=1) @ effect)
    assert_mean(model.posterior_["a0"], mass.sum(axis=0) @ a0)


@pytest.fixture(scope="module")
def data():
    data = make_daily_counts(150, n_sites=2, random_state=0)
    X = add_lags(data.X, "exposure", [1], site="site").assign(people=np.random.default_rng(0).normal(0, 0.05, 300))
    return X, data.y


@pytest.fixture(scope="module")
def model(data):
    return CaseCrossoverBayes(site="site", offset="people", random_state=0).fit(*data)


def test_against_poisson_regression_with_stratum_dummies(model, data):
    X, y = data
    used = X.dropna().index
    strata = pd.get_dummies(stratum_of(X) + X.site.astype(str), dtype=float)
    glm = sm.GLM(
        y[used], X[["exposure", "exposure_lag1"]].join(strata).loc[used], sm.families.Poisson(), offset=X.people[used]
    ).fit()
    for draws, estimate, error in zip(model.posterior_["effect"].T, glm.params, glm.bse):
        assert_mean(draws, estimate)
        assert_sd(draws, error)
    assert model.dispersion_ == pytest.approx(glm.pearson_chi2 / glm.df_resid)
    residuals = model.residuals(X, y)
    np.testing.assert_allclose(residuals.expected[used], glm.fittedvalues, rtol=Z * 3 * glm.bse.iloc[0] / np.sqrt(1000))
    assert residuals.expected.isna().tolist() == np.isnan(model.predict(X)).tolist() == X.exposure_lag1.isna().tolist()
    assert_gradient(density_of(model, X, y), np.array([[0.1, -0.2]]))


def test_outputs_are_made_draw_by_draw(model, data):
    (X, y), effect = data, model.posterior_["effect"]
    days = X.dropna()
    rates = pd.DataFrame(
        np.exp(days[["exposure", "exposure_lag1"]].to_numpy() @ effect.T + days[["people"]].to_numpy()), days.index
    )
    windows = rates.groupby([stratum_of(days), days.site])
    np.testing.assert_allclose(model.predict_proba(X)[days.index, 1], (rates / windows.transform("sum")).mean(axis=1))
    np.testing.assert_allclose(model.predict(X)[days.index], (rates / windows.transform("mean")).mean(axis=1))
    per_ten = np.exp(10 * np.column_stack([effect, effect.sum(axis=1)]))
    np.testing.assert_allclose(model.rate_ratio_per(10, draws=True), per_ten)
    np.testing.assert_allclose(model.rate_ratio(15, 5, draws=True), per_ten[:, 2:])
    shortest, usual = (
        model.rate_ratio_per(30, interval=kind).eval("upper - lower") for kind in ("hpd", "equal_tailed")
    )
    assert (shortest < usual).all()
    events = (1 - np.exp(-effect @ np.maximum(days[["exposure", "exposure_lag1"]].to_numpy() - 0.5, 0).T)) @ y[
        days.index
    ]
    np.testing.assert_allclose(
        model.attributable(X, y, 0.5, draws=True), np.column_stack([events, events / y[days.index].sum()])
    )


def test_symmetric_expected_counts_and_dispersion():
    data = make_daily_counts(3000, dispersion=2, mean_count=50, random_state=0)
    model = CaseCrossoverBayes(design="symmetric", random_state=0).fit(data.X, data.y)
    assert model.dispersion_ == pytest.approx(2, rel=Z * np.sqrt(2 / 2400) + 0.1)  # plus the baseline's monthly steps
    rate = np.exp(model.posterior_["effect"][0, 0] * data.X.exposure)

    def around(values):
        return sum(values.shift(days, fill_value=0) for days in (-14, -7, 0, 7, 14))

    np.testing.assert_allclose(
        model.expected_counts(data.X, data.y, draws=True)[0], rate * around(data.y / around(rate))
    )


def test_days_are_found_by_site_and_date(model, data):
    X, y = data
    params, rows = {"effect": [0.1, 0.05]}, np.random.default_rng(0).permutation(300)[:250]
    for each in (model, holder(X, y, site="site", offset="people", design="symmetric")):
        blanked = X.assign(exposure=X.exposure.where(X.index.isin(rows)))
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            np.testing.assert_allclose(
                each.log_likelihood(X.iloc[rows], y.iloc[rows], params), each.log_likelihood(blanked, y, params)
            )
    lagged = add_moving_average(
        add_lags(X.iloc[rows, :3], "exposure", 1, site="site"), "exposure", range(2), site="site"
    )
    expected = X.exposure_lag1.where((X.index - 1).isin(rows)).iloc[rows]
    pd.testing.assert_series_equal(lagged.exposure_lag1, expected)
    np.testing.assert_allclose(lagged.exposure_mean0_1, (lagged.exposure + expected) / 2)
    with pytest.raises(ValueError, match="repeats 2004-01-01 in row 150.*site="):
        CaseCrossoverBayes(["exposure"], covariates=[]).fit(X, y)


@pytest.mark.parametrize("design", ["time_stratified", "symmetric"])
def test_a_list_of_events_gives_the_likelihood_of_the_counts(design):
    data = make_daily_counts(120, n_sites=2, mean_count=1, random_state=0)
    events = data.X.loc[data.X.index.repeat(data.y), ["date", "site"]].assign(
        date=lambda df: df.date.dt.strftime("%d%b%Y")
    )
    strata = case_crossover_strata(events, data.X, site="site", design=design)
    individual = holder(strata, strata.case, ["exposure"], strata="stratum", covariates=[]).log_likelihood(
        strata, strata.case, {"effect": 0.3}
    )
    counts = holder(data.X, data.y, site="site", design=design).log_likelihood(data.X, data.y, {"effect": 0.3})
    assert individual.shape == (1, data.y.sum())
    assert individual.sum() == pytest.approx(counts.sum())
    with pytest.warns(DataWarning, match="fall on days that daily lacks"):
        case_crossover_strata(events, data.X[:200], site="site")


def test_compare_refuses_other_windows_and_likelihoods(model, data):
    options = {"site": "site", "offset": "people"}
    assert len(compare({"a": model, "b": holder(*data, **options)}, *data)) == 2
    for other in ({"design": "symmetric"}, {"likelihood": "full"}, {"exposures": ["exposure"], "covariates": []}):
        with pytest.raises(ValueError, match="not comparable"):
            compare({"a": model, "b": holder(*data, **options, **other)}, *data)


DAYS = pd.Series(pd.date_range("2002-03-25", "2002-11-02"))
FORMS = {
    "date objects": DAYS.dt.date,
    "seconds": DAYS.astype("datetime64[s]"),
    "nanoseconds late in the day": DAYS.astype("datetime64[ns]") + pd.Timedelta("23h"),
    "periods": DAYS.dt.to_period("D"),
    "integers": DAYS.dt.strftime("%Y%m%d").astype(int),
    "floats": DAYS.dt.strftime("%Y%m%d").astype(float),
    "London": DAYS.dt.tz_localize("Europe/London"),
    "London as text": DAYS.dt.tz_localize("Europe/London").astype(str),
    "Arrow": DAYS.dt.date.astype("date32[pyarrow]"),
    "category": DAYS.astype(str).astype("category"),
    "SAS": DAYS.dt.strftime("%d%b%Y").str.upper(),
    "SAS with a time": DAYS.dt.strftime("%d%b%Y:00:00:00").str.upper(),
} | {
    form: DAYS.dt.strftime(form)
    for form in (
        "%Y-%m-%d",
        " %Y/%m/%d ",
        "%d/%m/%Y",
        "%m/%d/%Y 1:00 PM",
        "%d.%m.%Y",
        "%A, %B %d, %Y",
        "%Y-%m-%dT%H:%M:%SZ",
    )
}


@pytest.mark.parametrize("form", FORMS)
def test_dates_in_any_form_are_the_same_days(form):
    counts = 1 + np.arange(len(DAYS)) % 5
    table = count_events(pd.DataFrame({"date": FORMS[form].repeat(counts)}))
    assert table.date.tolist() == DAYS.tolist()
    assert table.events.tolist() == counts.tolist()


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["01/02/2002", "02/02/2002"], "ambiguous.*'01/02/2002' in row 0"),
        (["13/02/2002", "02/14/2002"], "mixes month-first"),
        ([37257, 37258], "bare number.*1899-12-30"),
        (["2002-01-01", "2002-02-30"], "'2002-02-30' in row 1"),
        (["01/02/02", "13/02/02"], "four-digit year"),
        (["2002-01-01", None], "1 in 'date'"),
        (pd.period_range("2002-01", periods=2, freq="M"), "not one calendar day"),
    ],
)
def test_bad_dates(dates, message):
    with pytest.raises(ValueError, match=message):
        CaseCrossoverBayes().fit(pd.DataFrame({"date": dates, "x": [1, 2]}), [1, 2])


@pytest.mark.parametrize(
    ("options", "scale", "message"),
    [
        ({}, -1, "negative values, the first in row 0"),
        ({}, 0.123, "must count events, but row 0"),
        ({}, 0, "zero on every day"),
        ({"design": "symmetric", "likelihood": "poisson"}, 1, "disjoint"),
        ({"likelihood": "full", "priors": {"concentration": priors.Uniform(0, 5)}}, 1, "must be a Gamma"),
        ({"likelihood": "full", "moves": "hamiltonian"}, 1, "only by its own move"),
    ],
)
def test_bad_input(data, options, scale, message):
    with pytest.raises(ValueError, match=message):
        CaseCrossoverBayes(site="site", **options).fit(data[0], data[1] * scale)
