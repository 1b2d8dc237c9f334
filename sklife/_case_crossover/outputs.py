"""The predictions, ratios and expected counts that a fitted case-crossover model gives."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.contrast import by_exposure, spelt_out
from .._data.covariates import Covariates
from .._data.exposures import labelled
from .._data.outcome import read_counts
from .._data.table import Table
from .._estimator.base import EventEstimator
from .._estimator.contract import Excess, ExposureEffects
from .._estimator.frequentist import MaximumLikelihood
from .._results.blocks import Block, DrawMatrix, RowMatrix, capped_exp, ratio
from .._results.effects import Amounts, of_column, per_or_increment
from .._results.report import captioned
from .._support.arguments import as_generator, check_probability
from .._support.notes import Note
from .._support.runtime import one_thread
from .._support.typing import Array, Params
from .density import SLOPES, coefficients
from .maximum import maximum_table
from .study import log_rates
from .windows import Windows

# The endings that add_lags and add_moving_average write.
_LAGGED = re.compile(r"(.+)_(?:lag\d+|mean\d+_\d+)", re.S)


def _source(name: str) -> str:
    """The column that this one is a lag or a moving average of, or else itself."""
    lagged = _LAGGED.fullmatch(name)
    return lagged[1] if lagged else name


def _in_words(name: str) -> tuple[str, ...]:
    source = _source(name)
    days = re.findall(r"\d+", name[len(source) :])
    return (
        (source, f", lag {days[0]}" if len(days) == 1 else ", mean of lags {} to {}".format(*days)) if days else (name,)
    )


def _cumulative_label(source: str, places: list[int], exposures: list[str]) -> str:
    return "cumulative" if len(places) == len(exposures) else f"cumulative[{source}]"


def by_source(exposures: list[str]) -> dict[str, list[str]]:
    """The exposures that each column gave, by being lagged or averaged."""
    return {_source(name): [other for other in exposures if _source(other) == _source(name)] for name in exposures}


def _lag_series(exposures: list[str]) -> dict[str, list[int]]:
    """For each column that is among the exposures at several lags, their places. The column itself is its lag 0."""
    series: dict[str, list[int]] = {}
    for place, name in enumerate(exposures):
        series.setdefault(_source(name), []).append(place)
    return {source: places for source, places in series.items() if len(places) > 1}


class CaseCrossoverOutputs(EventEstimator, MaximumLikelihood):
    def predict(self, X: Any) -> Array:
        """The posterior mean of each day's rate over its window's mean rate; NaN if it lacks an exposure."""
        return self._study(self._table(X), None).risk(self._draws())

    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        exposures, levels = self._layout.exposures, self._columns.exposure_levels
        series, slopes, rows = _lag_series(exposures), draws["effect"], []

        def amount(name: str) -> float:
            source = _source(name)
            together = [exposures[place] for place in series.get(source, [])]
            return per.of_exposure(name, source, *together, binary=name in self._columns.binary)

        for name, slope in zip(exposures, slopes.T):
            row = of_column(name, levels.get(name), partial(amount, name), slope)
            rows.append(replace(row, words=(*_in_words(name), *row.words[1:])))
        for source, places in series.items():
            first = exposures[places[0]]
            row = of_column(source, levels.get(first), partial(amount, first), slopes[:, places].sum(axis=1))
            words = source, ", all lags", *row.words[1:]
            rows.append(replace(row, label=_cumulative_label(source, places, exposures), words=words))
        return ExposureEffects(rows, ["a cumulative row is for that rise at all the lags"] * bool(series))

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        used = ~np.isnan(cases.numbers(self._layout.exposures, allow_missing=True)).any(axis=1)
        if not used.any():
            raise ValueError("y is zero on every day that has its exposures. There must be some events.")
        # The covariates cancel, so X may lack them.
        layout = replace(self._layout, covariates=Covariates([], {}))
        change = layout.columns(cases.take(used)) - layout.columns(capped.take(used))
        excess = np.zeros((len(cases), change.shape[1]))
        excess[used] = change

        def log_ratio(params: Params, rows: slice) -> Array:
            return coefficients(params | {"coef": params["coef"][:, :0]})[:, :-1] @ excess[rows].T

        return Excess(RowMatrix.of(len(cases), log_ratio), used * 1.0)

    def rate_ratio(
        self, X: Any, reference: Any = 0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The rate ratio of each row of X against a reference.

        Parameters
        ----------
        X : DataFrame, dict, array or number
            Some exposures, covariates, or both; what is left out is the same on both sides. A number is that value
            of every exposure.
        reference : DataFrame, dict, array or number, default=0
            One row, or one for each row of X. Columns that it lacks are held at X's values. If X has only
            covariates, a number is their value, with 0 for a reference level.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.
        """
        sides = self._contrast(X, reference)
        left, right = (self._layout.columns(side, optional=True) for side in sides)
        matrix = RowMatrix.of(
            len(left), lambda params, rows: coefficients(params)[:, :-1] @ (left[rows] - right[rows]).T
        )
        return self._describe(ratio(matrix), sides.left.index, prob, draws, interval, notes=sides.notes)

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
        """
        exposures = self._layout.exposures
        rises = by_exposure("per", spelt_out(per_or_increment(per, increment), self._traits().together), exposures)
        modifiers = self._layout.modifiers
        logs = modifiers.at(self._draws())["effect"] * rises
        notes = [Note(f"at {modifiers.spelt(modifiers.typical)}; effects() gives the others")] * bool(modifiers)
        names = labelled(exposures, self._columns.exposure_levels)
        for source, places in _lag_series(exposures).items():
            logs = np.column_stack([logs, logs[:, places].sum(axis=1)])
            names.append(_cumulative_label(source, places, exposures))
        table = self._tabulate(capped_exp(logs), pd.Index(names, name="exposure"), prob, draws, interval, notes)
        if not draws:
            table.attrs |= {"per": rises.tolist(), "at": modifiers.spelt(modifiers.typical)}
        return table

    def maximum_likelihood(
        self, X: Any, y: Any, *, per: Any = None, exponentiate: bool = False, prob: float = 0.95
    ) -> pd.DataFrame:
        """The conditional maximum-likelihood fit to X and y, with no priors, as R's ``clogit`` gives it.

        It is the conditional fit under every ``likelihood``. With ``overdispersion=True`` the errors and intervals
        are widened by these data's dispersion, as quasi-Poisson's are.

        Parameters
        ----------
        X, y
            Days and their events.
        per : number or dict, optional
            The rise that a row is for, as in :meth:`effects`.
        exponentiate : bool, default=False
            Give the estimates and limits as rate ratios. The ``se`` stays that of their logarithm.
        prob : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, its Wald ``se``, the profile-likelihood interval ``lower`` to ``upper``, the
            ``log_likelihood``, and a ``note`` where there is no finite maximum.
        """
        table, prob = self._table(X), check_probability("prob", prob)
        with one_thread():
            result, notes = maximum_table(self._layout, table, self._events(y, table).astype(float), prob)
        rows = self.posterior_.row_labels(*(name for name in SLOPES if name in self.posterior_))
        return self._as_asked(result.set_axis(pd.Index(rows, name="parameter")), per, exponentiate, notes)

    def _expected(self, table: Table, counts: Array, rng: np.random.Generator | None) -> DrawMatrix:
        """Each window's events, shared among its days. With `rng`, a window's total is drawn from its gamma."""
        matrix, usable = self._layout.matrix(table)
        windows = self._layout.windows(table, usable)
        home = windows.window_of_row(len(table))

        def block(run: Windows) -> Block:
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

            return log_rates(part, matrix).block(slice(0, len(place))).then(share_out, rows)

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
        """
        table = self._table(X)
        rng = as_generator(random_state) if self._layout.likelihood == "poisson" else None
        return self._describe(self._expected(table, read_counts(y, table), rng), table.index, prob, draws, interval)

    def residuals(self, X: Any, y: Any) -> pd.DataFrame:
        """Each day's ``observed`` and posterior mean ``expected`` events, and the ``pearson`` residual."""
        table = self._table(X)
        counts = read_counts(y, table)
        expected = self._expected(table, counts, None).mean(self._draws())
        pearson = (counts - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))
        return captioned(
            pd.DataFrame({"observed": counts, "expected": expected, "pearson": pearson}, table.index), self._alarms()
        )
