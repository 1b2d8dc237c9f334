"""What a fit has to tell its reader, and how loudly."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Note:
    """A remark on a fit, with its ``text`` and ``severity``. A fitted model has them in ``notes_``.

    An "info" describes the fit, and heads its summary. A "caution" says that some result does not mean what it seems
    to, and an "alarm" that none may be reported. Both of those head its tables and plots. A fit whose sampling raised
    an alarm also gives a ``ConvergenceWarning`` whenever a result is asked of it.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> [note.text for note in model.notes_ if note.severity == "alarm"]
    []
    """

    text: str
    severity: Literal["info", "caution", "alarm"] = "info"


PRIOR_ONLY = Note("PRIOR ONLY", "alarm")


def caution(text: str) -> Note:
    return Note(text, "caution")


def alarm(text: str) -> Note:
    return Note(text, "alarm")


def serious(notes: Iterable[Note]) -> list[Note]:
    """The cautions and alarms, each once."""
    return [note for note in dict.fromkeys(notes) if note.severity != "info"]
