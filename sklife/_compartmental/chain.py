"""The hidden chain: yearly onset, passage through the stages, and the filter over ages."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._support.typing import Array, Params

SLOPES = {"power": "exposure_power", "age": "age_effect", "start_age": "start_age_effect", "quit": "quit_effect"}
PIVOT_AGE = 60
_NEVER = 1e4  # log odds against an onset that cannot happen


@dataclass
class Model:
    n_stages: int
    terms: list[str]
    from_birth: bool

    @property
    def slopes(self) -> list[str]:
        return [SLOPES[term] for term in ("power", *self.terms)]

    def transitions(self, params: Params, ages: Array) -> tuple[Array, Array]:
        """For a year at each age: (age, walker, to, from) moves among stages, and (age, walker, from) diagnoses."""
        log_rate = np.log(self.n_stages / params["sojourn_mean"])[None]
        if "sojourn_age_effect" in params:
            log_rate = log_rate - np.outer(ages - PIVOT_AGE, params["sojourn_age_effect"])
        log_rate, jumps = np.clip(log_rate, -600, 600)[..., None], np.arange(self.n_stages)
        exactly = np.exp(jumps * log_rate - np.exp(log_rate) - special.gammaln(jumps + 1))
        # At least k jumps is at least K, or exactly k .. K - 1: a sum with no cancellation.
        diagnoses = special.gammainc(self.n_stages, np.exp(log_rate)) + np.zeros(self.n_stages)
        diagnoses[..., 1:] += exactly[..., :0:-1].cumsum(axis=-1)
        moves = np.tril(exactly[..., np.abs(jumps[:, None] - jumps)])
        return np.broadcast_to(moves, (len(ages), *moves.shape[1:])), np.broadcast_to(
            diagnoses, (len(ages), *diagnoses.shape[1:])
        )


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

    def features(self, model: Model, n_ages: int) -> tuple[Array, Array]:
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


@dataclass
class Year:
    """One year of age, for the first `n` people. Nobody dies here, and the diagnosed have left.

    `healthy` (walker, person) and `stages` (walker, stage, person) are at its start, and are overwritten in the next
    year; `onset` is the probability that leaves `healthy` during it.
    """

    age: int
    n: int
    healthy: Array
    stages: Array
    onset: Array
    diagnoses: Array

    def undiagnosed(self, who: Array | slice = slice(None)) -> Array:
        return self.healthy[:, who] + self.stages[:, :, who].sum(axis=1)

    def share(self, part: Array, who: Array | slice = slice(None)) -> Array:
        """`part` among the undiagnosed; 1 where, under absurd parameters, there are none left."""
        return np.fmin(part / self.undiagnosed(who), 1)

    def hazard(self, who: Array | slice = slice(None)) -> Array:
        return self.share((self.diagnoses[:, None] @ self.stages[:, :, who])[:, 0], who)


class Chain:
    """People in falling order of their `last` year, so that those who have left cost nothing."""

    def __init__(self, model: Model, people: People, last: Array) -> None:
        self.model, self.people, self.last = model, people, last
        features, possible = people.features(model, int(last[0]) + 1)
        first = 0 if model.from_birth else min(int(people.entry.min()), int(last[0]))
        self.ages = np.arange(first, last[0] + 1)
        self._counts = np.searchsorted(-last, -self.ages, side="right")
        self._features = [
            np.vstack([-features[age, :, :n], np.full(n, -1.0), _NEVER * ~possible[age, :n]])
            for age, n in zip(self.ages, self._counts)
        ]

    def years(self, params: Params) -> Iterator[Year]:
        n_walkers, n_stages, n_people = len(params["intercept"]), self.model.n_stages, len(self.people)
        slopes = np.column_stack([*(params[name] for name in (*self.model.slopes, "intercept")), np.ones(n_walkers)])
        own = params["coef"] @ self.people.covariates.T if params["coef"].shape[1] else None
        moves, diagnoses = self.model.transitions(params, self.ages)
        # The last row of a state holds the year's onsets, which this matrix puts in the first stage.
        step = np.zeros((n_walkers, n_stages, n_stages + 1))
        step[:, 0, -1] = 1
        healthy, state, spare = np.ones((n_walkers, n_people)), *np.zeros((2, n_walkers, n_stages + 1, n_people))
        for place, (age, n, features) in enumerate(zip(self.ages.tolist(), self._counts.tolist(), self._features)):
            against = slopes @ features
            if own is not None:
                against -= own[:, :n]
            np.exp(against, out=against)
            against += 1
            still = healthy[:, :n]
            onset = np.divide(still, against, out=state[:, -1, :n])
            yield Year(age, n, still, state[:, :-1, :n], onset, diagnoses[place])
            still -= onset
            step[:, :, :-1] = moves[place]
            np.matmul(step, state[:, :, :n], out=spare[:, :-1, :n])
            state, spare = spare, state


def by_last_year(last: Array, size: int) -> list[Array]:
    """Positions in falling order of `last`, in runs of about `size`."""
    return np.array_split(np.argsort(-last, kind="stable"), -(-len(last) // size))
