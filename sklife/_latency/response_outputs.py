"""The curves of a fitted latency model: by dose, and by the time since it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.spread import Distribution
from .._data.table import listing
from .._estimator.presenting import Presenting
from .._results.blocks import capped_exp
from .._results.levels import confidence_level
from .._results.report import captioned
from .._support.arguments import check_number, check_probability, read_values
from .._support.notes import Note, caution
from .._support.runtime import one_thread
from .._support.typing import Array, Params
from .categories import by_category
from .effect_rows import exposure_name, log_ratios
from .extrapolation import doubts_of_doses, doubts_of_modifiers, remarks_on_reference
from .rates import Doses, Rates, steady_excess
from .risk_sets import RiskSets


class ResponseOutputs(Presenting):
    def _risk_sets(self, X: Any, y: Any) -> RiskSets:
        table = self._table(X)
        return self._layout.risk_sets(table, self._events(y, table))[1]

    def _draws_at(self, at: Any) -> tuple[Params, list[str]]:
        """With the effect as it is at some modifiers; and those in words."""
        modifiers = self._layout.modifiers
        held = modifiers.held(at)
        return modifiers.at(self._draws(), held), [f"at {modifiers.spelt(held)}"] * bool(held)

    def _distribution(self) -> Distribution:
        if self._layout.distribution is None:
            raise ValueError("This model was saved without the range of its doses. Give the values, or fit it again.")
        return self._layout.distribution

    def _compared(self, name: str, values: Any, reference: Any, at: Any) -> tuple[Array, list[Note]]:
        """The doses, with the reference last; and what a table must say of them."""
        doses = np.append(read_values(name, values), 0 if reference is None else check_number("reference", reference))
        if doses.min() < 0:
            raise ValueError(f"A dose cannot be below 0; got {doses.min():g}.")
        doubts = doubts_of_doses(self._layout, doses) + doubts_of_modifiers(self._layout, at or {})
        if doses[-1] == 0:
            doubts += remarks_on_reference(self._layout, doses[-1:])
        return doses, [Note(f"against a dose of {doses[-1]:g}"), *doubts]

    def _years(self, name: str, given: Any, step: float) -> Array:
        if given is None:
            return np.arange(0, self._layout.longest_time + step, step)
        if (times := read_values(name, given)).min() < 0:
            raise ValueError(f"{name} are years since exposure, and must be at least 0.")
        return times

    def _curve_table(self, logs: Array, index: Any, reference: float, held: list[str], how: tuple[Any, ...]) -> Any:
        """`how` has the last four arguments of `_tabulate`. The attributes are for plots."""
        table = self._tabulate(capped_exp(logs.T), index, *how)
        if isinstance(table, pd.DataFrame):
            table.attrs |= {"exposure": index.names[0], "reference": reference, "held": held}
            if known := self._layout.distribution:
                table.attrs |= {"percentiles": dict(known.percentiles), "histogram": known.counts.tolist()}
        return table

    def exposure_response(
        self,
        values: Any = None,
        *,
        reference: float | None = None,
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The rate ratio by weighted cumulative dose: that of a dose whose latency has passed.

        Under windows or a spline it is of a dose that is spread over time as those in the fit were. For a dose at one
        time, use :meth:`lag_response`.

        Parameters
        ----------
        values : number or list, optional
            Doses in the exposure's own unit, whatever ``per`` is. By default, round values across the data. One
            outside them gives a warning.
        reference : float, default=0
            The dose to compare with.
        at : dict, optional
            The modifiers' values. By default each is at its median or reference level.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.

        Examples
        --------
        >>> curve = model.exposure_response([2, 10, 20])  # each against no exposure
        """
        layout, (params, held) = self._layout, self._draws_at(at)
        doses, said = self._compared(
            "values", self._distribution().round_grid() if values is None else values, reference, at
        )
        logs = log_ratios(layout, steady_excess(layout.model, doses / layout.per, params), doses)
        when = "spread over time as in the data" if layout.model.basis else "once its latency has passed"
        notes = [Note(f"rate ratios for a dose {when}"), *map(Note, held), *said]
        index = pd.Index(doses[:-1], name=f"cumulative {exposure_name(layout)}")
        return self._curve_table(logs[:-1] - logs[-1], index, doses[-1], held, (prob, draws, interval, notes))

    def lag_response(
        self,
        value: Any,
        *,
        reference: float | None = None,
        lags: Any = None,
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The rate ratio after one dose of this `value`, and no other, by the years since it.

        A list of values gives a row for each value and lag. `lags` are by default the whole years that the data span.
        The other arguments are those of :meth:`exposure_response`.

        Examples
        --------
        >>> course = model.lag_response(5, lags=[5, 10, 20])  # so many years after one dose of 5
        """
        layout, (params, held) = self._layout, self._draws_at(at)
        (doses, said), times = self._compared("value", value, reference, at), self._years("lags", lags, 1.0)
        if times.max() > layout.longest_time + 1:
            said.append(caution(f"no dose in the data is over {np.ceil(layout.longest_time):g} years old"))
        rates = Rates(layout.model, Doses.single(doses / layout.per, times), np.empty((len(doses) * len(times), 0)))
        linear = layout.model.form == "linear"
        logs = log_ratios(layout, rates.excess(params) if linear else rates(params), doses.repeat(len(times)))
        logs = logs.reshape(len(doses), len(times), -1)
        name, single = exposure_name(layout), np.ndim(value) == 0
        index = pd.MultiIndex.from_product([doses[:-1], times], names=[name, "years_since_exposure"])
        what = f"rate ratios after one dose of {doses[0]:g}" if single else "rate ratios after one dose"
        how = prob, draws, interval, [Note(what), *map(Note, held), *said]
        logs = (logs[:-1] - logs[-1]).reshape(len(index), -1)
        return self._curve_table(logs, index.droplevel(0) if single else index, doses[-1], held, how)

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
        model, times, (params, held) = self._layout.model, self._years("times", times, 0.25), self._draws_at(None)
        index = pd.Index(times, name="years_since_exposure")
        if not model.basis:
            return self._tabulate(model.weights(times, params).T, index, prob, draws, interval)
        notes = [Note(f"weight: the {self._layout.effect_words}"), *map(Note, held)]
        table = self._tabulate(params["effect"] @ model.basis(times).T, index, prob, draws, interval, notes)
        if not draws:
            table.attrs["weight"] = ", ".join([self._layout.effect_words, *held])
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
