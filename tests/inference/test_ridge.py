"""A ridge that bends, narrows and is skewed, sampled in the coordinates that straighten it."""

import numpy as np
import pytest
from scipy import special, stats

from sklife._inference.choice import choose_start
from sklife._inference.moves.straight import StraightMove
from sklife._inference.ridge import Straightened

from ..helpers import Density, Flat, Guide, Parameter, Settings, Space, assert_mean, assert_quantile, assert_sd, sample

SHAPE, PLACE_SD = 6.0, 0.7


def standardised(values):
    """Three independent log-gamma variables, and the scale on which they are measured."""
    place = values["place"][:, None]
    scale = 0.05 * np.exp(place / 2)
    return (values["x"] - np.exp(place) * [1, -0.5, 0]) / scale, scale


class Bent(Density):
    space = Space([Parameter("x", Flat(), list("abc")), Parameter("place", Flat())])

    def log_likelihood(self, values):
        z, scale = standardised(values)
        return (SHAPE * z - np.exp(z) - np.log(scale)).sum(axis=1) - (values["place"] / PLACE_SD) ** 2 / 2


class BentGuide(Guide):
    ridge, straighten = "place", True

    @property
    def exact_gradient(self):
        return self.density.gradient

    def starts(self):
        return [np.array([1.1, -0.4, 0.1, 0])]


def test_the_coordinates_invert_and_know_their_volume_even_past_the_tiles():
    guide = BentGuide(Bent())
    ridge, white = Straightened(guide.modes(), guide.exact_gradient), np.random.default_rng(0).normal(0, 3, (50, 4))
    own, log_volume = ridge.outward(white)
    np.testing.assert_allclose(ridge.inward(own), white, atol=1e-8)
    slopes = np.array([(ridge.outward(white + step)[0] - own) / 1e-8 for step in 1e-8 * np.eye(4)])
    np.testing.assert_allclose(np.linalg.slogdet(slopes.transpose(1, 0, 2))[1], log_volume, atol=1e-3)


def check_distribution():
    run = sample(BentGuide(Bent()), Settings(4000, moves="independence"), np.random.default_rng(0))
    assert run.converged
    values = {name: value.reshape(-1, *value.shape[2:]) for name, value in run.draws.items()}
    assert_mean(values["place"], 0)
    assert_sd(values["place"], PLACE_SD)
    assert_quantile(values["place"], stats.norm.ppf(0.99) * PLACE_SD, 0.99)
    for column in standardised(values)[0].T:
        assert_mean(column, special.digamma(SHAPE))
        assert_sd(column, np.sqrt(special.polygamma(1, SHAPE)))


def test_the_straight_move_samples_the_target():
    start = choose_start(BentGuide(Bent()), "auto", None, 1000, np.random.default_rng(0), [])
    assert isinstance(start.moves[0][0], StraightMove)
    check_distribution()


def test_a_forgotten_volume_is_caught(monkeypatch):
    right = Straightened.outward
    monkeypatch.setattr(Straightened, "outward", lambda self, white: (right(self, white)[0], np.zeros(len(white))))
    with pytest.raises(AssertionError, match="mean"):
        check_distribution()
