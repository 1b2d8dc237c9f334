import dataclasses
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from sklife import priors

from .helpers import Z

PAIRS = [
    (priors.Normal(1, 2), stats.norm(1, 2)),
    (priors.HalfNormal(3), stats.halfnorm(0, 3)),
    (priors.StudentT(3, -1, 2.5), stats.t(3, -1, 2.5)),
    (priors.Cauchy(0.5, 2), stats.cauchy(0.5, 2)),
    (priors.LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
    (priors.Uniform(-2, 5), stats.uniform(-2, 7)),
    (priors.Beta(2, 0.7), stats.beta(2, 0.7)),
    (priors.Gamma(2, 0.1), stats.gamma(2, scale=10)),
    (priors.PowerPrior([1, 3], [1, 1], 0.5), stats.norm(2, 1)),
]


@pytest.mark.parametrize(("prior", "truth"), PAIRS, ids=[repr(prior) for prior, _ in PAIRS])
def test_against_scipy(prior, truth):
    x = truth.ppf(np.linspace(0.01, 0.95, 9))
    everywhere = np.concatenate([x, [-50, 50]])
    np.testing.assert_allclose(prior.logpdf(everywhere), truth.logpdf(everywhere), rtol=1e-10)
    slope = (truth.logpdf(x + 1e-7) - truth.logpdf(x - 1e-7)) / 2e-7
    np.testing.assert_allclose(prior._gradient(x), slope, rtol=1e-5, atol=1e-6)
    assert stats.kstest(prior.sample(4000, 0), truth.cdf).pvalue > 1e-5
    assert eval(repr(prior), vars(priors)) == prior == pickle.loads(pickle.dumps(prior))
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(prior, prior.__match_args__[0], 1)


def test_dirichlet_and_poisson():
    prior, x = priors.Dirichlet([1, 2, 0.5]), np.array([0.2, 0.5, 0.3])
    assert prior.logpdf(x) == pytest.approx(stats.dirichlet([1, 2, 0.5]).logpdf(x))
    assert prior.logpdf(2 * x) == -np.inf
    assert stats.kstest(prior.sample(4000, 0)[:, 1], stats.beta(2, 1.5).cdf).pvalue > 1e-5
    count = priors.Poisson(10, 6)
    assert np.exp(count.logpdf(np.arange(80))).sum() == pytest.approx(1)
    draws = count.sample(4000, 0)
    assert draws.min() == 6
    assert abs(draws.mean() - stats.poisson(10).expect(lb=6, conditional=True)) < Z * draws.std() / np.sqrt(4000)


@pytest.mark.parametrize(("a", "b"), [(20, 20), (50, 1), (0.5, 0.5)])
@pytest.mark.parametrize("x", [0.04, 0.1, -0.1])
def test_power_prior_with_random_a0_against_quadrature(a, b, x):
    errors = np.array([0.02, 0.02, 0.03])
    prior = priors.PowerPrior([0.02, 0.05, 0.08], errors, priors.Beta(a, b))
    mean, sd = np.average([0.02, 0.05, 0.08], weights=errors**-2), np.sum(errors**-2) ** -0.5

    def moment(power, at):
        def joint(a0):
            return a0**power * stats.norm.pdf(at, mean, sd / np.sqrt(a0)) * stats.beta.pdf(a0, a, b)

        return integrate.quad(joint, 0, 1, epsabs=0, epsrel=1e-9, limit=200)[0]

    assert prior.logpdf(x) == pytest.approx(np.log(moment(0, x)), abs=1e-6)
    assert prior._gradient(np.array(x)) == pytest.approx(
        (prior.logpdf(x + 1e-7) - prior.logpdf(x - 1e-7)) / 2e-7, rel=1e-5
    )
    draws = prior._draw_a0(np.full(4000, x), np.random.default_rng(0))
    assert abs(draws.mean() - moment(1, x) / moment(0, x)) < Z * draws.std() / np.sqrt(4000)


def test_ratio_range():
    prior = priors.from_ratio_range(1.01, 1.09, per=10)
    assert np.exp(10 * (prior.loc + np.array([-2, 2]) * prior.scale)) == pytest.approx([1.01, 1.09])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: priors.Normal(0, 0), "scale must be a positive"),
        (lambda: priors.Normal(np.nan, 1), "loc must be a finite"),
        (lambda: priors.Uniform(2, 1), "below upper"),
        (lambda: priors.PowerPrior([1, 2], [1]), "one standard error"),
        (lambda: priors.PowerPrior([1], [1], 2), "more than once"),
        (lambda: priors.from_ratio_range(1.1, 1.0), "upper"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()
