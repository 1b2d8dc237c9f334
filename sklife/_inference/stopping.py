"""The draws that are kept, and the rule that says when they are enough."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.typing import Array, Params
from .diagnostics import diagnose, ess_of_ensembles, flatten, memory, shortfall
from .moves import N_GROUPS

# Walkers that never moved would count as one effective draw each, so every walker must be worth several.
_ESS_PER_WALKER = 4
_N_SUSPECTS = 2  # the slowest quantities are tried alone first, as the full diagnostics can cost as much as sampling
_EARLY_PART = 8  # thinning shows that mixing is slower than the warm-up supposed, so the first eighth is dropped too


def as_chains(steps: Array) -> Array:
    """(step, walker, ...) as (chain, draw, ...), with each group's walkers end to end."""
    return steps.swapaxes(0, 1).reshape(N_GROUPS, steps.shape[0] * steps.shape[1] // N_GROUPS, *steps.shape[2:])


class Kept:
    """Reported values, as (step, walker, ...) arrays."""

    def __init__(self) -> None:
        self._values: Params = {}

    def __len__(self) -> int:
        return len(next(iter(self._values.values())))

    def add(self, values: Params, n_steps: int) -> None:
        """`values` are (draw, ...), step by step."""
        for name, value in values.items():
            value = value.reshape(n_steps, len(value) // n_steps, *value.shape[1:])
            self._values[name] = np.concatenate([self._values[name], value]) if name in self._values else value

    def thin(self) -> None:
        """Keep every other step, counted back from the latest."""
        early = len(self) // _EARLY_PART
        self._values = {name: value[:early:-2][::-1] for name, value in self._values.items()}

    def by_chain(self) -> Params:
        return {name: as_chains(value) for name, value in self._values.items()}


@dataclass
class Verdict:
    """For each quantity: a row of diagnostics, and about how many times more draws it needs (0 if not judged).

    `redundancy` is the most times that any ESS would have been overstated by taking the walkers as independent.
    """

    diagnostics: Array
    shortfall: Array
    redundancy: float = 1.0

    @property
    def need(self) -> float:
        return float(self.shortfall.max())

    @property
    def passed(self) -> bool:
        return self.need <= 1


class StoppingRule:
    """Every reported quantity that is not `exempt` must reach the target ESS, and have a low R-hat.

    Walkers are `coupled` if those of one group may depend on one another.
    """

    def __init__(
        self, target_ess: float, n_walkers: int, exempt: dict[str, Any] | None = None, *, coupled: bool = False
    ) -> None:
        self._per_chain, self._coupled = n_walkers // N_GROUPS, coupled
        self.target_ess, self._exempt = max(target_ess, _ESS_PER_WALKER * n_walkers), exempt or {}
        self._suspects: Array | None = None

    def _watched(self, draws: Params) -> Array:
        masks = (np.broadcast_to(self._exempt.get(name, False), value.shape[2:]) for name, value in draws.items())
        return ~np.concatenate([mask.ravel() for mask in masks])

    def judge(self, draws: Params, *, final: bool = False) -> Verdict:
        """Of (chain, draw, ...) arrays. Unless the verdict is `final`, it may fail on the slowest quantities alone."""
        chains, watched = flatten(draws), self._watched(draws)
        if self._suspects is None:
            slowness = np.where(watched, memory(chains.transpose(2, 1, 0)), -np.inf)
            self._suspects = np.argsort(-slowness, kind="stable")[: min(_N_SUSPECTS, watched.sum())]
        verdict = Verdict(np.full((len(chains), 3), np.nan), np.zeros(len(chains)))

        def look_at(quantities: Array) -> None:
            rows = diagnose(chains[quantities])
            if self._coupled:
                ess = np.fmin(rows[:, :2], ess_of_ensembles(chains[quantities], self._per_chain))
                verdict.redundancy = float(np.nanmax(rows[:, :2] / ess, initial=verdict.redundancy))
                rows[:, :2] = ess
            verdict.diagnostics[quantities], verdict.shortfall[quantities] = rows, shortfall(rows, self.target_ess)

        look_at(self._suspects)
        if verdict.passed or final:
            look_at(np.setdiff1d(np.flatnonzero(watched), self._suspects))
            self._suspects = np.argsort(-verdict.shortfall, kind="stable")[: len(self._suspects)]
        return verdict
