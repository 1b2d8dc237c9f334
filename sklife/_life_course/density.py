"""The posterior of the life course model with one effect and one set of weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._inference.density import Density
from .._inference.space import Space
from .._kernels.logistic import Logistic
from .._typing import Array, Params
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

    def starts(self) -> Sequence[Array]:
        start = {"intercept": self._baseline}
        if "weights" not in self.space.parameters:
            return [self.space.point(start)]
        # Periods that pull in opposite directions give one mode for each sign of the effect.
        at_null = np.eye(1, 1 + len(self._origin)) * self._baseline
        pull = self._kernel.gradient(at_null)[0, 1 : 1 + self._n_periods]
        scale, points = self.space.parameters["effect"].scale[0], list[Array]()
        for sign in (1, -1) if pull.sum() >= 0 else (-1, 1):
            if not points or (sign * pull > 0).any():
                leaning = 1 + (0 if not points else 10) * (pull * sign == (pull * sign).max())
                weights = leaning / leaning.sum()
                points.append(self.space.point(start | {"effect": 0.3 * sign * scale, "weights": weights}))
        return points

    def own_start(self, rng: np.random.Generator, n_walkers: int | None, usual: int) -> tuple[Array, Any] | None:
        parameters = self.space.parameters
        if "weights" not in parameters or self._n_periods == 1:
            return None
        scales = np.concatenate([[1], np.repeat(parameters["effect"].scale, self._n_periods), parameters["coef"].scale])
        move = OrthantMove.if_good(
            self, self._kernel, np.eye(len(scales))[0] * self._baseline, np.diag(0.1 * scales), rng
        )
        return (move.start(n_walkers or usual, rng), move) if move else None

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        values = self._complete(values)
        result = {"intercept": values["intercept"] - slopes(values) @ self._origin}
        if "period_effect" in values:
            total = values["period_effect"].sum(axis=1)
            result |= {"effect": total, "weights": values["period_effect"] / total[:, None]}
            return result | {name: values[name] for name in ("period_effect", "coef")}
        return result | {name: values[name] for name in ("effect", "weights", "coef")}
