"""What a latency fit's draws leave to the priors."""

from dataclasses import replace

import numpy as np
from scipy import stats

from .._data.spread import Distribution
from .._data.table import listing
from .._estimator.contract import Review
from .._inference.diagnostics import prior_share
from .._results.posterior import interval_bounds
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from ..exceptions import _warn
from .density import LatencyDensity
from .layout import DoseLayout
from .maximum import LatencyMaximiser
from .rates import steady_excess

# A parameter that has kept this share of its prior's spread has learnt next to nothing from the data.
_UNLEARNT = 0.85
_N_PRIOR_DRAWS, _N_TRIED = 4000, 32
_NEAR_THE_CLIFF = 0.2  # a rate ratio that a straight line gives only when the data press it toward 0
_FALL = 1.92  # of a log-likelihood, at the end of a 95% interval
_CLEAR_OF_ZERO = 1 / 3  # a lower limit at this part of the median is three SDs from 0, which no lean explains
# If the last tenth of a threshold's prior holds this share of the draws, that prior cuts them off.
_LAST_PART, _PILED = 0.1, 0.15
_LATENCY = caution("latency not identified")
_DOSE_RESPONSE = caution("the shape of the dose response is not identified")
_NO_EFFECT = "the 95% interval of effect covers 0"


def _may_have_no_effect(layout: DoseLayout, draws: Params) -> bool:
    if layout.model.dose_response == "quadratic":  # whose two slopes may each be 0, but not both
        draws = draws | {"effect": steady_excess(layout.model, np.array(layout.stated_doses) / layout.per, draws).T}
    return layout.modification.may_be_zero(draws)


def lost_without_an_effect(layout: DoseLayout, draws: Params) -> Review:
    """The latency and the shape of an effect that may be 0."""
    model, found = layout.model, Review()
    if (model.timing or model.bend) and _may_have_no_effect(layout, draws):
        if model.timing:
            found.notes.append(_LATENCY)
            found.attributes["latency_identified_"] = False
        if model.bend:
            found.notes.append(_DOSE_RESPONSE)
            found.attributes["dose_response_identified_"] = False
    return found


def _prior(density: LatencyDensity, name: str) -> Array:
    return density.space.parameters[name].sample(_N_PRIOR_DRAWS, np.random.default_rng(0))


def _doubts_of_latency(density: LatencyDensity, draws: Params, no_effect: bool) -> list[Note]:
    timing = density.model.timing
    vague = [name for name in timing if np.log(draws[name]).std() > _UNLEARNT * np.log(_prior(density, name)).std()]
    # A lag that is shorter than every time since exposure changes no weight.
    vague += [name for name in timing[:1] if np.median(draws[name]) < density.shortest_time / 1.5]
    if not (no_effect or set(vague) - {"latency_cv"}):
        return [caution("latency_cv rests on its prior")] if vague else []
    cause = _NO_EFFECT if no_effect else f"{vague[0]} is about as vague as its prior"
    _warn(f"These data cannot identify the latency: {cause}. Do not report it; fix it with latency=<years>.")
    return [_LATENCY]


def _doubts_of_bend(density: LatencyDensity, name: str, sampled: Params, no_effect: bool) -> list[Note]:
    prior = _prior(density, name)
    if no_effect or prior_share(sampled[name], prior)[0] > _UNLEARNT:
        cause = _NO_EFFECT if no_effect else f"{name} is about as vague as its prior"
        _warn(
            f"These data cannot identify the shape of the dose response: {cause}. "
            f"Do not report {name}; fit dose_response='linear'."
        )
        return [_DOSE_RESPONSE]
    top = density.space.parameters[name].upper[0]
    if name == "dose_threshold" and top < np.inf and np.mean(sampled[name] > (1 - _LAST_PART) * top) > _PILED:
        _warn(
            f"The draws of dose_threshold pile up at {top:.3g}, where its prior ends, so the threshold may be higher. "
            "Give it a wider prior, as with priors={'dose_threshold': priors.Uniform(0, ...)}."
        )
        return [caution("the upper limit of dose_threshold rests on its prior")]
    return []


def _doubts_of_elements(density: LatencyDensity, sampled: Params) -> list[Note]:
    """Of windows, and of times on a spline."""
    assert density.model.basis
    prior, lowest = _prior(density, "effect"), -1 / density.doses.columns(density.model).max(axis=0)
    vague = []
    for label, own, before, floor in zip(density.model.basis.labels, sampled["effect"].T, prior.T, lowest):
        allowed = before[before > floor] if density.model.form == "linear" else before
        if len(allowed) and prior_share(own, allowed)[0] > _UNLEARNT:
            vague.append(f"effect[{label}]")
    if not vague:
        return []
    said = f"{listing(vague, 3)} {'rests' if len(vague) == 1 else 'rest'} on the prior"
    _warn(f"The data say next to nothing at some times since exposure: {said}. Use fewer windows or knots.")
    return [caution(said)]


def _has_no_upper_limit(density: LatencyDensity, layout: DoseLayout, sampled: Params) -> bool:
    """Whether a linear excess ten times its upper limit fits as well: the whole excess, or that of one window."""
    model, some = density.model, slice(None, None, len(sampled["effect"]) // _N_TRIED + 1)
    tried = {name: value[some] for name, value in sampled.items()}
    sizes, dose = sampled["effect"], np.array(layout.stated_doses[-1:]) / layout.per
    if model.basis or model.dose_response == "quadratic":
        sizes = steady_excess(model, dose, sampled)[0]
    scaled = [(sizes, 1.0)]
    scaled += list(zip(sampled["effect"].T, np.eye(len(model.basis.labels)))) if model.basis else []
    floor = density.log_likelihood(tried).max() - _FALL
    for size, which in scaled:
        lower, upper = interval_bounds(size, 0.95)
        growth = 1 + np.multiply.outer(10 * upper / size[some] - 1, which)
        larger = {name: (tried[name].T * growth.T).T for name in model.slope_names}
        if lower > 0 and density.log_likelihood(tried | larger).max() > floor:
            return True
    return False


def _doubts_of_cliff(density: LatencyDensity, sampled: Params) -> list[Note]:
    if np.median(density.lowest_ratios(sampled)) > _NEAR_THE_CLIFF:
        return []
    _warn(
        "The excess is as low as it can go without giving some member a rate ratio below 0, so that member sets its "
        "interval, which is too narrow. For an exposure that protects, use form='loglinear'; for a curve that levels "
        "off, dose_response='power'."
    )
    return [caution("the effect is held up by the need for positive rate ratios")]


def _doubts_of_sign(density: LatencyDensity, layout: DoseLayout, sampled: Params) -> list[Note]:
    """Of excesses whose 95% interval lies above 0, though a likelihood-ratio test would not reject 0.

    The largest dose cuts an excess off just below 0, so nearly all of a wide prior is on the side of harm.
    """
    model, slices = density.model, density.space.slices
    names = [f"effect[{label}]" for label in model.basis.labels] if model.basis else model.slope_names
    places = np.r_[tuple(slices[name] for name in model.slope_names)]
    slopes = np.column_stack([sampled[name] for name in model.slope_names]).T
    tests = list(zip(names, slopes, places[:, None]))
    if len(places) > 1:
        dose = np.array(layout.stated_doses[-1:]) / layout.per
        tests.append(("the whole excess", steady_excess(model, dose, sampled)[0], places))
    medians = {name: np.median(sampled[name], axis=0, keepdims=True) for name in density.space.parameters}
    leaning = []
    for name, draws, own in tests:
        if 0 < interval_bounds(draws, 0.95)[0] < _CLEAR_OF_ZERO * np.median(draws):
            if LatencyMaximiser(density).gain_from(own, medians) < stats.chi2.ppf(0.95, len(own)) / 2:
                leaning.append(name)
    if not leaning:
        return []
    return [caution(f"a linear excess leans toward harm, and the likelihood alone allows 0 for {', '.join(leaning)}")]


def review(density: LatencyDensity, layout: DoseLayout, draws: Params) -> Review:
    model, notes, sampled = density.model, list[Note](), density.as_sampled(draws)
    no_effect = bool(lost_without_an_effect(layout, draws).notes)
    notes += _doubts_of_latency(density, draws, no_effect) if model.timing else []
    notes += _doubts_of_bend(density, model.bend, sampled, no_effect) if model.bend else []
    notes += _doubts_of_elements(density, sampled) if model.basis else []
    if model.form == "linear":
        notes += _doubts_of_cliff(density, sampled) + _doubts_of_sign(density, layout, sampled)
        if _has_no_upper_limit(density, layout, sampled):
            notes.append(caution("the upper limit of effect rests on its prior"))
    flags = {"latency_identified_": _LATENCY not in notes}
    flags |= {"dose_response_identified_": _DOSE_RESPONSE not in notes} if model.bend else {}
    if _LATENCY in notes:  # the doses then stay as they are without any lag
        return Review(notes, flags)
    distribution = Distribution.of(layout.per * density.doses.weighted(model, draws)[:, None])
    return Review(notes, flags, layout=replace(layout, distribution=distribution))
