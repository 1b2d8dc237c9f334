"""A Gaussian stand-in for the spline's likelihood, whose cost for new knots does not depend on the number of rows.

Each row's log-likelihood is replaced by a parabola in its log odds. Each exposure is placed on a grid, between whose
nodes the basis is taken as linear, so that all sums over rows can be tabulated once. It only proposes: the exact
likelihood decides.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._data.interactions import products
from .._designs.sets import Sets
from .._support.logs import TINY
from .._support.typing import Array
from .basis import hinges

_MAX_NODES = 28  # between the bounds of an exposure's knots
_SET_DIRECTIONS, _TRIAL_KNOTS = 48, 10  # in which sets' intercepts are allowed for; on each axis, to find those
_HUGE = 1e100  # in the corner that the linear term adds to a matrix, so that it stays positive definite


class NodeGrid:
    """Nodes for one exposure, dense between `low` and `high`, where its knots may lie."""

    def __init__(self, values: Array, low: float, high: float, fixed: Array) -> None:
        inside = np.unique(values[(values > low) & (values < high)])
        if len(inside) > _MAX_NODES:
            # Heaped values get a node of their own, through the quantiles.
            levels = np.linspace(0, 1, _MAX_NODES // 2)
            heaps = np.quantile(values[(values > low) & (values < high)], levels, method="nearest")
            inside = np.concatenate([heaps, np.linspace(low, high, _MAX_NODES // 2 + 4)])
        self.nodes = np.unique(np.concatenate([[values.min(), values.max(), low, high], inside, fixed]))
        if len(self.nodes) == 1:
            self.nodes = self.nodes + np.arange(2)
        self.cell = np.clip(np.searchsorted(self.nodes, values, side="right") - 1, 0, len(self.nodes) - 2)
        t = (values - self.nodes[self.cell]) / np.diff(self.nodes)[self.cell]
        self.linear = np.column_stack([1 - t, t])
        # A product of two basis functions is a parabola in each cell, fixed by its ends and its middle.
        self.quadratic = np.column_stack([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)])
        n = len(self.nodes)
        self.refine = np.array([np.interp(np.arange(2 * n - 1) / 2, np.arange(n), row) for row in np.eye(n)])


def _spread_over(first: Array, shares_z: Array, shares_x: Array, copies: Array, shape: tuple[int, int]) -> Any:
    """The sparse (grid point and copy, row) matrix that shares each row among the points around it.

    The grid has this (z, x) `shape`, and `first` is the point below each row.
    """
    around = np.arange(shares_z.shape[1])[:, None] * shape[1] + np.arange(shares_x.shape[1])
    n_copies = copies.shape[1]
    places = (first[:, None] + around.ravel())[:, :, None] * n_copies + np.arange(n_copies)
    shares = shares_z[:, :, None, None] * shares_x[:, None, :, None] * copies[:, None, None]
    edges = np.arange(len(first) + 1) * places[0].size
    return sparse.csc_array((shares.ravel(), places.ravel(), edges), shape=(np.prod(shape) * n_copies, len(first)))


def _pairs(n: int) -> tuple[Array, Array, Array]:
    """The distinct pairs of n things, and the (n, n) table of each pair's place among them."""
    left, right = np.triu_indices(n)
    place = np.empty((n, n), dtype=int)
    place[left, right] = place[right, left] = np.arange(len(left))
    return left, right, place


@dataclass
class Conditional:
    """The coefficients given each walker's knots.

    The surface's have precision ``root @ root.T`` and mean ``inv(root.T) @ pull``; `cross` ties the others to them.
    `top` is the log density at the mean, and `patch` says which surrogate of a `Patchwork` this came from.
    """

    root: Array
    pull: Array
    cross: Array
    top: Array
    log_marginal: Array
    patch: Array

    def update(self, rows: Array, other: "Conditional") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values()):
            mine[rows] = theirs[rows]


class KnotSurrogate:
    """Coefficients are the surface's, then those of the (column, row) matrix `flat`, all in scaled units.

    Each term of the surface has one for each of the (row, copy) `copies` that it is multiplied by.
    Any matched `sets` have an intercept each, which is integrated out under a flat prior.
    """

    level = 0.0  # added to the log density, to make several surrogates comparable

    def __init__(
        self,
        grid_x: NodeGrid,
        grid_z: NodeGrid,
        n_x: int,
        n_z: int,
        copies: Array,
        flat: Array,
        sets: Sets | None = None,
    ) -> None:
        self._x, self._z, self._copies, self._flat, self._sets = grid_x, grid_z, copies, flat, sets
        m_x, m_z, n_copies = len(grid_x.nodes), len(grid_z.nodes), copies.shape[1]
        first = grid_z.cell * m_x + grid_x.cell
        self._to_nodes = _spread_over(first, grid_z.linear, grid_x.linear, copies, (m_z, m_x))
        self._refined = 2 * m_z - 1, 2 * m_x - 1
        first = 2 * (grid_z.cell * self._refined[1] + grid_x.cell)
        self._to_refined = _spread_over(first, grid_z.quadratic, grid_x.quadratic, copies[:, :1], self._refined)
        self._pairs_x, self._pairs_z = _pairs(n_x + 2), _pairs(n_z + 2)
        # For each two coefficients, where their sum lies among all the (pair in z, copy, copy, pair in x).
        in_z, in_x, copy = (each.ravel()[n_copies:] for each in np.indices((n_z + 2, n_x + 2, n_copies)))
        self.n_terms, shape = len(copy), (len(self._pairs_z[0]), n_copies, n_copies, len(self._pairs_x[0]))
        places = self._pairs_z[2][np.ix_(in_z, in_z)], *np.ix_(copy, copy), self._pairs_x[2][np.ix_(in_x, in_x)]
        self._place = np.ravel_multi_index(places, shape)

    def _explained_by(self, sets: Sets, curvature: Array) -> Array:
        """A (grid point, direction) root of the curvature that the sets' intercepts take from the surface.

        It would have a column for each set. Smooth surfaces vary between the sets in few directions, so those serve.
        """
        weights = curvature / np.sqrt(np.maximum(sets.sum(curvature), TINY))[sets.member_of]
        by_set = self._to_nodes @ sparse.csr_array((weights, (np.arange(len(weights)), sets.member_of)))
        if len(sets) <= _SET_DIRECTIONS:
            return by_set.toarray()
        some = [np.quantile(grid.nodes, np.linspace(0, 1, _TRIAL_KNOTS + 2)[1:-1]) for grid in (self._z, self._x)]
        surfaces = np.kron(*(hinges(grid.nodes, knots[None])[0] for grid, knots in zip((self._z, self._x), some)))
        trials = (by_set.T @ np.kron(surfaces, np.eye(self._copies.shape[1])).T).T
        trials /= np.maximum(np.linalg.norm(trials, axis=1, keepdims=True), TINY)
        return by_set @ np.linalg.svd(trials, full_matrices=False)[2][:_SET_DIRECTIONS].T

    def fit(self, curvature: Array, slope: Array, flat_mean: Array, flat_precision: Array) -> None:
        """Take each row's log-likelihood as ``slope * eta - curvature * eta**2 / 2``, and the priors as normal."""
        flat, of_sets = self._flat, np.empty((self._to_nodes.shape[0], 0))
        if (sets := self._sets) is not None:
            shares = curvature / np.maximum(sets.sum(curvature), TINY)[sets.member_of]
            flat = flat - sets.sum(flat.T * shares[:, None])[sets.member_of].T
            slope, of_sets = slope - shares * sets.sum(slope)[sets.member_of], self._explained_by(sets, curvature)
        weighted = flat * curvature
        root = np.linalg.cholesky(weighted @ flat.T + np.diag(flat_precision))
        self._flat_root = root
        self._flat_inverse = linalg.solve_triangular(root, np.eye(len(root)), lower=True) if len(root) else root
        self._flat_pull = self._flat_inverse @ (flat @ slope + flat_precision * flat_mean)
        cross = self._to_nodes @ weighted.T @ self._flat_inverse.T
        table = np.column_stack([cross, of_sets, self._to_nodes @ slope - cross @ self._flat_pull])
        self._cross = table.reshape(len(self._z.nodes), -1)
        moments = self._to_refined @ products(self._copies * curvature[:, None], self._copies)
        self._moments = moments.reshape(*self._refined, -1).swapaxes(1, 2).reshape(self._refined[0], -1)

    @staticmethod
    def _products(basis: Array, grid: NodeGrid, pairs: tuple[Array, Array, Array]) -> Array:
        refined = (basis.reshape(-1, basis.shape[2]) @ grid.refine).reshape(*basis.shape[:2], -1)
        return refined[:, pairs[0]] * refined[:, pairs[1]]

    def given(self, knots_x: Array, knots_z: Array, mean: Array, precision: Array) -> Conditional:
        """`mean` and `precision` are those of the surface coefficients' normal priors."""
        n, size = len(knots_x), self.n_terms
        in_x, in_z = hinges(self._x.nodes, knots_x), hinges(self._z.nodes, knots_z)
        of_x, of_z = self._products(in_x, self._x, self._pairs_x), self._products(in_z, self._z, self._pairs_z)
        sums = (of_z.reshape(-1, of_z.shape[2]) @ self._moments).reshape(n, -1, of_x.shape[2]) @ of_x.transpose(0, 2, 1)
        over_z = (in_z.reshape(-1, in_z.shape[2]) @ self._cross).reshape(n, in_z.shape[1], in_x.shape[2], -1)
        table = (in_x[:, None] @ over_z).reshape(n, size + self._copies.shape[1], -1)[:, -size:]
        cross = np.ascontiguousarray(table[..., :-1])
        # The linear term rides along as a last row, so that one Cholesky factorisation also solves for it.
        matrix = np.empty((n, size + 1, size + 1))
        gram, diagonal = sums.reshape(n, -1)[:, self._place], np.arange(size)
        gram[:, diagonal, diagonal] = gram[:, diagonal, diagonal] * (1 + 1e-11) + precision
        matrix[:, :size, :size] = gram - cross @ cross.transpose(0, 2, 1)
        matrix[:, size, :size] = matrix[:, :size, size] = table[..., -1] + precision * mean
        matrix[:, size, size] = _HUGE
        factor = np.linalg.cholesky(matrix)
        root, pull = factor[:, :size, :size], factor[:, size, :size]
        top = 0.5 * (pull * pull).sum(axis=1) + self.level
        log_volume = -np.log(root[:, diagonal, diagonal]).sum(axis=1) - np.log(np.diag(self._flat_root)).sum()
        return Conditional(root, pull, cross[..., : len(self._flat)], top, top + log_volume, np.zeros(n, dtype=int))

    def whiten(self, given: Conditional, coefficients: Array) -> Array:
        surface, flat = coefficients[:, None, : self.n_terms], coefficients[:, self.n_terms :]
        flat = flat @ self._flat_root - self._flat_pull + (surface @ given.cross)[:, 0]
        return np.hstack([(surface @ given.root)[:, 0] - given.pull, flat])

    def colour(self, given: Conditional, white: Array) -> Array:
        surface = np.linalg.solve(given.root.transpose(0, 2, 1), (white[:, : self.n_terms] + given.pull)[..., None])
        flat = white[:, self.n_terms :] + self._flat_pull - (surface.transpose(0, 2, 1) @ given.cross)[:, 0]
        return np.hstack([surface[..., 0], flat @ self._flat_inverse])

    def whiten_gradient(self, given: Conditional, gradient: Array) -> Array:
        flat = gradient[:, self.n_terms :] @ self._flat_inverse.T
        surface = np.linalg.solve(given.root, gradient[:, : self.n_terms, None] - given.cross @ flat[..., None])
        return np.hstack([surface[..., 0], flat])


class Patchwork:
    """Several surrogates as one, since parabolas fitted on one peak of the knots can be far out on another.

    `nearest` gives the surrogate that serves each walker, from its knots in x and in z.
    """

    def __init__(self, patches: list[KnotSurrogate], nearest: Callable[[Array, Array], Array]) -> None:
        self._patches, self._nearest = patches, nearest

    def given(self, knots_x: Array, knots_z: Array, mean: Array, precision: Array) -> Conditional:
        result, *others = (patch.given(knots_x, knots_z, mean, precision) for patch in self._patches)
        nearest = self._nearest(knots_x, knots_z)
        for place, other in enumerate(others, 1):
            result.update(nearest == place, other)
        result.patch = nearest
        return result

    def whiten(self, given: Conditional, coefficients: Array) -> Array:
        return np.choose(given.patch[:, None], [patch.whiten(given, coefficients) for patch in self._patches])

    def colour(self, given: Conditional, white: Array) -> Array:
        return np.choose(given.patch[:, None], [patch.colour(given, white) for patch in self._patches])

    def whiten_gradient(self, given: Conditional, gradient: Array) -> Array:
        return np.choose(given.patch[:, None], [patch.whiten_gradient(given, gradient) for patch in self._patches])
