"""The free-knot posterior as its surrogate sees it.

Knots are `places`, shares of their allowed range, and `coefficients` are in scaled units. The surface's come first,
each followed by its modifiers'. Student-t priors enter as normals whose precisions are drawn afresh at each step.
"""

from typing import Any

import numpy as np

from .._inference.moves.base import accepts
from .._inference.space import Fixed, Parameter
from .._support.typing import Array, Params
from .._terms.density import NonlinearDensity
from .._terms.modification import ModifiedTerm
from ..priors import Normal
from .basis import AXES, ever_exposed
from .knot_proposals import KnotProposals
from .surrogate import Conditional, KnotSurrogate, NodeGrid, Patchwork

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


def free_knots(density: NonlinearDensity) -> list[Parameter]:
    return [density.space.parameters[axis] for axis in AXES if density.space.parameters[axis].n_dim]


class KnotView:
    """`surrogate` must be set, and fitted, before the knots can move."""

    surrogate: KnotSurrogate | Patchwork

    def __init__(self, density: NonlinearDensity, rng: np.random.Generator) -> None:
        self.density, parameters, self.knots = density, density.space.parameters, free_knots(density)
        names = ("surface_coef", "ever_effect", "modifier_coef", "intercept", "coef")
        self.linear = [parameters[name] for name in names if name in parameters]
        self._fixed = {axis: each.values for axis in AXES if isinstance(each := parameters[axis], Fixed)}
        self._low, self._high = (np.concatenate([getattr(k, end) for k in self.knots]) for end in ("lower", "upper"))
        self.proposals = KnotProposals(np.repeat(np.arange(len(self.knots)), [each.size for each in self.knots]))

        # What each term of the surface is multiplied by, as (row, copy): 1, and then any modifiers' columns.
        self._copies, modification = np.ones((len(density.inputs[0]), 1)), density.predictor.modification
        if isinstance(modification, ModifiedTerm):
            coded = modification.split(density.inputs[1])[1] - modification.modifier_centre
            units = parameters["modifier_coef"].scale[: coded.shape[1]] / parameters["surface_coef"].scale[0]
            self._copies = np.column_stack([self._copies, coded * units])
        n_own, n_copies = self.linear[0].size + ("ever_effect" in parameters), self._copies.shape[1]
        own, modified, others = np.split(np.arange(sum(each.size for each in self.linear)), [n_own, n_own * n_copies])
        self._order = np.append(np.column_stack([own, modified.reshape(n_own, -1)]), others)
        self.n_knots, self.n_terms = len(self._low), self.linear[0].size * n_copies
        self.scale = np.concatenate([each.scale for each in self.linear])[self._order]
        self.df, self.loc, self._width = np.hstack([_as_students(each, rng) for each in self.linear])[:, self._order]

        self._counts = [parameters[axis].size for axis in AXES]
        self._units = self.linear[0].scale[[0, self._counts[0] + 1]]  # those of the terms x and z: one over their SDs
        self._grids = []
        for axis, values, unit in zip(AXES, density.inputs[0].T, self._units):
            low = high = values.min()
            if axis not in self._fixed:
                low, high = parameters[axis].lower.min(), parameters[axis].upper.max()
            self._grids.append(
                NodeGrid(values * unit, low * unit, high * unit, self._fixed.get(axis, np.empty(0)) * unit)
            )

    @property
    def offset(self) -> Array | float:
        return self.density.flat[-1] if self.density.predictor.has_offset else 0.0

    def new_surrogate(self) -> KnotSurrogate:
        density = self.density
        flat = density.flat[:-1] if density.predictor.has_offset else density.flat
        flat = flat * self.scale[len(self.scale) - len(flat) :, None]
        if "ever_effect" in density.space.parameters:
            flat = np.vstack([self._copies.T * ever_exposed(*density.inputs[0].T), flat])
        (grid_x, grid_z), (n_x, n_z) = self._grids, self._counts
        return KnotSurrogate(grid_x, grid_z, n_x, n_z, self._copies, flat, density.design.sets)

    def _knot_values(self, places: Array) -> Params:
        fixed = {axis: np.tile(knots, (len(places), 1)) for axis, knots in self._fixed.items()}
        return fixed | _split(self._low + places * (self._high - self._low), self.knots)

    def values(self, places: Array, coefficients: Array) -> Params:
        return self._knot_values(places) | _split((coefficients * self.scale)[:, self._order.argsort()], self.linear)

    def joined(self, values: Params) -> Array:
        """Those of the `linear` parameters, in the surrogate's order."""
        return np.column_stack([values[each.name] for each in self.linear])[:, self._order]

    def places(self, values: Params) -> Array:
        return (np.hstack([values[each.name] for each in self.knots]) - self._low) / (self._high - self._low)

    def coefficients(self, values: Params) -> Array:
        return self.joined(values) / self.scale

    def scaled_knots(self, places: Array) -> list[Array]:
        """The knots in x and in z, fixed ones too, in the surrogate's units."""
        knots = self._knot_values(places)
        return [unit * knots[name] for name, unit in zip(AXES, self._units)]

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
            moved = inside & accepts(gain, random)
            given.update(moved, other)
            places = np.where(moved[:, None], proposal, places)
        return places
