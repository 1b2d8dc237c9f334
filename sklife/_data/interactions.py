"""Products of exposures and modifiers: where they are centred, and when the data say nothing of them."""

import numpy as np

from .._designs.sets import Sets
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .modifiers import Modifiers
from .spread import moments

_FAR_OUTSIDE = 1.5  # SDs beyond the nearest value


def products(exposures: Array, modifiers: Array) -> Array:
    """(row, column): the modifiers' columns times each exposure in turn."""
    return (exposures[:, :, None] * modifiers[:, None]).reshape(len(exposures), -1)


def modifier_centre(modifiers: Modifiers, coded: Array, weights: Array | None, *, prior_given: bool) -> Array:
    """Where the effect is sampled: at the modifiers' means, unless the user's prior says what it is at their origin."""
    means, spreads = moments(coded, weights)
    if not prior_given:
        return means
    for name in modifiers.points:
        place = modifiers.coding.place_of(name)
        if np.abs(coded[:, place]).min() > _FAR_OUTSIDE * spreads[place].item():
            _warn(
                f"Your prior of the effect applies where {name} is 0, far outside the data, so it also pulls the "
                f"effect's change with {name} toward 0. Subtract a typical value, such as {modifiers.typical[name]:g}.",
                note=caution(f"the prior of effect applies at {name}=0, far outside the data"),
            )
    return np.zeros_like(means)


def _never_varies(exposures: Array, level: Array, sets: Sets | None) -> bool:
    """Whether some exposure is the same in all the rows of a level; or in each set, if the level is one of sets."""
    if sets is not None and not np.isin(sets.member_of[~level], sets.member_of[level]).any():
        exposures = exposures - exposures[sets.edges[:-1]][sets.member_of]
    return not level.any() or bool((np.ptp(exposures[level], axis=0) == 0).any())


def warn_if_unmodifiable(modifiers: Modifiers, exposures: Array, coded: Array, sets: Sets | None) -> None:
    """Warn of a level at which the data say nothing of the effect."""
    for name in modifiers.coding.columns:
        own, values = coded[:, modifiers.coding.place_of(name)], modifiers.values_of(name)
        if name in modifiers.points and not np.isin(own, values).all():
            continue
        for value in values:
            level = (own == modifiers.coded({name: value})[modifiers.coding.place_of(name)]).all(axis=1)
            if _never_varies(exposures, level, sets):
                where = modifiers.spelt({name: value})
                _warn(
                    f"The exposure never varies where {where}, "
                    "so its effect there reflects the prior and not the data. Merge that level with another.",
                    note=caution(f"the effect where {where} is its prior"),
                )
