"""A maximum-likelihood table for the amounts, and on the scale, that a user asks for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._results.effects import Amounts
from .._results.levels import USUAL_PROB, confidence_level, if_unusual
from .._results.report import captioned
from .._support.arguments import check_flag
from .._support.notes import Note
from .._support.typing import Array
from .contract import LOG_SCALE
from .presenting import Presenting

_ESTIMATES = ["estimate", "lower", "upper"]


class MaximumLikelihood(Presenting):
    def _exposure_rises(self, per: Amounts) -> Array:
        """For each element of "effect". By default they are the first rows of `effects()`."""
        draws = self._traits().modifiers.at(self._draws())
        return np.nan_to_num(
            [row.per for row in self._exposure_effects(draws, per).rows[: draws["effect"][0].size]], nan=1
        )

    def _rises(self, per: Amounts, own: float) -> pd.DataFrame:
        """For each slope, by its label: the rise that its row is `per`, and the `factor` that makes it so."""
        covariates, modifiers = self._layout.covariates, self._traits().modifiers
        rises = {"effect": self._exposure_rises(per), "coef": np.ones(len(covariates.labels))}
        for name in covariates.columns:
            if name not in covariates.levels and not covariates.curve_of(name):
                rises["coef"][covariates.place_of(name)] = per.of(name)
        per.check_all_used()
        if not modifiers.multiplies:
            rises["modifier_coef"] = rises["effect"].repeat(len(modifiers.coding.labels))
        rows = {
            label: (rise, rise if name == "coef" else rise / own)
            for name in rises.keys() & self.posterior_.keys()
            for label, rise in zip(self.posterior_.row_labels(name), rises[name])
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["per", "factor"])

    def _as_asked(
        self,
        table: pd.DataFrame,
        per: object,
        exponentiate: bool,
        notes: Sequence[Note] = (),
        own: float = 1.0,
        prob: float = USUAL_PROB,
    ) -> pd.DataFrame:
        """`table` has some of the summary's rows. `own` is the amount of exposure that its effect is for."""
        rises = self._rises(Amounts(per), own).reindex(table.index)
        factors = rises["factor"].fillna(1).to_numpy()
        table = table.assign(estimate=table["estimate"] * factors, se=table["se"] * np.abs(factors))
        table[["lower", "upper"]] = np.sort(table[["lower", "upper"]].to_numpy() * factors[:, None])
        if check_flag("exponentiate", exponentiate):
            for label in table.index:
                name = label.partition("[")[0]
                if name.endswith(LOG_SCALE):
                    to_ratio = self._traits().ratios.get(name, (np.exp,))[0]
                    table.loc[label, _ESTIMATES] = to_ratio(table.loc[label, _ESTIMATES].to_numpy(dtype=float))
            notes = [*notes, Note("effects and coefficients are ratios; se is that of the parameter behind each")]
        if per is not None:
            table.insert(0, "per", rises["per"])
        return captioned(table, [*self._alarms(), *notes, *if_unusual(confidence_level(prob))])
