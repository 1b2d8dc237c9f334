"""Dates, however they were written, as local calendar days counted from 1970."""

import datetime
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._support.arguments import check_integer
from .._support.typing import Array
from .numbers import as_text, distinct, is_plain_number, show
from .table import LabelColumns, Table

CALENDAR_YEARS = (1850, 2100)  # numbers in this range are years, where an age or a date is expected
DATE_YEARS = (1700, 2400)  # a date outside these years is a misprint, or a code
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTH_NAMES = "january february march april may june july august september october november december".split()
_MONTHS = {name[:n]: number for number, name in enumerate(_MONTH_NAMES, 1) for n in (3, 4, None)}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
# A time of day, with any zone: the day as written is the local day.
_TIME = re.compile(r"(t|:|,?\s+)\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d{2}(:?\d{2})?)?$")
_FIELD = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)")

_Readings = tuple[int | None, int | None]
_MONTHS_APART = 12_000  # more than any two dates are


def _day(year: int, month: int, day: int) -> int | None:
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH if DATE_YEARS[0] <= year <= DATE_YEARS[1] else None
    except (ValueError, OverflowError):
        return None


def _from_text(text: str) -> _Readings:
    """The day if the day of the month comes first, and if the month does. They agree where the form is plain."""
    text = _TIME.sub("", _WEEKDAY.sub("", text.strip().strip("'").lower()))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    fields = [digits or word for digits, word in _FIELD.findall(text)]
    words = [field for field in fields if field.isalpha()]
    numbers = [field for field in fields if field.isdigit()]
    if len(fields) != 3 or len(words) > 1 or sum(len(number) == 4 for number in numbers) != 1:
        return None, None
    if words:
        day, year = sorted(numbers, key=len)
        return (_day(int(year), _MONTHS.get(words[0], 0), int(day)),) * 2
    a, b, c = map(int, numbers)
    return (_day(a, b, c),) * 2 if len(numbers[0]) == 4 else (_day(c, b, a), _day(c, a, b))


def _readings(value: Any) -> _Readings:
    if isinstance(value, pd.Period):
        return _readings(value.start_time) if value.start_time.date() == value.end_time.date() else (None, None)
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, datetime.date):
        return (_day(value.year, value.month, value.day),) * 2
    return _from_text(as_text(value))


def _unreadable(table: Table, name: str, value: Any, where: Array) -> ValueError:
    opening = f"Column {name!r} has {show(value)} in {table.row(where)}"
    if isinstance(value, Real) or re.fullmatch(r"-?\d{1,6}(\.\d+)?", str(value).strip()):
        return ValueError(
            f"{opening}, a bare number that is no date like 20020131. "
            f"If it counts days, convert it with pd.to_datetime(X[{name!r}], unit='D', origin=...): "
            "'1899-12-30' for Excel, '1960-01-01' for SAS and Stata, '1970-01-01' for R."
        )
    if isinstance(value, pd.Period) or re.fullmatch(r"\d{4}-\d\d", str(value)):
        return ValueError(
            f"{opening}, which is not one calendar day but a longer period. Lags in weeks or months need step=, "
            "and a case-crossover model of such rows needs your own windows in strata=."
        )
    return ValueError(
        f"{opening}, which is not one calendar day with a four-digit year. "
        f"Correct it, or convert the column with pd.to_datetime(X[{name!r}], format=...)."
    )


def _plain_days(column: pd.Series) -> Array | None:
    """The quick way, for datetimes and ISO text. Without it, a fit to 5,000 days takes 1.5 to 2 times as long."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    if isinstance(column.iloc[0], str):
        codes, values = pd.factorize(column)
        values = np.asarray(values, dtype=object)
        try:
            if not re.fullmatch(r"(\d{4}-\d\d-\d\d\n)+", "\n".join(values) + "\n"):
                return None
            days = values.astype("datetime64[D]")[codes]
        except (TypeError, ValueError):
            return None
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        days = column.to_numpy().astype("datetime64[D]")
    else:
        return None
    earliest, latest = (np.datetime64(str(year)) for year in DATE_YEARS)
    return days.astype(np.int64) if earliest <= days.min() and days.max() <= latest else None


def _period_starts(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.start_time
    codes, values = distinct(column)
    if all(isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d", value) for value in values):
        return pd.Series(np.array([f"{value}-01" for value in values])[codes], column.index)
    return column


def read_dates(table: Table, name: str, *, whole_periods: bool = False) -> Array:
    """With `whole_periods`, a week or a month is read as its first day."""
    table.require([name])
    table.refuse_missing([name], table.missing([name]))
    if whole_periods:
        table = Table(pd.DataFrame({name: _period_starts(table.frame[name])}))
    if (days := _plain_days(table.frame[name])) is not None:
        return days
    codes, values = distinct(table.frame[name])
    readings = np.array([_readings(value) for value in values], dtype=float)
    possible = ~np.isnan(readings)
    if not possible.any(axis=1).all():
        code = int(np.argmin(possible.any(axis=1)))
        raise _unreadable(table, name, values[code], codes == code)
    day_first, month_first = possible.all(axis=0)
    convert = f"Convert the column with pd.to_datetime(X[{name!r}], format='%d/%m/%Y'), or '%m/%d/%Y'."
    if not (day_first or month_first):
        a, b = np.argmin(possible, axis=0)
        raise ValueError(
            f"Column {name!r} mixes month-first dates ({show(values[a])} in {table.row(codes == a)}) "
            f"with day-first ones ({show(values[b])} in {table.row(codes == b)}). Write them all one way."
        )
    if day_first and month_first and (unclear := readings[:, 0] != readings[:, 1]).any():
        code = int(np.argmax(unclear))
        raise ValueError(
            f"Column {name!r} is ambiguous: "
            f"it can be read day-first or month-first, as {show(values[code])} in {table.row(codes == code)}. {convert}"
        )
    return readings[codes, 0 if day_first else 1].astype(np.int64)


def holds_years(table: Table, name: str) -> bool:
    """Whether a column has calendar years, and not dates."""
    values = distinct(table.frame[name])[1]
    return all(is_plain_number(value) and CALENDAR_YEARS[0] <= float(value) <= CALENDAR_YEARS[1] for value in values)


def read_years(table: Table, name: str, *, day_ends: bool = False) -> Array:
    """Dates or calendar years, as years with a fraction: a day's start or its end, or the middle of a whole year.

    Every year is given a leap day, so that a birthday always falls at the same fraction.
    """
    if holds_years(table, name):
        years = table.number(name)
        return years if (years % 1).any() else years + 0.5
    dates = pd.DatetimeIndex(as_dates(read_dates(table, name) + day_ends))
    days = dates.day_of_year - 1 + (~dates.is_leap_year & (dates.month > 2))
    return np.asarray(dates.year + days / 366)


def month_numbers(days: Array) -> Array:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def as_dates(days: Array) -> Array:
    return days.astype("datetime64[D]").astype("datetime64[s]")


class Calendar:
    """Finds rows by site and day, never by position."""

    _SPAN = 1 << 20  # more days than any two dates can be apart

    def __init__(self, table: Table, date: str, site: LabelColumns | None, *, whole_periods: bool = False) -> None:
        self.days = read_dates(table, date, whole_periods=whole_periods)
        self.sites, self.site_labels = table.labels(site) if site else (np.zeros(len(table), dtype=int), [""])
        self._keys = pd.Index(self.sites * self._SPAN + self.days)
        if not self._keys.is_unique:
            row = int(np.argmax(self._keys.duplicated()))
            where = f" at site {self.site_labels[self.sites[row]]!r}" if site else ""
            mend = "Check site=, or add up the repeats" if site else "If places are stacked, name their column in site="
            raise ValueError(
                f"Column {date!r} repeats {self.days[row].astype('datetime64[D]')}{where} in {table.row(row)}, "
                "but each day must have one row. "
                f"{mend}; for individual exposures, use strata=; and for a list of events, preprocessing.count_events."
            )

    def find(self, sites: Array, days: Array) -> Array:
        """The row of each site and day, or -1."""
        keys = sites * self._SPAN + days
        return self._keys.get_indexer(keys.ravel()).reshape(keys.shape)

    def gaps(self, *, in_months: bool = False) -> Array:
        """The days, or the calendar months, from each row to the next at its site."""
        order = np.lexsort((self.days, self.sites))
        times = month_numbers(self.days) if in_months else self.days
        return np.diff(times[order])[np.diff(self.sites[order]) == 0]

    def spacing(self) -> str | None:
        """How far apart a site's rows are, in words, if they are evenly spaced and never on consecutive days."""
        gaps = self.gaps()
        if not len(gaps) or gaps.min() == 1:
            return None
        if gaps.min() >= 28 and np.mean(self.gaps(in_months=True) == 1) > 0.5 and np.gcd.reduce(gaps) != 28:
            return "a month"
        step = int(np.gcd.reduce(gaps))
        return f"{step} days" if step > 1 and np.mean(gaps == step) > 0.5 else None

    def step(self) -> str:
        """The "day", "week" or "month" that a row stands for, or else "row"."""
        gaps = self.gaps()
        if not len(gaps) or gaps.min() < 7:  # a measurement on every third day is still of a day
            return "day"
        # Where each person is a site, their referent days are a week apart too; but a month has only five.
        if (spacing := self.spacing()) == "7 days" and np.bincount(self.sites).max() > 5:
            return "week"
        return "month" if spacing == "a month" else "row"

    @property
    def site_months(self) -> Array:
        """Numbers the rows' months, with those of one site far from any other's."""
        return self.sites * _MONTHS_APART + month_numbers(self.days)

    def shifted(self, offsets: Array) -> Array:
        """(row, offset): the row that many days later at the same site, or -1."""
        return self.find(self.sites[:, None], self.days[:, None] + offsets)


def referent_offsets(referent_days: Any) -> list[int]:
    """The days before and after, for a symmetric design."""
    days = {check_integer("referent_days", day, 1, 366) for day in np.atleast_1d(referent_days).tolist()}
    if not days:
        raise ValueError("referent_days is empty. Give the distances of the referents, such as (7, 14).")
    return sorted(days | {-day for day in days})
