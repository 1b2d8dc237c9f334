"""The recipe that every regression follows. An estimator joins a structure to a design, as two base classes."""

from abc import abstractmethod
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._data.column_checks import check_columns
from .._data.covariates import Covariates
from .._data.curves import read_smooth
from .._data.degeneracy import refuse_outcome
from .._data.exposures import exposure_columns, learn_exposure_levels
from .._data.interactions import warn_if_unmodifiable
from .._data.matching import Matched
from .._data.modifiers import Modifiers, modifier_columns, usual_exposure
from .._data.outcome import Outcome
from .._data.sample import Sample
from .._data.table import Table, check_roles
from .._estimator.base import BayesianEstimator
from .._estimator.contract import Model, Traits, with_arguments
from .._estimator.frequentist import MaximumLikelihood
from .._inference.guide import Guide
from .._inference.space import PriorBook
from .._results.blocks import RowMatrix
from .._results.effects import Amounts, ExposureEffects, common_name
from .._support.arguments import check_parameter_count
from .._support.notes import Note
from .._support.typing import Array, Params
from .._terms.base import Fitting, Term
from .._terms.density import Baseline, LinearDensity, density_of
from .._terms.linear import Offset
from .._terms.maximum import maximum_table
from ..priors import Cauchy, Prior
from .layout import RegressionData, RegressionLayout

_INTERCEPT_SCALE = 5.0  # of its default prior, in the design's unit


@with_arguments
class Regression(BayesianEstimator, MaximumLikelihood):
    """A structure subclasses this and gives `_terms`. A design subclasses it and gives `_sample_of` and `_modelled`."""

    exposures: Any = field(default=None, kw_only=False)
    offset: Any = None
    modifiers: Any = None
    covariates: Any = "rest"
    smooth: Any = None

    _measure: ClassVar[str]  # what the design's effects are called
    _is_ratio: ClassVar[bool] = True
    _derived: ClassVar[tuple[str, ...]] = ("effect",)  # has a row in `maximum_likelihood`, even if it is no parameter

    def _roles(self, table: Table) -> dict[str, Any]:
        """The columns that are neither exposures nor covariates, by role. A structure and a design each add theirs."""
        return {"offset": table.find_optional("offset", self.offset)}

    # What a structure gives.

    @abstractmethod
    def _terms(self, table: Table, exposures: list[str]) -> list[Term]:
        """The exposure's term, and any others that go with it."""

    def _exposure_columns(self, table: Table, others: list[str], roles: dict[str, Any]) -> list[str]:
        return exposure_columns(table, self.exposures, self.covariates, others, **roles)

    def _checked_columns(self, data: RegressionData) -> tuple[Array, list[str], dict[str, Array]]:
        """What has a slope, for `check_columns`; its names; and the totals of it that a covariate might repeat."""
        exposures = np.nan_to_num(data.exposures)
        return exposures, data.layout.exposures, {"the sum of the periods": exposures.sum(axis=1)}

    def _slope_prior(self, scale: Any) -> Prior:
        return Cauchy(0, scale)

    def _intercept_prior(self, unit: float) -> Prior:
        return Cauchy(0, _INTERCEPT_SCALE * unit)

    # What a design gives.

    @abstractmethod
    def _sample_of(
        self, layout: RegressionLayout, table: Table, y: Array, weights: Array, columns: list[Array]
    ) -> Sample:
        """The design. `columns` are all that the predictor reads, so rows that are alike in those can be merged."""

    def _with_design(self, layout: RegressionLayout, table: Table, y: Array, weights: Array) -> RegressionLayout:
        """With anything that the design learns from the table of a fit."""
        return layout

    def _baseline(self, fitting: Fitting) -> Baseline:
        design, priors = fitting.design, fitting.priors
        baseline = Baseline(design, centred=not {"intercept", "baseline_hazard"} & set(priors.given))
        if design.has_intercept:
            baseline.parameters.append(
                priors.parameter("intercept", self._intercept_prior(design.unit), None, design.unit)
            )
        return baseline

    # The recipe.

    def _read(self, table: Table, y: Array, weights: Array) -> RegressionData:
        roles, modifying = self._roles(table), modifier_columns(table, self.modifiers)
        check_roles(**{role: names for role, names in roles.items() if role != "strata"}, modifiers=modifying)
        exposures = self._exposure_columns(table, [*modifying, *read_smooth(table, self.smooth)], roles)
        check_parameter_count(len(exposures))
        modifiers = Modifiers.choose(table, modifying, exposures, weights)
        matched = Matched.read(table, roles["strata"]) if modifiers and roles.get("strata") else None
        varying = modifiers.varying(table, matched.rows, matched.sets) if matched else modifiers.varying(table)
        complete = [] if roles.get("group") else exposures  # a group may not have lived every period
        adjusted = {"smooth": self.smooth, "modifiers": varying, "weights": weights}
        covariates = Covariates.choose(table, self.covariates, complete, exposures=exposures, **adjusted, **roles)
        learn_exposure_levels(table, exposures, named=self.exposures is not None)
        terms = self._terms(table, exposures)
        if roles["offset"]:
            terms.append(Offset(roles["offset"], self._is_ratio))
        layout = RegressionLayout(terms, covariates, modifiers, roles.get("strata"))
        inputs = layout.predictor().read(table)
        covariates.refuse_outcome(inputs[1], y)
        if self.exposures is None and table.named:
            refuse_outcome(np.nan_to_num(inputs[0][:, : len(exposures)]), exposures, y)
        if modifiers:
            modifiers.baseline = [usual_exposure(inputs[0][:, : len(exposures)], weights)]
        return self._sampled(self._with_design(layout, table, y, weights), table, y, weights, inputs)

    def _sampled(
        self, layout: RegressionLayout, table: Table, y: Array, weights: Array, inputs: list[Array]
    ) -> RegressionData:
        sample = self._sample_of(layout, table, y, weights, [np.nan_to_num(own) for own in inputs])
        return RegressionData(layout, sample, [own[sample.rows] for own in inputs], table.exposure_levels)

    def _check(self, data: RegressionData, outcome: Outcome) -> None:
        layout, design = data.layout, data.sample.design
        exposures, names, totals = self._checked_columns(data)
        check_columns(exposures, names, data.covariates, layout.covariates, design, totals)
        if layout.modifiers:
            warn_if_unmodifiable(layout.modifiers, exposures.sum(axis=1, keepdims=True), data.modifiers, design.sets)

    def _guide(self, data: RegressionData, priors: PriorBook) -> tuple[Guide, Fitting]:
        fitting = Fitting(data.sample.design, data.sample.counts, priors, self._slope_prior, data.exposure_levels)
        baseline = self._baseline(fitting)
        density = density_of(data.layout.predictor().as_sampled(data.inputs, fitting), data.inputs, fitting, baseline)
        return data.layout.exposure.guide(density, fitting), fitting

    def _model(self, data: RegressionData, priors: PriorBook) -> Model:
        (guide, fitting), sample = self._guide(data, priors), data.sample
        counts = sample.sizes or {"people": sample.counts.sum(), "events": float(sample.counts @ sample.design.outcome)}
        return Model(data.layout, guide, fitting.labels, counts=counts, dropped=sample.dropped)

    def _maximum(self, table: Table, y: Array, weights: Array, prob: float) -> tuple[pd.DataFrame, list[Note]]:
        data = self._sampled(self._layout, table, y, weights, self._layout.predictor().read(table))
        guide = self._guide(data, PriorBook(None))[0]
        assert isinstance(guide.density, LinearDensity)
        result = maximum_table(guide.density, guide.starts(), prob, self._derived)
        return result.set_axis(self.posterior_.row_labels(*result.index.unique())), self._at_the_origin()

    def _eta(self, table: Table) -> RowMatrix:
        """The linear predictor, less any intercept."""
        return self._layout.predictor().eta(table)

    def _contrasted(self, left: Table, right: Table) -> RowMatrix:
        predictor = self._layout.predictor(of_contrast=True)
        return predictor.eta(left).minus(predictor.eta(right))

    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        return self._layout.exposure.effect_rows(draws, per, self._columns)

    def _traits(self) -> Traits:
        layout, name = self._layout, common_name(self._layout.exposures)
        return Traits(
            measure=self._measure,
            switches=["modifier_coef"],
            together={name: layout.exposures} if name else {},
            is_ratio=self._is_ratio,
            modification=layout.predictor().modification,
            strata=layout.strata,
            offset=layout.offset,
        )
