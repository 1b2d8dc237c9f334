"""Rate ratios from exposure histories weighted by time since exposure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, sparse, special

from .._data.interactions import products
from .._designs.bernoulli import CACHE_ELEMENTS, sigmoid
from .._designs.sets import spans
from .._support.cores import in_parallel
from .._support.logs import SAFE_LOG, TINY
from .._support.typing import Array, Params
from .dose_response import dose_terms
from .modification import modified
from .time_basis import TimeBasis

# A linear rate ratio below this, which only a history beyond all those in the fit can have, is raised to it.
LOWEST_RATE_RATIO = 1e-12
_LOWEST_LOG = -30  # of the factor by which one year's dose multiplies the rate, so that it stays above 0
_CHEBYSHEV_SIZES = (96, 320)
_TIMING = {"estimate": ["lag"], "lognormal": ["latency_mode", "latency_cv"]}


@dataclass
class RateModel:
    """`latency` is "estimate", "lognormal", a fixed lag, or the basis of an effect that differs by time.

    Under a power curve "effect" is the excess for each unit at a dose of `pivot`. It is reported, and stored, at 1.
    """

    latency: str | float | TimeBasis
    form: str
    shape: float
    dose_response: str = "linear"
    pivot: float = 1.0

    @property
    def timing(self) -> list[str]:
        """The parameters of the latency."""
        return _TIMING[self.latency] if isinstance(self.latency, str) else []

    @property
    def basis(self) -> TimeBasis | None:
        return self.latency if isinstance(self.latency, TimeBasis) else None

    @property
    def bend(self) -> str | None:
        """The parameter of the dose response."""
        return None if self.dose_response == "linear" else f"dose_{self.dose_response}"

    @property
    def slope_names(self) -> list[str]:
        """The parameters in which an excess is linear."""
        return ["effect", "dose_quadratic"] if self.dose_response == "quadratic" else ["effect"]

    @property
    def is_single_slope(self) -> bool:
        return not (self.basis or self.bend)

    def counts(self, times: Array) -> Array:
        """Whether a dose can have any effect at each of these times since it."""
        if isinstance(self.latency, TimeBasis):
            return self.latency.counts(times)
        return times >= (0 if isinstance(self.latency, str) else self.latency)

    def effects(self, params: Params, modifiers: Array) -> Array:
        """A single slope, for each walker; or with (row, column) `modifiers`, as (row, walker)."""
        if not modifiers.shape[1]:
            return params["effect"]
        return modified(params["effect"], modifiers @ params["modifier_coef"].T, self.form == "linear")

    def weights(self, times: Array, params: Params) -> Array:
        """(time, walker): the share of an exposure's effect that has arrived."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            log_times = np.log(times)[:, None]
            if self.latency == "estimate":
                early, late = np.exp(-self.shape * (log_times - 2)), np.exp(self.shape * (np.log(params["lag"]) - 2))
                if min(early.min(initial=1), late.min()) > TINY and max(early.max(initial=1), late.max()) < 1 / TINY:
                    odds = early * late  # an outer product in place of an exponential for each entry
                    odds += 1
                    return np.reciprocal(odds, out=odds)
                return np.nan_to_num(sigmoid(self.shape * (log_times - np.log(params["lag"]))), nan=1.0, copy=False)
            if self.latency == "lognormal":
                variance = np.maximum(np.log1p(params["latency_cv"] ** 2), TINY)
                return special.ndtr((log_times - (np.log(params["latency_mode"]) + variance)) / np.sqrt(variance))
        return np.repeat(self.counts(times)[:, None].astype(float), len(params["effect"]), axis=1)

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
    def from_histories(cls, columns: Iterable[Array], ages: Array, first_age: int) -> Doses:
        """`columns` has all the rows' doses in each year of age in turn."""
        doses, rows, since = [], [], []
        for year, column in enumerate(columns, first_age + 1):
            rows.append(np.flatnonzero((column != 0) & (year <= ages)).astype(np.int32))
            doses.append(column[rows[-1]])
            since.append(np.round(ages[rows[-1]] - year + 0.5, 10))
        times = np.unique(np.concatenate([np.unique(each) for each in since]))
        since = [np.searchsorted(times, each).astype(np.int32) for each in since]
        entries = np.concatenate(doses), (np.concatenate(rows), np.concatenate(since))
        del doses, rows, since
        return cls(sparse.csr_array(entries, shape=(len(ages), len(times))), times)

    @classmethod
    def single(cls, amounts: Array, times: Array) -> Doses:
        """A row for each amount at each time in turn."""
        return cls(sparse.csr_array(sparse.kron(amounts[:, None], sparse.eye(len(times)))), times)

    def take(self, rows: slice | Array) -> Doses:
        part = self.matrix[rows]
        used, which = np.unique(part.indices, return_inverse=True)
        return Doses(
            sparse.csr_array((part.data, which, part.indptr), shape=(part.shape[0], len(used))), self.times[used]
        )

    @property
    def totals(self) -> Array:
        return self.matrix @ np.ones(len(self.times))

    def counted(self, model: RateModel) -> Array:
        """Each row's total of the doses that can have any effect."""
        return self.matrix @ model.counts(self.times).astype(float)

    def weighted(self, model: RateModel, draws: Params) -> Array:
        """Each row's weighted total, with any estimated latency at the medians of its `draws`."""
        if not model.timing:
            return self.counted(model)
        medians = {name: np.median(draws[name], keepdims=True) for name in model.timing}
        return self.matrix @ model.weights(self.times, medians)[:, 0]

    def columns(self, model: RateModel) -> Array:
        """(row, element of "effect"): what each multiplies, but for any estimated latency and any bend."""
        return self.matrix @ model.basis(self.times) if model.basis else self.counted(model)[:, None]


def steady_excess(model: RateModel, doses: Array, params: Params) -> Array:
    """(dose, walker): the excess, or log rate ratio, of doses whose latency has passed, where the modifiers are 0.

    Under a basis each dose is spread over time as those in the fit were.
    """
    if model.basis:
        return np.outer(doses, params["effect"] @ model.basis.shares)
    terms = dose_terms(model.dose_response, doses[:, None], params, model.pivot)
    return np.sum([term * params[name] for term, name in zip(terms, model.slope_names)], axis=0)


def _excess(log_ratio: Array) -> Array:
    return np.expm1(np.clip(log_ratio, _LOWEST_LOG, SAFE_LOG))


class Rates:
    """The log rate ratio that each row's exposure gives, as (row, walker). `modifiers` are the rows' coded ones."""

    def __init__(self, model: RateModel, doses: Doses, modifiers: Array) -> None:
        self._model, self._doses, self._modifiers = model, doses, modifiers
        self.cost = doses.matrix.shape[0] + (len(doses.times) if model.timing else 0)

    @cached_property
    def _lagged(self) -> Array:
        return self._doses.columns(self._model)

    @cached_property
    def _products(self) -> Array:
        return products(self._lagged, self._modifiers)

    def __call__(self, params: Params) -> Array:
        model = self._model
        if model.form == "linear":
            excess = self.excess(params)
            return np.log1p(np.maximum(excess, LOWEST_RATE_RATIO - 1, out=excess), out=excess)
        if model.basis:
            result = self._lagged @ params["effect"].T
            return result + self._products @ params["modifier_coef"].T if self._modifiers.shape[1] else result
        effect = model.effects(params, self._modifiers)
        return self._product(params, effect) if model.timing else self._lagged * effect

    def terms(self, params: Params) -> list[Array]:
        """Of a linear excess: what each slope multiplies, as (row, walker), or (row, 1) if that is one for all."""
        model = self._model
        if model.basis:
            return list(self._lagged.T[..., None])
        dose = self._weighted(params) if model.timing else self._lagged
        return dose_terms(model.dose_response, dose, params, model.pivot)

    def factors(self, params: Params) -> Array:
        """By which the modifiers multiply a linear excess."""
        if not self._modifiers.shape[1]:
            return np.ones(1)
        return modified(np.ones(1), self._modifiers @ params["modifier_coef"].T, True)

    def excess(self, params: Params) -> Array:
        """The linear rate ratio less 1, which may be below -1."""
        slopes, factors = np.column_stack([params[name] for name in self._model.slope_names]), self.factors(params)
        first, *others = self.terms(params)
        result = first * (slopes[:, 0] * factors)
        for term, slope in zip(others, slopes.T[1:]):
            result += term * (slope * factors)
        return result

    @cached_property
    def _series(self) -> tuple[float, list[tuple[Array, Array]]]:
        """Half the span of the log times; and the times and doses of each Chebyshev grid that saves work."""
        matrix, times = self._doses.matrix, self._doses.times
        sizes = [n for n in _CHEBYSHEV_SIZES if 4 * n < len(times) and n * matrix.shape[0] < 150 * len(times)]
        # A power curve would magnify the rounding error of a weighted dose near 0.
        if self._model.latency != "lognormal" or self._model.dose_response == "power" or not sizes or not times.all():
            return 0.0, []
        log_times = np.log(times)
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
        needed = 8 * half / np.sqrt(np.maximum(np.log1p(params["latency_cv"] ** 2), TINY))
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

        def of_run(run: tuple[slice, Array, Array, sparse.csr_array]) -> Array:
            rows, size, time, adder = run
            if shared is None:
                factors = _excess(sizes[size, None] * effect[rows].repeat(np.diff(adder.indptr), axis=0))
            else:
                factors = shared.take(size, axis=0)
            factors *= weights.take(time, axis=0)
            return adder @ np.log1p(factors, out=factors)

        return np.concatenate(in_parallel(of_run, runs))
