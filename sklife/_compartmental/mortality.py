"""Each person's yearly probability of dying of another cause, which may follow their smoking status."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._data.status import CURRENT, FORMER, NEVER, read_status
from .._data.table import Table, listing
from .._support.notes import Note
from .._support.typing import Array
from .life_table import N_AGES, as_table, yearly_deaths
from .model import People

_STATUSES = {NEVER: "never", FORMER: "former", CURRENT: "current"}


def _status_labels(mortality: Any, name: Any) -> tuple[str, list[Any]]:
    """The life table's column of smoking status, and how it writes never, former and current."""
    if mortality is None:
        raise ValueError("smoking_status names a column of the life table, but there is none. Give mortality=.")
    table = as_table(mortality)[0]
    if not isinstance(name, str) or name not in table.names:
        raise ValueError(
            f"smoking_status must name a column of mortality, which has {listing(table.names)}; got {name!r}."
        )
    status = read_status(table, name)
    if lacking := [word for each, word in _STATUSES.items() if each not in status]:
        raise ValueError(f"mortality has no rows for {lacking[0]} smokers in {name!r}. Give never, former and current.")
    return name, [table.frame[name].iloc[int(np.argmax(status == each))] for each in _STATUSES]


def fixed_status(mortality: Any, people: Table) -> str | None:
    """A column that the life table shares with X, and that holds a smoking status."""
    if mortality is None:
        return None
    table = as_table(mortality)[0]
    for name in (name for name in table.names if name in people.names):
        with suppress(ValueError):
            if {FORMER, CURRENT} <= set(read_status(table, name)):
                return name
    return None


def other_deaths(
    mortality: Any, smoking_status: Any, table: Table, people: People
) -> tuple[Callable[[Array], Array], list[Note]]:
    """A function from some rows to their (person, age) probabilities; and notes on how the life table was read."""
    if smoking_status is None:
        deaths, stratum, notes = yearly_deaths(mortality, table, people.entry)
        return lambda rows: deaths[stratum[rows]], notes
    name, labels = _status_labels(mortality, smoking_status)
    tables = (table.with_frame(table.frame.assign(**{name: label})) for label in labels)
    found = [yearly_deaths(mortality, each, people.entry) for each in tables]
    deaths, strata = found[0][0], np.column_stack([stratum for _, stratum, _ in found])

    def following(rows: Array) -> Array:
        smoking = people.take(rows).exposure_until(N_AGES) > 0
        status = np.logical_or.accumulate(smoking, axis=1).astype(int) + smoking  # its place in _STATUSES
        return deaths[np.take_along_axis(strata[rows], status, axis=1), np.arange(N_AGES)]

    return following, [*found[0][2], Note(f"mortality: {name} follows each person's history")]
