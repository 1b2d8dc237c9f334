"""The life course structure over some rows, with its priors, under any study design."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._data.covariates import moments, prior_spreads
from .._designs.base import Design
from .._estimator.contract import Model, Review
from .._inference.guide import Guide
from .._inference.space import Parameter, PriorBook, Simplex, Space
from .._results.posterior import Posterior, interval_bounds
from .._support.notes import caution
from .._support.typing import Array
from ..exceptions import _warn
from ..priors import Cauchy, Dirichlet, HalfNormal, Poisson
from .density import LifeCourseDensity
from .guide import GroupedGuide, LifeCourseGuide
from .hierarchical import HierarchicalDensity, grouped_matrix
from .layout import Layout

NO_EFFECT = caution("the weights mean nothing: the effect may be 0")


@dataclass
class Rows:
    """The design's rows, and how many people each stands for. An exposure is NaN in a period that was not lived."""

    layout: Layout
    labels: list[str]
    design: Design
    exposures: Array
    groups: Array
    covariates: Array
    counts: Array
    # "estimate", "free", or the fixed weights.
    weights: str | Array

    @cached_property
    def variances(self) -> Array:
        """Of each period, among those who have lived it."""
        lived = ~np.isnan(self.exposures)
        return np.array([moments(x[rows], self.counts[rows])[1] ** 2 for x, rows in zip(self.exposures.T, lived.T)])


def _population(rows: Rows, priors: PriorBook, spread: float) -> list[Parameter]:
    parameters, n_periods = [], len(rows.labels)
    if rows.design.has_intercept:
        parameters.append(priors.parameter("intercept", Cauchy(0, 5 if rows.layout.group is None else 10)))
    kind = rows.weights if isinstance(rows.weights, str) else "fixed"
    name, labels = ("period_effect", rows.labels) if kind == "free" else ("effect", None)
    parameters.append(priors.parameter(name, Cauchy(0, 2.5 / spread), labels, 1 / spread))
    if kind == "estimate":
        prior = priors.get("weights", Dirichlet([1.0] * n_periods), n_periods, Dirichlet)
        parameters.append(Simplex("weights", prior, rows.labels))
    spreads = prior_spreads(rows.covariates, rows.counts)
    return [*parameters, priors.scaled("coef", partial(Cauchy, 0), rows.layout.covariates.labels, spreads)]


def build_model(rows: Rows, priors: PriorBook, *, group_intercepts: bool) -> Model:
    layout, exposures = rows.layout, np.nan_to_num(rows.exposures)
    fixed = None if isinstance(rows.weights, str) else rows.weights
    spread = float(np.sqrt(np.mean(rows.variances))) or 1.0
    parameters = _population(rows, priors, spread)
    if layout.group is None:
        matrix = np.hstack([exposures, rows.covariates])
    else:
        matrix = grouped_matrix(exposures, rows.groups, layout.lived, rows.covariates)
    origin = moments(matrix, rows.counts)[0] * ("intercept" not in priors.given)
    by_period, by_group = {"period": rows.labels}, {"group": layout.groups}
    labels = {"weights": by_period, "period_effect": by_period, "group_weights": by_group | by_period}
    labels |= {"group_effect": by_group, "group_intercept": by_group}
    if layout.group is None:
        density = LifeCourseDensity(Space(parameters), rows.design, matrix, origin, fixed)
        return Model(layout, LifeCourseGuide(density), labels)
    parameters.append(priors.parameter("effect_sd", HalfNormal(1 / spread), None, 1 / spread, (0, np.inf)))
    if group_intercepts:
        parameters.append(priors.parameter("intercept_sd", HalfNormal(1), bounds=(0, np.inf)))
    weighting = priors.get("concentration", Poisson(10, 6), kind=Poisson) if fixed is None else fixed
    grouped = HierarchicalDensity(parameters, rows.design, matrix, origin, layout.lived, weighting)
    counts = {"people": rows.counts.sum(), "events": rows.counts @ rows.design.outcome, "groups": len(layout.groups)}
    return Model(
        layout, GroupedGuide(grouped, layout.lived), labels, attributes={"groups_": layout.groups}, counts=counts
    )


def review(layout: Layout, guide: Guide, posterior: Posterior) -> Review:
    assert isinstance(guide, LifeCourseGuide | GroupedGuide)
    notes = []
    if "weights" in guide.density.space.parameters and (opposed := guide.opposed_periods()) is not None:
        harmful, protective = (layout.exposures[place] for place in opposed)
        notes.append(caution("the periods act in opposite directions: use weights='free'"))
        where = "" if layout.group is None else ", to each group or without group="
        _warn(
            "The periods act in opposite directions: "
            f"{harmful!r} clearly raises the odds and {protective!r} clearly lowers them. "
            "This model gives all periods one sign, so its effect and weights describe only one side. "
            f"Fit weights='free'{where}."
        )
    lower, upper = interval_bounds(posterior["effect"], 0.95)
    if np.ptp(posterior["weights"], axis=0).any() and lower <= 0 <= upper:
        notes.append(NO_EFFECT)
    return Review(notes)
