"""The posterior of the latency model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._designs.matched import Conditional
from .._designs.sets import Sets
from .._inference.density import Density
from .._inference.laplace import Mode, along_ridge
from .._inference.space import Space
from .._results.blocks import spans
from .._support.typing import Array, Params
from .rates import Doses, Model, Rates

_MEMBERS_PER_BLOCK = 12_000


@dataclass
class RiskSets:
    """Members, set by set. `log_counts` is the log of the number of people that each stands for."""

    sets: Sets
    doses: Doses
    covariates: Array
    case: Array
    log_counts: Array

    def parts(self, sizes: Array, most: int) -> Iterator[tuple[slice, slice, RiskSets]]:
        """Runs of sets whose `sizes` add up to about `most`: which sets, which members, and the run itself."""
        for start, stop in spans(sizes, most):
            sets, rows = self.sets.part(start, stop)
            part = RiskSets(sets, self.doses.take(rows), self.covariates[rows], self.case[rows], self.log_counts[rows])
            yield slice(start, stop), rows, part

    def pooled(self, exact: bool) -> RiskSets:
        """For the linear form: a set's controls with the same covariates, as one member with their mean dose."""
        tied = (self.sets.sum(self.case.astype(float)) > 1)[self.sets.member_of] & exact
        alone = np.where(self.case | tied, np.arange(len(self.case)), -1)
        keys = np.column_stack([self.sets.member_of, alone, self.covariates])
        order = np.lexsort(keys.T[::-1])
        new = np.concatenate([[True], (np.diff(keys[order], axis=0) != 0).any(axis=1)])
        first, pool = order[new], np.cumsum(new) - 1
        counts = np.bincount(pool)
        mean = sparse.csr_array((1 / counts[pool], (pool, order)))
        doses, sets = Doses(mean @ self.doses.matrix, self.doses.times), Sets(np.bincount(self.sets.member_of[first]))
        return RiskSets(sets, doses, self.covariates[first], self.case[first], np.log(counts))

    def log_rates(self, model: Model) -> tuple[Callable[[Params], Array], int]:
        """The function that gives (member, walker) log rate ratios, and its cost."""
        rates, pooled = Rates(model, self.doses), self.log_counts.any()
        # Only differences within a set matter, and taking them keeps a covariate such as a calendar year harmless.
        covariates = self.covariates - self.covariates[self.sets.edges[:-1]][self.sets.member_of]

        def compute(params: Params) -> Array:
            result = rates(params)
            if covariates.shape[1]:
                result += covariates @ params["coef"].T
            if pooled:
                result += self.log_counts[:, None]
            return result

        return compute, rates.cost

    def log_likelihood(self, model: Model, exact: bool) -> tuple[Callable[[Params], Array], int]:
        """The function that gives (walker, set) log-likelihoods, and its cost."""
        (log_rates, cost), conditional = self.log_rates(model), Conditional(self.sets, self.case, exact)
        return lambda params: conditional(log_rates(params)).T, cost


class LatencyDensity(Density):
    def __init__(self, space: Space, model: Model, data: RiskSets, exact: bool) -> None:
        self.space, self.model = space, model
        self.longest_time = float(data.doses.times.max(initial=2))
        self.shortest_time = float(data.doses.times.min(initial=self.longest_time))
        if model.form == "linear":
            data = data.pooled(exact)
        self._blocks = [
            part.log_likelihood(model, exact)[0] for *_, part in data.parts(data.sets.sizes, _MEMBERS_PER_BLOCK)
        ]

    def log_likelihood(self, values: Params) -> Array:
        total = np.zeros(len(values["effect"]))
        for start in range(0, len(total), 64):
            some = {name: value[start : start + 64] for name, value in values.items()}
            total[start : start + 64] = sum(block(some).sum(axis=1) for block in self._blocks)
        return total

    def peaks(self, cv: float = 0.4, n_lags: int = 14) -> list[Array]:
        """The local maxima over a grid of lags and effects, the highest first."""
        space, timing = self.space, self.model.timing
        lags = np.geomspace(0.7, self.longest_time, n_lags) if timing else np.ones(1)
        unit = space.parameters["effect"].scale[0]
        effects = [space.point({"effect": unit * size})[0] for size in (-5, -1, -0.2, 0.2, 1, 4, 15, 80)]
        grid = np.array([space.point(dict(zip(timing, (lag, cv)))) for lag in lags])[:, None].repeat(
            len(effects), axis=1
        )
        grid[..., 0] = effects
        heights = self(grid.reshape(-1, self.n_dim)).reshape(grid.shape[:2])
        best = heights.max(axis=1)
        around = np.pad(best, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((best >= around[:-2]) & (best >= around[2:]) & (best >= best.max() - 12))
        return [grid[lag, heights[lag].argmax()] for lag in peaks[np.argsort(-best[peaks])][:4]]

    def starts(self) -> Sequence[Array]:
        return self.peaks()

    def laplace(self) -> list[Mode]:
        modes = super().laplace()
        if not self.model.timing:
            return modes
        return along_ridge(self, modes[0], self.space.slices[self.model.timing[0]].start) + modes[1:]
