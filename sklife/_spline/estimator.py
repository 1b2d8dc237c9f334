"""BivariateSplineLogit."""

from dataclasses import field, replace
from typing import Any, Self

import numpy as np

from .._data.covariates import warn_if_identifier
from .._data.degeneracy import warn_if_redundant
from .._data.numbers import as_text
from .._data.outcome import Outcome
from .._data.table import Table
from .._estimator.contract import Model, Traits, with_arguments
from .._estimator.docstrings import with_shared_docs
from .._estimator.state import adopt
from .._inference.space import PriorBook
from .._regression.layout import RegressionData
from .._support.arguments import check_choice, check_flag, check_integer
from .._support.notes import Note
from .._support.typing import Array
from .._terms.base import Term
from . import basis
from .coverage import Coverage, exposed_quantiles, representative_points
from .outputs import SplineOutputs, pair_of
from .selection import NoRoomForKnots, select
from .term import TensorSpline

MAX_KNOTS = 8
_UPPER_TAIL = 0.95  # the quantile of the exposed past which a knot rests on few people


def _fixed_knots(knots: Any, name: str, values: Array) -> Array:
    knots = np.sort(np.atleast_1d(np.asarray(knots, dtype=float)))
    check_integer("The number of knots", len(knots), 0, MAX_KNOTS)
    if knots.ndim != 1 or not ((knots > values.min()) & (knots < values.max())).all() or not np.diff(knots).all():
        raise ValueError(
            f"The knots of {name!r} must differ and lie inside its range, {values.min():g} to {values.max():g}; "
            f"got {knots.tolist()}. Give them in the column's own unit."
        )
    return knots


@with_shared_docs
@with_arguments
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
    {offset}
    modifiers : list, optional
        Columns on which the surface depends, each of its terms with the slopes ``modifier_coef``. The knots are shared.
        They are coded like covariates, and are covariates too unless they are constant within every set.
    {event}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        ``knots_x``, ``knots_z``, ``odds_ratio`` (at the points of the summary), ``ever_effect``, ``intercept``,
        ``coef``, ``surface_coef`` and ``modifier_coef``.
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

    exposures: Any = field(default=(0, 1), kw_only=False)
    n_knots: Any = (1, 1)
    knots: Any = None
    knot_range: Any = (0.05, 0.95)
    ever_exposed: bool = False

    def _sample(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if not isinstance(self.n_knots, str):
            return super()._sample(X, y, sample_weight)
        check_choice("n_knots, unless a pair,", self.n_knots, ("select",))
        if self.knots is not None:
            raise ValueError("n_knots='select' chooses the knots, so it cannot go with knots=. Leave out one of them.")
        PriorBook(self.priors)
        return adopt(self, select(self, X, y, sample_weight))

    def _exposure_columns(self, table: Table, others: list[str], roles: dict[str, Any]) -> list[str]:
        names = table.find("exposures", self.exposures)
        if len(names) != 2:
            raise ValueError(f"exposures must name two columns, such as intensity and duration; got {names}.")
        by_name = map(as_text, self.exposures) if isinstance(self.exposures, list | tuple) else names
        for name in set(names) - set(by_name):
            warn_if_identifier(table, name)
        return names

    def _terms(self, table: Table, exposures: list[str]) -> list[Term]:
        """One that only reads the exposures. `_read` learns the surface from the rows that the design then keeps."""
        reader = Term()
        reader.exposures = exposures
        return [reader]

    def _knots(self, names: list[str], exposures: Array, ranges: Array) -> list[Any]:
        """For each axis, its fixed knots or the number of its free ones."""
        if isinstance(self.n_knots, str):
            raise ValueError("Selection has no prior of its own to sample. Give n_knots a pair, such as (1, 1).")
        wanted = pair_of("n_knots, unless 'select',", self.n_knots, "(1, 1)")
        given = (None, None) if self.knots is None else pair_of("knots", self.knots, "([20], [25])")
        found = list[Any]()
        for name, values, (low, high), count, knots in zip(names, exposures.T, ranges, wanted, given):
            if knots is not None or check_integer("n_knots", count, 0, MAX_KNOTS) == 0:
                found.append(_fixed_knots([] if knots is None else knots, name, values).tolist())
            elif low == high:
                raise NoRoomForKnots(
                    f"Nearly all the exposed have {name!r} = {low:g}, which leaves no room for a knot. "
                    "Give that axis 0 knots in n_knots, or widen knot_range."
                )
            else:
                found.append(int(count))
        return found

    def _read(self, table: Table, y: Array, weights: Array) -> RegressionData:
        levels = pair_of("knot_range", self.knot_range, "(0.05, 0.95)")
        if not 0 <= levels[0] < levels[1] <= 1:
            raise ValueError(f"knot_range must be two rising quantiles between 0 and 1; got {self.knot_range!r}.")
        data = super()._read(table, y, weights)
        names, (x, z), counts = data.layout.exposures, data.exposures.T, data.sample.counts
        quantiles = np.array([exposed_quantiles(values, counts, [*levels, _UPPER_TAIL]) for values in (x, z)])
        knots, coverage = self._knots(names, data.exposures, quantiles[:, :2]), Coverage.of(x, z)
        points, step = representative_points(x, z, counts, coverage), check_flag("ever_exposed", self.ever_exposed)
        data.layout.terms[0] = TensorSpline(names, knots, step, coverage, quantiles[:, :2], quantiles[:, 2], points)
        data.layout.modifiers.baseline = points[0].tolist()
        return data

    def _checked_columns(self, data: RegressionData) -> tuple[Array, list[str], dict[str, Array]]:
        names = data.layout.exposures
        return data.exposures, names, {"the product of {!r} and {!r}".format(*names): data.exposures.prod(axis=1)}

    def _check(self, data: RegressionData, outcome: Outcome) -> None:
        super()._check(data, outcome)
        if self.ever_exposed:
            step = np.column_stack([data.covariates, basis.ever_exposed(*data.exposures.T)])
            warn_if_redundant(step, [*data.layout.covariates.labels, "ever_exposed"], data.sample.design.sets)

    def _model(self, data: RegressionData, priors: PriorBook) -> Model:
        model, term, modifiers = super()._model(data, priors), data.layout.exposure, data.layout.modifiers
        model.notes.append(Note("x = {}, z = {}".format(*term.exposures)))
        if modifiers:
            model.notes.append(Note(f"odds_ratio is at {modifiers.spelt(modifiers.typical)}"))
        if not term.coverage.origin:
            reference = "({:g}, {:g})".format(*term.points[0])
            said = f"nobody is at (0, 0), so these odds ratios are against {reference}"
            model.notes.append(Note(f"{said}; for the same from odds_ratio(), give reference={reference}"))
        hint = " Fewer knots, or a narrower knot_range, also help."
        return replace(model, attributes={"n_knots_": term.n_knots}, hint=hint)

    def _traits(self) -> Traits:
        traits, term = super()._traits(), self._layout.exposure
        title = "logistic surface with {} and {} knots".format(*term.n_knots)
        return replace(
            traits,
            title=f"{title}, in matched sets" if traits.strata else title,
            hidden=[] if term.has_matrix else ["surface_coef", "modifier_coef"],
            may_be_empty=basis.AXES,
            switches=["ever_effect", "modifier_coef"],
            ratios={"odds_ratio": (np.asarray, "")},
            together={},
            shared={"the selected n_knots: fix them": term.n_knots},
        )
