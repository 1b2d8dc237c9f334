"""What every design must do, against SciPy and enumeration."""

from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, special, stats

from sklife._designs.bernoulli import Bernoulli
from sklife._designs.counts import WindowCounts
from sklife._designs.follow_up import BASELINE, FollowUp
from sklife._designs.gaussian import Gaussian
from sklife._designs.matched import MatchedSets
from sklife._designs.sets import Sets

from ..helpers import Z

SIZES = np.array([5, 4, 7, 2, 6])
CASE = np.isin(np.arange(24), [0, 1, 5, 6, 9, 10, 11, 17, 20])
COUNTS = CASE * (1 + np.arange(24) % 3)


def by_set(*columns):
    return zip(*(np.split(column, np.cumsum(SIZES)[:-1]) for column in columns))


def enumerated(eta, case):
    return eta[case].sum() - special.logsumexp([sum(chosen) for chosen in combinations(eta, case.sum())])


# Each design, and the log-likelihoods of its units at one linear predictor.
DESIGNS = {
    "bernoulli": (Bernoulli(CASE), lambda eta: stats.bernoulli.logpmf(CASE, special.expit(eta))),
    "matched": (MatchedSets(Sets(SIZES), CASE), lambda eta: [enumerated(*each) for each in by_set(eta, CASE)]),
    "counts": (
        WindowCounts(Sets(SIZES), COUNTS),
        lambda eta: [counts @ special.log_softmax(values) for values, counts in by_set(eta, COUNTS)],
    ),
}
every = pytest.mark.parametrize(("design", "truth"), DESIGNS.values(), ids=DESIGNS)


@pytest.fixture
def eta():
    return np.random.default_rng(0).normal(size=(3, 24))


@every
def test_log_likelihood(design, truth, eta):
    expected = np.array([truth(row) for row in eta])
    np.testing.assert_allclose(design.pointwise(eta), expected)
    np.testing.assert_allclose(design.log_likelihood(eta.copy()), expected.sum(axis=1))
    assert np.allclose(design.pointwise(eta + 1), expected) != design.has_intercept
    assert np.isfinite(design.pointwise(400 * eta)).all()


@every
def test_gradient(design, truth, eta):
    expected = [(np.sum(truth(eta[0] + step)) - np.sum(truth(eta[0] - step))) / 2e-5 for step in 1e-5 * np.eye(24)]
    np.testing.assert_allclose(design.gradient(eta)[0], expected, atol=1e-7)


@every
@pytest.mark.parametrize("most_rows", [1, 9, 100])
def test_parts_make_up_the_whole(design, truth, most_rows, eta):
    pieces = np.full(design.unit_of_row[-1] + 1, np.nan)
    for units, rows, part in design.parts(most_rows):
        pieces[units] = part.pointwise(eta[:1, rows])[0]
    np.testing.assert_allclose(pieces, truth(eta[0]))


@every
def test_the_fast_path_for_a_linear_predictor(design, truth):
    rng = np.random.default_rng(0)
    matrix, origin, coefficients = rng.normal(3, 1, (24, 2)), np.array([2.0, 4.0]), rng.normal(size=(1, 3))
    columns = np.column_stack([np.ones(24), matrix - origin])[:, 1 - design.has_intercept :]
    coefficients, linear = coefficients[:, : columns.shape[1]], design.linear(matrix, origin)
    assert linear.log_likelihood(coefficients)[0] == pytest.approx(np.sum(truth(columns @ coefficients[0])))
    expected = design.gradient(coefficients @ columns.T) @ columns
    np.testing.assert_allclose(linear.gradient(coefficients), expected, atol=1e-4)  # it may be in single precision


@every
def test_simulated_outcomes_have_the_likelihoods_means(design, truth, eta):
    """In these likelihoods the gradient is the outcome less its expectation."""
    drawn = design.simulate(eta[:1].repeat(4000, axis=0), np.random.default_rng(1))
    expected = design.outcome - design.gradient(eta)[0]
    assert (np.abs(drawn.mean(axis=0) - expected) < Z * drawn.std(axis=0) / np.sqrt(4000)).all()
    if not design.has_intercept:
        assert (design.sets.sum(drawn.T) == design.totals[:, None]).all()
    assert drawn.max() == 1 or type(design) is WindowCounts


def test_measurements_by_sufficient_statistics(eta):
    rng = np.random.default_rng(1)
    y, weights, sigma = rng.normal(5, 2, 24), rng.integers(1, 4, 24) * 1.0, {"sigma": np.array([0.5, 1, 3])}
    design = Gaussian(y, weights).at(sigma)
    np.testing.assert_allclose(design.pointwise(eta), stats.norm.logpdf(y, eta, sigma["sigma"][:, None]))
    matrix, origin, coefficients = rng.normal(3, 1, (24, 2)), np.array([2.0, 4.0]), rng.normal(size=(3, 3))
    columns, linear = np.column_stack([np.ones(24), matrix - origin]), design.linear(matrix, origin).at(sigma)
    np.testing.assert_allclose(linear.log_likelihood(coefficients), design.log_likelihood(coefficients @ columns.T))
    np.testing.assert_allclose(linear.gradient(coefficients), design.gradient(coefficients @ columns.T) @ columns)
    assert stats.kstest((design.simulate(eta, rng) - eta)[2] / 3, "norm").pvalue > 1e-5


def test_a_prior_on_the_expected_events_leaves_the_profile_likelihood():
    rng = np.random.default_rng(1)
    start, matrix = rng.uniform(0, 1.5, 24), rng.normal(size=(24, 1))
    design = FollowUp(CASE, start, start + rng.uniform(0.5, 2, 24), np.array([1.9]))
    design.prior, design.prior_on_events = np.array([[2.0, 3.0], [4.0, 1.0]]), True
    linear, slopes = design.linear(matrix, np.zeros(1)), np.array([[0.0], [0.7], [0.7 + 1e-6]])
    events, exposed = np.bincount(design.last_interval, CASE), np.exp(slopes @ matrix.T) @ design.spent
    profile = design.at({BASELINE: np.log(events / exposed)}).log_likelihood(slopes @ matrix.T)
    np.testing.assert_allclose(np.diff(linear.log_likelihood(slopes))[0], np.diff(profile)[0])
    assert linear.gradient(slopes)[1, 0] == pytest.approx(np.diff(profile)[1] / 1e-6, abs=1e-4)
    for each, shapes, rates in ((linear, events + design.prior[0], [5, 2]), (linear.without_data(), [2, 3], [4, 1])):
        expected = np.exp(each.drawn(slopes[[1] * 4000], rng)[BASELINE]) * exposed[1]
        assert (stats.kstest(stats.gamma.cdf(expected * rates, shapes), "uniform").pvalue > 1e-5).all()


@pytest.mark.parametrize("slope", [-1e5, -400, 150, 2000])
def test_slopes_from_the_tail_of_a_prior_keep_the_expected_events(slope):
    rng = np.random.default_rng(1)
    start, matrix = np.linspace(0, 3, 24), np.linspace(-2, 2, 24)[:, None]
    design = FollowUp(CASE, start, start + 0.7, np.array([1.0, 2.5]))
    design.prior, design.prior_on_events = np.array([[2.0, 3.0, 1.0], [4.0, 4.0, 4.0]]), True
    slopes = np.full((500, 1), slope)
    drawn = design.linear(matrix, np.zeros(1)).without_data().drawn(slopes, rng)
    # Without an event, a row's log-likelihood is minus its cumulative hazard.
    no_events = FollowUp(CASE & False, design.start, design.stop, design.cuts)
    expected = -no_events.at(drawn).log_likelihood(slopes @ matrix.T)
    assert stats.kstest(expected, stats.gamma(6, scale=1 / 4).cdf).pvalue > 1e-5


def test_the_baseline_hazard_is_integrated_out_as_by_quadrature():
    rng = np.random.default_rng(1)
    start, matrix = rng.uniform(0, 1.5, 24), rng.normal(size=(24, 1))
    design = FollowUp(CASE, start, start + rng.uniform(0, 2, 24), np.array([1.2]))
    design.prior = np.array([[2.0, 3.0], [4.0, 1.0]])
    logs, slopes = np.linspace(-7, 3, 201), np.array([[0.0], [0.7]])
    grid = np.stack(np.meshgrid(logs, logs), axis=-1).reshape(-1, 2)
    log_prior = (stats.gamma.logpdf(np.exp(grid), [2, 3], scale=[1 / 4, 1]) + grid).sum(axis=1)
    heights = [
        design.at({BASELINE: grid}).log_likelihood(np.tile(matrix @ b, (len(grid), 1))) + log_prior for b in slopes
    ]
    linear = design.linear(matrix, np.zeros(1))
    assert np.diff(linear.log_likelihood(slopes)) == pytest.approx(np.diff(special.logsumexp(heights, axis=1)))
    drawn = linear.drawn(slopes[[1] * 4000], rng)[BASELINE]
    assert (np.abs(drawn.mean(axis=0) - special.softmax(heights[1]) @ grid) < Z * drawn.std(axis=0) / 63).all()
    hazard = lambda time: np.exp(-1.0 if time <= 1.2 else 0.5)  # noqa: E731
    spent = integrate.quad(hazard, start[0], design.stop[0], points=[1.2])[0]
    risk = design.at({BASELINE: np.array([[-1, 0.5]])}).predict(np.full((1, 24), 0.3))[0, 0]
    assert risk == pytest.approx(1 - np.exp(-spent * np.exp(0.3)))


@pytest.mark.parametrize("level", [1e6, -1e9, 1e17])
def test_shares_sum_to_one_however_large_the_predictor(level):
    design = WindowCounts(Sets(SIZES), COUNTS)
    eta = level + np.random.default_rng(0).normal(size=(50, 24))
    np.testing.assert_allclose(design.sets.sum(design.predict(eta).T), 1, rtol=1e-14)
    assert (design.simulate(eta, np.random.default_rng(1)).sum(axis=1) == COUNTS.sum()).all()
