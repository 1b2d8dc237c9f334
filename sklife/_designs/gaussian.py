"""Measurements, which are normal about the linear predictor."""

import copy
from typing import Self

import numpy as np

from .._support.logs import LOG_ROOT_2PI, TINY
from .._support.typing import Array, Params
from .base import Design, Linear

_ROWS_PER_BLOCK = 20_000  # of the matrix, as it is reduced to a triangle
# The residuals are taken to be at least this share of y's SD. With none at all, sigma would have no posterior.
_LEAST_RESIDUAL = 1e-7


class Gaussian(Design):
    """Each row stands for `weights` people. Its own parameter is "sigma"."""

    def __init__(self, outcome: Array, weights: Array | None = None) -> None:
        self.outcome, self.weights = outcome, np.ones(len(outcome)) if weights is None else weights
        self._sigma = np.ones((1, 1))

    @property
    def baseline(self) -> float:
        return float(np.average(self.outcome, weights=self.weights))

    @property
    def unit(self) -> float:
        total = self.weights.sum()
        return float(np.sqrt(self.weights @ (self.outcome - self.baseline) ** 2 / (total - 1 if total > 1 else total)))

    @property
    def information(self) -> float:
        return float(self.weights.sum())

    def at(self, params: Params) -> Self:
        design = copy.copy(self)
        design._sigma = params["sigma"][:, None]
        return design

    def take(self, units: slice) -> "Gaussian":
        return Gaussian(self.outcome[units], self.weights[units])

    def pointwise(self, eta: Array) -> Array:
        return -0.5 * ((self.outcome - eta) / self._sigma) ** 2 - (np.log(self._sigma) + LOG_ROOT_2PI)

    def log_likelihood(self, eta: Array) -> Array:
        return self.pointwise(eta) @ self.weights

    def gradient(self, eta: Array) -> Array:
        return (self.outcome - eta) * self.weights / self._sigma**2

    def predict(self, eta: Array) -> Array:
        return eta

    def simulate(self, eta: Array, rng: np.random.Generator) -> Array:
        return rng.normal(eta, self._sigma)

    def linear(self, matrix: Array, origin: Array) -> Linear:
        return _LeastSquares(self, matrix, origin)


class _LeastSquares(Linear):
    """The rows are reduced once to the triangle of a QR factorisation, so a step costs no more with more of them.

    Until `at` says otherwise, sigma is that of least squares.
    """

    def __init__(self, design: Gaussian, matrix: Array, origin: Array) -> None:
        triangle, self._n = np.empty((0, matrix.shape[1] + 2)), float(design.weights.sum())
        for _, rows, part in design.parts(_ROWS_PER_BLOCK):
            block = np.column_stack([np.ones(len(part.outcome)), matrix[rows] - origin, part.outcome])
            block *= np.sqrt(design.weights[rows])[:, None]
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
        self._root, self._target = triangle[:, :-1], triangle[:, -1]
        self._floor = self._n * (_LEAST_RESIDUAL * design.unit) ** 2
        lengths = np.maximum(np.linalg.norm(self._root, axis=0), TINY)
        best, _, rank, _ = np.linalg.lstsq(self._root / lengths, self._target, rcond=1e-10)
        left = self._squares((best / lengths)[None])[0]
        self.guesses = {"sigma": float(np.sqrt(left / (self._n - rank))) if self._n - rank >= 1 else design.unit}
        self._sigma = np.full(1, self.guesses["sigma"])

    def _residuals(self, coefficients: Array) -> Array:
        return self._target - coefficients @ self._root.T

    def _squares(self, coefficients: Array) -> Array:
        return (self._residuals(coefficients) ** 2).sum(axis=1) + self._floor

    def at(self, values: Params) -> Self:
        linear = copy.copy(self)
        linear._sigma = values["sigma"]
        return linear

    def log_likelihood(self, coefficients: Array) -> Array:
        return -0.5 * self._squares(coefficients) / self._sigma**2 - self._n * (np.log(self._sigma) + LOG_ROOT_2PI)

    def gradient(self, coefficients: Array) -> Array:
        return self._residuals(coefficients) @ self._root / self._sigma[:, None] ** 2

    def own_gradient(self, coefficients: Array) -> Params:
        return {"sigma": (self._squares(coefficients) / self._sigma**2 - self._n) / self._sigma}
