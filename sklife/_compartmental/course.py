"""What lies ahead of someone who is alive and undiagnosed at entry, and what lay behind a diagnosis.

Within a year, rates are taken as constant, as the likelihood takes them. `deaths` is (person, age): the yearly
probability of dying of another cause.
"""

import numpy as np

from .._support.logs import TINY
from .._support.typing import Array, Params
from .chain import Chain
from .model import ChainModel

STATES = ("healthy", "undiagnosed tumour", "diagnosed", "dead of another cause")


def states(chain: Chain, params: Params, deaths: Array, until: Array, which: slice) -> Array:
    """(walker, person, time, state) probabilities of the states `which`.

    They are at the (person, time) ages `until`, none of which is before entry.
    """
    entry, needs_tumour = chain.people.entry[:, None], STATES[which][0] in STATES[:2]
    shape = (len(params["intercept"]), *until.shape)
    free, (diagnosed, dead, tumour) = np.ones(shape), np.zeros((3, *shape))
    for year in chain.years(params):
        if year.age + 1 <= entry.min():
            continue
        n = year.n
        person, time = np.nonzero(np.floor(until[:n]) == year.age)
        if len(person) and needs_tumour:
            tumour[:, person, time] = year.tumour(person)
        spent = np.minimum(until[:n], year.age + 1) - np.maximum(entry[:n], year.age)
        followed = np.flatnonzero((spent > 0).any(axis=1))
        who = slice(followed.min(initial=n), followed.max(initial=-1) + 1)
        death, spent = deaths[who, year.age], np.maximum(spent[who], 0)
        caught = year.hazard(who) * (1 - death)
        # Each year's probabilities apply to those at risk, who in a part of a year count for a part.
        at_risk, (person, time) = free[:, who] * (spent > 0), np.nonzero(spent % 1)
        leaving = np.clip(caught[:, person] + death[person], TINY, 1 - 1e-16)
        at_risk[:, person, time] *= -np.expm1(spent[person, time] * np.log1p(-leaving)) / leaving
        gone = at_risk * caught[..., None]
        diagnosed[:, who] += gone
        if death.any():
            died = at_risk * death[:, None]
            dead[:, who] += died
            gone += died
        free[:, who] -= gone
    result = np.stack([free * (1 - tumour), free * tumour, diagnosed, dead][which], axis=-1)
    return np.clip(result, 0, 1, out=result)  # a sum over many years can round to just outside this range


def at_entry(chain: Chain, params: Params) -> tuple[Array, Array]:
    """(walker, person): the hazard of diagnosis, and the odds of onset, in each person's last year."""
    hazard, odds = np.empty((2, len(params["intercept"]), len(chain.last)))
    for year in chain.years(params):
        who = np.flatnonzero(chain.last == year.age)
        hazard[:, who] = year.hazard(who)
        odds[:, who] = 1 / (year.against[:, year.lanes.of_person[who]] - 1)
    return hazard, odds


def onset_in_follow_up(chain: Chain, params: Params, deaths: Array) -> Array:
    """(walker, person): the probability of an onset from the entry year to the last."""
    total, first = np.zeros((len(params["intercept"]), len(chain.last))), np.floor(chain.people.entry)
    weight = np.zeros_like(total)  # alive, over the probability of being undiagnosed at entry
    for year in chain.years(params):
        entering = np.flatnonzero(first == year.age)
        weight[:, entering] = 1 / np.maximum(year.undiagnosed(entering).sum(axis=1), TINY)
        weight[:, : year.n] *= 1 - deaths[: year.n, year.age]
        total[:, : year.n] += weight[:, : year.n] * year.onset()
    return np.minimum(total, 1)


def onset_given_diagnosis(chain: Chain, params: Params, n_ages: int) -> Array:
    """(walker, person, age): the probability of each year of onset, given a diagnosis in the last year."""
    mass = np.zeros((len(params["intercept"]), len(chain.last), n_ages))
    moves, diagnoses = chain.transitions(params)
    for year in chain.years(params, (moves, diagnoses)):
        mass[:, : year.n, year.age] = year.onset()
    reach = np.zeros((len(mass), len(chain.last), chain.model.n_stages))  # from each stage, a year on
    for age, move, diagnosis in zip(chain.ages[::-1], moves[::-1], diagnoses[::-1]):
        mass[:, :, age] *= reach[:, :, 0]
        reach = reach @ move
        reach[:, chain.last == age] = diagnosis[:, None]
    return mass / np.maximum(mass.sum(axis=2, keepdims=True), TINY)


def time_to_diagnosis(model: ChainModel, params: Params, onset_age: int, n_years: int) -> Array:
    """(walker, year): the probability of diagnosis 1, 2, ... years after the year of onset, with no deaths."""
    stages, result = np.eye(model.n_stages)[:, :1], np.empty((len(params["intercept"]), n_years))
    for year in range(n_years):
        moves, diagnoses = model.transitions(params, np.array([onset_age + 1 + year]))
        result[:, year] = (diagnoses[0] * stages[..., 0]).sum(axis=-1)
        stages = moves[0] @ stages
    return result


def trajectories(chain: Chain, params: Params, deaths: Array, rng: np.random.Generator) -> Array:
    """One life for each walker and person, from the entry year to the last.

    Returns (walker, person, 4): whether a tumour was there at entry, and the years of onset, diagnosis and death.
    """
    shape, n_stages = (len(params["intercept"]), len(chain.last)), chain.model.n_stages
    result, first = np.full((*shape, 4), np.nan), np.floor(chain.people.entry)
    gone = n_stages + 1  # not yet entered, diagnosed or dead; stage 0 is healthy
    stage = np.full(shape, gone)
    for year in chain.years(params):
        n, entering = year.n, np.flatnonzero(first == year.age)
        mass = year.undiagnosed(entering).cumsum(axis=1)
        stage[:, entering] = (mass[:, :-1] < mass[:, -1:] * rng.random(mass[:, :1].shape)).sum(axis=1)
        result[:, entering, 0] = stage[:, entering] > 0
        now, events = stage[:, :n], result[:, :n]
        dies = (now < gone) & (rng.random(now.shape) < deaths[:n, year.age])
        starts = (now == 0) & ~dies & (rng.random(now.shape) * year.against[:, year.lanes.of_person] < 1)
        moves = chain.model.transitions(params, np.array([year.age]))[0][0]
        walker, person = np.nonzero((now > 0) & (now < gone) & ~dies)
        onward = moves[walker, :, now[walker, person] - 1].cumsum(axis=1)
        now[walker, person] = 1 + (onward <= rng.random((len(walker), 1))).sum(axis=1)
        found = now[walker, person] == gone
        events[walker[found], person[found], 2] = events[starts, 1] = events[dies, 3] = year.age
        now[starts], now[dies] = 1, gone
    return result
