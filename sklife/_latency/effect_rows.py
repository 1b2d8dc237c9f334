"""The exposure's rows of `effects()`."""

from dataclasses import replace

import numpy as np

from .._results.effects import Amounts, Effect, ExposureEffects, common_name
from .._support.typing import Array, Params
from ..exceptions import _warn
from .extrapolation import doubts_of_doses
from .layout import DoseLayout
from .rates import LOWEST_RATE_RATIO, steady_excess

_FEW_DRAWS = 0.005  # so small a share moves no interval
_PROPORTIONAL = "that ratio is 1 plus an excess in proportion to the dose, so do not raise it to a power"
_SHARED = "a modifier multiplies the whole excess, so its ratio of excesses is one number for all these rows"


def exposure_name(layout: DoseLayout) -> str:
    return common_name(layout.exposures) or "exposure"


def amount_asked(layout: DoseLayout, per: Amounts, default: float) -> float:
    names = f"cumulative {exposure_name(layout)}", common_name(layout.exposures), *layout.exposures
    return per.of_exposure(*names, default=default)


def log_ratios(layout: DoseLayout, excess: Array, doses: Array) -> Array:
    """From the (case, draw) excesses, or in the log-linear form themselves. Each case is at one of the `doses`."""
    if layout.model.form == "loglinear":
        return excess
    if (impossible := (excess <= -1).mean(axis=1) > _FEW_DRAWS).any():
        _warn(
            f"At a dose of {doses[impossible][0]:g} the linear rate ratio is below 0 in some draws, and is set to "
            f"{LOWEST_RATE_RATIO}. A linear excess holds only for positive doses like those in the data."
        )
    return np.log(np.maximum(1 + excess, LOWEST_RATE_RATIO))


def _along_the_curve(layout: DoseLayout, draws: Params, per: Amounts, label: str) -> ExposureEffects:
    asked = amount_asked(layout, per, np.nan)
    if asked < 0:
        raise ValueError(f"Under a dose response that bends, per is a dose to compare with none; got {asked:g}.")
    doses = np.array(layout.stated_doses if np.isnan(asked) else [asked])
    doubts = doubts_of_doses(layout, np.array([asked]))
    logs = log_ratios(layout, steady_excess(layout.model, doses / layout.per, draws), doses)
    rows = [Effect.of_level(label, f"{dose:g}", "0", each) for dose, each in zip(doses, logs)]
    return ExposureEffects(rows, [note.text for note in doubts])


def _rise(layout: DoseLayout, name: str, when: str, amount: float, slope: Array) -> Effect:
    logs = log_ratios(layout, slope[None] * amount / layout.per, np.array([amount]))[0]
    row = Effect.of_rise(name, amount, logs)
    form = " (linear)" if layout.model.form == "linear" else ""
    return replace(row, label=name + when, words=(name, when, *row.words[1:], form))


def exposure_effects(layout: DoseLayout, draws: Params, per: Amounts) -> ExposureEffects:
    model, name = layout.model, exposure_name(layout)
    label = f"cumulative {name}"
    remarks = [f"{label}: against none, once the latency has passed"]
    shared = [_SHARED] if layout.modifiers and layout.modifiers.multiplies else []
    if model.bend:
        found = _along_the_curve(layout, draws, per, label)
        return ExposureEffects(found.rows, remarks + found.remarks + shared)
    amount, linear = amount_asked(layout, per, layout.per), [_PROPORTIONAL] if model.form == "linear" else []
    if not model.basis:
        return ExposureEffects([_rise(layout, label, "", amount, draws["effect"])], remarks + linear)
    times = model.basis.stated(layout.longest_time)
    slopes = model.basis(np.array(list(times.values()))) @ draws["effect"].T
    rows = [_rise(layout, name, f", {when} years earlier", amount, each) for when, each in zip(times, slopes)]
    return ExposureEffects(rows, [f"{name}: a dose at that time alone, against none", *linear, *shared])
