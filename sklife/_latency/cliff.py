"""Coordinates that keep the slopes of a linear excess off the cliff at which some rate ratio falls to 0.

Without an effect the posterior often peaks at that edge, where neither Newton's method nor a Gaussian is of use.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .._inference.density import Density
from .._inference.space import Space
from .._support.typing import Array, Params
from .rates import Doses, RateModel, Rates

_PROBES = 192  # points from all over the space, at each of which the members nearest the cliff are found
_PROBED_LOGS = (-4, 2)  # of the sizes of their slopes' coordinates
_ELEMENTS = 1_000_000  # (member, point) pairs that are held at once


class Cliff:
    """Each slope in turn has a floor, given the other parameters and the slopes before it.

    Its coordinate is lifted to ``log(exp(u) + exp(floor))``, which is u far from the floor and never reaches it. Only
    these members set the floors. Any others are left to the density, so the choice of them changes no posterior.
    """

    def __init__(self, space: Space, model: RateModel, doses: Doses, modifiers: Array) -> None:
        self._space, self._rates = space, Rates(model, doses, modifiers)
        self._slopes = [(name, k) for name in model.slope_names for k in range(space.parameters[name].size)]
        self._places = [space.slices[name].start + k for name, k in self._slopes]

    @classmethod
    def of_nearest(cls, space: Space, model: RateModel, doses: Doses, modifiers: Array) -> Cliff:
        """Of the few members who can set a floor, so that it costs next to nothing."""
        whole, rng = cls(space, model, doses, modifiers), np.random.default_rng(0)
        points, size = space.scattered(_PROBES, rng), (_PROBES, len(whole._places))
        points[:, whole._places] = rng.choice([-1, 1], size) * np.exp(rng.uniform(*_PROBED_LOGS, size))
        batches = np.array_split(points, min(len(modifiers) * _PROBES // _ELEMENTS + 1, _PROBES))
        rows = np.unique(np.concatenate([whole._walk(batch, (), lifted=False)[2] for batch in batches]))
        return cls(space, model, doses.take(rows), modifiers[rows])

    def _walk(self, given: Array, held: Collection[int], *, lifted: bool) -> tuple[Array, Array, Array]:
        """Go through the slopes in turn, and find for each the floor at which some member's rate ratio would be 0.

        Returns the `given` points with each slope lifted above its floor, the floors, and the members who reach 0
        first. Points that are `lifted` already are left as they are. `held` slopes go first, and have no floor.
        """
        coords, floors, nearest = given.copy(), np.full(given.shape, -np.inf), []
        order = sorted(range(len(self._places)), key=lambda k: self._places[k] not in held)
        with np.errstate(all="ignore"):
            values = self._space.constrain(given)
            terms = self._rates.terms(values)
            room = np.zeros((len(terms[0]), len(given))) + 1 / self._rates.factors(values)
            for turn, k in enumerate(order):
                (name, element), place = self._slopes[k], self._places[k]
                parameter = self._space.parameters[name]
                if place not in held:
                    last = (terms[k] > 0) & (sum(terms[later] for later in order[turn + 1 :]) == 0)
                    lowest = np.where(last, -room / terms[k], -np.inf)
                    nearest.append(lowest.argmax(axis=0))
                    floor = parameter.unconstrain(lowest.max(axis=0)[:, None].repeat(parameter.size, axis=1))
                    floors[:, place] = np.where(np.isnan(floor[:, element]), -np.inf, floor[:, element])
                if not lifted:
                    coords[:, place] = np.logaddexp(given[:, place], floors[:, place])
                slopes = parameter.constrain(coords[:, self._space.slices[name]]).reshape(len(given), -1)
                room += terms[k] * slopes[:, element]
        return coords, floors, np.ravel(nearest)

    def lift(self, free: Array, held: Collection[int] = ()) -> Array:
        """The space's own coordinates. The log of each one's derivative is the `free` one less itself."""
        return self._walk(free, held, lifted=False)[0]

    def free(self, coords: Array, held: Collection[int] = ()) -> Array:
        """The inverse of `lift`. A slope beyond its floor is brought back to just above it."""
        floors = self._walk(coords, held, lifted=True)[1]
        with np.errstate(all="ignore"):
            return np.where(coords > floors, coords + np.log(-np.expm1(floors - coords)), floors + _PROBED_LOGS[0])

    def lowest_ratios(self, values: Params) -> Array:
        return 1 + self._rates.excess(values).min(axis=0)


class Lifted(Density):
    """`density`, over the coordinates that the `cliff` lifts."""

    def __init__(self, density: Density, cliff: Cliff) -> None:
        self.space, self._density, self._cliff = density.space, density, cliff

    def __call__(self, theta: Array) -> Array:
        coords = self._cliff.lift(theta)
        with np.errstate(invalid="ignore"):
            total = self._density(coords) + (theta - coords).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    def draws(self, theta: Array, rng: np.random.Generator) -> Params:
        return self._density.draws(self._cliff.lift(theta), rng)

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        return self._density.prior_draws(n, rng)
