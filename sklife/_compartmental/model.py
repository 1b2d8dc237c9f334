"""What drives the hidden chain: the passage through the stages, and what bears on each person's onset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._support.logs import SAFE_LOG
from .._support.typing import Array, Params
from .tree import alike_together

SLOPES = {"power": "exposure_power", "age": "age_effect", "start_age": "start_age_effect", "quit": "quit_effect"}
PIVOT_AGE = 60


@dataclass
class ChainModel:
    n_stages: int
    terms: list[str]
    from_birth: bool

    @property
    def slopes(self) -> list[str]:
        return [SLOPES[term] for term in ("power", *self.terms)]

    def _log_rates(self, params: Params, ages: Array) -> Array:
        """Of passage from stage to stage, as (age, walker); or as (1, walker) if they hold at all ages."""
        log_rate = np.log(self.n_stages / params["sojourn_mean"])[None]
        if "sojourn_age_effect" in params:
            log_rate = log_rate - np.outer(ages - PIVOT_AGE, params["sojourn_age_effect"])
        return np.clip(log_rate, -SAFE_LOG, SAFE_LOG)

    def transitions(self, params: Params, ages: Array) -> tuple[Array, Array]:
        """For a year at each age: (age, walker, to, from) moves among stages, and (age, walker, from) diagnoses."""
        log_rate, jumps = self._log_rates(params, ages)[..., None], np.arange(self.n_stages)
        exactly = np.exp(jumps * log_rate - np.exp(log_rate) - special.gammaln(jumps + 1))
        # At least k jumps is at least K, or exactly k .. K - 1: a sum with no cancellation.
        diagnoses = special.gammainc(self.n_stages, np.exp(log_rate)) + np.zeros(self.n_stages)
        diagnoses[..., 1:] += exactly[..., :0:-1].cumsum(axis=-1)
        moves = np.tril(exactly[..., np.abs(jumps[:, None] - jumps)])
        shape = (len(ages), *diagnoses.shape[1:])
        return np.broadcast_to(moves, (*shape, self.n_stages)), np.broadcast_to(diagnoses, shape)

    def pull_back(self, params: Params, ages: Array, moves: Array, on_moves: Array, on_diagnoses: Array) -> Params:
        """A gradient in the `transitions`, as one in the sojourn's parameters.

        A higher rate carries whoever would end the year in a stage on to the next, or from the last to a diagnosis.
        """
        onward = np.diff(np.concatenate([on_moves, on_diagnoses[:, :, None]], axis=2), axis=2)
        on_rate = (onward * moves).sum(axis=(2, 3))
        on_log_rate = on_rate * np.exp(self._log_rates(params, ages))
        return {
            "sojourn_mean": -on_log_rate.sum(axis=0) / params["sojourn_mean"],
            "sojourn_age_effect": (PIVOT_AGE - ages) @ on_log_rate,
        }


@dataclass
class People:
    """`exposure` is (person, age from 0), and its last value holds at all later ages."""

    exposure: Array
    background: Array
    covariates: Array
    entry: Array

    def __len__(self) -> int:
        return len(self.entry)

    def take(self, rows: Array | slice) -> People:
        return People(self.exposure[rows], self.background[rows], self.covariates[rows], self.entry[rows])

    def exposure_until(self, n_ages: int) -> Array:
        return self.exposure[:, np.minimum(np.arange(n_ages), self.exposure.shape[1] - 1)]

    def histories(self, model: ChainModel, n_ages: int) -> Array:
        """All but the covariates that bears on each person's onset. The last columns are the exposure at each age."""
        start = np.zeros(len(self)) if model.from_birth else np.floor(self.entry)
        return np.column_stack([self.background, start, self.exposure_until(n_ages)])

    def runs(self, model: ChainModel, last: Array, most_lives: int, most_people: int) -> list[Array]:
        """Positions for one `Chain` each: people whose lives begin alike, in falling order of their `last` year."""
        lives = np.column_stack([self.histories(model, self.exposure.shape[1]), self.covariates])
        return alike_together(lives, last, most_lives, most_people)

    def features(self, model: ChainModel, n_ages: int) -> tuple[Array, Array]:
        """The (age, slope, person) features of onset, and the (age, person) mask of years in which it can happen."""
        exposure, ages = self.exposure_until(n_ages).T, np.arange(n_ages)[:, None]
        total = (exposure + self.background).cumsum(axis=0)
        last = np.maximum.accumulate(np.where(exposure > 0, ages, -1), axis=0)
        started = last >= 0
        columns = {
            "power": np.log(np.where(total > 0, total, 1)),
            "age": np.broadcast_to(ages, total.shape),
            "start_age": started * started.argmax(axis=0),
            "quit": started * (ages - last),
        }
        possible = (total > 0) & (model.from_birth | (ages >= np.floor(self.entry)))
        return np.stack([columns[term] for term in ("power", *model.terms)], axis=1), possible
