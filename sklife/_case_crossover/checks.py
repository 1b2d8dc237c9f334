"""Signs that a table of days or sets is not what the case-crossover model takes it for."""

import numpy as np

from .._data.dates import Calendar, month_numbers
from .._data.matching import mostly_cases
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .windows import DayWindows

# Never to see what is expected this many times has a chance of about one in a thousand.
_SURELY_SEEN = 7.0

NO_ZEROS = (
    "Days are absent and no count is zero, as when counts are made by grouping a list of events. "
    "Days with no event are referents, and without them the effect shrinks. "
    "Give every day a row, with preprocessing.count_events."
)
_NO_ZERO_WEEKS = (
    "Weeks are absent and no count is zero. Weeks with no event are referents, and without them the effect shrinks. "
    "Give every week a row, with a count of 0 where it had no event."
)


def _expected_zeros(counts: Array) -> float:
    """How many days with no event go with these counts. In a Poisson series, n0 = n1**2 / (2 * n2)."""
    return float((counts == 1).sum() ** 2 / (2 * max((counts == 2).sum(), 1)))


def _has_absent_days(calendar: Calendar) -> bool:
    """Whether a day is absent a week after another in the same month, with later rows at its site."""
    last = np.full(len(calendar.site_labels), calendar.days.min())
    np.maximum.at(last, calendar.sites, calendar.days)
    later = calendar.days + 7
    wanted = (later < last[calendar.sites]) & (month_numbers(later) == month_numbers(calendar.days))
    return bool((wanted & (calendar.find(calendar.sites, later) < 0)).any())


def lacks_its_zeros(counts: Array, calendar: Calendar | None) -> bool:
    """Whether no count is 0 although they are low enough for some to be, and days are absent if there are dates."""
    if counts.min() == 0:
        return False
    if calendar is None:
        return counts.max() > 1 and _expected_zeros(counts) > _SURELY_SEEN
    return _expected_zeros(counts) >= 1 and calendar.spacing() != "a month" and _has_absent_days(calendar)


def warn_if_zeros_are_absent(counts: Array, calendar: Calendar | None) -> None:
    if not lacks_its_zeros(counts, calendar):
        return
    if calendar and calendar.step() == "week":
        _warn(_NO_ZERO_WEEKS, note=caution("weeks with no event seem to be absent"))
    else:
        _warn(NO_ZEROS, note=caution("days with no event seem to be absent"))


def refuse_codes(used: DayWindows, counts: Array) -> None:
    """Strata whose y is 1 for the controls and 2 for one case, or the other way round."""
    totals, sizes = used.totals(counts), used.sets.sizes
    if set(counts[used.rows]) == {1, 2} and any((totals == odd).all() for odd in (sizes + 1, 2 * sizes - 1)):
        raise ValueError(
            "y is all 1s and 2s, which look like codes and would be read as counts. "
            "Recode the cases as 1, the rest as 0."
        )


def warn_if_yes_or_no(used: DayWindows, counts: Array, *, surely: bool) -> None:
    """Sets with several cases are being read as counts. That is wrong if y is `surely` yes or no, or shows it.

    Counts of 0 and 1 would include a 2 now and then: for m events on M days, about m (m - 1) / 2M times.
    """
    totals = used.totals(counts)
    if counts.max() > 1 or totals.max() < 2:
        return
    reversed_labels = mostly_cases(totals, used.sets.sizes)  # which has a warning of its own
    if surely or ((totals * (totals - 1) / (2 * used.sets.sizes)).sum() > 3 * _SURELY_SEEN and not reversed_labels):
        mend = "use likelihood='conditional' without overdispersion" if surely else "pass y == 1"
        _warn(
            f"y is yes or no, and {(totals > 1).sum()} sets have several cases, but it is being read as counts. "
            f"That is Breslow's approximation, which shrinks an odds ratio toward 1. For the exact likelihood, {mend}.",
            note=caution("sets with several cases were read as counts"),
        )
