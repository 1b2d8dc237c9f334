"""Which columns are the exposures, and the labels of those that are yes or no."""

from collections.abc import Mapping, Sequence
from typing import Any

from pandas.api import types

from .._support.notes import caution
from ..exceptions import _warn
from .covariates import warn_if_identifier
from .labels import label_key, last_category, leaning
from .numbers import distinct, is_missing_mark, looks_like_a_number
from .table import Table, check_roles, listing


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
    return (
        spellings
        if len(spellings) <= 2 and not any(is_missing_mark(value) and value != "-" for value in values)
        else {}
    )


def _ordered(table: Table, name: str, spellings: dict[str, str]) -> list[str]:
    """(unexposed, exposed), decided as y's event is."""
    pair = sorted(spellings.values())
    first, second = (leaning(label_key(label), exposure=True) for label in pair)
    mend = f"Give it as True and False, as with X[{name!r}] == {pair[0]!r}."
    if first == second != 0:
        raise ValueError(f"Either label of {name!r}, {listing(pair)}, could mean exposed. {mend}")
    if first == second and last_category(table.frame[name]) == label_key(pair[0]):
        _warn(
            f"The categories of {name!r} end in {pair[0]!r}, but sorted order ends in {pair[1]!r}, "
            f"which is taken as exposed. {mend}",
            note=caution(f"{name}={pair[1]} was taken as exposed, against the order of its categories"),
        )
    return pair if second >= first else pair[::-1]


def labelled(names: Sequence[str], levels: Mapping[str, list[str]]) -> list[str]:
    """Exposures as rows of a result are labelled: with the exposed level, where they have one."""
    return [f"{name}={levels[name][1]}" if name in levels else name for name in names]


def learn_exposure_levels(table: Table, names: Sequence[str], *, named: bool = True) -> None:
    """From now on, `table` reads those of the exposures that hold two labels as 0 and 1.

    Unless the user `named` the exposures, all must share them: a stray column such as sex is then no exposure.
    """
    found = {name: spellings for name in names if (spellings := _spellings(table, name))}
    if not named and (len(found) < len(names) or len({key for each in found.values() for key in each}) > 2):
        return
    pairs: dict[frozenset[str], list[str]] = {}
    for name, spellings in found.items():
        if len(spellings) == 2 and frozenset(spellings) not in pairs:
            pairs[frozenset(spellings)] = _ordered(table, name, spellings)
    # A year in which nobody was exposed has one label, and takes the pair of the other years.
    table.exposure_levels = {
        name: pair for name, spellings in found.items() for keys, pair in pairs.items() if keys >= set(spellings)
    }
