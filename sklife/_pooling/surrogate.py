"""A quadratic stand-in for each site's log-likelihood, under which all the slopes can be integrated out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._inference.density import Density
from .._support.cores import in_parallel
from .._support.typing import Array, Params
from .density import PooledDensity

_STEP = 1e-4  # for differences of a gradient, in typical sizes of a slope
_WIDEST = 30.0  # SDs between sites are cut to this many typical sizes, past which factorisations lose their digits
_JITTER = 1e-11  # as a share of the curvature, which keeps round-off from making a precision negative
_CACHE_ELEMENTS = 100_000  # of the (walker, site, slope, slope) arrays that are worked on at once


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _log_diagonal(matrices: Array) -> Array:
    return np.log(np.diagonal(matrices, axis1=-2, axis2=-1)).sum(axis=-1)


def _lower_inverse(lower: Array) -> Array:
    """Of many small triangular matrices, row by row. NumPy's general inverse takes three times as long."""
    inverse, reciprocals = np.zeros_like(lower), 1 / np.diagonal(lower, axis1=-2, axis2=-1)
    for row in range(lower.shape[-1]):
        earlier = lower[..., row : row + 1, :row] @ inverse[..., :row, :row]
        inverse[..., row, :row] = earlier[..., 0, :] * -reciprocals[..., row, None]
        inverse[..., row, row] = reciprocals[..., row]
    return inverse


@dataclass
class SlopesGivenSpread:
    """The surrogate's posterior of the population's slopes and the sites' scores, given each walker's spread.

    The population is Gaussian about `mean`. A site's whitened scores are Gaussian about its `pull`, less its `drag`
    times the population: the higher that is, the less the site need add. Each root's transpose turns standard normal
    noise into draws. Arrays are (walker, ...) for the population, and (walker, site, ...) for the sites.
    """

    mean: Array
    population_root: Array
    pull: Array
    drag: Array
    site_root: Array
    # The log of the surrogate's integral over all the slopes, and of the volume by which noise is stretched.
    log_integral: Array
    log_volume: Array

    def population(self, noise: Array) -> Array:
        return self.mean + _times(self.population_root.mT, noise)

    def scores(self, population: Array, noise: Array) -> Array:
        return _times(self.site_root.mT, self.pull - _times(self.drag, population[:, None]) + noise)

    def noise_of(self, population: Array, scores: Array) -> tuple[Array, Array]:
        """The inverse of `population` and `scores`."""
        own = _times(_lower_inverse(self.population_root).mT, population - self.mean)
        whitened = _times(_lower_inverse(self.site_root).mT, scores)
        return own, whitened - self.pull + _times(self.drag, population[:, None])

    def update(self, walkers: Array, other: SlopesGivenSpread) -> None:
        """Take `other`'s values for some walkers."""
        for name, mine in vars(self).items():
            mine[walkers] = getattr(other, name)[walkers]


class SiteSurrogate(Density):
    """The posterior of the spread alone, if each site's log-likelihood were its expansion about `slopes`."""

    def __init__(self, pooled: PooledDensity, slopes: Array) -> None:
        self.space, self._pooled = pooled.spread_space, pooled
        scale, size = pooled.scale, len(pooled.scale)
        shifts = _STEP * np.eye(size + 1, size, -1) * scale
        gradients = np.array([site.gradient(own + shifts) for site, own in zip(pooled.sites, slopes)])
        curvature = (gradients[:, :1] - gradients[:, 1:]) * scale / _STEP
        values, axes = np.linalg.eigh((curvature + curvature.mT) / 2)
        # A site's log-likelihood is then the quadratic with this curvature, and with this slope at 0.
        self._curvature = (axes * values.clip(0)[:, None]) @ axes.mT / np.outer(scale, scale)
        self._slope = gradients[:, 0] + _times(self._curvature, slopes)
        total = self._curvature.sum(axis=0)
        self._precision = total + np.diag(pooled.prior_sd**-2 + _JITTER * np.diag(total))
        self._pull = self._slope.sum(axis=0) + pooled.prior_mean / pooled.prior_sd**2

    def _root(self, values: Params) -> Array:
        limit = _WIDEST * self._pooled.scale[:, None]
        return np.nan_to_num(self._pooled.covariance.root(values)).clip(-limit, limit)

    def _runs(self, values: Params) -> list[Array]:
        """The roots, for a few walkers at a time."""
        root, size = self._root(values), max(_CACHE_ELEMENTS // self._curvature.size, 1)
        return [root[start : start + size] for start in range(0, len(root), size)]

    def _given(self, root: Array) -> SlopesGivenSpread:
        n, size = root.shape[:2]
        curved = np.ascontiguousarray(root.mT)[:, None] @ self._curvature
        site_root = _lower_inverse(np.linalg.cholesky(curved @ root[:, None] + np.eye(size)))
        drag, pull = site_root @ curved, _times(site_root, self._slope @ root)
        stacked = drag.reshape(n, -1, size)
        population_root = _lower_inverse(np.linalg.cholesky(self._precision - stacked.mT @ stacked))
        whitened = _times(population_root, self._pull - _times(stacked.mT, pull.reshape(n, -1)))
        log_volume = _log_diagonal(site_root).sum(axis=1) + _log_diagonal(population_root)
        log_integral = log_volume + ((pull**2).sum(axis=(1, 2)) + (whitened**2).sum(axis=1)) / 2
        mean = _times(population_root.mT, whitened)
        return SlopesGivenSpread(mean, population_root, pull, drag, site_root, log_integral, log_volume)

    def given(self, spread: Array) -> SlopesGivenSpread:
        """At these coordinates."""
        parts = in_parallel(lambda root: vars(self._given(root)), self._runs(self.space.constrain(spread)))
        return SlopesGivenSpread(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def log_likelihood(self, values: Params) -> Array:
        return np.concatenate(in_parallel(lambda root: self._given(root).log_integral, self._runs(values)))

    def _on_root(self, root: Array) -> Array:
        """By Fisher's identity: the mean under the Gaussian of each site's gradient times its scores, summed."""
        gaussian, (n, size) = self._given(root), root.shape[:2]
        scores = gaussian.scores(gaussian.mean, np.zeros(1))
        gradients = self._slope - _times(self._curvature, gaussian.mean[:, None] + scores @ root.mT)
        # How a site's scores fall as the population rises, and its curvature once they are integrated out.
        falls = gaussian.site_root.mT @ gaussian.drag
        left = self._curvature - self._curvature @ (root[:, None] @ falls)
        shared = gaussian.population_root.mT @ gaussian.population_root
        through_population = (falls.reshape(n, -1, size) @ shared).reshape(falls.shape) @ left
        return gradients.mT @ scores + (through_population - falls).sum(axis=1).mT

    def likelihood_gradient(self, values: Params) -> Params:
        on_root = np.concatenate(in_parallel(self._on_root, self._runs(values)))
        return self._pooled.covariance.pull_back(values, on_root)
