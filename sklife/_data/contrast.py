"""The two sides of a contrast, such as an odds ratio between histories."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._support.arguments import check_number
from .._support.notes import Note
from .._support.typing import Array
from ..exceptions import _warn
from .covariates import Covariates
from .modifiers import Modifiers
from .numbers import as_text
from .table import Columns, Table, listing

_MOST_SHOWN = 4  # columns of a reference, which fit on one line of a heading
_ALIKE = 0.5  # a name is suggested for a misspelt one if they share this much of their letters


def spelt_out(given: Any, together: Mapping[str, list[str]], covariates: Sequence[str] = ()) -> Any:
    """Replaces a dict's key that stands for several exposures, such as "ozone" for its lags, by one for each."""
    if not isinstance(given, Mapping):
        return given
    short = [name for name in given if name in together and name not in covariates and name not in together[name]]
    long = {each: given[name] for name in short for each in together[name]}
    return long | {name: value for name, value in given.items() if name not in short}


def by_exposure(name: str, value: Any, exposures: Sequence[str]) -> Array:
    """An argument that is one number, or a dict with one for each exposure."""
    if isinstance(value, Mapping | pd.Series):
        value = {as_text(exposure): number for exposure, number in value.items()}
        if set(value) != set(exposures):
            raise ValueError(f"{name} must be one number, or have one for each of {listing(exposures)}.")
        return np.array([check_number(name, value[exposure]) for exposure in exposures])
    return np.full(len(exposures), check_number(name, value))


def differs(left: Table, right: Table, name: str) -> bool:
    """Whether the two sides of a contrast differ in a column. Cells that are empty in both do not."""
    first, second = (side.frame[name].astype(object) for side in (left, right))
    if (first.isna() != second.isna()).any():
        return True
    return bool((first.dropna().to_numpy() != second.dropna().to_numpy()).any())


def _suggestion(name: str, columns: Columns) -> str:
    near = difflib.get_close_matches(name, columns.names, 1, _ALIKE)
    return f" Did you mean {near[0]!r}?" if near else ""


def _matched_on(name: str) -> ValueError:
    return ValueError(
        f"The sets are matched on {name!r}, so the design cannot compare people who differ in it. "
        "Give it one value on both sides; effects() compares the exposure's effects at its levels."
    )


def loose_table(X: Any, columns: Columns, exposures: Sequence[str], owner: str) -> Table:
    """A table that may be a single row, hold the exposures alone, or be one number for all the exposures."""
    if isinstance(X, Table):
        return X
    if (
        isinstance(X, pd.Series)
        and not isinstance(X.index, pd.RangeIndex)
        and any(as_text(label) in columns.names for label in X.index)
    ):
        X = X.to_frame().T.infer_objects()
    elif not isinstance(X, Mapping) and not hasattr(X, "columns"):
        depth = np.array(X, dtype=object).ndim
        if depth == 0:
            X = dict.fromkeys(exposures, X)
        elif depth == 1:
            X = {exposures[0]: X} if len(exposures) == 1 else [list(X)]
    table = Table(X).with_exposure_levels(columns.exposure_levels)
    if isinstance(X, Mapping):
        return table
    # An array as wide as the one that fit saw is in that order, even if all its columns are exposures.
    reordered = set(exposures) == set(columns.names) and list(exposures) != columns.names
    if not table.named and len(table.names) == len(exposures) and not reordered:
        return table.renamed(exposures)
    return columns.align(table, owner)


def paired(X: Any, reference: Any, columns: Columns, exposures: Sequence[str], owner: str) -> tuple[Table, Table]:
    """Both sides with the same rows and columns. A column that the reference lacks keeps X's values."""
    left, right = (loose_table(side, columns, exposures, owner) for side in (X, reference))
    if len(right) not in (1, len(left)):
        raise ValueError(f"reference has {len(right)} rows. It needs one, or one for each of X's {len(left)} rows.")
    if len(right) > 1 and not right.index.equals(left.index) and set(right.index) == set(left.index):
        raise ValueError("X and reference have the same index labels in another order. Pass reference.loc[X.index].")
    rows = right.frame.iloc[np.arange(len(left)) % len(right)].set_axis(left.index)
    for name in right.names:
        if name not in columns.names and not (name in left.names and left.frame[name].equals(rows[name])):
            near = _suggestion(name, columns)
            raise ValueError(f"The two sides differ in {name!r}, which fit did not see. Leave it out.{near}")
        if name not in left.names:
            raise ValueError(f"reference has the column {name!r}, which X lacks. Give it in both, or in neither.")
    return left, left.with_frame(left.frame.assign(**{name: rows[name].array for name in right.names}))


@dataclass
class Contrast:
    """Two tables with the same rows and columns, and notes on the reference and on whatever was filled in."""

    left: Table
    right: Table
    notes: list[Note]

    def __iter__(self) -> Iterator[Table]:
        return iter((self.left, self.right))


@dataclass
class ContrastReader:
    """Reads what a person would type: whole rows, a few of the exposures, or a covariate alone.

    `age` is the column of the age at which a history is judged, where the exposures are one. `usual_age` stands in
    for it when only covariates are compared.
    """

    columns: Columns
    exposures: list[str]
    covariates: Covariates
    owner: str
    age: str | None = None
    usual_age: float = 0.0
    modifiers: Modifiers = field(default_factory=Modifiers)

    def _loose(self, side: Any) -> Table:
        return loose_table(side, self.columns, self.exposures, self.owner)

    def _named(self, table: Table) -> list[str]:
        return [name for name in self.exposures if name in table.names]

    def _filled(self, table: Table) -> Table:
        """With the exposures that it lacks at the modifiers' baseline, where they cancel even if a modifier differs."""
        absent = ~np.isin(self.exposures, table.names)
        baseline = np.broadcast_to(self.modifiers.baseline, len(absent))[absent]
        return table.with_numbers(np.array(self.exposures)[absent].tolist(), baseline)

    def _with_modifiers(self, left: Table, right: Table) -> tuple[Table, list[Note]]:
        """X with a typical value for each modifier that it lacks."""
        absent = {name: value for name, value in self.modifiers.typical.items() if name not in left.names}
        if not absent or set(absent) & set(right.names):
            return left, []
        return left.with_frame(left.frame.assign(**absent)), [Note(f"at {self.modifiers.spelt(absent)}")]

    def _values(self, side: Table, name: str) -> list[str]:
        """The distinct values of a column, as a heading shows them."""
        values = side.frame[name].dropna().unique()
        if levels := self.columns.exposure_levels.get(name):
            values = [levels[int(code)] for code in np.unique(side.numbers([name], allow_missing=True)) if code >= 0]
        return [f"{value:g}" if isinstance(value, float | np.floating) else as_text(value) for value in values]

    def _against(self, left: Table, right: Table, given: Sequence[str]) -> Note:
        """A note of the reference's values where it differs from X, or else in the columns `given` for it."""
        used = [*self.exposures, *self.covariates.inputs, *self.modifiers.coding.columns, self.age]
        present = [name for name in dict.fromkeys(used) if name in left.names]
        shown = [name for name in present if differs(left, right, name)] or [name for name in present if name in given]
        values = {name: self._values(right, name) for name in (*shown, *self._named(right))}
        if varying := [name for name in shown if len(values[name]) > 1]:
            return Note(f"against each row's own reference value of {listing(varying, _MOST_SHOWN)}")
        parts, doses = [], {value for name in self._named(right) for value in values[name]}
        if len(doses) == 1 and len(self.exposures) > 1 and set(shown) & set(self.exposures):
            parts.append(f"an exposure of {doses.pop()}{' in every year' if self.age else ''}")
            shown = [name for name in shown if name not in self.exposures]
        parts += [f"{name}={values[name][0]}" for name in shown if values[name]]
        more = f" and {len(parts) - _MOST_SHOWN} more" if len(parts) > _MOST_SHOWN else ""
        return Note(f"against {', '.join(parts[:_MOST_SHOWN]) or 'the same exposures and covariates'}{more}")

    def _doubts(self, left: Table, right: Table, has_exposures: bool) -> list[Note]:
        """Notes on the modifiers and curves in which the sides differ, and a warning if a curve is extrapolated."""
        notes = []
        for name in dict.fromkeys([*self.covariates.curves, *self.modifiers.coding.columns]):
            if name not in left.names or not differs(left, right, name):
                continue
            if name not in self.covariates.columns:
                raise _matched_on(name)
            if name in self.modifiers.coding.columns and not has_exposures:
                notes.append(Note(f"at an exposure of {self.modifiers.spelt_baseline}"))
            if curve := self.covariates.curves.get(name):
                if len(outside := curve.outside(np.concatenate([left.number(name), right.number(name)]))):
                    _warn(
                        f"{name}={outside[0]:g} lies outside the data, where its curve goes on as a straight line. "
                        f"Compare values from {curve.span[0]:g} to {curve.span[1]:g}."
                    )
                    notes.append(Note(f"{name}={outside[0]:g} lies outside the data, so its curve is extrapolated"))
        return notes

    def _refuse_unknown(self, table: Table) -> None:
        """A misspelt exposure must not pass for one that was left out."""
        for name in table.names:
            if name not in self.columns.names:
                near = _suggestion(name, self.columns)
                raise ValueError(f"X lacks some exposures and has {name!r}, which fit did not see. Leave it out.{near}")

    def _covariates_alone(self, left: Table, reference: Any) -> tuple[Table, Table, list[Note]]:
        given, notes = [name for name in self.covariates.inputs if name in left.names], []
        if not given:
            if matched := [name for name in self.modifiers.coding.columns if name in left.names]:
                raise _matched_on(matched[0])
            covariates = f", or of {listing(self.covariates.columns)}" if self.covariates.columns else ""
            raise ValueError(
                f"X names no exposure and no covariate. Give some of {listing(self.exposures, 3)}{covariates}."
            )
        if pd.api.types.is_number(reference):
            if reference != 0 and len(given) > 1:
                raise ValueError(f"One number cannot be the reference of {listing(given)}. Give a dict with each.")
            levels = self.covariates.references if reference == 0 else {}
            reference = {name: levels.get(name, reference) for name in given}
            plain = not set(given) & {*levels, *self.covariates.curves}
            if plain and not any(reference.values()) and not left.frame[given].isin([0, 1]).all(axis=None):
                notes.append(Note("so it is for a rise of X's whole value"))
        right = self._loose(reference)
        if not set(given) & set(right.names):
            raise ValueError(
                f"X names only covariates, so reference must give another value of {listing(given)} to compare with."
            )
        if self.age is not None and self.age not in left.names and not self._named(right):
            left = left.with_numbers([self.age], self.usual_age)
            if self.usual_age:
                notes.append(Note(f"for someone unexposed, at age {self.usual_age:g}"))
        return left, right, notes

    def _completed(self, left: Table, right: Table) -> tuple[Table, Table, list[Note]]:
        """Both sides, with the exposures that X lacks filled in."""
        named, theirs = self._named(left), self._named(right)
        absent = [name for name in self.exposures if name not in named]
        if self.age is not None and (named or len(theirs) < len(self.exposures)):
            note = Note("on both sides, the years that are not named are 0, and none after the age counts")
            return self._filled(left), self._filled(right), [note] if named or theirs else []
        if theirs == self.exposures and len(right) in (1, len(left)):
            left = left.with_numbers(absent, right.numbers(absent, allow_missing=True))
        elif extra := [name for name in theirs if name not in named]:
            raise ValueError(f"reference has the column {extra[0]!r}, which X lacks. Give it in both, or in neither.")
        return self._filled(left), right, [Note(f"held equal on both sides: {listing(absent)}")] if named else []

    def read(self, X: Any, reference: Any) -> Contrast:
        if any(isinstance(side, Mapping) and not side for side in (X, reference)):
            raise ValueError("A side of this contrast is an empty dict. Name a column, or give 0 for no exposure.")
        left, notes = self._loose(X), list[Note]()
        named = self._named(left)
        if not named:
            self._refuse_unknown(left)
            left, reference, notes = self._covariates_alone(left, reference)
        right = self._loose(reference)
        if self.age is not None and self.age not in left.names:
            raise ValueError(
                f"A history is judged at the age in {self.age!r}, which is not in X. Add it, as {self.age!r}: 60."
            )
        written_out = len(named) > 1 and named == self.exposures[: len(named)] and set(self._named(right)) <= set(named)
        if self.age is not None and written_out and named != self.exposures:
            left = self._filled(left)
            notes.append(Note(f"the years after {named[-1]!r} are 0, and those that reference lacks are X's"))
        elif named != self.exposures:
            if hasattr(X, "columns") and 2 * len(named) > len(self.exposures):  # a table that has lost a column
                left.require(self.exposures)
            self._refuse_unknown(left)
            left, right, more = self._completed(left, right)
            notes += more
        left, held = self._with_modifiers(left, right)
        given = right.names
        left, right = paired(left, right, self.columns, self.exposures, self.owner)
        doubts = self._doubts(left, right, bool(named))
        return Contrast(left, right, [self._against(left, right, given), *notes, *held, *doubts])
