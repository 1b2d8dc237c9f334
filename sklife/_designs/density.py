"""An exposure structure under a study design."""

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
        return self.linear.log_likelihood(self._coefficients(values, slopes))

    def _gradient_at(self, values: Params, slopes: Array) -> tuple[Params, Array]:
        """In the design's own parameters, and in the slopes."""
        pull = self.linear.gradient(self._coefficients(values, slopes))
        return {"intercept": pull[:, 0]} if self.design.has_intercept else {}, pull[:, self.first_slope :]

    def _at_zero(self, values: Params, slopes: Array) -> Params:
        """The design's own parameters as they are reported: with the intercept moved from `origin` to zero."""
        return {"intercept": values["intercept"] - slopes @ self._origin} if self.design.has_intercept else {}

    def log_likelihood(self, values: Params) -> Array:
        return self._log_likelihood_at(values, self.slopes(values))

    def likelihood_gradient(self, values: Params) -> Params:
        own, on_slopes = self._gradient_at(values, self.slopes(values))
        return self.pull_back(values, on_slopes) | own

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return values | self._at_zero(values, self.slopes(values))
