"""How the rate responds to a dose, and to the time since it."""

from typing import Any

import numpy as np

from .._data.spread import Distribution
from .._estimator.curves import Response, ResponseWords
from .._support.arguments import check_number, read_values
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from .effect_rows import exposure_name, log_ratios
from .extrapolation import doubts_of_doses, doubts_of_modifiers, remarks_on_reference
from .layout import DoseLayout
from .rates import Doses, Rates, steady_excess


def _refuse_negative(doses: Array) -> Array:
    if doses.min() < 0:
        raise ValueError(f"A dose cannot be below 0; got {doses.min():g}.")
    return doses


class DoseResponse(Response):
    """`draws` hold the effect as it is `at` some modifiers."""

    def __init__(self, layout: DoseLayout, draws: Params, at: Any) -> None:
        held, name = layout.modifiers.held(at), exposure_name(layout)
        self._layout, self.draws = layout, layout.modification.at(draws, held)
        self.notes = (
            [Note(f"at {layout.modifiers.spelt(held)}"), *doubts_of_modifiers(layout, at or {})] if held else []
        )
        when = "spread over time as in the data" if layout.model.basis else "once its latency has passed"
        summed = f"rate ratios for a dose {when}"
        self.words = ResponseWords(name, f"cumulative {name}", "years_since_exposure", summed, "one dose of {:g}")

    @property
    def distribution(self) -> Distribution | None:
        return self._layout.distribution

    def read(self, name: str, given: Any) -> Array:
        return _refuse_negative(read_values(name, given))

    def years(self, name: str, given: Any, step: float) -> Array:
        if given is None:
            return np.arange(0, self._layout.longest_time + step, step)
        if (times := read_values(name, given)).min() < 0:
            raise ValueError(f"{name} are years since exposure, and must be at least 0.")
        return times

    def reference(self, given: Any) -> tuple[float, list[Note]]:
        dose = _refuse_negative(np.array([0.0 if given is None else check_number("reference", given)]))
        doubts = self.doubts(dose) if dose[0] else remarks_on_reference(self._layout, dose)
        return float(dose[0]), [Note(f"against a dose of {dose[0]:g}"), *doubts]

    def doubts(self, values: Array) -> list[Note]:
        return doubts_of_doses(self._layout, values)

    def cumulative(self, values: Array, reference: float) -> Array:
        layout, doses = self._layout, np.append(values, reference)
        logs = log_ratios(layout, steady_excess(layout.model, doses / layout.per, self.draws), doses)
        return (logs[:-1] - logs[-1]).T

    def by_lag(self, values: Array, reference: float, lags: Any) -> tuple[Array, Array, list[Note]]:
        layout, doses, times, doubts = self._layout, np.append(values, reference), self.years("lags", lags, 1.0), []
        if times.max() > layout.longest_time + 1:
            doubts.append(caution(f"no dose in the data is over {np.ceil(layout.longest_time):g} years old"))
        rates = Rates(layout.model, Doses.single(doses / layout.per, times), np.empty((len(doses) * len(times), 0)))
        excess = rates.excess(self.draws) if layout.model.form == "linear" else rates(self.draws)
        logs = log_ratios(layout, excess, doses.repeat(len(times))).reshape(len(doses), len(times), -1)
        return times, np.moveaxis(logs[:-1] - logs[-1], -1, 0), doubts
