"""The spline model's term: a surface over two exposures, whose knots are given or estimated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.spread import moments
from .._data.table import Columns
from .._inference.guide import Guide
from .._inference.space import Fixed, Parameter
from .._results.blocks import RowMatrix, capped_exp
from .._results.effects import Amounts, Effect, ExposureEffects
from .._support.typing import Array, Params
from .._terms.base import Fitting, Term
from ..priors import Uniform
from . import basis
from .basis import AXES, SurfaceAtRows
from .coverage import Coverage
from .guide import KnotGuide

_MOST_ROUNDS = 200  # of draws from the knots' own priors, in search of some that are in order


class _OrderedKnots(Parameter):
    """Their prior, given that they rise."""

    def __init__(self, plain: Parameter, bounds: tuple[float, float]) -> None:
        super().__init__(plain.name, plain.prior, plain.labels, plain.scale, bounds, plain.by_element)

    def forward(self, u: Array) -> tuple[Array, Array]:
        knots, log_prior = super().forward(u)
        return knots, np.where((np.diff(knots, axis=1) < 0).any(axis=1), -np.inf, log_prior)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        if not self.by_element and self.prior._shape() == ():  # where they share one prior, sorting does it
            return np.sort(super().sample(n, rng), axis=1)
        kept = np.empty((0, self.size))
        for _ in range(_MOST_ROUNDS):
            drawn = super().sample(10 * n, rng)
            kept = np.vstack([kept, drawn[(np.diff(drawn, axis=1) > 0).all(axis=1)]])
            if len(kept) >= n:
                return kept[:n]
        raise ValueError(f"The priors of {self.name} almost never put them in rising order. Give them lowest first.")


@dataclass
class TensorSpline(Term):
    """`knots` has, for each exposure, its fixed knots or the number of its free ones.

    `knot_ranges` and `upper_tails`, the 95th percentiles of the exposed, also have a row for each. `points` are where
    the summary gives odds ratios, the first being their reference.
    """

    exposures: list[str]
    knots: list[Any]
    ever_exposed: bool
    coverage: Coverage
    knot_ranges: Array
    upper_tails: Array
    points: Array

    is_centred = False
    order = (*AXES, "odds_ratio", "ever_effect", "intercept", "coef", "surface_coef")

    def __post_init__(self) -> None:
        self.has_matrix = not any(isinstance(knots, int) for knots in self.knots)
        self.n_knots = tuple(knots if isinstance(knots, int) else len(knots) for knots in self.knots)

    def matrix(self, inputs: Array) -> Array:
        step = [basis.ever_exposed(*inputs.T)] if self.ever_exposed else []
        return np.column_stack([basis.design(*inputs.T, *map(np.array, self.knots)), *step])

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        spread_x, spread_z = (spread or 1.0 for spread in moments(inputs, fitting.counts)[1])
        spreads = basis.term_spreads(spread_x, spread_z, *self.n_knots)
        parameters = [fitting.slopes("surface_coef", "term", basis.term_labels(*self.n_knots), spreads)]
        if self.ever_exposed:
            parameters.append(fitting.slope("ever_effect", 1.0))
        for axis, knots, count, (low, high) in zip(AXES, self.knots, self.n_knots, self.knot_ranges):
            labels = [str(k + 1) for k in range(count)]
            fitting.labels[axis] = {f"knot_{axis[-1]}": labels}
            if isinstance(knots, int):
                plain = fitting.priors.parameter(axis, Uniform(low, high), labels, high - low, (low, high))
                parameters.append(_OrderedKnots(plain, (low, high)))
            else:
                parameters.append(Fixed(axis, knots, labels))
        reference, *points = (f"{x:g}, {z:g}" for x, z in self.points)
        fitting.labels["odds_ratio"] = {"point": [f"{point} vs {reference}" for point in points]}
        return parameters

    def slopes(self, params: Params) -> Array:
        return np.column_stack([params["surface_coef"], *([params["ever_effect"]] if self.ever_exposed else [])])

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        if self.ever_exposed:
            return {"surface_coef": on_slopes[:, :-1], "ever_effect": on_slopes[:, -1]}
        return {"surface_coef": on_slopes}

    def over(self, inputs: Array) -> SurfaceAtRows:
        return SurfaceAtRows(*inputs.T)

    @property
    def modified(self) -> dict[str, Array]:
        """Each term of the surface, and any step. The knots are shared."""
        each = np.eye(len(basis.term_labels(*self.n_knots)) + self.ever_exposed)
        return (
            {"surface_coef": each[:, :-1], "ever_effect": each[:, -1]} if self.ever_exposed else {"surface_coef": each}
        )

    def _against_the_first(self, points: Array, params: Params) -> Array:
        heights = self.over(points)(params)
        return heights[:, 1:] - heights[:, :1]

    def log_ratios(self, points: Array, reference: Array) -> RowMatrix:
        """At (point, 2) exposures, against one point."""

        def compute(params: Params, rows: slice) -> Array:
            return self._against_the_first(np.vstack([reference, points[rows]]), params)

        return RowMatrix.of(len(points), compute, 2)

    def report(self, values: Params) -> Params:
        return values | {"odds_ratio": capped_exp(self._against_the_first(self.points, values))}

    def guide(self, density: Any, fitting: Fitting) -> Guide:
        return super().guide(density, fitting) if self.has_matrix else KnotGuide(density)

    def spelt(self, point: Array) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in zip(self.exposures, point))

    def effect_rows(self, draws: Params, per: Amounts, columns: Columns) -> ExposureEffects:
        (name_x, name_z), (reference, *points), rows = self.exposures, self.points, []
        against = "{:g} and {:g}".format(*reference)
        for point, values in zip(points, self._against_the_first(self.points, draws).T):
            words = name_x, f" {point[0]:g}, ", name_z, f" {point[1]:g} (vs {against})"
            rows.append(Effect(self.spelt(point), words, np.nan, values))
        remarks = [f"the surface is at the quartiles of the exposed, against {self.spelt(reference)}"]
        if per.for_exposures is not None:
            remarks.append("per does not apply to a surface: odds_ratio gives it at any other points")
        return ExposureEffects(rows, remarks)
