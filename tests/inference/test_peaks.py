"""Data that break each model's assumptions, and give its posterior several peaks.

The truth is from SciPy's optimisers or quadrature, on likelihoods that are written out here.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import sklife
from sklife import RelevantExposureClassifier, datasets, priors
from sklife._inference.peaks import peaks_of_a_stall
from sklife.exceptions import ConvergenceWarning, DataWarning

from ..helpers import Density, Flat, Guide, Parameter, Settings, Space, assert_mean, density_of, guide_of, sample

PERIODS = ["child", "youth", "adult"]
OPPOSED = "opposite directions: 'child' clearly raises.*'adult' clearly lowers.*weights='free'"


def seeds(n_quick, n_all):
    return [pytest.param(seed, marks=[] if seed < n_quick else pytest.mark.slow) for seed in range(n_all)]


def assert_on_the_top(model, X, y, top, n_parameters):
    """The best of a thousand draws is far nearer to the maximum than the typical one, at n_parameters / 2."""
    assert model.converged_
    assert model.log_likelihood(X, y).sum(axis=1).max() > top - n_parameters / 2 - 3


class Hidden(Density):
    """The peak at 1.5 has `share` of the mass."""

    def __init__(self, n_dim, share):
        self.space, self._share = Space([Parameter("x", Flat(), [""] * n_dim)]), share

    def log_likelihood(self, values):
        near, far = (((values["x"] - centre) ** 2).sum(axis=1) / 0.02 for centre in (1.5, -1.5))
        return np.logaddexp(np.log(self._share) - near, np.log1p(-self._share) - far)


class KnowsOnePeak(Guide):
    def starts(self):
        return [np.full(self.density.n_dim, 1.4)]


@pytest.mark.parametrize(("n_dim", "moves"), [(1, "auto"), (6, "auto"), (6, "hamiltonian")])
@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_peak_that_the_guess_misses_gets_its_mass(n_dim, moves, share):
    run = sample(KnowsOnePeak(Hidden(n_dim, share)), Settings(moves=moves), np.random.default_rng(0))
    assert run.converged
    assert_mean(run.draws["x"][..., 0] > 0, share)


def test_walkers_that_stall_on_two_peaks_show_both():
    rng, guide = np.random.default_rng(0), KnowsOnePeak(Hidden(3, 0.7))
    walkers = rng.normal(np.repeat([1.5, -1.5], [56, 8])[:, None], 0.1, (64, 3))
    peaks = peaks_of_a_stall(guide, walkers, guide.density(walkers), guide.modes(), rng)
    assert sorted(peak.centre[0] for peak in peaks) == pytest.approx([-1.5, 1.5], abs=0.05)
    assert peaks_of_a_stall(guide, walkers, guide.density(walkers), peaks, rng) == []


def opposed_periods(seed, n=3000):
    """The first period harms and the last protects, under a confounder that hides which is the stronger."""
    rng = np.random.default_rng(seed)
    confounder = rng.normal(size=n)
    X = pd.DataFrame(0.6 * confounder[:, None] + rng.normal(size=(n, 3)), columns=PERIODS).assign(ses=confounder)
    slopes = [rng.uniform(0.4, 0.5), 0, -rng.uniform(0.7, 0.9), 1.2]
    return X, rng.random(n) < special.expit(X.to_numpy() @ slopes)


def best_with_one_sign(X, y):
    design = sm.add_constant(X.to_numpy())

    def loss(slopes):
        eta = design @ slopes
        return -special.log_expit(np.where(y, eta, -eta)).sum(), (special.expit(eta) - y) @ design

    bounds = [[(None, None), *[side] * 3, (None, None)] for side in ((0, None), (None, 0))]
    return max(-optimize.minimize(loss, np.zeros(5), jac=True, bounds=each).fun for each in bounds)


def mislead(monkeypatch, model, X, y):
    """Make the model start on the lesser peak alone."""
    guide = type(guide_of(model, X, y))
    starts = guide.starts
    monkeypatch.setattr(guide, "starts", lambda self: starts(self)[-1:])


@pytest.mark.filterwarnings("ignore:.*opposite directions")
def test_a_peak_that_could_not_be_sampled_is_not_converged(monkeypatch):
    (X, y), model = opposed_periods(0, n=1000), RelevantExposureClassifier(PERIODS, random_state=0)
    mislead(monkeypatch, model, X, y)
    monkeypatch.setattr("sklife._inference.sampler._MOST_RESTARTS", 0)
    with pytest.warns(ConvergenceWarning, match="a separate peak that the draws lack"):
        assert not model.fit(X, y).converged_


@pytest.mark.parametrize("seed", seeds(2, 30))
@pytest.mark.parametrize("misled", [False, True])
def test_opposed_periods_under_a_confounder(seed, misled, monkeypatch):
    """When `misled`, the model starts on the lesser peak alone, and only the shared search can save it."""
    (X, y), model = opposed_periods(seed), RelevantExposureClassifier(PERIODS, random_state=seed)
    if misled:
        mislead(monkeypatch, model, X, y)
    with pytest.warns(DataWarning, match=OPPOSED):
        model.fit(X, y)
    assert_on_the_top(model, X, y, best_with_one_sign(X, y), 8)  # a weight against its bound costs twice
    assert "opposite directions" in repr(model.odds_ratio(1, 0))


def opposed_in_design(design, seed):
    """The same under the other designs: the estimator, its table and y, and a log-likelihood that is written out."""
    (X, _), rng = opposed_periods(seed), np.random.default_rng([seed, 1])
    matrix = X.to_numpy()
    eta = matrix @ [0.45, 0, -0.8, 1.2]
    if design == "measurement":
        y = eta + rng.normal(0, 2, len(X))
        return sklife.RelevantExposureRegressor(PERIODS), X, y, lambda b: -len(y) / 2 * np.log(np.var(y - matrix @ b))
    if design == "matched":
        luck = (eta + rng.gumbel(size=len(X))).reshape(-1, 4)
        y, model = (luck == luck.max(axis=1, keepdims=True)).ravel(), RelevantExposureClassifier(PERIODS, strata="set")
        return (
            model,
            X.assign(set=X.index // 4),
            y,
            lambda b: special.log_softmax((matrix @ b).reshape(-1, 4), 1).ravel() @ y,
        )
    wait = rng.exponential(np.exp(-eta))
    y, time, model = wait < 1, np.minimum(wait, 1), sklife.RelevantExposureHazard(PERIODS, baseline_intervals=1)
    return model, X.assign(time=time), y, lambda b: y @ matrix @ b - y.sum() * np.log(time @ np.exp(matrix @ b))


@pytest.mark.parametrize("seed", seeds(1, 10))
@pytest.mark.parametrize("misled", [False, True])
@pytest.mark.parametrize("design", ["matched", "measurement", "follow_up"])
def test_opposed_periods_in_each_design(design, seed, misled, monkeypatch):
    model, X, y, log_likelihood = opposed_in_design(design, seed)
    if misled:
        mislead(monkeypatch, model, X, y)
    with pytest.warns(DataWarning, match=OPPOSED):
        draws = model.set_params(random_state=seed).fit(X, y).posterior_
    bounds = [[*[side] * 3, (None, None)] for side in ((0, None), (None, 0))]
    top = max(-optimize.minimize(lambda b: -log_likelihood(b), np.zeros(4), bounds=each).fun for each in bounds)
    slopes = np.column_stack([draws["effect"][:, None] * draws["weights"], draws["coef"]])
    assert max(map(log_likelihood, slopes[::5])) > top - 7


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_groups_are_not_stranded_on_different_peaks(seed):
    X, y = opposed_periods(seed)
    with pytest.warns(DataWarning, match=OPPOSED):
        model = RelevantExposureClassifier(PERIODS, group="g", target_ess=400, random_state=seed)
        model.fit(grouped := X.assign(g=np.arange(len(X)) % (2 + seed % 3)), y)
    assert_on_the_top(model, grouped, y, best_with_one_sign(X, y), 12)


def test_groups_that_truly_differ_in_sign_keep_their_own():
    data = datasets.make_life_course(2000, weights=[0.5, 0.3, 0.2], random_state=0)
    second = np.arange(2000) % 2 == 1
    model = RelevantExposureClassifier(group="g", target_ess=400, random_state=0)
    model.fit(data.X.assign(g=second), data.y ^ second)
    assert (model.posterior_["group_effect"] * [1, -1] > 1).all()


@pytest.mark.parametrize("group", [None, "g"])
def test_mirrored_data_give_each_sign_half(group):
    data = datasets.make_life_course(300, weights=[1, -1], effect=1, correlation=0, random_state=0)
    X = pd.concat([data.X, -data.X.iloc[:, ::-1].set_axis(data.X.columns, axis=1)])
    X = X if group is None else X.assign(g=np.arange(600) % 2)
    with pytest.warns(DataWarning, match="opposite directions"):
        model = RelevantExposureClassifier(group=group, target_ess=400, random_state=0).fit(X, np.tile(data.y, 2))
    assert_mean(model.posterior_["effect"] > 0, 0.5)


@pytest.mark.parametrize("seed", range(5))
def test_periods_with_no_effect_are_not_called_opposed(seed):
    data = datasets.make_life_course(1000, weights=np.eye(6)[0], effect=seed / 2, random_state=seed)
    model = RelevantExposureClassifier(target_ess=100, random_state=seed).fit(data.X, data.y)
    assert "opposite" not in repr(model.summary())


@pytest.mark.filterwarnings("ignore:These data cannot identify")
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_recent_and_distant_doses_that_act_in_opposite_ways(seed):
    rng, data = np.random.default_rng(seed), datasets.make_risk_sets(400, random_state=seed)
    doses, since = data.X[data.exposures].to_numpy(), data.X.age.to_numpy()[:, None] - np.arange(1, 71) + 0.5
    doses, confounder = doses * (since >= 0.5), rng.normal(size=len(doses)) + doses.sum(axis=1) / 10
    slopes = (-1) ** seed * np.where(since < rng.uniform(15, 30), rng.uniform(0.05, 0.15), -rng.uniform(0.05, 0.2))
    waits = rng.standard_exponential(len(doses)) / np.exp((doses * slopes).sum(axis=1) + 0.8 * confounder)
    y, X = (np.arange(5) == waits.reshape(-1, 5).argmin(axis=1)[:, None]).ravel(), data.X.assign(c=confounder)
    model = sklife.LaggedExcessRateRatio(data.exposures, form="loglinear", random_state=seed).fit(X, y)

    row, year = np.nonzero(doses)

    def loss(values, weights):
        eta = np.bincount(row, np.log1p(np.expm1(values[0] * doses[row, year]) * weights), len(y))
        eta += values[1] * confounder
        return special.logsumexp(eta.reshape(-1, 5), axis=1).sum() - eta[y].sum()

    by_lag = (special.expit(25 * np.log(since[row, year] / lag)) for lag in range(1, 45, 2))
    top = max(-optimize.minimize(loss, [0, 0.8], (weights,), bounds=[(-1, 1), (0, 2)]).fun for weights in by_lag)
    assert_on_the_top(model, X, y, top, 3)


@pytest.mark.parametrize("prior", [priors.StudentT(4, 0, 0.002), priors.PowerPrior([0], [0.002], priors.Beta(2, 2))])
def test_a_sharp_prior_in_conflict_with_the_data(prior):
    data = datasets.make_daily_counts(365, effect=0, random_state=0)
    x, stratum = data.X.exposure, pd.factorize(data.X.date.dt.strftime("%m%w"))[0]
    y = np.round(10 * np.exp(0.115 * x))  # which leaves both peaks real mass
    grid = np.linspace(-0.1, 0.3, 2001)
    totals = np.exp(np.outer(grid, x)) @ np.eye(stratum.max() + 1)[stratum]
    mass = special.softmax(grid * (y @ x) - np.log(totals) @ np.bincount(stratum, y) + prior.logpdf(grid))
    model = sklife.CaseCrossoverBayes(["exposure"], priors={"effect": prior}, random_state=0).fit(data.X, y)
    assert_mean(model.posterior_["effect"][:, 0], mass @ grid)


def steep_response(seed, n):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(0.1, 40, n), "z": rng.uniform(0.1, 10, n)})
    return X, rng.random(n) < special.expit(0.5 * (X.x.clip(14, 26) - 20))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", seeds(4, 20))
def test_free_knots_start_on_a_steep_response(seed):
    X, y = steep_response(seed, 6000)
    model = sklife.BivariateSplineLogit(max_steps=1, random_state=seed).fit(X, y)
    straight = sm.Logit(y, sm.add_constant(X.x)).fit(disp=False).llf
    assert model.log_likelihood(X, y).sum(axis=1).min() > straight


@pytest.mark.parametrize("seed", seeds(1, 10))
def test_one_knot_for_two_bends_visits_both(seed):
    """Mirrored data give both bends the same likelihood, and a flat prior on the coefficients the same mass."""
    X, y = steep_response(seed, 1500)
    X, y = pd.concat([X, X.assign(x=40 - X.x)]), np.concatenate([y, ~y])
    wide = {"intercept": priors.Normal(0, 1000), "surface_coef": priors.Normal(0, 100)}
    model = sklife.BivariateSplineLogit(n_knots=(1, 0), priors=wide, target_ess=400, random_state=seed).fit(X, y)
    assert_mean(model.posterior_["knots_x"][:, 0] < 20, 0.5)


@pytest.mark.parametrize("seed", seeds(0, 10))
def test_one_knot_for_two_bends_in_matched_sets(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(0, 10, (2, 1200))
    luck = (2 * np.maximum(np.abs(x - 5) - 3.5, 0) + rng.gumbel(size=1200)).reshape(-1, 4)
    X = pd.DataFrame({"x": np.concatenate([x, 10 - x]), "z": np.tile(z, 2), "set": np.arange(2400) // 4})
    options = {"priors": {"surface_coef": priors.Normal(0, 100)}, "target_ess": 400, "random_state": seed}
    model = sklife.BivariateSplineLogit(n_knots=(1, 0), strata="set", **options)
    model.fit(X, np.tile((luck == luck.max(axis=1, keepdims=True)).ravel(), 2))
    assert_mean(model.posterior_["knots_x"][:, 0] < 5, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "params",
    [
        {"age_effect": -0.05, "intercept": -4},
        {"sojourn_mean": 40, "intercept": -6},
        {"exposure_power": -0.5, "intercept": -8},
    ],
    ids=str,
)
def test_cohorts_far_from_the_hidden_markov_models_priors(params):
    """The likelihood is the model's own, which other tests check; the optimiser is not."""
    data = datasets.make_cohort(400, params=params, random_state=0)
    model = sklife.CompartmentalHMM(data.exposures, terms=["age"], random_state=0).fit(data.X, data.y)

    def log_likelihood(values):
        named = dict(zip(("intercept", "exposure_power", "age_effect"), values), sojourn_mean=np.exp(values[3]))
        return max(model.log_likelihood(data.X, data.y, named).sum(), -1e9)

    def loss(values):
        return -log_likelihood(values) + 0.5 * ((values[3] - np.log(3)) / 0.75) ** 2 + 0.5 * (values[1] - 1) ** 2

    bounds = [(-20, 5), (-2, 3), (-0.3, 0.3), (-1, 5)]
    best = optimize.differential_evolution(loss, bounds, seed=np.random.default_rng(0), popsize=8, maxiter=60, tol=1e-4)
    assert_on_the_top(model, data.X, data.y, log_likelihood(best.x), 4)


def share_of_long_sojourns(density, cut, rng):
    """And its error: by the trapezium rule over the log sojourn, and importance sampling of the rest at each."""
    places, rest, masses, variances = np.r_[np.arange(-1.2, 2.4, 0.2), np.arange(2.4, 3.1, 0.02)], np.zeros(5), [], []
    for place in places:

        def at(points, place=place):
            return np.insert(np.atleast_2d(points), 5, place, axis=1)

        found = optimize.minimize(lambda x: -density(at(x))[0], rest, jac=lambda x: -density.gradient(at(x))[0, :5])
        rest, centre, spread = found.x, found.x, (found.hess_inv + found.hess_inv.T) / 2
        for _ in range(2):
            proposal = stats.multivariate_t(centre, spread, df=4)
            points = proposal.rvs(400, random_state=rng)
            log_weights = density(at(points)) - proposal.logpdf(points)
            weights = special.softmax(log_weights)
            centre, spread = weights @ points, (spread + np.cov(points.T, aweights=weights, ddof=0)) / 2
        masses.append(special.logsumexp(log_weights))
        variances.append((weights**2).sum() - 1 / len(weights))
    shares, long = special.softmax(masses + np.log(np.gradient(places))), places > np.log(cut)
    return shares @ long, np.sqrt((shares * (long - shares @ long)) ** 2 @ variances)


@pytest.mark.slow
@pytest.mark.parametrize(("n_people", "seed"), [(800, 0), (800, 1), (3000, 5)])
def test_a_cohort_that_is_mostly_diagnosed_gives_its_mass_to_a_long_sojourn_too(n_people, seed):
    """Beside the usual peak lies a narrow one, where nearly everyone has had an onset. The density is the model's."""
    data, cut = datasets.make_cohort(n_people, random_state=seed), 10
    model = sklife.CompartmentalHMM(data.exposures, random_state=0)
    with pytest.warns(DataWarning, match="may be reversed"):
        density = density_of(model, data.X, 1 - data.y)
    with pytest.warns(DataWarning, match="may be reversed"):
        model.fit(data.X, 1 - data.y)
    share, error = share_of_long_sojourns(density, cut, np.random.default_rng(0))
    assert model.converged_
    assert_mean(model.posterior_["sojourn_mean"] > cut, share, error)
