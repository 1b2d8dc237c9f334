"""BivariateSplineLogit."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.covariates import Covariates, moments, prior_spreads, warn_if_identifier
from .._data.degeneracy import warn_if_redundant
from .._data.numbers import as_text
from .._data.table import Table
from .._designs.bernoulli import collapse
from .._estimator.docstrings import with_shared_docs
from .._estimator.logistic import LogisticEstimator, check_columns
from .._inference.density import Density
from .._inference.space import PriorBook, Space
from .._results.blocks import DrawMatrix, ratio
from .._results.posterior import Labels
from .._support.arguments import check_choice, check_flag, check_integer
from .._support.notes import Note
from .._support.typing import Array, Params
from ..exceptions import _warn
from ..priors import StudentT, Uniform
from . import basis
from .categories import category_table
from .density import FixedKnotsDensity, FreeKnotsDensity, Rows
from .layout import Coverage, Layout, exposed_quantiles, representative_points
from .selection import AXES, NoRoomForKnots, select

MAX_KNOTS = 8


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
            f"The knots of {name!r} must differ and lie inside its range, {values.min():g} to {values.max():g}; got "
            f"{knots.tolist()}. Give them in the column's own unit."
        )
    return knots


@with_shared_docs
class BivariateSplineLogit(LogisticEstimator):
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

    _layout: Layout
    _switches = ("ever_effect",)
    _may_be_empty = ("coef", *AXES)
    _convergence_hint = " Fewer knots, or a narrower knot_range, also help."

    def __init__(
        self,
        exposures: Any = (0, 1),
        *,
        n_knots: Any = (1, 1),
        knots: Any = None,
        knot_range: Any = (0.05, 0.95),
        ever_exposed: bool = False,
        n_jobs: int | None = None,
        event: Any = "auto",
        covariates: Any = "rest",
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
        self.event = event
        self.covariates = covariates
        self.priors = priors
        self.target_ess = target_ess
        self.max_steps = max_steps
        self.n_walkers = n_walkers
        self.moves = moves
        self.random_state = random_state
        self.verbose = verbose

    def _fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if not isinstance(self.n_knots, str):
            return super()._fit(X, y, sample_weight)
        check_choice("n_knots, unless a pair,", self.n_knots, ("select",))
        if self.knots is not None:
            raise ValueError("n_knots='select' chooses the knots, so it cannot go with knots=. Leave out one of them.")
        PriorBook(self.priors)
        best, table = select(self, X, y, sample_weight)
        best.selection_ = table
        return self._adopt(best)

    def _read(self, table: Table, y: Array, weights: Array) -> Rows:
        """Set the layout, and return the distinct rows."""
        names = table.find("exposures", self.exposures)
        if len(names) != 2:
            raise ValueError(f"exposures must name two columns, such as intensity and duration; got {names}.")
        for name in set(names) - set(
            map(as_text, self.exposures) if isinstance(self.exposures, list | tuple) else names
        ):
            warn_if_identifier(table, name)
        levels = _pair("knot_range", self.knot_range, "(0.05, 0.95)")
        if not 0 <= levels[0] < levels[1] <= 1:
            raise ValueError(f"knot_range must be two rising quantiles between 0 and 1; got {self.knot_range!r}.")
        covariates = Covariates.choose(table, self.covariates, names, exposures=names)
        self._learn_exposure_levels(table, names)
        exposures, coded = table.numbers(names), covariates.encode(table)
        covariates.refuse_outcome(coded, y)
        kept, counts = collapse(np.column_stack([exposures, coded, y]), weights)
        rows = Rows(exposures[kept, 0], exposures[kept, 1], coded[kept], y[kept], counts)
        product = {f"the product of {names[0]!r} and {names[1]!r}": rows.x * rows.z}
        check_columns(exposures[kept], names, rows.covariates, covariates, rows.event, product)
        quantiles = np.array([exposed_quantiles(values, counts, [*levels, 0.95]) for values in (rows.x, rows.z)])
        coverage = Coverage.of(rows.x, rows.z)
        points = representative_points(rows.x, rows.z, counts, coverage)
        self._layout = Layout(names, covariates, coverage, quantiles[:, :2], quantiles[:, 2], points)
        return rows

    def _build(self, table: Table, y: Array, weights: Array, priors: PriorBook) -> tuple[Density, Labels]:
        rows, layout = self._read(table, y, weights), self._layout
        if isinstance(self.n_knots, str):
            raise ValueError("Selection has no prior of its own to sample. Give n_knots a pair, such as (1, 1).")
        wanted = _pair("n_knots, unless 'select',", self.n_knots, "(1, 1)")
        given = (None, None) if self.knots is None else _pair("knots", self.knots, "([20], [25])")
        fixed: Params = {}
        free, labels = [], dict[str, dict[str, list[str]]]()
        for place, (axis, name, values) in enumerate(zip(AXES, layout.exposures, (rows.x, rows.z))):
            if given[place] is not None or check_integer("n_knots", wanted[place], 0, MAX_KNOTS) == 0:
                fixed[axis] = _fixed_knots([] if given[place] is None else given[place], name, values)
            numbers = [str(k + 1) for k in range(len(fixed[axis]) if axis in fixed else wanted[place])]
            labels[axis] = {f"knot_{axis[-1]}": numbers}
            low, high = layout.knot_ranges[place]
            if axis not in fixed:
                if low == high:
                    raise NoRoomForKnots(
                        f"Nearly all the exposed have {name!r} = {low:g}, which leaves no room for a knot. Give that "
                        "axis 0 knots in n_knots, or widen knot_range."
                    )
                free.append(priors.parameter(axis, Uniform(low, high), numbers, high - low, (low, high)))
        n_x, n_z = self.n_knots_ = len(labels["knots_x"]["knot_x"]), len(labels["knots_z"]["knot_z"])

        student, terms = partial(StudentT, 3, 0), basis.term_labels(n_x, n_z)
        spread_x, spread_z = (spread or 1.0 for spread in moments(np.column_stack([rows.x, rows.z]), rows.counts)[1])
        parameters = [priors.parameter("intercept", student(10))]
        parameters.append(
            priors.scaled("surface_coef", student, terms, basis.term_spreads(spread_x, spread_z, n_x, n_z))
        )
        if check_flag("ever_exposed", self.ever_exposed):
            step = np.column_stack([rows.covariates, basis.ever_exposed(rows.x, rows.z)])
            warn_if_redundant(step, [*layout.covariates.labels, "ever_exposed"])
            parameters.append(priors.parameter("ever_effect", student(2.5)))
        parameters.append(
            priors.scaled("coef", student, layout.covariates.labels, prior_spreads(rows.covariates, rows.counts))
        )
        centre = moments(rows.covariates, rows.counts)[0] * ("intercept" not in priors.given)
        reference, *points = (f"{x:g}, {z:g}" for x, z in layout.points)
        labels |= {"surface_coef": {"term": terms}, "odds_ratio": {"point": [f"{p} vs {reference}" for p in points]}}
        self._notes.append(Note("x = {}, z = {}".format(*layout.exposures)))
        kind = FreeKnotsDensity if free else FixedKnotsDensity
        return kind(Space(parameters + free), rows, centre, fixed, layout.points), labels

    def _as_ratio(self, name: str, values: Array) -> Array:
        return values if name == "odds_ratio" else super()._as_ratio(name, values)

    def _hidden(self) -> list[str]:
        return ["surface_coef"] if any(axis in self.priors_ for axis in AXES) else []

    @staticmethod
    def _surface(points: Array) -> DrawMatrix:
        return DrawMatrix.by_rows(len(points), lambda params, rows: basis.Surface(*points[rows].T)(params), 2)

    def _log_odds(self, table: Table) -> DrawMatrix:
        coded = self._covariates.encode(table)
        adjustment = DrawMatrix.by_rows(len(table), lambda params, rows: -params["coef"] @ coded[rows].T)
        return self._surface(table.numbers(self._layout.exposures)).minus(adjustment).shifted("intercept")

    def _log_odds_ratio(self, points: Array, reference: Array) -> DrawMatrix:
        return self._surface(points).minus(self._surface(np.tile(reference, (len(points), 1))))

    def _points(self, x: Any, z: Any) -> Array:
        """(point, 2) exposures, which are read as fit read them."""
        names, columns = self._layout.exposures, [np.ravel(each) for each in np.broadcast_arrays(x, z)]
        if not columns[0].size:
            return np.empty((0, 2))
        table = Table(dict(zip(names, columns))).with_exposure_levels(self._columns.exposure_levels)
        return table.numbers(names, allow_missing=True)

    def odds_ratio(self, x: Any, z: Any, reference: Any = (0, 0), *, prob: float = 0.95, draws: bool = False) -> Any:
        """The odds ratio at each (x, z) against `reference`, with each draw's own knots.

        Parameters
        ----------
        x, z : number or array
            The two exposures, broadcast against each other.
        reference : pair of numbers, default=(0, 0)
            By default the never exposed. There is a warning if it, or a point, lies outside the data.
        prob : float, default=0.95
            The probability of the equal-tailed interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.
        """
        self._draws()
        names, coverage = self._layout.exposures, self._layout.coverage
        try:
            points, base = self._points(x, z), self._points(*_pair("reference", reference, "(0, 0)")).reshape(1, 2)
        except (TypeError, ValueError) as error:
            raise ValueError(f"x and z must be numbers of matching shapes, and reference a pair: {error}") from None
        if not len(points) or not np.isfinite([*points, *base]).all():
            raise ValueError("x, z and reference must hold finite numbers, at least one of each. Drop missing ones.")
        for what, where in (("The reference", base), ("The point", points)):
            if len(outside := where[~coverage.holds(where)]):
                others = f", like {len(outside) - 1} more," if len(outside) > 1 else ""
                ranges = " and ".join(f"{name} {a:g} to {b:g}" for name, a, b in zip(names, *coverage.ends))
                _warn(
                    f"{what} ({outside[0, 0]:g}, {outside[0, 1]:g}){others} lies outside the data, so the odds ratio "
                    f"is an extrapolation. Choose one where there are people; the exposed have {ranges}."
                )
        index = pd.MultiIndex.from_arrays(points.T, names=names)
        return self._describe(ratio(self._log_odds_ratio(points, base)), index, prob, draws)

    def category_odds_ratios(
        self, X: Any, y: Any, x_bins: Any, z_bins: Any, *, sample_weight: Any = None, prob: float = 0.95
    ) -> pd.DataFrame:
        """Odds ratios by category from a step-function fit, beside the range of the surface in each category.

        Parameters
        ----------
        X, y, sample_weight
            The data that ``fit`` saw.
        x_bins, z_bins : list of float
            Edges, such as ``[0, 15, 25, 40]``. A band includes its upper edge; rows outside the bands are left out.
        prob : float, default=0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            ``cases``, ``controls``, the step function's ``median, lower, upper``, and ``surface_min`` and
            ``surface_max`` of the surface's median. The first row is the reference: the never exposed if there are
            any, and otherwise the lowest category.
        """
        return category_table(self, X, y, x_bins, z_bins, sample_weight, prob)
