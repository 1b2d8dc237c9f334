"""The likelihood of a cohort's follow-up under the hidden chain, and its gradient."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._support.logs import finite_or_impossible
from .._support.typing import Array, Params
from .chain import Chain, Year
from .model import ChainModel, People

# What is read off a year's state: being undiagnosed as it begins, diagnosed during it, and undiagnosed as it ends.
_BEFORE, _DIAGNOSED, _AFTER = range(3)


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
    """For a cohort in falling order of last year.

    The yearly terms log(1 - h) telescope into the probability of being undiagnosed, so a person's log-likelihood is a
    weighted sum of the logs of a few readings, in their first year and their last. People who share a lane share those.
    """

    def __init__(self, model: ChainModel, cohort: Cohort) -> None:
        self._chain, n_people = Chain(model, cohort.people, cohort.last), len(cohort.event)
        self.cost = max(self._chain.width * (model.n_stages + 2), n_people // 4)
        at_entry, at_exit = self._plan_readings(cohort.first, cohort.last)
        missed = np.where(cohort.first < cohort.last, cohort.people.entry - cohort.first, 0)
        survived = np.where(cohort.event, 0, cohort.exit - np.maximum(cohort.last, cohort.people.entry))
        terms = [
            (_BEFORE, at_entry, missed - 1),
            (_AFTER, at_entry, -missed),
            (_BEFORE, at_exit, 1 - survived - cohort.event),
            (_AFTER, at_exit, survived),
            (_DIAGNOSED, at_exit, 1.0 * cohort.event),
        ]
        reading = np.concatenate([kind * self._edges[-1] + place for kind, place, _ in terms])
        power, person = np.concatenate([term[2] for term in terms]), np.tile(np.arange(n_people), len(terms))
        counts = power != 0
        self._used, which = np.unique(reading[counts], return_inverse=True)
        self._of_people = sparse.csr_array((power[counts], (person[counts], which)), (n_people, len(self._used)))
        self._powers = self._of_people.T @ cohort.weights

    def _plan_readings(self, first: Array, last: Array) -> Array:
        """Notes the lanes to read in each year. Returns where among them each person is, at entry and at exit."""
        years, places = np.array([first, last]), np.empty((2, len(last)), dtype=int)
        self._read: list[Array] = []
        self._edges = [0]
        for age, lanes in zip(self._chain.ages, self._chain.lanes):
            end, person = np.nonzero(years == age)
            read, which = np.unique(lanes.of_person[person], return_inverse=True)
            places[end, person] = self._edges[-1] + which
            self._read.append(read)
            self._edges.append(self._edges[-1] + len(read))
        return places

    @staticmethod
    def _readers(diagnoses: Array) -> Array:
        """The (age, walker, reading, row) matrices that take the readings from the healthy and the stages."""
        readers = np.ones((*diagnoses.shape[:2], 3, diagnoses.shape[2] + 1))
        readers[:, :, _DIAGNOSED, 0], readers[:, :, _DIAGNOSED, 1:] = 0, diagnoses
        readers[:, :, _AFTER, 1:] -= diagnoses
        return readers

    def _readings(self, years: Iterable[Year], readers: Array) -> Array:
        """(walker, reading), for those that are used."""
        readings = np.empty((readers.shape[1], 3, self._edges[-1]))
        for year, reader, read, start in zip(years, readers, self._read, self._edges):
            if len(read):
                states = year.of_lanes(read)[:, :-1]
                np.matmul(reader, states, out=readings[:, :, start : start + len(read)])
        return readings.reshape(len(readings), -1).take(self._used, axis=1)

    def _logs(self, params: Params) -> Array:
        moves, diagnoses = self._chain.transitions(params)
        return np.log(self._readings(self._chain.years(params, (moves, diagnoses)), self._readers(diagnoses)))

    def pointwise(self, params: Params) -> Array:
        """(walker, person), without the weights."""
        with np.errstate(all="ignore"):
            return finite_or_impossible((self._of_people @ self._logs(params).T).T)

    def total(self, params: Params) -> Array:
        with np.errstate(all="ignore"):
            return finite_or_impossible(self._logs(params) @ self._powers)

    def gradient(self, params: Params) -> Params:
        """Of the `total`."""
        chain, n_walkers = self._chain, len(params["intercept"])
        moves, diagnoses = chain.transitions(params)
        years, readers = list(chain.years(params, (moves, diagnoses))), self._readers(diagnoses)
        on_readings = np.zeros((n_walkers, 3, self._edges[-1]))
        on_readings.reshape(n_walkers, -1)[:, self._used] = self._powers / self._readings(years, readers)
        on_leaving = (on_readings[:, _DIAGNOSED] - on_readings[:, _AFTER])[..., None]
        direct, on_diagnoses = {}, np.zeros((len(years), n_walkers, chain.model.n_stages))
        for place, (year, read, start) in enumerate(zip(years, self._read, self._edges)):
            if len(read):
                these = slice(start, start + len(read))
                direct[place] = read, readers[place].mT @ on_readings[:, :, these]
                on_diagnoses[place] = (year.of_lanes(read)[:, 1:-1] @ on_leaving[:, these])[..., 0]
        on_onset, on_moves = chain.pull_back(params, moves, years, direct)
        return on_onset | chain.model.pull_back(params, chain.ages, moves, on_moves, on_diagnoses)
