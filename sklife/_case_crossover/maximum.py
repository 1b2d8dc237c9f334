"""The conditional maximum-likelihood fit, for the frequentist rows of a table."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from .._data.table import Table
from .._inference.concave import Concave
from .._support.notes import Note
from .._support.typing import Array
from .dispersion import freedom_of_days, pearson
from .layout import Layout
from .rows import left_out

_CONSTANT = 1e-12  # a column that varies within windows by under this share of its size has only round-off there


def maximum_table(layout: Layout, table: Table, counts: Array, prob: float) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each slope but those of season."""
    matrix, usable = layout.matrix(table)
    windows = layout.windows(table, usable)
    used, scale = layout.informative(table, windows, counts), 1.0
    notes = left_out(layout, usable, counts, windows)
    if layout.dispersion != 1:
        scale = pearson(used, matrix, counts, freedom_of_days(windows, len(table))).dispersion
        if not scale > 0:
            raise ValueError("These windows are too few to estimate a dispersion. Pass more rows.")
        notes.append(Note(f"errors and limits allow for a dispersion of {scale:.2f}"))
    n_shown = matrix.shape[1] - 2 * layout.season - 1
    shown, seasonal, offset = np.split(used.centred(matrix), [n_shown, -1], axis=1)
    spreads = shown.std(axis=0)
    varies = spreads > _CONSTANT * np.abs(matrix[:, :n_shown]).max(axis=0)
    spreads = np.where(varies, spreads, 1)
    if layout.season:  # over part of a year, as in a series of summers, the harmonics are nearly collinear
        seasonal = linalg.orth(seasonal, _CONSTANT) * np.sqrt(len(seasonal))
    columns = np.hstack([shown * varies / spreads, seasonal, offset])
    spreads = np.append(spreads, np.ones(seasonal.shape[1]))
    linear = used.design(counts, exact=layout.exact).linear(columns, np.zeros(columns.shape[1]))

    def with_offset(slopes: Array) -> Array:
        return np.column_stack([slopes, np.ones(len(slopes))])

    found = Concave(
        lambda slopes: linear.log_likelihood(with_offset(slopes)) / scale,
        lambda slopes: linear.gradient(with_offset(slopes))[:, :-1] / scale,
        len(spreads),
    ).maximum(stats.chi2.ppf(prob, 1) / 2)
    lower, upper = found.lower / spreads, found.upper / spreads
    result = {"estimate": found.estimate / spreads, "se": found.error / spreads, "lower": lower, "upper": upper}
    problems = [np.isnan(found.estimate), np.isinf(found.estimate), np.isinf(upper - lower)]
    remarks = np.select(problems, ["not identified", "no finite maximum", "interval is open"], "")
    return pd.DataFrame(result | {"log_likelihood": found.height * scale, "note": remarks})[:n_shown], notes
