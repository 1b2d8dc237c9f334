"""The posterior of the spline model, with fixed or free knots."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._designs.base import Design
from .._designs.density import LinearDensity
from .._inference.density import Density
from .._inference.space import Space
from .._support.cores import in_parallel
from .._support.typing import Array, Params
from . import basis

_T = TypeVar("_T")

_ROWS_PER_BLOCK = 1024


@dataclass
class Rows:
    """The design's rows, with how many people each stands for."""

    x: Array
    z: Array
    covariates: Array
    design: Design
    counts: Array


class _Reporting:
    """Adds fixed knots, and odds ratios at `points`, of which the first is the reference."""

    def __init__(self, fixed: Params, points: Array) -> None:
        self._fixed, self._surface = fixed, basis.Surface(*points.T)

    def with_knots(self, values: Params) -> Params:
        return values | {name: np.tile(knots, (len(values["surface_coef"]), 1)) for name, knots in self._fixed.items()}

    def __call__(self, values: Params) -> Params:
        values = self.with_knots(values)
        heights = self._surface(values)
        values["odds_ratio"] = np.exp(np.minimum(heights[:, 1:] - heights[:, :1], 300))
        order = ("knots_x", "knots_z", "odds_ratio", "ever_effect", "intercept", "coef", "surface_coef")
        return {name: values[name] for name in order if name in values}


class FixedKnotsDensity(LinearDensity):
    """`centre` is where the covariates stand for the sampled intercept."""

    def __init__(self, space: Space, rows: Rows, centre: Array, fixed: Params, points: Array) -> None:
        terms = basis.design(rows.x, rows.z, fixed["knots_x"], fixed["knots_z"])
        if "ever_effect" in space.parameters:
            terms = np.column_stack([terms, basis.ever_exposed(rows.x, rows.z)])
        origin = np.concatenate([np.zeros(terms.shape[1]), centre])
        super().__init__(space, rows.design, np.hstack([terms, rows.covariates]), origin)
        self._reporting, self.exempt = _Reporting(fixed, points), dict.fromkeys(fixed, True)

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self._reporting(super().report(values, rng))


class FreeKnotsDensity(Density):
    """The knots of each axis that is not in `fixed` are parameters, and must be in order."""

    def __init__(self, space: Space, rows: Rows, centre: Array, fixed: Params, points: Array) -> None:
        self.space, self.rows, self._centre, self.fixed = space, rows, centre, fixed
        self.reporting, self.exempt = _Reporting(fixed, points), dict.fromkeys(fixed, True)
        self.free = [name for name in ("knots_x", "knots_z") if name not in fixed]
        self._lead = ["intercept"] if rows.design.has_intercept else []
        self.flat = np.vstack([np.ones((len(self._lead), len(rows.x))), (rows.covariates - centre).T])
        self._blocks = [
            (part, design, basis.Surface(rows.x[part], rows.z[part]))
            for _, part, design in rows.design.parts(_ROWS_PER_BLOCK)
        ]

    def by_block(self, values: Params, function: Callable[[slice, Any, basis.Surface, Array], _T]) -> list[_T]:
        """A function of each block of rows: which, their design, their surface, and their (walker, row) log odds."""
        values = self.reporting.with_knots(values)
        linear = np.column_stack([values[name] for name in (*self._lead, "coef")])

        def of_block(block: tuple[slice, Design, basis.Surface]) -> _T:
            part, design, surface = block
            eta = surface(values)
            eta += linear @ self.flat[:, part]
            return function(part, design, surface, eta)

        return in_parallel(of_block, self._blocks)

    def log_likelihood(self, values: Params) -> Array:
        total = np.sum(self.by_block(values, lambda _, design, __, eta: design.log_likelihood(eta)), axis=0)
        for name in self.free:
            total[(np.diff(values[name], axis=1) < 0).any(axis=1)] = -np.inf
        return total

    def likelihood_gradient(self, values: Params, *, knots: bool = True) -> Params:
        """Without `knots`, only in the coefficients."""
        rows, with_knots = self.rows, self.reporting.with_knots(values)

        def of_block(part: slice, design: Design, surface: basis.Surface, eta: Array) -> Params:
            residuals = design.gradient(eta)
            on_flat = residuals @ self.flat[:, part].T
            pull = surface.pull_back(with_knots, residuals, knots=knots)
            pull |= dict(zip(self._lead, on_flat.T)) | {"coef": on_flat[:, len(self._lead) :]}
            pull["ever_effect"] = residuals @ basis.ever_exposed(rows.x[part], rows.z[part])
            return pull

        pulls = self.by_block(values, of_block)
        return {name: np.sum([pull[name] for pull in pulls], axis=0) for name in pulls[0]}

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        values = self.space.sample(n, rng)
        for name in self.free:
            values[name] = self.ordered_knots(name, n, rng)
        return self.report(values, rng)

    def ordered_knots(self, name: str, n: int, rng: np.random.Generator) -> Array:
        """Draws from the knots' prior, given that they are in order. Where they share one prior, sorting does that."""
        parameter = self.space.parameters[name]
        if not parameter.by_element and parameter.prior._shape() == ():
            return np.sort(parameter.sample(n, rng), axis=1)
        kept = np.empty((0, parameter.size))
        for _ in range(200):
            drawn = parameter.sample(10 * n, rng)
            kept = np.vstack([kept, drawn[(np.diff(drawn, axis=1) > 0).all(axis=1)]])
            if len(kept) >= n:
                return kept[:n]
        raise ValueError(f"The priors of {name} almost never put them in rising order. Give them lowest first.")

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self.reporting(values | {name: values[name] - values["coef"] @ self._centre for name in self._lead})
