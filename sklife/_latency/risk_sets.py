"""The members of risk sets as arrays, and their log rate ratios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._data.spread import moments
from .._designs.counts import WindowCounts
from .._designs.matched import MatchedSets
from .._designs.sets import Sets
from .._results.blocks import Block, RowMatrix
from .._support.typing import Array, Params
from .rates import LOWEST_RATE_RATIO, Doses, RateModel, Rates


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

    def log_rates(self, model: RateModel, on_floor: Callable[[int], None] | None = None) -> RowMatrix:
        offset = self.log_counts if self.log_counts.any() else None
        return log_rates(model, self.doses, self.contrasts, self.modifiers, offset, on_floor)


def log_rates(
    model: RateModel,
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
