"""Which columns are the exposures, and the labels of those that are yes or no."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn
from .covariates import warn_if_identifier
from .labels import evident_label, label_key
from .missing_codes import warn_of_codes
from .numbers import FEW_NUMBERS, distinct, is_missing_mark, is_plain_number, looks_like_a_number
from .table import Table, check_roles, listing

_EACH_LEVEL = (
    "For an effect of each level, make a 0/1 column for all but the reference, with pd.get_dummies(drop_first=True). "
    "Those can be the exposures of CaseCrossoverBayes, or of a life course model with weights='free'. "
    "Any model also gives each level an effect if the column is in covariates=."
)
_SURELY_SEEN = 6.0  # never to see what is expected this many times has a chance of one in 400


def exposure_columns(
    table: Table, exposures: Any, covariates: Any, others: Sequence[str] = (), **roles: Any
) -> list[str]:
    """The columns that `exposures` names; for None, every column without a role that is not among the `others`."""
    if exposures is not None:
        names = table.find("exposures", exposures)
    else:
        if covariates is not None and not (isinstance(covariates, str) and covariates == "rest"):
            roles["covariates"] = table.find("covariates", covariates)
        taken = [*check_roles(**roles), *others]
        names = [name for name in table.names if name not in taken]
        for name in names:
            warn_if_identifier(table, name)
    if not names:
        raise ValueError("There is no exposure column. Name at least one in exposures=.")
    return names


def _spellings(table: Table, name: str) -> dict[str, str]:
    """The column's labels by their keys, if it holds one or two and nothing else."""
    if types.is_numeric_dtype(table.frame[name].dtype):
        return {}
    values = distinct(table.frame[name])[1]
    if not all(isinstance(value, str) and not looks_like_a_number(value) for value in values):
        return {}
    spellings = {label_key(value): value.strip() for value in reversed(values)}
    has_missing_marks = any(is_missing_mark(value) and value != "-" for value in values)
    return {} if len(spellings) > 2 or has_missing_marks else spellings


def labelled(names: Sequence[str], levels: Mapping[str, list[str]]) -> list[str]:
    """The exposures' labels in a result, such as "smoker=yes" for one that has two levels."""
    return [f"{name}={levels[name][1]}" if name in levels else name for name in names]


def _refuse_many_labels(table: Table, name: str) -> None:
    if types.is_numeric_dtype(table.frame[name].dtype):
        return
    values = distinct(table.frame[name])[1]
    labels = [value for value in values if isinstance(value, str | pd.Interval) and not is_missing_mark(value)]
    if 2 < len(set(map(label_key, labels))) <= FEW_NUMBERS and sum(map(looks_like_a_number, values)) < len(values) / 2:
        raise ValueError(
            f"Column {name!r} should hold numbers or two labels, as an exposure does, "
            f"but it holds the labels {listing(map(str, labels))}. {_EACH_LEVEL}"
        )


def _warn_of_categories(table: Table, variables: list[list[str]]) -> None:
    """Warn if the codes of a category would be read as amounts. Each variable is one column, or a whole history."""
    coded = []
    for names in variables:
        categories = [name for name in names if isinstance(table.frame[name].dtype, pd.CategoricalDtype)]
        if categories:
            values = [value for name in names for value in distinct(table.frame[name])[1]]
            if all(map(is_plain_number, values)) and 2 < len(set(map(label_key, values))) <= FEW_NUMBERS:
                coded += categories
    if coded:
        _warn(
            f"The exposure {listing(coded, 3)} is a category, but its codes are read as amounts, with one slope across "
            f"them. If they are amounts, convert it with astype(float). {_EACH_LEVEL}",
            note=caution(f"the categories of {listing(coded, 3)} were read as amounts"),
        )


def check_periods(names: list[str], periods: Array, counts: Array, *, free: bool) -> list[Note]:
    """Warn of periods that are levels of one factor: 0/1 columns, never 1 together though chance would have them so.

    With `free` weights each level has its own effect, and only their total needs a note.
    """
    binary = np.flatnonzero(((periods == 0) | (periods == 1)).all(axis=0))
    if len(binary) < 2:
        return []
    together = (periods[:, binary].T * counts) @ periods[:, binary]
    expected = np.outer(np.diag(together), np.diag(together)) / counts.sum()
    pairs = np.triu_indices(len(binary), 1)
    exclusive = ((together == 0) & (expected > _SURELY_SEEN + np.log(len(pairs[0])))).any(axis=0)
    if not together[pairs].any() and expected[pairs].sum() > _SURELY_SEEN:  # rare levels show it only as a whole
        exclusive[:] = True
    if not exclusive.any():
        return []
    levels = listing([names[place] for place in binary[exclusive]])
    if free:
        return [caution(f"{levels} exclude one another, so read their own rows and not 'all periods'")]
    _warn(
        f"The exposures {levels} exclude one another, like the levels of one factor, but are fitted as periods of "
        "life, which share one effect and one sign. For an effect of each level, use weights='free'."
    )
    return [caution(f"{levels} seem to be levels of one factor, and not periods")]


def learn_exposure_levels(table: Table, names: Sequence[str], *, named: bool = True, history: bool = False) -> None:
    """From now on, `table` reads those of the exposures that hold two labels as 0 and 1. The rest must be amounts.

    Unless the user `named` the exposures, all must share them: a stray column such as sex is then no exposure. The
    columns of a `history` are all one variable.
    """
    for name in names:
        _refuse_many_labels(table, name)
    _warn_of_categories(table, [list(names)] if history else [[name] for name in names])
    warn_of_codes(table, list(names), history=history)
    found = {name: spellings for name in names if (spellings := _spellings(table, name))}
    if not named and (len(found) < len(names) or len({key for each in found.values() for key in each}) > 2):
        return
    pairs: dict[frozenset[str], list[str]] = {}
    for name, spellings in found.items():
        if len(spellings) == 2 and frozenset(spellings) not in pairs:
            pair = sorted(spellings.values())
            mend = f"Give it as True and False, as with X[{name!r}] == {pair[0]!r}."
            exposed = evident_label(pair, table.frame[name], mend, exposure=True)
            pairs[frozenset(spellings)] = [pair[1 - exposed], pair[exposed]]
    # A year in which nobody was exposed has one label, and takes the pair of the other years.
    table.exposure_levels = {
        name: pair for name, spellings in found.items() for keys, pair in pairs.items() if keys >= set(spellings)
    }
