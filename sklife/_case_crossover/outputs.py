"""The predictions, ratios and expected counts that a fitted case-crossover model gives."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.contrast import by_exposure, spelt_out
from .._data.exposures import labelled
from .._data.outcome import read_counts
from .._data.table import Table, listing
from .._estimator.docstrings import with_shared_docs
from .._estimator.frequentist import MaximumLikelihood
from .._results.blocks import Block, DrawMatrix, capped_exp, ratio
from .._results.effects import Amounts, Effect, ExposureEffects, of_column, per_or_increment
from .._results.report import captioned
from .._support.arguments import as_generator
from .._support.notes import Note
from .._support.typing import Array, Params
from .attribution import DailyAttribution
from .contrast import doubts_of_lags, places_of, with_lags
from .data import DayData
from .lag_checks import warn_if_stale
from .model import conditional_maximum
from .modelled import log_rates
from .responses import LaggedExposure, responses, source_and_days
from .rows import left_out
from .view import lowest_points
from .windows import DayWindows

_STATED_PERCENTS = (1, 10, 90, 99)  # at which effects() gives a curve


def _in_words(name: str) -> tuple[str, ...]:
    source, days = source_and_days(name)
    if not days:
        return (name,)
    return source, f", lag {days[0]}" if len(days) == 1 else ", mean of lags {} to {}".format(*days)


def _cumulative_label(response: LaggedExposure, exposures: list[str]) -> str:
    return "cumulative" if response.columns == exposures else f"cumulative[{response.name}]"


class CaseCrossoverOutputs(DailyAttribution, MaximumLikelihood):
    def predict(self, X: Any) -> Array:
        """The posterior mean of each day's rate over its window's mean rate; NaN if it lacks an exposure.

        Examples
        --------
        >>> relative_rates = model.predict(X)
        """
        return self._modelled(self._table(X), None).risk(self._draws())

    def _table(self, X: Any) -> Table:
        table = super()._table(X)
        warn_if_stale(self._layout, table)
        return table

    def _responses(self) -> list[LaggedExposure]:
        return list(responses(self._layout, covariates=False).values())

    def _amount(self, response: LaggedExposure, name: str, per: Amounts) -> float:
        """For one of a linear response's columns."""
        return per.of_exposure(name, response.name, *response.columns, binary=name in self._columns.binary)

    def _cumulative_row(self, response: LaggedExposure, draws: Params, per: Amounts) -> Effect:
        first, slope = response.columns[0], response.cumulative(draws, np.ones(1), 0)[:, 0]
        amount = partial(self._amount, response, first, per)
        return of_column(response.name, self._columns.exposure_levels.get(first), amount, slope)

    def _surface_rows(self, response: LaggedExposure, draws: Params, per: Amounts) -> tuple[list[Effect], list[str]]:
        """With any remarks on them."""
        name, lags, remarks = response.name, self._layout.surfaces[response.name].lag_words, []
        if response.curve:
            view = replace(self._response(name), ranges={"the data": self._layout.distributions[name]})
            reference = (getattr(self, "reference_values_", None) or lowest_points(self._layout, self._draws()))[name]
            points = [point for point in view.percentiles(*_STATED_PERCENTS) if point != reference]
            logs = response.cumulative(draws, np.array(points), reference).T
            rows = [Effect.of_level(name, f"{point:g}", f"{reference:g}", each) for point, each in zip(points, logs)]
            remarks.append(
                f"{name} is at its 1st, 10th, 90th and 99th percentiles against {reference:g}, its lowest risk"
            )
            remarks += [note.text for note in self._response(name).doubts_of_lowest()]
            for level, own in self._layout.level_distributions.items():
                if len(outside := own[name].outside(np.array([*points, reference]))):
                    values = " or ".join(f"{value:g}" for value in outside)
                    remarks.append(f"where {level}, {name} is never {values}, so rows that use it are extrapolated")
        else:
            rows = [self._cumulative_row(response, draws, per)]
        if len(response.columns) > 1:
            remarks.append(f"the ratios of {name} are summed over its lags")
        return [replace(row, words=(*row.words, lags), from_baseline=not response.curve) for row in rows], remarks

    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        layout, rows, remarks = self._layout, list[Effect](), list[str]()
        owners = {name: each for each in self._responses() for name in (each.name, *each.columns)}
        for name in (coding := layout.coding).columns:
            if name in layout.surfaces:
                own, said = self._surface_rows(owners[name], draws, per)
                rows, remarks = rows + own, remarks + said
                continue
            slope, amount = (
                draws["effect"][:, coding.place_of(name).start],
                partial(self._amount, owners[name], name, per),
            )
            row = of_column(name, self._columns.exposure_levels.get(name), amount, slope)
            rows.append(replace(row, words=(*_in_words(name), *row.words[1:])))
        series = [each for each in self._responses() if len(each.columns) > 1 and each.name not in layout.surfaces]
        for response in series:
            row = self._cumulative_row(response, draws, per)
            words = response.name, ", all lags", *row.words[1:]
            rows.append(replace(row, label=_cumulative_label(response, layout.exposures), words=words))
        if series:
            remarks.append("a cumulative row is for that rise at all the lags")
        if layout.sites:
            remarks.append("effects are the population's; site_effects() gives each site's")
        return ExposureEffects(rows, remarks)

    def _exposure_rises(self, per: Amounts) -> tuple[Array, float]:
        rises = np.ones(len(self._layout.coding.labels))
        for response in self._responses():
            if not response.curve and response.columns[0] not in self._columns.exposure_levels:
                columns = response.columns[: len(response.places)]
                rises[response.places] = [self._amount(response, name, per) for name in columns]
        return rises, 1.0

    @with_shared_docs
    def rate_ratio(
        self, X: Any, reference: Any = 0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The rate ratio of each row of X against a reference.

        A column that was lagged, given without its lags, has that value at all of them. Under partial pooling the
        ratio is that of each row's site, or the population's if X has no site.

        Parameters
        ----------
        X : DataFrame, dict, array or number
            Some exposures, covariates, or both; what is left out is the same on both sides. A number is that value
            of every exposure.
        reference : DataFrame, dict, array or number, default=0
            One row, or one for each row of X. Columns that it lacks are held at X's values. If X has only
            covariates, a number is their value, with 0 for a reference level.
        {interval arguments}
        {draws}

        Examples
        --------
        >>> table = model.rate_ratio({"exposure": 2}, reference=0)  # 2 on both days, against 0
        """
        layout = self._layout
        sides = self._contrast(with_lags(X, layout), with_lags(reference, layout))
        places, of_sites = places_of(sides, layout)
        notes = sides.notes + of_sites + doubts_of_lags(sides, layout)
        if (
            pd.api.types.is_number(reference)
            and layout.has_curve
            and not any(note.text.startswith("against") for note in notes)
        ):
            notes.append(Note(f"against an exposure of {reference:g}"))
        logs = layout.log_ratios(sides.left, sides.right, places)
        return self._describe(ratio(logs), sides.left.index, prob, draws, interval, notes=notes)

    def rate_ratio_per(
        self,
        increment: Any = None,
        *,
        per: Any = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The rate ratio for a rise of `per` in each exposure: a number, by default 1, or a dict by exposure.

        `increment` is another name for `per`. Where the exposures are one column's lags, under the names that
        ``add_lags`` writes, a last row ``cumulative`` is for that rise at all the lags. Beside other exposures, each
        such column gets a row like ``cumulative[ozone]``. For any others, :meth:`rate_ratio` gives the joint ratio.
        A linear `DistributedLag` has such rows too. A curve has none: see :meth:`exposure_response`.

        Examples
        --------
        >>> list(model.rate_ratio_per(per=2).index)
        ['exposure_lag0', 'exposure_lag1', 'cumulative']
        """
        modifiers, linear = self._layout.modifiers, [each for each in self._responses() if not each.curve]
        if not linear:
            raise ValueError(
                f"The effect of {listing(self._layout.surfaces)} is a curve, so no one ratio holds for every rise. "
                "Use exposure_response or lag_response."
            )
        params, slopes = self._traits().modification.at(self._draws()), dict[str, Array]()
        for response in linear:
            slopes |= zip(response.columns, response.at_lags(params, np.ones(1), 0)[:, 0].T)
        exposures = [name for name in self._layout.exposures if name in slopes]
        rises = by_exposure("per", spelt_out(per_or_increment(per, increment), self._traits().together), exposures)
        logs = np.column_stack([slopes[name] for name in exposures]) * rises
        notes = [Note(f"at {modifiers.spelt(modifiers.typical)}; effects() gives the others")] if modifiers else []
        if self._layout.sites:
            notes.append(Note("for the population of sites"))
        names = labelled(exposures, self._columns.exposure_levels)
        for response in linear:
            if len(response.columns) > 1:
                logs = np.column_stack([logs, logs[:, list(map(exposures.index, response.columns))].sum(axis=1)])
                names.append(_cumulative_label(response, self._layout.exposures))
        table = self._tabulate(capped_exp(logs), pd.Index(names, name="exposure"), prob, draws, interval, notes)
        if not draws:
            table.attrs |= {"per": rises.tolist(), "at": modifiers.spelt(modifiers.typical)}
        return table

    def _maximum(self, table: Table, y: Array, weights: Array, prob: float) -> tuple[pd.DataFrame, list[Note]]:
        if self._layout.sites:
            raise ValueError(
                "Under pooling='partial' there is no maximum-likelihood fit: the sites' effects are random, and the "
                "joint likelihood grows without end as their spread falls to 0. For the effect that is common to all "
                "the sites, or for one site's alone, fit pooling='complete' to those rows."
            )
        result, notes = conditional_maximum(DayData.read(self._layout, table, y, named=True), prob)
        return result.set_axis(self.posterior_.row_labels(*result.index.unique())), notes + self._at_the_origin()

    def _expected(self, table: Table, counts: Array, rng: np.random.Generator | None) -> DrawMatrix:
        """Each window's events, shared among its days. With `rng`, a window's total is drawn from its gamma."""
        matrix, usable = self._layout.matrix(table)
        windows = self._layout.windows(table, usable)
        home, places = windows.window_of_row(len(table)), self._layout.places(table)

        def block(run: DayWindows) -> Block:
            # A symmetric window's members have windows of their own, which give some of their events to its day.
            part, rows = windows.take(np.unique(home[run.rows])), run.rows[run.own]
            design, place = part.design(counts, exact=self._layout.exact), pd.Index(rows).get_indexer(part.rows)
            members = np.flatnonzero(place >= 0)
            gather = sparse.csr_array((np.ones(len(members)), (place[members], members)), shape=(len(rows), len(place)))

            def share_out(eta: Array) -> Array:
                if rng is None:
                    return (gather @ design.expected(eta).T).T
                totals = rng.standard_gamma(np.repeat(design.totals[:, None], len(eta), axis=1))
                return (gather @ (design.predict(eta).T * totals[part.sets.member_of])).T

            return log_rates(self._layout, part, matrix, places).block(slice(0, len(place))).then(share_out, rows)

        return DrawMatrix(len(table), lambda size: (block(run) for _, run in windows.parts(size)))

    def expected_counts(
        self,
        X: Any,
        y: Any,
        *,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
        random_state: Any = 0,
    ) -> Any:
        """The expected events on each day, given the events in its window: ``median, lower, upper``, or the draws.

        Under ``likelihood="poisson"`` the window's own rate is uncertain too, and is drawn with `random_state`.

        Examples
        --------
        >>> fitted = model.expected_counts(X, y)
        """
        table = self._table(X)
        rng = as_generator(random_state) if self._layout.likelihood == "poisson" else None
        counts = read_counts(y, table)
        notes = left_out(self._layout, self._usable(table), counts)
        return self._describe(self._expected(table, counts, rng), table.index, prob, draws, interval, notes=notes)

    def residuals(self, X: Any, y: Any) -> pd.DataFrame:
        """Each day's ``observed`` and posterior mean ``expected`` events, and the ``pearson`` residual.

        Examples
        --------
        >>> worst_days = model.residuals(X, y)["pearson"].abs().nlargest(5)
        """
        table = self._table(X)
        counts = read_counts(y, table)
        expected = self._expected(table, counts, None).mean(self._draws(), self._effort)
        pearson = (counts - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))
        return captioned(
            pd.DataFrame({"observed": counts, "expected": expected, "pearson": pearson}, table.index),
            [*self._alarms(), *left_out(self._layout, self._usable(table), counts)],
        )
