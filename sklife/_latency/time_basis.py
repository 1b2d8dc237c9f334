"""Effects that differ by the time since exposure: in windows, or along a spline."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from .._data.curves import knots_over_time, splines_over_time
from .._data.spread import quantiles
from .._support.typing import Array
from ..terms import Spline, Windows

_MOST_STATED = 8  # times at which `effects()` shows a spline


def _spline_knots(spline: Spline, times: Array, amounts: Array) -> list[float]:
    """Quantiles are of the dose by its time since exposure. They are rounded, so that a paper can state them."""
    low, high = spline.boundary or (0.0, float(np.ceil(times.max())))
    within = (low <= times) & (times <= high)
    if low < 0 or not within.any():
        raise ValueError(
            f"The boundary of the latency, {low:g} to {high:g}, must be in years since exposure, "
            f"which here run from {times.min():g} to {times.max():g}."
        )
    if spline.df == 1 and spline.knots is None:
        raise ValueError("latency=Spline(1) is one weight for all times. Give a fixed lag, or Spline(2) for a line.")
    levels = spline.quantiles or np.arange(1, spline.df - 1) / (spline.df - 1)
    usual = np.round(quantiles(times[within], amounts[within], list(levels)), 1)
    return knots_over_time(spline, low, usual, high, "the latency", "years since exposure").tolist()


@dataclass
class TimeBasis:
    """A function of time for each element of "effect". At any time the effect is their sum, each times its element.

    `kind` is "windows", whose `knots` are where each begins; or "natural" or "zero_at_end" for a spline, whose `knots`
    include its boundary. Each of a spline's functions is 1 at its own time and 0 at the others', so every element is
    the effect at one time. `shares` are the functions' means over the doses that count in the fit.
    """

    kind: str
    knots: list[float]
    shares: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def learn(cls, term: Windows | Spline, times: Array, amounts: Array) -> TimeBasis:
        """`amounts` are the members' summed doses at each of the `times`."""
        if isinstance(term, Windows):
            basis = cls("windows", list(term.starts))
        else:
            basis = cls("zero_at_end" if term.zero_at_end else "natural", _spline_knots(term, times, amounts))
        heights = basis(times)
        if basis.kind == "windows" and not (seen := heights.any(axis=0)).all():
            raise ValueError(
                f"Nobody has any exposure in the window {basis.labels[seen.argmin()]}: the times since exposure run "
                f"from {times.min():g} to {times.max():g} years. Merge that window with another, or leave it out."
            )
        if np.linalg.matrix_rank(heights, rtol=1e-8) < heights.shape[1]:
            raise ValueError(
                f"The times since exposure, from {times.min():g} to {times.max():g} years, are too few between some of "
                f"the latency's knots, {basis.knots}. Move or drop a knot."
            )
        return replace(basis, shares=amounts @ heights / (amounts @ basis.counts(times)))

    @property
    def own_times(self) -> Array:
        """At which each element is the effect."""
        if self.kind != "zero_at_end":
            return np.array(self.knots)
        return np.convolve(np.pad(self.knots, 2, "edge"), np.ones(3) / 3, "valid")[:-2]  # where B-splines centre

    @property
    def labels(self) -> list[str]:
        if self.kind == "windows":
            return [*(f"{start:g}-{stop:g}" for start, stop in pairwise(self.knots)), f"{self.knots[-1]:g}+"]
        return [f"at {round(time, 2):g}" for time in self.own_times.tolist()]

    def counts(self, times: Array) -> Array:
        """Whether a dose can have any effect at each of these times."""
        return (times >= self.knots[0]) & (times <= (np.inf if self.kind == "windows" else self.knots[-1]))

    def __call__(self, times: Array) -> Array:
        """(time, element)."""
        knots = np.array(self.knots)
        if self.kind == "windows":
            return (np.searchsorted(knots, times, "right")[:, None] == 1 + np.arange(len(knots))).astype(float)
        heights, own = (splines_over_time(knots, each, self.kind == "zero_at_end") for each in (times, self.own_times))
        return heights @ np.linalg.inv(own) * self.counts(times)[:, None]

    def stated(self, longest: float) -> dict[str, float]:
        """The times at which a table gives the effect, by their words. A spline's end with the data's `longest`."""
        if self.kind == "windows":
            spans = [f"{start:g} to <{stop:g}" for start, stop in pairwise(self.knots)]
            return dict(zip([*spans, f"{self.knots[-1]:g} or more"], self.knots))
        low, high, steps = self.knots[0], min(self.knots[-1], longest), np.array([0.5, 1, 2, 5, 10, 20])
        step = steps[np.argmax((high - low) / steps <= _MOST_STATED)]
        times = step * np.arange(np.floor(low / step) + 1, np.ceil(high / step))
        return {f"{time:g}": time for time in times.tolist() or [(low + high) / 2]}

    def __str__(self) -> str:
        if self.kind == "windows":
            return f"windows of {', '.join(self.labels)} years"
        low, *inner, high = self.knots
        knots = f", knots at {', '.join(f'{knot:g}' for knot in inner)}" if inner else ""
        end = ", ending at 0" if self.kind == "zero_at_end" else ""
        return f"a spline over {low:g} to {high:g} years{knots}{end}"
