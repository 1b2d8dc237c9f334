"""A fitted model's results as tables, under its notes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import listing
from .._results.blocks import DrawMatrix
from .._results.digits import count_text
from .._results.effects import Amounts, ExposureEffects, effects_table
from .._results.levels import credible_level, if_unusual
from .._results.posterior import ESTIMATES, describe, median_and_bounds
from .._results.report import captioned
from .._support.arguments import check_flag
from .._support.notes import Note
from .._support.typing import Array, Params
from .contract import LOG_SCALE
from .docstrings import with_shared_docs
from .effect_rows import covariate_rows, modified_rows
from .state import HasFit, fit_of

_MOST_COVARIATES = 12  # that a heading names


class Presenting(HasFit):
    def _shown(self) -> list[str]:
        return [name for name in self._posterior if name not in self._traits().hidden]

    def _heading(self) -> list[Note]:
        """Any alarms; then the model, the outcome, who was counted and who was dropped, and the adjustment."""
        alarms, traits, fit, owner = self._alarms(), self._traits(), fit_of(self), type(self).__name__
        known, covariates = fit.attributes, fit.layout.covariates
        lines = [f"{owner}: {traits.title}" if traits.title else owner]
        if known.get("outcome_name_"):
            lines.append(f"outcome: {known['outcome_name_']}")
        lines += [note.text for note in fit.outcome.notes]
        if "sample_size_" in known:
            lines.append(", ".join(f"{count_text(count)} {what}" for what, count in known["sample_size_"].items()))
        else:
            lines.append("the numbers of people and events were not saved with this model: fit it again to have them")
        if known.get("dropped_"):
            lines.append(f"dropped: {'; '.join(known['dropped_'])}")
        if "n_imputations_" in known:
            lines.append(f"combined from {known['n_imputations_']} imputed tables")
        if traits.surfaces:
            lines.append("exposures: " + ", ".join(f"{name} ({surface})" for name, surface in traits.surfaces.items()))
        names = [covariates.described(name) for name in covariates.columns]
        shown, rest = names[:_MOST_COVARIATES], names[_MOST_COVARIATES:]
        lines.append(f"covariates: {', '.join(shown) or 'none'}" + (f" and {len(rest)} more" if rest else ""))
        if traits.offset:
            lines.append(f"offset: {traits.offset}")
        if traits.modifiers:
            lines.append(f"modifiers: {', '.join(traits.modifiers.coding.columns)}")
        if references := covariates.references | traits.modifiers.coding.references:
            lines.append("reference: " + ", ".join(f"{name}={level}" for name, level in references.items()))
        return [*alarms, *map(Note, lines)]

    def _at_the_origin(self) -> list[Note]:
        """For a table of the parameters themselves, if modifiers change any of them."""
        modifiers = self._traits().modifiers
        if not modifiers or {"effect", "surface_coef", "ever_effect"}.isdisjoint(self._shown()):
            return []
        what = "effect" if "effect" in self.posterior_ else "the surface"
        return [Note(f"{what} is that at {modifiers.spelt_origin}: for other values, see effects()")]

    def _share_with_event(self) -> float | None:
        """The share of the fit's people who had the event. None for matched sets, days, or if it was not saved."""
        sizes = getattr(self, "sample_size_", {})
        people = sizes.get("people", sizes.get("rows"))
        return sizes["events"] / people if people and "events" in sizes else None

    def _exposure_rows(self, draws: Params, per: Amounts) -> ExposureEffects:
        """The exposures' rows of `effects()`, at each level of any modifiers."""
        rows_of, traits = partial(self._exposure_effects, per=per), self._traits()
        if not traits.modifiers:
            return rows_of(draws)
        return modified_rows(rows_of, draws, self._layout.covariates, traits, self._share_with_event())

    @with_shared_docs
    def summary(self, prob: float = 0.95, *, interval: str = "equal_tailed") -> pd.DataFrame:
        """The posterior and its diagnostics, one row for each parameter.

        Parameters
        ----------
        {interval arguments}

        Returns
        -------
        DataFrame
            ``mean, sd, median, lower, upper, mcse, ess_bulk, ess_tail, r_hat``. Its heading, and ``attrs["notes"]``,
            give any alarm, the model, the outcome, the numbers used and dropped, and the covariates. The mean, the SD
            and the mean's ``mcse`` are NaN where a tail is too heavy for them. For ratios, see :meth:`effects`.

        Examples
        --------
        >>> list(model.summary().index)
        ['intercept', 'effect', 'weights[period_1]', 'weights[period_2]', 'weights[period_3]']
        """
        table = self._posterior.summary(self._shown(), prob=prob, interval=interval)
        notes = [*self._heading(), *self.notes_, *self._at_the_origin(), credible_level(prob, interval)]
        if len(heavy := table.index[table["mean"].isna()]):
            notes.append(Note(f"the tail of {listing(heavy, 3)} is too heavy for a mean or an SD: report the median"))
        return captioned(table, notes)

    @with_shared_docs
    def effects(
        self, per: Any = None, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The table that goes in a paper: a ratio, or a difference, for each exposure, covariate and level.

        Parameters
        ----------
        per : number or dict, optional
            The rise that a ratio is for, in the column's unit. A number is for the exposures; a dict, such as
            ``{"ozone": 10, "age": 5}``, is by column. Numbered columns go by their common name too: "wlm" for
            ``wlm_1``, ``wlm_2``, ... The default is 1, or the latency model's own ``per``. For the hidden Markov
            model's cumulative exposure it is a factor, by default 2.
        {interval arguments}
        {draws}

        Returns
        -------
        DataFrame
            ``measure``, ``per`` (NaN where levels or points are compared), ``median, lower, upper``, and
            ``p_above_null``, the share of the draws above 1, or for a difference above 0. The heading says what each
            exposure's row compares. A covariate that bends is shown at four quantiles against its median. With
            modifiers, the exposure has a row for each level or quartile, and rows that compare them.

        Examples
        --------
        >>> list(model.effects(per=0.5).index)
        ['all periods', 'period_1', 'period_2', 'period_3']
        """
        params, amounts, traits, covariates = self._draws(), Amounts(per), self._traits(), self._layout.covariates
        exposures = self._exposure_rows(params, amounts)
        rows = exposures.rows + covariate_rows(covariates, traits.modification, params, amounts)
        rows = rows if traits.is_ratio else [replace(row, is_difference=True) for row in rows]
        amounts.check_all_used()
        if check_flag("draws", draws):
            return np.column_stack([row.values for row in rows])
        curves = {name: curve for name in covariates.columns if (curve := covariates.curve_of(name))}
        against = [f"{name} is against {curve.points[0]:g}, about its median" for name, curve in curves.items()]
        notes = [*self._heading(), *map(Note, exposures.remarks + against), *exposures.doubts]
        notes.append(credible_level(prob, interval))
        table = captioned(effects_table(rows, traits.measure, prob, interval), notes)
        table.attrs |= {"words": {row.label: row.words for row in rows}, "per_names": amounts.names}
        table.attrs |= {"remarks": exposures.remarks, "n_exposure_rows": len(exposures.rows)}
        table.attrs |= {"measure": traits.measure, "differences": [row.label for row in rows if row.is_difference]}
        return table

    @with_shared_docs
    def intervals(
        self,
        parameters: Any = None,
        *,
        exponentiate: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The ``median, lower, upper`` of some parameters, or their draws.

        Parameters
        ----------
        parameters : str or list, optional
            Names, or rows of :meth:`summary`. By default all its rows but the intercept.
        exponentiate : bool, default=False
            Turn log ratios into ratios, and a linear excess into 1 plus itself. Anything else is then an error.
        {interval arguments}
        {draws}

        Examples
        --------
        >>> list(model.intervals("effect", exponentiate=True, prob=0.9).columns)
        ['median', 'lower', 'upper']
        """
        check_flag("exponentiate", exponentiate)
        if parameters is None:
            if exponentiate:
                raise ValueError("Name the parameters that are log ratios, such as 'effect', to exponentiate them.")
            parameters = [name for name in self._shown() if name != "intercept"]
        chosen = self._posterior.to_frame(parameters)
        values, labels, special = chosen.to_numpy(copy=True), list(chosen.columns), self._traits().ratios
        for place, label in enumerate(labels if exponentiate else []):
            name = label.partition("[")[0]
            if not self._traits().is_ratio or (name not in special and not name.endswith(LOG_SCALE)):
                raise ValueError(f"{name} is not the log of a ratio, so it cannot be shown as one. Leave it out.")
            to_ratio, suffix = special.get(name, (np.exp, ""))
            values[:, place], labels[place] = to_ratio(values[:, place]), label + suffix
        return self._tabulate(values, pd.Index(labels, name="parameter"), prob, draws, interval)

    def _describe(
        self,
        matrix: DrawMatrix,
        index: Any,
        prob: float,
        draws: bool,
        interval: str,
        *,
        mean: bool = False,
        notes: Sequence[Note] = (),
    ) -> Any:
        """A contrast as its draws, or as a table of medians and intervals, and if asked the means."""
        if draws:
            return matrix.whole_within_limit(self._draws(), self._effort)
        rows = matrix.reduce(
            self._draws(),
            lambda values: np.vstack([values.mean(axis=0), median_and_bounds(values, prob, interval)]),
            self._effort,
        )
        table = pd.DataFrame(rows.T, index, ["mean", *ESTIMATES])
        return self._captioned(table if mean else table[ESTIMATES], prob, interval, notes)

    def _tabulate(
        self, values: Array, index: Any, prob: float, draws: bool, interval: str, notes: Sequence[Note] = ()
    ) -> Any:
        """As `_describe`, for a small (draw, n) array."""
        if draws:
            return values
        return self._captioned(describe(values, index, prob, interval), prob, interval, notes)

    def _captioned(self, table: pd.DataFrame, prob: float, interval: str, notes: Sequence[Note]) -> pd.DataFrame:
        """Under the fit's cautions and alarms, its own `notes`, and the name of any unusual interval."""
        return captioned(table, [*self._alarms(), *notes, *if_unusual(credible_level(prob, interval))])
