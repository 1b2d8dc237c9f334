"""An exposure structure under a study design."""

import copy
from typing import Any

import numpy as np

from .._inference.density import Density
from .._inference.space import Space
from .._support.typing import Array, Params
from .base import Design


class LinearDensity(Density):
    """A posterior whose linear predictor is the (row, column) `matrix` times `slopes`, under any design.

    As it stands, the slopes are the parameters of `space` in order. A structure overrides `slopes` and `pull_back`.
    Where the design has an intercept, that is the first parameter, and is sampled as the predictor at `origin`.
    """

    # What was taken off a measured outcome before it went into the design, and goes back into the intercept.
    level = 0.0

    def __init__(self, space: Space, design: Design, matrix: Array, origin: Array) -> None:
        self.space, self.design, self._origin = space, design, origin
        self.linear = design.linear(matrix, origin)
        self.first_slope = int(design.has_intercept)  # its place among the coefficients

    def slopes(self, values: Params) -> Array:
        """(walker, column)."""
        return np.column_stack([values[name] for name in self.space.parameters if name != "intercept"])

    def pull_back(self, values: Params, on_slopes: Array) -> Params:
        """A gradient in the slopes, as one in the parameters."""
        lead = self.first_slope
        return {name: on_slopes[:, part.start - lead : part.stop - lead] for name, part in self.space.slices.items()}

    def _coefficients(self, values: Params, slopes: Array) -> Array:
        return np.column_stack([values["intercept"], slopes]) if self.design.has_intercept else slopes

    def _log_likelihood_at(self, values: Params, slopes: Array) -> Array:
        return self.linear.at(values).log_likelihood(self._coefficients(values, slopes))

    def _gradient_at(self, values: Params, slopes: Array) -> tuple[Params, Array]:
        """In the design's own parameters, and in the slopes."""
        linear, coefficients = self.linear.at(values), self._coefficients(values, slopes)
        pull, own = linear.gradient(coefficients), linear.own_gradient(coefficients)
        return own | {"intercept": pull[:, 0]} if self.design.has_intercept else own, pull[:, self.first_slope :]

    def _at_zero(self, values: Params, slopes: Array, rng: np.random.Generator, shift: Any = 0.0) -> Params:
        """The design's own parameters as they are reported: moved from `origin` to zero, and up by `shift`."""
        shift = np.zeros(len(slopes)) + shift + self.level
        own = self.linear.drawn(self._coefficients(values, slopes), shift, rng)
        if self.design.has_intercept:
            own["intercept"] = values["intercept"] - slopes @ self._origin + shift
        return own

    def log_likelihood(self, values: Params) -> Array:
        return self._log_likelihood_at(values, self.slopes(values))

    def likelihood_gradient(self, values: Params) -> Params:
        own, on_slopes = self._gradient_at(values, self.slopes(values))
        return self.pull_back(values, on_slopes) | own

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return values | self._at_zero(values, self.slopes(values), rng)

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        blind = copy.copy(self)
        blind.linear = self.linear.without_data()
        return blind._reported_prior_draws(n, rng)

    def _reported_prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        return self.report(self.space.sample(n, rng), rng)
