import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from scipy import linalg, optimize, special, stats
from sklearn.model_selection import KFold, cross_val_predict

from sklife import CompartmentalHMM, compare, priors
from sklife._compartmental.model import ChainModel
from sklife.datasets import make_cohort
from sklife.preprocessing import add_reporting_noise, fit_cotinine, histories_from_questionnaire, sample_background

from ..helpers import Z, density_of, guide_of, likelihood_at, params_at

CIGS = [f"cigs_{j}" for j in range(1, 100)]
MINERS = {"entry_age": "age_entry", "exit_age": "age_exit"}
HIGH_RISK = {"intercept": -9.0, "sojourn_mean": 4.0, "sojourn_age_effect": -0.02}
DEATHS = 0.002 * np.exp(0.04 * np.arange(90))


def at(truth, data, **options):
    """A model whose draws all sit at the given values."""
    pinned = {name: priors.Uniform(value - 1e-9, value + 1e-9) for name, value in truth.items()}
    ageing = "sojourn_age_effect" in truth
    model = CompartmentalHMM(data.exposures, priors=pinned, age_dependent_sojourn=ageing, random_state=0, **options)
    return model.sample_prior(data.X[:200], data.y[:200], 16)


def assert_count(observed, probabilities):
    probabilities = np.asarray(probabilities)
    assert (
        abs(np.sum(observed) - probabilities.sum()) <= Z * np.sqrt((probabilities * (1 - probabilities)).sum()) + 1e-9
    )


@pytest.fixture(scope="module")
def miners(read):
    df = read("miners").merge(read("miners_smoking_by_age"), on="id")
    return df[["age_entry", "age_exit", *CIGS]], df.lung_cancer_death


def test_log_likelihood_matches_the_reference(miners, reference):
    truth, (X, y) = reference["hmm"]["loglik_at_fixed_parameters"], miners
    early = (y == 1) & (np.ceil(X.age_exit) - 1 == np.floor(X.age_entry))
    with pytest.raises(ValueError, match=f"Row {early.idxmax()} is diagnosed in the year of entry"):
        CompartmentalHMM(CIGS, start="entry", **MINERS).fit(X, y)
    for case in truth["values"]:
        rows = ~early | (case["start"] == "birth")
        model = CompartmentalHMM(CIGS, start=case["start"], n_stages=case["n_stages"], **MINERS).sample_prior(
            X[rows], y[rows], 16
        )
        pointwise = model.log_likelihood(X[rows], y[rows], truth["parameters"] | {"sojourn_mean": case["sojourn_mean"]})
        assert pointwise.shape == (1, case["n_people"])
        assert pointwise.sum() == pytest.approx(case["loglik"], abs=1e-6)


@pytest.mark.slow
def test_the_miners_converge(miners):
    model = CompartmentalHMM(CIGS, random_state=0, **MINERS).fit(*miners)
    assert model.converged_
    assert "far longer than its prior" in repr(model.tumour_probability(miners[0][:1]))


@pytest.mark.parametrize("n_stages", [1, 2, 5, 15])
def test_yearly_matrix_is_the_matrix_exponential(n_stages):
    params = {"sojourn_mean": np.array([0.8, 30]), "sojourn_age_effect": np.array([0.03, -0.01])}
    moves, diagnoses = ChainModel(n_stages, [], True).transitions(params, np.array([45]))
    for walker in range(2):
        rate = n_stages / (params["sojourn_mean"][walker] * np.exp(params["sojourn_age_effect"][walker] * -15))
        generator = rate * (np.eye(n_stages + 1, k=1) - np.diag([1] * n_stages + [0]))
        ours = np.column_stack([moves[0, walker].T, diagnoses[0, walker]])
        np.testing.assert_allclose(ours, linalg.expm(generator)[:-1], atol=1e-13)


def test_likelihood_against_the_full_matrix_with_deaths():
    """One person at a time, straight from the definition: covariates, a background column, and mortality cancelling."""
    data, rng = make_cohort(12, params=HIGH_RISK, mortality=DEATHS, random_state=2), np.random.default_rng(0)
    X = data.X.assign(radon=rng.normal(size=12), passive=rng.uniform(0, 1, 12))
    X["entry_age"] += rng.random(12) * np.minimum(X.exit_age - X.entry_age, 1)
    X.loc[0, "exit_age"], y = np.floor(X.entry_age[0]) + 0.9999, data.y.where(data.y.index > 0, 0)
    expected = []
    for (_, row), case in zip(X.iterrows(), y):
        smoking, state, total = row[data.exposures].ffill().to_numpy(), np.eye(5)[0], 0.0
        for age in range(int(np.ceil(row.exit_age))):
            smoked = np.flatnonzero(smoking[: age + 1])
            eta = -9 + np.log((smoking[: age + 1] + row.passive).sum()) * 0.7 + 0.06 * age + 0.3 * row.radon
            onset = special.expit(eta - (0.05 * (age - smoked[-1]) if len(smoked) else 0))
            step = linalg.expm(
                3 / (4 * np.exp(-0.02 * (age - 60))) * (np.diag([0, 1, 1, 1], 1) - np.diag([0, 1, 1, 1, 0]))
            )
            step[0, :2] = 1 - onset, onset
            state = np.append(state[:4], 0) @ step * (1 - DEATHS[age])
            hazard, seen = state[4] / state.sum(), min(row.exit_age, age + 1) - max(row.entry_age, age)
            if seen > 0:
                total += np.log(hazard) if case and age + 1 >= row.exit_age else seen * np.log(1 - hazard)
        expected.append(total)
    model = CompartmentalHMM(
        data.exposures,
        n_stages=3,
        terms=["quit", "age"],
        exposure_power=0.7,
        age_dependent_sojourn=True,
        background="passive",
    )
    params = HIGH_RISK | {"age_effect": 0.06, "quit_effect": -0.05, "coef": [0.3]}
    np.testing.assert_allclose(model.sample_prior(X, y, 16).log_likelihood(X, y, params)[0], expected, rtol=1e-9)
    density = density_of(model, X, y)
    theta = rng.normal(0, 0.3, (1, density.n_dim))
    reported = model.sample_prior(X, y, 16).log_likelihood(X, y, params_at(density, theta)[0])
    assert likelihood_at(density, theta) == pytest.approx(reported.sum())
    assert not np.isnan(density(rng.normal(0, 100, (100, density.n_dim)))).any()


@pytest.fixture(scope="module")
def data():
    return make_cohort(random_state=0)


@pytest.fixture(scope="module")
def model(data):
    return CompartmentalHMM(data.exposures, random_state=0).fit(data.X, data.y)


def test_the_truth_is_recovered(model, data):
    table = model.summary()
    assert ((table["mean"] - pd.Series(data.truth)).abs() < Z * table.sd).all()
    assert "sojourn_mean prior: 3.0 (0.7 to 13.0)" in table.attrs["notes"]


def test_bic_against_scipy(model, data):
    X, y = data.X[:500], data.y[:500]
    small = CompartmentalHMM(
        data.exposures, terms=["age"], start="birth", n_stages=1, target_ess=100, random_state=0
    ).fit(X, y)
    density = density_of(small, X, y)
    best = optimize.minimize(lambda u: -likelihood_at(density, u[None])[0], [-5, 0.5, 0.5, 1], method="L-BFGS-B")
    assert small.bic(X, y) == pytest.approx(2 * best.fun + 4 * np.log(500), abs=0.02)
    assert compare({"small": small}, X, y).bic["small"] == small.bic(X, y)


def test_predict_proba_reads_nothing_after_entry(model, data):
    X = data.X[:30]
    later = np.arange(90) > X.entry_age.to_numpy()[:, None]
    spoilt = X[data.exposures].astype(object).mask(later, "unknown").assign(entry_age=X.entry_age)
    np.testing.assert_array_equal(model.predict_proba(spoilt), model.predict_proba(X))
    np.testing.assert_allclose(model.risk(X)["mean"], model.predict_proba(X)[:, 1])
    np.testing.assert_array_equal(model.predict_proba(X.iloc[:, :75]), model.predict_proba(X))
    assert "net risk" in repr(model.risk(X))
    heavier = X.assign(**X[data.exposures].mask(later, 100.0))
    assert model.risk(heavier, future="given")["mean"].sum() > model.risk(heavier)["mean"].sum()


@pytest.mark.slow
def test_the_benefit_of_quitting_leans_on_the_sojourn_prior(miners):
    smoker = pd.DataFrame([[50.0, *(20.0 * (np.arange(99) >= 18))]], columns=["age_entry", *CIGS])
    changes = []
    for sigma in (0.75, 0.2):
        given = {"sojourn_mean": priors.LogNormal(np.log(3), sigma)}
        model = CompartmentalHMM(CIGS, priors=given, random_state=0, **MINERS).fit(*miners)
        changes.append(model.risk_difference(smoker, quit_at=50, horizon=20))
        print(model.summary().loc[["sojourn_mean"]], model.risk(smoker, horizon=20), changes[-1], sep="\n")
    assert "far longer than its prior" in changes[0].attrs["alarms"][0]
    assert changes[1]["median"].item() < changes[0]["median"].item() - 0.005


def test_both_sides_of_a_risk_difference_are_read_alike(model, data):
    X = data.X[data.X[data.exposures].iloc[:, 40:].nunique(axis=1) > 1][:8]
    other = X.assign(**{name: X[name] / 2 for name in data.exposures})
    assert not model.risk_difference(X, X, draws=True).any()
    for future in ("given", "carry"):
        sides = [model.risk(side, future=future, draws=True) for side in (other, X)]
        np.testing.assert_allclose(model.risk_difference(X, other, future=future, draws=True), sides[0] - sides[1])
    np.testing.assert_allclose(model.risk_difference(X, other)["mean"], -model.risk_difference(other, X)["mean"])


def test_quitting_and_ratios(model, data):
    person = pd.DataFrame([[45.0, *(20.0 * (np.arange(90) >= 18))]], columns=["entry_age", *data.exposures])
    quitter = person.assign(**dict.fromkeys(data.exposures[50:], 0.0))
    change = model.risk_difference(person, quit_at=50, horizon=30, draws=True)
    np.testing.assert_allclose(
        change, model.risk(quitter, horizon=30, future="given", draws=True) - model.risk(person, horizon=30, draws=True)
    )
    np.testing.assert_allclose(change, model.risk_difference(person, quitter, horizon=30, draws=True))
    assert np.median(change) < 0
    post = model.posterior_
    expected = post["exposure_power"] * np.log((28 * 20 + 46 * 0.05) / (46 * 0.05)) + 18 * post["start_age_effect"]
    np.testing.assert_allclose(np.log(model.odds_ratio(person, draws=True))[:, 0], expected)
    never = person.assign(**dict.fromkeys(data.exposures, 0.0))
    np.testing.assert_allclose(
        model.rate_ratio(person, draws=True),
        model.risk(person, horizon=1, draws=True) / model.risk(never, horizon=1, draws=True),
    )


@pytest.fixture(scope="module")
def big():
    return make_cohort(12_000, params=HIGH_RISK, n_stages=3, follow_up=(8, 8), random_state=0)


def test_risk_matches_the_independent_simulator(big):
    model = at(big.truth, big, n_stages=3)
    survivors_history = big.X[big.exposures].ffill(axis=1).assign(entry_age=big.X.entry_age)
    for horizon in (1, 8):
        risk = model.risk(survivors_history, horizon=horizon, future="given")["mean"]
        diagnosed = (big.y == 1) & (big.X.exit_age <= big.X.entry_age + horizon)
        for _, rows in risk.groupby(pd.qcut(risk, 4), observed=True):
            assert_count(diagnosed[rows.index], rows)


@pytest.mark.parametrize("start", ["birth", "entry"])
def test_states_sum_to_one_and_match_simulated_lives(big, start):
    X = big.X[:3].assign(entry_age=[50, 60, 65], exit_age=80)
    table = pd.DataFrame(
        {"age": np.tile(np.arange(90), 2), "sex": np.repeat(["f", "m"], 90), "q": np.append(DEATHS / 2, DEATHS)}
    )
    model = at(
        big.truth,
        type(big)(
            X=big.X[big.X.exit_age > big.X.entry_age + 1].assign(sex="f"),
            y=big.y[big.X.exit_age > big.X.entry_age + 1],
            exposures=big.exposures,
        ),
        n_stages=3,
        start=start,
        mortality=table,
        covariates=[],
    )
    X = X.assign(sex=["f", "m", "m"])
    states = model.state_probabilities(X, [55, 72.5, 80], future="given")["mean"].unstack()
    assert states.loc[1, 55.0].isna().all()
    np.testing.assert_allclose(states.dropna().sum(axis=1), 1)
    lives, n = model.simulate(X, 20_000, random_state=0), 20_000
    for row, life in lives.groupby("row"):
        dead, diagnosed = life.death_age.notna(), life.diagnosis_age.notna()
        tumour = (life.onset_age.notna() | life.tumour_at_entry) & ~dead & ~diagnosed
        for observed, probability in zip(
            [~(dead | diagnosed | tumour), tumour, diagnosed, dead], states.loc[row, 80.0], strict=True
        ):
            assert_count(observed, np.full(n, probability))
        assert_count(life.onset_age.notna(), np.full(n, model.p_case(X)["mean"][row]))
        assert_count(life.tumour_at_entry, np.full(n, model.tumour_probability(X)["mean"][row]))
    np.testing.assert_allclose(
        model.cumulative_incidence(X, 80, future="given")["mean"], states.xs(80, level="age").diagnosed
    )
    assert "net risk" not in repr(model.risk(X))
    with pytest.raises(ValueError, match="no rows for {'sex': 'x'}"):
        model.risk(X.assign(sex="x"))
    with pytest.raises(ValueError, match="X has no column 'sex'"):
        model.risk(X.drop(columns="sex"))


def test_onset_age_and_time_to_diagnosis_follow_the_erlang(big):
    truth = {name: value for name, value in big.truth.items() if name != "sojourn_age_effect"}
    model, delay = at(truth, big, n_stages=3), np.diff(stats.gamma(3, scale=4 / 3).cdf(np.arange(71)))
    np.testing.assert_allclose(model.time_to_diagnosis(70)["mean"], delay, atol=1e-8)
    person = pd.DataFrame([[50, 70.4, *np.zeros(90)]], columns=big.X.columns)
    onset = special.expit(-9 + 0.5 * np.log(0.05 * np.arange(1, 71)) + 0.07 * np.arange(70))
    mass = onset * np.cumprod(np.append(1, 1 - onset[:-1])) * delay[::-1]
    np.testing.assert_allclose(model.onset_age(person)["mean"], np.append(mass / mass.sum(), 0), atol=1e-7)


def test_fractions_of_one_are_the_ordinary_fit_and_equal_ones_change_nothing(data):
    X, y, rng = data.X[:400], data.y[:400], np.random.default_rng(0)
    plain = density_of(CompartmentalHMM(data.exposures), X, y)
    theta = guide_of(CompartmentalHMM(data.exposures), X, y).modes()[0].centre + rng.normal(0, 0.2, (5, plain.n_dim))
    for density in (
        density_of(CompartmentalHMM(data.exposures, sampling_fractions=(1, 1)), X, y),
        density_of(CompartmentalHMM(data.exposures, sampling_fractions=(1 - 1e-12, 1)), X, y),  # which is adjusted
        density_of(CompartmentalHMM(data.exposures, sampling_fractions="f"), X.assign(f=0.1), y),
    ):
        np.testing.assert_allclose(np.diff(density(theta)), np.diff(plain(theta)), atol=1e-6)


@pytest.mark.slow
def test_case_control_fits_converge_and_cover_the_truth():
    def covered(seed):
        data = make_cohort(12_000, params={"intercept": -12.5}, sampling_fractions=(0.04, 1), random_state=seed)
        model = CompartmentalHMM(data.exposures, sampling_fractions=(0.04, 1), random_state=seed)
        table, truth = model.fit(data.X, data.y).summary(), pd.Series(data.truth)
        return (table.lower < truth) & (truth < table.upper), model.n_steps_ if model.converged_ else np.inf

    n = 200
    inside, taken = zip(*Parallel(2)(delayed(covered)(seed) for seed in range(n)))
    rates = pd.DataFrame(inside).mean()
    print(rates, "median, 99th percentile and most steps:", np.quantile(taken, [0.5, 0.99, 1], method="higher"))
    assert (np.array(taken) > 1000).sum() <= 1  # stuck in a tail
    assert ((rates.drop("sojourn_mean") - 0.95).abs() < 3.5 * np.sqrt(0.95 * 0.05 / n)).all()
    assert rates["sojourn_mean"] > 0.95  # its truth is the prior's median


@pytest.mark.slow
def test_cross_validated_risks_are_calibrated():
    data = make_cohort(5000, follow_up=(3, 20), random_state=1)
    model = CompartmentalHMM(data.exposures, horizon=5, random_state=0)
    risk = pd.Series(cross_val_predict(model, data.X, data.y, cv=KFold(3), method="predict_proba", n_jobs=2)[:, 1])
    time = data.X.exit_age - data.X.entry_age
    for _, rows in risk.groupby(pd.qcut(risk, [0, 0.5, 0.8, 1]), observed=True):
        curve = stats.ecdf(stats.CensoredData.right_censored(time[rows.index], data.y[rows.index] == 0)).cdf
        band = curve.confidence_interval(1 - 2 * stats.norm.sf(Z), method="log-log")
        assert band.low.evaluate(5) < rows.mean() < band.high.evaluate(5)


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"n_stages": 500}, {}, "limit is 50"),
        ({"terms": ["sex"]}, {}, "Each of terms"),
        ({"background": 0}, {}, "no exposure in any earlier year"),
        ({"sampling_fractions": (20, 1)}, {}, "not its inverse"),
        ({"mortality": [5.0] * 90}, {}, "not rates per 1,000"),
        ({}, {"cigs_3": np.nan}, "before their end.*'cigs_3', row 0"),
        ({}, {"exit_age": 10}, "must come after"),
    ],
)
def test_bad_input(data, options, change, message):
    with pytest.raises(ValueError, match=message):
        CompartmentalHMM(data.exposures, **options).fit(data.X.assign(**change), data.y)


def test_histories_from_questionnaire():
    nan = np.nan
    answers = pd.DataFrame(
        [
            ("never", nan, nan, nan, nan, nan, nan),
            ("Former", 18, 21.5, nan, nan, 10, 20),
            ("current", 18, 19, 22, nan, 10, nan),
        ],
        columns=["status", "start", "stop", "start_2", "stop_2", "intensity", "in_20s"],
    )
    options = {
        "start_age": ["start", "start_2"],
        "stop_age": ["stop", "stop_2"],
        "intensity_by_decade": {20: "in_20s"},
        "last_age": 24,
    }
    histories = histories_from_questionnaire(answers, **options)
    assert histories.loc[:, "cigs_18":].to_numpy().tolist() == [
        [0] * 7,
        [0, 10, 10, 20, 10, 0, 0],
        [0, 10, 0, 0, 0, 10, 10],
    ]
    assert histories_from_questionnaire(answers[:2], intensity=None, **options).loc[1, "cigs_19"] == 20
    for change, message in [
        ({"stop": nan}, "Row 1 stopped smoking"),
        ({"start": 30}, "Row 0 never smoked"),
        ({"intensity": nan}, "Row 2 has smoked"),
    ]:
        with pytest.raises(ValueError, match=message):
            histories_from_questionnaire(answers.assign(**change), **options)


def test_noise_cotinine_and_background():
    noisy = add_reporting_noise(np.tile([0, 0.1, 10, 35, 36, np.nan], (4000, 1)), random_state=0).to_numpy()
    assert (noisy[:, 0] == 0).all()
    assert noisy[:, 1].min() == 0
    assert np.isnan(noisy[:, 5]).all()
    np.testing.assert_allclose(noisy[:, 2:5].std(axis=0), [0.51, 1.28, 2.55], rtol=Z / np.sqrt(8000))
    intensity = np.array([0, 5, 5, 10, 10, 10, 20])
    line = fit_cotinine(intensity, 70 + 430 * np.log(np.maximum(intensity, 1)) + [-65, 9, -9, 4, 4, -8, 0])
    assert (line.alpha, line.beta, line.r_squared) == pytest.approx((70, 430, 1))
    background = sample_background([0, 7], 70, 4000, n_years=25, random_state=0)
    assert background.mean() == pytest.approx(0.05, abs=Z * 0.01 / np.sqrt(4000))
    assert background.std() == pytest.approx(0.01, rel=Z / np.sqrt(8000))
