"""Smoking status, as questionnaires word it."""

import re

import numpy as np

from .._support.typing import Array
from .numbers import as_text, distinct, show
from .table import Table

UNKNOWN, NEVER, EVER, FORMER, CURRENT = range(5)
_WORDS = {
    NEVER: ("never", "no", "n", "non", "false", "0"),
    EVER: ("ever", "yes", "y", "true", "1"),
    FORMER: ("former", "ex", "past", "previous", "quit"),
    CURRENT: ("current", "active"),
}
_MEANING = {word: state for state, words in _WORDS.items() for word in words}


def read_status(table: Table, name: str) -> Array:
    """One of the five constants for each row."""
    codes, values = distinct(table.frame[name])
    states = [_MEANING.get(re.sub(r"[\s_-]*(smoker|smoked)s?$", "", as_text(v).strip().lower())) for v in values]
    if None in states:
        code = states.index(None)
        raise ValueError(
            f"Column {name!r} has {show(values[code])} in {table.row(codes == code)}, which is no smoking status. "
            "Recode it as 'never', 'former' or 'current', or as 0 and 1 for ever having smoked."
        )
    return np.array([*states, UNKNOWN])[codes]
