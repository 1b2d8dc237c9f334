"""Other-cause mortality, looked up for each person."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._data.history import MAX_AGE, read_ages
from .._data.numbers import as_text, distinct
from .._data.table import Table
from .._support.notes import Note
from .._support.typing import Array

N_AGES = MAX_AGE + 1
_USUAL_BAND, _WIDEST_BAND = 5, 10
# Such as "85", "1-4", "110+", "100 and over", "5 to 9 years"; "<1" and "under 1" begin at 0.
_AGE = re.compile(r"(?P<below><|under)?\s*(?P<first>\d+)\s*((-|\u2013|to)\s*\d+|\+)?[a-z\s]*")
# From age 60, national life tables since 1950 lie within a factor of about two of this Gompertz law.
_TYPICAL_RATE_AT_70, _TYPICAL_SLOPE = 0.021, 0.1
_OLD_AGE, _OLDEST_AGE = 60, 95  # between these that law holds well enough to judge by
_CLEAR_FACTOR = 1.5  # by which one reading of q must be nearer to that law than the other


def as_table(mortality: Any) -> tuple[Table, str]:
    """The life table, and its column of probabilities."""
    if isinstance(mortality, pd.Series):
        name = "nqx" if mortality.name == "nqx" else "q"
        if "age" not in mortality.index.names:
            mortality = mortality.rename_axis([*mortality.index.names[:-1], "age"])
        mortality = mortality.rename(name).reset_index()
    elif not hasattr(mortality, "columns") and np.ndim(mortality) == 1:
        mortality = pd.DataFrame({"age": np.arange(len(mortality)), "q": mortality})
    table = Table(mortality) if hasattr(mortality, "columns") else None
    if table is None or "age" not in table.names or not {"q", "nqx"} & set(table.names):
        raise ValueError(
            "mortality must be a life table with the columns 'age' and 'q' (the probability of dying within the year) "
            "or 'nqx' (within a band of years), and optionally columns of X such as 'sex'; or a list of q from age 0."
        )
    return table, "q" if "q" in table.names else "nqx"


def _first_ages(table: Table) -> tuple[Array, bool]:
    """The age at which each row begins, and whether the ages are written with an open end, as "85+" is."""
    codes, values = distinct(table.frame["age"])
    texts = [str(value.left) if isinstance(value, pd.Interval) else as_text(value).strip().lower() for value in values]
    found = [_AGE.fullmatch(text.removesuffix(".0")) for text in texts]
    if (codes < 0).any() or not all(found):
        return read_ages(table, "age"), False
    first = [0 if match["below"] else int(match["first"]) for match in found if match]
    ages = read_ages(Table(pd.DataFrame({"age": np.array(first)[codes]}, table.index)), "age")
    return ages, not texts[int(np.argmax(first))].isdigit()


def _is_for_whole_bands(ages: Array, widths: Array, q: Array, last: float) -> bool:
    """Whether the closed bands' `q` is an abridged table's probability for the whole band, and not one for a year.

    The two differ about fivefold in old age, which is more than populations do. An abridged table ends in a
    probability of 1, but so may a yearly one, so that decides only where there are no bands of old age.
    """
    old = (ages >= _OLD_AGE) & (ages < _OLDEST_AGE) & (widths > 1) & (q > 0) & (q < 1)
    if old.any():
        typical = _TYPICAL_RATE_AT_70 * np.exp(_TYPICAL_SLOPE * (ages[old] + widths[old] / 2 - 70))
        # 0 halfway between the two readings.
        lean = np.mean(np.log(-np.log1p(-q[old]) / typical / np.sqrt(widths[old])))
        clear = np.log(_CLEAR_FACTOR) / 2
        # Against a last 1 it must be twice as clear, or the longest-lived populations' bands would pass for years.
        if lean > clear or lean < -clear * (2 if last == 1 else 1):
            return bool(lean > 0)
    elif last == 1:
        return True
    raise ValueError(
        "mortality is in bands of years, "
        "and its q could be the probability of dying within a year or within the whole band. "
        "If it is for the band, name the column 'nqx'; if for a year, repeat it for each year of age."
    )


def _by_year(ages: Array, q: Array, whole_bands: bool, open_end: bool) -> Array:
    """Yearly probabilities from the first age on. The last age's value holds beyond it."""
    widths = np.diff(ages)
    yearly = 1 - (1 - q) ** (1 / np.append(widths, widths[-1:] if len(widths) else 1)) if whole_bands else q
    result = yearly[np.searchsorted(ages, np.arange(ages[0], N_AGES), side="right") - 1]
    if q[-1] == 1 and len(widths) and (open_end or widths.max() > 1):
        # Everyone dies in an open band, but not all in its first year: the rate goes on rising from the band before.
        years = np.arange(N_AGES - ages[-1]) + (widths[-1] + 1) / 2
        result[-len(years) :] = 1 - (1 - yearly[-2]) ** np.exp(_TYPICAL_SLOPE * years)
    return result


def _fault_in_ages(ages: Array) -> str | None:
    """What keeps these sorted ages from being the starts of single years or of bands."""
    widths = np.diff(ages)
    if (ages % 1).any():
        return f"it has the age {ages[ages % 1 > 0][0]:g}. Give the whole age at which each row begins."
    if (widths == 0).any():
        return f"it repeats age {ages[np.argmin(widths)]:g}. Keep one row for it."
    for place, width in enumerate(widths):
        gap = f"it has a gap from age {ages[place]:g} to {ages[place + 1]:g}"
        if width > _WIDEST_BAND:
            return f"{gap}, and a band may span at most {_WIDEST_BAND} years. Add the rows between."
        # Bands may widen, as 0, 1-4, 5-9 do, and narrow after a run of wide ones. A lone wide one is a lost row.
        is_in_run = place > 0 and widths[place - 1] == width >= _USUAL_BAND
        if (widths[place + 1 : place + 2] < width).any() and not is_in_run:
            return f"{gap}, wider than the next, as if a row were lost. Add it, or split that band into narrower ones."
    return None


def _keys(table: Table, names: list[str]) -> pd.MultiIndex:
    columns = [np.array(levels, dtype=object)[codes] for codes, levels in map(table.labels, names)]
    return pd.MultiIndex.from_arrays([np.zeros(len(table)), *columns])


def _strata(table: Table, column: str, by: list[str]) -> tuple[Array, pd.MultiIndex, list[Note]]:
    """The (stratum, age) probabilities, NaN before a stratum's first age; the strata; and how any bands were read."""
    (ages, open_end), q = _first_ages(table), table.number(column)
    if (odd := (q < 0) | (q > 1)).any():
        raise ValueError(
            f"mortality has {column} = {q[odd][0]:g} in {table.row(odd)}. Give probabilities, not rates per 1,000."
        )
    stratum, keys = _keys(table, by).factorize()
    orders = [np.flatnonzero(stratum == code)[np.argsort(ages[stratum == code])] for code in range(len(keys))]
    for key, order in zip(keys, orders):
        if fault := _fault_in_ages(ages[order]):
            spare = [
                name for name in table.names if name not in ("age", column, *by) and table.frame[name].nunique() > 1
            ]
            where = f" in the stratum {key[1:]}" if by else ""
            mends = "add it to X, or keep one value of it in the table; if it is a smoking status, see smoking_status="
            mend = f" X has no column {spare[0]!r}: {mends}." if spare else ""
            raise ValueError(
                f"mortality must have one row for each single year of age, or for each band of years{where}, "
                f"but {fault}{mend if 'repeats' in fault else ''}"
            )
    closed, widths = (np.concatenate(parts) for parts in zip(*((rows[:-1], np.diff(ages[rows])) for rows in orders)))
    whole_bands, notes = column == "nqx", []
    if (widths > 1).sum() > len(orders):
        whole_bands = whole_bands or _is_for_whole_bands(ages[closed], widths, q[closed], q[orders[0][-1]])
        reading = "its whole band of years" if whole_bands else "each year of its band"
        notes.append(Note(f"mortality: each probability is read as that of dying within {reading}"))
    deaths = np.full((len(keys), N_AGES), np.nan)
    for code, order in enumerate(orders):
        deaths[code, int(ages[order[0]]) :] = _by_year(ages[order], q[order], whole_bands, open_end)
    return deaths, keys, notes


def yearly_deaths(mortality: Any, people: Table, entry: Array) -> tuple[Array, Array, list[Note]]:
    """A (stratum, age) table of probabilities, each person's stratum, and notes on how the life table was read."""
    if mortality is None:
        return np.zeros((1, N_AGES)), np.zeros(len(people), dtype=int), []
    table, column = as_table(mortality)
    by = [name for name in table.names if name not in ("age", column) and name in people.names]
    deaths, keys, notes = _strata(table, column, by)
    wanted = _keys(people, by)
    found = keys.get_indexer(wanted)
    if (found < 0).any():
        key = dict(zip(by, wanted[int(np.argmin(found))][1:]))
        raise ValueError(
            f"mortality has no rows for {key}, which {people.row(found < 0)} has. Code them alike in both."
        )
    if (early := np.isnan(deaths[found, entry.astype(int)])).any():
        raise ValueError(
            f"mortality starts after age {entry[early][0]:g}, at which {people.row(early)} enters. Extend it."
        )
    return np.nan_to_num(deaths), found, notes
