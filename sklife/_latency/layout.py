"""What the latency model reads from a table."""

from dataclasses import dataclass, field

import numpy as np

from .._data.covariates import Covariates
from .._data.history import history_by_column, read_ages
from .._data.matching import Matched
from .._data.modifiers import Modifiers
from .._data.spread import Distribution
from .._data.table import LabelColumns, Table
from .._designs.counts import WindowCounts
from .._designs.matched import MatchedSets
from .._support.notes import Note
from .._support.typing import Array
from .dose_response import FORMULAS
from .modification import DoseModification
from .rates import Doses, RateModel
from .risk_sets import RiskSets


@dataclass
class DoseLayout:
    """In the exposure's own unit, `distribution` is of the members' weighted doses, and `stated_doses` are those at
    which a curve is stated. `modifier_distributions` are of the numeric modifiers. A model that was saved without
    these has none.
    """

    exposures: list[str]
    covariates: Covariates
    strata: LabelColumns
    age: str
    first_age: int
    per: float
    exact: bool
    model: RateModel
    longest_time: float = 0.0
    modifiers: Modifiers = field(default_factory=Modifiers)
    distribution: Distribution | None = None
    stated_doses: list[float] = field(default_factory=list)
    modifier_distributions: dict[str, Distribution] = field(default_factory=dict)

    @property
    def modification(self) -> DoseModification:
        return DoseModification(self.modifiers)

    @property
    def effect_words(self) -> str:
        return f"{'excess' if self.model.form == 'linear' else 'log'} rate ratio per {self.per:g}"

    @property
    def formula(self) -> list[Note]:
        """What the parameters of a bend mean."""
        unit = "" if self.per == 1 else f", in units of {self.per:g}"
        said = f"excess rate ratio: {FORMULAS[self.model.dose_response]}; D is the weighted dose{unit}"
        return [Note(said)] if self.model.bend else []

    def doses(self, table: Table, rows: Array | slice = slice(None)) -> Doses:
        columns = (column[rows] / self.per for column in history_by_column(table, self.exposures))
        return Doses.from_histories(columns, read_ages(table, self.age)[rows], self.first_age)

    def risk_sets(self, table: Table, case: Array | None = None) -> tuple[Matched, RiskSets]:
        """With `case`, only the sets that have a case and a control."""
        matched = Matched.read(table, self.strata)
        ages, sets = read_ages(table, self.age)[matched.rows], matched.sets
        if (odd := np.abs(ages - ages[sets.edges[:-1]][sets.member_of]) > 1e-4).any():
            which = sets.member_of[np.argmax(odd)]
            raise ValueError(
                f"Column {self.age!r} differs within set {matched.labels[which]!r} "
                f"({ages[sets.edges[which]]:g}, and {ages[odd][0]:g} in {table.row(matched.rows[np.argmax(odd)])}). "
                "Every member takes the age at which the set was formed, which is its case's."
            )
        coded = self.covariates.encode(table)
        if case is not None:
            matched = matched.informative(case)
        rows = matched.rows
        cases = np.zeros(len(rows), dtype=bool) if case is None else case[rows]
        design = (MatchedSets if self.exact else WindowCounts)(matched.sets, cases)
        modifiers = self.modifiers.encode(table)[rows]
        return matched, RiskSets(design, self.doses(table, rows), coded[rows], np.zeros(len(rows)), modifiers)
