"""What the sampler needs from a model."""

from typing import Any

import numpy as np

from .._support.logs import finite_or_impossible
from .._support.typing import Array, Params
from .space import Space

_DIFFERENCE_STEP = 1e-6  # in coordinates, whose typical size is 1


class Density:
    """A log posterior over the coordinates of `space`, for any number of walkers at once.

    A subclass sets `space` and gives `log_likelihood`. It adds `likelihood_gradient` if it has many dimensions,
    `report` for derived quantities, and `prior_draws` if some of its prior lies outside `space`.
    """

    space: Space
    # Reported values that the stopping rule passes over, such as constants: a mask, or True, by name.
    exempt: dict[str, Any] | None = None

    def log_likelihood(self, values: Params) -> Array:
        """All of the log posterior but the priors that `space` holds."""
        raise NotImplementedError

    def likelihood_gradient(self, values: Params) -> Params:
        """The gradient of `log_likelihood`. Single precision will do: it steers proposals and never decides on one."""
        raise NotImplementedError

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        """The quantities that users see, draw by draw."""
        return values

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        return self.report(self.space.sample(n, rng), rng)

    # The rest is what the sampler calls.

    @property
    def n_dim(self) -> int:
        return self.space.n_dim

    @property
    def has_gradient(self) -> bool:
        return type(self).likelihood_gradient is not Density.likelihood_gradient

    @property
    def has_cheap_gradient(self) -> bool:
        """Whether trajectories are an early choice, and not a last resort."""
        return self.has_gradient

    def __call__(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            values, log_prior = self.space.forward(theta)
            return finite_or_impossible(log_prior + self.log_likelihood(values))

    def gradient(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            if self.has_gradient:
                return self.space.backward(theta, self.likelihood_gradient(self.space.constrain(theta)))
            shifted = theta[:, None, :] + _DIFFERENCE_STEP * np.eye(self.n_dim + 1, self.n_dim)
            heights = self(shifted.reshape(-1, self.n_dim)).reshape(-1, self.n_dim + 1)
            return (heights[:, :-1] - heights[:, -1:]) / _DIFFERENCE_STEP

    def draws(self, theta: Array, rng: np.random.Generator) -> Params:
        return self.report(self.space.constrain(theta), rng)
