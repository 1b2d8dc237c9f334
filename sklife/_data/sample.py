"""The rows of a table that a design is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._designs.base import Design
from .._designs.counts import WindowCounts
from .._support.typing import Array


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


def set_sizes(design: WindowCounts) -> dict[str, float]:
    return {"set members": len(design.outcome), "events": design.totals.sum(), "sets": len(design.sets)}
