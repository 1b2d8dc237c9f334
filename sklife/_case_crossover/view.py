"""One exposure's response as a user asks for it: at a site, at some modifiers, and against a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data.spread import Distribution
from .._data.table import listing
from .._estimator.curves import Response, ResponseWords
from .._support.arguments import check_number, read_values
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from .layout import DayLayout
from .responses import LaggedExposure, responses
from .sites import NEW, POPULATION

_AT_AN_END = 0.1  # the share of the draws past which a minimum at the end of its range needs saying
_VAGUE = 0.5  # the share of that range past which the minimum's interval means that there may be none


def chosen_response(layout: DayLayout, exposure: Any) -> LaggedExposure:
    every = responses(layout)
    own = [name for name, response in every.items() if response.parameter == "effect"]
    if exposure is None and len(own) > 1:
        raise ValueError(f"This model has several exposures. Choose one of {listing(own)} with exposure=.")
    if exposure is not None and (not isinstance(exposure, str) or exposure not in every):
        raise ValueError(f"exposure must be one of {listing(every)}, each with all its lags; got {exposure!r}.")
    return every[own[0] if exposure is None else exposure]


def _place(layout: DayLayout, site: Any) -> int:
    if layout.sites:
        return layout.sites.place_of(site)
    if site is not None:
        raise ValueError("This model has one effect for all its sites. For each site's own, fit pooling='partial'.")
    return POPULATION


def _held(layout: DayLayout, place: int, at: Any) -> dict[str, Any]:
    """The modifiers' values. At a fitted site, those that are constant there are its own, and are left out."""
    held = layout.modifiers.held(at)
    for name in layout.site_modifiers if place >= 0 else []:
        if name in (at or {}):
            raise ValueError(f"Each site has its own {name!r}. Leave it out of at=, or give site='new'.")
        del held[name]
    return held


@dataclass
class DailyResponse(Response):
    """`draws` hold the slopes that apply.

    `ranges` are the distributions that bear on it, the narrowest first, by their names for a reader. A model that was
    saved without them has none. `rows` are what the fit counted, such as "days". Any two `levels` stand for 0 and 1.
    """

    exposure: LaggedExposure
    draws: Params
    ranges: dict[str, Distribution]
    notes: list[Note]
    site_modifiers: Sequence[str] = ()
    rows: str = "rows"
    is_binary: bool = False
    levels: Sequence[str] = ()

    @classmethod
    def of(cls, layout: DayLayout, draws: Params, exposure: Any, site: Any = None, at: Any = None) -> DailyResponse:
        response, place = chosen_response(layout, exposure), _place(layout, site)
        held, known, notes = _held(layout, place, at), {}, []
        if layout.sites and place >= 0:
            known[f"the data of {layout.sites.labels[place]}"] = layout.sites.distributions[place]
            notes.append(Note(f"at the site {layout.sites.labels[place]}"))
        elif layout.sites:
            notes.append(Note("at a new site" if place == NEW else "for the population of sites"))
        draws = layout.predictor().modification.at(layout.slopes_at(draws, place), held)
        if held and response.parameter == "effect":
            notes.append(Note(f"at {layout.modifiers.spelt(held)}"))
            for name in (at or {}).keys() & layout.distributions.keys():
                notes += layout.distributions[name].doubts(f"{name}=", read_values(f"at[{name!r}]", at[name]))
            for level in (layout.modifiers.spelt({name: held[name]}) for name in [*(at or {}), *held]):
                known[f"the data where {level}"] = layout.level_distributions.get(level, {})
        known["the data"] = layout.distributions
        ranges = {where: each[response.name] for where, each in known.items() if response.name in each}
        return cls(response, draws, ranges, notes, layout.site_modifiers)

    @property
    def distribution(self) -> Distribution | None:
        return next(iter(self.ranges.values()), None)

    @property
    def words(self) -> ResponseWords:  # type: ignore[override]
        name = self.exposure.name
        single = f"one {self.step} at {name.replace('{', '{{').replace('}', '}}')}={{:g}}"
        return ResponseWords(name, name, "lag", "rate ratios, summed over the lags", single)

    @property
    def step(self) -> str:
        """What one lag stands for."""
        return {"days": "day", "weeks": "week", "months": "month"}.get(self.rows, "exposure")

    @property
    def for_plots(self) -> dict[str, Any]:
        own = {"exposure": self.exposure.name, "curved": bool(self.exposure.curve), "rows": self.rows}
        return super().for_plots | own | {"site_modifiers": self.site_modifiers}

    def usual_values(self) -> Array:
        return np.array([0.0, 1.0]) if self.is_binary else super().usual_values()

    def read(self, name: str, given: Any) -> Array:
        if self.levels and np.ndim(given) < 2:
            given = [self.levels.index(each) if each in self.levels else each for each in np.atleast_1d(given).tolist()]
        return read_values(name, given)

    def cumulative(self, values: Array, reference: float) -> Array:
        return self.exposure.cumulative(self.draws, values, reference)

    def by_lag(self, values: Array, reference: float, lags: Any) -> tuple[Array, Array, list[Note]]:
        if (known := self.exposure.lags) is None:
            raise ValueError(
                f"A moving average of {self.exposure.name!r} has one effect for all its lags. Use exposure_response."
            )
        wanted = sorted(known) if lags is None else read_values("lags", lags).tolist()
        if not set(wanted) <= set(known):
            raise ValueError(f"lags must be among the model's, {listing(sorted(known), 30)}; got {lags!r}.")
        logs = self.exposure.at_lags(self.draws, values, reference)[..., [known.index(lag) for lag in wanted]]
        return np.array(wanted, dtype=int), logs, []

    def percentiles(self, *percents: int) -> list[float]:
        """Rounded, and each value once."""
        distribution = self.known_distribution()
        return list(dict.fromkeys(distribution.rounded(distribution.percentiles[each]) for each in percents))

    def doubts(self, values: Array) -> list[Note]:
        """Against the first range that some of them lie outside."""
        found = (known.doubts(f"{self.exposure.name}=", values, where) for where, known in self.ranges.items())
        return next(filter(None, found), [])

    @cached_property
    def lowest(self) -> Array:
        if not self.exposure.curve:
            raise ValueError(
                f"The effect of {self.exposure.name!r} is a straight line, which has no minimum. "
                f"Let it bend, with DistributedLag({self.exposure.name!r}, max_lag, curve=Spline())."
            )
        return self.exposure.lowest(self.draws, self.known_distribution())

    def doubts_of_lowest(self) -> list[Note]:
        low, high = (self.known_distribution().percentiles[percent] for percent in (1, 99))
        name, notes = self.exposure.name, []
        if (share := np.mean((self.lowest <= low) | (self.lowest >= high))) > _AT_AN_END:
            notes.append(
                caution(f"in {share:.0%} of the draws, risk is lowest at the 1st or 99th percentile of {name}")
            )
        if np.ptp(np.quantile(self.lowest, [0.025, 0.975])) > _VAGUE * (high - low):
            notes.append(caution(f"the data do not settle at which {name} risk is lowest"))
        return notes

    def reference(self, given: Any) -> tuple[float, list[Note]]:
        """The value to compare with, and what a table must say of it."""
        name = self.exposure.name
        if given is not None:
            value = check_number("reference", given)
            return value, [Note(f"against {name}={value:g}"), *self.doubts(np.array([value]))]
        if not self.exposure.curve:
            is_outside = any(len(known.outside(np.zeros(1))) for known in self.ranges.values())
            return 0.0, [Note(f"against {name}=0, which lies outside the data" if is_outside else f"against {name}=0")]
        value = self.known_distribution().rounded(np.median(self.lowest))
        return value, [Note(f"against {name}={value:g}, where risk is lowest"), *self.doubts_of_lowest()]


def lowest_points(layout: DayLayout, draws: Params) -> dict[str, float]:
    """The default reference of each exposure that is a curve: the population's, at the typical modifiers."""
    curves = [name for name, surface in layout.surfaces.items() if surface.curve]
    return {name: DailyResponse.of(layout, draws, name).reference(None)[0] for name in curves}


def doubts_of_history(layout: DayLayout, name: str, history: Array) -> list[Note]:
    """Of a table's values of a curve, against all the data."""
    response = responses(layout)[name]
    return (
        DailyResponse(response, {}, {"the data": layout.distributions[name]}, []).doubts(history)
        if response.curve
        else []
    )
