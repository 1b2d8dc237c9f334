"""The maximum of a log-likelihood, with Wald errors and profile limits. A subclass says how to climb."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from .._support.typing import Array

IMPOSSIBLE = -1e100  # stands for a log-likelihood of minus infinity, which optimisers cannot take
LEVEL = 1e-3  # log-likelihoods this close count as equal
_HIGHER, _MOST_ROUNDS = 0.01, 4  # a profile that rises this far above the maximum has found a better one
_PRECISION = 1e-6  # of a limit, as a share of the stride in which it lies


class Peak(NamedTuple):
    height: float
    point: Array


class Search(NamedTuple):
    """For one limit: of the quantity at a `place`, to a `side` of -1 or 1, no further than an `end`."""

    place: int
    side: int
    end: float
    first_stride: float


class Limit(NamedTuple):
    """An end of an interval. It `is_open` if the profile never falls far enough, and `is_level` if it never falls."""

    value: float
    is_open: bool
    is_level: bool


class Maximiser(ABC):
    """Each of some quantities is profiled in turn. As it stands, they are the coordinates."""

    _met: list[tuple[Peak, Array]]  # every peak that was climbed, with its quantities

    @abstractmethod
    def summits(self) -> list[Peak]:
        """The peaks that it can find, the highest first."""

    @abstractmethod
    def climb(self, start: Array) -> Peak: ...

    @abstractmethod
    def held(self, place: int, value: float, starts: list[Array]) -> Peak:
        """The peak with one quantity held at a `value`. The first of the `starts` is nearest."""

    @abstractmethod
    def search(self, top: Array, fall: float) -> tuple[Array, Array]:
        """How far each quantity is searched from the `top`, as (side, quantity); and its first stride."""

    @abstractmethod
    def described(self, top: Peak, estimates: Array, limits: Array, level: Array) -> tuple[Array, Array, Array, Array]:
        """The estimates, errors and (side, quantity) limits as they are reported, and which estimates are at an edge.

        As given, an infinite number stands for the end of a search. The profile is `level` toward such an estimate.
        """

    def quantities(self, point: Array) -> Array:
        return point

    def _meet(self, peak: Peak) -> Peak:
        self._met.append((peak, self.quantities(peak.point)))
        return peak

    def _crossing(self, place: int, heights: dict[float, float], starts: list[Array], top: Peak, fall: float) -> Limit:
        """Where the profile has fallen so far, between the two values whose `heights` are known."""

        def gap(value: float) -> float:
            if value not in heights:
                heights[value] = self._meet(self.held(place, value, starts)).height
            return np.sqrt(fall) - np.sqrt(max(top.height - heights[value], 0))  # which is nearly a straight line

        low, high = sorted(heights)
        limit = optimize.brentq(gap, low, high, xtol=_PRECISION * (high - low))
        beyond = min((value for value in heights if gap(value) <= 0), key=lambda value: abs(value - limit))
        return Limit(limit, heights[beyond] <= IMPOSSIBLE, False)

    def _limit(self, search: Search, inner: Peak, top: Peak, fall: float) -> Limit:
        """Along the ridge that runs from `inner`."""
        place, side, end, stride = search
        value = self.quantities(inner.point)[place]
        while side * value < side * end:
            further = side * min(side * value + stride, side * end)
            starts = [inner.point, top.point]
            outer = self._meet(self.held(place, further, starts))
            if outer.height < top.height - fall:
                return self._crossing(place, {value: inner.height, further: outer.height}, starts, top, fall)
            inner, value, stride = outer, further, 2 * stride
        return Limit(side * np.inf, True, inner.height > top.height - LEVEL)

    def _widened(self, limit: Limit, search: Search, start: Peak, top: Peak, fall: float) -> Limit:
        """The further of a known limit and that on the ridge from another `start`."""
        if np.isinf(limit.value):
            return limit
        return max(limit, self._limit(search, start, top, fall), key=lambda each: search.side * each.value)

    def _limits(self, summits: list[Peak], fall: float) -> Array:
        """(side, quantity, field of `Limit`): the outermost, over the ridges from all the summits that are high enough.

        A ridge that no summit is on may yet be met by another quantity's profile. It is then followed too, so that
        each interval holds every point that was found to be high enough.
        """
        top, floor = summits[0], summits[0].height - fall + LEVEL
        ends, strides = self.search(top.point, fall)
        searches = [
            Search(place, side, end, stride)
            for side, own in zip((-1, 1), ends)
            for place, (end, stride) in enumerate(zip(own, strides))
        ]
        limits = {search: self._limit(search, top, top, fall) for search in searches}
        for higher, summit in pairwise(summits):
            if floor < summit.height < higher.height - LEVEL:  # or else it is the same summit again
                limits = {search: self._widened(limit, search, summit, top, fall) for search, limit in limits.items()}
        for search in searches * _MOST_ROUNDS:
            place, side = search.place, search.side
            beyond = [
                peak for peak, at in self._met if peak.height > floor and side * (at[place] - limits[search].value) > 0
            ]
            if beyond:
                limits[search] = self._widened(limits[search], search, beyond[-1], top, fall)
        return np.reshape(list(limits.values()), (*ends.shape, -1))

    def _top_and_limits(self, fall: float) -> tuple[Peak, Array]:
        """A higher peak on the way to the limits starts them again."""
        summits, self._met = self.summits(), []
        for _ in range(_MOST_ROUNDS):
            top, limits = summits[0], self._limits(summits, fall)
            highest = max((peak for peak, _ in self._met), key=lambda peak: peak.height, default=top)
            if highest.height < top.height + _HIGHER:
                break
            summits.insert(0, max(highest, self.climb(highest.point), key=lambda peak: peak.height))
        return top, limits

    def table(self, prob: float) -> pd.DataFrame:
        """A row for each quantity."""
        with np.errstate(all="ignore"):
            top, found = self._top_and_limits(stats.chi2.ppf(prob, 1) / 2)
            limits, is_open, level = found[..., 0], found[..., 1] > 0, found[..., 2] > 0
            estimates = np.select(list(level), [-np.inf, np.inf], self.quantities(top.point))
            estimates[level.all(axis=0)] = np.nan
            estimates, errors, (lower, upper), at_edge = self.described(top, estimates, limits, level[0] | level[1])
        problems = {
            "not identified": np.isnan(estimates),
            "no finite maximum": np.isinf(estimates),
            "maximum on the boundary": at_edge,
            "interval is open": is_open.any(axis=0),
        }
        table = pd.DataFrame({"estimate": estimates, "se": errors, "lower": lower, "upper": upper})
        return table.assign(log_likelihood=top.height, note=np.select([*problems.values()], [*problems], "").tolist())
