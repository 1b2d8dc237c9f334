"""Whether the rows of a table can be counted as people."""

import re

import numpy as np
import pandas as pd

from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .table import Table

_PERSON = re.compile(
    r"(u?subj?|pat|pt|p)?[_. ]?id|(subject|patient|person|participant)([_. ]?(id|no|nr|num|number))?|seqn", re.I
)
_OFTEN = 0.25  # among people whose ages are whole years, a few rows in a hundred begin where the row above ends
_LEAST_LATE_ENTRIES = 10  # fewer could all fall on others' exits by chance
# A table of frequencies with this many cells has some small ones. A national survey has no weight this small.
_MANY_ROWS, _SMALL_COUNT = 200, 100


def _ids_repeat(table: Table) -> bool:
    ids = [table.frame[name] for name in table.names if _PERSON.fullmatch(name.strip())]
    ids += [table.index.get_level_values(name) for name in table.index.names if _PERSON.fullmatch(str(name))]
    return any(2 < each.nunique() < len(each.dropna()) for each in ids)


def counted_as_rows(counts: dict[str, float], table: Table) -> dict[str, float]:
    """The numbers for a heading, with rows in the place of people if an identifier repeats."""
    if "people" not in counts or not _ids_repeat(table):
        return counts
    return {"rows" if what == "people" else what: count for what, count in counts.items()}


def follow_up_unit(start: Array, stop: Array, event: Array) -> str:
    """Rows are not people if they often begin where the row above ends, or every late entry is another's exit."""
    below = (start[1:] == stop[:-1]) & (stop > start)[:-1]
    late, ends = pd.Series(start[start > start.min()]).value_counts(), pd.Series(stop[~event]).value_counts()
    all_carry_on = late.sum() >= _LEAST_LATE_ENTRIES and (late <= ends.reindex(late.index, fill_value=0)).all()
    return "rows" if all_carry_on or below.sum() > _OFTEN * len(start) else "people"


def warn_unless_frequencies(table: Table, weights: Array) -> None:
    meaning = (
        f"Each row is counted as that many people, {weights.sum():,.0f} in all. With survey or inverse-probability "
        "weights the intervals are then wrong, even if the weights are rescaled: do not report them. "
        "Fit without such weights, and put the columns that they were made from among the covariates."
    )
    if (fractional := ~np.isclose(weights, np.round(weights), rtol=1e-9, atol=0)).any():
        _warn(
            f"sample_weight holds frequencies, but {table.row(fractional)} has {weights[fractional][0]:g}. {meaning}",
            note=caution("sample_weight is no frequency, so the intervals are wrong"),
        )
    elif len(weights) >= _MANY_ROWS and _SMALL_COUNT <= weights.min() < weights.max():
        # A cross-tabulation of a whole population has each row of X twice: with the event, and without.
        if 2 * table.frame.duplicated().sum() != len(table):
            _warn(
                f"sample_weight holds frequencies, but none is below {weights.min():,.0f}, as in a survey. {meaning}",
                note=caution("if sample_weight is a survey's weight, the intervals are wrong"),
            )
