"""The terms that most models have: columns with a slope each, and an offset."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._data.covariates import Covariates
from .._data.spread import prior_spreads
from .._data.table import Table
from .._inference.space import Parameter
from .._pooling.spread import Spread
from .._support.typing import Array, Params
from .base import Fitting, Term

LAG_SHAPES = ": lag shapes"
_WIDEST_OFFSET = 50  # no two rows' rates or odds differ by a factor of e**50


@dataclass
class LinearTerm(Term):
    """The columns of a `coding`, which may be factors, curves and lag surfaces, with the vector of slopes `name`.

    If it is `optional`, as in a contrast, a column that the table lacks counts as 0.
    """

    name: str
    coding: Covariates
    optional: bool = False

    @property
    def exposures(self) -> list[str]:  # type: ignore[override]
        return self.coding.inputs

    def read(self, table: Table) -> Array:
        return self.coding.encode(table, optional=self.optional)

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        labels, spreads = self.coding.labels, prior_spreads(inputs, fitting.counts)
        if self.name == "effect":
            return [fitting.slopes("effect", "exposure", fitting.labelled(labels), spreads)]
        return [fitting.slopes(self.name, "covariate", labels, spreads)]

    def slopes(self, params: Params) -> Array:
        return params[self.name]

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        return {self.name: on_slopes}

    @property
    def modified(self) -> dict[str, Array]:
        return {self.name: np.eye(len(self.coding.labels))}

    def spread(self, parameters: Mapping[str, Parameter]) -> Spread:
        """A column has one SD. But a surface's cumulative coefficients each have their own, and are correlated."""
        group, labels, blocks = list[int](), list[str](), []
        for name in self.coding.columns:
            place, shared = self.coding.place_of(name), name
            if surface := self.coding.surfaces.get(name):
                group += range(len(labels), len(labels) + surface.width)
                labels += surface.labels(name)[: surface.width]
                blocks.append(range(place.start, len(group)))
                shared = name + LAG_SHAPES
            if len(group) < place.stop:
                group += [len(labels)] * (place.stop - len(group))
                labels.append(shared)
        return Spread(self.name, np.array(group, dtype=int), labels, blocks)


@dataclass
class Offset(Term):
    """A `column` whose slope is 1, or without one 0 in every row. It is a predictor's last term."""

    column: str | None
    is_log: bool = True

    def read(self, table: Table) -> Array:
        offset = table.numbers([self.column]) if self.column else np.zeros((len(table), 1))
        if self.is_log and np.ptp(offset) > _WIDEST_OFFSET:
            raise ValueError(
                f"The offset {self.column!r} spans {np.ptp(offset):g}, but it must be a logarithm. Take np.log of it."
            )
        return offset

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        return []

    def slopes(self, params: Params) -> Array:
        return np.ones((len(params["coef"]), 1))

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        return {}
