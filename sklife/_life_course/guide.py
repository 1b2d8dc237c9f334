"""Where the life course posterior's peaks are: one for each sign of the effect, and with groups for each group's."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._inference.density import Density
from .._inference.guide import Guide, OwnStart
from .._inference.laplace import Mode
from .._inference.space import Simplex
from .._support.typing import Array
from .._terms.base import PredictorGuide
from .._terms.density import LinearDensity
from .directions import FreeFit, OneSign
from .hierarchical import EFFECT_SD, INTERCEPT_SD, HierarchicalDensity
from .orthant_move import OrthantMove

# A group's lesser sign gets a start of its own if its log-likelihood is within this of the better one's.
_RIVAL_DROP = 12.0
_MOST_RIVALS = 4


def has_estimated_weights(density: Density) -> bool:
    return isinstance(density.space.parameters.get("weights"), Simplex)


class PeriodsGuide(PredictorGuide):
    density: LinearDensity

    @property
    def _periods(self) -> Array:
        """Their places among the coefficients."""
        return np.r_[self.density.places[0]]

    @cached_property
    def _free_fit(self) -> FreeFit:
        return FreeFit(self.density)

    def opposed_periods(self) -> Array | None:
        """With estimated weights: a harmful and a protective period, if the data clearly show both."""
        places = self._free_fit.opposed([self._periods])
        return None if places is None else np.array(places) - self.density.first_slope

    def starts(self) -> Sequence[Array]:
        if not has_estimated_weights(self.density):
            return super().starts()
        points: list[Array] = []
        for peak in self._free_fit.both_signs(self._periods):
            if peak.effect or not points:
                others = self._free_fit.given(peak.effect * peak.weights)
                points.append(self.density.space.point(others | {"effect": peak.effect, "weights": peak.weights}))
        return points

    def own_start(
        self, rng: np.random.Generator, n_walkers: int | None, usual: int, peaks: Sequence[Mode]
    ) -> OwnStart | None:
        if peaks or not has_estimated_weights(self.density) or "modifier_coef" in self.density.space.parameters:
            return None
        if len(self._periods) == 1:
            return None
        move = OrthantMove.if_good(self.density, self._free_fit.mode, self._free_fit.scales, rng)
        return (move.start(n_walkers or usual, rng), move) if move else None


class GroupedGuide(Guide):
    """`lived` is (group, period)."""

    density: HierarchicalDensity
    needs_hamiltonian = True

    def __init__(self, density: HierarchicalDensity, lived: Array) -> None:
        super().__init__(density)
        self._group, self._period = np.nonzero(lived)
        # For each group, the places of its lived periods among the coefficients.
        self._places = [density.given.first_slope + np.flatnonzero(self._group == group) for group in range(len(lived))]

    @cached_property
    def _free_fit(self) -> FreeFit:
        return FreeFit(self.density.given)

    def opposed_periods(self) -> Array | None:
        """With estimated weights: a harmful and a protective period, if the data clearly show both in a group."""
        places = self._free_fit.opposed(self._places)
        return None if places is None else self._period[np.array(places) - self.density.given.first_slope]

    def _point(self, peaks: Sequence[OneSign]) -> Array:
        """The coordinates at which each group is on the given peak."""
        effects, shares = np.array([peak.effect for peak in peaks]), np.concatenate([peak.weights for peak in peaks])
        values = self._free_fit.given(effects[self._group] * shares, len(peaks))
        return self.density.point(values, effects, shares, values["group_intercept"])

    def starts(self) -> Sequence[Array]:
        """Every group on its better sign; all on one sign; and the nearest rivals, which differ in one group."""
        space, design = self.density.space, self.density.given.design
        if not has_estimated_weights(self.density):
            spreads = {
                "effect_sd": EFFECT_SD * space.parameters["effect"].scale[0],
                "intercept_sd": INTERCEPT_SD * design.unit,
            }
            return [space.point(self.density.given.first_guess | spreads)]
        better, lesser = zip(*(self._free_fit.both_signs(places) for places in self._places))
        choices = [[a if a.sign == sign else b for a, b in zip(better, lesser)] for sign in (1, -1)]
        choices = [peaks for peaks in choices if any(peak.effect for peak in peaks)] + [list(better)]
        gaps = np.array([b.drop - a.drop if b.effect else np.inf for a, b in zip(better, lesser)])
        if self._free_fit.opposed(self._places):
            for group in np.argsort(gaps)[: min(_MOST_RIVALS, (gaps < _RIVAL_DROP).sum())]:
                choices.append([*better[:group], lesser[group], *better[group + 1 :]])
        distinct = {tuple(peak.sign for peak in peaks): peaks for peaks in choices}
        return [self._point(peaks) for peaks in distinct.values()]
