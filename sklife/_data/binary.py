"""A yes/no outcome under its design: independent people, or matched sets."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._designs.base import Design
from .._designs.bernoulli import Bernoulli, collapse
from .._designs.counts import WindowCounts
from .._designs.matched import MatchedSets
from .._support.typing import Array
from .matching import Matched
from .table import LabelColumns, Table


@dataclass
class Sample:
    """A `design` over the table's `rows`, each of which stands for `counts` people.

    `sizes` and `dropped` are for the summary's heading, as in a family's `Model`.
    """

    design: Design
    rows: Array
    counts: Array
    sizes: dict[str, float] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)


def yes_or_no(table: Table, strata: LabelColumns | None, columns: list[Array], event: Array, weights: Array) -> Sample:
    """Without `strata`, people who are alike in the `columns` become one row."""
    if strata is None:
        rows, counts = collapse(np.column_stack([*columns, event]), weights)
        return Sample(Bernoulli(event[rows], counts), rows, counts)
    if (weights != 1).any():
        raise ValueError("sample_weight cannot go with strata=. To count a set twice, repeat it under a new label.")
    matched = Matched.read(table, strata).informative(event)
    design = MatchedSets(matched.sets, event[matched.rows])
    return Sample(design, matched.rows, np.ones(len(matched.rows)), set_sizes(design), matched.dropped)


def set_sizes(design: WindowCounts) -> dict[str, float]:
    return {"set members": len(design.outcome), "events": design.totals.sum(), "sets": len(design.sets)}
