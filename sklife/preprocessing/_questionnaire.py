"""Yearly smoking histories from questionnaires, after Chadeau-Hyam et al. (2014)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.history import MAX_AGE, read_ages, read_history, tied
from .._data.missing_codes import warn_of_codes
from .._data.status import CURRENT, FORMER, NEVER, UNKNOWN, read_status
from .._data.table import Table
from .._support.arguments import as_generator, check_integer
from .._support.typing import Array
from ._spells import PART_OF_A_YEAR, history_frame, overlap_by_year


def _refuse(table: Table, wrong: Any, problem: str) -> None:
    if wrong.any():
        raise ValueError(f"{table.row(wrong).capitalize()} {problem} ({wrong.sum()} such rows). Correct or drop them.")


def _share_smoked(table: Table, state: Array, episodes: list[tuple[str, str]], last_age: int) -> Array:
    """(person, age): how much of each year was spent smoking."""
    starts, stops = (
        np.column_stack([read_ages(table, pair[end], allow_missing=True) for pair in episodes]) for end in (0, 1)
    )
    starts, stops = (each.reshape(starts.shape) for each in tied(starts.ravel(), stops.ravel()))
    never, given = state == NEVER, ~np.isnan(starts)
    _refuse(table, never & (starts > 0).any(axis=1), "never smoked, but has an age at starting")
    _refuse(table, ~never & ~given.any(axis=1), "has smoked, but has no age at starting")
    given &= ~never[:, None]
    _refuse(table, ~never & (~given & ~np.isnan(stops)).any(axis=1), "has an episode with a stop but no start")
    _refuse(table, (given & (stops < starts)).any(axis=1), "stops smoking before starting")
    latest = np.where(given, starts, -1).argmax(axis=1)[:, None] == np.arange(len(episodes))
    open_ended = given & np.isnan(stops)
    must_have_stopped = ~latest | (state == FORMER)[:, None]
    _refuse(table, (open_ended & must_have_stopped).any(axis=1), "stopped smoking, but has no age at stopping")
    all_stopped = ~open_ended.any(axis=1)
    _refuse(table, (state == CURRENT) & all_stopped, "is a current smoker, but every episode has an age at stopping")
    stops = np.where(open_ended, last_age, np.where(stops == starts, starts + PART_OF_A_YEAR, stops))
    shares = [
        overlap_by_year(np.where(ok, a, 0), np.where(ok, b, 0), 0, last_age)
        for ok, a, b in zip(given.T, starts.T, stops.T)
    ]
    return np.minimum(np.sum(shares, axis=0), 1)


def histories_from_questionnaire(
    answers: Any,
    *,
    status: Any = "status",
    start_age: Any = "start_age",
    stop_age: Any = "stop_age",
    intensity: Any = "intensity",
    intensity_by_decade: Mapping[int, Any] | None = None,
    last_age: int = 100,
    prefix: str = "cigs_",
) -> pd.DataFrame:
    """Mean cigarettes a day in each year of age. Current smokers are taken to go on as they were.

    Parameters
    ----------
    answers : DataFrame
        One row for each person. The result has its index.
    status : column
        Never, former or current.
    start_age, stop_age : column, or lists of columns
        Smoking covers the ages [start, stop). Give lists for several episodes; unused ones are empty, as is the
        stop of the episode that a current smoker is in.
    intensity : column or None
        Cigarettes a day, for any decade that has no answer of its own.
    intensity_by_decade : dict, optional
        The column for each decade, by the age at which it begins: ``{20: "cigs_20s", 30: "cigs_30s"}``. With no
        `intensity`, the nearest answered decade fills the others.
    last_age : int
        The age at which the last column ends.
    prefix : str
        The column for ages [j - 1, j) is named ``f"{prefix}{j}"``.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import histories_from_questionnaire
    >>> answers = pd.DataFrame({"status": ["former"], "start_age": 18, "stop_age": 20, "intensity": 10})
    >>> histories_from_questionnaire(answers).loc[0, "cigs_18":"cigs_21"].to_dict()
    {'cigs_18': 0.0, 'cigs_19': 10.0, 'cigs_20': 10.0, 'cigs_21': 0.0}
    """
    table, last_age = Table(answers), check_integer("last_age", last_age, 1, MAX_AGE)
    state = read_status(table, table.find_one("status", status))
    _refuse(table, state == UNKNOWN, "has no smoking status")
    starts, stops = table.find("start_age", start_age), table.find("stop_age", stop_age)
    if len(starts) != len(stops):
        raise ValueError("start_age and stop_age must name one column each for every episode.")
    warn_of_codes(table.take(state != NEVER), starts + stops)
    shares = _share_smoked(table, state, list(zip(starts, stops)), last_age)

    def read(role: str, key: Any) -> Array:
        names = [table.find_one(role, key)]
        warn_of_codes(table.take(state != NEVER), names)
        return read_history(table, names, allow_missing=True)

    amounts = np.full(shares.shape, np.nan)
    for age, key in sorted((intensity_by_decade or {}).items()):
        check_integer("Each key of intensity_by_decade", age, 0)
        amounts[:, age : age + 10] = read("intensity_by_decade", key)
    if intensity is not None:
        amounts = np.where(np.isnan(amounts), read("intensity", intensity), amounts)
    known, ages = ~np.isnan(amounts), np.arange(last_age)
    # A year without an answer takes that of the nearest year with one.
    before = np.maximum.accumulate(np.where(known, ages, -np.inf), axis=1)
    after = np.minimum.accumulate(np.where(known, ages, np.inf)[:, ::-1], axis=1)[:, ::-1]
    nearest = np.clip(np.where(ages - before <= after - ages, before, after), 0, last_age - 1).astype(int)
    _refuse(table, (state != NEVER) & ~known.any(axis=1), "has smoked, but has no intensity")
    return history_frame(shares * np.nan_to_num(np.take_along_axis(amounts, nearest, axis=1)), table.index, prefix)


def add_reporting_noise(histories: Any, *, random_state: Any = None) -> pd.DataFrame:
    """A copy of the histories with the paper's normal noise in every smoking year, floored at 0.

    Its SD is 0.51 up to 10 cigarettes a day, 1.28 up to 35, and 2.55 above. Pass the history columns alone.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import add_reporting_noise
    >>> noisy = add_reporting_noise(pd.DataFrame({"cigs_1": [0], "cigs_2": [20]}), random_state=0)
    >>> noisy["cigs_1"].item()  # a year without smoking stays so
    0.0
    """
    table = Table(histories)
    values = read_history(table, table.names, allow_missing=True)
    spread = np.select([values == 0, values <= 10, values <= 35], [0, 0.51, 1.28], 2.55)
    noisy = np.maximum(values + spread * as_generator(random_state).standard_normal(values.shape), 0)
    return pd.DataFrame(noisy, table.index, table.names)
