"""Shapes for a column's effect: small immutable objects, like the priors.

What they learn from the data, such as knots at quantiles, is kept on the fitted model.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ._support.arguments import check_flag, check_integer

__all__ = ["DistributedLag", "Spline", "Windows"]

_USUAL_DF, _MOST_DF = 4, 30
_LONGEST_LAG = 366


def _rising(name: str, value: Any, owner: str = "Spline") -> tuple[float, ...] | None:
    if value is None:
        return None
    try:
        numbers = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not np.isfinite(numbers).all() or (np.diff(numbers) <= 0).any():
        raise ValueError(f"{owner}: {name} must be finite numbers in rising order; got {value!r}.")
    return tuple(numbers.tolist())


@dataclass(frozen=True, repr=False)
class Spline:
    """A natural cubic spline, which is linear beyond its boundary knots, for ``smooth=`` or a `DistributedLag`.

    As ``latency=`` or a ``lag_curve`` it runs over time. Its `df` then counts the constant too, so there are df - 2
    interior knots. A latency is 0 outside its boundary, which by default runs from 0 to the longest time.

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
    zero_at_end : bool, default=False
        For a spline over time: a cubic spline whose value and slope are 0 at the upper boundary (Sylvestre and
        Abrahamowicz 2009), in place of a natural one.

    Examples
    --------
    >>> from sklife.terms import Spline
    >>> Spline(quantiles=(0.1, 0.75, 0.9)).df
    4
    """

    df: int = _USUAL_DF
    _: KW_ONLY
    knots: Any = None
    quantiles: Any = None
    boundary: Any = None
    zero_at_end: bool = False

    def __post_init__(self) -> None:
        if not check_flag("Spline: zero_at_end", self.zero_at_end):
            # The class's default stands in. A grid's checkpoint knows a spline by the attributes that it holds.
            object.__delattr__(self, "zero_at_end")
        for name in ("knots", "quantiles", "boundary"):
            object.__setattr__(self, name, _rising(name, getattr(self, name)))
        if np.ndim(self.df):
            raise ValueError(f"Spline: its first argument is df. To place knots, write Spline(knots={self.df!r}).")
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
        if self.zero_at_end:
            parts.append("zero_at_end=True")
        placed = self.knots is not None or self.quantiles is not None
        return f"Spline({', '.join(parts if placed else [f'df={self.df}', *parts])})"


@dataclass(frozen=True, repr=False, init=False)
class Windows:
    """Windows of time since exposure, each with an effect of its own, for ``latency=``.

    Parameters
    ----------
    starts, *later : float
        The years at which each window begins, one by one or as a list. The last window has no end, and doses that are
        more recent than the first do not count.

    Examples
    --------
    >>> from sklife.terms import Windows
    >>> latency = Windows(5, 15, 25)  # from 5 up to 15 years, from 15 up to 25, and 25 or more
    """

    starts: tuple[float, ...]

    def __init__(self, starts: Any, *later: float) -> None:
        given = _rising("the starts", (starts, *later) if later else starts, "Windows")
        if not given or given[0] < 0 or len(given) > _MOST_DF:
            raise ValueError(
                f"Windows takes the years since exposure at which 1 to {_MOST_DF} windows begin, none below 0, "
                f"as in Windows(5, 15, 25); got {given}."
            )
        object.__setattr__(self, "starts", given)

    def __repr__(self) -> str:
        return f"Windows({', '.join(repr(start).removesuffix('.0') for start in self.starts)})"


@dataclass(frozen=True, repr=False)
class DistributedLag:
    """A column whose effect may bend, and is spread over the days after it (Gasparrini et al. 2010).

    Give it to :class:`sklife.CaseCrossoverBayes` among the exposures or the covariates. It reads the columns
    ``column_lag0``, ``column_lag1``, ... that :func:`sklife.preprocessing.add_lags` makes. It owns those, any other
    lags and the column itself, so none of them becomes a covariate.

    Parameters
    ----------
    column : str
        The name of the column that was lagged.
    max_lag : int
        The last lag. With 0 the effect is of the same day, and needs no lag columns.
    min_lag : int, default=0
        The first lag, for an effect that cannot begin at once. Earlier lags have no effect, and need no columns.
    curve : Spline, optional
        The shape of the effect in the column's value; by default a straight line. Quantiles are of all the days and
        sites together.
    lag_curve : Spline, optional
        Its shape over the lags; by default each lag is free. Here `df` counts the constant too, so ``Spline(5)`` has
        three interior knots, evenly spaced in the log of the lag past `min_lag`, and ``Spline(1)`` is a moving average.

    Examples
    --------
    >>> from sklife.terms import DistributedLag, Spline
    >>> heat = DistributedLag("temperature", 21, curve=Spline(quantiles=(0.1, 0.75, 0.9)), lag_curve=Spline(5))
    >>> rain = DistributedLag("rain", 8, min_lag=2)
    """

    column: str
    max_lag: int
    _: KW_ONLY
    min_lag: int = 0
    curve: Spline | None = None
    lag_curve: Spline | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.column, str):
            raise ValueError(f"DistributedLag: column must be the name of one column; got {self.column!r}.")
        if isinstance(self.max_lag, list | tuple | range):
            raise ValueError(
                f"DistributedLag: max_lag is the last lag alone; got {self.max_lag!r}. Give the first as min_lag=."
            )
        object.__setattr__(self, "max_lag", check_integer("DistributedLag: max_lag", self.max_lag, 0, _LONGEST_LAG))
        object.__setattr__(self, "min_lag", check_integer("DistributedLag: min_lag", self.min_lag, 0, self.max_lag))
        if self.min_lag == 0:
            # The class's default stands in. A grid's checkpoint knows a term by the attributes that it holds.
            object.__delattr__(self, "min_lag")
        for name in ("curve", "lag_curve"):
            if not isinstance(given := getattr(self, name), Spline | None):
                raise ValueError(f"DistributedLag: {name} must be a Spline, such as Spline(4), or None; got {given!r}.")
        if self.max_lag == self.min_lag and self.lag_curve is not None:
            raise ValueError(
                f"DistributedLag: with only lag {self.max_lag} there are no lags for a lag_curve. Leave it out."
            )

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in ("min_lag", "curve", "lag_curve")}
        options = [f", {name}={value!r}" for name, value in given.items() if value]
        return f"DistributedLag({self.column!r}, {self.max_lag}{''.join(options)})"
