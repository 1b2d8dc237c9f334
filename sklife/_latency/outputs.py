"""The ratios and maximum-likelihood fits that a fitted latency model gives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Table
from .._estimator import contract
from .._estimator.base import BayesianClassifier
from .._estimator.frequentist import MaximumLikelihood
from .._inference.space import PriorBook
from .._results.blocks import RowMatrix, ratio
from .._results.effects import Amounts
from .._results.report import captioned
from .._support.arguments import check_number, check_probability
from .._support.notes import Note
from .._support.runtime import one_thread
from .._support.typing import Array, Params
from ..exceptions import _warn
from .density import density_of
from .effect_rows import amount_asked, exposure_effects
from .extrapolation import doubts_of_rows, remarks_on_reference
from .maximum import Maximiser
from .parameters import refuse_no_dose, space_of
from .rates import LOWEST_RATE_RATIO, Model
from .response_outputs import ResponseOutputs
from .risk_sets import RiskSets, log_rates


class LatencyOutputs(BayesianClassifier, MaximumLikelihood, ResponseOutputs):
    def _exposure_effects(self, draws: Params, per: Amounts) -> contract.ExposureEffects:
        return exposure_effects(self._layout, draws, per)

    def _exposure_rises(self, per: Amounts) -> Array:
        layout = self._layout
        amount = amount_asked(layout, per, layout.per)
        if layout.model.bend and amount != layout.per:
            raise ValueError(
                "Under a dose response that bends, effect is no slope that can be given for another amount. "
                f"Fit the model with per={amount:g}; or for the rate ratio at that dose, use effects({amount:g})."
            )
        return np.full(self.posterior_["effect"][0].size, amount)

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> contract.Excess:
        unadjusted = np.zeros((len(cases), len(self._layout.covariates.labels)))
        return contract.Excess(self._log_rates(cases, unadjusted).minus(self._log_rates(capped, unadjusted)))

    def _floor_warning(self, table: Table, rows: Array | slice = slice(None)) -> Callable[[int], None]:
        """What to call with one of the `rows` whose rate ratio was raised above 0. It warns once."""
        told: list[int] = []

        def warn(row: int) -> None:
            if not told:
                told.append(row)
                _warn(
                    f"Some rows, such as {table.take(rows).row(row)}, have more exposure than any in the fit, "
                    "enough for a negative slope to give a rate ratio below 0. "
                    f"In such draws it is set to {LOWEST_RATE_RATIO}."
                )

        return warn

    def _log_rates(self, table: Table, coded: Array) -> RowMatrix:
        layout, on_floor = self._layout, self._floor_warning(table)
        return log_rates(layout.model, layout.doses(table), coded, layout.modifiers.encode(table), None, on_floor)

    def rate_ratio(
        self, X: Any, reference: Any = 0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The rate ratio of each history in X against a reference history, at the age in X unless that has its own.

        Parameters
        ----------
        X : DataFrame or dict
            The histories and the age; the set and the covariates may be left out. A history may be given by its few
            years with exposure, as ``{"wlm_30": 100, "age": 60}``, and a reference beside it is then read alike. Or
            give covariates alone.
        reference : DataFrame, dict, array or number, default=0
            One row, or one for each row of X; a number is that exposure in every year. Columns that it lacks are
            held at X's values.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.

        Examples
        --------
        >>> table = model.rate_ratio({"dose_30": 5, "age": 60})  # at 60, after a dose of 5 in the 30th year
        """
        sides = self._contrast(X, reference, self._layout.age)
        left, right = (self._log_rates(side, self._layout.covariates.encode(side, optional=True)) for side in sides)
        notes = [*sides.notes, *(note for side in sides for note in doubts_of_rows(self._layout, side, self._draws()))]
        doses = self._layout.doses(sides.right).weighted(self._layout.model, self._draws())
        if not np.array_equal(doses, self._layout.doses(sides.left).weighted(self._layout.model, self._draws())):
            notes += remarks_on_reference(self._layout, self._layout.per * doses)
        return self._describe(ratio(left.minus(right)), sides.left.index, prob, draws, interval, notes=notes)

    def _single_latency(self, method: str) -> Model:
        if basis := self._layout.model.basis:
            raise ValueError(
                f"{method} is for a lag or a latency distribution, and this model has {basis}. Use lag_response."
            )
        return self._layout.model

    def latency_summary(self, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False) -> Any:
        """The mode, median and mean of the latency in years, each with its posterior median and interval.

        Examples
        --------
        >>> list(model.latency_summary().index)
        ['mode', 'median', 'mean']
        """
        return self._tabulate(
            self._single_latency("latency_summary").landmarks(self._draws()),
            pd.Index(["mode", "median", "mean"], name="latency"),
            prob,
            draws,
            interval,
        )

    def _maximiser(self, data: RiskSets, model: Model) -> Maximiser:
        refuse_no_dose(data)
        modifiers = self._layout.modifiers
        centre = modifiers.coded() if modifiers else None
        ranges = PriorBook({name: prior for name, prior in self.priors_.items() if name == "dose_threshold"})
        return Maximiser(density_of(space_of(model, data, self._layout, ranges), model, data, centre))

    def _where_maximised(self) -> list[Note]:
        """A modifier's 0, such as the year 0, can lie so far off that no search would reach the effect there."""
        modifiers = self._layout.modifiers
        return [Note(f"effect is that at {modifiers.spelt(modifiers.typical)}")] * bool(modifiers)

    def maximum_likelihood(
        self, X: Any, y: Any, *, per: Any = None, exponentiate: bool = False, prob: float = 0.95
    ) -> pd.DataFrame:
        """The maximum-likelihood fit of this model to X and y, with no priors.

        `per` is as in :meth:`effects`. `exponentiate` gives ratios, which for a linear excess are 1 plus itself. With
        modifiers, the effect is that at their reference levels or medians, which the heading states. A threshold is
        sought over the range of its prior, and its likelihood is too jagged for standard errors.

        Returns
        -------
        DataFrame
            ``estimate``, its Wald ``se``, the profile-likelihood interval ``lower`` to ``upper``, the
            ``log_likelihood``, and a ``note`` where there is no finite or interior maximum, or the interval is open.

        Examples
        --------
        >>> list(model.maximum_likelihood(X, y).index)
        ['effect', 'lag']
        """
        data, prob = self._risk_sets(X, y), check_probability("prob", prob)
        model, notes = self._layout.model, [*self._layout.formula, *self._where_maximised()]
        with one_thread():
            table = self._maximiser(data, model).table(prob, self.posterior_.row_labels())
        return self._as_asked(table, per, exponentiate, notes, self._layout.per, prob)

    def lag_profile(self, X: Any, y: Any, lags: Any = range(1, 31)) -> pd.DataFrame:
        """The best ``effect``, any bend, and the ``log_likelihood`` at each lag, with a ``note`` where none is finite.

        The weight is this model's: a step for a fixed lag, smooth for an estimated one. For a lognormal latency the
        lags are its modes. ``below_maximum`` is the fall from the best of all lags, listed or not, which is
        ``attrs["best_lag"]``: a lag is in the 95% interval if that fall is under 1.92.

        Examples
        --------
        >>> model.lag_profile(X, y, lags=[2, 10, 20])["log_likelihood"].idxmax().item()
        10.0
        """
        data, model = self._risk_sets(X, y), self._single_latency("lag_profile")
        lags = [check_number("lags", lag, 0) for lag in np.atleast_1d(lags).tolist()]
        with one_thread():
            if model.timing:
                maximiser = self._maximiser(data, model)
                searched = [maximiser.best_lag()]
                found = {lag: maximiser.at_lag(max(lag, 1e-6)) for lag in lags}
            else:
                every_year = np.arange(data.doses.times.max(initial=0)).tolist()
                fixed = {lag: replace(model, latency=lag) for lag in {*lags, *every_year}}
                found = {lag: self._maximiser(data, each).at_lag(lag) for lag, each in fixed.items()}
                searched = []
        top, best = max([(row["log_likelihood"], lag) for lag, row in found.items()] + searched)
        index = pd.Index(lags, name="lag")
        table = pd.DataFrame([found[lag] for lag in lags], index=index)
        effect, notes = table["effect"], [*self._alarms(), *self._where_maximised()]
        table["note"] = np.select([np.isinf(effect), effect.isna()], ["no finite maximum", "not identified"], "")
        table["below_maximum"] = top - table["log_likelihood"]
        if not min(lags) <= best <= max(lags):
            notes.append(Note(f"the best lag, {best:.3g}, lies outside those listed"))
        table = captioned(table, notes)
        table.attrs["best_lag"] = best
        return table
