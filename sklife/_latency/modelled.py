"""Risk sets as the fitted latency model sees them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._designs.counts import WindowCounts
from .._estimator.modelled import DesignedTable
from .._results.blocks import Block, DrawMatrix
from .._support.typing import Array, Params
from .rates import LOWEST_RATE_RATIO, RateModel, Rates
from .risk_sets import RiskSets


class RiskSetTable(DesignedTable):
    """`on_floor` is told of a member whose linear rate ratio had to be raised above 0."""

    def __init__(
        self, model: RateModel, data: RiskSets, on_floor: Callable[[int], None], key: Any, n_rows: int, rows: Array
    ) -> None:
        super().__init__(data.design, data.log_rates(model, on_floor), key, n_rows, rows)
        self._model, self._data, self._on_floor = model, data, on_floor

    def _linear_shares(self, rows: slice, design: WindowCounts) -> Block:
        part = self._data.part(rows, design)
        rates, sets, covariates = Rates(self._model, part.doses, part.modifiers), part.sets, part.contrasts

        def compute(params: Params) -> Array:
            ratios = rates.excess(params)
            ratios += 1
            if ratios.min() < 2 * LOWEST_RATE_RATIO:
                self._on_floor(rows.start + int(ratios.min(axis=1).argmin()))
                np.maximum(ratios, LOWEST_RATE_RATIO, out=ratios)
            if covariates.shape[1]:
                ratios *= sets.shares(covariates @ params["coef"].T)
            ratios /= sets.sum(ratios).take(sets.member_of, axis=0)
            return ratios.T

        return Block(self._rows[rows], compute, rates.cost)

    def probability(self) -> DrawMatrix:
        """A linear excess gives the shares without a logarithm and an exponential, which would be most of the cost."""
        if self._model.form != "linear":
            return super().probability()
        parts = self._data.design.parts
        return DrawMatrix(self._n_rows, lambda size: (self._linear_shares(rows, part) for _, rows, part in parts(size)))
