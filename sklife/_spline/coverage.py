"""Roughly where the two exposures lay, and the points at which a fit is stated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._data.spread import quantiles
from .._support.typing import Array


def exposed_quantiles(values: Array, counts: Array, levels: Array | list[float]) -> Array:
    """Quantiles among the exposed (all rows if some are negative), as if each row were repeated `counts` times."""
    keep = values > 0 if values.min() >= 0 and values.max() > 0 else np.ones(len(values), dtype=bool)
    return quantiles(values[keep], counts[keep], levels)


@dataclass
class Coverage:
    """A coarse map of the (x, z) plane: the ends of each exposure, which cells had data, and whether (0, 0) did."""

    ends: Array
    cells: Array
    origin: bool

    @classmethod
    def of(cls, x: Array, z: Array) -> Coverage:
        at_origin = (x == 0) & (z == 0)
        points = np.column_stack([x, z])[~at_origin | at_origin.all()]
        n_cells = int(np.clip(np.sqrt(len(points)) / 1.5, 4, 40))
        coverage = cls(
            np.array([points.min(axis=0), points.max(axis=0)]),
            np.zeros((n_cells, n_cells), bool),
            bool(at_origin.any()),
        )
        coverage.cells[coverage._cell(points)] = True
        # A cell counts if it has data on both sides along either axis, or is next to one that counts.
        held = coverage.cells
        between = [(held.cumsum(axis) > 0) & np.flip(np.flip(held, axis).cumsum(axis) > 0, axis) for axis in (0, 1)]
        coverage.cells = ndimage.binary_dilation(between[0] | between[1])
        return coverage

    def _cell(self, points: Array) -> tuple[Array, ...]:
        width = np.where(self.ends[1] > self.ends[0], self.ends[1] - self.ends[0], 1)
        return tuple(np.clip((points - self.ends[0]) / width * len(self.cells), 0, len(self.cells) - 1).astype(int).T)

    def holds(self, points: Array) -> Array:
        in_range = ((points >= self.ends[0]) & (points <= self.ends[1])).all(axis=1)
        return (in_range & self.cells[self._cell(points)]) | (self.origin & (points == 0).all(axis=1))


def representative_points(x: Array, z: Array, counts: Array, coverage: Coverage) -> Array:
    """The reference (the never exposed, or failing them the lightly exposed), then quartiles of the exposed."""
    in_x, in_z = ([float(f"{q:.3g}") for q in exposed_quantiles(v, counts, [0.1, 0.25, 0.5, 0.75])] for v in (x, z))
    points = np.array([(in_x[i], in_z[j]) for i, j in ((1, 1), (1, 3), (2, 2), (3, 1), (3, 3))])
    reference = np.zeros(2) if coverage.origin else np.array([in_x[0], in_z[0]])
    return np.vstack([reference, np.unique(points[coverage.holds(points) & (points != reference).any(axis=1)], axis=0)])
