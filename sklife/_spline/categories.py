"""Odds ratios by category of both exposures, from a step function, beside the surface."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import Covariates, moments, prior_spreads
from .._data.outcome import read_weights
from .._data.table import Table
from .._designs.bernoulli import collapse
from .._estimator.logistic import LogisticEstimator, check_columns
from .._inference.density import Density
from .._inference.space import PriorBook, Space
from .._results.blocks import DrawMatrix
from .._results.posterior import Labels, describe
from .._results.report import captioned
from .._support.notes import Note
from .._support.typing import Array
from ..priors import StudentT
from .basis import Surface
from .density import LinearDensity

_SHARED_SETTINGS = ("target_ess", "max_steps", "random_state", "verbose")


class StepFunctionLogit(LogisticEstimator):
    """Logistic regression on every column of X, under the spline model's default priors."""

    event = n_walkers = moves = "auto"

    @property
    def _covariates(self) -> Covariates:
        return self._layout

    def _build(self, table: Table, y: Array, weights: Array, priors: PriorBook) -> tuple[Density, Labels]:
        self._layout = Covariates.choose(table, table.names)
        coded = self._layout.encode(table)
        rows, counts = collapse(np.column_stack([coded, y]), weights)
        coded, y = coded[rows], y[rows]
        check_columns(coded[:, :0], [], coded, self._layout, y, {})
        slopes = priors.scaled("coef", partial(StudentT, 3, 0), self._layout.labels, prior_spreads(coded, counts))
        space = Space([priors.parameter("intercept", StudentT(3, 0, 10)), slopes])
        return LinearDensity(space, coded, y, counts, moments(coded, counts)[0]), {}


def _bands(name: str, values: Array, edges: Any) -> tuple[Array, list[str]]:
    """Each value's band, -1 outside them, and the bands' labels."""
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError(f"{name} must be rising edges, such as [0, 15, 25, 40]; got {edges.tolist()}.")
    band = np.searchsorted(edges, values, side="left") - 1 + (values == edges[0])
    return np.where(band < len(edges) - 1, band, -1), [f"({a:g}, {b:g}]" for a, b in pairwise(edges)]


def category_table(
    model: Any, X: Any, y: Any, x_bins: Any, z_bins: Any, sample_weight: Any, prob: float
) -> pd.DataFrame:
    table = model._table(X)
    event, weights = model._read_outcome(y, table), read_weights(sample_weight, table)
    x, z = table.numbers(model._layout.exposures).T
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
    adjustment = table.take(used).frame[model._covariates.columns].reset_index(drop=True)
    fit = StepFunctionLogit()
    for name in _SHARED_SETTINGS:
        setattr(fit, name, getattr(model, name))
    fit.priors = {name: prior for name, prior in (model.priors or {}).items() if name.startswith("coef[")}
    fit.fit(pd.concat([steps, adjustment], axis=1), event, weights)
    log_ratios = np.column_stack([np.zeros(fit.posterior_.n_draws), fit.posterior_["coef"][:, : len(cells) - 1]])
    result = describe(np.exp(log_ratios), pd.MultiIndex.from_tuples(names, names=model._layout.exposures), prob)
    result.insert(0, "cases", np.bincount(cell, weights * event))
    result.insert(1, "controls", np.bincount(cell, weights * ~event))

    # The surface is measured from its mean over the reference category, at the exposures that people had.
    _, first, pair = np.unique(x + 1j * z, return_index=True, return_inverse=True)
    base, shares = first[cell[first] == 0], np.bincount(pair, weights)[cell[first] == 0]
    draws, at_base = model._draws(), Surface(x[base], z[base])
    level = DrawMatrix.by_rows(1, lambda params, _: at_base(params) @ shares[:, None] / shares.sum(), len(base))
    heights = DrawMatrix.by_rows(len(first), lambda params, rows: Surface(x[first[rows]], z[first[rows]])(params))
    medians = heights.shifted("shift").reduce(draws | {"shift": -level.whole(draws)[:, 0]}, partial(np.median, axis=0))
    by_cell = pd.Series(np.exp(medians)).groupby(cell[first])
    result["surface_min"], result["surface_max"] = by_cell.min().to_numpy(), by_cell.max().to_numpy()
    scale = Note("both are against the first row; the surface, against its mean there")
    notes = [*model._alarms(), *fit._alarms(), scale]
    n_outside = int((~never & ((band_x < 0) | (band_z < 0))).sum())
    return captioned(result, notes + [Note(f"{n_outside} rows are outside the bins, and left out")] * (n_outside > 0))
