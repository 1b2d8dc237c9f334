"""The posterior of the life course model with one effect and one set of weights."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._designs.bernoulli import Logistic
from .._inference.density import Density
from .._inference.space import Space
from .._support.typing import Array, Params
from .directions import FreeFit
from .orthant_move import OrthantMove


def period_effects(params: Params) -> Array:
    """The log odds ratio for one unit of exposure in each period."""
    return params["period_effect"] if "period_effect" in params else params["effect"][:, None] * params["weights"]


def slopes(params: Params) -> Array:
    """The coefficients of the design [periods, covariates]."""
    return np.hstack([period_effects(params), params["coef"]])


class LifeCourseDensity(Density):
    """`fixed` holds the weights if they are not estimated. The sampled intercept is the log odds at `origin`."""

    has_gradient = True

    def __init__(
        self, space: Space, design: Array, event: Array, counts: Array, origin: Array, fixed: Array | None
    ) -> None:
        self.space, self._origin, self._fixed = space, origin, fixed
        self._kernel = Logistic(design, event, counts, origin)
        self._n_periods = design.shape[1] - space.parameters["coef"].size
        self.exempt = {"weights": fixed is not None or self._n_periods == 1}
        self._periods = 1 + np.arange(self._n_periods)
        share = np.average(event, weights=counts)
        self._baseline = np.log(share / (1 - share))

    def _complete(self, values: Params) -> Params:
        if self._fixed is None:
            return values
        return values | {"weights": np.tile(self._fixed, (len(values["effect"]), 1))}

    def _coefficients(self, values: Params) -> Array:
        return np.column_stack([values["intercept"], slopes(values)])

    def log_likelihood(self, values: Params) -> Array:
        return self._kernel.log_likelihood(self._coefficients(self._complete(values)))

    def likelihood_gradient(self, values: Params) -> Params:
        values = self._complete(values)
        pull = self._kernel.gradient(self._coefficients(values))
        periods = pull[:, 1 : 1 + self._n_periods]
        result = {"intercept": pull[:, 0], "coef": pull[:, 1 + self._n_periods :], "period_effect": periods}
        if "effect" in values:
            result["effect"] = (periods * values["weights"]).sum(axis=1)
            result["weights"] = periods * values["effect"][:, None]
        return result

    @cached_property
    def _scales(self) -> Array:
        parameters = self.space.parameters
        return np.concatenate([[1], np.repeat(parameters["effect"].scale, self._n_periods), parameters["coef"].scale])

    @cached_property
    def _free_fit(self) -> FreeFit:
        return FreeFit(self._kernel, self._baseline, self._scales)

    def opposed_periods(self) -> tuple[int, int] | None:
        """With estimated weights: a harmful and a protective period, if the data clearly show both."""
        places = self._free_fit.opposed([self._periods])
        return None if places is None else (places[0] - 1, places[1] - 1)

    def starts(self) -> Sequence[Array]:
        if "weights" not in self.space.parameters:
            return [self.space.point({"intercept": self._baseline})]
        points: list[Array] = []
        for peak in self._free_fit.both_signs(self._periods):
            if peak.effect or not points:
                best = self._free_fit.given(self._periods, peak.effect * peak.weights)
                values = {"intercept": best[0], "coef": best[1 + self._n_periods :]}
                points.append(self.space.point(values | {"effect": peak.effect, "weights": peak.weights}))
        return points

    def own_start(self, rng: np.random.Generator, n_walkers: int | None, usual: int) -> tuple[Array, Any] | None:
        if "weights" not in self.space.parameters or self._n_periods == 1:
            return None
        move = OrthantMove.if_good(self, self._free_fit.mode, self._scales, rng)
        return (move.start(n_walkers or usual, rng), move) if move else None

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        values = self._complete(values)
        result = {"intercept": values["intercept"] - slopes(values) @ self._origin}
        if "period_effect" in values:
            total = values["period_effect"].sum(axis=1)
            result |= {"effect": total, "weights": values["period_effect"] / total[:, None]}
            return result | {name: values[name] for name in ("period_effect", "coef")}
        return result | {name: values[name] for name in ("effect", "weights", "coef")}
