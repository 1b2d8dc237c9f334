"""The life course structure over some rows, with its priors, under any study design."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._data.binary import Sample
from .._data.interactions import Interactions
from .._data.spread import moments, prior_spreads
from .._designs.base import Design
from .._estimator.contract import Model, Review
from .._inference.guide import Guide
from .._inference.space import Parameter, PriorBook, Simplex, Space
from .._results.posterior import Posterior
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..priors import Cauchy, Dirichlet, HalfNormal, Poisson
from .baseline import Baseline, baseline_of
from .density import LifeCourseDensity
from .guide import GroupedGuide, LifeCourseGuide
from .hierarchical import HierarchicalDensity, grouped_matrix
from .layout import Layout

NOBODY_AT_ZERO = Note("an exposure of 0 lies outside the data")
_NEAR_ZERO = 0.25  # SDs; a least exposure this small, such as one cigarette a day, leaves nothing to extrapolate
NO_EFFECT = caution("the weights mean nothing: the effect may be 0")


@dataclass
class Rows:
    """The design's rows. An exposure is NaN in a period that was not lived, and the `modifiers` are coded."""

    layout: Layout
    labels: list[str]
    sample: Sample
    # "estimate", "free", or the fixed weights.
    weights: str | Array
    exposures: Array
    groups: Array
    covariates: Array
    modifiers: Array

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def counts(self) -> Array:
        return self.sample.counts

    @cached_property
    def variances(self) -> Array:
        """Of each period, among those who have lived it."""
        lived = ~np.isnan(self.exposures)
        return np.array([moments(x[rows], self.counts[rows])[1] ** 2 for x, rows in zip(self.exposures.T, lived.T)])


def _slopes(rows: Rows, priors: PriorBook, spread: float) -> list[Parameter]:
    """`spread` is the periods', over the design's unit."""
    n_periods, unit, cauchy = len(rows.labels), rows.design.unit, partial(Cauchy, 0)
    kind = rows.weights if isinstance(rows.weights, str) else "fixed"
    name, labels = ("period_effect", rows.labels) if kind == "free" else ("effect", None)
    parameters = [priors.parameter(name, Cauchy(0, 2.5 / spread), labels, 1 / spread)]
    if kind == "estimate":
        prior = priors.get("weights", Dirichlet([1.0] * n_periods), n_periods, Dirichlet)
        parameters.append(Simplex("weights", prior, rows.labels))
    spreads = prior_spreads(rows.covariates, rows.counts) / unit
    parameters.append(priors.scaled("coef", cauchy, rows.layout.covariates.labels, spreads))
    if modifiers := rows.layout.modifiers:
        spreads = prior_spreads(rows.modifiers, rows.counts) * spread
        parameters.append(priors.scaled("modifier_coef", cauchy, modifiers.coding.labels, spreads))
    return parameters


def _single(rows: Rows, priors: PriorBook, baseline: Baseline, parameters: list[Parameter]) -> LifeCourseDensity:
    layout, columns, interactions = rows.layout, [rows.exposures, rows.covariates], None
    if layout.modifiers:
        arrays = rows.exposures, rows.modifiers, rows.counts
        interactions = Interactions.of(layout.modifiers, layout.covariates, *arrays, priors.given)
        columns.append(interactions.columns(rows.exposures, rows.modifiers))
    matrix, fixed = np.hstack(columns), None if isinstance(rows.weights, str) else rows.weights
    origin = moments(matrix, rows.counts)[0] * baseline.centred
    return LifeCourseDensity(Space(parameters), baseline.design, matrix, origin, fixed, interactions)


def _grouped(
    rows: Rows, priors: PriorBook, baseline: Baseline, parameters: list[Parameter], spread: float, intercepts: bool
) -> HierarchicalDensity:
    lived, sets, unit = rows.layout.lived, rows.design.sets, rows.design.unit
    matrix = grouped_matrix(np.nan_to_num(rows.exposures), rows.groups, lived, rows.covariates)
    spreads = [priors.parameter("effect_sd", HalfNormal(1 / spread), None, 1 / spread, (0, np.inf))]
    # Where the sets are matched on the group, its intercept cancels.
    if intercepts and (sets is None or (sets.max(rows.groups) + sets.max(-rows.groups)).any()):
        spreads.append(priors.parameter("intercept_sd", HalfNormal(unit), None, unit, (0, np.inf)))
    weighting = (
        priors.get("concentration", Poisson(10, 6), kind=Poisson) if isinstance(rows.weights, str) else rows.weights
    )
    origin = moments(matrix, rows.counts)[0] * baseline.centred
    return HierarchicalDensity([*parameters, *spreads], baseline.design, matrix, origin, lived, weighting)


def build_model(rows: Rows, priors: PriorBook, *, group_intercepts: bool) -> Model:
    layout, sample = rows.layout, rows.sample
    spread = (float(np.sqrt(np.mean(rows.variances))) or 1.0) / rows.design.unit
    baseline = baseline_of(rows.design, priors, grouped=layout.group is not None)
    parameters = [*baseline.before, *_slopes(rows, priors, spread), *baseline.after]
    by_period, by_group = {"period": rows.labels}, {"group": layout.groups}
    labels = {"weights": by_period, "period_effect": by_period, "group_weights": by_group | by_period}
    labels |= {"group_effect": by_group, "group_intercept": by_group}
    labels |= {"modifier_coef": {"modifier": layout.modifiers.coding.labels}} | baseline.labels
    counts = sample.sizes or {"people": rows.counts.sum(), "events": float(rows.counts @ rows.design.outcome)}
    guide: LifeCourseGuide | GroupedGuide
    if layout.group is None:
        guide, attributes = LifeCourseGuide(_single(rows, priors, baseline, parameters)), {}
    else:
        guide = GroupedGuide(_grouped(rows, priors, baseline, parameters, spread, group_intercepts), layout.lived)
        attributes, counts = {"groups_": layout.groups}, counts | {"groups": len(layout.groups)}
    guide.density.level = baseline.level
    guide.density.exempt = (guide.density.exempt or {}) | baseline.exempt
    gaps = np.maximum(np.nanmin(rows.exposures, axis=0), -np.nanmax(rows.exposures, axis=0))
    notes = [NOBODY_AT_ZERO] if (gaps > _NEAR_ZERO * np.sqrt(rows.variances)).all() else []
    return Model(layout, guide, labels, notes, attributes, counts=counts, dropped=sample.dropped)


def may_have_no_effect(layout: Layout, draws: Params) -> bool:
    """Whether there are estimated weights, of an effect that may be 0 at every level of any modifiers."""
    return bool(np.ptp(draws["weights"], axis=0).any()) and layout.modifiers.may_be_zero(draws)


def review(layout: Layout, guide: Guide, posterior: Posterior) -> Review:
    assert isinstance(guide, LifeCourseGuide | GroupedGuide)
    notes = []
    if "weights" in guide.density.space.parameters and (opposed := guide.opposed_periods()) is not None:
        harmful, protective = (layout.exposures[place] for place in opposed)
        notes.append(caution("the periods act in opposite directions: use weights='free'"))
        where = "" if layout.group is None else ", to each group or without group="
        _warn(
            "The periods act in opposite directions: "
            f"{harmful!r} clearly raises the outcome and {protective!r} clearly lowers it. "
            "This model gives all periods one sign, so its effect and weights describe only one side. "
            f"Fit weights='free'{where}."
        )
    return Review(notes + [NO_EFFECT] * may_have_no_effect(layout, dict(posterior)))
