"""Shapes for a column's effect: small immutable objects, like the priors.

What they learn from the data, such as knots at quantiles, is kept on the fitted model.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ._support.arguments import check_integer

__all__ = ["DistributedLag", "Spline"]

_USUAL_DF, _MOST_DF = 4, 30
_LONGEST_LAG = 366


def _rising(name: str, value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    try:
        numbers = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not np.isfinite(numbers).all() or (np.diff(numbers) <= 0).any():
        raise ValueError(f"Spline: {name} must be finite numbers in rising order; got {value!r}.")
    return tuple(numbers.tolist())


@dataclass(frozen=True, repr=False)
class Spline:
    """A natural cubic spline, which is linear beyond its boundary knots, for ``smooth=`` or a `DistributedLag`.

    Parameters
    ----------
    df : int, default=4
        The number of coefficients. There are df - 1 interior knots, at equally spaced quantiles, as in R's ``ns``.
    knots : list of float, optional
        The interior knots instead, in the column's unit. They settle `df`.
    quantiles : list of float, optional
        Or the quantiles at which they lie, between 0 and 1.
    boundary : pair of float, optional
        The boundary knots; by default the range of the fitted values.

    Examples
    --------
    >>> Spline(quantiles=(0.1, 0.75, 0.9)).df
    4
    """

    df: int = _USUAL_DF
    _: KW_ONLY
    knots: Any = None
    quantiles: Any = None
    boundary: Any = None

    def __post_init__(self) -> None:
        for name in ("knots", "quantiles", "boundary"):
            object.__setattr__(self, name, _rising(name, getattr(self, name)))
        if self.knots is not None and self.quantiles is not None:
            raise ValueError("Spline: knots and quantiles both place the knots. Give one of them.")
        if not all(0 < level < 1 for level in self.quantiles or ()):
            raise ValueError(f"Spline: quantiles must lie between 0 and 1, such as 0.75; got {self.quantiles}.")
        if self.boundary is not None and len(self.boundary) != 2:
            raise ValueError(f"Spline: boundary must be a pair (lowest, highest); got {self.boundary}.")
        placed = self.quantiles if self.knots is None else self.knots
        df = self.df if placed is None else len(placed) + 1
        if self.df not in (df, _USUAL_DF):
            raise ValueError(f"Spline: {df - 1} knots make df={df}, and not {self.df!r}. Give only one of them.")
        object.__setattr__(self, "df", check_integer("Spline: df", df, 1, _MOST_DF))

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in ("knots", "quantiles", "boundary")}
        parts = [f"{name}={value}" for name, value in given.items() if value is not None]
        placed = self.knots is not None or self.quantiles is not None
        return f"Spline({', '.join(parts if placed else [f'df={self.df}', *parts])})"


@dataclass(frozen=True, repr=False)
class DistributedLag:
    """A column whose effect may bend, and is spread over the days after it (Gasparrini et al. 2010).

    Give it to :class:`sklife.CaseCrossoverBayes` among the exposures or the covariates. It reads the columns
    ``column_lag0``, ``column_lag1``, ... that :func:`sklife.preprocessing.add_lags` makes. It owns those, any further
    lags and the column itself, so none of them becomes a covariate.

    Parameters
    ----------
    column : str
        The name of the column that was lagged.
    max_lag : int
        The last lag. With 0 the effect is of the same day, and needs no lag columns.
    curve : Spline, optional
        The shape of the effect in the column's value; by default a straight line. Quantiles are of all the days and
        sites together.
    lag_curve : Spline, optional
        Its shape over the lags; by default each lag is free. Here `df` counts the constant too, so ``Spline(5)`` has
        three interior knots, evenly spaced in the log of the lag, and ``Spline(1)`` is a moving average.

    Examples
    --------
    >>> DistributedLag("temperature", 21, curve=Spline(quantiles=(0.1, 0.75, 0.9)), lag_curve=Spline(5))
    DistributedLag('temperature', 21, curve=Spline(quantiles=(0.1, 0.75, 0.9)), lag_curve=Spline(df=5))
    """

    column: str
    max_lag: int
    _: KW_ONLY
    curve: Spline | None = None
    lag_curve: Spline | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.column, str):
            raise ValueError(f"DistributedLag: column must be the name of one column; got {self.column!r}.")
        object.__setattr__(self, "max_lag", check_integer("DistributedLag: max_lag", self.max_lag, 0, _LONGEST_LAG))
        for name in ("curve", "lag_curve"):
            if not isinstance(given := getattr(self, name), Spline | None):
                raise ValueError(f"DistributedLag: {name} must be a Spline, such as Spline(4), or None; got {given!r}.")
        if self.max_lag == 0 and self.lag_curve is not None:
            raise ValueError("DistributedLag: with max_lag=0 there are no lags for a lag_curve. Leave it out.")

    def __repr__(self) -> str:
        curves = [f", {name}={getattr(self, name)!r}" for name in ("curve", "lag_curve") if getattr(self, name)]
        return f"DistributedLag({self.column!r}, {self.max_lag}{''.join(curves)})"
