"""Rate ratios from exposure histories weighted by time since exposure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, sparse, special

from .._data.modifiers import modified
from .._designs.bernoulli import CACHE_ELEMENTS, sigmoid
from .._designs.sets import spans
from .._support.typing import Array, Params

# A linear rate ratio below this, which only a history beyond all those in the fit can have, is raised to it.
LOWEST_RATE_RATIO = 1e-12
_CHEBYSHEV_SIZES = (96, 320)


@dataclass
class Model:
    """`latency` is "estimate", "lognormal" or a fixed lag."""

    latency: str | float
    form: str
    shape: float

    @property
    def timing(self) -> list[str]:
        """The parameters of the latency."""
        return {"estimate": ["lag"], "lognormal": ["latency_mode", "latency_cv"]}.get(str(self.latency), [])

    def effects(self, params: Params, modifiers: Array) -> Array:
        """For each walker; or with (row, column) `modifiers`, as (row, walker)."""
        if not modifiers.shape[1]:
            return params["effect"]
        return modified(params["effect"], modifiers @ params["modifier_coef"].T, self.form == "linear")

    def weights(self, times: Array, params: Params) -> Array:
        """(time, walker): the share of an exposure's effect that has arrived."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            log_times = np.log(times)[:, None]
            if self.latency == "estimate":
                early, late = np.exp(-self.shape * (log_times - 2)), np.exp(self.shape * (np.log(params["lag"]) - 2))
                if min(early.min(initial=1), late.min()) > 1e-300 and max(early.max(initial=1), late.max()) < 1e300:
                    odds = early * late  # an outer product in place of an exponential for each entry
                    odds += 1
                    return np.reciprocal(odds, out=odds)
                return np.nan_to_num(sigmoid(self.shape * (log_times - np.log(params["lag"]))), nan=1.0, copy=False)
            if self.latency == "lognormal":
                variance = np.maximum(np.log1p(params["latency_cv"] ** 2), 1e-300)
                return special.ndtr((log_times - (np.log(params["latency_mode"]) + variance)) / np.sqrt(variance))
        return np.repeat((times >= float(self.latency))[:, None].astype(float), len(params["effect"]), axis=1)

    def landmarks(self, params: Params) -> Array:
        """(draw, 3): the mode, median and mean of the distribution whose CDF the weight is."""
        if self.latency == "lognormal":
            return params["latency_mode"][:, None] * (1 + params["latency_cv"][:, None] ** 2) ** np.array([0, 1, 1.5])
        if self.latency == "estimate":
            k = self.shape
            return np.outer(params["lag"], [((k - 1) / (k + 1)) ** (1 / k), 1, 1 / np.sinc(1 / k)])
        return np.full((len(params["effect"]), 3), self.latency)


class Doses:
    """The non-zero doses, as a sparse (row, time since exposure) matrix over the distinct `times`."""

    def __init__(self, matrix: sparse.csr_array, times: Array) -> None:
        self.matrix, self.times = matrix, times

    @classmethod
    def from_histories(cls, doses: Array, ages: Array, first_age: int) -> Doses:
        year = first_age + 1 + np.arange(doses.shape[1])
        row, column = np.nonzero((doses != 0) & (year <= np.floor(ages)[:, None]))
        times, which = np.unique(np.round(ages[row] - year[column] + 0.5, 10), return_inverse=True)
        return cls(sparse.csr_array((doses[row, column], (row, which)), shape=(len(doses), len(times))), times)

    def take(self, rows: slice | Array) -> Doses:
        part = self.matrix[rows]
        used, which = np.unique(part.indices, return_inverse=True)
        return Doses(
            sparse.csr_array((part.data, which, part.indptr), shape=(part.shape[0], len(used))), self.times[used]
        )

    @property
    def totals(self) -> Array:
        return self.matrix @ np.ones(len(self.times))


def _excess(log_ratio: Array) -> Array:
    """One year's dose may multiply the rate by e**-30 to e**600, which keeps each factor positive and finite."""
    return np.expm1(np.clip(log_ratio, -30, 600))


class Rates:
    """The log rate ratio that each row's exposure gives, as (row, walker). `modifiers` are the rows' coded ones."""

    def __init__(self, model: Model, doses: Doses, modifiers: Array) -> None:
        self._model, self._doses, self._modifiers = model, doses, modifiers
        self.cost = doses.matrix.shape[0] + (len(doses.times) if model.timing else 0)

    @cached_property
    def _lagged(self) -> Array:
        return self._doses.matrix @ self._model.weights(self._doses.times, {"effect": np.zeros(1)})

    def __call__(self, params: Params) -> Array:
        model, effect = self._model, self._model.effects(params, self._modifiers)
        if model.form == "loglinear":
            return self._product(params, effect) if model.timing else self._lagged * effect
        excess = (self._weighted(params) if model.timing else self._lagged) * effect
        return np.log1p(np.maximum(excess, LOWEST_RATE_RATIO - 1, out=excess), out=excess)

    @cached_property
    def _series(self) -> tuple[float, list[tuple[Array, Array]]]:
        """Half the span of the log times; and the times and doses of each Chebyshev grid that saves work."""
        matrix, log_times = self._doses.matrix, np.log(self._doses.times)
        sizes = [n for n in _CHEBYSHEV_SIZES if 4 * n < len(log_times) and n * matrix.shape[0] < 150 * len(log_times)]
        if self._model.latency != "lognormal" or not sizes:
            return 0.0, []
        middle, half = (log_times.max() + log_times.min()) / 2, np.ptp(log_times) / 2
        moments, grids = matrix @ chebyshev.chebvander((log_times - middle) / half, sizes[-1] - 1), []
        for n in sizes:
            nodes = np.cos(np.pi * (np.arange(n) + 0.5) / n)
            grids.append((np.exp(middle + half * nodes), fft.dct(moments[:, :n], type=3) / n))
        return half, grids

    def _weighted(self, params: Params) -> Array:
        """Each row's weighted dose.

        A lognormal weight is smooth in log time, so a Chebyshev grid of 8 nodes for each of its SDs gives it to
        rounding error, with far fewer values than the distinct times.
        """
        model, (half, grids) = self._model, self._series
        if not grids:
            return self._doses.matrix @ model.weights(self._doses.times, params)
        result = np.empty((self._doses.matrix.shape[0], len(params["effect"])))
        needed = 8 * half / np.sqrt(np.maximum(np.log1p(params["latency_cv"] ** 2), 1e-300))
        choice = np.searchsorted([len(times) for times, _ in grids], needed)
        for place, (times, doses) in enumerate([*grids, (self._doses.times, self._doses.matrix)]):
            if (mine := choice == place).any():
                result[:, mine] = doses @ model.weights(times, {name: params[name][mine] for name in model.timing})
        return result

    @cached_property
    def _runs(self) -> tuple[Array, list[tuple[slice, Array, Array, sparse.csr_array]]]:
        """The distinct doses; and for runs of rows, each entry's dose and time, and the matrix that adds up rows."""
        matrix = self._doses.matrix
        sizes, which = np.unique(matrix.data, return_inverse=True)
        runs = []
        for start, stop in spans(np.diff(matrix.indptr) + 1, CACHE_ELEMENTS // 48):
            edges = matrix.indptr[start : stop + 1]
            entries, n = slice(edges[0], edges[-1]), edges[-1] - edges[0]
            adder = sparse.csr_array((np.ones(n), np.arange(n), edges - edges[0]), shape=(stop - start, n))
            runs.append((slice(start, stop), which[entries], matrix.indices[entries], adder))
        return sizes, runs

    def _product(self, params: Params, effect: Array) -> Array:
        sizes, runs = self._runs
        weights = self._model.weights(self._doses.times, params)
        shared = _excess(np.outer(sizes, effect)) if effect.ndim == 1 else None
        result = np.empty((self._doses.matrix.shape[0], len(params["effect"])))
        for rows, size, time, adder in runs:
            if shared is None:
                factors = _excess(sizes[size, None] * effect[rows].repeat(np.diff(adder.indptr), axis=0))
            else:
                factors = shared.take(size, axis=0)
            factors *= weights.take(time, axis=0)
            result[rows] = adder @ np.log1p(factors, out=factors)
        return result
