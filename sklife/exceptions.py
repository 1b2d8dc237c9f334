"""The warnings that sklife gives."""

import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

from ._support.notes import PRIOR_ONLY, Note

__all__ = ["ConvergenceWarning", "DataWarning"]

# Pipelines, searches and the methods of a Mapping call us for a user, whose line is further out.
_GO_BETWEENS = ("sklearn", "joblib", "collections")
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
    """Warn at the user's line, and only once in each of their calls. Inside a fit, `note` stays with the model."""
    if note is not None and (notes := _NOTES.get()) is not None:
        notes.append(note)
    if (collected := _COLLECTED.get()) is not None:
        collected.append((message, category))
        return
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe(1))]
    packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame in frames]
    call = max(depth for depth, package in enumerate(packages) if package == "sklife")
    user = next((depth for depth in range(call + 1, len(frames)) if packages[depth] not in _GO_BETWEENS), call)
    # Our outermost frame lives just as long as the user's call, so it holds the record of what that call has said.
    said = frames[call].f_locals.setdefault("_warnings_given", set())
    if message not in said:
        warnings.warn(message, category, stacklevel=user + 2)
        said.add(message)


def _warn_of_alarms(notes: Iterable[Note]) -> None:
    """For a result of a fit with these notes. Draws from the prior are what their user asked for, and so pass."""
    for note in notes:
        if note.severity == "alarm" and note != PRIOR_ONLY:
            mend = "Do not report it until a new fit ends without a ConvergenceWarning."
            _warn(f"This result is from a fit with the alarm {note.text}. {mend}", ConvergenceWarning)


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
