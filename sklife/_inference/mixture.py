"""Mixtures of multivariate t distributions, one for each group of walkers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from .._support.typing import Array
from .laplace import Mode

_EVEN_SHARE = 0.1  # is spread over all the modes, since a Gaussian can understate the mass of one
_DEFENSIVE_SHARE, _DEFENSIVE_WIDENING = 0.06, 2.5  # the second is over the root of the dimensions, as a radius's SD is
_SPLIT_SHIFT = 0.6  # in SDs: near enough that the two halves still cover what the whole did


class Mixture:
    """Axes are (group, component, ...); points are (group, point, coordinate)."""

    def __init__(self, shares: Array, centres: Array, roots: Array) -> None:
        self.shares, self.centres, self.roots = shares, centres, roots
        self.n_groups, self.n_components, self.n_dim = centres.shape
        # In many dimensions a t with 5 degrees of freedom spreads its radius far wider than a posterior does.
        self.df = max(5.0, 1.5 * self.n_dim)
        self._whiten = np.linalg.inv(roots)
        self._log_weights = np.log(shares) - np.linalg.slogdet(roots)[1]

    @classmethod
    def of_modes(cls, modes: Sequence[Mode], n_groups: int) -> Mixture:
        shares = softmax([mode.log_mass for mode in modes]) + _EVEN_SHARE / len(modes)
        parts = shares / shares.sum(), np.array([m.centre for m in modes]), np.array([m.root for m in modes])
        return cls(*(np.repeat(part[None], n_groups, axis=0) for part in parts))

    def _whitened(self, points: Array) -> Array:
        """(group, component, coordinate, point)."""
        return self._whiten @ (points.mT[:, None] - self.centres[..., None])

    def _terms(self, points: Array) -> tuple[Array, Array]:
        """Each component's log density, and the squared distance from its centre."""
        white = self._whitened(points)
        distance = np.einsum("gkdn,gkdn->gkn", white, white)
        return self._log_weights[..., None] - (self.df + self.n_dim) / 2 * np.log1p(distance / self.df), distance

    def logpdf(self, points: Array) -> Array:
        """The log density, up to a constant that depends on the dimension alone."""
        return np.logaddexp.reduce(self._terms(points)[0], axis=1)

    def rebound(self, points: Array, correlation: float, random: Any) -> tuple[Array, Array]:
        """New points, by a step that is reversible under the mixture; and the log density of the old ones.

        Each point draws its component and its t's scale, and takes an autoregressive step in that Gaussian.
        """
        terms, distance = self._terms(points)
        log_density = np.logaddexp.reduce(terms, axis=1)
        edges = np.exp(terms[:, :-1] - log_density[:, None]).cumsum(axis=1)
        group, point = np.arange(self.n_groups)[:, None], np.arange(points.shape[1])
        component = (edges < random.random(log_density.shape)[:, None]).sum(axis=1)
        chi_square = random.chisquare(self.df + self.n_dim, component.shape)
        variance = (1 - correlation**2) * ((self.df + distance[group, component, point]) / chi_square)
        noise = self.roots @ random.standard_normal((self.n_groups, 1, self.n_dim, len(point)))
        step = np.sqrt(variance)[..., None] * noise[group, component, :, point]
        centre = self.centres[group, component]
        return centre + correlation * (points - centre) + step, log_density

    def sample(self, n: int, random: Any) -> Array:
        shape = (self.n_groups, n)
        edges = self.shares.cumsum(axis=1)[:, None, :-1]
        component = (edges < random.random((*shape, 1))).sum(axis=2)
        noise = random.standard_normal((self.n_groups, 1, self.n_dim, n))
        noise *= np.sqrt(self.df / random.chisquare(self.df, shape))[:, None, None]
        points = self.roots @ noise + self.centres[..., None]
        return points[np.arange(self.n_groups)[:, None], component, :, np.arange(n)]

    def overall(self) -> tuple[Array, Array]:
        """The centre and the root of the scale matrix of the whole mixture, by group."""
        centre = np.einsum("gk,gkd->gd", self.shares, self.centres)
        factors = np.concatenate([self.roots, (self.centres - centre[:, None])[..., None]], axis=3)
        factors = (factors * np.sqrt(self.shares)[..., None, None]).mT
        upper: Any = np.linalg.qr(factors.reshape(self.n_groups, -1, self.n_dim), mode="r")
        return centre, upper.mT

    def defended(self) -> Mixture:
        """With a small, wide component added, which bounds the importance ratio where the fit is too thin."""
        centre, root = self.overall()
        return Mixture(
            np.column_stack([(1 - _DEFENSIVE_SHARE) * self.shares, np.full(self.n_groups, _DEFENSIVE_SHARE)]),
            np.concatenate([self.centres, centre[:, None]], axis=1),
            np.concatenate([self.roots, (1 + _DEFENSIVE_WIDENING / np.sqrt(self.n_dim)) * root[:, None]], axis=1),
        )

    def split(self, points: Array, weights: Array) -> Mixture:
        """With the heaviest component cut in two, along the direction in which its points are most skewed."""
        group, top = np.arange(self.n_groups), self.shares.argmax(axis=1)
        terms, distance = self._terms(points)
        pull = (weights[:, None] * softmax(terms, axis=1) * np.minimum(distance, 9 * self.n_dim))[group, top]
        skew = np.einsum("gdn,gn->gd", self._whitened(points)[group, top], pull) + 1e-12
        direction = skew / np.linalg.norm(skew, axis=1)[:, None]
        shift = _SPLIT_SHIFT * np.einsum("gij,gj->gi", self.roots[group, top], direction)
        shares, centres, roots = (
            np.concatenate([part, part[group, top][:, None]], axis=1)
            for part in (self.shares, self.centres, self.roots)
        )
        shares[group, top] /= 2
        shares[:, -1] /= 2
        centres[group, top] -= shift
        centres[:, -1] += shift
        return Mixture(shares, centres, roots)

    def refitted(self, points: Array, weights: Array, trust: Array) -> Mixture:
        """Fitted to weighted points by EM. The present mixture counts as `trust` points in each group."""
        prior = np.maximum(trust[:, None] * self.shares, 1.0)
        white = self._whitened(points)
        fitted = self
        for _ in range(2 if self.n_components == 1 else 6):
            terms, distance = fitted._terms(points)
            member = weights[:, None] * softmax(terms, axis=1)
            pull = member * (self.df + self.n_dim) / (self.df + distance)
            count = member.sum(axis=2) + prior
            centre = (white @ pull[..., None]) / (pull.sum(axis=2) + prior)[..., None, None]
            gap = white - centre
            scatter = (gap * pull[:, :, None]) @ gap.mT + prior[..., None, None] * np.eye(self.n_dim)
            fitted = Mixture(
                count / count.sum(axis=1, keepdims=True),
                self.centres + (self.roots @ centre)[..., 0],
                self.roots @ np.linalg.cholesky(scatter / count[..., None, None]),
            )
        return fitted
