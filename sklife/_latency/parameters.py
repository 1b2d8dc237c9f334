"""The latency model's parameters, with their default priors."""

from functools import partial

import numpy as np

from .._data.spread import prior_spreads
from .._inference.space import Parameter, PriorBook, Space, Stretched
from .._support.typing import Array
from ..priors import Cauchy, LogNormal, Normal, Uniform
from .layout import DoseLayout
from .rates import RateModel
from .risk_sets import RiskSets

_TIMING_PRIORS = {
    "lag": LogNormal(np.log(10), 1),
    "latency_mode": LogNormal(np.log(10), 1),
    "latency_cv": LogNormal(np.log(0.4), 0.75),
}


def refuse_no_dose(sets: RiskSets) -> None:
    if not sets.doses.totals.any():
        raise ValueError("Nobody has any exposure before their set's age. Check exposures=, first_age= and age=.")


def _stretched(parameter: Parameter) -> Parameter:
    return Stretched(parameter) if parameter.free else parameter


def _effect(model: RateModel, data: RiskSets, priors: PriorBook) -> Parameter:
    prior = Cauchy(0, 2.5 / data.spread)
    if not model.is_single_slope:
        # One of several slopes may be left to its prior, which has one peak in these coordinates.
        return priors.parameter("effect", prior, model.basis.labels if model.basis else None, 2.5 / data.spread)
    lowest = -1 / data.doses.totals.max() if model.form == "linear" else -np.inf
    return priors.parameter("effect", prior, None, 0.1 / data.spread, (lowest, np.inf))


def typical_totals(data: RiskSets) -> Array:
    """The cases' unweighted totals. If most of those are 0, the exposed cases'; if none, the exposed members'."""
    totals = data.doses.totals
    candidates = totals[data.case], totals[data.case & (totals > 0)], totals[totals > 0]
    return next(each for each in candidates if len(each) and np.median(each) > 0)


def _bend(name: str, data: RiskSets, priors: PriorBook) -> Parameter:
    spread = data.spread
    if name == "dose_quadratic":
        # Where few are exposed the SD is far below their doses. A prior so wide, cut off below, invents an upward bend.
        exposed = data.doses.totals[data.doses.totals > 0]
        square = spread**2 if 2 * len(exposed) >= len(data.case) else np.mean(exposed**2)
        return _stretched(priors.parameter(name, Cauchy(0, 2.5 / square), None, 2.5 / square))
    if name == "dose_exponential":
        return priors.parameter(name, Normal(0, 1 / spread), None, 1 / spread)
    if name == "dose_power":
        return priors.parameter(name, LogNormal(0, 0.5), bounds=(0, np.inf))
    median = float(np.median(typical_totals(data)))
    return priors.parameter(name, Uniform(0, median), None, median, (0, np.inf))


def modifier_labels(layout: DoseLayout) -> list[str]:
    """A modifier multiplies a linear excess as a whole, and otherwise adds to each element of the effect."""
    labels, basis = layout.modifiers.coding.labels, layout.model.basis
    if basis is None or layout.modifiers.multiplies:
        return labels
    return [f"{element}, {label}" for element in basis.labels for label in labels]


def space_of(model: RateModel, data: RiskSets, layout: DoseLayout, priors: PriorBook) -> Space:
    parameters = [_stretched(_effect(model, data, priors))]
    parameters += [_bend(model.bend, data, priors)] if model.bend else []
    parameters += [priors.parameter(name, _TIMING_PRIORS[name], bounds=(0, np.inf)) for name in model.timing]
    spreads = prior_spreads(data.covariates)
    parameters.append(priors.scaled("coef", partial(Cauchy, 0), layout.covariates.labels, spreads))
    if layout.modifiers:
        # In the linear form these are logs of a ratio of excesses, where a heavy tail would overflow.
        prior, unit = (partial(Normal, 0), 1.0) if model.form == "linear" else (partial(Cauchy, 0), data.spread)
        spreads = np.resize(prior_spreads(data.modifiers) * unit, len(modifier_labels(layout)))
        parameters.append(priors.scaled("modifier_coef", prior, modifier_labels(layout), spreads))
    return Space(parameters)
