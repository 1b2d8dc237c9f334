"""BivariateSplineLogit."""

from functools import partial
from typing import Any, Self

import numpy as np

from .._data.binary import Sample, yes_or_no
from .._data.column_checks import check_columns
from .._data.covariates import Covariates, warn_if_identifier
from .._data.degeneracy import warn_if_redundant
from .._data.exposures import learn_exposure_levels
from .._data.numbers import as_text
from .._data.outcome import Outcome
from .._data.spread import moments, prior_spreads
from .._data.table import Table
from .._estimator.contract import Model, Traits
from .._estimator.docstrings import with_shared_docs
from .._estimator.state import adopt
from .._estimator.study import Study, people_or_sets
from .._inference.guide import Guide
from .._inference.space import Parameter, PriorBook, Space
from .._support.arguments import check_choice, check_flag, check_integer
from .._support.notes import Note
from .._support.typing import Array, Params
from ..priors import StudentT, Uniform
from . import basis
from .density import FixedKnotsDensity, FreeKnotsDensity, Rows
from .guide import KnotGuide
from .layout import Coverage, Layout, exposed_quantiles, representative_points
from .outputs import SplineOutputs, pair_of
from .selection import AXES, NoRoomForKnots, select

MAX_KNOTS = 8
_Data = tuple[Layout, Rows, Sample]


def _fixed_knots(knots: Any, name: str, values: Array) -> Array:
    knots = np.sort(np.atleast_1d(np.asarray(knots, dtype=float)))
    check_integer("The number of knots", len(knots), 0, MAX_KNOTS)
    if knots.ndim != 1 or not ((knots > values.min()) & (knots < values.max())).all() or not np.diff(knots).all():
        raise ValueError(
            f"The knots of {name!r} must differ and lie inside its range, {values.min():g} to {values.max():g}; "
            f"got {knots.tolist()}. Give them in the column's own unit."
        )
    return knots


def _numbered(count: int) -> list[str]:
    return [str(k + 1) for k in range(count)]


@with_shared_docs
class BivariateSplineLogit(SplineOutputs):
    """The joint effect of two exposures, as a surface with estimated change points (Di Credico et al. 2019).

    ``logit P(y = 1) = intercept + f(x, z) + coef . c``, where f is the tensor product of two piecewise linear
    functions that bend at ``knots_x`` and ``knots_z``.

    Parameters
    ----------
    exposures : pair of columns, default=(0, 1)
        x and z, such as intensity and duration. The never exposed have 0 in both.
    n_knots : pair of int, or "select", default=(1, 1)
        The numbers of free knots. "select" fits 0 to 2 on each axis, `n_jobs` at a time, and keeps the lowest WAIC
        among the fits that converged with plausible knots.
    knots : pair of lists, optional
        Fixed knots instead, such as ``([20], [25])``. None for one axis leaves that axis to `n_knots`.
    knot_range : pair of float, default=(0.05, 0.95)
        The quantiles, among the exposed, between which free knots lie.
    ever_exposed : bool, default=False
        Add to f a step, ``ever_effect``, wherever x or z is above 0.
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

    References
    ----------
    Di Credico G, Edefonti V, Polesel J, Pauli F, Torelli N, Serraino D, et al. Joint effects of intensity and duration
    of cigarette smoking on the risk of head and neck cancer: a bivariate spline model approach. Oral Oncol.
    2019;94:47-57. doi:10.1016/j.oraloncology.2019.05.006.

    Examples
    --------
    >>> from sklife import BivariateSplineLogit, datasets
    >>> data = datasets.load_nhefs()
    >>> X, y = data.X, data.y
    >>> model = BivariateSplineLogit(["cigs_per_day", "years_smoked"], knots=([20], [25]), random_state=0).fit(X, y)
    >>> table = model.effects()  # without knots=, they are estimated too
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
        levels = pair_of("knot_range", self.knot_range, "(0.05, 0.95)")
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
        wanted = pair_of("n_knots, unless 'select',", self.n_knots, "(1, 1)")
        given = (None, None) if self.knots is None else pair_of("knots", self.knots, "([20], [25])")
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

    def _study(self, table: Table, y: Array | None) -> Study:
        return people_or_sets(table, y, self._layout.strata, self._log_odds)

    def _traits(self) -> Traits:
        hidden = ["surface_coef"] if any(axis in self.priors_ for axis in AXES) else []
        title = "logistic surface with {} and {} knots".format(*self.n_knots_)
        title += ", in matched sets" * (self._layout.strata is not None)
        ratios: Any = {"odds_ratio": (np.asarray, "")}
        return Traits(title, "odds ratio", hidden, AXES, ["ever_effect"], ratios=ratios, strata=self._layout.strata)
