"""The maximum of a concave log-likelihood, with Wald errors and profile limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._support.typing import Array

_STEP = 1e-4  # for differences of the gradient, in coordinates whose typical size is 1
_REACH = 30.0  # a ratio of e**30 for a typical difference is no finite estimate
_LEVEL = 1e-3  # log-likelihoods this close count as equal
_FLAT = 1e-9  # curvature below this share of the largest is none
_LAST_GAIN = 1e-8
_MOST_ITERATIONS = 200


@dataclass
class Maximum:
    """An estimate is infinite where the likelihood rises for ever, and NaN where it is level."""

    estimate: Array
    error: Array
    lower: Array
    upper: Array
    height: float


class Concave:
    """`height` and `gradient` take (point, coordinate) arrays. Coordinates are scaled to a typical size of 1."""

    def __init__(self, height: Callable[[Array], Array], gradient: Callable[[Array], Array], n_dim: int) -> None:
        self._height, self._gradient, self._n_dim = height, gradient, n_dim

    def _at(self, point: Array) -> float:
        return float(self._height(point[None])[0])

    def _curvature(self, point: Array) -> Array:
        shifts = _STEP * np.eye(self._n_dim)
        curvature = (self._gradient(point - shifts) - self._gradient(point + shifts)) / (2 * _STEP)
        return (curvature + curvature.T) / 2

    def _climb(self, point: Array, free: Array, curvature: Array | None = None) -> tuple[Array, float]:
        """Newton's method in the `free` coordinates. A given `curvature` is used for as long as it serves."""
        best = self._at(point)
        for iteration in range(_MOST_ITERATIONS if free.any() else 0):
            if curvature is None or iteration > 3:
                curvature = self._curvature(point)
            slope, step = self._gradient(point[None])[0, free], np.zeros(self._n_dim)
            step[free] = np.linalg.lstsq(curvature[np.ix_(free, free)], slope, rcond=1e-13)[0]
            if not slope @ step[free] > _LAST_GAIN:  # too small a gain for the heights to show, so it is not checked
                point = point + step * (np.abs(step).max() < 1e-3)
                return point, self._at(point)
            step /= max(1, np.abs(step).max() / 2)
            for trial in point + np.outer(0.5 ** np.arange(30), step):
                if (new := self._at(trial)) > best:
                    point, best = trial, new
                    break
            else:
                break
        return point, best

    def _limit(self, top: Array, curvature: Array, place: int, stride: float, floor: float) -> tuple[float, float]:
        """Where the profile falls to `floor` in the direction of `stride`, or infinity; and its last height."""
        free = np.arange(self._n_dim) != place
        inner, height = top, floor

        def profile(value: float) -> tuple[Array, float]:
            return self._climb(np.where(free, inner, value), free, curvature)

        while np.sign(stride) * inner[place] < _REACH + abs(top[place]):
            point, height = profile(inner[place] + stride)
            if height < floor:
                ends = sorted((inner[place], point[place]))
                return optimize.brentq(lambda value: profile(value)[1] - floor, *ends, xtol=1e-6 * abs(stride)), height
            inner, stride = point, 2 * stride
        return np.sign(stride) * np.inf, height

    def maximum(self, fall: float) -> Maximum:
        """With limits where the profile is `fall` below the top."""
        top, height = self._climb(np.zeros(self._n_dim), np.ones(self._n_dim, dtype=bool))
        curvature = self._curvature(top)
        errors = np.sqrt(np.diag(np.linalg.pinv(curvature, rcond=_FLAT, hermitian=True)).clip(0))
        strides = np.where(errors > 0, np.minimum(1.1 * np.sqrt(2 * fall) * errors, 2), 1)
        found = [
            [self._limit(top, curvature, place, side * stride, height - fall) for place, stride in enumerate(strides)]
            for side in (-1, 1)
        ]
        limits, level = np.array(found)[..., 0], np.array(found)[..., 1] > height - _LEVEL
        estimate = np.select([level.all(axis=0), level[0], level[1]], [np.nan, -np.inf, np.inf], top)
        return Maximum(estimate, np.where(np.isfinite(estimate), errors, np.nan), limits[0], limits[1], height)
