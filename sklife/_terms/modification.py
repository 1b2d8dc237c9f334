"""How modifiers change any term: it is added again for each of their columns, times that column."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import Covariates
from .._data.interactions import modifier_centre, products
from .._data.modifiers import Modification
from .._data.spread import moments, prior_spreads
from .._data.table import Table
from .._inference.space import Parameter
from .._pooling.spread import Spread
from .._support.typing import Array, Params
from .base import Fitting, Term, TermAtRows


def summed(gradients: Iterable[Params]) -> Params:
    """Of parts of a predictor that may share parameters."""
    total: Params = {}
    for gradient in gradients:
        total |= {name: total[name] + values if name in total else values for name, values in gradient.items()}
    return total


@dataclass
class ModifiedTerm(Modification, Term):
    """What the `modifiers` add to a `term`. Its inputs are the term's, and then their coded columns.

    "modifier_coef" runs through those columns for each element that `Term.modified` has. As it is sampled, the
    modifiers are measured from `modifier_centre`, and the term's columns from `exposure_centre`. The default priors of
    the effect and of the modifiers' own effects, which are among the `covariates`', then apply in mid-data.
    """

    term: Term
    covariates: Covariates
    modifier_centre: Any = 0.0
    exposure_centre: Array | None = None

    def __post_init__(self) -> None:
        self.has_matrix, self.is_centred = self.term.has_matrix, self.term.is_centred
        self._width, self._modified = len(self.modifiers.coding.labels), self.term.modified

    @cached_property
    def _in_covariates(self) -> tuple[Array, Array]:
        return self.covariates.expressing(self.modifiers.coding)

    @cached_property
    def _typical(self) -> Array:
        return self.modifiers.coded()

    def read(self, table: Table) -> Array:
        return np.hstack([self.term.read(table), self.modifiers.encode(table)])

    def split(self, inputs: Array) -> tuple[Array, Array]:
        """The term's inputs, and the coded modifiers."""
        return inputs[:, : -self._width], inputs[:, -self._width :]

    def as_sampled(self, inputs: Array, fitting: Fitting) -> ModifiedTerm:
        """A user's priors apply as reported, so nothing is centred that would shift their parameters."""
        (own, coded), given = self.split(inputs), fitting.priors.given
        of_effect = any(name.partition("[")[0] in self._modified for name in given)
        centre = modifier_centre(self.modifiers, coded, fitting.counts, prior_given=of_effect)
        of_modifiers = np.array(self.covariates.labels)[self._in_covariates[0].any(axis=0)]
        own_effects = [f"coef[{label}]" for label in of_modifiers]
        if not self.is_centred or {"intercept", "baseline_hazard", "coef", *own_effects} & given.keys():
            return replace(self, modifier_centre=centre)
        return replace(self, modifier_centre=centre, exposure_centre=moments(self.term.matrix(own), fitting.counts)[0])

    def matrix(self, inputs: Array) -> Array:
        own, coded = self.split(inputs)
        matrix = products(self.term.matrix(own), coded - self.modifier_centre)
        if self.exposure_centre is not None:
            matrix -= np.kron(self.exposure_centre, coded - self._in_covariates[1])
        return matrix

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        effects = [fitting.parameters[name] for name in self._modified if name in fitting.parameters]
        axis, labels = "modifier", self.modifiers.coding.labels
        if effects[0].labels is not None:
            elements = [label for effect in effects for label in effect.labels or [effect.name]]
            axis, labels = "exposure_and_modifier", [f"{element}, {label}" for element in elements for label in labels]
        of_effects = fitting.design.unit / np.concatenate([effect.scale for effect in effects])
        spreads = np.outer(of_effects, prior_spreads(self.split(inputs)[1], fitting.counts))
        return [fitting.slopes("modifier_coef", axis, labels, spreads.ravel())]

    def changes(self, params: Params) -> list[Params]:
        """For each coded column, the parameters under which the term is what one unit of that column adds."""
        slopes = params["modifier_coef"]
        by_column = (slopes[..., column :: self._width] for column in range(self._width))
        return [params | {name: own @ weights for name, weights in self._modified.items()} for own in by_column]

    def gathered(self, gradients: list[Params]) -> Params:
        """From the term's gradient under each of those."""
        on_columns = []
        for gradient in gradients:
            own = [(gradient.pop(name), weights) for name, weights in self._modified.items() if name in gradient]
            on_columns.append(sum(on.reshape(len(on), -1) @ weights.reshape(len(weights), -1).T for on, weights in own))
        on_slopes = np.stack(on_columns, axis=-1)
        return summed(gradients) | {"modifier_coef": on_slopes.reshape(len(on_slopes), -1)}

    def _slopes(self, params: Params) -> Array:
        """(walker, the term's column, the modifiers' column)."""
        return np.stack([self.term.slopes(change) for change in self.changes(params)], axis=-1)

    def slopes(self, params: Params) -> Array:
        return self._slopes(params).reshape(len(params["modifier_coef"]), -1)

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        changes = enumerate(self.changes(params))
        return self.gathered([self.term.pull_back(own, on_slopes[:, column :: self._width]) for column, own in changes])

    def over(self, inputs: Array) -> TermAtRows | None:
        own, coded = self.split(inputs)
        plain = self.term.over(own)
        return None if plain is None else _ModifiedAtRows(self, plain, (coded - self.modifier_centre).T)

    def moved(self, draws: Params, coded: Array) -> Params:
        slopes = draws["modifier_coef"]
        change = (slopes.reshape(*slopes.shape[:-1], -1, self._width) * coded[..., None, :]).sum(axis=-1)
        shifts = {name: change @ weights for name, weights in self._modified.items() if name in draws}
        return draws | {name: draws[name] + shift for name, shift in shifts.items()}

    def report(self, values: Params) -> Params:
        """The term's parameters are reported at the modifiers' origin, and what it derives from them where typical."""
        if self.exposure_centre is not None:
            on_modifiers = -self.exposure_centre @ self._slopes(values)
            values = values | {"coef": values["coef"] + on_modifiers @ self._in_covariates[0]}
        values = self.moved(values, np.zeros(self._width) - self.modifier_centre)
        at_origin = {name: values[name] for name in self._modified if name in values}
        return self.term.report(self.moved(values, self._typical)) | at_origin

    def own_slopes(self, draws: Params) -> Array:
        baseline = np.broadcast_to(self.modifiers.baseline, len(self.term.exposures))
        inputs = self.term.read(Table(pd.DataFrame([baseline], columns=self.term.exposures)))
        heights = self.term.over(inputs) or (lambda params: self.term.slopes(params) @ self.term.matrix(inputs).T)
        return draws["coef"] + np.hstack([heights(change) for change in self.changes(draws)]) @ self._in_covariates[0]

    def spread(self, parameters: Mapping[str, Parameter], varies: Any = True) -> Spread:
        """An SD for each of the term's and each modifier, but none for a coded column that `varies` at no site."""
        effect, coding = self.term.spread(parameters), self.modifiers.coding
        owners = [name for name in coding.columns for _ in coding.labels[coding.place_of(name)]]
        keys = [f"{effect.labels[place]}, {name}" for place in effect.group for name in owners]
        group, labels = pd.factorize(pd.Series(keys, dtype=object).where(np.resize(varies, len(keys))))
        return Spread("modifier_coef", group, list(labels))


@dataclass
class _ModifiedAtRows:
    """`coded` is (the modifiers' column, row)."""

    modification: ModifiedTerm
    plain: TermAtRows
    coded: Array

    def __call__(self, params: Params) -> Array:
        changes = zip(self.modification.changes(params), self.coded)
        return sum((self.plain(change) * column for change, column in changes), np.zeros(1))

    def pull_back(self, params: Params, on_rows: Array, held: Collection[str]) -> Params:
        changes = zip(self.modification.changes(params), self.coded)
        gradients = [self.plain.pull_back(change, on_rows * column, held) for change, column in changes]
        return self.modification.gathered(gradients)
