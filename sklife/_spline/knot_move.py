"""The joint move of knots and coefficients.

The knots take several Metropolis steps under the surrogate with the coefficients integrated out. The whitened
coefficients are carried to the new knots, partly or wholly refreshed, and one exact evaluation accepts or rejects
the lot (delayed acceptance).
"""

from typing import Any

import numpy as np

from .._inference.moves import N_GROUPS, AdaptiveMove, StepResult, by_group, leapfrog
from .._inference.moves.base import pooled_by_group
from .._support.typing import Array, Params
from .basis import AXES
from .knot_view import KnotView


class KnotMove(AdaptiveMove):
    def __init__(self, view: KnotView) -> None:
        self._view, self._space = view, view.density.space
        self._leap = np.full(N_GROUPS, 1.3 * len(view.scale) ** -0.25)
        self._glide_share = 0.3
        self._rates: list[float] = []

    def _log_prior(self, values: Params, coefficients: Array, precision: Array) -> Array:
        """Of the coefficients, with the density of the precisions that were drawn given them."""
        view = self._view
        rate = view.rate(coefficients)[:, : view.n_terms]
        auxiliary = np.log(rate) @ ((view.df[: view.n_terms] + 1) / 2) - (rate * precision).sum(axis=1)
        return auxiliary + sum(each.log_prior(values[each.name]) for each in view.linear)

    def _read(self, coords: Array) -> tuple[Params, Array, Array, Array]:
        """Values, knot places, scaled coefficients, and the log prior of the coordinates."""
        values, log_prior = self._space.forward(coords)
        return values, self._view.places(values), self._view.coefficients(values), log_prior

    def _settle(
        self, model: Any, state: Any, places: Array, coefficients: Array, precision: Array, gain: Array
    ) -> Array:
        """The exact accept step. `gain` is the change in all of the log ratio but the likelihood and `_log_prior`."""
        old, _, old_coefficients, old_log_prior = self._read(state.coords)
        new = self._view.values(places, coefficients)
        proposal = self._space.unconstrain(new)
        gain = gain + self._log_prior(new, coefficients, precision) - self._log_prior(old, old_coefficients, precision)
        gain += old_log_prior - self._space.forward(proposal)[1]
        return self.decide(model, state, proposal, model.log_prob_fn(proposal), gain)

    def _jump(self, model: Any, state: Any) -> tuple[Array, Array]:
        """Returns who moved, and whose coefficients were wholly refreshed."""
        view, random = self._view, model.random
        _, places, coefficients, _ = self._read(state.coords)
        precision = view.draw_precision(coefficients, random)
        given = view.given(places, precision)
        white = view.surrogate.whiten(given, coefficients)
        before = given.top - 0.5 * (white**2).sum(axis=1)
        places = view.wander(places, given, precision, 2 * view.n_knots, random)
        whole = random.random(len(white)) < 0.9 - 0.4 * self._glide_share
        kept = np.where(whole, 0.0, 0.95)[:, None]
        white = kept * white + np.sqrt(1 - kept**2) * random.standard_normal(white.shape)
        after = given.top - 0.5 * (white**2).sum(axis=1)
        moved = self._settle(model, state, places, view.surrogate.colour(given, white), precision, before - after)
        return moved, whole

    def _glide(self, model: Any, state: Any) -> Array:
        """A Hamiltonian trajectory of the coefficients alone, for where their posterior is far from Gaussian."""
        view, random, surrogate = self._view, model.random, self._view.surrogate
        _, places, coefficients, _ = self._read(state.coords)
        precision = view.draw_precision(coefficients, random)
        given, n_terms = view.given(places, precision), view.n_terms

        def gradient(white: Array) -> Array:
            coefficients = surrogate.colour(given, np.nan_to_num(white))
            values = view.values(places, coefficients)
            pull = view.density.likelihood_gradient(values, held=AXES)
            pull |= {each.name: pull[each.name] + each.prior_gradient(values[each.name]) for each in view.linear}
            total = view.joined(pull) * view.scale
            tension = (view.df[:n_terms] + 1) / 2 / view.rate(coefficients)[:, :n_terms] - precision
            total[:, :n_terms] += tension * (coefficients - view.loc)[:, :n_terms]
            return surrogate.whiten_gradient(given, np.nan_to_num(total))

        step = np.repeat(self._leap, len(places) // N_GROUPS)[:, None] * random.uniform(0.6, 1.3, (len(places), 1))
        white, momentum = surrogate.whiten(given, coefficients), random.standard_normal(coefficients.shape)
        n_leaps = int(min(np.ceil(random.uniform(1, 2.5) / self._leap.mean()), 16))
        white, lost = leapfrog(white, momentum, gradient, step, n_leaps)
        return self._settle(model, state, places, surrogate.colour(given, np.nan_to_num(white)), precision, lost)

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        with np.errstate(all="ignore"):
            jumped, whole = self._jump(model, state)
            glided = self._glide(model, state) if model.random.random() < self._glide_share else None
        return StepResult(jumped if glided is None else jumped | glided, lesson=(jumped[whole], glided))

    def learn(self, lesson: tuple[Array, Array | None]) -> None:
        """The lesson is which jumps with fresh coefficients were accepted, and which trajectories."""
        fresh, glided = lesson
        if len(fresh):
            self._rates.append(fresh.mean())
        if glided is not None:
            self._leap = np.minimum(self._leap * np.exp(0.3 * (by_group(glided).mean(axis=1) - 0.75)), 1)

    def adapt(self, window: Array) -> bool:
        points = pooled_by_group(window)
        places = self._view.places(self._space.constrain(points.reshape(-1, points.shape[2])))
        self._view.proposals.learn(by_group(places))
        # The more often fresh coefficients are refused, the likelier a tail that the surrogate lacks.
        self._glide_share = float(np.clip(5 * (0.92 - np.mean(self._rates or [0])), 0.15, 1))
        self._rates = []
        return False
