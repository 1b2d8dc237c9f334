"""A table as a fitted model sees it: its units' likelihoods, its rows' predictions, and new outcomes for them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._data.matching import Matched
from .._designs.base import Design
from .._results.blocks import Block, DrawMatrix, RowMatrix
from .._support.notes import Note
from .._support.typing import Array, Params

_MOST_ROWS_PER_BLOCK = 4000  # more would not fit the cache for even a few draws
_STEP = 0.01  # of a central difference, along a direction that is about one posterior SD long


class ModelledTable(ABC):
    """A family whose model is a linear predictor under a design uses `DesignedTable`, and subclasses nothing."""

    # Log-likelihoods can be compared only if their keys are equal.
    key: Any
    # Each row's unit, or -1; None if each row is its own.
    unit_of_row: Array | None = None
    # The units' own weights in scores and criteria.
    weights: Array | None = None
    # What the posterior's log-likelihood was divided by.
    dispersion = 1.0
    # Any reason to doubt a criterion.
    notes: Sequence[Note] = ()

    @abstractmethod
    def pointwise(self, dispersion: float = 1.0) -> DrawMatrix:
        """Each unit's log-likelihood, divided by `dispersion`."""

    @abstractmethod
    def probability(self) -> DrawMatrix:
        """The probability of the event, or the mean of a measurement, for each row."""

    @abstractmethod
    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        """(draw, row) events, to hold against the `observed` ones."""

    def as_in_posterior(self) -> DrawMatrix:
        """`pointwise`, divided as the posterior's was. Where sites have their own dispersions, each is by its own."""
        return self.pointwise(self.dispersion)

    def observed(self, y: Array) -> Array:
        return y

    def risk(self, params: Params) -> Array:
        """What a predictive check sorts the rows by."""
        return self.probability().mean(params)


class DesignedTable(ModelledTable):
    """`eta` is the linear predictor of the design's rows, which are the table's `rows`; by default all, in order.

    A row of the table can stand in several units. It then belongs to the one in which it is `own`.
    """

    def __init__(
        self, design: Design, eta: RowMatrix, key: Any, n_rows: int, rows: Array | None = None, own: Array | None = None
    ) -> None:
        self.design, self.eta, self.key, self._n_rows = design, eta, key, n_rows
        self._rows = np.arange(n_rows) if rows is None else rows
        self._own = np.ones(len(self._rows), dtype=bool) if own is None else own
        if rows is not None:
            self.unit_of_row = np.full(n_rows, -1)
            self.unit_of_row[rows[self._own]] = design.unit_of_row[self._own]

    def _block(self, rows: slice, part: Design, method: Callable[[Any, Array], Array], where: Any) -> Block:
        eta = self.eta.block(rows)
        return Block(where, lambda params: method(part.at(params), eta.compute(params)), eta.cost)

    def pointwise(self, dispersion: float = 1.0) -> DrawMatrix:
        n_units = int(self.design.unit_of_row[-1]) + 1

        def blocks(size: int) -> Iterator[Block]:
            for units, rows, part in self.design.parts(min(size * (len(self._rows) // n_units), _MOST_ROWS_PER_BLOCK)):
                yield self._block(rows, part, type(part).pointwise, units)

        matrix = DrawMatrix(n_units, blocks)
        return matrix if dispersion == 1 else matrix.mapped(lambda values, _: values / dispersion)

    def unit_dispersions(self) -> Array | float:
        """What each unit's log-likelihood was divided by in the posterior."""
        return self.dispersion

    def clusters(self) -> Array | None:
        """For each unit, the number of the cluster that it may resemble; None if the units are independent."""
        return None

    def derivatives(self, params: Params, eta: Array, direction: Array, weights: Array) -> tuple[Array, Array]:
        """Each unit's score and curvature, as the rows' `eta` moves along a `direction`. `params` is one draw."""
        path = eta + np.array([[-_STEP], [0], [_STEP]]) * direction
        before, here, after = self.design.at(params).profiled(path, weights) / self.unit_dispersions()
        return (after - before) / (2 * _STEP), (2 * here - before - after) / _STEP**2

    def probability(self) -> DrawMatrix:
        def block(rows: slice, part: Design) -> Block:
            own = slice(None) if self._own[rows].all() else self._own[rows]
            return self._block(rows, part, lambda design, eta: design.predict(eta)[:, own], self._rows[rows][own])

        return DrawMatrix(self._n_rows, lambda size: (block(rows, part) for _, rows, part in self.design.parts(size)))

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        drawn = self.design.at(params).simulate(self.eta.whole(params), rng)
        events = np.zeros((len(drawn), self._n_rows))
        np.add.at(events.T, self._rows, drawn.T)
        return events


def sets_key(matched: Matched, exact: bool) -> tuple[Any, ...]:
    return "risk sets", exact, matched.rows.tobytes(), matched.sets.sizes.tobytes()
