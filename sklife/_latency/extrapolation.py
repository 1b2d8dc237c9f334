"""Doses and modifiers that a user asks about, and that the data did not reach."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.table import Table
from .._support.arguments import read_values
from .._support.notes import Note
from .._support.typing import Array, Params
from .layout import DoseLayout


def doubts_of_doses(layout: DoseLayout, doses: Array) -> list[Note]:
    """Of weighted doses in the exposure's own unit. No dose at all is the usual reference, and is let pass."""
    return layout.distribution.doubts("the dose ", doses[doses > 0]) if layout.distribution else []


def remarks_on_reference(layout: DoseLayout, doses: Array) -> list[Note]:
    """Of its weighted doses. A reference such as no dose may well be meant, so there is no warning."""
    known = layout.distribution
    if known is None or not len(outside := known.outside(doses)):
        return []
    span = "{:.4g} to {:.4g}".format(*known.span)
    return [Note(f"the reference's dose, {outside[0]:.4g}, lies outside the data, which run from {span}")]


def doubts_of_modifiers(layout: DoseLayout, values: Mapping[str, Any]) -> list[Note]:
    ranges = {name: known for name, known in layout.modifier_distributions.items() if name in values}
    return [note for name in ranges for note in ranges[name].doubts(f"{name}=", read_values(name, values[name]))]


def doubts_of_rows(layout: DoseLayout, table: Table, draws: Params) -> list[Note]:
    """Only a curve's dose is doubted, and only from above: a line is the same at any dose, as its user knows."""
    notes = doubts_of_modifiers(layout, {name: table.number(name) for name in layout.modifier_distributions})
    if layout.model.bend and layout.distribution:
        doses = layout.per * layout.doses(table).weighted(layout.model, draws)
        notes += doubts_of_doses(layout, np.maximum(doses, layout.distribution.span[0]))
    return notes
