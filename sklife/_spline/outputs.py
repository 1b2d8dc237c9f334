"""The odds ratios that a fitted surface gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.contrast import loose_table
from .._data.numbers import as_text
from .._data.outcome import read_weights
from .._data.table import Table
from .._estimator.contract import Excess, Review
from .._estimator.docstrings import with_shared_docs
from .._results.blocks import DrawMatrix, ratio
from .._results.effects import Amounts
from .._results.posterior import ESTIMATES
from .._support.arguments import check_integer
from .._support.notes import Note
from .._support.typing import Array, Params
from ..exceptions import _warn
from .categories import StepFunctionLogit, StudentYesOrNo, category_table
from .term import TensorSpline


def pair_of(name: str, value: Any, example: str) -> tuple[Any, Any]:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(f"{name} must be a pair, such as {example}; got {value!r}.")
    first, second = value
    return first, second


def _remarks_on_reference(term: TensorSpline, points: Array) -> list[Note]:
    return [] if term.coverage.holds(points).all() else [Note("the reference lies outside the data")]


def _is_one_exposure(x: Any, z: Any, layout: Any) -> bool:
    """Whether the table x, beside z, holds values of the first exposure, rather than rows to compare."""
    names = {as_text(name) for name in x.columns}
    return z is not None and not names >= set(layout.exposures) and not names & set(layout.covariates.columns)


class SplineOutputs(StudentYesOrNo):
    _derived = ("odds_ratio",)

    def _odds_ratios(self, points: Array, reference: Array, at: Any) -> tuple[DrawMatrix, list[Note]]:
        """At some modifiers; and what a table of them must say."""
        term, modification = self._layout.exposure, self._traits().modification
        held = modification.modifiers.held(at)
        notes = [Note(f"against {term.spelt(reference[0])}"), *_remarks_on_reference(term, reference)]
        if held:
            notes.append(Note(f"at {modification.modifiers.spelt(held)}"))
        return ratio(term.log_ratios(points, reference).given(lambda params: modification.at(params, held))), notes

    def _review_pooled(self, draws: Params) -> Review:
        ratios = self._layout.exposure.report(self._traits().modification.at(draws))["odds_ratio"]
        return Review(draws={"odds_ratio": ratios} if ratios.size else {})

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        lowered = np.unique(capped.numbers(self._layout.exposures), axis=0)
        if not self._layout.exposure.coverage.holds(lowered).any():
            self._warn_if_outside("The lowered exposure", lowered)
        return super()._excess(cases, capped, case_control)

    def _exposure_rises(self, per: Amounts) -> tuple[Array, float]:
        """A surface is for no rise."""
        return np.full(1, np.nan), 1.0

    def _maximum(self, table: Table, y: Array, weights: Array, prob: float) -> tuple[pd.DataFrame, list[Note]]:
        if not self._layout.exposure.has_matrix:
            raise ValueError(
                "Free knots give the likelihood a kink at every exposure, and often several peaks, so its maximum has "
                "no valid errors or profile limits. Fit with knots= at values chosen beforehand."
            )
        result, notes = super()._maximum(table, y, weights, prob)
        said = [note for note in self.notes_ if note.text.startswith(("x = ", "odds_ratio is at"))]
        return result, [*notes, *said, Note("the se of an odds_ratio is that of its logarithm")]

    def _points(self, x: Any, z: Any) -> Array:
        """(point, 2) exposures, which are read as fit read them."""
        names, columns = self._layout.exposures, [np.ravel(each) for each in np.broadcast_arrays(x, z)]
        if not columns[0].size:
            return np.empty((0, 2))
        table = Table(dict(zip(names, columns))).with_exposure_levels(self._columns.exposure_levels)
        return table.numbers(names, allow_missing=True)

    def _warn_if_outside(self, what: str, points: Array) -> None:
        term = self._layout.exposure
        if len(outside := points[~term.coverage.holds(points)]):
            others = f", like {len(outside) - 1} more," if len(outside) > 1 else ""
            ends = zip(term.exposures, *term.coverage.ends)
            ranges = " and ".join(f"{name} {low:g} to {high:g}" for name, low, high in ends)
            _warn(
                f"{what} ({outside[0, 0]:g}, {outside[0, 1]:g}){others} lies outside the data, "
                "so the odds ratio is an extrapolation. "
                f"Choose one where there are people; the exposed have {ranges}, "
                f"and summary() and effects() are against ({term.points[0, 0]:g}, {term.points[0, 1]:g})."
            )

    def _checked_points(self, what: str, x: Any, z: Any) -> Array:
        try:
            points = self._points(x, z)
        except (TypeError, ValueError) as error:
            raise ValueError(f"x and z must be numbers of matching shapes, and reference a pair: {error}") from None
        if not len(points) or not np.isfinite(points).all():
            raise ValueError("x, z and reference must hold finite numbers, at least one of each. Drop missing ones.")
        self._warn_if_outside(what, points)
        return points

    def _reference(self, reference: Any) -> Array:
        """As one point. None is that of the summary."""
        if reference is None:
            return self._layout.exposure.points[:1]
        if isinstance(reference, Mapping) and set(reference) == set(self._layout.exposures):
            reference = [reference[name] for name in self._layout.exposures]
        point = self._checked_points("The reference", *pair_of("reference", reference, "(0, 0)"))
        if len(point) > 1:
            raise ValueError(f"reference must be a pair of numbers, such as (0, 0); got {reference!r}.")
        return point

    def _between_rows(self, X: Any, reference: Any) -> tuple[DrawMatrix, pd.Index, list[Note]]:
        """The log odds ratio between tables, whose rows may have both exposures, covariates, or all of those."""
        layout = self._layout
        table = loose_table(X, self._columns, layout.exposures, type(self).__name__)
        named = [name for name in layout.exposures if name in table.names]
        if len(named) == 1:
            raise ValueError(f"The effect of {named[0]!r} depends on the other exposure. Give both of them.")
        if reference is None or (isinstance(reference, tuple) and reference == (0, 0)):
            reference = 0 if not named or reference else tuple(layout.exposure.points[0])
        sides = self._contrast(table, reference)
        for what, side in zip(("The point", "The reference"), sides if named else ()):
            self._warn_if_outside(what, np.unique(side.numbers(layout.exposures), axis=0))
        outside = _remarks_on_reference(layout.exposure, sides.right.numbers(layout.exposures)) if named else []
        return self._contrasted(*sides), sides.left.index, sides.notes + outside

    @with_shared_docs
    def odds_ratio(
        self,
        x: Any,
        z: Any = None,
        reference: Any = (0, 0),
        *,
        at: Any = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The odds ratio at each (x, z) against `reference`, with each draw's own knots.

        Parameters
        ----------
        x, z : number or array
            The two exposures, broadcast against each other. Or, as for the other models, x is a DataFrame or a dict
            of both exposures, of covariates or of all these, and the second argument its reference:
            ``odds_ratio({"age": 60}, {"age": 50})``.
        reference : pair of numbers or None, default=(0, 0)
            By default the never exposed. None is the reference of ``summary()`` and ``effects()``, which is another
            if nobody is at (0, 0). There is a warning if it, or a point, lies outside the data.
        at : dict, optional
            The modifiers' values. By default each is at its median or reference level. A table x gives its own.
        {interval arguments}
        {draws}

        Examples
        --------
        >>> table = model.odds_ratio(20, 40, reference=(5, 10))  # 20 a day for 40 years, against 5 for 10
        """
        if isinstance(x, Mapping) or (hasattr(x, "columns") and not _is_one_exposure(x, z, self._layout)):
            if at is not None:
                raise ValueError("at= is for exposures given as x and z. Put the modifiers in the table or the dict.")
            logs, index, notes = self._between_rows(x, reference if z is None else z)
            return self._describe(ratio(logs), index, prob, draws, interval, notes=notes)
        if z is None:
            raise ValueError("odds_ratio needs both exposures, x and z, or else a dict such as {'age': 60}.")
        base, points = self._reference(reference), self._checked_points("The point", x, z)
        index = pd.MultiIndex.from_arrays(points.T, names=self._layout.exposures)
        ratios, notes = self._odds_ratios(points, base, at)
        return self._describe(ratios, index, prob, draws, interval, notes=notes)

    def odds_ratio_grid(
        self,
        reference: Any = None,
        *,
        at: Any = None,
        n_points: int = 81,
        prob: float = 0.95,
        interval: str = "equal_tailed",
    ) -> pd.DataFrame:
        """:meth:`odds_ratio` on an even grid over the range of the exposed, with NaN where there are no data.

        There are `n_points` along each axis, and x changes fastest. `reference` is by default that of ``summary()``,
        and is returned in ``attrs["reference"]``.

        Examples
        --------
        >>> surface = model.odds_ratio_grid(reference=(5, 10), n_points=21)
        """
        term, n_points = self._layout.exposure, check_integer("n_points", n_points, 2, 1000)
        sides = (np.linspace(low, high, n_points) for low, high in term.coverage.ends.T)
        points, base = np.column_stack([each.ravel() for each in np.meshgrid(*sides)]), self._reference(reference)
        index, held = pd.MultiIndex.from_arrays(points.T, names=term.exposures), term.coverage.holds(points)
        values = np.full((len(points), 3), np.nan)
        ratios, said = self._odds_ratios(points[held], base, at)
        values[held] = self._describe(ratios, None, prob, False, interval)
        table = self._captioned(pd.DataFrame(values, index, ESTIMATES), prob, interval, said)
        table.attrs["reference"] = tuple(base[0].tolist())
        table.attrs["at"] = self._layout.modifiers.spelt(self._layout.modifiers.held(at))
        return table

    @with_shared_docs
    def category_odds_ratios(
        self,
        X: Any,
        y: Any,
        x_bins: Any,
        z_bins: Any,
        *,
        sample_weight: Any = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
    ) -> pd.DataFrame:
        """Odds ratios by category from a step-function fit, beside the range of the surface in each category.

        Parameters
        ----------
        X, y, sample_weight
            The data that ``fit`` saw.
        x_bins, z_bins : list of float
            Edges, such as ``[0, 15, 25, 40]``. A band includes its upper edge; rows outside the bands are left out.
        {interval arguments}

        Returns
        -------
        DataFrame
            ``cases``, ``controls``, the step function's ``median, lower, upper``, and ``surface_min`` and
            ``surface_max`` of the surface's median. The first row is the reference: the never exposed if there are
            any, and otherwise the lowest category.

        Examples
        --------
        >>> table = model.category_odds_ratios(X, y, x_bins=[0, 15, 80], z_bins=[0, 25, 70])
        """
        settings = {
            name: getattr(self, name) for name in ("target_ess", "max_steps", "random_state", "n_jobs", "verbose")
        }
        priors = {name: prior for name, prior in (self.priors or {}).items() if name.startswith("coef[")}
        steps, draws = StepFunctionLogit(priors=priors, **settings), self._traits().modification.at(self._draws())
        rows = (table := self._table(X)), self._events(y, table), read_weights(sample_weight, table)
        result, notes = category_table(self._layout, draws, steps, *rows, x_bins, z_bins, prob, interval)
        return self._captioned(result, prob, interval, notes)
