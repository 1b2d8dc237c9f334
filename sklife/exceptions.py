"""The warnings that sklife gives."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

__all__ = ["ConvergenceWarning", "DataWarning"]

_PACKAGE = str(Path(__file__).parent)
_COLLECTED: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("collected", default=None)


class DataWarning(UserWarning):
    """The data allow a result, but one that may not mean what it seems to."""


def _warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the first line outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append((message, category))
        return
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def _collected_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Gather this package's warnings instead of giving them. Unlike `catch_warnings`, it is safe in threads."""
    collected: list[tuple[str, type[Warning]]] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)
