"""Cox's partial likelihood, against statsmodels and against sums written out in full."""

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp
from statsmodels.duration.hazard_regression import PHReg

from sklife._data.baseline_cuts import cut_follow_up
from sklife._designs.cox import Cox
from sklife._designs.partial_likelihood import PartialLikelihood

every_kind = pytest.mark.parametrize("delayed", [False, True])
every_grain = pytest.mark.parametrize("grain", [1e-9, 0.1, 1])


def cohort(n, grain, delayed, seed=0):
    """Times are rounded up to the `grain`, so that entries, events and censorings tie with one another."""
    rng = np.random.default_rng(seed)
    matrix, start = rng.normal(size=(n, 2)), np.floor(rng.uniform(0, 3, n) / grain) * delayed
    stop = start + np.ceil(rng.exponential(2, n) / np.exp(matrix[:, 0] / 2) / grain)
    return matrix, rng.random(n) < 0.7, start * grain, stop * grain


def linear(matrix, event, start, stop, weights=None):
    weights = np.ones(len(event)) if weights is None else weights
    cuts, merging = cut_follow_up(event, start, stop, weights)
    return Cox(event, start, stop, cuts, weights, merging).linear(matrix, np.zeros(matrix.shape[1]))


def written_out(eta, event, start, stop, weights):
    """As R's coxph defines it: d tied rows give d terms, each at their mean weight."""
    total, logs = (weights * event) @ eta, eta + np.log(weights)
    for time in np.unique(stop[event]):
        at_risk, tied = (start < time) & (time <= stop), event & (stop == time)
        for k in range(tied.sum()):
            total -= weights[tied].mean() * logsumexp(logs[at_risk], b=1 - tied[at_risk] * k / tied.sum())
    return total


@every_kind
@every_grain
def test_statsmodels_has_the_same_likelihood_and_gradient(grain, delayed):
    matrix, event, start, stop = cohort(400, grain, delayed)
    # It counts the moment of entry as time at risk.
    peer = PHReg(stop, matrix, status=event, entry=start + grain / 2, ties="efron")
    slopes, ours = np.array([[0, 0], [0.5, -0.2], [-3, 2]]), linear(matrix, event, start, stop)
    np.testing.assert_allclose(ours.log_likelihood(slopes), list(map(peer.loglike, slopes)), rtol=0, atol=1e-6)
    np.testing.assert_allclose(ours.gradient(slopes), list(map(peer.score, slopes)), atol=1e-6)


@every_kind
@every_grain
def test_whole_weights_are_repeated_rows_and_others_follow_r(grain, delayed):
    rows, rng, slopes = cohort(60, grain, delayed), np.random.default_rng(1), np.array([[0.4, -0.7]])
    whole, fractional = rng.integers(1, 5, 60), rng.uniform(0.2, 3, 60)
    matrix, *repeated = (each.repeat(whole, axis=0) for each in rows)
    expected = written_out(matrix @ slopes[0], *repeated, np.ones(whole.sum()))
    assert linear(*rows, whole * 1.0).log_likelihood(slopes)[0] == pytest.approx(expected, abs=1e-8)
    expected = written_out(rows[0] @ slopes[0], *rows[1:], fractional)
    assert linear(*rows, fractional).log_likelihood(slopes)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("n", [150, 3000, 10**8])
def test_any_number_of_tied_events(n):
    """Where all have the event at once, Efron's terms are n, n - 1, ... 1."""
    partial = PartialLikelihood(np.array([True]), np.zeros(1), np.ones(1), np.array([n * 1.0]))
    assert partial.log_denominator(np.zeros((1, 1)))[0] == pytest.approx(gammaln(n + 1), rel=1e-11)


@every_kind
@pytest.mark.parametrize("slope", [-900, -40, 15, 40, 900])
def test_ratios_too_far_apart_to_subtract_or_to_hold(slope, delayed):
    _, event, start, stop = cohort(50, 0.1, delayed)
    matrix, weights = (start + stop)[:, None] / 2, np.random.default_rng(1).uniform(0.5, 2, 50)
    ours, slopes = linear(matrix, event, start, stop, weights), np.array([[0.1], [slope]])
    low, exact, high = (written_out(matrix[:, 0] * (slope + h), event, start, stop, weights) for h in (-1e-4, 0, 1e-4))
    assert ours.log_likelihood(slopes)[1] == pytest.approx(exact, rel=1e-9)
    assert ours.gradient(slopes)[1, 0] == pytest.approx((high - low) / 2e-4, rel=1e-5, abs=1e-5)
    assert np.isfinite(ours.drawn(slopes, np.random.default_rng(0))["log_baseline_hazard"]).all()


def test_times_that_differ_by_round_off_are_tied():
    matrix, event, start, stop = cohort(200, 1, True)
    slopes, blurred = np.array([[0.5, 0.1]]), (start / 10 + (stop - start) / 10) * 10
    assert (blurred != stop).any()
    expected = linear(matrix, event, start, stop).log_likelihood(slopes)
    assert linear(matrix, event, start * 0.1 * 10, blurred).log_likelihood(slopes) == pytest.approx(expected)


def test_without_entry_everyone_is_at_risk_at_time_0():
    matrix, event, start, stop = cohort(200, 1, False)
    slopes = np.array([[0.5, 0.1]])
    expected = PHReg(stop - 1, matrix, status=event, ties="efron").loglike(slopes[0])
    assert linear(matrix, event, start, stop - 1).log_likelihood(slopes)[0] == pytest.approx(expected)


@every_kind
def test_the_scores_are_each_persons_part_of_the_gradient(delayed):
    """A score residual is the change in the gradient with that person's weight."""
    (matrix, event, start, stop), slopes = cohort(30, 1e-9, delayed), np.array([[0.5, 0.1]])
    eta, ones = matrix @ slopes.T, np.ones(30)
    partial = PartialLikelihood(event, start, stop, ones)
    scores = (partial.pointwise(eta + 1e-5 * matrix) - partial.pointwise(eta - 1e-5 * matrix)) / 2e-5
    for row, step in enumerate(1e-5 * np.eye(30)):
        more, less = (linear(matrix, event, start, stop, ones + each).gradient(slopes)[0] for each in (step, -step))
        np.testing.assert_allclose(scores[row], (more - less) / 2e-5, atol=1e-6)
