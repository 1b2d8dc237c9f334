"""The predictions, ratios and expected counts that a fitted case-crossover model gives."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.contrast import paired
from .._data.exposures import labelled
from .._data.numbers import as_text
from .._data.outcome import read_counts
from .._data.table import Table
from .._estimator.base import BayesianEstimator
from .._results.blocks import Block, DrawMatrix, RowMatrix, ratio
from .._results.report import captioned
from .._support.arguments import as_generator, check_number
from .._support.typing import Array
from .density import coefficients
from .study import log_rates
from .windows import Windows

# The endings that add_lags and add_moving_average write.
_LAGGED = re.compile(r"(.+)_(?:lag\d+|mean\d+_\d+)", re.S)


def _lag_series(exposures: list[str]) -> dict[str, list[int]]:
    """For each column that is among the exposures at several lags, their places. The column itself is its lag 0."""
    series: dict[str, list[int]] = {}
    for place, name in enumerate(exposures):
        lagged = _LAGGED.fullmatch(name)
        series.setdefault(lagged[1] if lagged else name, []).append(place)
    return {source: places for source, places in series.items() if len(places) > 1}


class CaseCrossoverOutputs(BayesianEstimator):
    def predict(self, X: Any) -> Array:
        """The posterior mean of each day's rate over its window's mean rate; NaN if it lacks an exposure."""
        return self._study(self._table(X), None).risk(self._draws())

    def _by_exposure(self, name: str, value: Any) -> Array:
        exposures = self._layout.exposures
        if isinstance(value, Mapping | pd.Series):
            value = {as_text(exposure): number for exposure, number in value.items()}
            if set(value) != set(exposures):
                raise ValueError(f"{name} must be one number, or have one for each of {exposures}.")
            return np.array([check_number(name, value[exposure]) for exposure in exposures])
        return np.full(len(exposures), check_number(name, value))

    def rate_ratio(
        self, X: Any, reference: Any = 0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The rate ratio of each row of X against a reference.

        Parameters
        ----------
        X : DataFrame, dict, array or number
            Exposures, and optionally covariates. A number is that value of every exposure.
        reference : DataFrame, dict, array or number, default=0
            One row, or one for each row of X. Columns that it lacks are held at X's values.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.
        """
        layout = self._layout
        sides = paired(X, reference, self._columns, layout.exposures, type(self).__name__)
        left, right = (
            np.hstack([side.numbers(layout.exposures), layout.covariates.encode(side, optional=True)]) for side in sides
        )
        matrix = RowMatrix.of(
            len(left), lambda params, rows: coefficients(params)[:, :-1] @ (left[rows] - right[rows]).T
        )
        return self._describe(ratio(matrix), sides[0].index, prob, draws, interval)

    def rate_ratio_per(
        self, increment: Any = 1.0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The rate ratio for a rise of `increment` (a number, or a dict by exposure) in each exposure.

        Where they are one column's lags, under the names that ``add_lags`` writes, a last row ``cumulative`` is for
        that rise at all the lags. Beside other exposures, each such column gets a row like ``cumulative[ozone]``.
        For any others, :meth:`rate_ratio` gives the joint ratio.
        """
        logs = self._draws()["effect"] * self._by_exposure("increment", increment)
        names = labelled(self._layout.exposures, self._columns.exposure_levels)
        for source, places in _lag_series(self._layout.exposures).items():
            logs = np.column_stack([logs, logs[:, places].sum(axis=1)])
            names.append("cumulative" if len(places) == len(self._layout.exposures) else f"cumulative[{source}]")
        return self._tabulate(np.exp(np.minimum(logs, 700)), pd.Index(names, name="exposure"), prob, draws, interval)

    def attributable(
        self,
        X: Any,
        y: Any,
        above: Any = 0.0,
        *,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The ``events``, and their ``fraction``, that would not have happened had exposure never passed `above`.

        `above` is a number, or a dict by exposure. Days that lack an exposure are left out.
        """
        table = self._table(X)
        exposures, counts = table.numbers(self._layout.exposures, allow_missing=True), read_counts(y, table)
        used = ~np.isnan(exposures).any(axis=1) & (counts > 0)
        if not used.any():
            raise ValueError("y is zero on every day that has its exposures. There must be some events.")
        excess, counts = np.maximum(exposures[used] - self._by_exposure("above", above), 0), counts[used]
        events = RowMatrix.of(
            len(counts),
            lambda params, rows: -np.expm1(np.minimum(-params["effect"] @ excess[rows].T, 600)) * counts[rows],
        )
        return self._tabulate(
            np.outer(events.total(self._draws()), [1, 1 / counts.sum()]), ["events", "fraction"], prob, draws, interval
        )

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

    def expected_counts(self, X: Any, y: Any, *, prob: float = 0.95, draws: bool = False, random_state: Any = 0) -> Any:
        """The expected events on each day, given the events in its window: ``median, lower, upper``, or the draws.

        Under ``likelihood="poisson"`` the window's own rate is uncertain too, and is drawn with `random_state`.
        """
        table = self._table(X)
        rng = as_generator(random_state) if self._layout.likelihood == "poisson" else None
        return self._describe(self._expected(table, read_counts(y, table), rng), table.index, prob, draws)

    def residuals(self, X: Any, y: Any) -> pd.DataFrame:
        """Each day's ``observed`` and posterior mean ``expected`` events, and the ``pearson`` residual."""
        table = self._table(X)
        counts = read_counts(y, table)
        expected = self._expected(table, counts, None).mean(self._draws())
        pearson = (counts - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))
        return captioned(
            pd.DataFrame({"observed": counts, "expected": expected, "pearson": pearson}, table.index), self._alarms()
        )
