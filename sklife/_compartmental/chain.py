"""The filter of the hidden chain, forward over the ages for its states and backward for their gradient."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._support.logs import SAFE_LOG
from .._support.typing import Array, Params
from .model import ChainModel, People
from .tree import Lanes, yearly_lanes

_NEVER = 1e4  # log odds against an onset that cannot happen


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

    def undiagnosed(self, who: Array) -> Array:
        """(walker, row, person): healthy, and in each stage."""
        return self.of_lanes(self.lanes.of_person[who])[:, :-1]

    def onset(self) -> Array:
        return self.state[:, -1].take(self.lanes.of_person, axis=1)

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

    def __init__(self, model: ChainModel, people: People, last: Array) -> None:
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
            own, slopes[:, -2] = np.exp(np.clip(-log_own, -SAFE_LOG, SAFE_LOG)), 0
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

    def transitions(self, params: Params) -> tuple[Array, Array]:
        return self.model.transitions(params, self.ages)

    def years(self, params: Params, transitions: tuple[Array, Array] | None = None) -> Iterator[Year]:
        """Give the `transitions` at these parameters if they are already known."""
        moves, diagnoses = transitions or self.transitions(params)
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
        self, params: Params, moves: Array, years: list[Year], direct: dict[int, tuple[Array, Array]]
    ) -> tuple[Params, Array]:
        """The gradient of a function of the `years`' states, by running the filter backward.

        By a year's place, `direct` has some lanes, and the function's own slopes in their healthy and stages. Returns
        the gradient in the parameters of onset, and that in the (age, walker, to, from) moves among stages.
        """
        n_walkers = len(params["intercept"])
        on_moves, on_slopes = np.empty(moves.shape), np.zeros((n_walkers, len(self._features[0])))
        on_state, on_own = np.zeros((n_walkers, moves.shape[2] + 1, self.width)), np.zeros((n_walkers, self.width))
        for place, step in zip(reversed(range(len(years))), self._steps(moves[::-1])):
            year, lanes, features = years[place], self.lanes[place], self._features[place]
            state, later = year.state, on_state[:, :, : len(lanes)]
            on_moves[place] = later[:, 1:] @ state[:, 1:-1].mT
            back = step.mT @ later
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
