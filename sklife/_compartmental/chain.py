"""The hidden chain: yearly onset, passage through the stages, and the filter over ages."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._support.typing import Array, Params
from .tree import Lanes, alike_together, yearly_lanes

SLOPES = {"power": "exposure_power", "age": "age_effect", "start_age": "start_age_effect", "quit": "quit_effect"}
PIVOT_AGE = 60
_NEVER = 1e4  # log odds against an onset that cannot happen
_LARGEST_LOG = 600  # of a rate or of odds, which keeps their products from being NaN


@dataclass
class Model:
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
        return np.clip(log_rate, -_LARGEST_LOG, _LARGEST_LOG)

    def transitions(self, params: Params, ages: Array) -> tuple[Array, Array]:
        """For a year at each age: (age, walker, to, from) moves among stages, and (age, walker, from) diagnoses."""
        log_rate, jumps = self._log_rates(params, ages)[..., None], np.arange(self.n_stages)
        exactly = np.exp(jumps * log_rate - np.exp(log_rate) - special.gammaln(jumps + 1))
        # At least k jumps is at least K, or exactly k .. K - 1: a sum with no cancellation.
        diagnoses = special.gammainc(self.n_stages, np.exp(log_rate)) + np.zeros(self.n_stages)
        diagnoses[..., 1:] += exactly[..., :0:-1].cumsum(axis=-1)
        moves = np.tril(exactly[..., np.abs(jumps[:, None] - jumps)])
        return np.broadcast_to(moves, (len(ages), *moves.shape[1:])), np.broadcast_to(
            diagnoses, (len(ages), *diagnoses.shape[1:])
        )

    def pull_back(self, params: Params, ages: Array, on_moves: Array, on_diagnoses: Array) -> Params:
        """A gradient in the `transitions`, as one in the sojourn's parameters.

        A higher rate carries whoever would end the year in a stage on to the next, or from the last to a diagnosis.
        """
        onward = np.diff(np.concatenate([on_moves, on_diagnoses[:, :, None]], axis=2), axis=2)
        on_rate = (onward * self.transitions(params, ages)[0]).sum(axis=(2, 3))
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

    def histories(self, model: Model, n_ages: int) -> Array:
        """All but the covariates that bears on each person's onset. The last columns are the exposure at each age."""
        start = np.zeros(len(self)) if model.from_birth else np.floor(self.entry)
        return np.column_stack([self.background, start, self.exposure_until(n_ages)])

    def runs(self, model: Model, last: Array, most_lives: int, most_people: int) -> list[Array]:
        """Positions for one `Chain` each: people whose lives begin alike, in falling order of their `last` year."""
        lives = np.column_stack([self.histories(model, self.exposure.shape[1]), self.covariates])
        return alike_together(lives, last, most_lives, most_people)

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
    """One year of age. Nobody dies here, and the diagnosed have left.

    `state` is (walker, row, lane). Its rows are the probabilities of being healthy and in each stage as the year
    begins, and then that of an onset during it, which is the first row over `against`. `who` are some of the first `n`
    people, who are those still followed.
    """

    age: int
    lanes: Lanes
    room: Array  # the state, and perhaps some spare lanes
    against: Array
    diagnoses: Array

    @property
    def n(self) -> int:
        return len(self.lanes.of_person)

    @property
    def state(self) -> Array:
        return self.room[:, :, : len(self.lanes)]

    def of_lanes(self, lanes: Array) -> Array:
        return self.room.take(lanes, axis=2)  # from `state`, which has gaps, NumPy would first copy all of it

    def undiagnosed(self, who: Array | slice = slice(None)) -> Array:
        """(walker, row, person): healthy, and in each stage."""
        return self.of_lanes(self.lanes.of_person[who])[:, :-1]

    def onset(self, who: Array | slice = slice(None)) -> Array:
        return self.state[:, -1].take(self.lanes.of_person[who], axis=1)

    def share(self, weights: Array, who: Array | slice) -> Array:
        """The stages, added up with (walker, stage) `weights`, as a share of the undiagnosed.

        It is 1 where, under absurd parameters, there are none left.
        """
        rows, lanes = np.ones((len(weights), 2, self.state.shape[1])), self.lanes.of_person[who]
        rows[:, 0, 0], rows[:, 0, 1:-1], rows[:, :, -1] = 0, weights, 0
        few = 2 * len(lanes) < len(self.lanes)
        sums = rows @ (self.of_lanes(lanes) if few else self.state)
        shares = np.fmin(sums[:, 0] / sums[:, 1], 1)
        return shares if few else shares.take(lanes, axis=1)

    def hazard(self, who: Array | slice) -> Array:
        return self.share(self.diagnoses, who)

    def tumour(self, who: Array | slice) -> Array:
        return self.share(np.ones_like(self.diagnoses), who)


class Chain:
    """The filter, for people in falling order of their `last` year."""

    def __init__(self, model: Model, people: People, last: Array) -> None:
        self.model, self.people, self.last = model, people, last
        n_ages = int(last[0]) + 1
        first = 0 if model.from_birth else min(int(people.entry.min()), n_ages - 1)
        self.ages = np.arange(first, n_ages)
        histories, counts = people.histories(model, n_ages), np.searchsorted(-last, -self.ages, side="right")
        self.lanes = list(yearly_lanes(histories, people.covariates, self.ages - n_ages, counts))
        self.width = max(map(len, self.lanes))
        self._has_covariates = people.covariates.shape[1] > 0
        features, possible = people.features(model, n_ages)
        # Their product with the slopes, the intercept and 1 is the log odds against onset.
        self._features = []
        for age, lanes in zip(self.ages, self.lanes):
            who = lanes.histories if self._has_covariates else lanes.examples
            rows = -features[age][:, who], np.full(len(who), -1.0), _NEVER * ~possible[age, who]
            self._features.append(np.vstack(rows))

    def _odds_against(self, params: Params) -> Iterator[Array]:
        """Of onset, as (walker, lane), year by year. Lanes with one history share its exponential."""
        intercept, ones = params["intercept"], np.ones(len(params["intercept"]))
        slopes = np.column_stack([*(params[name] for name in self.model.slopes), intercept, ones])
        if self._has_covariates:
            log_own = intercept[:, None] + params["coef"] @ self.people.covariates.T
            own, slopes[:, -2] = np.exp(np.clip(-log_own, -_LARGEST_LOG, _LARGEST_LOG)), 0
            of_lane = np.repeat(own[:, :1], self.width, axis=1)
        for place, (lanes, features) in enumerate(zip(self.lanes, self._features)):
            odds = slopes @ features
            np.exp(odds, out=odds)
            if self._has_covariates:
                fresh = lanes.copies if place else np.arange(len(lanes))
                of_lane[:, fresh] = own[:, lanes.examples[fresh]]
                odds = odds.take(lanes.history_of_lane, axis=1)
                odds *= of_lane[:, : len(lanes)]
            yield odds

    def _steps(self, moves: Array) -> Iterator[Array]:
        """Each year's (walker, to, from) matrix, from the rows of its state to the next year's healthy and stages."""
        step = np.zeros((moves.shape[1], self.model.n_stages + 1, self.model.n_stages + 2))
        step[:, 0, 0], step[:, 0, -1], step[:, 1, -1] = 1, -1, 1
        for move in moves:
            step[:, 1:, 1:-1] = move
            yield step

    def years(self, params: Params) -> Iterator[Year]:
        moves, diagnoses = self.model.transitions(params, self.ages)
        shape, widths = (moves.shape[1], self.model.n_stages + 2), [*map(len, self.lanes), 0]
        room = np.zeros((*shape, widths[0]))
        room[:, 0] = 1
        yearly = zip(self.ages.tolist(), self.lanes, self._odds_against(params), self._steps(moves))
        for place, (age, lanes, against, step) in enumerate(yearly):
            state = lanes.carry_forward(room)
            against += 1
            np.divide(state[:, 0], against, out=state[:, -1])
            yield Year(age, lanes, room, against, diagnoses[place])
            room = np.empty((*shape, max(widths[place : place + 2])))
            np.matmul(step, state, out=room[:, :-1, : len(lanes)])

    def pull_back(
        self, params: Params, years: list[Year], direct: dict[int, tuple[Array, Array]]
    ) -> tuple[Params, Array]:
        """The gradient of a function of the `years`' states, by running the filter backward.

        By a year's place, `direct` has some lanes, and the function's own slopes in their healthy and stages. Returns
        the gradient in the parameters of onset, and that in the (age, walker, to, from) moves among stages.
        """
        moves, n_walkers = self.model.transitions(params, self.ages)[0], len(params["intercept"])
        on_moves, on_slopes = np.empty(moves.shape), np.zeros((n_walkers, len(self._features[0])))
        on_state, on_own = np.zeros((n_walkers, moves.shape[2] + 1, self.width)), np.zeros((n_walkers, self.width))
        for place, step in zip(reversed(range(len(years))), self._steps(moves[::-1])):
            year, lanes, features = years[place], self.lanes[place], self._features[place]
            state, later = year.state, on_state[:, :, : len(lanes)]
            on_moves[place] = later[:, 1:] @ state[:, 1:-1].transpose(0, 2, 1)
            back = step.transpose(0, 2, 1) @ later
            flow = back[:, -1] / year.against
            back[:, 0] += flow
            flow *= state[:, 0] - state[:, -1]  # now the slope in the log odds of onset
            later[:] = back[:, :-1]
            if place in direct:
                later[:, :, direct[place][0]] += direct[place][1]
            lanes.carry_back(on_state)
            if self._has_covariates:
                features = features[:, lanes.history_of_lane]
                on_own[:, : len(lanes)] += flow
                if place:
                    lanes.carry_back(on_own)
            on_slopes -= flow @ features.T
        first = self.lanes[0].examples
        on_coef = on_own[:, : len(first)] @ self.people.covariates[first]
        return dict(zip((*self.model.slopes, "intercept"), on_slopes.T)) | {"coef": on_coef}, on_moves
