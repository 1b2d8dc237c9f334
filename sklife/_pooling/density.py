"""The posterior of a population's slopes, their spread between sites, and each site's own."""

from collections.abc import Sequence

import numpy as np

from .._designs.base import SlopeLikelihood
from .._inference.density import Density
from .._inference.space import Parameter, PriorBook, Space
from .._support.arguments import MAX_POOLED_PARAMETERS
from .._support.cores import in_parallel
from .._support.typing import Array, Params
from ..priors import Normal
from .spread import Covariance, Spread


def _normal(slopes: Parameter) -> Array:
    """The (2, element) means and SDs of the priors."""
    result = np.empty((2, slopes.size))
    for where, prior in slopes.priors:
        if not isinstance(prior, Normal):
            raise ValueError(
                f"Under pooling='partial' the prior of {slopes.name!r} must be a Normal; got {prior!r}. "
                "priors.from_ratio_range makes one from a range of ratios."
            )
        result[0, where], result[1, where] = prior.loc, prior.scale
    return result


def check_size(n_sites: int, spreads: Sequence[Spread]) -> None:
    """Refuses a `PooledDensity` that would be too large, before the work of making its sites."""
    n_slopes = sum(len(spread.group) for spread in spreads)
    count = (n_sites + 1) * n_slopes + sum(len(spread.labels) + len(spread.pairs) for spread in spreads)
    if count > MAX_POOLED_PARAMETERS:
        raise ValueError(
            f"With {n_slopes:,} at each of {n_sites:,} sites, this model would have {count:,} parameters, and the "
            f"limit is {MAX_POOLED_PARAMETERS:,}. Merge sites, fit fewer terms, or use pooling='complete'."
        )


class PooledDensity(Density):
    """A site's slopes are the population's, plus the root of their covariance times its standard normal scores.

    The coordinates are those of the spread, then of the population's slopes, then the scores, site by site.
    """

    def __init__(
        self,
        sites: Sequence[SlopeLikelihood],
        slopes: Sequence[Parameter],
        spreads: Sequence[Spread],
        priors: PriorBook,
    ) -> None:
        self.sites, self.covariance, self.slope_space = sites, Covariance(spreads), Space(slopes)
        self.spread_space = Space(
            each for spread, own in zip(spreads, slopes) for each in spread.parameters(priors, own.scale)
        )
        self.prior_mean, self.prior_sd = np.hstack([_normal(each) for each in slopes])
        self.scale = np.concatenate([each.scale for each in slopes])
        scores = Parameter("scores", Normal(0, 1), [""] * (len(sites) * len(self.scale)))
        shared = [*self.spread_space.parameters.values(), *self.slope_space.parameters.values()]
        self.space = Space([*shared, scores], MAX_POOLED_PARAMETERS)

    def joined(self, spread: Array, population: Array, scores: Array) -> Array:
        """Coordinates, from those of the spread, the (walker, slope) population and (walker, site, slope) scores."""
        return np.hstack([spread, population / self.scale, scores.reshape(len(scores), -1)])

    def parted(self, theta: Array) -> tuple[Array, Array, Array]:
        """The inverse of `joined`."""
        spread, population, scores = np.split(theta, np.cumsum([self.spread_space.n_dim, len(self.scale)]), axis=1)
        return spread, population * self.scale, scores.reshape(len(theta), len(self.sites), -1)

    def slopes(self, values: Params, scores: Array | None = None) -> Array:
        """(walker, site, slope), for the sites' own scores or for any others."""
        population = np.hstack([values[name] for name in self.slope_space.parameters])
        scores = values["scores"].reshape(len(population), len(self.sites), -1) if scores is None else scores
        return population[:, None] + scores @ self.covariance.root(values).mT

    def by_site(self, values: Params) -> Array:
        """The (walker, site) log-likelihoods."""
        slopes = self.slopes(values)
        places = range(len(self.sites))
        return np.column_stack(in_parallel(lambda place: self.sites[place](slopes[:, place]), places))

    def log_likelihood(self, values: Params) -> Array:
        return self.by_site(values).sum(axis=1)

    def _named(self, slopes: Array) -> Params:
        return {name: slopes[..., place] for name, place in self.slope_space.slices.items()}

    def as_reported(self, slopes: Params, *, at_sites: bool = False) -> Params:
        """One set of (draw, slope) slopes, or `at_sites` the (draw, site, slope) ones, as users see them."""
        return slopes

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        """With the sites' slopes under "site_...", and those of one more site under "new_site_..."."""
        population = {name: values[name] for name in self.slope_space.parameters}
        new = self.slopes(values, rng.standard_normal((len(values["scores"]), 1, len(self.scale))))[:, 0]
        result = self.as_reported(population) | self.covariance.reported(values)
        own = self.as_reported(self._named(self.slopes(values)), at_sites=True)
        result |= {f"site_{name}": slopes for name, slopes in own.items()}
        return result | {f"new_site_{name}": slopes for name, slopes in self.as_reported(self._named(new)).items()}
