"""What the hidden Markov model reads from a table."""

from dataclasses import dataclass

import numpy as np

from .._data.covariates import Covariates
from .._data.history import read_ages, read_follow_up, read_history
from .._data.table import Table
from .._support.typing import Array
from .likelihood import Cohort
from .model import ChainModel, People

_PEOPLE_AT_ONCE = 4000  # whose features at every age are held in memory


@dataclass
class CohortLayout:
    """`background` and `fractions` are each a column's name, or else a number and a pair (controls, cases)."""

    exposures: list[str]
    covariates: Covariates
    entry: str
    exit: str
    first_age: int
    background: str | float
    fractions: str | tuple[float, float]
    power: float | None
    model: ChainModel

    def _history(self, table: Table, known_until: Array | None) -> Array:
        """(person, age from 0). Nothing after the age `known_until` is read; the last known value is carried on."""
        years = self.first_age + np.arange(len(self.exposures))
        unread = np.zeros((len(table), len(years)), dtype=bool) if known_until is None else years > known_until[:, None]
        if unread.any():
            table.require(self.exposures[: (~unread).sum(axis=1).max()])
            table = table.with_frame(table.frame.reindex(columns=self.exposures).mask(unread))
        values = read_history(table, self.exposures, allow_missing=True)
        known = ~np.isnan(values)
        n_known = known.sum(axis=1)
        gaps = ~known & (np.arange(len(years)) < np.maximum(n_known, 1)[:, None]) & ~unread
        if gaps.any():
            row, column = np.argwhere(gaps)[0]
            raise ValueError(
                f"{gaps.any(axis=1).sum()} histories have a missing (NaN) value before their end; "
                f"the first is in column {self.exposures[column]!r}, {table.row(row)}. "
                "Only the end of a history may be empty: write 0 for no exposure, or impute it."
            )
        final = np.nan_to_num(values[np.arange(len(table)), n_known - 1])
        return np.hstack([np.zeros((len(table), self.first_age)), np.where(known, values, final[:, None])])

    def people(self, table: Table, *, future: bool = True, optional: bool = False) -> People:
        """Without `future`, the entry year's exposure is carried forward. With `optional`, covariates may be absent."""
        entry = read_ages(table, self.entry)
        if isinstance(self.background, str):
            background = read_history(table, [self.background])[:, 0]
        else:
            background = np.full(len(table), self.background)
        history = self._history(table, None if future else entry)
        return People(history, background, self.covariates.encode(table, optional=optional), entry)

    def cohort(self, table: Table, event: Array) -> Cohort:
        exit_ = read_follow_up(table, self.entry, self.exit)[1]
        if isinstance(self.fractions, str):
            fractions = table.number(self.fractions)
        else:
            fractions = np.where(event, self.fractions[1], self.fractions[0])
        if (odd := (fractions <= 0) | (fractions > 1)).any():
            raise ValueError(
                f"sampling_fractions must be above 0 and at most 1, but {table.row(odd)} has {fractions[odd][0]:g}. "
                "Give the share of such people who were sampled, not its inverse or a percentage."
            )
        cohort = Cohort(self.people(table), exit_, event, 1 / fractions)
        self.refuse_impossible(table, cohort.people, cohort.last, event)
        return cohort

    def refuse_impossible(self, table: Table, people: People, last: Array, event: Array) -> None:
        """A diagnosis needs an earlier year in which an onset can happen."""
        if not self.model.from_birth and (early := event & (last <= people.entry)).any():
            raise ValueError(
                f"{table.row(early).capitalize()} is diagnosed in the year of entry, "
                f"which start='entry' makes impossible ({early.sum()} such rows). "
                "Use start='birth'."
            )
        exposed = people.exposure > 0
        since = np.where(people.background > 0, 0, np.where(exposed.any(axis=1), exposed.argmax(axis=1), np.inf))
        if (never := event & (since >= last)).any():
            raise ValueError(
                f"{table.row(never).capitalize()} is diagnosed with no exposure in any earlier year, "
                f"which the model makes impossible ({never.sum()} such rows). "
                "Set background above 0."
            )


def followed_features(model: ChainModel, cohort: Cohort) -> Array:
    """(followed year, slope): the features of onset in the years of follow-up in which it can happen."""
    parts = []
    for rows in np.array_split(np.argsort(-cohort.last, kind="stable"), -(-len(cohort.last) // _PEOPLE_AT_ONCE)):
        part = cohort.take(rows)
        features, possible = part.people.features(model, int(part.last[0]) + 1)
        parts.append(features.mT[possible & part.followed(len(possible))])
    return np.vstack(parts)
