"""Fitting the knot move's surrogate, and placing the walkers under it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._inference.laplace import Mode
from .._support.logs import TINY
from .._support.typing import Array
from .._terms.density import NonlinearDensity
from .knot_move import KnotMove
from .knot_view import KnotView
from .surrogate import KnotSurrogate, Patchwork

_PILOT_WALKERS = 16
_STEPS_PER_KNOT = 4  # Metropolis steps under the surrogate, in each round
_LEAST_ROUNDS, _MOST_ROUNDS = 4, 16  # at the conditional modes
_SETTLED_CHANGE, _SETTLED_GAIN = 0.03, 1.0  # in the total curvature, or in sets the height, at which those rounds end
_ALLOWED_FALL = 2.0  # of the pilots' median log-likelihood in one of them, since their knots move at random
_MOST_HALVINGS = 5
_NOISY_ROUNDS = 4  # at draws
# A walker is a stray if its log-likelihood is this far below the best, and 1.5 more for each coefficient.
_STRAY_DROP = 15.0

_Walkers = tuple[Array, Array]  # the knots' places, and the scaled coefficients


def _heights(view: KnotView, walkers: _Walkers) -> Array:
    return np.nan_to_num(view.density.log_likelihood(view.values(*walkers)), nan=-np.inf)


def _step(view: KnotView, walkers: _Walkers, rng: np.random.Generator, *, noisy: bool, roam: bool = True) -> _Walkers:
    """Coefficients at the surrogate's conditional mode or, if `noisy`, drawn from it; with `roam`, at new knots."""
    places, coefficients = walkers
    precision = view.draw_precision(coefficients, rng)
    given = view.given(places, precision)
    places = view.wander(places, given, precision, _STEPS_PER_KNOT * view.n_knots * roam, rng)
    return places, view.surrogate.colour(given, rng.standard_normal(coefficients.shape) * noisy)


def _without_strays(view: KnotView, new: _Walkers, old: _Walkers) -> _Walkers:
    """`new`, with each walker that the exact likelihood rejects replaced by a sound one, new or else old.

    Where risks are near 0 or 1 the parabolas are almost straight, and the surrogate promises gains that are not
    there. A walker that followed them would bend the next parabolas further, without end.
    """
    places, coefficients = (np.vstack(both) for both in zip(new, old))
    heights, each = _heights(view, (places, coefficients)), np.arange(len(new[0]))
    sound = np.flatnonzero(heights >= heights.max() - _STRAY_DROP - 1.5 * coefficients.shape[1])
    chosen = np.where(np.isin(each, sound), each, np.resize(sound, len(each)))
    return places[chosen], coefficients[chosen]


def _damped(view: KnotView, new: _Walkers, old: _Walkers) -> _Walkers:
    """`new`, taken halfway back until the typical walker has not fallen.

    A full step of Newton's method can overshoot for ever where one member has nearly all of its set's odds.
    """
    floor = np.median(_heights(view, old)) - _ALLOWED_FALL
    for _ in range(_MOST_HALVINGS):
        if np.median(_heights(view, new)) >= floor:
            break
        new = (new[0] + old[0]) / 2, (new[1] + old[1]) / 2
    return new


def _parabolas(design: Any, eta: Array) -> tuple[Array, Array]:
    """Each row's curvature, and its slope at 0, averaged over the walkers."""
    bend, middle = design.curvature(eta).mean(axis=0), eta.mean(axis=0)
    if (sets := design.sets) is not None:  # a set's slopes must add up to 0, or parabolas could not be blended
        middle -= (sets.sum(bend * middle) / np.maximum(sets.sum(bend), TINY))[sets.member_of]
    return bend, design.gradient(eta).mean(axis=0) + bend * middle


def _fit_surrogate(
    view: KnotView, places: Array, rng: np.random.Generator, *, roam: bool
) -> tuple[KnotSurrogate, _Walkers]:
    """Give the view a new surrogate, fitted at pilot walkers that begin at `places`. Returns it, and them.

    Each row's parabola is averaged over the pilots: first at their conditional modes, which is reweighted least
    squares, and then at draws, which widens it to the whole posterior.
    """
    design, pilots = view.density.design, (places, np.tile(view.loc, (len(places), 1)))
    matched = design.sets is not None
    surrogate = view.surrogate = view.new_surrogate()
    # The first parabolas are those at odds of 3 for what happened; in sets, for the case against each control.
    first = np.log(3) * (design.outcome if matched else 2 * design.outcome - 1)
    curvature, slope = _parabolas(design, first[None])

    def refit() -> None:
        precision = ((view.df + 1) / 2 / view.rate(pilots[1])).mean(axis=0)
        surrogate.fit(curvature, slope - curvature * view.offset, view.loc[view.n_terms :], precision[view.n_terms :])

    def advance(blend: float, noisy: bool) -> _Walkers:
        refit()
        moved = _step(view, pilots, rng, noisy=noisy, roam=roam)
        moved = _without_strays(view, _damped(view, moved, pilots) if matched and not noisy else moved, pilots)
        parabolas = view.density.by_block(
            view.values(*moved), lambda part, design, _, eta: (part, *_parabolas(design, eta))
        )
        for part, bend, tilt in parabolas:
            curvature[part] += blend * (bend - curvature[part])
            slope[part] += blend * (tilt - slope[part])
        return moved

    for n_rounds in range(1, _MOST_ROUNDS + 1):
        before, previous, pilots = curvature.sum(), pilots, advance(1.0, noisy=False)
        if matched:  # where the total curvature is just the number of sets
            settled = np.median(_heights(view, pilots) - _heights(view, previous)) < _SETTLED_GAIN
        else:
            settled = abs(curvature.sum() / before - 1) < _SETTLED_CHANGE
        if n_rounds >= _LEAST_ROUNDS and settled:
            break
    for n_rounds in range(1, _NOISY_ROUNDS + 1):
        pilots = advance(1 / (1 + n_rounds), noisy=True)
    refit()
    return surrogate, pilots


def _coordinates(view: KnotView, walkers: _Walkers, pilots: _Walkers, rng: np.random.Generator) -> Array:
    for _ in range(3):
        walkers = _step(view, walkers, rng, noisy=True)
    coords = view.density.space.unconstrain(view.values(*_without_strays(view, walkers, pilots)))
    return np.where(np.isfinite(coords), coords, 0.0)  # a coefficient outside a bounded prior starts in its middle


def start_knot_move(density: NonlinearDensity, rng: np.random.Generator, n_walkers: int) -> tuple[Array, KnotMove]:
    """From knots drawn from their prior."""
    view = KnotView(density, rng)

    def random_places(n: int) -> Array:
        return view.places({knots.name: knots.sample(n, rng) for knots in view.knots})

    with np.errstate(all="ignore"):
        pilots = _fit_surrogate(view, random_places(_PILOT_WALKERS), rng, roam=True)[1]
        walkers = random_places(n_walkers), np.resize(pilots[1], (n_walkers, len(view.loc)))
        return _coordinates(view, walkers, pilots, rng), KnotMove(view)


def _level(view: KnotView, pilots: _Walkers) -> float:
    """What the view's surrogate lacks of the exact log-likelihood, with the same normal priors, at its pilots."""
    places, coefficients = pilots
    precision = np.ones((len(places), view.n_terms))
    given, surface = view.given(places, precision), coefficients[:, : view.n_terms]
    approximate = given.top - 0.5 * (view.surrogate.whiten(given, coefficients) ** 2).sum(axis=1)
    log_prior = -0.5 * ((surface - view.loc[: view.n_terms]) ** 2).sum(axis=1)
    log_prior -= np.log(view.rate(coefficients)[:, view.n_terms :]) @ ((view.df[view.n_terms :] + 1) / 2)
    return float(np.nan_to_num(np.median(_heights(view, pilots) + log_prior - approximate), neginf=0))


def restart_knot_move(
    density: NonlinearDensity, peaks: Sequence[Mode], rng: np.random.Generator, n_walkers: int
) -> tuple[Array, KnotMove]:
    """With a surrogate for each of the `peaks`, which serves the knots that are nearest to it."""
    view, space = KnotView(density, rng), density.space
    patches, pilots, anchors = [], [], []
    with np.errstate(all="ignore"):
        for peak in peaks:
            values = space.constrain(peak.centre + rng.standard_normal((_PILOT_WALKERS, space.n_dim)) @ peak.root.T)
            places = view.places({knots.name: np.sort(values[knots.name], axis=1) for knots in view.knots})
            surrogate, walkers = _fit_surrogate(view, places, rng, roam=False)
            surrogate.level = _level(view, walkers)
            patches.append(surrogate)
            pilots.append(walkers)
            anchors.append(np.hstack(view.scaled_knots(places)))
        centres, spreads = np.mean(anchors, axis=1), np.std(anchors, axis=1).max(axis=0) + 1e-12

        def nearest(knots_x: Array, knots_z: Array) -> Array:
            return (((np.hstack([knots_x, knots_z])[:, None] - centres) / spreads) ** 2).sum(axis=2).argmin(axis=1)

        view.surrogate = Patchwork(patches, nearest)
        places, coefficients = (np.vstack(parts) for parts in zip(*pilots))
        chosen = np.resize(rng.permutation(len(places)), n_walkers)
        walkers = places[chosen], coefficients[chosen]
        return _coordinates(view, walkers, (places, coefficients), rng), KnotMove(view)
