"""The ratios and maximum-likelihood fits that a fitted latency model gives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Table, listing
from .._estimator.base import BayesianClassifier
from .._estimator.contract import Excess
from .._estimator.curves import ResponseCurves
from .._estimator.docstrings import with_shared_docs
from .._estimator.frequentist import MaximumLikelihood
from .._inference.space import PriorBook
from .._results.blocks import RowMatrix, ratio
from .._results.effects import Amounts, ExposureEffects
from .._results.levels import confidence_level
from .._results.report import captioned
from .._support.arguments import check_number, check_probability
from .._support.notes import Note
from .._support.runtime import one_thread
from .._support.typing import Array, Params
from ..exceptions import _warn
from .categories import by_category
from .density import density_of
from .effect_rows import amount_asked, exposure_effects, exposure_name
from .extrapolation import doubts_of_rows, remarks_on_reference
from .maximum import LatencyMaximiser
from .parameters import refuse_no_dose, space_of
from .rates import LOWEST_RATE_RATIO, RateModel
from .response import DoseResponse
from .risk_sets import RiskSets, log_rates


class LatencyOutputs(BayesianClassifier, MaximumLikelihood, ResponseCurves):
    def _risk_sets(self, X: Any, y: Any) -> RiskSets:
        table = self._table(X)
        return self._layout.risk_sets(table, self._events(y, table))[1]

    def _response(self, exposure: Any, site: Any = None, at: Any = None) -> DoseResponse:
        if exposure not in (None, exposure_name(self._layout)) or site is not None:
            raise ValueError("This model has one exposure, and no sites. Leave out exposure= and site=.")
        return DoseResponse(self._layout, self._draws(), at)

    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        return exposure_effects(self._layout, draws, per)

    def _exposure_rises(self, per: Amounts) -> tuple[Array, float]:
        layout = self._layout
        amount = amount_asked(layout, per, layout.per)
        if layout.model.bend and amount != layout.per:
            raise ValueError(
                "Under a dose response that bends, effect is no slope that can be given for another amount. "
                f"Fit the model with per={amount:g}; or for the rate ratio at that dose, use effects({amount:g})."
            )
        return np.array([amount]), layout.per

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        unadjusted = np.zeros((len(cases), len(self._layout.covariates.labels)))
        return Excess(self._log_rates(cases, unadjusted).minus(self._log_rates(capped, unadjusted)))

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

    @with_shared_docs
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
        {interval arguments}
        {draws}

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

    def _single_latency(self, method: str) -> RateModel:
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

    def _maximiser(self, data: RiskSets, model: RateModel) -> LatencyMaximiser:
        refuse_no_dose(data)
        modifiers = self._layout.modifiers
        centre = modifiers.coded() if modifiers else None
        ranges = PriorBook({name: prior for name, prior in self.priors_.items() if name == "dose_threshold"})
        return LatencyMaximiser(density_of(space_of(model, data, self._layout, ranges), model, data, centre))

    def _where_maximised(self) -> list[Note]:
        """A modifier's 0, such as the year 0, can lie so far off that no search would reach the effect there."""
        modifiers = self._layout.modifiers
        return [Note(f"effect is that at {modifiers.spelt(modifiers.typical)}")] if modifiers else []

    def _maximum(self, table: Table, y: Array, weights: Array, prob: float) -> tuple[pd.DataFrame, list[Note]]:
        result = self._maximiser(self._layout.risk_sets(table, y)[1], self._layout.model).table(prob)
        return result.set_axis(self.posterior_.row_labels()), [*self._layout.formula, *self._where_maximised()]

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

    def weight_curve(
        self, times: Any = None, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The weight of an exposure by the years since it, with a credible band; by default over the data's span.

        Under windows or a spline the weight is the effect itself: an excess or a log rate ratio for each ``per``.

        Examples
        --------
        >>> model.weight_curve([2, 30])["median"].round().tolist()  # 2 years after a dose, and 30
        [0.0, 1.0]
        """
        model, response = self._layout.model, self._response(None)
        times, params = response.years("times", times, 0.25), response.draws
        index = pd.Index(times, name="years_since_exposure")
        if not model.basis:
            return self._tabulate(model.weights(times, params).T, index, prob, draws, interval)
        notes = [Note(f"weight: the {self._layout.effect_words}"), *response.notes]
        table = self._tabulate(params["effect"] @ model.basis(times).T, index, prob, draws, interval, notes)
        if not draws:
            table.attrs["weight"] = ", ".join([self._layout.effect_words, *response.for_plots["held"]])
        return table

    def rate_ratios_by_dose(self, X: Any, y: Any, cuts: Any = None, *, prob: float = 0.95) -> pd.DataFrame:
        """Rate ratios by category of weighted cumulative dose, against the lowest, which assume no shape.

        They are conditional maximum-likelihood estimates, adjusted for the model's covariates. An estimated latency is
        held at its posterior median. Under windows or a spline the dose is the total at the times that count.

        Parameters
        ----------
        X, y
            The risk sets.
        cuts : list, optional
            The upper ends of all the categories but the last, in the exposure's own unit. Begin with 0 to compare
            with the unexposed. By default up to six categories have equal numbers of cases, and the unexposed are one
            if they have ten.
        prob : float, default=0.95
            The probability of the profile-likelihood interval.

        Returns
        -------
        DataFrame
            ``cases``, ``members``, their ``mean_dose``, and the ``estimate`` with ``lower`` and ``upper``.

        Examples
        --------
        >>> categories = model.rate_ratios_by_dose(X, y)
        """
        layout, data, prob = self._layout, self._risk_sets(X, y), check_probability("prob", prob)
        with one_thread():
            table = by_category(data, data.doses.weighted(layout.model, self._draws()), layout.per, cuts, prob)
        notes = [Note(f"rate ratios by weighted cumulative {exposure_name(layout)}, by maximum likelihood")]
        notes.append(Note(f"against the lowest category, {table.index[0]}"))
        notes.append(confidence_level(prob))
        if layout.modifiers:
            notes.append(Note(f"for all values of {listing(layout.modifiers.coding.columns)} together"))
        return captioned(table, [*self._alarms(), *notes])
