"""The maximum-likelihood table, for the amounts and on the scale that a user asks for."""

from abc import abstractmethod
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Table
from .._results.effects import Amounts
from .._results.levels import confidence_level, if_unusual
from .._results.report import captioned
from .._support.arguments import check_flag, check_probability
from .._support.notes import Note
from .._support.runtime import one_thread
from .._support.typing import Array
from .contract import LOG_SCALE
from .evaluation import Evaluation
from .presenting import Presenting

_ESTIMATES = ["estimate", "lower", "upper"]


class MaximumLikelihood(Evaluation, Presenting):
    @abstractmethod
    def _maximum(self, table: Table, y: Array, weights: Array, prob: float) -> tuple[pd.DataFrame, list[Note]]:
        """`Maximiser.table`, with some of the summary's rows; and its heading."""

    def _exposure_rises(self, per: Amounts) -> tuple[Array, float]:
        """What is asked for the elements of "effect", and the amount that they are for as they stand.

        By default they are all for the rise in the first row of `effects()`.
        """
        first = self._exposure_effects(self._traits().modification.at(self._draws()), per).rows[0]
        return np.nan_to_num([first.per], nan=1), 1.0

    def _rises(self, per: Amounts) -> pd.DataFrame:
        """For each slope, by its label: the rise that its row is `per`, and the `factor` that makes it so."""
        covariates, modifiers, (asked, own) = (
            self._layout.covariates,
            self._traits().modifiers,
            self._exposure_rises(per),
        )
        rises = {"effect": asked, "period_effect": asked, "coef": np.ones(len(covariates.labels))}
        for name in covariates.columns:
            if name not in covariates.levels and not covariates.curve_of(name):
                rises["coef"][covariates.place_of(name)] = per.of(name)
        per.check_all_used()
        if not modifiers.multiplies:
            rises["modifier_coef"] = asked.repeat(len(modifiers.coding.labels))
        rows = {
            label: (rise, rise if name == "coef" else rise / own)
            for name in rises.keys() & self.posterior_.keys()
            for label, rise in zip(self.posterior_.row_labels(name), cycle(rises[name]))
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["per", "factor"])

    def maximum_likelihood(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        per: Any = None,
        exponentiate: bool = False,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """The maximum-likelihood fit of this model to X and y, with no priors, as R's glm, clogit or coxph gives it.

        Curves keep the knots of the fit. Random groups or sites, and free knots, have no such fit. That of a
        case-crossover model is conditional under every ``likelihood``, allows for any ``overdispersion`` as
        quasi-Poisson does, and has no rows for season. The latency model seeks a threshold over the range of its
        prior, where the likelihood is too jagged for standard errors.

        Parameters
        ----------
        X, y
            The rows to fit, which need not be those that ``fit`` saw.
        sample_weight : array, optional
            Frequency weights, where ``fit`` takes them.
        per : number or dict, optional
            The rise that a row is for, as in :meth:`effects`.
        exponentiate : bool, default=False
            Give the estimates and limits as ratios, which for a linear excess are 1 plus itself. The ``se`` stays
            that of the parameter.
        prob : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, its Wald ``se``, the profile-likelihood interval ``lower`` to ``upper``, the
            ``log_likelihood``, and a ``note`` where there is no finite or interior maximum, or the interval is open.

        Examples
        --------
        >>> frequentist = model.maximum_likelihood(X, y)
        """
        prob, traits, rises = check_probability("prob", prob), self._traits(), self._rises(Amounts(per))
        if check_flag("exponentiate", exponentiate) and not traits.is_ratio:
            raise ValueError(
                "This model's effects are differences, and not the logs of ratios. Leave out exponentiate=."
            )
        if sample_weight is not None and not self._takes_weights:
            raise ValueError("This likelihood is of whole sets or windows, whose rows have no weights. Leave them out.")
        rows, events, weights = self._weighted_rows(X, y, sample_weight)
        if np.ptp(events.astype(float)) == 0 and not (self._is_follow_up and events.all()) and self._takes_weights:
            raise ValueError("y has one value in all these rows, so the likelihood has no maximum. Pass more rows.")
        with one_thread():
            table, notes = self._maximum(rows, events, weights, prob)
        rises = rises.reindex(table.index)
        factors = rises["factor"].fillna(1).to_numpy()
        table = table.assign(estimate=table["estimate"] * factors, se=table["se"] * np.abs(factors))
        table[["lower", "upper"]] = np.sort(table[["lower", "upper"]].to_numpy() * factors[:, None])
        if exponentiate:
            for label in table.index:
                if (name := label.partition("[")[0]).endswith(LOG_SCALE):
                    to_ratio = traits.ratios.get(name, (np.exp,))[0]
                    table.loc[label, _ESTIMATES] = to_ratio(table.loc[label, _ESTIMATES].to_numpy(dtype=float))
            notes.append(Note("effects and coefficients are ratios; se is that of the parameter behind each"))
        if per is not None:
            table.insert(0, "per", rises["per"])
        return captioned(table.rename_axis("parameter"), [*self._alarms(), *notes, *if_unusual(confidence_level(prob))])
