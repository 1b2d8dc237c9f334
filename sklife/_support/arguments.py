"""Checks of plain arguments, and the size limits."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .typing import Array

MAX_PARAMETERS = 1000
# Sites are moved one by one, and no matrix spans them all, so only the memory for their draws limits them.
MAX_POOLED_PARAMETERS = 15_000
MAX_DRAW_BYTES = 2 * 1024**3


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> Any:
    """The member of `choices` that `value` is."""
    for choice in choices:
        if isinstance(value, str | Real | np.bool_ | None) and value == choice:
            return choice
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def is_automatic(value: Any) -> bool:
    """Whether an argument is "auto". It may be an array, which cannot simply be compared with that."""
    return isinstance(value, str) and value == "auto"


def check_flag(name: str, value: Any) -> bool:
    return bool(check_choice(name, value, (True, False)))


def check_integer(name: str, value: Any, lowest: int, limit: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise ValueError(f"{name} must be a whole number of at least {lowest}; got {value!r}.")
    if limit is not None and int(value) > limit:
        raise ValueError(f"{name} is {value}, and the limit is {limit}. Use a smaller value.")
    return int(value)


def check_number(name: str, value: Any, lowest: float = -np.inf, *, strict: bool = False) -> float:
    """A finite number that is at least `lowest`, or above it if `strict`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if np.isfinite(number) and (number > lowest if strict else number >= lowest):
            return number
    bound = "" if lowest == -np.inf else f" {'above' if strict else 'of at least'} {lowest:g}"
    raise ValueError(f"{name} must be a finite number{bound}; got {value!r}.")


def check_probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95; got {value!r}.")
    return float(value)


def check_parameter_count(count: int, limit: int = MAX_PARAMETERS) -> None:
    if count > limit:
        raise ValueError(
            f"This model would have {count:,} parameters, and the limit is {limit:,}. "
            "Name the columns that you need in covariates=, or merge rare levels and groups."
        )


def as_generator(random_state: Any) -> np.random.Generator:
    """A generator that never touches NumPy's global state; `None` draws fresh entropy."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_state must be None, a whole number from 0, a Generator or a RandomState; got {random_state!r}."
        ) from None


def read_values(name: str, values: Any) -> Array:
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be a finite number, or a list of them; got {values!r}.")
    return numbers
