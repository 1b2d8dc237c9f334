"""A (draw, output) matrix that is computed and reduced in blocks, and never held whole."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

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


def spans(sizes: Array, most: int) -> Iterator[tuple[int, int]]:
    """Consecutive ranges of items whose sizes add up to about `most`."""
    edges = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // most)) + 1
    return pairwise([0, *edges.tolist(), len(sizes)])


@dataclass
class DrawMatrix:
    """`blocks(n)` yields blocks of about n outputs. Outputs that no block covers are NaN."""

    n_outputs: int
    blocks: Callable[[int], Iterable[Block]]

    @classmethod
    def of_slices(cls, n_rows: int, block: Callable[[slice], Block]) -> "DrawMatrix":
        """One output for each row, where `block` can take any slice of the rows."""
        return cls(n_rows, lambda size: (block(slice(a, min(a + size, n_rows))) for a in range(0, n_rows, size)))

    @classmethod
    def by_rows(cls, n_rows: int, compute: Callable[[Params, slice], Array], cost: int = 1) -> "DrawMatrix":
        """The same, where a slice needs no preparation."""
        return cls.of_slices(
            n_rows, lambda rows: Block(rows, lambda p: compute(p, rows), cost * (rows.stop - rows.start))
        )

    def mapped(self, function: Callable[[Array, Any], Array]) -> "DrawMatrix":
        """With ``function(values, where)`` applied to every block."""

        def wrap(block: Block) -> Block:
            return Block(block.where, lambda params: function(block.compute(params), block.where), block.cost)

        return DrawMatrix(self.n_outputs, lambda size: map(wrap, self.blocks(size)))

    def shifted(self, name: str) -> "DrawMatrix":
        """With the parameter `name` added to every output."""

        def wrap(block: Block) -> Block:
            return Block(block.where, lambda params: block.compute(params) + params[name][:, None], block.cost)

        return DrawMatrix(self.n_outputs, lambda size: map(wrap, self.blocks(size)))

    def minus(self, other: "DrawMatrix") -> "DrawMatrix":
        """The difference from a matrix that is cut into the same blocks."""

        def wrap(left: Block, right: Block) -> Block:
            return Block(left.where, lambda params: left.compute(params) - right.compute(params), left.cost)

        return DrawMatrix(self.n_outputs, lambda size: map(wrap, self.blocks(size), other.blocks(size)))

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

    def mean(self, params: Params) -> Array:
        return self.reduce(params, lambda values: values.mean(axis=0))


def ratio(log_ratio: DrawMatrix) -> DrawMatrix:
    """The exponential of a contrast, capped so that its quantiles stay finite."""
    return log_ratio.mapped(lambda values, _: np.exp(np.minimum(values, 700)))
