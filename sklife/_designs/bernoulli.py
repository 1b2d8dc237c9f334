"""Independent yes/no outcomes, whose linear predictor is the log odds."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from .._support.cores import parallel_sum
from .._support.rows import as_words
from .._support.typing import Array
from .base import Design, Linear

CACHE_ELEMENTS = 40_000
_LARGE_STUDY, _LARGE_ELEMENTS = 20_000, 120_000
_LEAST_ROWS = 128  # in a block; with fewer, Python's overhead would cost more than the sums
_FOLD = 8  # rows whose product shares one logarithm; more could overflow


def rows_at_once(n_rows: int, n_walkers: int) -> int:
    """So many fit the cache. A large study takes more, so that threads seldom wait for one another's Python."""
    return max((CACHE_ELEMENTS if n_rows < _LARGE_STUDY else _LARGE_ELEMENTS) // max(n_walkers, 1), _LEAST_ROWS)


def sigmoid(eta: Array) -> Array:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-eta))


def _total_loss(against: Array, weights: Array | None) -> Array:
    """Minus the log-likelihood, from (walker, row) log odds against what happened. Overwrites them."""
    np.exp(against, out=against)
    if weights is not None:
        return np.log1p(against, out=against) @ weights
    against += 1
    return np.log(against.reshape(len(against), _FOLD, against.shape[1] // _FOLD).prod(axis=1)).sum(axis=1)


def _row_blocks(weights: Array, size: int) -> list[tuple[slice, Array | None]]:
    """Ranges of rows for `_total_loss`, with their weights. Leading rows of weight 1 take its faster path."""
    n, size = len(weights), max(size // _FOLD, 1) * _FOLD
    plain = (n if (weights == 1).all() else int(np.argmax(weights != 1))) // _FOLD * _FOLD
    fast: list[tuple[slice, Array | None]] = [(slice(a, min(a + size, plain)), None) for a in range(0, plain, size)]
    return fast + [(slice(a, min(a + size, n)), weights[a : a + size]) for a in range(plain, n, size)]


def collapse(rows: Array, weights: Array) -> tuple[Array, Array]:
    """Where the distinct rows are, and their total weights.

    Those of weight 1 come first, in an order that does not depend on the order of the rows given.
    """
    rows = np.ascontiguousarray(rows)
    order = np.argsort(as_words(rows), kind="stable")
    first = np.flatnonzero(np.concatenate([[True], (rows[order[1:]] != rows[order[:-1]]).any(axis=1)]))
    totals = np.add.reduceat(weights[order], first)
    plain_first = np.argsort(totals != 1, kind="stable")
    return order[first][plain_first], totals[plain_first]


class Bernoulli(Design):
    """Each row stands for `weights` people, by default one. The pointwise terms are for one person."""

    def __init__(self, event: Array, weights: Array | None = None) -> None:
        self.outcome, self.weights = event, np.ones(len(event)) if weights is None else weights
        self._against = np.where(event, -1.0, 1.0)
        self._foldable = len(event) % _FOLD == 0 and (self.weights == 1).all()

    @cached_property
    def _share(self) -> float:
        return float(np.average(self.outcome, weights=self.weights))

    @property
    def baseline(self) -> float:
        return float(np.log(self._share / (1 - self._share)))

    @property
    def information(self) -> float:
        return float(self.weights.sum() * self._share * (1 - self._share))

    def take(self, units: slice) -> "Bernoulli":
        return Bernoulli(self.outcome[units], self.weights[units])

    def parts(self, most_rows: int) -> Iterator[tuple[slice, slice, "Bernoulli"]]:
        for rows, _ in _row_blocks(self.weights, most_rows):
            yield rows, rows, self.take(rows)

    def pointwise(self, eta: Array) -> Array:
        against = self._against * eta
        return -(np.maximum(against, 0) + np.log1p(np.exp(-np.abs(against))))  # exact for any size of eta

    def log_likelihood(self, eta: Array) -> Array:
        eta *= self._against
        return -_total_loss(eta, None if self._foldable else self.weights)

    def gradient(self, eta: Array) -> Array:
        return (self.outcome - sigmoid(eta)) * self.weights

    def curvature(self, eta: Array) -> Array:
        """Of each row's log-likelihood, as (walker, row)."""
        risk = sigmoid(eta)
        return risk * (1 - risk) * self.weights

    def predict(self, eta: Array) -> Array:
        return sigmoid(eta)

    def simulate(self, eta: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(1, sigmoid(eta))

    def linear(self, matrix: Array, origin: Array) -> Linear:
        return _Logistic(matrix, self._against, self.weights, origin)


class _Logistic(Linear):
    """Logistic regression, with the signs of the outcomes folded into the matrix."""

    def __init__(self, matrix: Array, signs: Array, weights: Array, origin: Array) -> None:
        centre = weights @ matrix / weights.sum()
        spread = np.abs(matrix - centre).max(axis=0, initial=0)
        spread[spread == 0] = 1
        # The products run on centred, scaled columns, which single precision can bear.
        self._to_scaled = np.diag(np.concatenate([[1.0], spread]))
        self._to_scaled[1:, 0] = centre - origin
        scaled = np.column_stack([np.ones(len(matrix)), (matrix - centre) / spread])
        self._against = np.ascontiguousarray(scaled.T * signs)
        self._weights = weights
        self._blocks: dict[int, list[tuple[slice, Array | None]]] = {}

    def log_likelihood(self, coefficients: Array) -> Array:
        scaled, n = coefficients @ self._to_scaled, len(coefficients)
        if n not in self._blocks:
            self._blocks[n] = _row_blocks(self._weights, rows_at_once(len(self._weights), n))

        def loss(block: tuple[slice, Array | None]) -> Array:
            return _total_loss(scaled @ self._against[:, block[0]], block[1])

        return -parallel_sum(loss, self._blocks[n], np.zeros(n))

    def in_double_precision(self) -> Self:
        linear = copy.copy(self)
        linear._halves = self._halved(np.float64)
        return linear

    @cached_property
    def _halves(self) -> tuple[Array, Array, Array]:
        return self._halved(np.float32)

    def _halved(self, precision: type) -> tuple[Array, Array, Array]:
        half = self._against.T * (self._weights[:, None] / 2)
        return (self._against / 2).astype(precision), np.ascontiguousarray(half, precision), half.sum(axis=0)

    def gradient(self, coefficients: Array) -> Array:
        """By sigmoid(x) = (1 + tanh(x / 2)) / 2."""
        forth, back, constant = self._halves
        scaled = (coefficients @ self._to_scaled).astype(forth.dtype)
        size = 2 * rows_at_once(len(back), len(scaled))

        def pull(start: int) -> Array:
            eta = scaled @ forth[:, start : start + size]
            return np.tanh(eta, out=eta) @ back[start : start + size]

        return -parallel_sum(pull, range(0, len(back), size), constant) @ self._to_scaled.T
