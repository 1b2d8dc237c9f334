"""Products of exposures and modifiers, centred while they are sampled."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._designs.sets import Sets
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from .covariates import Covariates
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


@dataclass
class Interactions:
    """With centred products, the default priors of the effect and of the modifiers' own effects apply in mid-data.

    The modifiers' columns are `to_constant` plus the covariates' times `to_coef`, which is (column, covariate).
    """

    exposure_centre: Array
    modifier_centre: Array
    to_coef: Array
    to_constant: Array

    @classmethod
    def of(
        cls,
        modifiers: Modifiers,
        covariates: Covariates,
        exposures: Array,
        coded: Array,
        weights: Array | None,
        given: Collection[str],
    ) -> Interactions:
        """`given` names the user's priors, which apply as reported: nothing is centred that would shift those."""
        to_coef, to_constant = covariates.expressing(modifiers.coding)
        own = [f"coef[{label}]" for label in np.array(covariates.labels)[to_coef.any(axis=0)]]
        centred = not {"intercept", "baseline_hazard", "coef", *own} & set(given)
        of_effect = any(name.partition("[")[0] == "effect" for name in given)
        centre = modifier_centre(modifiers, coded, weights, prior_given=of_effect)
        return cls(moments(exposures, weights)[0] * centred, centre, to_coef, to_constant)

    def columns(self, exposures: Array, coded: Array) -> Array:
        return products(exposures - self.exposure_centre, coded - self.modifier_centre)

    def at_zero(self, slopes: Array) -> tuple[Array, Array, Array]:
        """From the products' (walker, exposure, column) slopes, what uncentring adds to the others.

        Those are the exposures' (walker, exposure) slopes, the covariates' slopes, and the constant.
        """
        on_modifiers = -self.exposure_centre @ slopes
        constant = on_modifiers @ (self.to_constant - self.modifier_centre)
        return -slopes @ self.modifier_centre, on_modifiers @ self.to_coef, constant
