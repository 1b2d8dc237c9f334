"""A cohort as the fitted hidden Markov model sees it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._designs.follow_up import MOST_EXPECTED_EVENTS
from .._estimator.modelled import ModelledTable
from .._results.blocks import Block, DrawMatrix
from .._support.notes import caution
from .._support.typing import Array, Params
from .likelihood import Cohort, Likelihood
from .model import ChainModel

_MOST_LIVES = 1200  # in a block, so that a few draws of it fit the cache


class CohortTable(ModelledTable):
    """`risk` gives each row's risk within the horizon. There is a `cohort` only if the outcomes are known."""

    key = "cohort"

    def __init__(self, model: ChainModel, risk: Callable[[], DrawMatrix], cohort: Cohort | None) -> None:
        self._model, self._risk, self._cohort = model, risk, cohort
        if cohort is not None and (cohort.weights != 1).any():
            # Weights that average 1 keep the criteria on the scale of the sample, and not of the source population.
            self.weights = cohort.weights / cohort.weights.mean()
            self.notes = [caution("with sampling fractions, criteria are only rough guides")]

    @property
    def cohort(self) -> Cohort:
        assert self._cohort is not None
        return self._cohort

    def _terms(self, cohort: Cohort) -> DrawMatrix:
        def blocks(size: int) -> Iterator[Block]:
            for rows in cohort.people.runs(self._model, cohort.last, _MOST_LIVES, size):
                likelihood = Likelihood(self._model, cohort.take(rows))
                yield Block(rows, likelihood.pointwise, likelihood.cost + 12 * self._model.n_stages**2)

        return DrawMatrix(len(cohort.event), blocks)

    def pointwise(self, dispersion: float = 1.0) -> DrawMatrix:
        return self._terms(self.cohort).mapped(lambda values, _: values / dispersion)

    def probability(self) -> DrawMatrix:
        return self._risk()

    def observed(self, y: Array) -> Array:
        return y * self.cohort.weights

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        """Diagnoses are Poisson about each person's cumulative hazard, weighted up to the source population."""
        log_survival = self._terms(replace(self.cohort, event=np.zeros_like(self.cohort.event))).whole(params)
        return rng.poisson(np.clip(-log_survival, 0, MOST_EXPECTED_EVENTS) * self.cohort.weights)
