"""A (draw, output) matrix that is computed and reduced in blocks, and never held whole."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._support.arguments import MAX_DRAW_BYTES
from .._support.runtime import one_thread
from .._support.typing import Array, Params

_BLOCK_ELEMENTS = 2_000_000  # held at once: all draws of some outputs
_CHUNK_ELEMENTS = 100_000  # computed at once, which should fit the cache


@dataclass
class Block:
    """Some outputs: where they go, a function of some draws that gives them, and its elements for each draw."""

    where: Any
    compute: Callable[[Params], Array]
    cost: int

    def then(self, function: Callable[[Array], Array], where: Any) -> "Block":
        """The outputs `where`, as a function of these."""
        return Block(where, lambda params: function(self.compute(params)), self.cost)


@dataclass
class DrawMatrix:
    """`blocks(n)` yields blocks of about n outputs. Outputs that no block covers are NaN."""

    n_outputs: int
    blocks: Callable[[int], Iterable[Block]]

    def _combined(self, combine: Callable[..., Block], *others: Self) -> Self:
        """With `combine` applied to each block, and to those that cover the same outputs in the `others`."""
        return replace(self, blocks=lambda size: map(combine, *(each.blocks(size) for each in (self, *others))))

    def mapped(self, function: Callable[[Array, Any], Array]) -> Self:
        """With ``function(values, where)`` applied to every block."""
        return self._combined(lambda block: block.then(lambda values: function(values, block.where), block.where))

    def shifted(self, name: str) -> Self:
        """With the parameter `name` added to every output."""
        return self._combined(
            lambda block: Block(block.where, lambda params: block.compute(params) + params[name][:, None], block.cost)
        )

    def minus(self, other: Self) -> Self:
        """The difference from a matrix that is cut into the same blocks."""

        def subtract(left: Block, right: Block) -> Block:
            return Block(left.where, lambda params: left.compute(params) - right.compute(params), left.cost)

        return self._combined(subtract, other)

    def _computed(self, params: Params) -> Iterator[tuple[Any, Array]]:
        n_draws = len(next(iter(params.values())))
        for block in self.blocks(max(1, _BLOCK_ELEMENTS // n_draws)):
            step = max(8, _CHUNK_ELEMENTS // max(block.cost, 1))
            chunks = ({name: v[a : a + step] for name, v in params.items()} for a in range(0, n_draws, step))
            with one_thread():
                values = np.concatenate([block.compute(chunk) for chunk in chunks])
            yield block.where, values

    def reduce(self, params: Params, reducer: Callable[[Array], Array]) -> Array:
        """Apply `reducer`, which maps (draw, m) to (..., m), to all the outputs."""
        result = None
        for where, values in self._computed(params):
            reduced = reducer(values)
            if result is None:
                result = np.full((*reduced.shape[:-1], self.n_outputs), np.nan)
            result[..., where] = reduced
        assert result is not None
        return result

    def total(self, params: Params) -> Array:
        """The sum over outputs, for each draw."""
        return sum((values.sum(axis=1) for _, values in self._computed(params)), np.zeros(1))

    def whole(self, params: Params) -> Array:
        return self.reduce(params, lambda values: values)

    def whole_within_limit(self, params: Params) -> Array:
        """The same, to hand to a user."""
        n_bytes = 8 * self.n_outputs * len(next(iter(params.values())))
        if n_bytes > MAX_DRAW_BYTES:
            raise ValueError(
                f"Every draw for every row would take {n_bytes / 1024**3:.1f} GB, "
                f"and the limit is {MAX_DRAW_BYTES / 1024**3:g} GB. "
                "Pass fewer rows at a time; score, waic and loo have no such limit."
            )
        return self.whole(params)

    def mean(self, params: Params) -> Array:
        return self.reduce(params, lambda values: values.mean(axis=0))


class RowMatrix(DrawMatrix):
    """One output for each row, where `block` can take any slice of the rows."""

    def __init__(self, n_rows: int, block: Callable[[slice], Block]) -> None:
        super().__init__(n_rows, lambda size: (block(slice(a, min(a + size, n_rows))) for a in range(0, n_rows, size)))
        self.block = block

    @classmethod
    def of(cls, n_rows: int, compute: Callable[[Params, slice], Array], cost: int = 1) -> Self:
        """Where a slice needs no preparation."""
        return cls(n_rows, lambda rows: Block(rows, lambda p: compute(p, rows), cost * (rows.stop - rows.start)))

    def _combined(self, combine: Callable[..., Block], *others: Self) -> Self:
        return type(self)(self.n_outputs, lambda rows: combine(*(each.block(rows) for each in (self, *others))))


def capped_exp(log_ratio: Array) -> Array:
    """Capped so that the ratio's quantiles stay finite."""
    return np.exp(np.minimum(log_ratio, 700))


def ratio(log_ratio: DrawMatrix) -> DrawMatrix:
    return log_ratio.mapped(lambda values, _: capped_exp(values))
