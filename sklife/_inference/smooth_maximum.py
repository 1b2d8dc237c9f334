"""How to climb a smooth log-likelihood, within bounds, and with any function of its coordinates held fixed."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, optimize

from .._support.typing import Array
from .laplace import Batched
from .maximum import IMPOSSIBLE, Maximiser, Peak

_STEP = 1e-4  # of a central difference, in typical sizes
_REACH = 30.0  # typical sizes; a ratio of e**30 for a typical difference is no finite estimate
_LONGEST_STRIDE, _PAST_WALD = 2.0, 1.1  # the first stride: in typical sizes, and as a share of the Wald limit
_LEAST_CURVATURE = 1e-2  # that is assumed in any direction, so that no first step is over a few typical sizes
_FLAT = 1e-9  # curvature below this share of the largest is none
_ROUND_OFF = 1e-20  # and below this share of the information, it comes of a column that is constant
_LAST_GAIN, _LAST_SHARE = 1e-11, 1e-15  # a climb ends at this gain, or at this share of the height, which is round-off
_LAST_STEP = 1e-3  # typical sizes; a longer one is on a slope that has no top
_MOST_STEPS, _MOST_RESTARTS = 200, 5
_MOST_CORNERS, _NEAR_THE_TOP = 4, 5.0  # that every profile also starts from, if their heights are within so much of it
_BLIND_STRIDE = 0.01  # typical sizes, where a quantity has no Wald error to go by
_INSIDE = 1e-7  # a bound is profiled up to this distance, and is reached within it


class SmoothMaximiser(Maximiser):
    """Sequential quadratic programming, in coordinates that are whitened by the curvature.

    The functions take (point, coordinate) arrays, whose typical size is 1. A slope of that size would have about this
    `information`. `lower` bounds the coordinates, of which each of the `shares` adds up to 1. `reported` gives the
    (point, quantity) values to profile, and `ranges` their (side, quantity) ends.
    """

    def __init__(
        self,
        height: Batched,
        gradient: Batched,
        starts: Sequence[Array],
        information: float,
        reported: Batched,
        ranges: Any = ((-np.inf,), (np.inf,)),
        lower: Any = -np.inf,
        shares: Sequence[slice] = (),
    ) -> None:
        self._height, self._gradient, self._starts, self._reported = height, gradient, starts, reported
        identity = np.eye(len(starts[0]))
        self._lower, self._ranges = np.broadcast_to(lower, len(identity)), np.array(ranges)
        self._sums = np.reshape([identity[share].sum(axis=0) for share in shares], (len(shares), len(identity)))
        # A column may vary far less within sets than overall, and its slope is then that much larger.
        self._axes, no_slopes = identity, np.where(np.isfinite(self._lower), starts[0], 0)
        relative = np.abs(np.diag(self._curvature(no_slopes))) / information
        self._axes = identity / np.sqrt(np.where((relative > _ROUND_OFF) & (relative < 1), relative, 1))

    def _along_axes(self, function: Batched, point: Array) -> Array:
        """The (axis, value) derivatives of a function's values."""
        up, down = np.split(function(point + _STEP * np.vstack([self._axes, -self._axes])), 2)
        return (up - down) / (2 * _STEP)

    def _curvature(self, point: Array) -> Array:
        curvature = -self._along_axes(self._gradient, point) @ self._axes
        return np.nan_to_num(curvature + curvature.T) / 2

    def _whitening(self, point: Array) -> Array:
        """A step in the axes for each direction, that is about one standard error long."""
        values, directions = np.linalg.eigh(self._curvature(point))
        return directions / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))

    def _at(self, point: Array) -> float:
        return float(np.nan_to_num(self._height(point[None])[0], nan=IMPOSSIBLE, neginf=IMPOSSIBLE))

    def _climb(self, start: Array, whitening: Array, gap: Batched | None = None) -> Peak:
        """Keeping any `gap` at 0."""
        root, bounded, level = self._axes @ whitening, np.isfinite(self._lower), self._at(start)

        def constraint(kind: str, value: Callable[[Array], Array], slope: Callable[[Array], Array]) -> dict[str, Any]:
            return {"type": kind, "fun": lambda z: value(start + root @ z), "jac": lambda z: slope(start + root @ z)}

        constraints = [
            constraint("ineq", lambda point: (point - self._lower)[bounded], lambda _: root[bounded]),
            constraint("eq", lambda point: self._sums @ point - 1, lambda _: self._sums @ root),
        ]
        if gap is not None:
            slope = partial(self._along_axes, gap)
            constraints.append(constraint("eq", lambda point: gap(point[None]), lambda point: slope(point) @ whitening))
        found = optimize.minimize(
            lambda z: level - self._at(start + root @ z),
            np.zeros(len(start)),
            jac=lambda z: -self._gradient((start + root @ z)[None])[0] @ root,
            method="SLSQP",
            constraints=constraints,
            options={"ftol": max(_LAST_GAIN, _LAST_SHARE * abs(level)), "maxiter": _MOST_STEPS},
        )
        point = start + root @ found.x
        return Peak(level - float(found.fun), np.where(point < self._lower + _INSIDE / 2, self._lower, point))

    def climb(self, start: Array) -> Peak:
        """It starts again from where it ends, with the curvature there, for as long as that gains anything."""
        peak = self._climb(start, self._whitening(start))
        for _ in range(_MOST_RESTARTS):
            before, peak = peak, self._climb(peak.point, self._whitening(peak.point))
            if peak.height < before.height + _INSIDE:
                break
        # One step of Newton's method gives the last digits, whose gain is too small for the heights to show.
        step = self._covariance(peak.point) @ self._axes @ self._gradient(peak.point[None])[0]
        step = np.where((peak.point == self._lower) | (np.abs(step).max() > _LAST_STEP), 0, step)
        return Peak(peak.height, peak.point + self._axes @ step)

    def _corner(self, top: Array, share: Array, place: int) -> Peak:
        """The best point at which one coordinate has all but the whole of a `share`."""
        start = np.where(share > 0, np.arange(len(top)) == place, top)
        return self._climb(start, self._whitening(start), lambda points: points[:, place] - (1 - _INSIDE))

    def summits(self) -> list[Peak]:
        """Where the data say little of some shares, their corners can be on ridges of their own."""
        summits = sorted(map(self.climb, self._starts), key=lambda peak: -peak.height)
        top = summits[0]
        corners = [
            self._corner(top.point, share, place) for share in self._sums for place in np.flatnonzero(share).tolist()
        ]
        best = sorted(corners, key=lambda peak: -peak.height)[:_MOST_CORNERS]
        self._rivals = [corner.point for corner in best if corner.height > top.height - _NEAR_THE_TOP]
        return sorted([*summits, *map(self.climb, self._rivals)], key=lambda peak: -peak.height)

    def quantities(self, point: Array) -> Array:
        return self._reported(point[None])[0]

    def _covariance(self, top: Array) -> Array:
        """Along the axes, with any coordinate that is on its bound held there."""
        fixed = np.vstack([self._sums, np.eye(len(top))[top == self._lower]]) @ self._axes
        free = linalg.null_space(fixed) if len(fixed) else np.eye(len(top))
        return free @ np.linalg.pinv(free.T @ self._curvature(top) @ free, _FLAT, hermitian=True) @ free.T

    def _errors(self, top: Array) -> Array:
        slopes = self._along_axes(self._reported, top)
        return np.sqrt(np.einsum("iq,ij,jq->q", slopes, self._covariance(top), slopes).clip(0))

    def search(self, top: Array, fall: float) -> tuple[Array, Array]:
        self._at_the_top, errors = self._whitening(top), self._errors(top)
        self._sizes = np.linalg.norm(self._along_axes(self._reported, top), axis=0)
        reach = np.abs(self.quantities(top)) + _REACH * self._sizes
        ends = np.clip([-reach, reach], *(self._ranges + np.outer([_INSIDE, -_INSIDE], self._sizes)))
        strides = np.minimum(_PAST_WALD * np.sqrt(2 * fall) * errors, _LONGEST_STRIDE * self._sizes)
        return ends, np.where(strides > _INSIDE * self._sizes, strides, _BLIND_STRIDE * self._sizes)

    def held(self, place: int, value: float, starts: list[Array]) -> Peak:
        def gap(points: Array) -> Array:
            return (self._reported(points)[:, place] - value) / self._sizes[place]

        peaks = (self._climb(start, self._at_the_top, gap) for start in (starts[0], *self._rivals))
        return max(peaks, key=lambda peak: peak.height)

    def described(self, top: Peak, estimates: Array, limits: Array, level: Array) -> tuple[Array, Array, Array, Array]:
        estimates = np.where(np.isfinite(estimates.clip(*self._ranges)), self.quantities(top.point), estimates)
        return estimates, np.where(level, np.nan, self._errors(top.point)), limits.clip(*self._ranges), level
