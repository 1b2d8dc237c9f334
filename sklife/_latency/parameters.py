"""The latency model's parameters, with their default priors."""

from functools import partial

import numpy as np

from .._data.spread import moments, prior_spreads
from .._inference.space import PriorBook, Space, Stretched
from ..priors import Cauchy, LogNormal, Normal
from .density import RiskSets
from .layout import Layout
from .rates import Model

_TIMING_PRIORS = {
    "lag": LogNormal(np.log(10), 1),
    "latency_mode": LogNormal(np.log(10), 1),
    "latency_cv": LogNormal(np.log(0.4), 0.75),
}


def refuse_no_dose(sets: RiskSets) -> None:
    if not sets.doses.totals.any():
        raise ValueError("Nobody has any exposure before their set's age. Check exposures=, first_age= and age=.")


def space_of(model: Model, data: RiskSets, layout: Layout, priors: PriorBook) -> Space:
    totals = data.doses.totals
    spread = float(moments(totals[:, None])[1][0] or totals.max())
    lowest = -1 / totals.max() if model.form == "linear" else -np.inf
    effect = priors.parameter("effect", Cauchy(0, 2.5 / spread), None, 0.1 / spread, (lowest, np.inf))
    timing = [priors.parameter(name, _TIMING_PRIORS[name], bounds=(0, np.inf)) for name in model.timing]
    coef = priors.scaled("coef", partial(Cauchy, 0), layout.covariates.labels, prior_spreads(data.covariates))
    parameters = [Stretched(effect) if effect.free else effect, *timing, coef]
    if layout.modifiers:
        # In the linear form these are logs of a ratio of excesses, where a heavy tail would overflow.
        prior, unit = (partial(Normal, 0), 1.0) if model.form == "linear" else (partial(Cauchy, 0), spread)
        spreads = prior_spreads(data.modifiers) * unit
        parameters.append(priors.scaled("modifier_coef", prior, layout.modifiers.coding.labels, spreads))
    return Space(parameters)
