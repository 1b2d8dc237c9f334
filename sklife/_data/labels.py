"""Two labels, such as "case" and "control" or "yes" and "no": which of them is the event, or the exposure."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .numbers import as_meant, as_number, as_text, category_order, distinct, folded, is_plain_number, show

_EVENT = frozenset(
    "yes y true t case cases dead died death deceased event diseased disease diagnosed positive pos present "
    "affected ill sick failure failed abnormal ever with cancer ja oui si s\u00ed sim wahr vrai verdadero "
    "exposed".split()
)
_NO_EVENT = frozenset(
    "no n false f control controls ctrl referent alive living survived survivor censored healthy well negative neg "
    "absent unaffected normal never none nein non falsch faux falso unexposed".split()
)
# These words say which level is the exposed one, but not which is the event: low birth weight is an event.
_MORE = frozenset("high higher heavy above on treated".split())
_LESS = frozenset("low lower light below off untreated".split())


def label_key(label: Any) -> str:
    """One spelling for labels that a person would take for the same."""
    label = as_meant(label)
    if is_plain_number(label):
        return as_text(as_number(label))
    key = folded(as_text(label))
    return {"true": "1", "false": "0"}.get(key, key)


def leaning(key: str, *, exposure: bool = False) -> int:
    """1 for a label that means the event or the exposure, -1 for one that means its absence, otherwise 0."""
    if key in ("0", "-", "+"):
        return 1 if key == "+" else -1
    rest, negations = re.subn(r"\b(no|non|not|never|without)[ _-](?=\w)|\bnon(?=\w\w)|(?<=\w)[ _-]free\b", " ", key)
    words = set(re.findall(r"[^\W\d_]+", rest))
    present, absent = (_EVENT | _MORE, _NO_EVENT | _LESS) if exposure else (_EVENT, _NO_EVENT)
    result = int(bool(words & present)) - int(bool(words & absent))
    return -(result or 1) if negations else result


def evident_label(pair: Sequence[Any], column: pd.Series, mend: str, *, exposure: bool = False) -> int:
    """Which of two sorted labels a person would take for the event, or the exposure; failing that, the later one."""
    first, second = (leaning(label_key(label), exposure=exposure) for label in pair)
    owner, meaning = (repr(column.name), "the exposed level") if exposure else ("y", "the event")
    if first == second != 0:
        raise ValueError(f"Either label of {owner}, {show(pair[0])} or {show(pair[1])}, could be {meaning}. {mend}")
    if first == second and isinstance(column.dtype, pd.CategoricalDtype):
        values = distinct(column)[1]
        if label_key(values[category_order(column, values)[-1]]) == label_key(pair[0]):
            _warn(
                f"In {owner}, the categories end in {show(pair[0])}, but sorted order ends in {show(pair[1])}, "
                f"which is taken as {meaning}. {mend}",
                note=caution(f"{column.name}={pair[1]} was taken as {meaning}, against the order of its categories"),
            )
    return int(second >= first)


def exposure_codes(column: pd.Series, levels: Sequence[str]) -> Array:
    """0 and 1 for the two `levels`, and NaN where missing. Numbers pass as they are, for a contrast to use."""
    codes, values = distinct(column)
    known = {label_key(level): float(place) for place, level in enumerate(levels)}
    for code, value in enumerate(values):
        if label_key(value) not in known and not is_plain_number(value):
            raise ValueError(
                f"Column {column.name!r} has {show(value)} in row {show(column.index[np.argmax(codes == code)])}, "
                f"but this exposure is {levels[0]!r} or {levels[1]!r}. Code it as it was coded for fit."
            )
    numbers = [known[label_key(value)] if label_key(value) in known else as_number(value) for value in values]
    return np.array([*numbers, np.nan])[codes]
