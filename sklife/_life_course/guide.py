"""Where the life course posterior's peaks are: one for each sign of the effect, and with groups for each group's."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._inference.guide import Guide, OwnStart
from .._inference.laplace import Mode
from .._support.typing import Array
from .density import LifeCourseDensity
from .directions import FreeFit, OneSign
from .hierarchical import EFFECT_SD, INTERCEPT_SD, HierarchicalDensity
from .orthant_move import OrthantMove

# A group's lesser sign gets a start of its own if its log-likelihood is within this of the better one's.
_RIVAL_DROP = 12.0
_MOST_RIVALS = 4
_HELD_AT_ZERO = 1e-4  # the scale of group intercepts that the model lacks


class LifeCourseGuide(Guide):
    density: LifeCourseDensity

    @property
    def _periods(self) -> Array:
        """Their places among the coefficients."""
        return self.density.first_slope + np.arange(self.density.n_periods)

    @cached_property
    def _free_fit(self) -> FreeFit:
        parameters = self.density.space.parameters
        of_periods = np.repeat(parameters["effect"].scale, self.density.n_periods)
        of_modifiers = parameters["modifier_coef"].scale if "modifier_coef" in parameters else np.empty(0)
        of_products = np.tile(of_modifiers, self.density.n_periods)
        return FreeFit(self.density, np.concatenate([of_periods, parameters["coef"].scale, of_products]))

    def opposed_periods(self) -> Array | None:
        """With estimated weights: a harmful and a protective period, if the data clearly show both."""
        places = self._free_fit.opposed([self._periods])
        return None if places is None else np.array(places) - self.density.first_slope

    def starts(self) -> Sequence[Array]:
        space, guesses = self.density.space, dict(self.density.linear.guesses)
        if "weights" not in space.parameters:
            return [space.point({"intercept": self.density.design.baseline} | guesses)]
        points: list[Array] = []
        for peak in self._free_fit.both_signs(self._periods):
            if peak.effect or not points:
                best = self._free_fit.given(self._periods, peak.effect * peak.weights)
                coef, products = np.split(best[self._periods[-1] + 1 :], [space.parameters["coef"].size])
                values = {
                    "intercept": best[0],
                    "coef": coef,
                    "modifier_coef": products.reshape(len(self._periods), -1).sum(axis=0),
                }
                points.append(space.point(values | guesses | {"effect": peak.effect, "weights": peak.weights}))
        return points

    def own_start(
        self, rng: np.random.Generator, n_walkers: int | None, usual: int, peaks: Sequence[Mode]
    ) -> OwnStart | None:
        parameters = self.density.space.parameters
        if peaks or "weights" not in parameters or "modifier_coef" in parameters or self.density.n_periods == 1:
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
        self._places = [density.first_slope + np.flatnonzero(self._group == group) for group in range(len(lived))]

    @cached_property
    def _free_fit(self) -> FreeFit:
        parameters = self.density.space.parameters
        of_periods = np.repeat(parameters["effect"].scale, len(self._group))
        of_intercepts = np.full(len(self._places), INTERCEPT_SD if "intercept_sd" in parameters else _HELD_AT_ZERO)
        of_intercepts *= self.density.design.unit
        return FreeFit(self.density, np.concatenate([of_periods, of_intercepts, parameters["coef"].scale]))

    def opposed_periods(self) -> Array | None:
        """With estimated weights: a harmful and a protective period, if the data clearly show both in a group."""
        places = self._free_fit.opposed(self._places)
        return None if places is None else self._period[np.array(places) - self.density.first_slope]

    def _point(self, peaks: Sequence[OneSign]) -> Array:
        """The coordinates at which each group is on the given peak."""
        effects, shares = np.array([peak.effect for peak in peaks]), np.concatenate([peak.weights for peak in peaks])
        places = np.concatenate(self._places)
        best = self._free_fit.given(places, effects[self._group] * shares)
        intercepts, coef = np.split(best[places[-1] + 1 :], [len(peaks)])
        values = {"intercept": best[0] + intercepts.mean(), "coef": coef, **self.density.linear.guesses}
        return self.density.point(values, effects, shares, intercepts)

    def starts(self) -> Sequence[Array]:
        """Every group on its better sign; all on one sign; and the nearest rivals, which differ in one group."""
        space, design = self.density.space, self.density.design
        if "weights" not in space.parameters:
            spreads = {
                "effect_sd": EFFECT_SD * space.parameters["effect"].scale[0],
                "intercept_sd": INTERCEPT_SD * design.unit,
            }
            return [space.point({"intercept": design.baseline, **spreads, **self.density.linear.guesses})]
        better, lesser = zip(*(self._free_fit.both_signs(places) for places in self._places))
        choices = [[a if a.sign == sign else b for a, b in zip(better, lesser)] for sign in (1, -1)]
        choices = [peaks for peaks in choices if any(peak.effect for peak in peaks)] + [list(better)]
        gaps = np.array([b.drop - a.drop if b.effect else np.inf for a, b in zip(better, lesser)])
        if self._free_fit.opposed(self._places):
            for group in np.argsort(gaps)[: min(_MOST_RIVALS, (gaps < _RIVAL_DROP).sum())]:
                choices.append([*better[:group], lesser[group], *better[group + 1 :]])
        distinct = {tuple(peak.sign for peak in peaks): peaks for peaks in choices}
        return [self._point(peaks) for peaks in distinct.values()]
