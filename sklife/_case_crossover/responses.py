"""How the rate responds to one column, at each of its lags and summed over them."""

import re
from dataclasses import dataclass

import numpy as np

from .._data.covariates import Covariates
from .._data.curves import Curve
from .._data.spread import Distribution
from .._data.table import Table
from .._support.typing import Array, Params
from .layout import DayLayout

# The endings that add_lags and add_moving_average write.
_LAGGED = re.compile(r"(.+)_(?:lag\d+|mean\d+_\d+)", re.S)
_GRID_POINTS = 200  # on which a curve's lowest point is sought; a parabola then places it between them


def source_and_days(name: str) -> tuple[str, list[int]]:
    """The column that this one is made from, or else itself; and its lag, or the ends of its moving average."""
    source = lagged[1] if (lagged := _LAGGED.fullmatch(name)) else name
    return source, [int(day) for day in re.findall(r"\d+", name[len(source) :])]


@dataclass
class LaggedExposure:
    """The `columns` that come of the column `name`, and the `places` of their slopes in `parameter`.

    The slopes run through the curves of the exposure for each column of the (lag, shape) matrix `by_lag`. `lags` is
    None if a moving average is among the columns.
    """

    name: str
    columns: list[str]
    parameter: str
    places: Array
    by_lag: Array
    lags: list[int] | None
    curve: Curve | None = None

    def rises(self, values: Array, reference: float) -> Array:
        """(curve, value)."""
        both = np.append(values, reference)
        heights = self.curve(both) if self.curve else both[:, None]
        return (heights[:-1] - heights[-1]).T

    def weights(self, values: Array, reference: float) -> Array:
        """(slope, value): what makes the log ratio for each value, held at all the lags."""
        return np.kron(self.by_lag.sum(axis=0)[:, None], self.rises(values, reference))

    def cumulative(self, draws: Params, values: Array, reference: float) -> Array:
        """(draw, value) log ratios."""
        return draws[self.parameter][:, self.places] @ self.weights(values, reference)

    def at_lags(self, draws: Params, values: Array, reference: float) -> Array:
        """(draw, value, lag) log ratios."""
        slopes = draws[self.parameter][:, self.places].reshape(len(draws["effect"]), self.by_lag.shape[1], -1)
        return (slopes @ self.rises(values, reference)).swapaxes(1, 2) @ self.by_lag.T

    def lowest(self, draws: Params, distribution: Distribution) -> Array:
        """Where each draw's cumulative curve is lowest, between the 1st and the 99th percentile."""
        grid, step = np.linspace(distribution.percentiles[1], distribution.percentiles[99], _GRID_POINTS, retstep=True)
        heights = self.cumulative(draws, grid, grid[0])
        best = heights.argmin(axis=1)
        left, middle, right = (heights[np.arange(len(best)), best.clip(1, len(grid) - 2) + k] for k in (-1, 0, 1))
        inside = (best > 0) & (best < len(grid) - 1)
        return grid[best] + step * np.divide(left - right, 2 * (left - 2 * middle + right), 0.0 * best, where=inside)


def _of_surface(coding: Covariates, name: str, parameter: str) -> LaggedExposure:
    surface, place = coding.surfaces[name], coding.place_of(name)
    places, lags = np.arange(place.start, place.stop), list(range(surface.min_lag, surface.max_lag + 1))
    return LaggedExposure(name, surface.columns, parameter, places, surface.lag_basis, lags, surface.curve)


def _of_columns(coding: Covariates, name: str, columns: list[str]) -> LaggedExposure:
    days = [source_and_days(column)[1] or [0] for column in columns]
    lags = [first for first, *_ in days] if all(len(each) == 1 for each in days) else None
    places = np.array([coding.place_of(column).start for column in columns])
    return LaggedExposure(name, columns, "effect", places, np.eye(len(columns)), lags)


def responses(layout: DayLayout, *, covariates: bool = True) -> dict[str, LaggedExposure]:
    """By the column that was lagged: the exposures', and then those of any surfaces among the `covariates`."""
    coding, surfaces = layout.coding, layout.surfaces | layout.covariates.surfaces
    sources: dict[str, list[str]] = {}
    for name in coding.columns:
        source = source_and_days(name)[0]
        sources.setdefault(name if name in surfaces or source in surfaces else source, []).append(name)
    found = {
        name: _of_surface(coding, name, "effect") if name in surfaces else _of_columns(coding, name, columns)
        for name, columns in sources.items()
    }
    adjusted = layout.covariates.surfaces if covariates else {}
    return found | {name: _of_surface(layout.covariates, name, "coef") for name in adjusted}


def histories(layout: DayLayout, table: Table) -> dict[str, Array]:
    """For each response, its (row, column) values."""
    return {name: table.numbers(each.columns, allow_missing=True) for name, each in responses(layout).items()}


def distributions(values: dict[str, Array], rows: Array | slice = slice(None)) -> dict[str, Distribution]:
    return {name: Distribution.of(column[rows]) for name, column in values.items()}
