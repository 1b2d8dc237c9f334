"""The posterior of the hidden Markov model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._inference.density import Density
from .._inference.guide import Guide
from .._inference.laplace import Mode, find_modes
from .._inference.moves.hamiltonian import matrix_power
from .._inference.ridge import LEAST_TILES, across, sections_of, tiles_of
from .._inference.space import Space
from .._support.cores import in_parallel
from .._support.logs import TINY
from .._support.typing import Array, Params
from .likelihood import Cohort, Likelihood
from .model import ChainModel

_T = TypeVar("_T")

_LIVES_PER_BLOCK, _PEOPLE_PER_BLOCK = 4000, 25_000  # the first counts people who are alike once
_LEAST_ELEMENTS, _MOST_ELEMENTS = 50_000, 260_000  # of a year's state, in one part of the work
_LONGEST_WAIT = 70  # person-years for each diagnosis, past which no sojourn within a life could explain the rate
_SAMPLED_DEPTH = 12.0  # to which a ridge is traced, in weighted log mass, which the adjustment then flattens
_SCORE_STEP = 1e-3  # in posterior SDs, for the central differences that give each person's score


class CompartmentalDensity(Density):
    """The sampled intercept is the log odds of onset with slopes and covariates at `origin`.

    `power` is the exposure power if it is fixed.
    """

    has_cheap_gradient = False  # it costs three evaluations, and a trajectory along the bent ridge needs dozens

    def __init__(self, space: Space, model: ChainModel, cohort: Cohort, origin: Array, power: float | None) -> None:
        self.space, self._model, self.origin, self._power = space, model, origin, power
        self.exempt = {"exposure_power": power is not None}
        runs = cohort.people.runs(model, cohort.last, _LIVES_PER_BLOCK, _PEOPLE_PER_BLOCK)
        self.blocks = in_parallel(lambda rows: (Likelihood(model, cohort.take(rows)), cohort.weights[rows]), runs)
        years = cohort.weights @ (cohort.exit - cohort.people.entry)
        self.log_crude_rate = np.log((cohort.weights @ cohort.event + 0.5) / years)

    def reported(self, values: Params) -> Params:
        if self._power is not None:
            values = values | {"exposure_power": np.full(len(values["intercept"]), self._power)}
        slopes = np.column_stack([values[name] for name in (*self._model.slopes, "coef")])
        leading = {"intercept": values["intercept"] - slopes @ self.origin, "exposure_power": values["exposure_power"]}
        return leading | {name: value for name, value in values.items() if name not in leading}

    def _by_part(self, method: Callable[[Likelihood, Params], _T], values: Params) -> Iterator[tuple[Array, _T]]:
        """A `method` of each block, for as many walkers at a time as fit the cache; and which walkers those are."""
        params, n = self.reported(values), len(values["intercept"])
        total = n * sum(likelihood.cost for likelihood, _ in self.blocks)
        size = np.clip(total // 2 + 1, _LEAST_ELEMENTS, _MOST_ELEMENTS)
        parts = [
            (likelihood, walkers)
            for likelihood, _ in (self.blocks if n else [])
            for walkers in np.array_split(np.arange(n), min(-(-n * likelihood.cost // size), n))
        ]
        # Small parts are mostly Python, at which threads only take turns.
        apply: Any = in_parallel if total > _LEAST_ELEMENTS else map
        results = apply(lambda part: method(part[0], {name: v[part[1]] for name, v in params.items()}), parts)
        return zip((walkers for _, walkers in parts), results)

    def log_likelihood(self, values: Params) -> Array:
        total = np.zeros(len(values["intercept"]))
        for walkers, part in self._by_part(Likelihood.total, values):
            total[walkers] += part
        return total

    def likelihood_gradient(self, values: Params) -> Params:
        total = {name: np.zeros(value.shape) for name, value in values.items()}
        for walkers, part in self._by_part(Likelihood.gradient, values):
            for name, value in total.items():
                value[walkers] += part[name]
        # The reported intercept falls as the slopes rise.
        on_intercept, n_slopes = total["intercept"], len(self._model.slopes)
        for name, origin in zip(self._model.slopes, self.origin):
            if name in total:
                total[name] -= on_intercept * origin
        total["coef"] -= np.outer(on_intercept, self.origin[n_slopes:])
        return total

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self.reported(values)


class CohortGuide(Guide):
    ridge, straighten = "sojourn_mean", True

    def __init__(self, density: CompartmentalDensity) -> None:
        super().__init__(density)
        self._crude, self._centred = density.log_crude_rate, density.origin.any()

    def starts(self) -> Sequence[Array]:
        """Where diagnoses are common, there may be a second, narrow peak: nearly everyone has had an onset, and
        the sojourn alone sets the rate."""
        common = {"intercept": self._crude, "exposure_power": 0.5 * self._centred}
        starts = [common | {"sojourn_mean": years} for years in (3, 15)]
        if (wait := np.exp(-self._crude)) < _LONGEST_WAIT:
            starts.append({"intercept": 3.0, "exposure_power": 0.0, "sojourn_mean": 1.5 * wait})
        return [self.density.space.point(start) for start in starts]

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

    has_gradient, has_cheap_gradient = True, False

    def __init__(self, weighted: CompartmentalDensity) -> None:
        self.space, self.exempt, self.weighted = weighted.space, weighted.exempt, weighted

    @cached_property
    def _adjustment(self) -> tuple[Mode, Array, Array, Array]:
        """The mode, the log-likelihood there, and the honest and naive curvatures along the mode's axes."""
        weighted = self.weighted
        mode = find_modes(weighted, weighted.gradient, CohortGuide(weighted).starts())[0]
        steps = _SCORE_STEP * np.vstack([mode.root.T, -mode.root.T])
        params = weighted.reported(self.space.constrain(mode.centre + steps))
        naive, variance = np.zeros((2, self.n_dim, self.n_dim))
        for likelihood, weights in weighted.blocks:
            scores = np.subtract(*np.split(likelihood.pointwise(params), 2)) / (2 * _SCORE_STEP)
            naive += (scores * weights) @ scores.T
            variance += (scores * weights**2) @ scores.T
        height = weighted.log_likelihood(self.space.constrain(mode.centre[None]))
        return mode, height, naive @ np.linalg.pinv(variance, hermitian=True) @ naive, naive

    def _ratio(self, theta: Array) -> tuple[Array, Array]:
        """Of the honest curvature to the naive one, toward each point; and the gradient of that ratio."""
        mode, _, *curvatures = self._adjustment
        whiten = np.linalg.inv(mode.root)
        away = (theta - mode.centre) @ whiten.T
        pulls = [away @ matrix for matrix in curvatures]
        honest, naive = ((pull * away).sum(axis=1, keepdims=True) + TINY for pull in pulls)
        return (honest / naive)[:, 0], 2 * (pulls[0] - pulls[1] * (honest / naive)) / naive @ whiten

    def _drop(self, values: Params) -> Array:
        return self.weighted.log_likelihood(values) - self._adjustment[1]

    def log_likelihood(self, values: Params) -> Array:
        return self._drop(values) * self._ratio(self.space.unconstrain(values))[0]

    def gradient(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            values, (ratio, on_ratio) = self.space.constrain(theta), self._ratio(theta)
            slopes = self.weighted.likelihood_gradient(values)
            flattened = {name: (ratio * slope.T).T for name, slope in slopes.items()}
            return self.space.backward(theta, flattened) + self._drop(values)[:, None] * on_ratio

    @property
    def weighted_mode(self) -> Mode:
        return self._adjustment[0]

    def widened_mode(self) -> Mode:
        """From the curvatures themselves: the adjustment has a kink at the mode, where differences would mislead."""
        mode, _, honest, _ = self._adjustment
        values, axes = np.linalg.eigh(self.space.prior_curvature(mode.centre, mode.root))
        precision = honest + (axes * np.maximum(values, 1e-9)) @ axes.T
        root = mode.root @ np.linalg.inv(np.linalg.cholesky(precision)).T
        return Mode(mode.centre, root, float(self(mode.centre[None])[0]))

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self.weighted.reported(values)


class SampledGuide(CohortGuide):
    density: SampledDensity

    def __init__(self, weighted: CompartmentalDensity) -> None:
        super().__init__(weighted)
        self.density = SampledDensity(weighted)

    @property
    def exact_gradient(self) -> None:
        """The adjustment ripples the density, so its local slopes mislead about its shape."""
        return None

    def modes(self) -> list[Mode]:
        """For that reason the ridge is traced in the weighted density, and each section widened as the mode's is."""
        density, axis = self.density, self.density.space.slices[self.ridge].start
        narrow, wide = density.weighted_mode, density.widened_mode()
        sections = sections_of(density.weighted, density.weighted.gradient, narrow, axis, _SAMPLED_DEPTH)
        if len(sections) < LEAST_TILES:
            return [wide]
        root = across(narrow, axis).root
        relative = np.linalg.solve(root, across(wide, axis).root)
        widen = root @ matrix_power(relative @ relative.T, 0.5) @ np.linalg.inv(root)
        heights = density(np.array([np.insert(each.centre, axis, place) for place, each in sections.items()]))
        widened = (Mode(each.centre, widen @ each.root, height) for each, height in zip(sections.values(), heights))
        return tiles_of(dict(zip(sections, widened)), axis)
