"""The posterior of the latency model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._designs.counts import WindowCounts
from .._designs.matched import MatchedSets
from .._designs.sets import Sets
from .._inference.density import Density
from .._inference.guide import Guide
from .._inference.space import Space
from .._results.blocks import Block, RowMatrix
from .._support.typing import Array, Params
from .rates import Doses, Model, Rates

_MEMBERS_PER_BLOCK = 12_000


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

    def pooled(self) -> RiskSets:
        """For the linear form: a set's controls with the same other columns, as one member with their mean dose."""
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
        return RiskSets(design, doses, self.covariates[first], np.log(counts), self.modifiers[first])

    def log_rates(self, model: Model) -> RowMatrix:
        # Only differences within a set matter, and taking them keeps a covariate such as a calendar year harmless.
        covariates = self.covariates - self.covariates[self.sets.edges[:-1]][self.sets.member_of]
        return log_rates(
            model, self.doses, covariates, self.modifiers, self.log_counts if self.log_counts.any() else None
        )


def log_rates(
    model: Model, doses: Doses, covariates: Array, modifiers: Array, offset: Array | None = None
) -> RowMatrix:
    """Each row's log rate ratio."""

    def block(rows: slice) -> Block:
        rates = Rates(model, doses.take(rows), modifiers[rows])

        def compute(params: Params) -> Array:
            result = rates(params)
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

    def __init__(self, space: Space, model: Model, data: RiskSets, centre: Array | None = None) -> None:
        self.space, self.model = space, model
        self._centre = np.zeros(data.modifiers.shape[1]) if centre is None else centre
        data = replace(data, modifiers=data.modifiers - self._centre)
        self._positive = _Positivity(model, data) if len(self._centre) and model.form == "linear" else None
        self.longest_time = float(data.doses.times.max(initial=2))
        self.shortest_time = float(data.doses.times.min(initial=self.longest_time))
        if model.form == "linear":
            data = data.pooled()
        eta = data.log_rates(model)
        self._blocks = [(part, eta.block(rows)) for _, rows, part in data.design.parts(_MEMBERS_PER_BLOCK)]

    def log_likelihood(self, values: Params) -> Array:
        total = np.zeros(len(values["effect"]))
        for start in range(0, len(total), 64):
            some = {name: value[start : start + 64] for name, value in values.items()}
            total[start : start + 64] = sum(part.log_likelihood(eta.compute(some)) for part, eta in self._blocks)
        return total if self._positive is None else np.where(self._positive(values), total, -np.inf)

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return values | {"effect": self.model.effects(values, -self._centre[None]).ravel()}

    def as_sampled(self, draws: Params) -> Params:
        """The inverse of `report`."""
        return draws | {"effect": self.model.effects(draws, self._centre[None]).ravel()}

    def peaks(self, cv: float = 0.4, n_lags: int = 14) -> list[Array]:
        """The local maxima over a grid of lags and effects, the highest first."""
        space, timing = self.space, self.model.timing
        lags = np.geomspace(0.7, self.longest_time, n_lags) if timing else np.ones(1)
        unit = space.parameters["effect"].scale[0]
        effects = [space.point({"effect": unit * size})[0] for size in (-5, -1, -0.2, 0.2, 1, 4, 15, 80)]
        grid = np.array([space.point(dict(zip(timing, (lag, cv)))) for lag in lags])[:, None].repeat(
            len(effects), axis=1
        )
        grid[..., 0] = effects
        heights = self(grid.reshape(-1, self.n_dim)).reshape(grid.shape[:2])
        best = heights.max(axis=1)
        around = np.pad(best, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((best >= around[:-2]) & (best >= around[2:]) & (best >= best.max() - 12))
        return [grid[lag, heights[lag].argmax()] for lag in peaks[np.argsort(-best[peaks])][:4]]


class LatencyGuide(Guide):
    density: LatencyDensity

    def __init__(self, density: LatencyDensity) -> None:
        super().__init__(density)
        self.ridge = density.model.timing[0] if density.model.timing else None

    def starts(self) -> Sequence[Array]:
        return self.density.peaks()
