"""Comparisons whose tolerance is Monte Carlo error, and the private parts that several files of tests need."""

import numpy as np
from arviz_stats.base import array_stats

from sklife._estimator.fitting import prepare

# Tests take these from here, so that a move or a new name changes one line.
from sklife._inference.density import Density  # noqa: F401
from sklife._inference.guide import Guide  # noqa: F401
from sklife._inference.sampler import Settings, sample  # noqa: F401
from sklife._inference.space import Flat, Parameter, Space  # noqa: F401

# A right answer misses by this many standard errors about once in 150,000 comparisons.
Z = 4.5


def chains(draws):
    return np.asarray(draws, dtype=float).reshape(4, -1)


def assert_mean(draws, truth, truth_error=0.0):
    error = np.hypot(array_stats.mcse(chains(draws)), truth_error)
    assert abs(np.mean(draws) - truth) <= Z * error, f"mean {np.mean(draws):.5g}, truth {truth:.5g}, error {error:.2g}"


def sd_error(draws):
    """A variance is a mean of squared deviations, which can mix far more slowly than the draws themselves."""
    return array_stats.mcse(chains((draws - np.mean(draws)) ** 2)) / (2 * np.std(draws))


def assert_sd(draws, truth, truth_ess=np.inf):
    """The truth's own error follows from its effective sample size and the kurtosis."""
    gap = (draws - np.mean(draws)) / np.std(draws)
    theirs = truth * np.sqrt((np.mean(gap**4) - 1) / (4 * truth_ess))
    error = np.hypot(sd_error(draws), theirs)
    assert abs(np.std(draws) - truth) <= Z * error, f"sd {np.std(draws):.5g}, truth {truth:.5g}, error {error:.2g}"


def assert_quantile(draws, truth, level):
    below = chains(draws <= truth)
    error = np.sqrt(level * (1 - level) / array_stats.ess(below, method="mean"))
    assert abs(below.mean() - level) <= Z * error, f"{below.mean():.4f} of the draws are below the {level} quantile"


def assert_same_posterior(first, second, names=None):
    a, b = first.posterior_.to_frame(), second.posterior_.to_frame()
    for name in names or a:
        if a[name].std() > 0:
            assert_mean(a[name], b[name].mean(), array_stats.mcse(chains(b[name])))


def guide_of(model, X, y, sample_weight=None):
    return prepare(model, X, y, sample_weight).model.guide


def density_of(model, X, y, sample_weight=None):
    return guide_of(model, X, y, sample_weight).density


def likelihood_at(density, theta):
    """The log-likelihood that the sampler sees at each row of coordinates."""
    return density.log_likelihood(density.space.constrain(theta))


def params_at(density, theta):
    """For each row of coordinates, the `params` that an estimator's `log_likelihood` takes."""
    reported = density.draws(theta, np.random.default_rng(0))
    return [{name: values[row] for name, values in reported.items()} for row in range(len(theta))]


def latency_likelihood_at(model, X, y, draws):
    """The log-likelihood that a latency model's sampler sees at each of `draws`, which are as `posterior_` has them."""
    density = guide_of(model, X, y).posterior
    return density.log_likelihood(density.as_sampled({name: np.array(values) for name, values in draws.items()}))


def heights(f, X=None, y=None, **options):
    """The log posterior at fixed coordinates, less that at the first: equal heights mean the same posterior."""
    density = density_of(f.make(**options), f.X if X is None else X, f.y if y is None else y)
    values = density(np.random.default_rng(0).normal(0, 0.1, (5, density.n_dim)))
    assert np.isfinite(values).all()
    return values - values[0]


def assert_gradient(density, theta, step=1e-5, tolerance=0.0):
    """Against central differences, to what single precision allows."""
    shifts = step * np.eye(density.n_dim)
    expected = np.array([(density(point + shifts) - density(point - shifts)) / (2 * step) for point in theta])
    np.testing.assert_allclose(
        density.gradient(theta), expected, rtol=1e-4, atol=tolerance + 1e-5 * np.abs(expected).max()
    )
