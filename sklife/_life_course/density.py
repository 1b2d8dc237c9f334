"""The posterior of the life course model with one effect and one set of weights."""

import numpy as np

from .._data.interactions import Interactions
from .._designs.base import Design
from .._designs.density import LinearDensity
from .._designs.follow_up import BASELINE
from .._inference.space import Space
from .._support.typing import Array, Params

OF_THE_DESIGN = ("sigma", BASELINE)


def period_effects(params: Params) -> Array:
    """The effect of one unit of exposure in each period."""
    return params["period_effect"] if "period_effect" in params else params["effect"][:, None] * params["weights"]


def _product_slopes(params: Params) -> Array:
    """(walker, period, modifier's column)."""
    return params["weights"][:, :, None] * params["modifier_coef"][:, None]


def slopes(params: Params) -> Array:
    """The coefficients of the matrix [periods, covariates, products of periods and modifiers]."""
    products = [_product_slopes(params).reshape(len(params["coef"]), -1)] if "modifier_coef" in params else []
    return np.hstack([period_effects(params), params["coef"], *products])


class LifeCourseDensity(LinearDensity):
    """`fixed` holds the weights if they are not estimated. `interactions` made the matrix's products, if it has any."""

    def __init__(
        self,
        space: Space,
        design: Design,
        matrix: Array,
        origin: Array,
        fixed: Array | None,
        interactions: Interactions | None = None,
    ) -> None:
        super().__init__(space, design, matrix, origin)
        self._fixed, self._interactions = fixed, interactions
        n_coef, n_modifiers = space.parameters["coef"].size, len(interactions.to_coef) if interactions else 0
        self.n_periods = (matrix.shape[1] - n_coef) // (1 + n_modifiers)
        self._first_product = self.n_periods + n_coef
        self.exempt = {"weights": fixed is not None or self.n_periods == 1}

    def _complete(self, values: Params) -> Params:
        if self._fixed is None:
            return values
        return values | {"weights": np.tile(self._fixed, (len(values["effect"]), 1))}

    def slopes(self, values: Params) -> Array:
        return slopes(self._complete(values))

    def pull_back(self, values: Params, on_slopes: Array) -> Params:
        periods, weights = on_slopes[:, : self.n_periods], self._complete(values).get("weights")
        result = {"coef": on_slopes[:, self.n_periods : self._first_product], "period_effect": periods}
        if weights is not None:
            result |= {"effect": (periods * weights).sum(axis=1), "weights": periods * values["effect"][:, None]}
        if self._interactions:
            products = on_slopes[:, self._first_product :].reshape(*periods.shape, -1)
            result["modifier_coef"] = np.einsum("wtk,wt->wk", products, self._complete(values)["weights"])
            result["weights"] += np.einsum("wtk,wk->wt", products, values["modifier_coef"])
        return result

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        values, shift = self._complete(values), np.zeros(1)
        sampled = self.slopes(values)
        if self._interactions:
            on_periods, on_coef, shift = self._interactions.at_zero(_product_slopes(values))
            values = values | {"effect": values["effect"] + on_periods.sum(axis=1), "coef": values["coef"] + on_coef}
        values = values | self._at_zero(values, sampled, rng, shift)
        if "period_effect" in values:
            total = values["period_effect"].sum(axis=1)
            values |= {"effect": total, "weights": values["period_effect"] / total[:, None]}
        order = ("intercept", "effect", "weights", "period_effect", "modifier_coef", "coef", *OF_THE_DESIGN)
        return {name: values[name] for name in order if name in values}
