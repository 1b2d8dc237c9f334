import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.base import clone

from sklife import RelevantExposureClassifier, priors
from sklife.datasets import make_life_course
from sklife.exceptions import DataWarning

from ..helpers import (
    Settings,
    Z,
    assert_gradient,
    assert_mean,
    assert_same_posterior,
    assert_sd,
    density_of,
    guide_of,
    likelihood_at,
    params_at,
    sample,
)

SBP = ["sbp_1", "sbp_2", "sbp_3"]
PERIODS = ["period_1", "period_2", "period_3"]
REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.fixture(scope="module")
def framingham(read):
    df = read("framingham_sbp")
    df[[*SBP, "age"]] = df[[*SBP, "age"]].apply(lambda column: (column - column.mean()) / column.std())
    return df


@pytest.fixture(scope="module")
def data():
    data = make_life_course(700, random_state=0)
    data.X["age"] = np.random.default_rng(1).normal(50, 10, 700)
    return data


@pytest.fixture(scope="module")
def model(data):
    return RelevantExposureClassifier(PERIODS, random_state=0).fit(data.X, data.y)


@pytest.fixture(scope="module")
def grouped_table():
    return pd.read_csv(REFERENCE / "hierarchical.csv")


@pytest.fixture(scope="module")
def grouped(grouped_table):
    return RelevantExposureClassifier(group="group", random_state=0).fit(
        grouped_table.drop(columns="case"), grouped_table.case
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("key", "covariates"), [("unadjusted", []), ("adjusted", ["age", "female"])])
def test_framingham_agrees_with_jags(framingham, reference, key, covariates):
    model = RelevantExposureClassifier(SBP, random_state=0).fit(framingham[SBP + covariates], framingham.cvd)
    names = {"alpha": "intercept", "delta": "effect", "age": "coef[age]", "female": "coef[female]"}
    names |= {f"w[{t}]": f"weights[sbp_{t}]" for t in (1, 2, 3)}
    draws = model.posterior_.to_frame()
    for name, truth in reference["life_course"][key]["jags"]["posterior"].items():
        assert_mean(draws[names[name]], truth["mean"], truth["mcse_mean"])
        assert_sd(draws[names[name]], truth["sd"], truth["ess_bulk"])


@pytest.mark.parametrize(("scenario", "effect"), [("critical", 2), ("sensitive", -1.5)])
def test_the_orthant_move_agrees_with_the_hamiltonian(scenario, effect):
    """On the first data set that the move is chosen for; under a critical period, not all suit it."""
    model, rng = RelevantExposureClassifier(target_ess=10_000, random_state=0), np.random.default_rng(0)
    candidates = (make_life_course(1000, scenario=scenario, effect=effect, random_state=seed) for seed in range(15))
    data = next(data for data in candidates if guide_of(model, data.X, data.y).own_start(rng, None, 64, []))
    assert_same_posterior(clone(model).fit(data.X, data.y), model.set_params(moves="hamiltonian").fit(data.X, data.y))


def test_free_weights_against_glm(framingham, reference):
    X, glm = framingham[[*SBP, "age", "female"]], reference["life_course"]["adjusted"]["glm"]
    model = RelevantExposureClassifier(SBP, weights="free", random_state=0).fit(X, framingham.cvd)
    intercept, *slopes = glm["coef"].values()
    params = {"intercept": intercept, "period_effect": slopes[:3], "coef": {"female": slopes[4], "age": slopes[3]}}
    assert model.log_likelihood(X, framingham.cvd, params).sum() == pytest.approx(glm["loglik"], abs=1e-6)
    errors = np.array(list(glm["se"].values()))[1:4]
    assert (np.abs(model.posterior_["period_effect"].mean(axis=0) - slopes[:3]) < Z * errors / np.sqrt(1000)).all()


def test_groups_agree_with_jags(grouped):
    draws = grouped.posterior_.to_frame()
    truths = json.loads((REFERENCE / "hierarchical.json").read_text())["posterior"]
    assert grouped.converged_
    assert (draws["group_weights[1, period_3]"] == 0).all()
    assert len(truths) == draws.shape[1] - 1
    for name, truth in truths.items():
        label = name.replace(",", ", period_") if name.startswith("group") else name.replace("[", "[period_")
        assert_mean(draws[label], truth["mean"], truth["sd"] / np.sqrt(truth["ess"]))
        assert_sd(draws[label], truth["sd"], truth["ess"])


def test_grouped_coordinates_keep_the_prior(grouped_table):
    """With the data switched off, the sampler must give what drawing from the prior directly gives."""
    given = {"intercept": priors.Normal(0, 1), "effect": priors.Normal(1, 1), "weights": priors.Dirichlet([1, 2, 3])}
    guide = guide_of(
        RelevantExposureClassifier(group="group", priors=given), grouped_table.iloc[:40, :4], grouped_table.case[:40]
    )
    density = guide.density
    density.given.linear.log_likelihood = lambda coefficients: np.zeros(len(coefficients))
    density.given.linear.gradient = np.zeros_like
    rng = np.random.default_rng(0)
    sampled, direct = sample(guide, Settings(), rng).draws, density.prior_draws(100_000, rng)
    for name, truth in direct.items():
        columns = sampled[name].reshape(np.prod(sampled[name].shape[:2]), -1) if truth.size else np.empty((0, 0))
        for column, expected in zip(columns.T, truth.reshape(100_000, columns.shape[1]).T):
            if expected.std() > 0:
                assert_mean(column, expected.mean(), expected.std() / np.sqrt(100_000))
                assert_sd(column, expected.std(), 100_000)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "free"},
        {"weights": [0.5, 0.5, 0]},
        {"priors": {"intercept": priors.Uniform(-9, 9), "effect": priors.Gamma(2, 1), "coef[age]": priors.Normal()}},
        {"group": "group"},
        {"group": "group", "group_intercepts": False, "priors": {"effect": priors.HalfNormal(3)}},
        {"group": "group", "weights": [0.2, 0.3, 0.5]},
    ],
    ids=str,
)
def test_density(options):
    data, rng = (
        make_life_course(203, n_groups=4 if "group" in options else None, random_state=0),
        np.random.default_rng(0),
    )
    X, counts = data.X.assign(age=rng.normal(5, 1, 203)), rng.integers(1, 3, 203)
    model = RelevantExposureClassifier(PERIODS, **options)
    density = density_of(model, X, data.y, counts)
    theta = rng.normal(0, 0.5, (3, density.n_dim))
    if "u" in density.space.slices:  # the few nodes that steer must be close to the full sum, which must be exact
        rough, weights = density.gradient(theta), density._weights
        weights.nodes, weights.log_node_mass = weights.values, weights.log_mass
        np.testing.assert_allclose(rough, density.gradient(theta), atol=0.05)
    assert_gradient(density, theta)
    assert not np.isnan(density(rng.normal(0, 300, (50, density.n_dim)))).any()
    if "group" not in options:
        holder = model.sample_prior(X, data.y)
        for params, expected in zip(params_at(density, theta), likelihood_at(density, theta), strict=True):
            assert holder.log_likelihood(X, data.y, params)[0] @ counts == pytest.approx(expected)


def test_predictions_and_contrasts_are_made_draw_by_draw(model, data):
    post, X = model.posterior_, data.X[:20]
    exposure = post["weights"] @ X[PERIODS].to_numpy().T
    probability = special.expit(
        post["intercept"][:, None] + post["effect"][:, None] * exposure + post["coef"] * X.age.to_numpy()
    )
    np.testing.assert_allclose(model.predict_proba(X)[:, 1], probability.mean(axis=0))
    np.testing.assert_allclose(model.predict_interval(X, 0.8), np.quantile(probability, [0.1, 0.9], axis=0).T)
    np.testing.assert_allclose(model.relevant_exposure(X, draws=True), exposure)
    expected = np.exp(post["effect"][:, None] * exposure)
    for history, reference in [
        (X, 0),
        (X[PERIODS], [0, 0, 0]),
        (X, dict.fromkeys(PERIODS, 0)),
        (X, X.assign(**dict.fromkeys(PERIODS, 0))),
    ]:
        np.testing.assert_allclose(model.odds_ratio(history, reference, draws=True), expected)
    older = model.odds_ratio(X.assign(age=X.age + 10), X)
    assert list(older) == ["median", "lower", "upper"]
    np.testing.assert_allclose(older["median"], np.median(np.exp(10 * post["coef"])))
    with pytest.raises(ValueError, match="Did you mean 'period_1'"):
        model.odds_ratio(X, {"perod_1": 0})


def test_hypotheses(model, data):
    weights, table = model.posterior_["weights"], model.hypothesis_probabilities()
    assert table.prior.tolist() == pytest.approx([0.045, 0.91, 0.045])
    share = np.mean(np.ptp(weights, axis=1) >= 0.85)
    assert table.loc["critical", ["posterior", "bayes_factor"]].tolist() == pytest.approx(
        [share, share / (1 - share) * 0.955 / 0.045]
    )
    orderings = model.ordering_probabilities()
    assert orderings.posterior["period_1 > period_2 > period_3"] == np.mean((np.diff(weights) < 0).all(axis=1))
    assert orderings.posterior.sum() == pytest.approx(1)
    distances = model.distances({"truth": data.truth["weights"]})["median"]
    assert distances.idxmin() == "truth"
    assert distances["critical[period_2]"] == pytest.approx(np.median(np.linalg.norm(weights - [0, 1, 0], axis=1)))
    ranking = model.compare_hypotheses(data.X, data.y)
    assert len(ranking) == 6
    assert ranking.index[-1] == "critical[period_3]"


@pytest.mark.parametrize("alpha", [1, [2, 1, 1, 1, 3]])
def test_prior_probabilities_match_prior_draws(alpha):
    data = make_life_course(50, weights=np.ones(5) / 5, random_state=0)
    model = RelevantExposureClassifier(priors={"weights": priors.Dirichlet(alpha)}, random_state=0)
    model = model.sample_prior(data.X, data.y, 40_000)
    for table in (model.hypothesis_probabilities(critical=0.6), model.ordering_probabilities()):
        assert (np.abs(table.posterior - table.prior) < Z * np.sqrt(table.prior * (1 / 40_000 + 1 / 400_000))).all()


def test_weights_without_an_effect_are_flagged():
    data = make_life_course(150, random_state=0)
    model = RelevantExposureClassifier(random_state=0).fit(pd.concat([data.X] * 2), np.repeat([0, 1], 150))
    for output in (model.hypothesis_probabilities, model.ordering_probabilities, model.distances):
        with pytest.warns(DataWarning, match="weights mean nothing"):
            assert "weights mean nothing" in repr(output())


def test_frequency_weights_are_repeated_rows(data):
    counts = np.arange(700) % 3
    weighted = RelevantExposureClassifier(PERIODS, random_state=0).fit(data.X, data.y, counts)
    repeated = RelevantExposureClassifier(PERIODS, random_state=0).fit(
        data.X.loc[data.X.index.repeat(counts)], data.y.repeat(counts)
    )
    assert weighted.posterior_ == repeated.posterior_


def test_priors_apply_to_the_reported_parameters(data):
    given = {"intercept": priors.Normal(-3, 0.001), "coef[age]": priors.Uniform(0.05, 0.1)}
    model = RelevantExposureClassifier(PERIODS, priors=given, random_state=0).fit(data.X, data.y)
    assert_mean(model.posterior_["intercept"], -3)
    assert model.posterior_["coef"].min() > 0.05
    assert model.priors_["effect"].scale == pytest.approx(2.5 / np.sqrt(data.X[PERIODS].var().mean()))
    prior = RelevantExposureClassifier(PERIODS, priors=given, random_state=0).sample_prior(data.X, data.y)
    assert stats.kstest(prior.posterior_["coef"][:, 0], stats.uniform(0.05, 0.05).cdf).pvalue > 1e-5
    with pytest.raises(ValueError, match="'efect'.*Valid names: 'intercept', 'effect', 'weights', 'coef'"):
        RelevantExposureClassifier(PERIODS, priors={"efect": priors.Normal()}).fit(data.X, data.y)
    with pytest.raises(ValueError, match="must be a Dirichlet"):
        RelevantExposureClassifier(PERIODS, priors={"weights": priors.Normal()}).fit(data.X, data.y)


def test_group_predictions(grouped, grouped_table):
    X, post = grouped_table.iloc[:10, :4], grouped.posterior_
    group = X.group.to_numpy() - 1
    exposure = np.einsum("dnt,nt->dn", post["group_weights"][:, group], X[PERIODS].fillna(0))
    eta = post["intercept"][:, None] + post["group_intercept"][:, group] + post["group_effect"][:, group] * exposure
    np.testing.assert_allclose(grouped.predict_proba(X)[:, 1], special.expit(eta).mean(axis=0))
    np.testing.assert_allclose(grouped.odds_ratio(X, 0, draws=True), np.exp(post["group_effect"][:, group] * exposure))
    new = pd.DataFrame({"period_1": [1.0], "period_2": 1.0, "period_3": np.nan, "group": "new"})
    log_ratio = np.log(grouped.odds_ratio(new, 0, draws=True)[:, 0])
    assert_mean(log_ratio - post["effect"], 0)
    assert_mean((log_ratio - post["effect"]) ** 2 - post["effect_sd"] ** 2, 0)
    np.testing.assert_array_equal(grouped.predict_proba(new), grouped.predict_proba(new))


def test_empty_is_not_zero(grouped, grouped_table):
    X, y = grouped_table.iloc[:, :4].copy(), grouped_table.case
    with pytest.raises(ValueError, match="144 in 'period_3'"):
        RelevantExposureClassifier(PERIODS).fit(X, y)
    with pytest.warns(DataWarning, match="had not lived"):
        grouped.predict_proba(X.fillna(1))
    X.loc[7, "period_2"] = np.nan
    with pytest.raises(ValueError, match="Row 7 lacks 'period_2'"):
        RelevantExposureClassifier(group="group").fit(X, y)
    with pytest.raises(ValueError, match="1 in 'period_2'"):
        grouped.predict_proba(X.loc[[7]])


@pytest.mark.parametrize("scenario", ["critical", "accumulation", "sensitive"])
def test_the_papers_scenarios_are_recovered(scenario):
    data = make_life_course(3000, scenario=scenario, random_state=0)
    table = RelevantExposureClassifier(random_state=0).fit(data.X, data.y).summary()
    assert (np.abs(table["mean"] - [0, 2, *data.truth["weights"]]) < Z * table.sd).all()
