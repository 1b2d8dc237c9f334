"""The search for peaks that the walkers missed.

All four chains start from the family's guess, so R-hat cannot see a peak that the guess overlooked. Before a fit is
called converged, an optimiser therefore climbs from random starts, and every place where it stops is held against the
draws.
"""

from collections.abc import Sequence

import numpy as np

from .._support.typing import Array
from .density import Density
from .guide import Guide
from .laplace import Mode, climb, heaviest

_N_STARTS = 9  # the priors' centre, and four pairs of opposite points
_MOST_ITERATIONS = 40
_CULL_EVERY = 12  # iterations, after which the lower half of the climbs still under way are given up
_FIRST_STEP = 1.0  # in coordinates, which are scaled to a typical size of 1; a longer step could leap over a peak
_SETTLED_GAIN = 0.05  # a climb ends when a full step promises less log density than this
_LOWEST_PEAK = 15.0  # a climb that ends this far below the sampled peak is not worth finishing
_LEAST_SHARE = 0.01  # of the sampled mass; less would hardly move a 95% interval
_MOST_POLISHED = 3  # Newton's method is costly, and one missed peak is enough to sample again
_NEAREST_SHARE = 0.04  # of the draws: a peak is sampled if most of its nearest draws are on its own hill
_NEIGHBOURS = 7  # how many of those are tried
_FARTHEST_WALKERS = 4  # after a stall, these are the likeliest to be on another peak
_OUTLYING_SHARE = 0.02  # of the draws, left out of their covariance lest a heavy tail inflate it
_DRAWS_PER_DIMENSION = 50  # that stand in for a peak which has not been sampled
_SHORTEST_STEP = 1e-6  # in coordinates; a climb that cannot take even this has met a kink or an edge


def _root(points: Array) -> Array:
    """A square root of the covariance, kept regular even with fewer draws than dimensions."""
    covariance = np.atleast_2d(np.cov(points.T))
    ridge = 1e-8 if len(points) > 2 * len(covariance) else 0.5
    return np.linalg.cholesky(covariance + np.diag(ridge * np.diag(covariance) + 1e-20))


class Sampled:
    """A region that has been sampled: (draw, coordinate) `points`, a Gaussian like them, and their lowest height."""

    def __init__(self, points: Array, gaussian: Mode, floor: float) -> None:
        self.points, self.gaussian, self.floor = points, gaussian, floor
        # The draws of a Gaussian lie n_dim / 2 below its top, on average.
        self.typical = gaussian.height - points.shape[1] / 2
        self._whiten = np.linalg.inv(gaussian.root).T

    @classmethod
    def of_draws(cls, points: Array, heights: Array) -> "Sampled":
        """`heights` are the log densities of some of the points."""
        distance = (np.linalg.solve(_root(points), (points - points.mean(axis=0)).T) ** 2).sum(axis=0)
        core = points[distance <= np.quantile(distance, 1 - _OUTLYING_SHARE)]
        gaussian = Mode(core.mean(axis=0), _root(core), float(heights.mean()) + points.shape[1] / 2)
        return cls(points, gaussian, float(heights.min()))

    @classmethod
    def of_mode(cls, mode: Mode, rng: np.random.Generator) -> "Sampled":
        """As if one peak had been sampled, and were Gaussian."""
        noise = rng.standard_normal((_DRAWS_PER_DIMENSION * len(mode.centre), len(mode.centre)))
        return cls(mode.centre + noise @ mode.root.T, mode, mode.height - float((noise**2).sum(axis=1).max()) / 2)

    def white(self, points: Array) -> Array:
        return (points - self.gaussian.centre) @ self._whiten

    def explains(self, white: Array, heights: Array) -> Array:
        """Whether each point lies among the draws, at about the height that their Gaussian gives it."""
        distance, n_dim = (white**2).sum(axis=1), white.shape[1]
        among = distance < n_dim + 4 * np.sqrt(2 * n_dim)
        return among & (heights > self.floor) & (heights < self.gaussian.height - distance / 2 + 2 + np.sqrt(n_dim))

    def reaches(self, density: Density, point: Array, height: float) -> bool:
        """Whether `point` tops a hill that the draws are on: it is no spike, and no valley parts it from them."""
        if height > self.gaussian.height + 4 + len(point) / 2:
            return False
        distance = ((self.white(self.points) - self.white(point)) ** 2).sum(axis=1)
        ranks = np.linspace(0, _NEAREST_SHARE * len(distance), _NEIGHBOURS).astype(int)
        nearest = self.points[np.argsort(distance)[ranks]]
        between = point + np.array([0.25, 0.5, 0.75])[:, None, None] * (nearest - point)
        lowest = density(between.reshape(-1, len(point))).reshape(3, -1).min(axis=0)
        return bool(np.median(lowest) > min(self.typical - np.sqrt(len(point)), height - 1))


def _ascend(density: Density, starts: Array, sampled: Sampled) -> tuple[Array, Array]:
    """Climb from all the starts at once by BFGS. Returns the ends, and their heights, that the draws do not explain.

    The draws' covariance is the first guess at the curvature, so a climb toward them takes only a few steps.
    """
    root, heights = sampled.gaussian.root, density(starts)
    points, heights = starts[np.isfinite(heights)], heights[np.isfinite(heights)]
    if not len(points):
        return points, heights
    n, n_dim = points.shape
    slopes = np.nan_to_num(density.gradient(points) @ root, posinf=0, neginf=0)
    inverse = np.tile(np.eye(n_dim), (n, 1, 1))
    reach, explained, active = np.full(n, _FIRST_STEP), np.zeros(n, dtype=bool), np.arange(n)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        if iteration % _CULL_EVERY == 0:
            active = active[heights[active] >= np.median(heights[active])]
        steps = (inverse[active] @ slopes[active, :, None])[..., 0]
        promising = (steps * slopes[active]).sum(axis=1) > 2 * _SETTLED_GAIN
        going = ~explained[active] & promising & (reach[active] > _SHORTEST_STEP)
        active, steps = active[going], steps[going]
        if not len(active):
            break
        length = np.abs(steps @ root.T).max(axis=1)
        taken = np.minimum(length, reach[active])
        steps *= (taken / length)[:, None]
        trials = points[active] + steps @ root.T
        new_heights = density(trials)
        rose = new_heights > heights[active]
        reach[active] = np.where(rose, np.maximum(2 * taken, reach[active]), taken / 4)
        moved, steps = active[rose], steps[rose]
        points[moved], heights[moved] = trials[rose], new_heights[rose]
        explained[moved] = sampled.explains(sampled.white(points[moved]), heights[moved])
        moved, steps = moved[~explained[moved]], steps[~explained[moved]]
        if len(moved):
            new_slopes = np.nan_to_num(density.gradient(points[moved]) @ root, posinf=0, neginf=0)
            inverse[moved] = _bfgs_update(inverse[moved], steps, slopes[moved] - new_slopes)
            slopes[moved] = new_slopes
    return points[~explained], heights[~explained]


def _bfgs_update(inverse: Array, steps: Array, changes: Array) -> Array:
    """Each climb's inverse curvature after a step. Where the ground did not curve down, the next step is longer."""
    bend = (steps * changes).sum(axis=1)[:, None, None]
    pushed = (inverse @ changes[..., None])[..., 0]
    outer, cross = steps[:, :, None] * steps[:, None], pushed[:, :, None] * steps[:, None]
    weight = 1 + (changes * pushed).sum(axis=1)[:, None, None] / bend
    updated = inverse + (weight * outer - cross - cross.mT) / bend
    return np.where(bend > 1e-10, updated, 2 * inverse)


def missed_peaks(
    guide: Guide, sampled: Sampled, tried: Sequence[Mode], rng: np.random.Generator, more_starts: Sequence[Array] = ()
) -> list[Mode]:
    """Peaks that hold real mass, lie apart from the draws, and are not among those that walkers have `tried`."""
    density = guide.density
    with np.errstate(all="ignore"):
        points, heights = _ascend(density, np.vstack([guide.random_starts(_N_STARTS, rng), *more_starts]), sampled)
    found: list[Mode] = []
    n_polished = 0
    for place in np.argsort(-heights):
        point, height = points[place], float(heights[place])
        if height < sampled.gaussian.height - _LOWEST_PEAK or n_polished == _MOST_POLISHED:
            break
        known = [*tried, *found]
        if any(mode.holds(point) for mode in known) or sampled.reaches(density, point, height):
            continue
        n_polished += 1
        peak = climb(density, guide.exact_gradient, point, known, root=sampled.gaussian.root)
        if peak is not None and not sampled.reaches(density, peak.centre, peak.height):
            found.append(peak)
    # A kink at the top makes a peak look narrower than it is, so one that is high enough counts whatever its width.
    usual, least = sampled.gaussian, np.log(_LEAST_SHARE)
    return [peak for peak in found if max(peak.log_mass - usual.log_mass, peak.height - usual.height) > least]


def peaks_of_a_stall(
    guide: Guide, walkers: Array, heights: Array, tried: Sequence[Mode], rng: np.random.Generator
) -> list[Mode]:
    """All the peaks, if walkers that hardly mix turn out to have a new one beside that of the highest; else none."""
    best = climb(guide.density, guide.exact_gradient, walkers[heights.argmax()])
    assert best is not None
    sampled = Sampled.of_mode(best, rng)
    farthest = walkers[np.argsort(-(sampled.white(walkers) ** 2).sum(axis=1))[:_FARTHEST_WALKERS]]
    missed = missed_peaks(guide, sampled, [best, *tried], rng, list(farthest))
    return [best, *missed, *(mode for mode in tried if not mode.holds(best.centre))] if missed else []


def searched_modes(guide: Guide, rng: np.random.Generator) -> list[Mode]:
    """The modes that hold real mass, the heaviest first: the guide's own, and any that a search adds."""
    modes = guide.modes()
    modes = heaviest([*modes, *missed_peaks(guide, Sampled.of_mode(modes[0], rng), modes, rng)])
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass + np.log(_LEAST_SHARE)]
