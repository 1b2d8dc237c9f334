"""The ratios, weights and maximum-likelihood fits that a fitted latency model gives."""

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
from .._results.effects import Amounts, Effect, common_name
from .._results.report import captioned
from .._support.arguments import check_number, check_probability
from .._support.notes import Note
from .._support.runtime import one_thread
from .._support.typing import Array, Params
from ..exceptions import _warn
from .density import RiskSets, log_rates
from .maximum import Maximiser
from .parameters import refuse_no_dose, space_of
from .rates import LOWEST_RATE_RATIO, Doses, Model


class LatencyOutputs(BayesianClassifier, MaximumLikelihood):
    def _exposure_effects(self, draws: Params, per: Amounts) -> contract.ExposureEffects:
        layout, name = self._layout, common_name(self._layout.exposures)
        label = f"cumulative {name or 'exposure'}"
        amount = per.of_exposure(label, name, *layout.exposures, default=layout.per)
        effect, remarks = draws["effect"] * amount / layout.per, [f"{label}: against none, once the latency has passed"]
        if layout.model.form == "loglinear":
            return contract.ExposureEffects([Effect.of_rise(label, amount, effect)], remarks)
        if (effect <= -1).any():
            _warn(
                f"In some draws the linear rate ratio per {amount:g} is below 0, and is set to {LOWEST_RATE_RATIO}. "
                "Give a per that is positive, and no more than the doses in the data."
            )
        remarks.append("that ratio is 1 plus an excess in proportion to the dose, so do not raise it to a power")
        row = Effect.of_rise(label, amount, np.log(np.maximum(1 + effect, LOWEST_RATE_RATIO)))
        row.words += (" (linear)",)
        return contract.ExposureEffects([row], remarks)

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> contract.Excess:
        unadjusted = np.zeros((len(cases), len(self._layout.covariates.labels)))
        return contract.Excess(self._log_rates(cases, unadjusted).minus(self._log_rates(capped, unadjusted)))

    def _warn_if_beyond(self, table: Table, doses: Doses, rows: Array | slice = slice(None)) -> None:
        layout, negative = self._layout, self.posterior_["effect"] < 0
        if layout.model.form != "linear" or not negative.any():
            return
        some = {name: values[negative] for name, values in self.posterior_.items()}
        values, which = np.unique(layout.modifiers.coding.encode(table)[rows], axis=0, return_inverse=True)
        lowest = np.atleast_2d(layout.model.effects(some, values)).min(axis=1)[which.ravel()]
        if (beyond := 1 + lowest * doses.totals <= 0).any():
            _warn(
                f"{beyond.sum()} rows, such as {table.take(rows).row(beyond)}, have more exposure than any in the fit, "
                "enough for a negative effect to give a rate ratio below 0. "
                f"In such draws it is set to {LOWEST_RATE_RATIO}."
            )

    def _log_rates(self, table: Table, coded: Array) -> RowMatrix:
        doses = self._layout.doses(table)
        self._warn_if_beyond(table, doses)
        return log_rates(self._layout.model, doses, coded, self._layout.modifiers.coding.encode(table))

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
        """
        sides = self._contrast(X, reference, self._layout.age)
        left, right = (self._log_rates(side, self._layout.covariates.encode(side, optional=True)) for side in sides)
        return self._describe(ratio(left.minus(right)), sides.left.index, prob, draws, interval, notes=sides.notes)

    def weight_curve(
        self, times: Any = None, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The weight of an exposure by the years since it, with a credible band; by default over the data's span."""
        params = self._draws()
        times = (
            np.arange(0, self._layout.longest_time + 0.25, 0.25)
            if times is None
            else np.atleast_1d(times).astype(float)
        )
        if not (times >= 0).all():
            raise ValueError("times are years since exposure, and must be at least 0.")
        return self._tabulate(
            self._layout.model.weights(times, params).T,
            pd.Index(times, name="years_since_exposure"),
            prob,
            draws,
            interval,
        )

    def latency_summary(self, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False) -> Any:
        """The mode, median and mean of the latency in years, each with its posterior median and interval."""
        params = self._draws()
        return self._tabulate(
            self._layout.model.landmarks(params),
            pd.Index(["mode", "median", "mean"], name="latency"),
            prob,
            draws,
            interval,
        )

    def _maximiser(self, data: RiskSets, model: Model) -> Maximiser:
        refuse_no_dose(data)
        modifiers = self._layout.modifiers
        centre = modifiers.coded() if modifiers else None
        return Maximiser(space_of(model, data, self._layout, PriorBook(None)), model, data, centre)

    def _where_maximised(self) -> list[Note]:
        """A modifier's 0, such as the year 0, can lie so far off that no search would reach the effect there."""
        modifiers = self._layout.modifiers
        return [Note(f"effect is that at {modifiers.spelt(modifiers.typical)}")] * bool(modifiers)

    def _risk_sets(self, X: Any, y: Any) -> RiskSets:
        table = self._table(X)
        return self._layout.risk_sets(table, self._events(y, table))[1]

    def maximum_likelihood(
        self, X: Any, y: Any, *, per: Any = None, exponentiate: bool = False, prob: float = 0.95
    ) -> pd.DataFrame:
        """The maximum-likelihood fit of this model to X and y, with no priors.

        `per` is as in :meth:`effects`. `exponentiate` gives ratios, which for a linear excess are 1 plus itself. With
        modifiers, the effect is that at their reference levels or medians, which the heading states.

        Returns
        -------
        DataFrame
            ``estimate``, its Wald ``se``, the profile-likelihood interval ``lower`` to ``upper``, the
            ``log_likelihood``, and a ``note`` where there is no finite or interior maximum, or the interval is open.
        """
        data, prob = self._risk_sets(X, y), check_probability("prob", prob)
        with one_thread():
            table = self._maximiser(data, self._layout.model).table(prob, self.posterior_.row_labels())
        return self._as_asked(table, per, exponentiate, self._where_maximised(), self._layout.per)

    def lag_profile(self, X: Any, y: Any, lags: Any = range(1, 31)) -> pd.DataFrame:
        """The best ``effect`` and the ``log_likelihood`` at each lag, with a ``note`` where no maximum is finite.

        The weight is this model's: a step for a fixed lag, smooth for an estimated one. For a lognormal latency the
        lags are its modes. ``below_maximum`` is the fall from the best of all lags, listed or not, which is
        ``attrs["best_lag"]``: a lag is in the 95% interval if that fall is under 1.92.
        """
        data, model = self._risk_sets(X, y), self._layout.model
        lags = [check_number("lags", lag, 0) for lag in np.atleast_1d(lags).tolist()]
        with one_thread():
            if model.timing:
                maximiser = self._maximiser(data, model)
                searched = [maximiser.best_lag()]
                found = {lag: maximiser.at_lag(max(lag, 1e-6)) for lag in lags}
            else:
                every_year = np.arange(data.doses.times.max(initial=0)).tolist()
                found = {
                    lag: self._maximiser(data, replace(model, latency=lag)).at_lag(None) for lag in {*lags, *every_year}
                }
                searched = []
        top, best = max([(height, lag) for lag, (_, height) in found.items()] + searched)
        index = pd.Index(lags, name="lag")
        table = pd.DataFrame([found[lag] for lag in lags], columns=["effect", "log_likelihood"], index=index)
        effect, notes = table["effect"], [*self._alarms(), *self._where_maximised()]
        table["note"] = np.select([np.isinf(effect), effect.isna()], ["no finite maximum", "not identified"], "")
        table["below_maximum"] = top - table["log_likelihood"]
        if not min(lags) <= best <= max(lags):
            notes.append(Note(f"the best lag, {best:.3g}, lies outside those listed"))
        table = captioned(table, notes)
        table.attrs["best_lag"] = best
        return table
