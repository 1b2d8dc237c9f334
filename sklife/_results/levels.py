"""The note that says which interval a table's ``lower`` and ``upper`` are."""

from dataclasses import dataclass

from .._support.arguments import check_choice, check_probability
from .._support.notes import Note
from .digits import interval_name

_USUAL_PROB = 0.95
_KINDS = {"equal_tailed": "equal-tailed", "hpd": "highest-density"}


@dataclass(frozen=True)
class LevelNote(Note):
    """A table under this note exports its `label`, which is empty for the interval that a reader would assume."""

    label: str = ""


def credible_level(prob: float, interval: str) -> LevelNote:
    kind, prob = _KINDS[check_choice("interval", interval, list(_KINDS))], check_probability("prob", prob)
    label = "" if (prob, interval) == (_USUAL_PROB, "equal_tailed") else interval_name(prob, interval)
    return LevelNote(f"lower to upper: {100 * prob:g}% {kind} credible interval", label=label)


def confidence_level(prob: float, kind: str = "profile-likelihood") -> LevelNote:
    label = "" if prob == _USUAL_PROB else f"{100 * prob:g}% CI"
    return LevelNote(f"lower to upper: {100 * prob:g}% {kind} interval", label=label)


def if_unusual(level: LevelNote) -> list[Note]:
    """For a short heading, which leaves out what a reader would assume."""
    return [level] if level.label else []
