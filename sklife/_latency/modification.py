"""How modifiers change the effect of a dose.

They add to a log rate ratio, and multiply a linear excess. Either happens inside a logarithm, so unlike those of other
terms their part is no copy of the term that could be added to the predictor.
"""

import numpy as np

from .._data.modifiers import Modification
from .._support.logs import SAFE_LOG_OF_FACTOR
from .._support.typing import Array, Params

_EXCESS_SLOPES = ("effect", "dose_quadratic")  # all of which one factor multiplies


def modified(effect: Array, change: Array, multiplies: bool) -> Array:
    return effect * np.exp(np.minimum(change, SAFE_LOG_OF_FACTOR)) if multiplies else effect + change


def moved(draws: Params, coded: Array, multiplies: bool) -> Params:
    """`draws` with the effect as it is where the modifiers' columns are higher by one `coded` row."""
    if not len(coded):
        return draws
    effect = draws["effect"]
    change = draws["modifier_coef"].reshape(len(effect), -1, len(coded)) @ coded
    if not multiplies:
        return draws | {"effect": effect + change.reshape(effect.shape)}
    return draws | {name: modified(draws[name].T, change[:, 0], True).T for name in _EXCESS_SLOPES if name in draws}


class DoseModification(Modification):
    def moved(self, draws: Params, coded: Array) -> Params:
        return moved(draws, coded, self.modifiers.multiplies)
