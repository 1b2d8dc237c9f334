"""Proposals for a life course posterior whose effect is clearly away from 0.

In the periods' own coefficients, ``effect * weights``, that posterior is nearly a Gaussian cut off where one of them
changes sign. Proposing from just that shape beats any mixture in the sampler's coordinates, where it is skewed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._inference.laplace import Mode
from .._inference.moves import AdaptiveMove, StepResult
from .._inference.schedule import Pace
from .._support.typing import Array
from .._terms.density import LinearDensity

_POOL = 4096
_PILOT = 256
_DF = 30


class OrthantMove(AdaptiveMove):
    """An independence move from a t distribution about `mode`, in (intercept, periods, covariates)."""

    pace = Pace(first_window=6, min_windows=1)

    def __init__(self, density: LinearDensity, mode: Mode, n_periods: int) -> None:
        self._space, self._mode = density.space, mode
        self._periods = slice(density.first_slope, density.first_slope + n_periods)
        self._whiten, self._df = np.linalg.inv(mode.root).T, _DF + 2 * len(mode.centre)
        self._pool = np.empty((0, density.n_dim + 1))
        self._held = np.empty(0)

    def _log_proposal(self, theta: Array, coefficients: Array) -> Array:
        """As a density of the sampler's coordinates, in which flat weights are standard normal."""
        distance = (((coefficients - self._mode.centre) @ self._whiten) ** 2).sum(axis=1)
        sticks, effect = theta[:, self._space.slices["weights"]], coefficients[:, self._periods].sum(axis=1)
        jacobian = sticks.shape[1] * np.log(np.abs(effect)) - 0.5 * (sticks**2).sum(axis=1)
        return jacobian - (self._df + theta.shape[1]) / 2 * np.log1p(distance / self._df)

    def refill(self, random: Any) -> int:
        """Add to the pool the draws in which all periods share a sign, and return how many."""
        noise = random.standard_normal((_POOL, len(self._mode.centre))) * np.sqrt(
            self._df / random.chisquare(self._df, (_POOL, 1))
        )
        drawn = self._mode.centre + noise @ self._mode.root.T
        drawn = drawn[np.abs(np.sign(drawn[:, self._periods]).mean(axis=1)) == 1]
        effect = drawn[:, self._periods].sum(axis=1)
        values = {"intercept": drawn[:, 0], "effect": effect, "coef": drawn[:, self._periods.stop :]}
        theta = self._space.unconstrain(values | {"weights": drawn[:, self._periods] / effect[:, None]})
        self._pool = np.vstack([self._pool, np.column_stack([theta, self._log_proposal(theta, drawn)])])
        return len(drawn)

    def take(self, n: int, random: Any) -> tuple[Array, Array]:
        """Proposals, and their log density."""
        while len(self._pool) < n:
            self.refill(random)
        taken, self._pool = self._pool[:n], self._pool[n:]
        return taken[:, :-1].copy(), taken[:, -1].copy()

    def start(self, n_walkers: int, random: Any) -> Array:
        coords, self._held = self.take(n_walkers, random)
        return coords

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        proposal, log_proposal = self.take(len(state.coords), model.random)
        moved = self.decide(model, state, proposal, model.log_prob_fn(proposal), self._held - log_proposal)
        self._held[moved] = log_proposal[moved]
        return StepResult(moved)

    @classmethod
    def if_good(cls, density: LinearDensity, mode: Mode, scales: Array, rng: np.random.Generator) -> OrthantMove | None:
        """The move, if a trial of it does well. `mode` is the free fit, whose coefficients have typical `scales`."""
        parameters = density.space.parameters
        weights = parameters["weights"]
        if (
            not all(each.free for each in parameters.values() if each is not weights)
            or np.min(vars(weights)["alpha"]) < 1
        ):
            return None
        periods = slice(density.first_slope, density.first_slope + weights.size)
        # Near an effect of 0 the prior of the coefficients has a spike; a vague column has its prior's tail.
        if abs(mode.centre[periods].sum()) < 6 * np.linalg.norm(mode.root[periods].sum(axis=0)):
            return None
        move = cls(density, mode, weights.size)
        if np.linalg.norm(mode.root / scales[:, None], 2) > 0.6 or move.refill(rng) < _POOL / 50:
            return None
        theta, log_proposal = move.take(_PILOT, rng)
        log_ratio = density(theta) - log_proposal
        ratio = np.exp(log_ratio - log_ratio.max())
        return move if ratio.mean() ** 2 > 0.7 * (ratio**2).mean() else None
