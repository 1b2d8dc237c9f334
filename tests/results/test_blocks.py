"""The shortcuts of predictions and criteria, against the plain ways."""

from unittest import mock

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import special

from sklife._results import blocks
from sklife._results.blocks import Block, DrawMatrix, RowMatrix
from sklife._results.posterior import median_and_bounds
from sklife._results.smoothing import leave_one_out


def test_the_bar_moves_within_a_single_costly_block():
    with mock.patch.object(blocks, "progress_bar") as made:
        RowMatrix.of(5, lambda some, rows: np.outer(some["b"], np.ones(5)), cost=10_000).mean({"b": np.arange(80.0)})
    steps = [call.args[0] for call in made.return_value.update.call_args_list]
    assert len(steps) == 10
    assert sum(steps) == made.call_args.kwargs["total"]


@pytest.mark.parametrize("cost", [1, 10_000])
def test_a_repeated_draw_is_computed_once_and_counted_every_time(cost):
    rng, computed = np.random.default_rng(0), []
    which = np.arange(50).repeat(rng.integers(1, 5, 50))
    # Draws that differ in one element of one parameter are not repeats.
    params = {
        "same": np.zeros(len(which)),
        "b": np.column_stack([which // 2, which % 2]),
        "none": np.empty((len(which), 0)),
    }
    weights = rng.random((2, 7))

    def compute(some, rows):
        computed.append(len(some["b"]))
        return some["b"] @ weights[:, rows]

    matrix, expected = RowMatrix.of(7, compute, cost), params["b"] @ weights
    np.testing.assert_allclose(matrix.whole(params), expected)
    assert sum(computed) == 50
    np.testing.assert_allclose(matrix.mean(params), expected.mean(axis=0))
    np.testing.assert_allclose(matrix.total(params), expected.sum(axis=1))
    np.testing.assert_allclose(matrix.reduce(params, lambda values: values.var(axis=0)), expected.var(axis=0))
    noise = RowMatrix.of(7, lambda some, rows: rng.random((len(some["b"]), 7)), cost).simulated(params)
    assert len(np.unique(noise)) == noise.size


def test_matrices_in_different_orders_are_not_subtracted():
    left, right = (
        DrawMatrix(2, lambda _, where=where: [Block(np.array(where), lambda params: params["b"], 1)])
        for where in ([0, 1], [1, 0])
    )
    assert not left.minus(left).whole({"b": np.eye(2)}).any()
    with pytest.raises(RuntimeError, match="same blocks"):
        left.minus(right).whole({"b": np.eye(2)})


@pytest.mark.parametrize("n", [1, 2, 5, 40, 1001])
@pytest.mark.parametrize("prob", [0.01, 0.5, 0.95, 0.9999])
def test_quantiles_are_numpys(n, prob):
    draws = np.random.default_rng(n).standard_cauchy((n, 4))
    draws[:, 1], draws[n // 2, 2] = draws[:, 1].round(), np.nan
    given = np.asfortranarray(draws)
    expected = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
    np.testing.assert_allclose(median_and_bounds(given, prob), expected, rtol=1e-9, atol=1e-12)
    np.testing.assert_array_equal(given, draws)


@pytest.mark.parametrize(("n_draws", "efficiency"), [(100, 1), (2000, 0.3), (4000, 1)])
def test_smoothing_is_that_of_arviz_stats(n_draws, efficiency):
    rng = np.random.default_rng(0)
    log_lik = -np.geomspace(1e-3, 3, 30) * (rng.normal(size=(n_draws, 30)) + rng.normal(size=30)) ** 2
    log_lik = log_lik[np.sort(rng.integers(n_draws, size=n_draws))]  # with repeats, as a chain has
    log_weights, expected_k = array_stats.psislw(log_lik.T, r_eff=efficiency)
    density, k = leave_one_out(log_lik, efficiency)
    assert k.max() > 1
    np.testing.assert_allclose(k, expected_k, atol=1e-7)
    np.testing.assert_allclose(density, special.logsumexp(log_lik.T + log_weights, axis=1), atol=1e-7)


def test_units_whose_tail_cannot_be_fitted():
    draw = np.arange(1000)
    log_lik = np.column_stack([np.full(1000, -2), -1.0 * (draw % 2), -1000.0 * (draw == 0), np.where(draw, 0, -np.inf)])
    density, k = leave_one_out(log_lik, 1)
    np.testing.assert_allclose(density, np.log(1000) - special.logsumexp(-log_lik, axis=0))
    assert k.tolist() == [0, 0, np.inf, np.inf]
