"""A column's natural cubic spline, as it is learnt from the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline, CubicSpline

from .._support.typing import Array
from ..terms import Spline
from .spread import quantiles, round_values
from .table import Table

_STATED_LEVELS = [0.5, 0.1, 0.25, 0.75, 0.9]


def read_smooth(table: Table, smooth: Any) -> dict[str, Spline]:
    """A user's `smooth`: None, a column, a list of them, or a dict of splines by column."""
    if smooth is None:
        return {}
    if isinstance(smooth, Spline):
        raise ValueError(f"smooth must say which column is to bend, as in {{'age': {smooth!r}}}.")
    if not isinstance(smooth, Mapping):
        return dict.fromkeys(table.find("smooth", smooth), Spline())
    for name, spline in smooth.items():
        if not isinstance(spline, Spline):
            raise ValueError(f"smooth[{name!r}] must be a sklife.terms.Spline, such as Spline(4); got {spline!r}.")
    return dict(zip(table.find("smooth", list(smooth)), smooth.values()))


def natural_splines(knots: Array, heights: Array, values: Array) -> Array:
    """(value, curve): the natural splines with these (knot, curve) heights."""
    spline, inside = CubicSpline(knots, heights, bc_type="natural"), np.clip(values, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (values - inside)[:, None]


def knots_over_time(spline: Spline, low: float, usual: Array, high: float, what: str, unit: str) -> Array:
    """From `low` to `high`: the spline's own, or else the `usual` ones. `what` it is of, and its `unit`, are words."""
    knots = np.array([low, *(usual if spline.knots is None else spline.knots), high])
    if (np.diff(knots) <= 0).any():
        raise ValueError(
            f"The knots of {what}, {np.round(knots[1:-1], 6).tolist()}, must differ and lie between {low:g} and "
            f"{high:g}. Give such knots as {unit}, with Spline(knots=[...]), or fewer degrees of freedom."
        )
    return knots


def splines_over_time(knots: Array, times: Array, zero_at_end: bool) -> Array:
    """(time, curve), with as many curves as knots.

    They are the natural splines that are 1 at one knot and 0 at the others; or with `zero_at_end`, the cubic B-splines
    whose value and slope are 0 at the last knot.
    """
    if not zero_at_end:
        return natural_splines(knots, np.eye(len(knots)), times)
    return BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2, len(knots)), 3)(np.clip(times, knots[0], knots[-1]))


def _roughness(knots: Array, heights: Array) -> Array:
    """The integrals of the products of those splines' second derivatives, which are linear between the knots."""
    bends, widths = CubicSpline(knots, heights, bc_type="natural")(knots, 2), np.diff(knots)[:, None]
    middles, changes = (bends[1:] + bends[:-1]) / 2, np.diff(bends, axis=0)
    return (middles * widths).T @ middles + (changes * widths).T @ changes / 12


def _knots(name: str, spline: Spline, values: Array, weights: Array) -> Array:
    if spline.zero_at_end:
        raise ValueError(f"zero_at_end is for a spline over time, and not for the curve of {name!r}. Leave it out.")
    low, high = spline.boundary or (values.min(), values.max())
    within = (low <= values) & (values <= high)
    if len(np.unique(values[within])) <= spline.df:
        raise ValueError(
            f"Column {name!r} has {len(np.unique(values[within]))} different values between {low:g} and {high:g}, "
            f"too few for {spline!r}. Give it fewer degrees of freedom, or make it a category."
        )
    levels = spline.quantiles or np.arange(1, spline.df) / spline.df
    inner = quantiles(values[within], weights[within], levels) if spline.knots is None else spline.knots
    knots = np.array([low, *inner, high])
    if (np.diff(knots) <= 0).any():
        raise ValueError(
            f"The knots of {name!r}, {np.round(inner, 6).tolist()}, must differ and lie between {low:g} and {high:g}. "
            "Give such knots in the column's unit, as with Spline(knots=[...]), or fewer degrees of freedom."
        )
    return knots


@dataclass
class Curve:
    """A basis of curves that are 0 at the first of the `knots`, given by their (knot, curve) `heights`.

    Over the fitted values they are uncorrelated, with an SD of 1. The first is the straight line, and each next one is
    the smoothest that is left, so the basis owes nothing to the unit, or to how a spline is written down.

    `points` are the values at which effects are stated, the first being their reference. `span` is the data's range.
    """

    knots: Array
    heights: Array
    points: list[float]
    span: list[float]

    @classmethod
    def learn(cls, name: str, spline: Spline, values: Array, weights: Array) -> Curve:
        knots = _knots(name, spline, values, weights)
        raw = np.eye(len(knots))[:, 1:]
        covariance = np.atleast_2d(np.cov(natural_splines(knots, raw, values).T, aweights=weights, ddof=0))
        if np.linalg.cond(covariance) > 1e12:
            raise ValueError(f"Column {name!r} has too few values between some of its knots. Move or drop a knot.")
        heights = raw @ linalg.eigh(_roughness(knots, raw), covariance)[1]
        heights *= np.sign(heights[1] + 1e-6 * heights[-1])
        points = round_values(quantiles(values, weights, _STATED_LEVELS), values)
        return cls(knots, heights, points, [float(values.min()), float(values.max())])

    def __call__(self, values: Array) -> Array:
        return natural_splines(self.knots, self.heights, values)

    def outside(self, values: Array) -> Array:
        """Those beyond the data's range."""
        return values[(values < self.span[0]) | (values > self.span[1])]

    @property
    def df(self) -> int:
        return self.heights.shape[1]

    @property
    def line_slope(self) -> float:
        """Of the first curve."""
        return float(self.heights[-1, 0] / np.ptp(self.knots))
