"""The tensor product of two truncated linear bases.

Its terms run through the basis in x (1, x, hinges) for each term of the basis in z, less the constant.
"""

from collections.abc import Collection

import numpy as np

from .._support.typing import Array, Params

AXES = ("knots_x", "knots_z")


def hinges(values: Array, knots: Array) -> Array:
    """(walker, 2 + knot, value): 1, the value, and its excess over each knot."""
    basis = np.empty((len(knots), 2 + knots.shape[1], len(values)))
    basis[:, 0], basis[:, 1] = 1, values
    np.maximum(np.subtract(values, knots[:, :, None], out=basis[:, 2:]), 0, out=basis[:, 2:])
    return basis


def design(x: Array, z: Array, knots_x: Array, knots_z: Array) -> Array:
    """(row, term), for one set of knots."""
    product = hinges(z, knots_z[None])[0][:, None] * hinges(x, knots_x[None])[0]
    return product.reshape(-1, len(x))[1:].T


def term_labels(n_x: int, n_z: int) -> list[str]:
    in_x, in_z = (["", axis, *(f"{axis}>k{k + 1}" for k in range(n))] for axis, n in (("x", n_x), ("z", n_z)))
    return [":".join(filter(None, (a, b))) for b in in_z for a in in_x][1:]


def term_spreads(spread_x: float, spread_z: float, n_x: int, n_z: int) -> Array:
    return np.outer([1, *[spread_z] * (n_z + 1)], [1, *[spread_x] * (n_x + 1)]).ravel()[1:]


def ever_exposed(x: Array, z: Array) -> Array:
    return ((x > 0) | (z > 0)).astype(float)


def _coefficient_table(params: Params) -> Array:
    """(walker, term in z, term in x), with 0 for the constant."""
    coefficients = np.pad(params["surface_coef"], ((0, 0), (1, 0)))
    return coefficients.reshape(len(coefficients), 2 + params["knots_z"].shape[1], -1)


class SurfaceAtRows:
    """The spline at some rows, computed once for each distinct (x, z)."""

    def __init__(self, x: Array, z: Array) -> None:
        pairs, self._pair_of_row = np.unique(x + 1j * z, return_inverse=True)
        self._x, self._z = pairs.real.copy(), pairs.imag.copy()
        self._by_pair = np.argsort(self._pair_of_row, kind="stable")
        self._first = np.searchsorted(self._pair_of_row[self._by_pair], np.arange(len(pairs)))

    def __call__(self, params: Params) -> Array:
        """(walker, row): f, with each walker's own knots."""
        in_x, in_z = hinges(self._x, params["knots_x"]), hinges(self._z, params["knots_z"])
        heights = np.einsum("wkn,wkn->wn", _coefficient_table(params) @ in_x, in_z)
        if "ever_effect" in params:
            heights += params["ever_effect"][:, None] * ever_exposed(self._x, self._z)
        return heights.take(self._pair_of_row, axis=1)

    def pull_back(self, params: Params, on_rows: Array, held: Collection[str]) -> Params:
        in_x, in_z = hinges(self._x, params["knots_x"]), hinges(self._z, params["knots_z"])
        by_pair = np.add.reduceat(on_rows.take(self._by_pair, axis=1), self._first, axis=1)[:, None]
        pulled = in_z * by_pair
        result = {"surface_coef": (pulled @ in_x.transpose(0, 2, 1)).reshape(len(in_x), -1)[:, 1:]}
        if "ever_effect" in params:
            result["ever_effect"] = by_pair[:, 0] @ ever_exposed(self._x, self._z)
        if not held:
            table = _coefficient_table(params)
            result["knots_x"] = -((table.transpose(0, 2, 1)[:, 2:] @ pulled) * (in_x[:, 2:] > 0)).sum(axis=2)
            result["knots_z"] = -((table[:, 2:] @ in_x) * by_pair * (in_z[:, 2:] > 0)).sum(axis=2)
        return result
