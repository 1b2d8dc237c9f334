"""Rows as matched sets."""

from dataclasses import dataclass, field

import numpy as np

from .._designs.sets import Sets
from .._support.typing import Array
from ..exceptions import _warn
from .covariates import warn_of_twin_labels
from .outcome import warn_of_reversed_labels
from .table import LabelColumns, Table


@dataclass
class Matched:
    """`rows` lists the table's rows set by set. Sets are in the order of their `labels`.

    `dropped` says which sets were left out, and why.
    """

    rows: Array
    sets: Sets
    labels: list[str]
    dropped: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, table: Table, column: LabelColumns) -> "Matched":
        codes, labels = table.labels(column)
        warn_of_twin_labels(table, column)
        return cls(np.argsort(codes, kind="stable"), Sets(np.bincount(codes)), labels)

    def set_of_row(self, n_rows: int) -> Array:
        """Each row's set; -1 if it is in none."""
        result = np.full(n_rows, -1)
        result[self.rows] = self.sets.member_of
        return result

    def informative(self, case: Array) -> "Matched":
        """Without the sets that have no case or no control, which are counted in a warning."""
        n_cases = self.sets.sum(case[self.rows].astype(float))
        no_case, no_control = n_cases == 0, n_cases == self.sets.sizes
        wanted = ~no_case & ~no_control
        if not wanted.all():
            problem = (
                f"{(~wanted).sum()} of {len(wanted)} sets ({no_case.sum()} with no case, "
                f"{no_control.sum()} with no control; the first is set {self.labels[int(np.argmin(wanted))]!r})"
            )
            mend = "If these rows are a fold that splits sets, use sklife.model_selection.MatchedKFold."
            if not wanted.any():
                raise ValueError(f"No set has both a case and a control: {problem}. Check strata=. {mend}")
            _warn(f"Dropped {problem}, which carry no information. {mend}")
        warn_if_mostly_cases(n_cases[wanted], self.sets.sizes[wanted])
        rows, labels = self.rows[wanted[self.sets.member_of]], np.array(self.labels, dtype=object)[wanted].tolist()
        return Matched(rows, Sets(self.sets.sizes[wanted]), labels, dropped_sets(no_case, no_control))


def dropped_sets(no_case: Array, no_control: Array) -> list[str]:
    """For a heading, from two masks of the sets."""
    counts = {"case": no_case.sum(), "control": no_control.sum()}
    return [f"{count:,} {'set' if count == 1 else 'sets'} with no {what}" for what, count in counts.items() if count]


def mostly_cases(n_cases: Array, sizes: Array) -> bool:
    return bool(np.mean(n_cases > sizes / 2) > 0.5)


def warn_if_mostly_cases(n_cases: Array, sizes: Array) -> None:
    if mostly_cases(n_cases, sizes):
        warn_of_reversed_labels("Most sets hold more cases than controls")
