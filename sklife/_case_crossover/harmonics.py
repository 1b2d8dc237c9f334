"""The time of year, as a term of sines and cosines."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._data.dates import read_dates
from .._data.table import Table
from .._inference.space import Parameter
from .._pooling.spread import Spread
from .._support.typing import Array, Params
from .._terms.base import Fitting, Term

_DAYS_IN_A_YEAR = 365.2425
_SD = np.sqrt(0.5)  # of a sine or a cosine, over a whole year


def harmonics(days: Array, n: int) -> Array:
    """(day, 2n): the sine and the cosine of one cycle a year, then of two, up to n. A cycle begins on 1 January."""
    angles = np.outer(days / _DAYS_IN_A_YEAR % 1, 2 * np.pi * np.arange(1, n + 1))
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(days), 2 * n)


@dataclass
class Harmonics(Term):
    """So many `cycles` of the days in the column `date`."""

    date: str
    cycles: int

    def read(self, table: Table) -> Array:
        return harmonics(read_dates(table, self.date, whole_periods=True), self.cycles)

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        labels = [f"{wave} {cycles + 1}" for cycles in range(self.cycles) for wave in ("sin", "cos")]
        return [fitting.slopes("season_coef", "wave", labels, np.full(len(labels), _SD))]

    def slopes(self, params: Params) -> Array:
        return params["season_coef"]

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        return {"season_coef": on_slopes}

    def spread(self, parameters: Mapping[str, Parameter]) -> Spread:
        """A sine and its cosine share an SD, so that the day on which a year begins is immaterial."""
        cycles = np.arange(self.cycles)
        return Spread("season_coef", cycles.repeat(2), [f"harmonic {each + 1}" for each in cycles])
