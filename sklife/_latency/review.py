"""What a latency fit's draws leave to the priors."""

import numpy as np

from .._data.modifiers import Modifiers
from .._estimator.contract import Review
from .._results.posterior import interval_bounds
from .._support.notes import caution
from .._support.typing import Params
from ..exceptions import _warn
from .density import LatencyDensity

# A latency parameter whose log has kept this share of its prior SD has learnt next to nothing from the data.
_UNLEARNT = 0.85
NOT_IDENTIFIED = caution("latency not identified")


def review(density: LatencyDensity, modifiers: Modifiers, draws: Params) -> Review:
    model, notes, sampled = density.model, [], density.as_sampled(draws)
    lower, upper = interval_bounds(sampled["effect"], 0.95)
    prior = {name: density.space.parameters[name].sample(4000, np.random.default_rng(0)) for name in model.timing}
    vague = [name for name in model.timing if np.log(draws[name]).std() > _UNLEARNT * np.log(prior[name]).std()]
    # A lag that is shorter than every time since exposure changes no weight.
    vague += [name for name in model.timing[:1] if np.median(draws[name]) < density.shortest_time / 1.5]
    no_effect = bool(model.timing) and modifiers.may_be_zero(draws)
    identified = not (no_effect or set(vague) - {"latency_cv"})
    if not identified:
        notes.append(NOT_IDENTIFIED)
        cause = "the 95% interval of effect covers 0" if no_effect else f"{vague[0]} is about as vague as its prior"
        _warn(f"These data cannot identify the latency: {cause}. Do not report it; fix it with latency=<years>.")
    elif vague:
        notes.append(caution("latency_cv rests on its prior"))
    if model.form == "linear" and lower > 0:
        some = {name: value[:: len(value) // 32 + 1] for name, value in sampled.items()}
        tenfold = some | {"effect": np.full_like(some["effect"], 10 * upper)}
        if density.log_likelihood(tenfold).max() > density.log_likelihood(some).max() - 1.92:
            notes.append(caution("the upper limit of effect rests on its prior"))
    return Review(notes, {"latency_identified_": identified})
