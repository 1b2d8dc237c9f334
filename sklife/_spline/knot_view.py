"""The free-knot posterior as its surrogate sees it.

Knots are `places`, shares of their allowed range, and `coefficients` are in scaled units, the surface's first.
Student-t priors enter as normals whose precisions are drawn afresh at each step.
"""

from typing import Any

import numpy as np

from .._inference.space import Parameter
from .._support.typing import Array, Params
from ..priors import Normal
from .basis import ever_exposed
from .density import FreeKnotsDensity
from .knot_proposals import KnotProposals
from .surrogate import Conditional, Grid, Patchwork, Surrogate

_AXES = ("knots_x", "knots_z")
_NEARLY_NORMAL = 1e4  # degrees of freedom


def _as_students(parameter: Parameter, rng: np.random.Generator) -> Array:
    """Rows of degrees of freedom, location and scale, in scaled units, of t priors that equal or resemble its own."""
    table = np.empty((3, parameter.size))
    parts: list[tuple[Any, Any]] = [(slice(None), parameter.prior), *parameter.by_element.items()]
    for where, prior in parts:
        student = (_NEARLY_NORMAL, prior.loc, prior.scale) if isinstance(prior, Normal) else prior._as_student()
        if student is None:
            draws = parameter.sample(500, rng).reshape(500, -1)[:, where]
            student = _NEARLY_NORMAL, draws.mean(axis=0), draws.std(axis=0)
        for row, value in zip(table, student):
            row[where] = value
    table[1:] /= parameter.scale
    return table


def _split(joined: Array, parameters: list[Parameter]) -> Params:
    parts = np.split(joined, np.cumsum([each.size for each in parameters])[:-1], axis=1)
    return {each.name: part[:, 0] if each.labels is None else part for each, part in zip(parameters, parts)}


class KnotView:
    """`surrogate` must be set, and fitted, before the knots can move."""

    surrogate: Surrogate | Patchwork

    def __init__(self, density: FreeKnotsDensity, rng: np.random.Generator) -> None:
        self.density, rows, parameters = density, density.rows, density.space.parameters
        names = ("surface_coef", "intercept", "coef", "ever_effect")
        self.linear = [parameters[name] for name in names if name in parameters]
        self.knots = [parameters[name] for name in density.free]
        self.scale = np.concatenate([each.scale for each in self.linear])
        self.df, self.loc, self._width = np.hstack([_as_students(each, rng) for each in self.linear])
        self._low, self._high = (np.concatenate([getattr(k, end) for k in self.knots]) for end in ("lower", "upper"))
        self.proposals = KnotProposals(np.repeat(np.arange(len(self.knots)), [each.size for each in self.knots]))
        self.n_knots, self.n_terms = len(self._low), self.linear[0].size

        self._counts = [parameters[name].size if name in parameters else len(density.fixed[name]) for name in _AXES]
        self._units = self.scale[[0, self._counts[0] + 1]]  # those of the terms x and z: one over their SDs
        self._grids = []
        for name, values, unit in zip(_AXES, (rows.x, rows.z), self._units):
            low = high = values.min()
            if name in parameters:
                low, high = parameters[name].lower.min(), parameters[name].upper.max()
            fixed = density.fixed.get(name, np.empty(0))
            self._grids.append(Grid(values * unit, low * unit, high * unit, fixed * unit))

    def new_surrogate(self) -> Surrogate:
        flat, rows = self.density.flat, self.density.rows
        if "ever_effect" in self.density.space.parameters:
            flat = np.vstack([flat, ever_exposed(rows.x, rows.z)])
        (grid_x, grid_z), (n_x, n_z) = self._grids, self._counts
        return Surrogate(grid_x, grid_z, n_x, n_z, flat * self.scale[self.n_terms :, None], rows.design.sets)

    def _knot_values(self, places: Array) -> Params:
        return _split(self._low + places * (self._high - self._low), self.knots)

    def values(self, places: Array, coefficients: Array) -> Params:
        return self._knot_values(places) | _split(coefficients * self.scale, self.linear)

    def places(self, values: Params) -> Array:
        return (np.hstack([values[each.name] for each in self.knots]) - self._low) / (self._high - self._low)

    def coefficients(self, values: Params) -> Array:
        return np.column_stack([values[each.name] for each in self.linear]) / self.scale

    def scaled_knots(self, places: Array) -> list[Array]:
        """The knots in x and in z, fixed ones too, in the surrogate's units."""
        knots = {name: np.tile(fixed, (len(places), 1)) for name, fixed in self.density.fixed.items()}
        knots |= self._knot_values(places)
        return [unit * knots[name] for name, unit in zip(_AXES, self._units)]

    def rate(self, coefficients: Array) -> Array:
        """The rate of the gamma distribution of each coefficient's prior precision."""
        return (self.df * self._width**2 + (coefficients - self.loc) ** 2) / 2

    def draw_precision(self, coefficients: Array, random: Any) -> Array:
        """Of the surface's coefficients."""
        rate = self.rate(coefficients)[:, : self.n_terms]
        return random.standard_gamma((self.df[: self.n_terms] + 1) / 2, rate.shape) / rate

    def given(self, places: Array, precision: Array) -> Conditional:
        knots_x, knots_z = self.scaled_knots(places)
        given = self.surrogate.given(knots_x, knots_z, self.loc[: self.n_terms], precision)
        knots = self._knot_values(places)
        given.log_marginal += sum(each.log_prior(knots[each.name]) for each in self.knots)
        return given

    def wander(self, places: Array, given: Conditional, precision: Array, n_steps: int, random: Any) -> Array:
        """Metropolis steps of the knots under the surrogate. Updates `given`."""
        for _ in range(n_steps):
            proposal, hastings = self.proposals(places, random)
            inside = ((proposal > 0) & (proposal < 1)).all(axis=1)
            proposal[~inside] = places[~inside]
            other = self.given(proposal, precision)
            gain = other.log_marginal - given.log_marginal + hastings
            moved = inside & (gain > -random.standard_exponential(len(places)))
            given.update(moved, other)
            places = np.where(moved[:, None], proposal, places)
        return places
