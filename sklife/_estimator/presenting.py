"""A fitted model's results as tables, under its notes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import listing
from .._results.blocks import DrawMatrix
from .._results.posterior import describe, interval_table, median_and_bounds
from .._results.report import captioned
from .._support.arguments import check_flag
from .._support.notes import Note
from .._support.typing import Array
from .contract import LOG_SCALE
from .state import HasFit


class Presenting(HasFit):
    def _shown(self) -> list[str]:
        return [name for name in self._posterior if name not in self._traits().hidden]

    def summary(self, prob: float = 0.95, *, interval: str = "equal_tailed") -> pd.DataFrame:
        """The posterior and its diagnostics, one row for each parameter.

        Parameters
        ----------
        prob : float, default=0.95
            The probability between ``lower`` and ``upper``.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.

        Returns
        -------
        DataFrame
            ``mean, sd, median, lower, upper, mcse, ess_bulk, ess_tail, r_hat``. Its heading, and ``attrs["notes"]``,
            name the event and the reference levels, and say if the fit did not converge. The mean, the SD and the
            mean's ``mcse`` are NaN where a tail is too heavy for them.
        """
        table = self._posterior.summary(self._shown(), prob=prob, interval=interval)
        references = ", ".join(f"{name}={level}" for name, level in self.reference_levels_.items())
        notes = self.notes_ + ([Note(f"reference: {references}")] if references else [])
        if len(heavy := table.index[table["mean"].isna()]):
            notes.append(Note(f"the tail of {listing(heavy, 3)} is too heavy for a mean or an SD: report the median"))
        return captioned(table, notes)

    def intervals(
        self, parameters: Any = None, *, exponentiate: bool = False, prob: float = 0.95, draws: bool = False
    ) -> Any:
        """The ``median, lower, upper`` of some parameters, or their draws.

        Parameters
        ----------
        parameters : str or list, optional
            Names, or rows of :meth:`summary`. By default all its rows but the intercept.
        exponentiate : bool, default=False
            Turn log ratios into ratios, and a linear excess into 1 plus itself. Anything else is then an error.
        prob : float, default=0.95
            The probability of the equal-tailed interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead.
        """
        check_flag("exponentiate", exponentiate)
        if parameters is None:
            if exponentiate:
                raise ValueError("Name the parameters that are log ratios, such as 'coef', to exponentiate them.")
            parameters = [name for name in self._shown() if name != "intercept"]
        chosen = self._posterior.to_frame(parameters)
        values, labels, special = chosen.to_numpy(copy=True), list(chosen.columns), self._traits().ratios
        for place, label in enumerate(labels if exponentiate else []):
            name = label.partition("[")[0]
            if name not in special and not name.endswith(LOG_SCALE):
                raise ValueError(f"{name} is not the log of a ratio, so it cannot be shown as one. Leave it out.")
            to_ratio, suffix = special.get(name, (np.exp, ""))
            values[:, place], labels[place] = to_ratio(values[:, place]), label + suffix
        return self._tabulate(values, pd.Index(labels, name="parameter"), prob, draws)

    def _describe(
        self,
        matrix: DrawMatrix,
        index: Any,
        prob: float,
        draws: bool,
        interval: str = "equal_tailed",
        *,
        mean: bool = False,
        notes: Sequence[Note] = (),
    ) -> Any:
        """A contrast as its draws, or as a table of medians and intervals, and if asked the means."""
        if draws:
            return matrix.whole_within_limit(self._draws())
        rows = matrix.reduce(
            self._draws(), lambda values: np.vstack([values.mean(axis=0), median_and_bounds(values, prob, interval)])
        )
        table = interval_table(rows[1:], index)
        if mean:
            table.insert(0, "mean", rows[0])
        return captioned(table, [*self._alarms(), *notes])

    def _tabulate(self, values: Array, index: Any, prob: float, draws: bool, interval: str = "equal_tailed") -> Any:
        """The same for a small (draw, n) array."""
        return values if draws else captioned(describe(values, index, prob, interval), self._alarms())
