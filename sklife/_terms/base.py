"""What every term of a linear predictor offers.

A term `read`s its inputs from a table, as (row, input). Most then give a (row, column) `matrix`, and the (walker,
column) `slopes` that multiply it. A term that cannot be written so gives its part of the predictor through `over`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from .._data.exposures import labelled
from .._data.table import Columns, Table
from .._designs.base import Design
from .._inference.guide import Guide
from .._inference.space import PRIOR_SCALE, Parameter, PriorBook
from .._pooling.spread import Spread
from .._results.effects import Amounts, Effect, ExposureEffects
from .._results.posterior import Labels
from .._support.typing import Array, Params
from ..priors import Prior


@dataclass
class Fitting:
    """What terms need to choose their default priors. It gathers their `parameters`, and the `labels` of vectors.

    Each row of the `design` stands for `counts` people. `slope_prior` makes a slope's default prior from its scale.
    """

    design: Design
    counts: Array | None
    priors: PriorBook
    slope_prior: Callable[[Any], Prior]
    exposure_levels: Mapping[str, list[str]] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    labels: Labels = field(default_factory=dict)

    def labelled(self, exposures: Sequence[str]) -> list[str]:
        return labelled(exposures, self.exposure_levels)

    def slope(self, name: str, spread: float) -> Parameter:
        """The slope of a column with this spread."""
        scale = self.design.unit / spread
        return self.priors.parameter(name, self.slope_prior(PRIOR_SCALE * scale), None, scale)

    def slopes(self, name: str, axis: str, labels: Sequence[str], spreads: Any) -> Parameter:
        """The same for several columns. `axis` says what their `labels` name."""
        self.labels[name] = {axis: list(labels)}
        return self.priors.scaled(name, self.slope_prior, labels, spreads / self.design.unit)


class TermAtRows(Protocol):
    """A term's part of the predictor in some rows."""

    def __call__(self, params: Params) -> Array:
        """(walker, row)."""

    def pull_back(self, params: Params, on_rows: Array, held: Collection[str]) -> Params:
        """A (walker, row) gradient, as one in the parameters. Those that are `held` may be left out."""


class PredictorGuide(Guide):
    """Starts with all the slopes at 0."""

    density: Any

    def starts(self) -> Sequence[Array]:
        return [self.density.space.point(self.density.first_guess)]


class Term:
    """A part of the linear predictor. An exposure's term gives `exposures`, `parameters`, `slopes` and `pull_back`."""

    exposures: list[str]
    # False where the matrix would depend on the parameters, as it does on free knots.
    has_matrix = True
    # Whether the intercept is sampled at the means of its columns, rather than where they are 0.
    is_centred = True
    # The names that come first in the posterior and its summary.
    order: ClassVar[tuple[str, ...]] = ()

    def read(self, table: Table) -> Array:
        return table.numbers(self.exposures)

    def matrix(self, inputs: Array) -> Array:
        return inputs

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        """With their priors, for a fit to these rows."""
        raise NotImplementedError

    def slopes(self, params: Params) -> Array:
        raise NotImplementedError

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        """A gradient in the slopes, as one in the parameters."""
        raise NotImplementedError

    # The rest has defaults.

    def over(self, inputs: Array) -> Any:
        """A `TermAtRows`, or None where the matrix times the slopes will do. With a matrix, it need not pull back."""
        return None

    @property
    def modified(self) -> dict[str, Array]:
        """The parameters to which modifiers add, each with the (element, ...) weights of the change in its values.

        The term is proportional to these. A modifier has a slope for each element, and shares all other parameters.
        """
        return {"effect": np.ones(1)}

    def as_sampled(self, inputs: Array, fitting: Fitting) -> Term:
        """The same term in other parameters, where those are easier to sample. `report` must then undo the change."""
        return self

    def report(self, values: Params) -> Params:
        """With any quantities that it derives from them."""
        return values

    def guide(self, density: Any, fitting: Fitting) -> Guide:
        """Advice on sampling a `PredictorDensity` in which this is the exposure's term."""
        return PredictorGuide(density)

    def spread(self, parameters: Mapping[str, Parameter]) -> Spread:
        """How its slopes differ between sites. Only a term whose parameters are its slopes can be pooled."""
        (name,) = self.modified
        return Spread(name, np.arange(parameters[name].size), list(parameters[name].labels or [name]))

    def effect_rows(self, draws: Params, per: Amounts, columns: Columns) -> ExposureEffects:
        """Its rows of `effects()`. By default "effect" is for one unit of exposure."""
        amount = per.of_exposure("exposure")
        return ExposureEffects([Effect.of_rise("exposure", amount, draws["effect"] * amount)])
