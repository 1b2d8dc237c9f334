"""Days in their windows, as the fitted case-crossover model sees them."""

from functools import partial

import numpy as np

from .._data.dates import month_numbers
from .._data.table import Table
from .._designs.sets import Sets
from .._estimator.modelled import DesignedTable
from .._results.blocks import Block, DrawMatrix, RowMatrix
from .._support.typing import Array, Params
from ..priors import Normal, Prior
from .full import Days, coefficients
from .layout import DayLayout
from .rows import left_out
from .season import known_days, warn_of_unseen_months
from .sites import NEW
from .windows import DayWindows


def log_rates(layout: DayLayout, windows: DayWindows, matrix: Array, places: Array) -> RowMatrix:
    """Of the windows' members, less each window's mean."""
    return layout.log_rates(layout.predictor(), windows.centred(matrix), places[windows.rows])


class WindowedTable(DesignedTable):
    """With `counts`, only the windows that have an event and a referent. `prior` is that of any intercept."""

    def __init__(self, layout: DayLayout, table: Table, counts: Array | None, prior: Prior | None) -> None:
        matrix, usable = layout.matrix(table)
        windows = layout.windows(table, usable)
        warn_of_unseen_months(layout, table, usable)
        key = layout.likelihood, layout.intercepts, layout.exact, windows.rows.tobytes(), windows.sets.sizes.tobytes()
        if counts is None:
            counts = np.zeros(len(table))
        else:
            self.notes = left_out(layout, usable, counts, windows)
            windows = layout.informative(table, windows, counts)
        design = windows.design(counts, exact=layout.exact)
        self._places = layout.places(table)
        super().__init__(
            design, log_rates(layout, windows, matrix, self._places), key, len(table), windows.rows, windows.own
        )
        self.dispersion, self._table = layout.dispersion, table
        self._layout, self._windows, self._matrix, self._counts, self._prior = layout, windows, matrix, counts, prior

    def risk(self, params: Params) -> Array:
        """Each day's rate over its window's mean rate."""
        return super().risk(params) * self._windows.sets.sizes[self.unit_of_row]

    def unit_dispersions(self) -> Array:
        places, sites = self._places[self._windows.first_rows], self._layout.sites
        shared = np.full(len(places), self.dispersion)
        return shared if sites is None else np.where(places == NEW, shared, sites.dispersions[places])

    def as_in_posterior(self) -> DrawMatrix:
        if self._layout.sites is None:
            return super().as_in_posterior()
        own = self.unit_dispersions()
        return self.pointwise().mapped(lambda values, units: values / own[units])

    def clusters(self) -> Array | None:
        """By site and calendar month. A window's days are a week apart, so on its own it hides autocorrelation."""
        if (days := known_days(self._layout, self._table)) is None:
            return None
        sites = self._table.labels(self._layout.site)[0] if self._layout.site else np.zeros(len(days), dtype=int)
        keys = np.column_stack([sites, month_numbers(days)])[self._windows.first_rows]
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def _full_terms(self, days: Days, params: Params) -> Array:
        slopes = coefficients(params)
        shift = slopes @ self._layout.centre
        with np.errstate(all="ignore"):
            if self._layout.intercepts == "common":
                terms = days.given(slopes, (params["intercept"] + shift)[:, None])
            elif self._layout.intercepts == "independent" and isinstance(self._prior, Normal):
                terms = days.independent(slopes, self._prior)
            else:
                terms = days.mixed(slopes, params["cluster_intercept"] + shift[:, None], params["cluster_share"])
        return Sets(np.bincount(days.window)).sum(np.where(np.isnan(terms), -np.inf, terms).T).T

    def pointwise(self, dispersion: float = 1.0) -> DrawMatrix:
        if self._layout.likelihood != "full":
            return super().pointwise(dispersion)

        def block(where: slice, part: DayWindows) -> Block:
            days = Days(part, self._matrix - self._layout.centre, self._counts / dispersion)
            return Block(where, partial(self._full_terms, days), 16 * len(days))

        windows = self._windows
        return DrawMatrix(len(windows.sets), lambda size: (block(*run) for run in windows.parts(2 * min(size, 2000))))
