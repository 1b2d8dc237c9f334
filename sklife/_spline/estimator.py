"""BivariateSplineLogit."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.binary import Sample, yes_or_no
from .._data.column_checks import check_columns
from .._data.contrast import loose_table
from .._data.covariates import Covariates, warn_if_identifier
from .._data.degeneracy import warn_if_redundant
from .._data.exposures import learn_exposure_levels
from .._data.numbers import as_text
from .._data.outcome import Outcome, read_weights
from .._data.spread import moments, prior_spreads
from .._data.table import Table
from .._estimator.base import WeightedClassifier
from .._estimator.contract import Excess, ExposureEffects, Model, Review, Traits
from .._estimator.docstrings import with_shared_docs
from .._estimator.state import adopt
from .._estimator.study import Study, people_or_sets
from .._inference.guide import Guide
from .._inference.space import Parameter, PriorBook, Space
from .._results.blocks import DrawMatrix, RowMatrix, ratio
from .._results.effects import Amounts, Effect
from .._results.report import captioned
from .._support.arguments import check_choice, check_flag, check_integer
from .._support.notes import Note
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..priors import StudentT, Uniform
from . import basis
from .categories import StepFunctionLogit, category_table
from .density import FixedKnotsDensity, FreeKnotsDensity, Rows
from .guide import KnotGuide
from .layout import Coverage, Layout, exposed_quantiles, representative_points
from .selection import AXES, NoRoomForKnots, select

MAX_KNOTS = 8
_Data = tuple[Layout, Rows, Sample]


def _pair(name: str, value: Any, example: str) -> tuple[Any, Any]:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(f"{name} must be a pair, such as {example}; got {value!r}.")
    first, second = value
    return first, second


def _fixed_knots(knots: Any, name: str, values: Array) -> Array:
    knots = np.sort(np.atleast_1d(np.asarray(knots, dtype=float)))
    check_integer("The number of knots", len(knots), 0, MAX_KNOTS)
    if knots.ndim != 1 or not ((knots > values.min()) & (knots < values.max())).all() or not np.diff(knots).all():
        raise ValueError(
            f"The knots of {name!r} must differ and lie inside its range, {values.min():g} to {values.max():g}; "
            f"got {knots.tolist()}. Give them in the column's own unit."
        )
    return knots


def _spelt(layout: Layout, point: Array) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in zip(layout.exposures, point))


def _is_one_exposure(x: Any, z: Any, layout: Layout) -> bool:
    """Whether the table x, beside z, holds values of the first exposure, rather than rows to compare."""
    names = {as_text(name) for name in x.columns}
    return z is not None and not names >= set(layout.exposures) and not names & set(layout.covariates.columns)


def _numbered(count: int) -> list[str]:
    return [str(k + 1) for k in range(count)]


def _surface(points: Array) -> RowMatrix:
    return RowMatrix.of(len(points), lambda params, rows: basis.Surface(*points[rows].T)(params), 2)


def _odds_ratios(points: Array, reference: Array) -> DrawMatrix:
    return ratio(_surface(points).minus(_surface(np.tile(reference, (len(points), 1)))))


@with_shared_docs
class BivariateSplineLogit(WeightedClassifier):
    """The joint effect of two exposures, as a surface with estimated change points (Di Credico et al. 2019).

    ``logit P(y = 1) = intercept + f(x, z) + coef . c``, where f is the tensor product of two piecewise linear
    functions that bend at ``knots_x`` and ``knots_z``.

    Parameters
    ----------
    exposures : pair of columns, default=(0, 1)
        x and z, such as intensity and duration. The never exposed have 0 in both.
    n_knots : pair of int, or "select", default=(1, 1)
        The numbers of free knots. "select" fits 0 to 2 on each axis, and keeps the lowest WAIC among the fits that
        converged with plausible knots.
    knots : pair of lists, optional
        Fixed knots instead, such as ``([20], [25])``. None for one axis leaves that axis to `n_knots`.
    knot_range : pair of float, default=(0.05, 0.95)
        The quantiles, among the exposed, between which free knots lie.
    ever_exposed : bool, default=False
        Add to f a step, ``ever_effect``, wherever x or z is above 0.
    n_jobs : int, optional
        How many of the nine models to fit at once.
    {strata}
    {event}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        ``knots_x``, ``knots_z``, ``odds_ratio`` (at the points of the summary), ``ever_effect``, ``intercept``,
        ``coef`` and ``surface_coef``.
    n_knots_ : pair of int
        The numbers of knots that were used.
    selection_ : DataFrame
        With "select", all nine models, and why each was passed over.
    {classes}
    {shared attributes}

    Examples
    --------
    >>> from sklife.datasets import load_nhefs
    >>> data = load_nhefs()
    >>> model = BivariateSplineLogit(["cigs_per_day", "years_smoked"], random_state=0).fit(data.X, data.y)
    >>> bool(model.odds_ratio(20, 40, reference=(5, 10))["median"].item() > 2)
    True
    """

    def __init__(
        self,
        exposures: Any = (0, 1),
        *,
        n_knots: Any = (1, 1),
        knots: Any = None,
        knot_range: Any = (0.05, 0.95),
        ever_exposed: bool = False,
        n_jobs: int | None = None,
        strata: Any = None,
        event: Any = "auto",
        covariates: Any = "rest",
        smooth: Any = None,
        priors: Any = None,
        target_ess: float = 1000,
        max_steps: int = 10_000,
        n_walkers: Any = "auto",
        moves: Any = "auto",
        random_state: Any = None,
        verbose: Any = "auto",
    ) -> None:
        self.exposures = exposures
        self.n_knots = n_knots
        self.knots = knots
        self.knot_range = knot_range
        self.ever_exposed = ever_exposed
        self.n_jobs = n_jobs
        self.strata = strata
        self.event = event
        self.covariates = covariates
        self.smooth = smooth
        self.priors = priors
        self.target_ess = target_ess
        self.max_steps = max_steps
        self.n_walkers = n_walkers
        self.moves = moves
        self.random_state = random_state
        self.verbose = verbose

    n_knots_: tuple[int, int]

    def _sample(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if not isinstance(self.n_knots, str):
            return super()._sample(X, y, sample_weight)
        check_choice("n_knots, unless a pair,", self.n_knots, ("select",))
        if self.knots is not None:
            raise ValueError("n_knots='select' chooses the knots, so it cannot go with knots=. Leave out one of them.")
        PriorBook(self.priors)
        return adopt(self, select(self, X, y, sample_weight))

    def _read(self, table: Table, y: Array, weights: Array) -> _Data:
        names = table.find("exposures", self.exposures)
        if len(names) != 2:
            raise ValueError(f"exposures must name two columns, such as intensity and duration; got {names}.")
        by_name = map(as_text, self.exposures) if isinstance(self.exposures, list | tuple) else names
        for name in set(names) - set(by_name):
            warn_if_identifier(table, name)
        levels = _pair("knot_range", self.knot_range, "(0.05, 0.95)")
        if not 0 <= levels[0] < levels[1] <= 1:
            raise ValueError(f"knot_range must be two rising quantiles between 0 and 1; got {self.knot_range!r}.")
        strata = None if self.strata is None else table.find_labels("strata", self.strata)
        roles: dict[str, Any] = {"exposures": names, "strata": strata}
        covariates = Covariates.choose(table, self.covariates, names, smooth=self.smooth, weights=weights, **roles)
        learn_exposure_levels(table, names)
        exposures, coded = table.numbers(names), covariates.encode(table)
        covariates.refuse_outcome(coded, y)
        sample = yes_or_no(table, strata, [exposures, coded], y, weights)
        kept, counts = sample.rows, sample.counts
        rows = Rows(exposures[kept, 0], exposures[kept, 1], coded[kept], sample.design, counts)
        quantiles = np.array([exposed_quantiles(values, counts, [*levels, 0.95]) for values in (rows.x, rows.z)])
        coverage = Coverage.of(rows.x, rows.z)
        points = representative_points(rows.x, rows.z, counts, coverage)
        return Layout(names, covariates, coverage, quantiles[:, :2], quantiles[:, 2], points, strata), rows, sample

    def _check(self, data: _Data, outcome: Outcome) -> None:
        layout, rows, _ = data
        product = {"the product of {!r} and {!r}".format(*layout.exposures): rows.x * rows.z}
        exposures = np.column_stack([rows.x, rows.z])
        check_columns(exposures, layout.exposures, rows.covariates, layout.covariates, rows.design, product)
        if check_flag("ever_exposed", self.ever_exposed):
            step = np.column_stack([rows.covariates, basis.ever_exposed(rows.x, rows.z)])
            warn_if_redundant(step, [*layout.covariates.labels, "ever_exposed"], rows.design.sets)

    def _knots(self, layout: Layout, rows: Rows, priors: PriorBook) -> tuple[Params, list[Parameter]]:
        """Each axis's knots: fixed ones by name, or else a parameter."""
        if isinstance(self.n_knots, str):
            raise ValueError("Selection has no prior of its own to sample. Give n_knots a pair, such as (1, 1).")
        wanted = _pair("n_knots, unless 'select',", self.n_knots, "(1, 1)")
        given = (None, None) if self.knots is None else _pair("knots", self.knots, "([20], [25])")
        fixed, free = dict[str, Array](), list[Parameter]()
        for place, (axis, name, values) in enumerate(zip(AXES, layout.exposures, (rows.x, rows.z))):
            low, high = layout.knot_ranges[place]
            if given[place] is not None or check_integer("n_knots", wanted[place], 0, MAX_KNOTS) == 0:
                fixed[axis] = _fixed_knots([] if given[place] is None else given[place], name, values)
            elif low == high:
                raise NoRoomForKnots(
                    f"Nearly all the exposed have {name!r} = {low:g}, which leaves no room for a knot. "
                    "Give that axis 0 knots in n_knots, or widen knot_range."
                )
            else:
                free.append(
                    priors.parameter(axis, Uniform(low, high), _numbered(wanted[place]), high - low, (low, high))
                )
        return fixed, free

    def _model(self, data: _Data, priors: PriorBook) -> Model:
        layout, rows, sample = data
        fixed, free = self._knots(layout, rows, priors)
        counts = {axis: len(knots) for axis, knots in fixed.items()} | {each.name: each.size for each in free}
        n_x, n_z = (counts[axis] for axis in AXES)
        student, terms = partial(StudentT, 3, 0), basis.term_labels(n_x, n_z)
        spread_x, spread_z = (spread or 1.0 for spread in moments(np.column_stack([rows.x, rows.z]), rows.counts)[1])
        parameters = [priors.parameter("intercept", student(10))] if rows.design.has_intercept else []
        spreads = basis.term_spreads(spread_x, spread_z, n_x, n_z)
        parameters.append(priors.scaled("surface_coef", student, terms, spreads))
        if self.ever_exposed:
            parameters.append(priors.parameter("ever_effect", student(2.5)))
        spreads = prior_spreads(rows.covariates, rows.counts)
        space = Space([*parameters, priors.scaled("coef", student, layout.covariates.labels, spreads), *free])
        centre = moments(rows.covariates, rows.counts)[0] * ("intercept" not in priors.given)
        arguments = space, rows, centre, fixed, layout.points
        reference, *points = (f"{x:g}, {z:g}" for x, z in layout.points)
        labels = {axis: {f"knot_{axis[-1]}": _numbered(counts[axis])} for axis in AXES}
        labels |= {"surface_coef": {"term": terms}, "odds_ratio": {"point": [f"{p} vs {reference}" for p in points]}}
        notes = [Note("x = {}, z = {}".format(*layout.exposures))]
        if not layout.coverage.origin:
            notes.append(
                Note(
                    f"nobody is at (0, 0), so these odds ratios are against ({reference}); "
                    f"for the same from odds_ratio(), give reference=({reference})"
                )
            )
        return Model(
            layout,
            KnotGuide(FreeKnotsDensity(*arguments)) if free else Guide(FixedKnotsDensity(*arguments)),
            labels,
            notes,
            {"n_knots_": (n_x, n_z)},
            " Fewer knots, or a narrower knot_range, also help.",
            sample.sizes,
            sample.dropped,
        )

    def _log_odds(self, table: Table, *, optional: bool = False) -> RowMatrix:
        """Less the intercept."""
        coded = self._layout.covariates.encode(table, optional=optional)
        adjustment = RowMatrix.of(len(table), lambda params, rows: -params["coef"] @ coded[rows].T)
        return _surface(table.numbers(self._layout.exposures)).minus(adjustment)

    def _study(self, table: Table, y: Array | None) -> Study:
        return people_or_sets(table, y, self._layout.strata, self._log_odds)

    def _traits(self) -> Traits:
        hidden = ["surface_coef"] if any(axis in self.priors_ for axis in AXES) else []
        title = "logistic surface with {} and {} knots".format(*self.n_knots_)
        title += ", in matched sets" * (self._layout.strata is not None)
        ratios: Any = {"odds_ratio": (np.asarray, "")}
        return Traits(title, "odds ratio", hidden, AXES, ["ever_effect"], ratios, strata=self._layout.strata)

    def _review_pooled(self, draws: Params) -> Review:
        points = self._layout.points
        return Review(draws={"odds_ratio": _odds_ratios(points[1:], points[0]).whole(draws)} if len(points) > 1 else {})

    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        (name_x, name_z), (reference, *points) = self._layout.exposures, self._layout.points
        against = "{:g} and {:g}".format(*reference)
        heights, rows = _surface(self._layout.points).whole(draws).T, []
        for (x, z), values in zip(points, heights[1:] - heights[0]):
            words = name_x, f" {x:g}, ", name_z, f" {z:g} (vs {against})"
            rows.append(Effect(f"{name_x}={x:g}, {name_z}={z:g}", words, np.nan, values))
        remarks = [f"the surface is at the quartiles of the exposed, against {_spelt(self._layout, reference)}"]
        if per.for_exposures is not None:
            remarks.append("per does not apply to a surface: odds_ratio gives it at any other points")
        return ExposureEffects(rows, remarks)

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        lowered = np.unique(capped.numbers(self._layout.exposures), axis=0)
        if not self._layout.coverage.holds(lowered).any():
            self._warn_if_outside("The lowered exposure", lowered)
        if self._layout.strata is not None:
            return Excess(self._log_odds(cases).minus(self._log_odds(capped)))
        return super()._excess(cases, capped, case_control)

    def _points(self, x: Any, z: Any) -> Array:
        """(point, 2) exposures, which are read as fit read them."""
        names, columns = self._layout.exposures, [np.ravel(each) for each in np.broadcast_arrays(x, z)]
        if not columns[0].size:
            return np.empty((0, 2))
        table = Table(dict(zip(names, columns))).with_exposure_levels(self._columns.exposure_levels)
        return table.numbers(names, allow_missing=True)

    def _warn_if_outside(self, what: str, points: Array) -> None:
        layout = self._layout
        if len(outside := points[~layout.coverage.holds(points)]):
            others = f", like {len(outside) - 1} more," if len(outside) > 1 else ""
            ends = zip(layout.exposures, *layout.coverage.ends)
            ranges = " and ".join(f"{name} {low:g} to {high:g}" for name, low, high in ends)
            _warn(
                f"{what} ({outside[0, 0]:g}, {outside[0, 1]:g}){others} lies outside the data, "
                "so the odds ratio is an extrapolation. "
                f"Choose one where there are people; the exposed have {ranges}, "
                f"and summary() and effects() are against ({layout.points[0, 0]:g}, {layout.points[0, 1]:g})."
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
            return self._layout.points[:1]
        if isinstance(reference, Mapping) and set(reference) == set(self._layout.exposures):
            reference = [reference[name] for name in self._layout.exposures]
        point = self._checked_points("The reference", *_pair("reference", reference, "(0, 0)"))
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
            reference = 0 if not named or reference else tuple(layout.points[0])
        sides = self._contrast(table, reference)
        for what, side in zip(("The point", "The reference"), sides if named else ()):
            self._warn_if_outside(what, np.unique(side.numbers(layout.exposures), axis=0))
        left, right = (self._log_odds(side, optional=True) for side in sides)
        return left.minus(right), sides.left.index, sides.notes

    def odds_ratio(
        self,
        x: Any,
        z: Any = None,
        reference: Any = (0, 0),
        *,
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
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.
        """
        if isinstance(x, Mapping) or (hasattr(x, "columns") and not _is_one_exposure(x, z, self._layout)):
            logs, index, notes = self._between_rows(x, reference if z is None else z)
            return self._describe(ratio(logs), index, prob, draws, interval, notes=notes)
        if z is None:
            raise ValueError("odds_ratio needs both exposures, x and z, or else a dict such as {'age': 60}.")
        base, points = self._reference(reference), self._checked_points("The point", x, z)
        index = pd.MultiIndex.from_arrays(points.T, names=self._layout.exposures)
        notes = [Note(f"against {_spelt(self._layout, base[0])}")]
        return self._describe(_odds_ratios(points, base), index, prob, draws, interval, notes=notes)

    def odds_ratio_grid(
        self, reference: Any = None, *, n_points: int = 81, prob: float = 0.95, interval: str = "equal_tailed"
    ) -> pd.DataFrame:
        """:meth:`odds_ratio` on an even grid over the range of the exposed, with NaN where there are no data.

        There are `n_points` along each axis, and x changes fastest. `reference` is by default that of ``summary()``,
        and is returned in ``attrs["reference"]``.
        """
        layout, n_points = self._layout, check_integer("n_points", n_points, 2, 1000)
        sides = (np.linspace(low, high, n_points) for low, high in layout.coverage.ends.T)
        points, base = np.column_stack([each.ravel() for each in np.meshgrid(*sides)]), self._reference(reference)
        index, held = pd.MultiIndex.from_arrays(points.T, names=layout.exposures), layout.coverage.holds(points)
        values = np.full((len(points), 3), np.nan)
        values[held] = self._describe(_odds_ratios(points[held], base), None, prob, False, interval)
        table = captioned(pd.DataFrame(values, index, ["median", "lower", "upper"]), self._alarms())
        table.attrs["reference"] = tuple(base[0].tolist())
        return table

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
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.

        Returns
        -------
        DataFrame
            ``cases``, ``controls``, the step function's ``median, lower, upper``, and ``surface_min`` and
            ``surface_max`` of the surface's median. The first row is the reference: the never exposed if there are
            any, and otherwise the lowest category.
        """
        table = self._table(X)
        settings = (
            self._layout.strata is not None,
            self.priors,
            self.target_ess,
            self.max_steps,
            self.random_state,
            self.verbose,
        )
        rows = table, self._events(y, table), read_weights(sample_weight, table)
        result, notes = category_table(
            self._layout, self._draws(), StepFunctionLogit(*settings), *rows, x_bins, z_bins, prob, interval
        )
        return captioned(result, self._alarms() + notes)
