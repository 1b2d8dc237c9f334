"""The two sides of a contrast, such as an odds ratio between histories."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .table import Columns, Table


def loose_table(X: Any, columns: Columns, exposures: Sequence[str], owner: str) -> Table:
    """A table that may be a single row, hold the exposures alone, or be one number for all the exposures."""
    if isinstance(X, pd.Series):
        X = X.to_frame().T.infer_objects()
    elif not isinstance(X, Mapping) and not hasattr(X, "columns"):
        depth = np.array(X, dtype=object).ndim
        X = [[X] * len(exposures)] if depth == 0 else [list(X)] if depth == 1 else X
    table = Table(X)
    if not table.named and len(table.names) == len(exposures):
        return table.renamed(exposures)
    return columns.align(table, owner)


def paired(X: Any, reference: Any, columns: Columns, exposures: Sequence[str], owner: str) -> tuple[Table, Table]:
    """Both sides with the same rows and columns. A column that the reference lacks keeps X's values."""
    left, right = (loose_table(side, columns, exposures, owner) for side in (X, reference))
    if len(right) not in (1, len(left)):
        raise ValueError(f"reference has {len(right)} rows. It needs one, or one for each of X's {len(left)} rows.")
    if len(right) > 1 and not right.index.equals(left.index) and set(right.index) == set(left.index):
        raise ValueError("X and reference have the same index labels in another order. Pass reference.loc[X.index].")
    for name in right.names:
        if name not in columns.names and name not in left.names:
            Table(pd.DataFrame([columns.names], columns=columns.names)).find_one("reference", name)
        elif name not in left.names:
            raise ValueError(f"reference has the column {name!r}, which X lacks. Give it in both, or in neither.")
    rows = right.frame.iloc[np.arange(len(left)) % len(right)].set_axis(left.index)
    return left, Table(left.frame.assign(**{name: rows[name].array for name in right.names}))
