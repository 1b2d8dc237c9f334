"""The move for pooled sites, and where it starts.

Gibbs steps for the population mix badly, since the sites and their spread hold each other in place. So the spread
moves under a surrogate from which all the slopes are integrated out, and the slopes follow it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import optimize

from .._inference.choice import choose_start
from .._inference.guide import Guide, OwnStart
from .._inference.laplace import Mode, find_modes
from .._inference.moves import AdaptiveMove, StepResult, WeightedMoves, accepts
from .._inference.moves.straight import StraightMove
from .._inference.schedule import Pace
from .._support.typing import Array
from .density import PooledDensity
from .surrogate import SiteSurrogate, SlopesGivenSpread
from .tails import NormalTails

_WALKERS = 32  # a step is costly and mixes well, so more would only lengthen the warm-up
# Most proposals are fresh draws. The rest stay this correlated with the walker, which frees it from a tail that is
# heavier than the surrogate's.
_LOCAL_SHARE, _LOCAL_CORRELATION = 0.15, 0.8
_FIRST_SDS = (0.1, 0.003, 0.5)  # in typical sizes of a slope: where the search for the spread's peaks begins
_RANDOM_STARTS = 4  # and how many starts it adds that owe nothing to those
_SEARCHED, _FLAT_ENOUGH = (-14, 5), 0.02  # the range of its coordinates, and the slope at which it ends
_MOST_NEWTON_STEPS, _LAST_GAIN = 40, 0.05
_BACKTRACK = 0.5 ** np.arange(12)


def _refreshed(noise: Array, random: Any) -> Array:
    """A step that keeps a standard normal distribution, for each row of the last axis."""
    kept = np.where(random.random((*noise.shape[:-1], 1)) < _LOCAL_SHARE, _LOCAL_CORRELATION, 0.0)
    return kept * noise + np.sqrt(1 - kept**2) * random.standard_normal(noise.shape)


def _half_square(values: Array) -> Array:
    return (values**2).sum(axis=-1) / 2


@dataclass
class _AtWalkers:
    """What has been worked out at the walkers' `coords`."""

    coords: Array
    gaussian: SlopesGivenSpread
    noise: Array
    site_noise: Array
    by_site: Array
    surrogate: Array


class SiteMove(AdaptiveMove):
    """A step has two parts, and the exact likelihood decides each.

    First the spread takes one of the `inner` moves under the surrogate, the population is drawn given it, and the
    sites keep their places within their own Gaussians. Then each site draws from its Gaussian, and is accepted alone.
    """

    replaceable = False

    def __init__(self, density: PooledDensity, surrogate: SiteSurrogate, inner: WeightedMoves) -> None:
        self._density, self._surrogate = density, surrogate
        self._inner = [move for move, _ in inner]
        self._chances = np.array([weight for _, weight in inner]) / sum(weight for _, weight in inner)
        self.pace = Pace(first_window=6, min_windows=3, n_watched=surrogate.n_dim + len(density.scale))
        self._known: _AtWalkers | None = None

    def _exact(self, coords: Array) -> tuple[Array, Array]:
        """The (walker, site) log-likelihoods, and the log prior."""
        with np.errstate(all="ignore"):
            values, log_prior = self._density.space.forward(coords)
            return self._density.by_site(values), log_prior

    def _recall(self, coords: Array) -> _AtWalkers:
        if self._known is None or not np.array_equal(self._known.coords, coords):
            spread, population, scores = self._density.parted(coords)
            gaussian = self._surrogate.given(spread)
            noises = gaussian.noise_of(population, scores)
            self._known = _AtWalkers(coords.copy(), gaussian, *noises, self._exact(coords)[0], self._surrogate(spread))
        return self._known

    def _move_population(self, model: Any, state: Any, known: _AtWalkers, spread: Array, height: Array) -> Array:
        """To a proposed `spread`, where the surrogate has this `height`."""
        gaussian, noise = self._surrogate.given(spread), _refreshed(known.noise, model.random)
        population = gaussian.population(noise)
        proposal = self._density.joined(spread, population, gaussian.scores(population, known.site_noise))
        by_site, log_prior = self._exact(proposal)
        correction = gaussian.log_volume + _half_square(noise) - height
        correction -= known.gaussian.log_volume + _half_square(known.noise) - known.surrogate
        moved = self.decide(model, state, proposal, log_prior + by_site.sum(axis=1), correction)
        known.gaussian.update(moved, gaussian)
        known.noise[moved], known.by_site[moved] = noise[moved], by_site[moved]
        known.surrogate[moved] = height[moved]
        return moved

    def _move_sites(self, random: Any, state: Any, known: _AtWalkers) -> None:
        spread, population, scores = self._density.parted(state.coords)
        noise = _refreshed(known.site_noise, random)
        proposed = known.gaussian.scores(population, noise)
        by_site = self._exact(self._density.joined(spread, population, proposed))[0]
        with np.errstate(invalid="ignore"):
            gain = by_site - known.by_site - _half_square(proposed) + _half_square(scores)
            correction = _half_square(noise) - _half_square(known.site_noise)
            moved = accepts(gain + correction, random)
        state.coords[:, -scores[0].size :] = np.where(moved[..., None], proposed, scores).reshape(len(scores), -1)
        state.log_prob += np.where(moved, gain, 0).sum(axis=1)
        known.site_noise[moved], known.by_site[moved] = noise[moved], by_site[moved]

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        known = self._recall(state.coords)
        move = self._inner[model.random.choice(len(self._inner), p=self._chances)]
        spread = SimpleNamespace(coords=self._density.parted(state.coords)[0].copy(), log_prob=known.surrogate.copy())
        outcome = move.step(SimpleNamespace(log_prob_fn=self._surrogate, random=model.random), spread, warming_up)
        moved = self._move_population(model, state, known, spread.coords, spread.log_prob)
        self._move_sites(model.random, state, known)
        known.coords = state.coords.copy()
        return StepResult(moved, outcome.divergent, lesson=(move, outcome.lesson))

    def learn(self, lesson: tuple[AdaptiveMove, Any]) -> None:
        lesson[0].learn(lesson[1])

    def adapt(self, window: Array) -> bool:
        for move in self._inner:
            move.adapt(window[..., : self._surrogate.n_dim])
        return False

    def halve_step(self) -> None:
        for move in self._inner:
            move.halve_step()


def _expanded(density: PooledDensity, spread: Array, population: Array) -> tuple[SiteSurrogate, Array]:
    """The surrogate about the likeliest slopes at one spread, found by Newton's method; and the population there."""
    point = density.joined(spread[None], population, np.zeros((1, len(density.sites), len(density.scale))))
    height = density(point)[0]
    for _ in range(_MOST_NEWTON_STEPS):
        surrogate = SiteSurrogate(density, density.slopes(density.space.constrain(point))[0])
        gaussian = surrogate.given(spread[None])
        step = density.joined(spread[None], gaussian.mean, gaussian.scores(gaussian.mean, np.zeros(1))) - point
        for share in _BACKTRACK:
            if (gain := density(point + share * step)[0] - height) > 0:
                point, height = point + share * step, height + gain
                break
        if not gain > _LAST_GAIN:
            break
    return surrogate, density.parted(point)[1]


def _summit(surrogate: SiteSurrogate, start: Array) -> Array:
    """Near a peak. The log of an SD has a straight tail, along which Newton's method would leap far too far."""
    return optimize.minimize(
        lambda point: (-surrogate(point[None])[0], -surrogate.gradient(point[None])[0]),
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[_SEARCHED] * len(start),
        options={"gtol": _FLAT_ENOUGH, "ftol": 0},
    ).x


class PooledGuide(Guide):
    """Given the spread the posterior has one peak, so only the spread is searched for others."""

    density: PooledDensity
    searchable = False

    def _spread_starts(self) -> list[Array]:
        space = self.density.spread_space
        sds = {name: each.scale for name, each in space.parameters.items() if name.endswith("_sd")}
        return [space.point({name: size * scale for name, scale in sds.items()}) for size in _FIRST_SDS]

    def own_start(self, rng: np.random.Generator, n_walkers: int | None, usual: int, peaks: Sequence[Mode]) -> OwnStart:
        density, starts, n_walkers = self.density, self._spread_starts(), n_walkers or _WALKERS
        surrogate, population = _expanded(density, starts[0], np.zeros((1, len(density.scale))))
        best = _summit(surrogate, starts[0])
        surrogate = _expanded(density, best, population)[0]
        starts = [best, *starts[1:], *surrogate.space.scattered(_RANDOM_STARTS, rng)]
        summits = np.array([_summit(surrogate, each) for each in starts])
        tamed = NormalTails(surrogate, summits[surrogate(summits).argmax()])
        modes = find_modes(tamed, tamed.gradient, list(tamed.inward(summits)))
        inner = choose_start(Guide(tamed), "hamiltonian", n_walkers, 0, rng, modes)
        spread = tamed.outward(inner.coords)[0]
        gaussian = surrogate.given(spread)
        population = gaussian.population(rng.standard_normal(gaussian.mean.shape))
        scores = gaussian.scores(population, rng.standard_normal(gaussian.pull.shape))
        moves: WeightedMoves = [(StraightMove(tamed, move), weight) for move, weight in inner.moves]
        return density.joined(spread, population, scores), SiteMove(density, surrogate, moves)
