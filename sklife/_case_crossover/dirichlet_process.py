"""The posterior of the full likelihood with intercepts from a Dirichlet process.

A walker is its parameters followed by every day's intercept. Days with equal intercepts form a cluster.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._inference.density import Density
from .._inference.guide import Guide, OwnStart
from .._inference.laplace import Mode
from .._inference.mixture import Mixture
from .._inference.moves import N_GROUPS
from .._inference.peaks import searched_modes
from .._inference.space import Parameter, Space
from .._support.logs import finite_or_impossible
from .._support.typing import Array, Params
from ..priors import Normal
from .cluster_move import ClusterMove, Clusters, log_normal
from .density import with_a0
from .full import Days, FullDensity, FullGuide, coefficients

MAX_DAYS = 6000
KEPT_CLUSTERS = 32
HIDDEN = ("cluster_share", "cluster_intercept")
_WALKERS = 16  # a sweep is costly, so more would only lengthen the warm-up


class DirichletProcessDensity(Density):
    """`slopes` are effect and coef; `process` are concentration, base_mean and base_precision."""

    def __init__(self, slopes: list[Parameter], process: list[Parameter], days: Days, centre: Array) -> None:
        if len(days) > MAX_DAYS:
            raise ValueError(
                f"{len(days):,} days have events, and the limit for a Dirichlet process is {MAX_DAYS:,}. "
                "Use likelihood='conditional', or other intercepts."
            )
        self.space, self.slopes, self.days, self.centre = Space(slopes + process), slopes, days, centre
        self.exempt = dict.fromkeys(HIDDEN, True)

    @property
    def n_dim(self) -> int:
        return self.space.n_dim + len(self.days)

    def __call__(self, theta: Array) -> Array:
        nu, days = theta[:, self.space.n_dim :], self.days
        with np.errstate(all="ignore"):
            values, total = self.space.forward(theta)
            total += days.given(coefficients(values), nu).sum(axis=1)
            clusters = Clusters(nu)
            alpha = values["concentration"][:, None]
            base = log_normal(clusters.values, values["base_mean"][:, None], 1 / values["base_precision"][:, None])
            total += np.where(clusters.used, np.log(alpha) + special.gammaln(clusters.sizes) + base, 0).sum(axis=1)
            total += special.betaln(alpha[:, 0], len(days))
        return finite_or_impossible(total)

    def _reported(self, values: Params, nu: Array, rng: np.random.Generator) -> Params:
        clusters, shift = Clusters(nu, KEPT_CLUSTERS), coefficients(values) @ self.centre
        largest = np.argsort(-clusters.sizes, axis=1, kind="stable")[:, :KEPT_CLUSTERS]
        sizes, intercepts = (np.take_along_axis(each, largest, axis=1) for each in (clusters.sizes, clusters.values))
        return with_a0(values, self.space, rng) | {
            "base_mean": values["base_mean"] - shift,
            "n_clusters": clusters.used.sum(axis=1).astype(float),
            "cluster_share": sizes / sizes.sum(axis=1, keepdims=True),
            "cluster_intercept": np.where(sizes > 0, intercepts - shift[:, None], 0),
        }

    def draws(self, theta: Array, rng: np.random.Generator) -> Params:
        return self._reported(self.space.constrain(theta), theta[:, self.space.n_dim :], rng)

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        values, walker = self.space.sample(n, rng), np.arange(n)
        nu = rng.normal(values["base_mean"], values["base_precision"] ** -0.5, (len(self.days), n))
        for day in range(1, len(nu)):
            copies = rng.random(n) * (day + values["concentration"]) < day
            nu[day] = np.where(copies, nu[rng.integers(day, size=n), walker], nu[day])
        return self._reported(values, nu.T, rng)


class DirichletProcessGuide(Guide):
    density: DirichletProcessDensity
    searchable = False

    def own_start(self, rng: np.random.Generator, n_walkers: int | None, usual: int, peaks: Sequence[Mode]) -> OwnStart:
        """The four chains start with 1, 2, 4 and 8 clusters.

        Slopes come from all the peaks of the model with one intercept, in which they can be searched for.
        """
        density, n, days = self.density, n_walkers or _WALKERS, self.density.days
        space = Space([*density.slopes, Parameter("intercept", Normal(0, 100))])
        pilot = FullDensity(space, days, density.centre, None)
        modes = searched_modes(FullGuide(pilot), rng)
        theta = Mixture.of_modes(modes, N_GROUPS).sample(n // N_GROUPS, rng).reshape(n, -1)
        values = pilot.space.constrain(theta)
        own = days.rough_intercepts(days.rates(coefficients(values))[1])
        # The days are ranked by their own intercepts, and cut into equal clusters. No two walkers share a label.
        n_clusters = np.repeat(2 ** np.arange(N_GROUPS), n // N_GROUPS)[:, None]
        label = own.argsort(axis=1).argsort(axis=1) * n_clusters // len(days) + 2**N_GROUPS * np.arange(n)[:, None]
        means = np.bincount(label.ravel(), own.ravel()) / np.maximum(np.bincount(label.ravel()), 1)
        nu = (means + 1e-3 * rng.standard_normal(len(means)))[label]
        values |= {"concentration": np.ones(n), "base_mean": nu.mean(axis=1), "base_precision": np.ones(n)}
        move = ClusterMove(density.space, Space(density.slopes), days, modes[0].centre[:-1])
        return np.hstack([density.space.unconstrain(values), nu]), move
