"""What distributed lags and pooled sites add to the two sides of a contrast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.contrast import Contrast
from .._data.table import each_column
from .._support.notes import Note
from .._support.typing import Array
from .layout import DayLayout
from .sites import POPULATION
from .view import doubts_of_history


def with_lags(side: Any, layout: DayLayout) -> Any:
    """A surface's own column, where none of its lags is given, becomes all of them."""
    for name, surface in (layout.surfaces | layout.covariates.surfaces).items():
        if isinstance(side, Mapping | pd.Series | pd.DataFrame) and name in side and surface.columns != [name]:
            lags = dict.fromkeys(surface.columns, side[name])
            if isinstance(side, Mapping):
                side = lags | {key: value for key, value in side.items() if key != name}
            elif not any(lag in side for lag in lags):
                rest = side.drop(name, axis=side.ndim - 1)
                side = rest.assign(**lags) if side.ndim == 2 else pd.concat([rest, pd.Series(lags)])
    return side


def doubts_of_lags(sides: Contrast, layout: DayLayout) -> list[Note]:
    """Of values beyond a curve's data. Sides that differ in a lagged column and not in its lags are refused."""
    notes = []
    for name, surface in (layout.surfaces | layout.covariates.surfaces).items():
        left, right = (side.numbers([lag for lag in surface.columns if lag in side.names]) for side in sides)
        if name in sides.left.names and (left == right).all():
            first, second = (side.numbers([name], allow_missing=True) for side in sides)
            if not np.array_equal(first, second, equal_nan=True):
                raise ValueError(
                    f"The two sides differ in {name!r} but not in its lags, which are what the model reads. "
                    f"Make the lags again with add_lags; or for one value at all the lags, give {{{name!r}: value}}."
                )
        notes += doubts_of_history(layout, name, np.append(left[left != right], right[left != right]))
    return notes


def places_of(sides: Contrast, layout: DayLayout) -> tuple[Array, list[Note]]:
    """Each row's site, if the sides name one; and what a table must say of them."""
    if layout.sites is None or not set(each_column(layout.site)) <= set(sides.left.names):
        return np.full(len(sides.left), POPULATION), [Note("for the population of sites")] if layout.sites else []
    left, right = (layout.places(side) for side in sides)
    if (left != right).any():
        raise ValueError(
            "The two sides are at different sites, whose rates the design cannot compare. "
            "Give both one site; site_effects() has the effect at each."
        )
    own_modifiers = layout.own_modifiers if left.max() >= 0 else []
    return left, [Note("at each row's site"), *layout.unseen_sites(sides.left), *own_modifiers]
