"""Odds ratios by category of both exposures, from a step function, beside the surface."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import Covariates
from .._data.table import Table
from .._regression.layout import RegressionLayout
from .._regression.yes_or_no import YesOrNo
from .._results.blocks import RowMatrix
from .._results.posterior import describe
from .._support.notes import Note, serious
from .._support.typing import Array, Params
from .._terms.base import Term
from .._terms.linear import LinearTerm
from ..priors import Prior, StudentT
from .basis import SurfaceAtRows


class StudentYesOrNo(YesOrNo):
    """With the default priors of Di Credico et al."""

    def _slope_prior(self, scale: Any) -> Prior:
        return StudentT(3, 0, scale)

    def _intercept_prior(self, unit: float) -> Prior:
        return StudentT(3, 0, 10)


class StepFunctionLogit(StudentYesOrNo):
    """Logistic regression with no exposure: the categories are its first covariate. It is only fitted."""

    def _exposure_columns(self, table: Table, others: list[str], roles: dict[str, Any]) -> list[str]:
        return []

    def _terms(self, table: Table, exposures: list[str]) -> list[Term]:
        return [LinearTerm("effect", Covariates([], {}))]


def _bands(name: str, values: Array, edges: Any) -> tuple[Array, list[str]]:
    """Each value's band, -1 outside them, and the bands' labels."""
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError(f"{name} must be rising edges, such as [0, 15, 25, 40]; got {edges.tolist()}.")
    band = np.searchsorted(edges, values, side="left") - 1 + (values == edges[0])
    return np.where(band < len(edges) - 1, band, -1), [f"({a:g}, {b:g}]" for a, b in pairwise(edges)]


def category_table(
    layout: RegressionLayout,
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
        adjustment["matched set"], fit.strata = table.labels(layout.strata)[0][used], "matched set"
    if layout.offset:
        adjustment[layout.offset], fit.offset = table.number(layout.offset)[used], layout.offset
    fit.set_params(exposures=[], covariates=[*steps, *layout.covariates.labels])
    fit.fit(pd.concat([steps, adjustment], axis=1), event, weights)
    log_ratios = np.column_stack([np.zeros(fit.posterior_.n_draws), fit.posterior_["coef"][:, : len(cells) - 1]])
    result = describe(np.exp(log_ratios), pd.MultiIndex.from_tuples(names, names=layout.exposures), prob, interval)
    result.insert(0, "cases", np.bincount(cell, weights * event))
    result.insert(1, "controls", np.bincount(cell, weights * ~event))

    # The surface is measured from its mean over the reference category, at the exposures that people had.
    _, first, pair = np.unique(x + 1j * z, return_index=True, return_inverse=True)
    base, shares = first[cell[first] == 0], np.bincount(pair, weights)[cell[first] == 0]
    at_base = SurfaceAtRows(x[base], z[base])
    level = RowMatrix.of(1, lambda params, _: at_base(params) @ shares[:, None] / shares.sum(), len(base))
    heights = RowMatrix.of(len(first), lambda params, rows: SurfaceAtRows(x[first[rows]], z[first[rows]])(params))
    medians = heights.shifted("shift").reduce(draws | {"shift": -level.whole(draws)[:, 0]}, partial(np.median, axis=0))
    by_cell = pd.Series(np.exp(medians)).groupby(cell[first])
    result["surface_min"], result["surface_max"] = by_cell.min().to_numpy(), by_cell.max().to_numpy()
    scale = Note("both are against the first row; the surface, against its mean there")
    notes = [*serious(fit.notes_), scale]
    if modifiers := layout.modifiers:
        notes.append(
            Note(f"the step function is for everyone, and the surface at {modifiers.spelt(modifiers.typical)}")
        )
    if n_outside := int((~never & ((band_x < 0) | (band_z < 0))).sum()):
        notes.append(Note(f"{n_outside} rows are outside the bins, and left out"))
    return result, notes
