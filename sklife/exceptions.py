"""The warnings that sklife gives."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

from ._support.notes import Note

__all__ = ["ConvergenceWarning", "DataWarning"]

_PACKAGE = str(Path(__file__).parent)
_COLLECTED: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("collected", default=None)
_NOTES: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


class DataWarning(UserWarning):
    """The data allow a result, but one that may not mean what it seems to.

    Examples
    --------
    >>> import warnings
    >>> from sklife.exceptions import DataWarning
    >>> warnings.simplefilter("error", DataWarning)  # stop at any doubt about the data
    """


def _warn(message: str, category: type[Warning] = DataWarning, *, note: Note | None = None) -> None:
    """Warn at the first line outside this package. Inside a fit, `note` stays with the model."""
    if note is not None and (notes := _NOTES.get()) is not None:
        notes.append(note)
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


@contextmanager
def _noting(notes: list[Note]) -> Iterator[None]:
    """Add to `notes` those that come with this package's warnings."""
    token = _NOTES.set(notes)
    try:
        yield
    finally:
        _NOTES.reset(token)
