"""Odds ratios by category of both exposures, from a step function, beside the surface."""

from functools import partial
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .._data.binary import Sample, yes_or_no
from .._data.column_checks import check_columns
from .._data.covariates import Covariates
from .._data.outcome import Outcome
from .._data.spread import moments, prior_spreads
from .._data.table import Table
from .._designs.density import LinearDensity
from .._estimator.base import WeightedClassifier
from .._estimator.contract import Model
from .._estimator.study import Study
from .._inference.guide import Guide
from .._inference.space import PriorBook, Space
from .._results.blocks import Effort, RowMatrix
from .._results.posterior import describe
from .._support.notes import Note, serious
from .._support.typing import Array, Params
from ..priors import StudentT
from .basis import Surface
from .layout import Layout


class StepFunctionLogit(WeightedClassifier):
    """Logistic regression on every column of X, under the spline model's default priors and its own of `coef`.

    If it is `matched`, the last column labels the sets. It is only fitted, and never predicts.
    """

    event = n_walkers = moves = "auto"

    def __init__(
        self, matched: bool, priors: Any, target_ess: float, max_steps: int, random_state: Any, effort: Effort
    ) -> None:
        self.priors = {name: prior for name, prior in (priors or {}).items() if name.startswith("coef[")}
        self.matched = matched
        self.target_ess = target_ess
        self.max_steps = max_steps
        self.random_state = random_state
        self.n_jobs, self.verbose = effort.n_jobs, effort.verbose

    def _read(self, table: Table, y: Array, weights: Array) -> tuple[Covariates, Array, Sample]:
        strata = table.names[-1] if self.matched else None
        covariates = Covariates.choose(table, [name for name in table.names if name != strata])
        coded = covariates.encode(table)
        sample = yes_or_no(table, strata, [coded], y, weights)
        return covariates, coded[sample.rows], sample

    def _check(self, data: tuple[Covariates, Array, Sample], outcome: Outcome) -> None:
        covariates, coded, sample = data
        check_columns(coded[:, :0], [], coded, covariates, sample.design, {})

    def _model(self, data: tuple[Covariates, Array, Sample], priors: PriorBook) -> Model:
        covariates, coded, sample = data
        slopes = priors.scaled("coef", partial(StudentT, 3, 0), covariates.labels, prior_spreads(coded, sample.counts))
        space = Space([slopes] if self.matched else [priors.parameter("intercept", StudentT(3, 0, 10)), slopes])
        density = LinearDensity(space, sample.design, coded, moments(coded, sample.counts)[0])
        return Model(SimpleNamespace(exposures=[], covariates=covariates), Guide(density))

    def _study(self, table: Table, y: Array | None) -> Study:
        raise NotImplementedError("A step function is only fitted.")


def _bands(name: str, values: Array, edges: Any) -> tuple[Array, list[str]]:
    """Each value's band, -1 outside them, and the bands' labels."""
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError(f"{name} must be rising edges, such as [0, 15, 25, 40]; got {edges.tolist()}.")
    band = np.searchsorted(edges, values, side="left") - 1 + (values == edges[0])
    return np.where(band < len(edges) - 1, band, -1), [f"({a:g}, {b:g}]" for a, b in pairwise(edges)]


def category_table(
    layout: Layout,
    draws: Params,
    fit: StepFunctionLogit,
    table: Table,
    event: Array,
    weights: Array,
    x_bins: Any,
    z_bins: Any,
    prob: float,
    interval: str,
) -> tuple[pd.DataFrame, list[Note]]:
    """`layout` and `draws` are the surface's, and `fit` is fitted here."""
    x, z = table.numbers(layout.exposures).T
    (band_x, labels_x), (band_z, labels_z) = _bands("x_bins", x, x_bins), _bands("z_bins", z, z_bins)
    never = (x == 0) & (z == 0)
    used = (never | ((band_x >= 0) & (band_z >= 0))) & (weights > 0)
    cells, cell = np.unique(np.where(never, -1, band_x * len(labels_z) + band_z)[used], return_inverse=True)
    if len(cells) < 2:
        raise ValueError("The bins leave fewer than two categories with people in them. Widen or split them.")
    names = [
        ("0", "0") if code < 0 else (labels_x[code // len(labels_z)], labels_z[code % len(labels_z)]) for code in cells
    ]
    x, z, event, weights = x[used], z[used], event[used], weights[used]

    steps = pd.DataFrame({"exposure category": pd.Categorical.from_codes(cell, [" by ".join(name) for name in names])})
    adjustment = pd.DataFrame(layout.covariates.encode(table.take(used)), columns=layout.covariates.labels)
    if layout.strata is not None:
        adjustment["matched set"] = table.labels(layout.strata)[0][used]
    fit.fit(pd.concat([steps, adjustment], axis=1), event, weights)
    log_ratios = np.column_stack([np.zeros(fit.posterior_.n_draws), fit.posterior_["coef"][:, : len(cells) - 1]])
    result = describe(np.exp(log_ratios), pd.MultiIndex.from_tuples(names, names=layout.exposures), prob, interval)
    result.insert(0, "cases", np.bincount(cell, weights * event))
    result.insert(1, "controls", np.bincount(cell, weights * ~event))

    # The surface is measured from its mean over the reference category, at the exposures that people had.
    _, first, pair = np.unique(x + 1j * z, return_index=True, return_inverse=True)
    base, shares = first[cell[first] == 0], np.bincount(pair, weights)[cell[first] == 0]
    at_base = Surface(x[base], z[base])
    level = RowMatrix.of(1, lambda params, _: at_base(params) @ shares[:, None] / shares.sum(), len(base))
    heights = RowMatrix.of(len(first), lambda params, rows: Surface(x[first[rows]], z[first[rows]])(params))
    medians = heights.shifted("shift").reduce(draws | {"shift": -level.whole(draws)[:, 0]}, partial(np.median, axis=0))
    by_cell = pd.Series(np.exp(medians)).groupby(cell[first])
    result["surface_min"], result["surface_max"] = by_cell.min().to_numpy(), by_cell.max().to_numpy()
    scale = Note("both are against the first row; the surface, against its mean there")
    notes = [*serious(fit.notes_), scale]
    n_outside = int((~never & ((band_x < 0) | (band_z < 0))).sum())
    return result, notes + [Note(f"{n_outside} rows are outside the bins, and left out")] * (n_outside > 0)
