"""The likelihood and the posterior of the hidden Markov model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inference.density import Density
from .._inference.guide import Guide
from .._inference.laplace import Mode, derivatives, find_modes
from .._inference.space import Space
from .._support.typing import Array, Params
from .chain import Chain, Model, People, Year, by_last_year

_PEOPLE_PER_BLOCK = 1200
_STATE_ELEMENTS = 90_000


@dataclass
class Cohort:
    """People with how their follow-up ended, and the number in the source population that each stands for."""

    people: People
    exit: Array
    event: Array
    weights: Array

    @property
    def first(self) -> Array:
        return np.floor(self.people.entry).astype(int)

    @property
    def last(self) -> Array:
        return np.ceil(self.exit).astype(int) - 1

    def take(self, rows: Array) -> Cohort:
        return Cohort(self.people.take(rows), self.exit[rows], self.event[rows], self.weights[rows])

    def followed(self, n_ages: int) -> Array:
        """The (age, person) mask of the years that follow-up touches."""
        ages = np.arange(n_ages)[:, None]
        return (ages >= self.first) & (ages <= self.last)


class Likelihood:
    """Each person's log-likelihood, for a cohort in falling order of last year.

    The yearly terms log(1 - h) telescope into the probability of being undiagnosed, so the hazard itself is needed
    only in the first year and the last.
    """

    def __init__(self, model: Model, cohort: Cohort) -> None:
        first, last = cohort.first, cohort.last
        self._chain, self._event = Chain(model, cohort.people, last), cohort.event
        self.cost = len(first) * (model.n_stages + 1)
        self._missed = np.where(first < last, cohort.people.entry - first, 0)
        self._observed = cohort.exit - np.maximum(last, cohort.people.entry)
        self._entering = [np.flatnonzero(first == age) for age in self._chain.ages]
        self._leaving = np.searchsorted(-last, -self._chain.ages).tolist()

    def __call__(self, params: Params) -> Array:
        at_entry, at_exit = np.empty((2, 2, len(params["intercept"]), len(self._event)))

        def note(into: Array, year: Year, who: Array | slice) -> None:
            stages = year.stages[:, :, who]
            into[0][:, who] = year.healthy[:, who] + stages.sum(axis=1)
            into[1][:, who] = (year.diagnoses[:, None] @ stages)[:, 0]

        with np.errstate(all="ignore"):
            for year, entering, leaving in zip(self._chain.years(params), self._entering, self._leaving):
                if len(entering):
                    note(at_entry, year, entering)
                if leaving < year.n:
                    note(at_exit, year, slice(leaving, year.n))
            hazard = at_exit[1] / at_exit[0]
            result = np.log(at_exit[0] / at_entry[0]) - self._missed * np.log1p(-at_entry[1] / at_entry[0])
            result += np.where(self._event, np.log(hazard), self._observed * np.log1p(-hazard))
        return np.where(np.isfinite(result), result, -np.inf)


class CompartmentalDensity(Density):
    """The sampled intercept is the log odds of onset with slopes and covariates at `origin`.

    `power` is the exposure power if it is fixed.
    """

    def __init__(self, space: Space, model: Model, cohort: Cohort, origin: Array, power: float | None) -> None:
        self.space, self._model, self.origin, self._power = space, model, origin, power
        self.exempt = {"exposure_power": power is not None}
        self.blocks = [
            (Likelihood(model, cohort.take(rows)), cohort.weights[rows])
            for rows in by_last_year(cohort.last, _PEOPLE_PER_BLOCK)
        ]
        years = cohort.weights @ (cohort.exit - cohort.people.entry)
        self.log_crude_rate = np.log((cohort.weights @ cohort.event + 0.5) / years)

    def reported(self, values: Params) -> Params:
        if self._power is not None:
            values = values | {"exposure_power": np.full(len(values["intercept"]), self._power)}
        slopes = np.column_stack([values[name] for name in (*self._model.slopes, "coef")])
        return {
            "intercept": values["intercept"] - slopes @ self.origin,
            "exposure_power": values["exposure_power"],
        } | {name: value for name, value in values.items() if name != "intercept"}

    def log_likelihood(self, values: Params) -> Array:
        params, total = self.reported(values), np.zeros(len(values["intercept"]))
        for likelihood, weights in self.blocks:
            n_parts = -(-len(total) * likelihood.cost // _STATE_ELEMENTS)
            for part in np.array_split(np.arange(len(total)), min(n_parts, len(total))):
                total[part] += likelihood({name: value[part] for name, value in params.items()}) @ weights
        return total

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self.reported(values)


class CohortGuide(Guide):
    ridge = "sojourn_mean"

    def __init__(self, density: CompartmentalDensity) -> None:
        super().__init__(density)
        self._crude, self._centred = density.log_crude_rate, density.origin.any()

    def starts(self) -> Sequence[Array]:
        start = {"intercept": self._crude, "exposure_power": 0.5 * self._centred}
        return [self.density.space.point(start | {"sojourn_mean": years}) for years in (3, 15)]

    def random_starts(self, n: int, rng: np.random.Generator) -> Array:
        """About the crude rate, but for the priors' centre: near an intercept of 0 everyone has a tumour by age 5."""
        theta, space = super().random_starts(n, rng), self.density.space
        theta[1:, space.slices["intercept"]] += self._crude * space.parameters["intercept"].free
        return theta


class SampledDensity(Density):
    """For a case-control sample: the weighted log-likelihood, flattened to allow for the sampling.

    With H its curvature and V the variance of its slope, an honest curvature is H V^-1 H. Its drop from the mode is
    multiplied, direction by direction, by the ratio of the two (Chandler and Bate's vertical adjustment). That ratio
    lies in (0, 1], and leaves alone a direction that only the prior bounds.
    """

    def __init__(self, weighted: CompartmentalDensity) -> None:
        self.space, self.exempt, self._weighted = weighted.space, weighted.exempt, weighted

    @cached_property
    def _adjustment(self) -> tuple[Mode, Array, Array, Array]:
        """The mode, the log-likelihood there, and the honest and naive curvatures along the mode's axes."""
        weighted = self._weighted
        mode = find_modes(weighted, None, CohortGuide(weighted).starts())[0]
        params = weighted.reported(self.space.constrain(mode.centre + 1e-3 * np.vstack([mode.root.T, -mode.root.T])))
        naive, variance = np.zeros((2, self.n_dim, self.n_dim))
        for likelihood, weights in weighted.blocks:
            scores = np.subtract(*np.split(likelihood(params), 2)) / 2e-3
            naive += (scores * weights) @ scores.T
            variance += (scores * weights**2) @ scores.T
        height = weighted.log_likelihood(self.space.constrain(mode.centre[None]))
        return mode, height, naive @ np.linalg.pinv(variance, hermitian=True) @ naive, naive

    def log_likelihood(self, values: Params) -> Array:
        mode, height, *curvatures = self._adjustment
        away = (self.space.unconstrain(values) - mode.centre) @ np.linalg.inv(mode.root).T
        honest, naive = (((away @ matrix) * away).sum(axis=1) + 1e-300 for matrix in curvatures)
        return (self._weighted.log_likelihood(values) - height) * honest / naive

    def widened_mode(self) -> Mode:
        """From the curvatures themselves: the adjustment has a kink at the mode, where differences would mislead."""
        mode, _, honest, _ = self._adjustment
        prior = Mode(mode.centre, mode.root, float(self.space.forward(mode.centre[None])[1][0]))
        values, axes = np.linalg.eigh(derivatives(lambda theta: self.space.forward(theta)[1], None, prior)[1])
        precision = honest + (axes * np.maximum(values, 1e-9)) @ axes.T
        root = mode.root @ np.linalg.inv(np.linalg.cholesky(precision)).T
        return Mode(mode.centre, root, float(self(mode.centre[None])[0]))

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self._weighted.reported(values)


class SampledGuide(CohortGuide):
    density: SampledDensity

    def __init__(self, weighted: CompartmentalDensity) -> None:
        super().__init__(weighted)
        self.density = SampledDensity(weighted)

    def modes(self) -> list[Mode]:
        return self.tiled(self.density.widened_mode())
