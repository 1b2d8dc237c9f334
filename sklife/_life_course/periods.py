"""The life course model's term: one effect, shared out among the periods by their weights."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._data.spread import moments
from .._data.table import Columns
from .._inference.guide import Guide
from .._inference.space import Fixed, Parameter, Simplex
from .._results.effects import Amounts, Effect, ExposureEffects, common_name, of_column
from .._support.typing import Array, Params
from .._terms.base import Fitting, Term
from ..priors import Dirichlet
from .guide import PeriodsGuide

_TOTAL = "all periods"


def period_variances(exposures: Array, counts: Any) -> Array:
    """Of each period, among those who have lived it."""
    lived = ~np.isnan(exposures)
    return np.array([moments(x[rows], counts[rows])[1] ** 2 for x, rows in zip(exposures.T, lived.T)])


@dataclass
class Periods(Term):
    """The weights are estimated, unless they are `fixed`."""

    exposures: list[str]
    fixed: list[float] | None = None

    order: ClassVar[tuple[str, ...]] = ("intercept", "effect", "weights", "period_effect", "modifier_coef", "coef")

    def _spread(self, inputs: Array, fitting: Fitting) -> float:
        return float(np.sqrt(period_variances(inputs[:, : len(self.exposures)], fitting.counts).mean())) or 1.0

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        effect, labels = fitting.slope("effect", self._spread(inputs, fitting)), fitting.labelled(self.exposures)
        fitting.labels["weights"] = {"period": labels}
        if self.fixed is not None:
            return [effect, Fixed("weights", self.fixed, labels)]
        prior = fitting.priors.get("weights", Dirichlet([1.0] * len(labels)), len(labels), Dirichlet)
        return [effect, Simplex("weights", prior, labels)]

    def slopes(self, params: Params) -> Array:
        return params["effect"][:, None] * params["weights"]

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        return {"effect": (on_slopes * params["weights"]).sum(axis=1), "weights": on_slopes * params["effect"][:, None]}

    def weighted_sum(self, inputs: Array, params: Params) -> Array:
        """(draw, row), in the exposures' unit."""
        return params["weights"] @ inputs.T

    def guide(self, density: Any, fitting: Fitting) -> Guide:
        return PeriodsGuide(density)

    def _row_of_period(self, row: Effect) -> Effect:
        return replace(row, words=(*row.words, " (sign assumed)"), by_modifier=False)

    def _remarks(self) -> list[str]:
        return ["the periods share one sign by assumption, so a period's interval is no test of it"]

    def effect_rows(self, draws: Params, per: Amounts, columns: Columns) -> ExposureEffects:
        """All the periods together, and then each."""
        periods, levels = self.exposures, columns.exposure_levels
        binary, labelled = set(periods) <= set(columns.binary), all(period in levels for period in periods)
        amount = 1.0 if labelled else per.of_exposure(_TOTAL, common_name(periods), *periods, binary=binary)

        def row(name: str, slope: Array, like: str) -> Effect:
            return of_column(name, levels.get(like) if labelled or like == name else None, lambda: amount, slope)

        if len(periods) == 1:
            return ExposureEffects([row(periods[0], draws["effect"], periods[0])])
        slopes = draws["period_effect"] if "period_effect" in draws else Periods.slopes(self, draws)
        alone = [row(period, slope, period) for period, slope in zip(periods, slopes.T) if np.any(slope)]
        remarks = [
            f"{_TOTAL}: for that rise in every period; a period's row is for a rise in it alone",
            *self._remarks(),
        ]
        return ExposureEffects([row(_TOTAL, draws["effect"], periods[0]), *map(self._row_of_period, alone)], remarks)


class FreePeriods(Periods):
    """Each period has its own coefficient, of either sign. The effect is their sum, and the weights their shares."""

    def parameters(self, inputs: Array, fitting: Fitting) -> list[Parameter]:
        labels = fitting.labelled(self.exposures)
        fitting.labels["weights"] = {"period": labels}
        return [fitting.slopes("period_effect", "period", labels, self._spread(inputs, fitting))]

    def slopes(self, params: Params) -> Array:
        return params["period_effect"]

    def pull_back(self, params: Params, on_slopes: Array) -> Params:
        return {"period_effect": on_slopes}

    @property
    def modified(self) -> dict[str, Array]:
        return {"period_effect": np.eye(len(self.exposures)), "effect": np.ones(len(self.exposures))}

    def report(self, values: Params) -> Params:
        total = values["period_effect"].sum(axis=1)
        return values | {"effect": total, "weights": values["period_effect"] / total[:, None]}

    def _row_of_period(self, row: Effect) -> Effect:
        return row

    def _remarks(self) -> list[str]:
        return []
