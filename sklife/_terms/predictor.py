"""A linear predictor, which is the sum of its terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.covariates import Covariates
from .._data.modifiers import Modification, Modifiers
from .._data.table import Table
from .._results.blocks import Block, RowMatrix
from .._support.typing import Array, Params
from .base import Fitting, Term
from .linear import LinearTerm, Offset
from .modification import ModifiedTerm


@dataclass
class Predictor:
    """The first of the `terms` is the exposure's. `inputs` are a list with what each term has read."""

    terms: list[Term]

    @classmethod
    def adjusted(
        cls, exposure: Term, covariates: Covariates, modifiers: Modifiers, *others: Term, optional: bool = False
    ) -> Predictor:
        """The exposure, the covariates, any modification, and any other terms. `optional` is `LinearTerm`'s."""
        modification = [ModifiedTerm(modifiers, exposure, covariates)] if modifiers else []
        return cls([exposure, LinearTerm("coef", covariates, optional), *modification, *others])

    @property
    def modification(self) -> Modification:
        return next((term for term in self.terms if isinstance(term, Modification)), Modification(Modifiers()))

    @property
    def has_offset(self) -> bool:
        return isinstance(self.terms[-1], Offset)

    def read(self, table: Table) -> list[Array]:
        return [term.read(table) for term in self.terms]

    def as_sampled(self, inputs: Sequence[Array], fitting: Fitting) -> Predictor:
        """For a fit to these rows. `fitting` gains the terms' parameters."""
        sampled = Predictor([term.as_sampled(own, fitting) for term, own in zip(self.terms, inputs)])
        for term, own in zip(sampled.terms, inputs):
            fitting.parameters |= {parameter.name: parameter for parameter in term.parameters(own, fitting)}
        for name, parameter in fitting.parameters.items():
            if parameter.labels is not None:
                fitting.labels.setdefault(name, {f"{name}_element": list(parameter.labels)})
        return sampled

    def matrix(self, inputs: Sequence[Array]) -> Array:
        return np.hstack([term.matrix(own) for term, own in zip(self.terms, inputs)])

    def slopes(self, params: Params) -> Array:
        return np.concatenate([term.slopes(params) for term in self.terms], axis=1)

    def report(self, values: Params) -> Params:
        for term in self.terms:
            values = term.report(values)
        return {name: values[name] for name in self.terms[0].order if name in values} | values

    def _over(self, inputs: Sequence[Array]) -> Callable[[Params], Array]:
        """All the terms that can be are computed in one product."""
        parts = [term.over(own) for term, own in zip(self.terms, inputs)]
        linear = Predictor([term for term, part in zip(self.terms, parts) if part is None])
        matrix = linear.matrix([own for own, part in zip(inputs, parts) if part is None]).T

        def compute(params: Params) -> Array:
            eta = linear.slopes(params) @ matrix
            for part in filter(None, parts):
                eta += part(params)
            return eta

        return compute

    def eta(self, table: Table) -> RowMatrix:
        """The predictor of each row, without any intercept."""
        inputs = self.read(table)
        return RowMatrix(
            len(table), lambda rows: Block(rows, self._over([own[rows] for own in inputs]), rows.stop - rows.start)
        )
