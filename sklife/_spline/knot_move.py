"""The joint move of knots and coefficients.

The knots take several Metropolis steps under the surrogate with the coefficients integrated out. The whitened
coefficients are carried to the new knots, partly or wholly refreshed, and one exact evaluation accepts or rejects
the lot (delayed acceptance). Student-t priors enter as normals whose precisions are drawn afresh at each step.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._inference.moves import N_GROUPS, AdaptiveMove, by_group, leapfrog
from .._inference.moves.base import pooled_by_group
from .._inference.space import Parameter
from .._kernels.logistic import sigmoid
from .._typing import Array, Params
from ..priors import Normal
from .basis import ever_exposed
from .knot_proposals import KnotProposals
from .surrogate import Conditional, Grid, Surrogate

if TYPE_CHECKING:
    from .density import FreeKnotsDensity

_NEARLY_NORMAL = 1e4  # degrees of freedom
_PILOT_WALKERS = 16
# A starting walker is a stray if its log-likelihood is this far below the best, and 1.5 more for each coefficient.
_STRAY_DROP = 15.0

_Walkers = tuple[Array, Array]  # the knots' places, and the scaled coefficients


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


class KnotMove(AdaptiveMove):
    first_window = 8
    min_windows = 2

    def __init__(self, density: FreeKnotsDensity, rng: np.random.Generator) -> None:
        self._density, rows, parameters = density, density.rows, density.space.parameters
        self._linear = [
            parameters[name] for name in ("surface_coef", "intercept", "coef", "ever_effect") if name in parameters
        ]
        self._knots = [parameters[name] for name in density.free]
        self._scale = np.concatenate([each.scale for each in self._linear])
        self._df, self._loc, self._width = np.hstack([_as_students(each, rng) for each in self._linear])
        self._low, self._high = (np.concatenate([getattr(k, end) for k in self._knots]) for end in ("lower", "upper"))
        self._proposals = KnotProposals(np.repeat(np.arange(len(self._knots)), [k.size for k in self._knots]))
        self._n_inner = 2 * len(self._low)

        counts = [
            parameters[name].size if name in parameters else len(density.fixed[name]) for name in ("knots_x", "knots_z")
        ]
        self._units = self._scale[[0, counts[0] + 1]]  # those of the terms x and z: one over their SDs
        grids = []
        for name, values, unit in zip(("knots_x", "knots_z"), (rows.x, rows.z), self._units):
            low, high = (
                (parameters[name].lower.min(), parameters[name].upper.max())
                if name in parameters
                else [values.min()] * 2
            )
            grids.append(Grid(values * unit, low * unit, high * unit, density.fixed.get(name, np.empty(0)) * unit))
        flat = np.vstack([density.flat, *([ever_exposed(rows.x, rows.z)] if "ever_effect" in parameters else [])])
        self._n_terms = self._linear[0].size
        self._surrogate = Surrogate(grids[0], grids[1], counts[0], counts[1], flat * self._scale[self._n_terms :, None])
        self._leap = np.full(N_GROUPS, 1.3 * len(self._scale) ** -0.25)
        self._glide_share = 0.3
        self._rates: list[float] = []

    @staticmethod
    def _split(joined: Array, parameters: list[Parameter]) -> Params:
        parts = (
            np.split(joined, np.cumsum([each.size for each in parameters[:-1]]), axis=1) if parameters[1:] else [joined]
        )
        return {each.name: part[:, 0] if each.labels is None else part for each, part in zip(parameters, parts)}

    def _knot_values(self, places: Array) -> Params:
        return self._split(self._low + places * (self._high - self._low), self._knots)

    def _values(self, places: Array, coefficients: Array) -> Params:
        return self._knot_values(places) | self._split(coefficients * self._scale, self._linear)

    def _places(self, values: Params) -> Array:
        return (np.hstack([values[each.name] for each in self._knots]) - self._low) / (self._high - self._low)

    def _rate(self, coefficients: Array) -> Array:
        """The rate of the gamma distribution of each coefficient's prior precision."""
        return (self._df * self._width**2 + (coefficients - self._loc) ** 2) / 2

    def _draw_precision(self, coefficients: Array, random: Any) -> Array:
        rate = self._rate(coefficients)[:, : self._n_terms]
        return random.standard_gamma((self._df[: self._n_terms] + 1) / 2, rate.shape) / rate

    def _given(self, places: Array, precision: Array) -> Conditional:
        knots = self._knot_values(places)
        both = (
            unit * (knots[name] if name in knots else np.tile(self._density.fixed[name], (len(places), 1)))
            for name, unit in zip(("knots_x", "knots_z"), self._units)
        )
        given = self._surrogate.given(next(both), next(both), self._loc[: self._n_terms], precision)
        given.log_marginal += sum(each.log_prior(knots[each.name]) for each in self._knots)
        return given

    def _wander(self, places: Array, given: Conditional, precision: Array, n_steps: int, random: Any) -> Array:
        """Metropolis steps of the knots under the surrogate. Updates `given`."""
        for _ in range(n_steps):
            proposal, hastings = self._proposals(places, random)
            inside = ((proposal > 0) & (proposal < 1)).all(axis=1)
            proposal[~inside] = places[~inside]
            other = self._given(proposal, precision)
            moved = inside & (
                other.log_marginal - given.log_marginal + hastings > -random.standard_exponential(len(places))
            )
            given.update(moved, other)
            places = np.where(moved[:, None], proposal, places)
        return places

    def _log_prior(self, values: Params, coefficients: Array, precision: Array) -> Array:
        """Of the coefficients, with the density of the precisions that were drawn given them."""
        rate = self._rate(coefficients)[:, : self._n_terms]
        auxiliary = np.log(rate) @ ((self._df[: self._n_terms] + 1) / 2) - (rate * precision).sum(axis=1)
        return auxiliary + sum(each.log_prior(values[each.name]) for each in self._linear)

    def _read(self, coords: Array) -> tuple[Params, Array, Array, Array]:
        """Values, knot places, scaled coefficients, and the log prior of the coordinates."""
        values, log_prior = self._density.space.forward(coords)
        coefficients = np.column_stack([values[each.name] for each in self._linear]) / self._scale
        return values, self._places(values), coefficients, log_prior

    def _settle(
        self, model: Any, state: Any, places: Array, coefficients: Array, precision: Array, gain: Array
    ) -> Array:
        """The exact accept step. `gain` is the change in all of the log ratio but the likelihood and `_log_prior`."""
        space = self._density.space
        old, _, old_coefficients, old_log_prior = self._read(state.coords)
        new = self._values(places, coefficients)
        proposal = space.unconstrain(new)
        gain = gain + self._log_prior(new, coefficients, precision) - self._log_prior(old, old_coefficients, precision)
        return self.decide(
            model, state, proposal, model.log_prob_fn(proposal), gain + old_log_prior - space.forward(proposal)[1]
        )

    def _jump(self, model: Any, state: Any) -> Array:
        random = model.random
        _, places, coefficients, _ = self._read(state.coords)
        precision = self._draw_precision(coefficients, random)
        given = self._given(places, precision)
        white = self._surrogate.whiten(given, coefficients)
        before = (white**2).sum(axis=1) - (given.pull**2).sum(axis=1)
        places = self._wander(places, given, precision, self._n_inner, random)
        whole = random.random(len(white)) < 0.9 - 0.4 * self._glide_share
        kept = np.where(whole, 0.0, 0.95)[:, None]
        white = kept * white + np.sqrt(1 - kept**2) * random.standard_normal(white.shape)
        after = (white**2).sum(axis=1) - (given.pull**2).sum(axis=1)
        moved = self._settle(
            model, state, places, self._surrogate.colour(given, white), precision, (after - before) / 2
        )
        if self.tuning and whole.any():
            self._rates.append(moved[whole].mean())
        return moved

    def _glide(self, model: Any, state: Any) -> Array:
        """A Hamiltonian trajectory of the coefficients alone, for where their posterior is far from Gaussian."""
        _, places, coefficients, _ = self._read(state.coords)
        precision = self._draw_precision(coefficients, model.random)
        given, n_terms = self._given(places, precision), self._n_terms

        def gradient(white: Array) -> Array:
            coefficients = self._surrogate.colour(given, np.nan_to_num(white))
            values = self._values(places, coefficients)
            pull = self._density.likelihood_gradient(values, knots=False)
            total = (
                np.column_stack([pull[p.name] + p.prior_gradient(values[p.name]) for p in self._linear]) * self._scale
            )
            tension = (self._df[:n_terms] + 1) / 2 / self._rate(coefficients)[:, :n_terms] - precision
            total[:, :n_terms] += tension * (coefficients - self._loc)[:, :n_terms]
            return self._surrogate.whiten_gradient(given, np.nan_to_num(total))

        step = np.repeat(self._leap, len(places) // N_GROUPS)[:, None] * model.random.uniform(
            0.6, 1.3, (len(places), 1)
        )
        white, momentum = self._surrogate.whiten(given, coefficients), model.random.standard_normal(coefficients.shape)
        n_leaps = int(min(np.ceil(model.random.uniform(1, 2.5) / self._leap.mean()), 16))
        white, lost = leapfrog(white, momentum, gradient, step, n_leaps)
        moved = self._settle(model, state, places, self._surrogate.colour(given, np.nan_to_num(white)), precision, lost)
        if self.tuning:
            self._leap = np.minimum(self._leap * np.exp(0.3 * (by_group(moved).mean(axis=1) - 0.75)), 1)
        return moved

    def propose(self, model: Any, state: Any) -> tuple[Any, Array]:
        with np.errstate(all="ignore"):
            moved = self._jump(model, state)
            glides = model.random.random() < self._glide_share
            return state, moved | self._glide(model, state) if glides else moved

    def adapt(self, window: Array) -> None:
        points = pooled_by_group(window)
        places = self._places(self._density.space.constrain(points.reshape(-1, points.shape[2])))
        self._proposals.learn(by_group(places))
        # The more often fresh coefficients are refused, the likelier a tail that the surrogate lacks.
        self._glide_share = float(np.clip(5 * (0.92 - np.mean(self._rates or [0])), 0.15, 1))
        self._rates = []

    def _random_places(self, n: int, rng: np.random.Generator) -> Array:
        return self._places({each.name: self._density.ordered_knots(each.name, n, rng) for each in self._knots})

    def _refit(self, curvature: Array, slope: Array, coefficients: Array) -> None:
        precision = ((self._df + 1) / 2 / self._rate(coefficients)).mean(axis=0)
        self._surrogate.fit(curvature, slope, self._loc[self._n_terms :], precision[self._n_terms :])

    def _heights(self, places: Array, coefficients: Array) -> Array:
        return np.nan_to_num(self._density.log_likelihood(self._values(places, coefficients)), nan=-np.inf)

    def _step_walkers(self, walkers: _Walkers, noisy: bool, rng: np.random.Generator) -> tuple[Array, Array]:
        """New knots under the surrogate, and coefficients at its conditional mode or, if `noisy`, drawn from it."""
        precision = self._draw_precision(walkers[1], rng)
        given = self._given(walkers[0], precision)
        places = self._wander(walkers[0], given, precision, 2 * self._n_inner, rng)
        return places, self._surrogate.colour(given, rng.standard_normal(walkers[1].shape) * noisy)

    def _without_strays(self, new: _Walkers, old: _Walkers) -> _Walkers:
        """`new`, with each walker that the exact likelihood rejects replaced by a sound one, new or else old.

        Where risks are near 0 or 1 the parabolas are almost straight, and the surrogate promises gains that are not
        there. A walker that followed them would bend the next parabolas further, without end.
        """
        places, coefficients = (np.vstack(both) for both in zip(new, old))
        heights, n = self._heights(places, coefficients), len(new[0])
        sound = np.flatnonzero(heights >= heights.max() - _STRAY_DROP - 1.5 * coefficients.shape[1])
        chosen = np.where(np.isin(np.arange(n), sound), np.arange(n), np.resize(sound, n))
        return places[chosen], coefficients[chosen]

    def start(self, n_walkers: int, rng: np.random.Generator) -> Array:
        """Fit the surrogate, and scatter the walkers under it.

        Each row's parabola is averaged over a few pilot walkers: first at their conditional modes, which is
        reweighted least squares, and then at draws, which widens it to the whole posterior.
        """
        rows, n = self._density.rows, _PILOT_WALKERS
        curvature = 0.1875 * rows.counts
        slope = (2 * rows.event - 1) * (0.25 + 0.1875 * np.log(3)) * rows.counts
        places, coefficients = self._random_places(n, rng), np.tile(self._loc, (n, 1))
        n_noisy = 0
        for round_ in range(25):
            self._refit(curvature, slope, coefficients)
            pilots = places, coefficients
            places, coefficients = self._without_strays(self._step_walkers(pilots, n_noisy > 0, rng), pilots)
            blend, total = 1 / (1 + n_noisy), curvature.sum()
            for part, eta in self._density.log_odds(self._values(places, coefficients)):
                risk = sigmoid(eta)
                bend = (risk * (1 - risk)).mean(axis=0)
                tilt = rows.event[part] - risk.mean(axis=0) + bend * eta.mean(axis=0)
                curvature[part] += blend * (bend * rows.counts[part] - curvature[part])
                slope[part] += blend * (tilt * rows.counts[part] - slope[part])
            n_noisy += bool(n_noisy or round_ >= 15 or (round_ >= 3 and abs(curvature.sum() / total - 1) < 0.03))
            if n_noisy > 4:
                break
        self._refit(curvature, slope, coefficients)
        walkers = self._random_places(n_walkers, rng), np.resize(coefficients, (n_walkers, len(self._loc)))
        for _ in range(3):
            walkers = self._step_walkers(walkers, True, rng)
        coords = self._density.space.unconstrain(self._values(*self._without_strays(walkers, (places, coefficients))))
        return np.where(np.isfinite(coords), coords, 0.0)  # a coefficient outside a bounded prior starts in its middle


def start_knot_move(density: FreeKnotsDensity, rng: np.random.Generator, n_walkers: int) -> tuple[Array, KnotMove]:
    move = KnotMove(density, rng)
    with np.errstate(all="ignore"):
        return move.start(n_walkers, rng), move
