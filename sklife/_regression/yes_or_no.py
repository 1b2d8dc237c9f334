"""A yes/no outcome: in independent people, or in matched sets."""

from typing import Any

import numpy as np

from .._data.matching import Matched
from .._data.sample import Sample, set_sizes
from .._data.table import Table
from .._designs.bernoulli import Bernoulli, collapse
from .._designs.matched import MatchedSets
from .._estimator.base import WeightedClassifier
from .._estimator.contract import Excess, with_arguments
from .._estimator.modelled import DesignedTable, ModelledTable, sets_key
from .._support.typing import Array
from .estimator import Regression
from .layout import RegressionLayout


@with_arguments
class YesOrNo(Regression, WeightedClassifier):
    strata: Any = None

    _measure = "odds ratio"

    def _roles(self, table: Table) -> dict[str, Any]:
        return super()._roles(table) | {
            "strata": None if self.strata is None else table.find_labels("strata", self.strata)
        }

    def _sample_of(
        self, layout: RegressionLayout, table: Table, y: Array, weights: Array, columns: list[Array]
    ) -> Sample:
        if layout.strata is None:
            rows, counts = collapse(np.column_stack([*columns, y]), weights)
            return Sample(Bernoulli(y[rows], counts), rows, counts)
        if (weights != 1).any():
            raise ValueError(
                "sample_weight cannot go with strata=: the conditional likelihood is of whole sets, and has no term "
                "for one member. To count a set twice, repeat it under a new label."
            )
        matched = Matched.read(table, layout.strata).informative(y)
        design = MatchedSets(matched.sets, y[matched.rows])
        return Sample(design, matched.rows, np.ones(len(matched.rows)), set_sizes(design), matched.dropped)

    def _modelled(self, table: Table, y: Array | None) -> ModelledTable:
        event = np.zeros(len(table), dtype=bool) if y is None else y
        if self._layout.strata is None:
            return DesignedTable(Bernoulli(event), self._eta(table).shifted("intercept"), "people", len(table))
        matched = Matched.read(table, self._layout.strata)
        matched = matched if y is None else matched.informative(y)
        design, eta = MatchedSets(matched.sets, event[matched.rows]), self._eta(table.take(matched.rows))
        return DesignedTable(design, eta, sets_key(matched, True), len(table), matched.rows)

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        if self._layout.strata is None:
            return super()._excess(cases, capped, case_control)
        return Excess(self._eta(cases).minus(self._eta(capped)))
