"""What every study design offers.

`eta` is the linear predictor, as (walker, row). A unit is what is independent: a person, a matched set, a window.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._support.typing import Array, Params
from .sets import Sets


class Design(ABC):
    """The outcomes of some rows, and how they follow from `eta`. A subclass gives the five abstract methods.

    As it stands each row is a unit. A design whose units are runs of rows overrides `unit_of_row` and `parts`.
    """

    outcome: Array
    # False where a constant added to eta cancels, as within matched sets.
    has_intercept = True
    # Those within which a constant cancels.
    sets: Sets | None = None

    @abstractmethod
    def take(self, units: slice) -> "Design":
        """A run of the units."""

    @abstractmethod
    def pointwise(self, eta: Array) -> Array:
        """The (walker, unit) log-likelihoods."""

    @abstractmethod
    def gradient(self, eta: Array) -> Array:
        """The (walker, row) gradient of `log_likelihood`."""

    @abstractmethod
    def predict(self, eta: Array) -> Array:
        """What is predicted of each row, as (walker, row). It does not depend on the outcomes."""

    @abstractmethod
    def simulate(self, eta: Array, rng: np.random.Generator) -> Array:
        """New (walker, row) outcomes."""

    # The rest has defaults, which a design overrides where it has a faster way.

    @property
    def unit_of_row(self) -> Array:
        return np.arange(len(self.outcome))

    @property
    def baseline(self) -> float:
        """A first guess at the intercept."""
        return 0.0

    @property
    def unit(self) -> float:
        """The typical size of eta, by which default priors are scaled."""
        return 1.0

    def at(self, params: Params) -> Self:
        """With any parameters of its own, such as an error's SD, set for each walker."""
        return self

    @property
    def information(self) -> float:
        """Roughly, the precision with which the outcomes fix the slope of a standard normal column, in `unit`s."""
        return float(len(self.outcome))

    def parts(self, most_rows: int) -> Iterator[tuple[slice, slice, "Design"]]:
        """Runs of whole units, of about so many rows: which units, which rows, and the run itself."""
        for start in range(0, len(self.outcome), most_rows):
            rows = slice(start, min(start + most_rows, len(self.outcome)))
            yield rows, rows, self.take(rows)

    def log_likelihood(self, eta: Array) -> Array:
        """For each walker. It may overwrite `eta`."""
        return self.pointwise(eta).sum(axis=1)

    def profiled(self, eta: Array, weights: Array) -> Array:
        """`pointwise`, under the baseline that best fits each eta, for units that stand for `weights` people."""
        return self.pointwise(eta)

    def linear(self, matrix: Array, origin: Array) -> "Linear":
        """This design, where eta is linear in the columns of the (row, column) `matrix`."""
        return Linear(self, matrix, origin)


class Linear:
    """Coefficients are (walker, column). Under a design with an intercept, eta at `origin` comes before them."""

    # Starting values for the design's own sampled parameters.
    guesses: Mapping[str, float] = {}
    # What `log_likelihood` lacks of the one that other programs print.
    constant = 0.0

    def __init__(self, design: Design, matrix: Array, origin: Array) -> None:
        self._design = design
        self._matrix = np.column_stack([np.ones((len(matrix), int(design.has_intercept))), matrix - origin])

    def log_likelihood(self, coefficients: Array) -> Array:
        return self._design.log_likelihood(coefficients @ self._matrix.T)

    def gradient(self, coefficients: Array) -> Array:
        return self._design.gradient(coefficients @ self._matrix.T) @ self._matrix

    def in_double_precision(self) -> Self:
        """One whose gradient is exact. That of a sampler need not be."""
        return self

    # The rest is for a design that has parameters of its own.

    def at(self, values: Params) -> Self:
        """With those that are sampled set for each walker."""
        return self

    def own_gradient(self, coefficients: Array) -> Params:
        return {}

    def drawn(self, coefficients: Array, rng: np.random.Generator) -> Params:
        """Those that were integrated out, as they are where the columns are 0."""
        return {}

    def without_data(self) -> Self:
        """One that draws them from their priors."""
        return self


@dataclass
class SlopeLikelihood:
    """A log-likelihood over a `dispersion`, in all the coefficients of `linear` but that of an offset, its last."""

    linear: Linear
    has_offset: bool
    dispersion: float

    def _with_offset(self, coefficients: Array) -> Array:
        return np.column_stack([coefficients, np.ones(len(coefficients))]) if self.has_offset else coefficients

    def __call__(self, coefficients: Array) -> Array:
        return self.linear.log_likelihood(self._with_offset(coefficients)) / self.dispersion

    def gradient(self, coefficients: Array) -> Array:
        return self.linear.gradient(self._with_offset(coefficients))[:, : coefficients.shape[1]] / self.dispersion
