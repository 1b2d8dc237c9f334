"""What every design must do, against SciPy and enumeration."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from sklife._designs.bernoulli import Bernoulli
from sklife._designs.counts import WindowCounts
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
