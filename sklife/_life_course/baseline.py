"""What each design adds to the life course model: an intercept, an error's SD, or a baseline hazard."""

import copy
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .._designs.base import Design
from .._designs.cox import Cox
from .._designs.follow_up import BASELINE, FollowUp
from .._designs.gaussian import Gaussian
from .._inference.space import Parameter, PriorBook
from .._results.digits import digits_to_tell_apart, number
from .._results.posterior import Labels
from ..priors import Cauchy, Gamma, HalfNormal

_EVENTS_SHAPE = 0.1  # the default prior of an interval is worth this many events


@dataclass
class Baseline:
    """The `design` as it is sampled, with the parameters that go `before` the slopes and `after` them.

    It is `centred` unless a user's prior says what it is where the columns are 0. `level` is `LinearDensity`'s.
    What is `exempt` from the stopping rule is drawn afresh given the slopes, and so mixes at least as fast as they do.
    """

    design: Design
    centred: bool
    before: list[Parameter] = field(default_factory=list)
    after: list[Parameter] = field(default_factory=list)
    level: float = 0.0
    labels: Labels = field(default_factory=dict)
    exempt: dict[str, bool] = field(default_factory=dict)


def interval_labels(cuts: list[float]) -> list[str]:
    digits = digits_to_tell_apart(cuts)
    texts = [number(cut, digits) for cut in cuts]
    return [f"to {texts[0]}", *map(" to ".join, pairwise(texts)), f"after {texts[-1]}"] if cuts else ["throughout"]


def _with_prior(design: FollowUp, priors: PriorBook) -> FollowUp:
    """A prior on the hazards flattens a steep baseline, and a column that rises with time then takes up the slope.

    So the default is placed on the number of events that each interval expects.
    """
    design, n_intervals = copy.copy(design), len(design.cuts) + 1
    design.prior_on_events = "baseline_hazard" not in priors.given
    default = Gamma(_EVENTS_SHAPE, _EVENTS_SHAPE * n_intervals / design.information)
    prior = priors.get("interval_events" if design.prior_on_events else "baseline_hazard", default, n_intervals, Gamma)
    design.prior = np.array([np.broadcast_to(each, n_intervals) for each in (prior.shape, prior.rate)])
    return design


def baseline_of(design: Design, priors: PriorBook, *, grouped: bool) -> Baseline:
    baseline, unit = Baseline(design, not {"intercept", "baseline_hazard"} & set(priors.given)), design.unit
    if design.has_intercept:
        baseline.before = [priors.parameter("intercept", Cauchy(0, (10 if grouped else 5) * unit), scale=unit)]
    if isinstance(design, Gaussian):
        baseline.level = design.baseline * baseline.centred
        baseline.design = Gaussian(design.outcome - baseline.level, design.weights)
        baseline.after = [priors.parameter("sigma", HalfNormal(unit), scale=unit, bounds=(0, np.inf))]
    if isinstance(design, Cox):
        baseline.labels = {BASELINE: {"interval": interval_labels(design.narrow_cuts.tolist())}}
        baseline.exempt = {BASELINE: True}
    elif isinstance(design, FollowUp):
        baseline.design = _with_prior(design, priors)
        baseline.labels = {BASELINE: {"interval": interval_labels(design.cuts.tolist())}}
    return baseline
