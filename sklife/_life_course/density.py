"""The posterior of the life course model with one effect and one set of weights."""

import numpy as np

from .._designs.base import Design
from .._designs.density import LinearDensity
from .._inference.space import Space
from .._support.typing import Array, Params


def period_effects(params: Params) -> Array:
    """The log odds ratio for one unit of exposure in each period."""
    return params["period_effect"] if "period_effect" in params else params["effect"][:, None] * params["weights"]


def slopes(params: Params) -> Array:
    """The coefficients of the matrix [periods, covariates]."""
    return np.hstack([period_effects(params), params["coef"]])


class LifeCourseDensity(LinearDensity):
    """`fixed` holds the weights if they are not estimated."""

    def __init__(self, space: Space, design: Design, matrix: Array, origin: Array, fixed: Array | None) -> None:
        super().__init__(space, design, matrix, origin)
        self._fixed, self.n_periods = fixed, matrix.shape[1] - space.parameters["coef"].size
        self.exempt = {"weights": fixed is not None or self.n_periods == 1}

    def _complete(self, values: Params) -> Params:
        if self._fixed is None:
            return values
        return values | {"weights": np.tile(self._fixed, (len(values["effect"]), 1))}

    def slopes(self, values: Params) -> Array:
        return slopes(self._complete(values))

    def pull_back(self, values: Params, on_slopes: Array) -> Params:
        periods = on_slopes[:, : self.n_periods]
        result = {"coef": on_slopes[:, self.n_periods :], "period_effect": periods}
        if "effect" in values:
            result["effect"] = (periods * self._complete(values)["weights"]).sum(axis=1)
            result["weights"] = periods * values["effect"][:, None]
        return result

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        values = self._complete(super().report(values, rng))
        if "period_effect" in values:
            total = values["period_effect"].sum(axis=1)
            values |= {"effect": total, "weights": values["period_effect"] / total[:, None]}
        order = ("intercept", "effect", "weights", "period_effect", "coef")
        return {name: values[name] for name in order if name in values}
