"""The posterior of the latency model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._data.modifiers import moved
from .._data.spread import moments
from .._designs.counts import WindowCounts
from .._designs.matched import MatchedSets
from .._designs.sets import Sets
from .._inference.density import Density
from .._inference.space import Space
from .._results.blocks import Block, RowMatrix
from .._support.typing import Array, Params
from .cliff import Cliff
from .rates import LOWEST_RATE_RATIO, Doses, Model, Rates

_MEMBERS_PER_BLOCK, _WALKERS_AT_ONCE = 12_000, 64
_CURVED_MEMBERS_PER_BLOCK = 1500  # whose terms for all those walkers fit the cache
_MOST_PRIOR_ROUNDS = 5000


@dataclass
class RiskSets:
    """Members, set by set. `log_counts` is the log of the number of people that each stands for."""

    design: WindowCounts
    doses: Doses
    covariates: Array
    log_counts: Array
    modifiers: Array

    @property
    def sets(self) -> Sets:
        return self.design.sets

    @property
    def case(self) -> Array:
        return self.design.outcome > 0

    @property
    def spread(self) -> float:
        """The SD of the total doses, by which default priors are scaled."""
        totals = self.doses.totals
        return float(moments(totals[:, None])[1][0] or totals.max())

    def part(self, rows: slice, design: WindowCounts) -> RiskSets:
        """Some whole sets, whose `design` is known."""
        others = self.covariates[rows], self.log_counts[rows], self.modifiers[rows]
        return RiskSets(design, self.doses.take(rows), *others)

    def pooled(self) -> RiskSets:
        """For one linear slope: a set's controls with the same other columns, as one member with their mean dose."""
        return self.pools()[1]

    def pools(self) -> tuple[sparse.csr_array, RiskSets]:
        """The matrix that takes the means of those pools, and the pools."""
        tied = (self.design.totals > 1)[self.sets.member_of] & isinstance(self.design, MatchedSets)
        alone = np.where(self.case | tied, np.arange(len(self.case)), -1)
        keys = np.column_stack([self.sets.member_of, alone, self.covariates, self.modifiers])
        order = np.lexsort(keys.T[::-1])
        new = np.concatenate([[True], (np.diff(keys[order], axis=0) != 0).any(axis=1)])
        first, pool = order[new], np.cumsum(new) - 1
        counts = np.bincount(pool)
        mean = sparse.csr_array((1 / counts[pool], (pool, order)))
        doses, sets = Doses(mean @ self.doses.matrix, self.doses.times), Sets(np.bincount(self.sets.member_of[first]))
        design = type(self.design)(sets, self.case[first])
        return mean, RiskSets(design, doses, self.covariates[first], np.log(counts), self.modifiers[first])

    @property
    def contrasts(self) -> Array:
        """Only differences within a set matter, and taking them keeps a covariate such as a calendar year harmless."""
        return self.covariates - self.covariates[self.sets.edges[:-1]][self.sets.member_of]

    def log_rates(self, model: Model, on_floor: Callable[[int], None] | None = None) -> RowMatrix:
        offset = self.log_counts if self.log_counts.any() else None
        return log_rates(model, self.doses, self.contrasts, self.modifiers, offset, on_floor)


def log_rates(
    model: Model,
    doses: Doses,
    covariates: Array,
    modifiers: Array,
    offset: Array | None = None,
    on_floor: Callable[[int], None] | None = None,
) -> RowMatrix:
    """Each row's log rate ratio. `on_floor` is told of a row whose linear one had to be raised above 0."""
    floor = np.log(2 * LOWEST_RATE_RATIO)

    def block(rows: slice) -> Block:
        rates = Rates(model, doses.take(rows), modifiers[rows])

        def compute(params: Params) -> Array:
            result = rates(params)
            if on_floor and model.form == "linear" and result.min(initial=0) < floor:
                on_floor(rows.start + int(result.min(axis=1).argmin()))
            if covariates.shape[1]:
                result += covariates[rows] @ params["coef"].T
            if offset is not None:
                result += offset[rows, None]
            return result.T

        return Block(rows, compute, rates.cost)

    return RowMatrix(len(covariates), block)


class _Positivity:
    """Whether every member's linear rate ratio is above 0 at any latency, which modifiers can undo."""

    def __init__(self, model: Model, data: RiskSets) -> None:
        self._model, (self._modifiers, which) = model, np.unique(data.modifiers, axis=0, return_inverse=True)
        self._largest = np.zeros(len(self._modifiers))
        np.maximum.at(self._largest, which.ravel(), data.doses.totals)

    def __call__(self, values: Params) -> Array:
        result = values["effect"] >= 0
        doubtful = {name: values[name][~result] for name in ("effect", "modifier_coef")}
        result[~result] = (self._model.effects(doubtful, self._modifiers).T * self._largest > -1).all(axis=1)
        return result


class LatencyDensity(Density):
    """The effect is sampled where the modifiers are at `centre`, by default 0."""

    cliff: Cliff | None = None

    def __init__(self, space: Space, model: Model, data: RiskSets, centre: Array | None = None) -> None:
        self.space, self.model, self.doses, self.spread = space, model, data.doses, data.spread
        self._centre = np.zeros(data.modifiers.shape[1]) if centre is None else centre
        self.longest_time = float(data.doses.times.max(initial=2))
        self.shortest_time = float(data.doses.times.min(initial=self.longest_time))
        self._prepare(replace(data, modifiers=data.modifiers - self._centre))

    def _prepare(self, data: RiskSets) -> None:
        model = self.model
        self._positive = _Positivity(model, data) if len(self._centre) and model.form == "linear" else None
        if model.form == "linear":
            data = data.pooled()
        eta = data.log_rates(model)
        self._blocks = [(part, eta.block(rows)) for _, rows, part in data.design.parts(_MEMBERS_PER_BLOCK)]

    def _of_some(self, values: Params) -> Array:
        total = sum(part.log_likelihood(eta.compute(values)) for part, eta in self._blocks)
        return np.where(self._positive is None or self._positive(values), total, -np.inf)

    def log_likelihood(self, values: Params) -> Array:
        total = np.zeros(len(values["effect"]))
        for start in range(0, len(total), _WALKERS_AT_ONCE):
            some = slice(start, start + _WALKERS_AT_ONCE)
            total[some] = self._of_some({name: value[some] for name, value in values.items()})
        return total

    def _moved(self, values: Params, side: int) -> Params:
        values = moved(values, side * self._centre, self.model.form == "linear")
        if self.model.pivot == 1:
            return values
        return values | {"effect": values["effect"] * self.model.pivot ** (side * (values["dose_power"] - 1))}

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self._moved(values, -1)

    def as_sampled(self, draws: Params) -> Params:
        """The inverse of `report`."""
        return self._moved(draws, 1)


class ExcessDensity(LatencyDensity):
    """A linear excess with several slopes, or a bend. Each member's is worked out and checked before any are pooled."""

    cliff: Cliff

    def _prepare(self, data: RiskSets) -> None:
        self.cliff = Cliff.of_nearest(self.space, self.model, data.doses, data.modifiers)
        self._parts = []
        for _, rows, design in data.design.parts(_CURVED_MEMBERS_PER_BLOCK):
            part = data.part(rows, design)
            mean, pools = part.pools()
            self._parts.append((Rates(self.model, part.doses, part.modifiers), mean, pools, pools.contrasts))

    def _of_some(self, values: Params) -> Array:
        total = np.zeros(len(values["effect"]))
        for rates, mean, pools, covariates in self._parts:
            with np.errstate(all="ignore"):
                excess = rates.excess(values)
                eta = np.log1p(mean @ excess) + pools.log_counts[:, None]
                if covariates.shape[1]:
                    eta += covariates @ values["coef"].T
                total += np.where(excess.min(axis=0) > -1, pools.design.log_likelihood(eta.T), -np.inf)
        return total

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        """Those under which every member's rate ratio is positive."""
        kept, n_kept = [], 0
        for _ in range(_MOST_PRIOR_ROUNDS):
            values = self.space.sample(max(n, 1000), rng)
            chosen = np.flatnonzero(self.cliff.allows(values))[: n - n_kept]
            chosen = chosen[np.isfinite(self.log_likelihood({name: value[chosen] for name, value in values.items()}))]
            kept.append({name: value[chosen] for name, value in values.items()})
            if (n_kept := n_kept + len(chosen)) == n:
                return self.report({name: np.concatenate([each[name] for each in kept]) for name in values}, rng)
        raise ValueError(
            "Under almost all of the priors some member's rate ratio is below 0. "
            "Give effect a prior of positive values, such as a HalfNormal."
        )


def density_of(space: Space, model: Model, data: RiskSets, centre: Array | None) -> LatencyDensity:
    kind = LatencyDensity if model.form == "loglinear" or model.is_single_slope else ExcessDensity
    return kind(space, model, data, centre)
