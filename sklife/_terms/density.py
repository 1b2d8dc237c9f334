"""The posterior of a predictor under a design."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .._data.spread import moments
from .._designs.base import Design, SlopeLikelihood
from .._inference.density import Density
from .._inference.space import Parameter, Space
from .._support.cores import in_parallel
from .._support.typing import Array, Params
from .base import Fitting, Term, TermAtRows
from .modification import summed
from .predictor import Predictor

_T = TypeVar("_T")

_ROWS_PER_BLOCK = 1024  # of a nonlinear predictor, which for all the walkers should fit the cache


@dataclass
class Baseline:
    """A `design` as it is sampled, with its own `parameters`, such as an intercept or an error's SD.

    The intercept is sampled with the columns `centred`, unless a user's prior says what it is where they are 0. `level`
    was taken off a measured outcome, and goes back into the intercept. What is `exempt` from the stopping rule is drawn
    afresh given the slopes, and so mixes at least as fast as they do. The log-likelihood is divided by `dispersion`.
    """

    design: Design
    parameters: list[Parameter] = field(default_factory=list)
    centred: bool = False
    level: float = 0.0
    exempt: Sequence[str] = ()
    dispersion: float = 1.0


class PredictorDensity(Density):
    """The `predictor` is as it is sampled, with its parameters in `fitting`.

    The terms that have a matrix are joined in one, and `places` says where each one's columns are. Where the design
    has an intercept, it is sampled as the predictor at `origin`, and is the first coefficient.
    """

    def __init__(self, predictor: Predictor, inputs: Sequence[Array], fitting: Fitting, baseline: Baseline) -> None:
        self.predictor, self.design, self._baseline = predictor, baseline.design, baseline
        self.space = Space([*baseline.parameters, *fitting.parameters.values()])
        fixed = [name for name, parameter in self.space.parameters.items() if not parameter.n_dim]
        self.exempt = dict.fromkeys([*fixed, *baseline.exempt], True)
        self.first_slope = int(self.design.has_intercept)

        matrices, origins, others = [], [], []
        for term, own in zip(predictor.terms, inputs):
            if not term.has_matrix:
                others.append((term, own))
                continue
            matrices.append(matrix := term.matrix(own))
            is_centred = baseline.centred and term.is_centred
            origins.append(moments(matrix, fitting.counts)[0] if is_centred else np.zeros(matrix.shape[1]))
        self._joined, self._origin = (
            Predictor([term for term in predictor.terms if term.has_matrix]),
            np.hstack(origins),
        )
        ends = self.first_slope + np.cumsum([0, *map(len, origins)])
        self.places = [slice(start, stop) for start, stop in pairwise(ends)]
        self._prepare(np.hstack(matrices), others)

    def _prepare(self, matrix: Array, others: list[tuple[Term, Array]]) -> None:
        """`others` are the terms without a matrix, and their inputs."""
        raise NotImplementedError

    @property
    def first_guess(self) -> dict[str, Any]:
        """At the design's own parameters."""
        return {"intercept": self.design.baseline}

    def _coefficients(self, values: Params) -> Array:
        slopes = self._joined.slopes(values)
        return np.column_stack([values["intercept"], slopes]) if self.first_slope else slopes

    def _pull_back(self, values: Params, on_coefficients: Array) -> Params:
        own = (term.pull_back(values, on_coefficients[:, at]) for term, at in zip(self._joined.terms, self.places))
        return summed(own) | ({"intercept": on_coefficients[:, 0]} if self.first_slope else {})

    def uncentred(self, values: Params) -> Params:
        """As they are reported, but for anything that the design draws."""
        if self.first_slope:
            at_zero = values["intercept"] - self._joined.slopes(values) @ self._origin + self._baseline.level
            values = values | {"intercept": at_zero}
        return self.predictor.report(values)

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self.uncentred(values)


class LinearDensity(PredictorDensity):
    """Where every term has a matrix. Each design has a fast way with one, and may have parameters of its own."""

    def _prepare(self, matrix: Array, others: list[tuple[Term, Array]]) -> None:
        self.linear = self.design.linear(matrix, self._origin)

    @property
    def first_guess(self) -> dict[str, Any]:
        return super().first_guess | dict(self.linear.guesses)

    @property
    def in_slopes(self) -> SlopeLikelihood:
        return SlopeLikelihood(self.linear, self.predictor.has_offset, self._baseline.dispersion)

    def log_likelihood(self, values: Params) -> Array:
        return self.linear.at(values).log_likelihood(self._coefficients(values)) / self._baseline.dispersion

    def likelihood_gradient(self, values: Params) -> Params:
        linear, coefficients = self.linear.at(values), self._coefficients(values)
        on_coefficients = linear.gradient(coefficients) / self._baseline.dispersion
        return self._pull_back(values, on_coefficients) | linear.own_gradient(coefficients)

    def report(self, values: Params, rng: np.random.Generator, *, with_data: bool = True) -> Params:
        linear = self.linear if with_data else self.linear.without_data()
        return self.uncentred(values) | linear.drawn(self._coefficients(values), rng)

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        return self.report(self.space.sample(n, rng), rng, with_data=False)


class NonlinearDensity(PredictorDensity):
    """Where some term has no matrix. It serves the designs that have no parameter of their own but an intercept.

    `flat` has the other terms' columns, as (coefficient, row), and `inputs` what the nonlinear terms read.
    """

    def _prepare(self, matrix: Array, others: list[tuple[Term, Array]]) -> None:
        self.flat = np.vstack([np.ones((self.first_slope, len(matrix))), (matrix - self._origin).T])
        self.inputs = [own for _, own in others]
        self._blocks: list[tuple[slice, Design, list[TermAtRows]]] = [
            (rows, design, [term.over(own[rows]) for term, own in others])
            for _, rows, design in self.design.parts(_ROWS_PER_BLOCK)
        ]

    def by_block(self, values: Params, function: Callable[[slice, Design, list[TermAtRows], Array], _T]) -> list[_T]:
        """A function of each block of rows: which, their design, the nonlinear terms, and the (walker, row) eta."""
        coefficients = self._coefficients(values)

        def of_block(block: tuple[slice, Design, list[TermAtRows]]) -> _T:
            eta = coefficients @ self.flat[:, block[0]]
            for term in block[2]:
                eta += term(values)
            return function(*block, eta)

        return in_parallel(of_block, self._blocks)

    def log_likelihood(self, values: Params) -> Array:
        return np.sum(self.by_block(values, lambda _, design, __, eta: design.log_likelihood(eta)), axis=0)

    def likelihood_gradient(self, values: Params, held: Collection[str] = ()) -> Params:
        """That of the parameters which are `held` may be left out."""

        def of_block(rows: slice, design: Design, terms: list[TermAtRows], eta: Array) -> Params:
            on_rows = design.gradient(eta)
            linear = self._pull_back(values, on_rows @ self.flat[:, rows].T)
            return summed([linear, *(term.pull_back(values, on_rows, held) for term in terms)])

        return summed(self.by_block(values, of_block))


def density_of(predictor: Predictor, inputs: Sequence[Array], fitting: Fitting, baseline: Baseline) -> PredictorDensity:
    kind = LinearDensity if all(term.has_matrix for term in predictor.terms) else NonlinearDensity
    return kind(predictor, inputs, fitting, baseline)
