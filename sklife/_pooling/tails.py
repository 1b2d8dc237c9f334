"""Coordinates in which the posterior of the spread between sites is nearly a standard normal.

The log of an SD suits no one length of step. It is flat where the data cannot tell the SD from 0, and with few sites
far above that too. But it ends in walls, where the prior or the sites' differences rule a value out, and the log
density falls exponentially. A step that crosses the flat in good time diverges at a wall, or at a correlation near 1.
"""

import numpy as np
from scipy import integrate, interpolate, special

from .._inference.density import Density
from .._support.logs import finite_or_impossible
from .._support.typing import Array

# The normal scores at which quantiles are matched. No walker is likely to pass the last, and the map is straight there.
_SPACING, _LAST_SCORE = 0.5, 4.0
_SCORES = np.arange(-_LAST_SCORE, _LAST_SCORE + _SPACING, _SPACING)
# Distances from the peak, out to 20: close near it, for the narrow posterior of many sites. The density is evaluated at
# every tenth, and interpolated at the rest.
_OFFSETS, _EVALUATED = 0.1 * np.sinh(np.linspace(-6, 6, 481)), slice(None, None, 10)
_DEEPEST = 50.0  # a density this far below the peak's, in logs, is as good as 0
# Where two slopes are hard to tell apart, either's SD can be small only while the other's is large. So each coordinate
# is also looked at with the others at these scores.
_OTHER_SCORES = np.array([-1.5, 1.5])


def _shares_below(density: Density, point: Array, axis: int, values: Array) -> Array:
    """The distribution function of one coordinate at its rising `values`, given that the others are at `point`."""
    heights = density(np.where(np.arange(len(point)) == axis, values[_EVALUATED, None], point))
    heights = np.maximum(heights - heights.max(), -_DEEPEST)
    curve = np.exp(interpolate.PchipInterpolator(values[_EVALUATED], heights)(values))
    mass = integrate.cumulative_trapezoid(curve, values, initial=0)
    return mass / mass[-1]


def _quantiles(density: Density, peak: Array) -> Array:
    """(score, coordinate): roughly those of each coordinate alone."""
    grid = peak[:, None] + _OFFSETS

    def shares(point: Array) -> Array:
        return np.array([_shares_below(density, point, axis, values) for axis, values in enumerate(grid)])

    def at(scores: Array, below: Array) -> Array:
        return np.column_stack([np.interp(special.ndtr(scores), own, values) for own, values in zip(below, grid)])

    at_peak = shares(peak)
    return at(_SCORES, np.mean([at_peak, *map(shares, at(_OTHER_SCORES, at_peak))], axis=0))


class NormalTails(Density):
    """`density`, but each coordinate is about the normal score of its own. The `peak` is the density's highest.

    The map is a quadratic B-spline whose coefficients are quantiles, so it is smooth, rises, and has an exact inverse.
    """

    def __init__(self, density: Density, peak: Array) -> None:
        self.space, self._density, self._axes = density.space, density, np.arange(len(peak))
        quantiles = _quantiles(density, peak)
        rises = np.pad(np.diff(quantiles, axis=0), [(1, 1), (0, 0)], mode="edge") / _SPACING
        # The (score, coordinate) value and two derivatives of the parabola about each score; and where parabolas meet.
        self._slope, self._bend = (rises[1:] + rises[:-1]) / 2, np.diff(rises, axis=0) / _SPACING
        self._value = quantiles + self._bend * _SPACING**2 / 8
        self._joins = (quantiles[1:] + quantiles[:-1]) / 2

    def _mapped(self, u: Array) -> tuple[Array, Array, Array]:
        """The density's own coordinates, and their first and second derivatives."""
        nearest = np.searchsorted(_SCORES[:-1] + _SPACING / 2, u)
        gap, at = u - _SCORES[nearest], (nearest, self._axes)
        slope, bend = self._slope[at], self._bend[at]
        return self._value[at] + gap * (slope + bend * gap / 2), slope + bend * gap, bend

    def outward(self, white: Array) -> tuple[Array, Array]:
        own, slopes, _ = self._mapped(white)
        return own, np.log(slopes).sum(axis=1)

    def inward(self, own: Array) -> Array:
        nearest = (own[..., None, :] > self._joins).sum(axis=-2)
        at = nearest, self._axes
        gap, slope = own - self._value[at], self._slope[at]
        return _SCORES[nearest] + 2 * gap / (slope + np.sqrt(slope**2 + 2 * self._bend[at] * gap))

    def __call__(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            own, log_volume = self.outward(theta)
            return finite_or_impossible(self._density(own) + log_volume)

    def gradient(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            own, slopes, bends = self._mapped(theta)
            return self._density.gradient(own) * slopes + bends / slopes
