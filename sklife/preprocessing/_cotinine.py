"""Cotinine as a measure of smoking, after Chadeau-Hyam et al. (2014)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils import Bunch

from .._data.history import MAX_AGE, read_history
from .._data.missing_codes import warn_of_codes, warn_of_codes_in
from .._data.outcome import as_series
from .._data.table import Table
from .._support.arguments import as_generator, check_integer, check_number
from ..exceptions import _warn


def fit_cotinine(intensity: Any, cotinine: Any, *, bins: Any = None) -> Bunch:
    """Fit ``cotinine = alpha + beta * ln(intensity)`` to the means of classes of intensity, in current smokers.

    Parameters
    ----------
    intensity, cotinine : array
        Cigarettes a day, and blood cotinine, at the same time. People below one cigarette a day are left out.
    bins : list of float, optional
        Edges of the classes. By default each reported intensity is a class.

    Returns
    -------
    Bunch
        ``alpha``, ``beta``, ``r_squared``, ``classes``, the table of means, and ``smokers``, the rows used.

    Examples
    --------
    >>> import numpy as np
    >>> from sklife.preprocessing import fit_cotinine
    >>> cigarettes = np.repeat([2, 5, 10, 20, 40], 10)
    >>> round(fit_cotinine(cigarettes, 100 + 400 * np.log(cigarettes), bins=[0, 3, 7, 15, 30, 50]).beta)
    400
    """
    table = Table(pd.DataFrame({"intensity": intensity}))
    table = Table(table.frame.assign(cotinine=as_series(cotinine, table, "cotinine")))
    smokers = pd.DataFrame(read_history(table, table.names), columns=table.names).query("intensity >= 1")
    warn_of_codes(table, table.names)
    kinds = smokers["intensity"] if bins is None else pd.cut(smokers["intensity"], bins, include_lowest=True)
    if kinds.isna().any():
        _warn(f"{kinds.isna().sum()} smokers have an intensity outside the bins, and are left out. Widen the bins.")
    classes = smokers.groupby(kinds.rename("class"), observed=True).mean()
    if len(classes) < 2:
        raise ValueError("The fit needs current smokers in at least two classes of intensity. Check the data and bins.")
    line = stats.linregress(np.log(classes["intensity"]), classes["cotinine"])
    return Bunch(
        alpha=float(line.intercept),
        beta=float(line.slope),
        r_squared=float(line.rvalue**2),
        classes=classes,
        smokers=smokers,
    )


def sample_background(
    cotinine: Any, alpha: float, n_people: int, *, n_years: int = 60, random_state: Any = None
) -> np.ndarray:
    """A background exposure for each person, in cigarettes a day, for a ``background=`` column.

    Each is the mean of `n_years` yearly draws from non-smokers' `cotinine`, divided by `alpha`, the cotinine of one
    cigarette a day from :func:`fit_cotinine`.

    Examples
    --------
    >>> from sklife.preprocessing import sample_background
    >>> sample_background([2, 5, 8], alpha=100, n_people=3, random_state=0).shape
    (3,)
    """
    levels = read_history(Table(pd.DataFrame({"cotinine": cotinine})), ["cotinine"])[:, 0]
    warn_of_codes_in([("cotinine", levels)])
    shape = check_integer("n_people", n_people, 1), check_integer("n_years", n_years, 1, MAX_AGE)
    return as_generator(random_state).choice(levels, shape).mean(axis=1) / check_number("alpha", alpha, 0, strict=True)
