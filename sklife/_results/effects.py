"""The rows of the table that goes in a paper, and the amounts that they are for."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from .._data.numbers import as_text
from .._data.table import listing
from .._support.arguments import check_number
from .._support.notes import Note
from .._support.typing import Array
from ..exceptions import _warn
from .blocks import capped_exp
from .posterior import describe

_ALIKE = 0.85  # by difflib's ratio: a label this like a known name is taken for a slip, not for another model's column
# Text, a column's name, or a (column, level) pair.
Words = tuple[str | tuple[str, str], ...]


@dataclass
class Effect:
    """One row's `draws`, on the scale of the linear predictor. `per` is NaN where it compares levels or points.

    `words`, joined, spell out the row for a reader. Each name is one of them, so that a user can replace it. `measure`
    is empty for the model's own. A row that `is_difference` is never exponentiated, and one that is `by_modifier` is
    given at each level of any modifier. A RERI needs one that is `from_baseline`, which points on a curve are not.
    """

    label: str
    words: Words
    per: float
    draws: Array
    measure: str = ""
    is_difference: bool = False
    by_modifier: bool = True
    from_baseline: bool = True

    @classmethod
    def of_rise(cls, name: str, per: float, draws: Array) -> "Effect":
        return cls(name, (name, "" if per == 1 else f", per {per:g}"), per, draws)

    @classmethod
    def of_level(cls, name: str, level: str, reference: str, draws: Array) -> "Effect":
        return cls(f"{name}={level}", (name, ": ", (name, level), " vs ", (name, reference)), np.nan, draws)

    @property
    def values(self) -> Array:
        return self.draws if self.is_difference else capped_exp(self.draws)


@dataclass
class ExposureEffects:
    """The exposures' rows of `effects()`, and what a reader needs to know of them."""

    rows: list[Effect]
    remarks: list[str] = field(default_factory=list)
    doubts: list[Note] = field(default_factory=list)


def of_column(name: str, levels: Sequence[str] | None, per: Callable[[], float], slope: Array) -> Effect:
    """The effect of a column with this slope. If it has two `levels`, no amount is asked for."""
    if levels is not None:
        return Effect.of_level(name, levels[1], levels[0], slope)
    return Effect.of_rise(name, per(), slope * per())


def common_name(columns: Sequence[str]) -> str | None:
    """What numbered columns are called without their numbers, such as "wlm" for wlm_1, wlm_2, ..."""
    start = "".join(letters[0] for letters in takewhile(lambda letters: len(set(letters)) == 1, zip(*columns)))
    name = re.sub(r"[\W_]*\d*$", "", start)
    numbered = all(re.match(r"[\W_]*\d", column[len(name) :]) for column in columns)
    return name if numbered and name not in ("", "x") else None


class Amounts:
    """A user's `per`: one number for the exposures, or a dict by name. It records the names that were asked for."""

    def __init__(self, per: Any) -> None:
        self.names: list[str] = []
        self.for_exposures: float | None = None
        self._given: dict[str, float] = {}
        if isinstance(per, Mapping | pd.Series):
            self._given = {as_text(name): self._checked(f"per[{name!r}]", value) for name, value in per.items()}
        elif per is not None:
            self.for_exposures = self._checked("per, unless a dict by column,", per)

    @staticmethod
    def _checked(what: str, value: Any) -> float:
        if check_number(what, value) == 0:
            raise ValueError(f"{what} is 0, for which every ratio is 1. Give the rise that the ratio is to be for.")
        return float(value)

    def of(self, *names: str | None, default: float = 1.0) -> float:
        """The amount of something that goes by any of these `names`."""
        known = [name for name in names if name is not None]
        self.names += known
        given = {name: self._given[name] for name in known if name in self._given}
        if len(set(given.values())) > 1:
            raise ValueError(f"per differs between {listing(given)}, which share one effect. Give them one amount.")
        return next(iter(given.values()), default)

    def of_exposure(self, *names: str | None, default: float = 1.0, binary: bool = False) -> float:
        """As `of`, but a single number for all the exposures applies too, unless this one is only ever 0 or 1."""
        return self.of(*names, default=default if binary else self.for_exposures or default)

    def check_all_used(self) -> None:
        check_amount_names(list(self._given), self.names)


def per_or_increment(per: Any, increment: Any) -> Any:
    """Whichever of an argument's two names was given, or else 1."""
    if per is not None and increment is not None:
        raise ValueError("per and increment are two names for one argument. Give only per.")
    return next((given for given in (per, increment) if given is not None), 1.0)


def check_amount_names(given: Sequence[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            mend = f"Did you mean {near[0]!r}?" if near else f"It takes {listing(dict.fromkeys(known), 10) or 'none'}."
            raise ValueError(
                f"per names {name!r}, which has no ratio for a rise: it is a factor, a curve or not in the model. "
                + mend
            )


def effects_table(effects: Sequence[Effect], measure: str, prob: float, interval: str) -> pd.DataFrame:
    values = np.column_stack([effect.values for effect in effects])
    table = describe(values, pd.Index([effect.label for effect in effects], name="term"), prob, interval)
    table.insert(0, "measure", [effect.measure or measure for effect in effects])
    table.insert(1, "per", [effect.per for effect in effects])
    table["p_above_null"] = [(effect.draws > 0).mean() for effect in effects]
    return table


def read_labels(labels: Any, tables: Iterable[pd.DataFrame]) -> dict[str, str]:
    """A user's words for what is in some tables of `effects()`. One dict can serve many, so only a near miss warns."""
    if labels is not None and not isinstance(labels, Mapping):
        raise ValueError("labels must be a dict from names to your words, such as {'sbp': 'Blood pressure'}.")
    mine = {as_text(name): str(words) for name, words in (labels or {}).items()}
    parts = [part for table in tables for label, words in table.attrs["words"].items() for part in (label, *words)]
    known = {_key(part) for part in parts}
    levels = {part[1]: _key(part) for part in parts if isinstance(part, tuple)}
    for name in set(mine) - known:
        near = [levels[name]] if name in levels else difflib.get_close_matches(name, known - set(mine), 1, _ALIKE)
        if near:
            _warn(
                f"labels names {name!r}, which is no column, level or row here. Did you mean {near[0]!r}?", UserWarning
            )
    return mine


def _key(part: str | tuple[str, str]) -> str:
    return part if isinstance(part, str) else "=".join(part)


def worded(table: pd.DataFrame, labels: Mapping[str, str]) -> list[str]:
    """The rows of `effects()` as a reader should see them, with the user's `labels` for columns and levels."""

    def spelt(label: str) -> str:
        words = table.attrs["words"][label]
        if label in labels and label not in map(_key, words):
            return labels[label]
        return "".join(labels.get(_key(part), part if isinstance(part, str) else part[1]) for part in words)

    return [spelt(label) for label in table.index]
