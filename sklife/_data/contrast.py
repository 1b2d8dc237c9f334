"""The two sides of a contrast, such as an odds ratio between histories."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .numbers import as_text
from .table import Columns, Table


def loose_table(X: Any, columns: Columns, exposures: Sequence[str], owner: str) -> Table:
    """A table that may be a single row, hold the exposures alone, or be one number for all the exposures."""
    if (
        isinstance(X, pd.Series)
        and not isinstance(X.index, pd.RangeIndex)
        and any(as_text(label) in columns.names for label in X.index)
    ):
        X = X.to_frame().T.infer_objects()
    elif not isinstance(X, Mapping) and not hasattr(X, "columns"):
        depth = np.array(X, dtype=object).ndim
        if depth == 0:
            X = dict.fromkeys(exposures, X)
        elif depth == 1:
            X = {exposures[0]: X} if len(exposures) == 1 else [list(X)]
    table = Table(X).with_exposure_levels(columns.exposure_levels)
    if isinstance(X, Mapping):
        return table
    # An array as wide as the one that fit saw is in that order, even if all its columns are exposures.
    reordered = set(exposures) == set(columns.names) and list(exposures) != columns.names
    if not table.named and len(table.names) == len(exposures) and not reordered:
        return table.renamed(exposures)
    return columns.align(table, owner)


def paired(X: Any, reference: Any, columns: Columns, exposures: Sequence[str], owner: str) -> tuple[Table, Table]:
    """Both sides with the same rows and columns. A column that the reference lacks keeps X's values."""
    left, right = (loose_table(side, columns, exposures, owner) for side in (X, reference))
    if len(right) not in (1, len(left)):
        raise ValueError(f"reference has {len(right)} rows. It needs one, or one for each of X's {len(left)} rows.")
    if len(right) > 1 and not right.index.equals(left.index) and set(right.index) == set(left.index):
        raise ValueError("X and reference have the same index labels in another order. Pass reference.loc[X.index].")
    rows = right.frame.iloc[np.arange(len(left)) % len(right)].set_axis(left.index)
    for name in right.names:
        if name not in columns.names and not (name in left.names and left.frame[name].equals(rows[name])):
            near = "".join(
                f" Did you mean {match!r}?" for match in difflib.get_close_matches(name, columns.names, 1, 0.5)
            )
            raise ValueError(f"The two sides differ in {name!r}, which fit did not see. Leave it out.{near}")
        if name not in left.names:
            raise ValueError(f"reference has the column {name!r}, which X lacks. Give it in both, or in neither.")
    return left, left.with_frame(left.frame.assign(**{name: rows[name].array for name in right.names}))
