"""Consistency checks for records of smoking, after Di Credico et al. (2019)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.missing_codes import warn_of_codes_in
from .._data.numbers import as_meant, distinct, to_numbers
from .._data.status import CURRENT, NEVER, UNKNOWN, read_status
from .._data.table import Table
from .._support.typing import Array

_CIGARETTES_A_PACK = 20


def clean_smoking_records(
    records: Any,
    *,
    intensity: str = "intensity",
    duration: str = "duration",
    age: str | None = None,
    start_age: str | None = None,
    stop_age: str | None = None,
    status: str | None = None,
    pack_years: str | None = None,
    missing_codes: Mapping[str, Any] | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Mend intensity and duration where the other answers allow it, and count each kind of change.

    Each check runs if its columns are named. No row is dropped: what cannot be mended is left missing.

    Parameters
    ----------
    records : DataFrame
        One row for each person. It is not changed.
    intensity, duration : str
        Cigarettes a day, and years of smoking.
    age, start_age, stop_age : str, optional
        A duration that is missing or above the age is rebuilt as stop age less start age. For a current smoker,
        the stop age is the age.
    status : str, optional
        Never, former or current; or yes and no for ever having smoked. Never-smokers are set to 0, a smoker's 0 is
        raised to 1, and a missing status is inferred.
    pack_years : str, optional
        Gives a missing intensity, at 20 cigarettes a pack.
    missing_codes : dict, optional
        The values that mean missing, by column, such as ``{"intensity": [99]}``. Negative numbers always do.

    Returns
    -------
    cleaned : DataFrame
        A copy of `records`. With `status`, it has one more column, ``ever_smoked``.
    changes : Series
        How many people each change touched, and how many are still incomplete.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import clean_smoking_records
    >>> records = pd.DataFrame({"status": ["never", "current"], "intensity": [None, 99], "duration": [None, 25]})
    >>> cleaned, changes = clean_smoking_records(records, status="status", missing_codes={"intensity": [99]})
    >>> cleaned["intensity"].tolist()
    [0.0, nan]
    """
    table, changes = Table(records), dict[str, int]()
    if missing_codes is not None and not isinstance(missing_codes, Mapping):
        raise ValueError("missing_codes must be a dict by column, such as {'intensity': [99]}: 99 can be a true age.")
    cleaned, coded = table.frame.copy(), np.zeros(len(table), dtype=bool)
    for key, codes in (missing_codes or {}).items():
        name = table.find_one("missing_codes", key)
        marks = [as_meant(code) for code in (codes if isinstance(codes, list | tuple | set) else [codes])]
        which, values = distinct(cleaned[name])
        hit = np.array([*(value in marks for value in values), False])[which]
        cleaned[name], coded = cleaned[name].mask(hit), coded | hit

    def read(role: str, key: str | None) -> Array:
        nonlocal coded
        if key is None:
            return np.full(len(table), np.nan)
        name = table.find_one(role, key)
        values = to_numbers(cleaned[name])
        coded = coded | (values < 0)
        cleaned[name] = values = np.where(values < 0, np.nan, values)
        return values.copy()

    def change(what: str, values: Array, where: Array, new: Any) -> None:
        values[where] = new[where] if np.ndim(new) else new
        changes[what] = int(where.sum())

    amount, years, now = read("intensity", intensity), read("duration", duration), read("age", age)
    start, stop, packs = read("start_age", start_age), read("stop_age", stop_age), read("pack_years", pack_years)
    changes["missing code removed"] = int(coded.sum())
    state = np.full(len(table), UNKNOWN)
    if status is not None:
        state = read_status(Table(cleaned), table.find_one("status", status))
    never = state == NEVER
    wrong = never & ((amount != 0) | (years != 0))
    amount[wrong], years[wrong], changes["never-smoker set to zero"] = 0, 0, int(wrong.sum())

    stop = np.where(np.isnan(stop) & (state == CURRENT), now, stop)
    span = np.where((stop >= start) & ~(stop > now), stop - start, np.nan)
    too_long = years > now
    change("missing duration rebuilt from ages", years, np.isnan(years) & ~np.isnan(span), span)
    change("duration above age rebuilt from ages", years, too_long & ~np.isnan(span), span)
    change("duration above age removed", years, too_long & np.isnan(span), np.nan)
    from_packs = _CIGARETTES_A_PACK * packs / np.where(years > 0, years, np.nan)
    change("intensity rebuilt from pack-years", amount, np.isnan(amount) & (packs >= 0) & (years > 0), from_packs)

    if status is not None:
        ever = np.where(state == UNKNOWN, np.nan, ~never)
        clear = ((amount > 0) & (years > 0)) | ((amount == 0) & (years == 0))
        change("missing status inferred", ever, np.isnan(ever) & clear, amount > 0)
        changes["smoker's zero raised to one"] = int(((ever == 1) & ((amount == 0) | (years == 0))).sum())
        amount[(ever == 1) & (amount == 0)], years[(ever == 1) & (years == 0)] = 1, 1
        cleaned["ever_smoked"] = ever
    warn_of_codes_in([(intensity, amount), (duration, years)])
    changes["still incomplete"] = int((np.isnan(amount) | np.isnan(years)).sum())
    cleaned[table.find_one("intensity", intensity)], cleaned[table.find_one("duration", duration)] = amount, years
    return cleaned, pd.Series(changes, name="people")
