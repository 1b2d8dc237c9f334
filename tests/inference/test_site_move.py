"""The parts of the move for pooled sites."""

import numpy as np
import pytest
from scipy import linalg, stats

from sklife._inference.space import PriorBook
from sklife._pooling.density import PooledDensity
from sklife._pooling.spread import Spread
from sklife._pooling.surrogate import SiteSurrogate
from sklife._pooling.tails import NormalTails
from sklife.priors import Normal

from ..helpers import Parameter, assert_gradient


class NormalSite:
    """Its slopes have been estimated with a known covariance."""

    def __init__(self, rng):
        self.estimate, self.covariance = rng.normal(size=6), stats.wishart(12, np.eye(6) / 50).rvs(random_state=rng)

    def gradient(self, slopes):
        return np.linalg.solve(self.covariance, (self.estimate - slopes).T).T


@pytest.fixture(params=range(3))
def parts(request):
    rng = np.random.default_rng(request.param)
    slopes = Parameter("effect", Normal(0.2, 1.5), list("abcdef"), rng.uniform(0.5, 2, 6))
    spread = Spread("effect", np.array([0, 1, 2, 3, 3, -1]), list("abcd"), [range(3)])
    density = PooledDensity([NormalSite(rng) for _ in range(4)], [slopes], [spread], PriorBook(None))
    return density, SiteSurrogate(density, rng.normal(size=(4, 6))), rng.normal(0, 0.7, (3, 7))


def test_for_normal_sites_the_surrogate_is_the_marginal_likelihood(parts):
    density, surrogate, theta = parts
    values, expected = surrogate.space.constrain(theta), []
    for root in density.covariance.root(values):
        own = linalg.block_diag(*(site.covariance + root @ root.T for site in density.sites))
        normal = stats.multivariate_normal(np.full(24, 0.2), own + np.kron(np.ones((4, 4)), 1.5**2 * np.eye(6)))
        expected.append(normal.logpdf(np.concatenate([site.estimate for site in density.sites])))
    np.testing.assert_allclose(np.diff(surrogate.log_likelihood(values)), np.diff(expected), atol=1e-6)


def test_gradients(parts):
    _, surrogate, theta = parts
    tamed = NormalTails(surrogate, theta[0] / 2)
    assert_gradient(surrogate, theta)
    assert_gradient(tamed, theta)
    np.testing.assert_allclose(tamed.inward(tamed.outward(theta)[0]), theta)


def test_noise_maps_to_slopes_and_back(parts):
    gaussian, rng = parts[1].given(parts[2]), np.random.default_rng(0)
    noise, site_noise = rng.normal(size=(3, 6)), rng.normal(size=(3, 4, 6))
    population = gaussian.population(noise)
    for found, truth in zip(
        gaussian.noise_of(population, gaussian.scores(population, site_noise)), (noise, site_noise)
    ):
        np.testing.assert_allclose(found, truth)
