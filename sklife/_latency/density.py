"""The posterior of the latency model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._designs.base import Design
from .._inference.density import Density
from .._inference.space import Space
from .._results.blocks import Block
from .._support.cores import parallel_sum
from .._support.typing import Array, Params
from .cliff import Cliff
from .modification import moved
from .rates import RateModel, Rates
from .risk_sets import RiskSets

_MEMBERS_PER_BLOCK, _WALKERS_AT_ONCE = 12_000, 64
_CURVED_MEMBERS_PER_BLOCK = 1500  # whose terms for all those walkers fit the cache
_MOST_PRIOR_ROUNDS = 5000


class _MostExposed:
    """The largest total dose at each value of the modifiers, which keeps one slope's ratios positive at any latency."""

    def __init__(self, model: RateModel, data: RiskSets) -> None:
        self._model, (self._modifiers, which) = model, np.unique(data.modifiers, axis=0, return_inverse=True)
        self._largest = np.zeros(len(self._modifiers))
        np.maximum.at(self._largest, which.ravel(), data.doses.totals)

    def lowest_ratios(self, values: Params) -> Array:
        result, negative = np.ones(len(values["effect"])), values["effect"] < 0
        effects = self._model.effects({name: value[negative] for name, value in values.items()}, self._modifiers)
        result[negative] += (effects * self._largest[:, None]).min(axis=0)
        return result


class LatencyDensity(Density):
    """The effect is sampled where the modifiers are at `centre`, by default 0."""

    cliff: Cliff | None = None

    def __init__(self, space: Space, model: RateModel, data: RiskSets, centre: Array | None = None) -> None:
        self.space, self.model, self.doses, self.spread = space, model, data.doses, data.spread
        self._centre = np.zeros(data.modifiers.shape[1]) if centre is None else centre
        self.longest_time = float(data.doses.times.max(initial=2))
        self.shortest_time = float(data.doses.times.min(initial=self.longest_time))
        self._prepare(replace(data, modifiers=data.modifiers - self._centre))

    def _prepare(self, data: RiskSets) -> None:
        model = self.model
        if model.form == "linear":
            self._most_exposed, data = _MostExposed(model, data), data.pooled()
        eta = data.log_rates(model)
        self._blocks = [(part, eta.block(rows)) for _, rows, part in data.design.parts(_MEMBERS_PER_BLOCK)]

    def _of_some(self, values: Params) -> Array:
        def of_block(block: tuple[Design, Block]) -> Array:
            return block[0].log_likelihood(block[1].compute(values))

        total = parallel_sum(of_block, self._blocks, np.zeros(len(values["effect"])))
        # Without modifiers, the range of the effect already keeps every ratio positive.
        possible = self.lowest_ratios(values) > 0 if len(self._centre) and self.model.form == "linear" else True
        return np.where(possible, total, -np.inf)

    def lowest_ratios(self, values: Params) -> Array:
        """For the linear form: each walker's lowest rate ratio among the members, which must stay above 0."""
        return self._most_exposed.lowest_ratios(values)

    def log_likelihood(self, values: Params) -> Array:
        total = np.zeros(len(values["effect"]))
        for start in range(0, len(total), _WALKERS_AT_ONCE):
            some = slice(start, start + _WALKERS_AT_ONCE)
            total[some] = self._of_some({name: value[some] for name, value in values.items()})
        return total

    def _moved(self, values: Params, side: int) -> Params:
        values = moved(values, side * self._centre, self.model.form == "linear")
        if self.model.pivot == 1:
            return values
        return values | {"effect": values["effect"] * self.model.pivot ** (side * (values["dose_power"] - 1))}

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        return self._moved(values, -1)

    def as_sampled(self, draws: Params) -> Params:
        """The inverse of `report`."""
        return self._moved(draws, 1)


class ExcessDensity(LatencyDensity):
    """A linear excess with several slopes, or a bend. Each member's is worked out and checked before any are pooled."""

    cliff: Cliff

    def _prepare(self, data: RiskSets) -> None:
        self.cliff = Cliff.of_nearest(self.space, self.model, data.doses, data.modifiers)
        self._parts = []
        for _, rows, design in data.design.parts(_CURVED_MEMBERS_PER_BLOCK):
            part = data.part(rows, design)
            mean, pools = part.pools()
            self._parts.append((Rates(self.model, part.doses, part.modifiers), mean, pools, pools.contrasts))

    def _of_some(self, values: Params) -> Array:
        def of_part(part: tuple[Rates, Any, RiskSets, Array]) -> Array:
            rates, mean, pools, covariates = part
            with np.errstate(all="ignore"):
                excess = rates.excess(values)
                eta = np.log1p(mean @ excess) + pools.log_counts[:, None]
                if covariates.shape[1]:
                    eta += covariates @ values["coef"].T
                return np.where(excess.min(axis=0) > -1, pools.design.log_likelihood(eta.T), -np.inf)

        return parallel_sum(of_part, self._parts, np.zeros(len(values["effect"])))

    def lowest_ratios(self, values: Params) -> Array:
        return self.cliff.lowest_ratios(values)

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        """Those under which every member's rate ratio is positive."""
        kept, n_kept = [], 0
        for _ in range(_MOST_PRIOR_ROUNDS):
            values = self.space.sample(max(n, 1000), rng)
            chosen = np.flatnonzero(self.lowest_ratios(values) > 0)[: n - n_kept]
            chosen = chosen[np.isfinite(self.log_likelihood({name: value[chosen] for name, value in values.items()}))]
            kept.append({name: value[chosen] for name, value in values.items()})
            if (n_kept := n_kept + len(chosen)) == n:
                return self.report({name: np.concatenate([each[name] for each in kept]) for name in values}, rng)
        raise ValueError(
            "Under almost all of the priors some member's rate ratio is below 0. "
            "Give effect a prior of positive values, such as a HalfNormal."
        )


def density_of(space: Space, model: RateModel, data: RiskSets, centre: Array | None) -> LatencyDensity:
    kind = LatencyDensity if model.form == "loglinear" or model.is_single_slope else ExcessDensity
    return kind(space, model, data, centre)
