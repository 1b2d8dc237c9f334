"""Older saved models as the present format, one step at a time, on the content of model.json."""

from collections.abc import Callable
from typing import Any

_Content = dict[str, Any]

# Format 1 kept notes as bare text. Those in capitals were its alarms, and these were its cautions.
_CAUTIONS_1 = (
    "the weights mean nothing",
    "latency not identified",
    "latency_cv rests on its prior",
    "the upper limit of effect rests on its prior",
    "the sojourn is far longer than its prior",
    "the full likelihood is biased",
)


def _from_1(content: _Content) -> None:
    """Notes gain a severity, and a case-crossover layout the dispersion that its likelihood was divided by."""
    state, texts = content["state"], content["state"]["_notes"]
    severities = [
        "alarm" if text.isupper() else "caution" if text.startswith(_CAUTIONS_1) else "info" for text in texts
    ]
    state["_notes"] = [{"Note": {"text": text, "severity": severity}} for text, severity in zip(texts, severities)]
    state["posterior_"]["Posterior"]["_notes"] = state["_notes"]
    if any(text.endswith("(overdispersion=True)") for text in texts):
        state["_layout"]["case_crossover.Layout"]["dispersion"] = state["dispersion_"]


_STEPS: dict[int, Callable[[_Content], None]] = {1: _from_1}
FORMAT = len(_STEPS) + 1


def migrate(content: _Content) -> None:
    for version in range(content["sklife_model_format"], FORMAT):
        _STEPS[version](content)
