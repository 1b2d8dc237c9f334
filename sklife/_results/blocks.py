"""A (draw, output) matrix that is computed and reduced in blocks, and never held whole."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from .._support.arguments import MAX_DRAW_BYTES
from .._support.cores import in_parallel, using_cores
from .._support.logs import SAFE_LOG
from .._support.runtime import one_thread, progress_bar
from .._support.typing import Array, Params

_T = TypeVar("_T")

_BLOCK_ELEMENTS = 2_000_000  # held at once: all draws of some outputs
_CHUNK_ELEMENTS = 100_000  # computed at once, which should fit the cache
_FEWEST_DRAWS = 8  # in a chunk, so that a costly block is not computed one draw at a time
_BAR = "{l_bar}{bar}| {elapsed}<{remaining}"  # its count of draws times outputs would mean nothing to a user


@dataclass(frozen=True)
class Effort:
    """An estimator's `n_jobs` and `verbose`."""

    n_jobs: int | None = 1
    verbose: Any = False


_PLAIN = Effort()


def _count(params: Params) -> int:
    return len(next(iter(params.values())))


def _block_size(params: Params) -> int:
    return max(1, _BLOCK_ELEMENTS // _count(params))


def _without_repeats(params: Params) -> tuple[Params, Array]:
    """The draws that differ from the one before, and how often each comes. A refused step repeats a draw."""
    n_draws = _count(params)
    fresh = np.arange(n_draws) == 0
    for value in params.values():
        fresh[1:] |= (value[1:] != value[:-1]).any(axis=tuple(range(1, value.ndim)))
    first = np.flatnonzero(fresh)
    return {name: value[first] for name, value in params.items()}, np.diff(first, append=n_draws)


@dataclass
class Block:
    """The outputs at the places `where`. `compute` gives them for some draws, with `cost` elements for each draw."""

    where: Any
    compute: Callable[[Params], Array]
    cost: int

    def then(self, function: Callable[[Array], Array], where: Any) -> "Block":
        """The outputs `where`, as a function of these."""
        return Block(where, lambda params: function(self.compute(params)), self.cost)

    def chunks(self, params: Params) -> Iterator[tuple[slice, Array]]:
        """A few draws at a time: which, and their values."""
        step = max(_FEWEST_DRAWS, _CHUNK_ELEMENTS // max(self.cost, 1))
        for start in range(0, _count(params), step):
            some = slice(start, start + step)
            yield some, self.compute({name: value[some] for name, value in params.items()})

    def whole(self, params: Params, repeats: Array) -> Array:
        """The (draw, output) values, with each draw as often as it `repeats`. Columns are contiguous, to sort fast."""
        ends, result = np.append(0, repeats.cumsum()), None
        for some, values in self.chunks(params):
            if result is None:
                result = np.empty((ends[-1], values.shape[1]), order="F")
            which = np.arange(len(values)).repeat(repeats[some])
            result[ends[some.start] :][: len(which)] = values.T.take(which, axis=1).T
        assert result is not None
        return result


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

    def given(self, function: Callable[[Params], Params]) -> Self:
        """With `function` applied to the draws first."""
        return self._combined(lambda block: replace(block, compute=lambda params: block.compute(function(params))))

    def shifted(self, name: str) -> Self:
        """With the parameter `name` added to every output."""
        return self._combined(
            lambda block: Block(block.where, lambda params: block.compute(params) + params[name][:, None], block.cost)
        )

    def minus(self, other: Self) -> Self:
        """The difference from a matrix that is cut into the same blocks."""

        def subtract(left: Block, right: Block) -> Block:
            if not np.array_equal(left.where, right.where):
                raise RuntimeError("The two matrices are not cut into the same blocks.")
            return Block(left.where, lambda params: left.compute(params) - right.compute(params), left.cost)

        return self._combined(subtract, other)

    def _each(self, params: Params, effort: Effort, use: Callable[[Block, Params, Array], _T]) -> list[_T]:
        """``use(block, distinct draws, how often each comes)``, for every block."""
        distinct, repeats = _without_repeats(params)
        total, outputs = self.n_outputs * len(repeats), np.empty(self.n_outputs, dtype=bool)
        bar = progress_bar(effort.verbose, if_long=True, total=total, desc="averaging over draws", bar_format=_BAR)

        def work(block: Block) -> _T:
            size = outputs[block.where].size

            def compute(some: Params) -> Array:
                """A single block can take many seconds, so the bar moves with each few draws."""
                values = block.compute(some)
                bar.update(size * len(values))
                return values

            return use(replace(block, compute=compute), distinct, repeats)

        with bar, using_cores(effort.n_jobs):
            return in_parallel(work, self.blocks(_block_size(params)))

    def _gathered(self, parts: list[tuple[Any, Array]]) -> Array:
        result = np.full((*parts[0][1].shape[:-1], self.n_outputs), np.nan)
        for where, values in parts:
            result[..., where] = values
        return result

    def reduce(self, params: Params, reducer: Callable[[Array], Array], effort: Effort = _PLAIN) -> Array:
        """Apply `reducer`, which maps (draw, m) to (..., m), to all the outputs."""
        return self._gathered(
            self._each(params, effort, lambda block, *draws: (block.where, reducer(block.whole(*draws))))
        )

    def mean(self, params: Params, effort: Effort = _PLAIN) -> Array:
        """Over the draws. Through `reduce`, `predict_proba` of a life course model takes nearly twice as long."""

        def averaged(block: Block, draws: Params, repeats: Array) -> tuple[Any, Array]:
            total = sum(repeats[some].astype(float) @ values for some, values in block.chunks(draws))
            return block.where, total / repeats.sum()

        return self._gathered(self._each(params, effort, averaged))

    def total(self, params: Params, effort: Effort = _PLAIN) -> Array:
        """The sum over outputs, for each draw."""

        def summed(block: Block, draws: Params, repeats: Array) -> Array:
            return np.concatenate([values.sum(axis=1) for _, values in block.chunks(draws)]).repeat(repeats)

        return sum(self._each(params, effort, summed), np.zeros(1))

    def weighted_sums(self, params: Params, weights: Array) -> Array:
        """The (k, output) sums over the draws, with each of k rows of `weights`."""

        def summed(block: Block) -> tuple[Any, Array]:
            return block.where, sum((weights[:, some] @ values for some, values in block.chunks(params)), np.zeros(1))

        return self._gathered(in_parallel(summed, self.blocks(_block_size(params))))

    def whole(self, params: Params, effort: Effort = _PLAIN) -> Array:
        result = np.full((_count(params), self.n_outputs), np.nan)

        def fill(block: Block, draws: Params, repeats: Array) -> None:
            result[:, block.where] = block.whole(draws, repeats)

        self._each(params, effort, fill)
        return result

    def whole_within_limit(self, params: Params, effort: Effort) -> Array:
        """As `whole`, for a user, who gets an error if it would take too much memory."""
        n_bytes = 8 * self.n_outputs * _count(params)
        if n_bytes > MAX_DRAW_BYTES:
            raise ValueError(
                f"Every draw for every row would take {n_bytes / 1024**3:.1f} GB, "
                f"and the limit is {MAX_DRAW_BYTES / 1024**3:g} GB. "
                "Pass fewer rows at a time; score, waic and loo have no such limit."
            )
        return self.whole(params, effort)

    def simulated(self, params: Params) -> Array:
        """`whole`, for blocks that draw random numbers: they go in order, and a repeated draw is computed afresh."""
        once, blocks = np.ones(_count(params), dtype=int), self.blocks(_block_size(params))
        with one_thread():
            return self._gathered([(block.where, block.whole(params, once)) for block in blocks])


class RowMatrix(DrawMatrix):
    """One output for each row, where `block` can take any slice of the rows."""

    def __init__(self, n_rows: int, block: Callable[[slice], Block]) -> None:
        super().__init__(n_rows, lambda size: (block(slice(a, min(a + size, n_rows))) for a in range(0, n_rows, size)))
        self.block = block

    @classmethod
    def of(cls, n_rows: int, compute: Callable[[Params, slice], Array], cost: int = 1) -> Self:
        """From ``compute(draws, rows)``, where no work on the rows is worth keeping between chunks of draws."""
        return cls(n_rows, lambda rows: Block(rows, lambda p: compute(p, rows), cost * (rows.stop - rows.start)))

    def _combined(self, combine: Callable[..., Block], *others: Self) -> Self:
        return type(self)(self.n_outputs, lambda rows: combine(*(each.block(rows) for each in (self, *others))))


def capped_exp(log_ratio: Array) -> Array:
    """Capped so that the ratio's quantiles stay finite."""
    return np.exp(np.minimum(log_ratio, SAFE_LOG))


def ratio(log_ratio: DrawMatrix) -> DrawMatrix:
    return log_ratio.mapped(lambda values, _: capped_exp(values))
