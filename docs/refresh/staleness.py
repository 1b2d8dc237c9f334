"""Whether what a page shows is still what its code gives, within Monte Carlo error.

On the machine that made a page, one run gives the same text. Another processor may take another path through the
sampler. The page then runs again with the same data and other seeds for its fits, and the spread of each number over
those runs is its Monte Carlo error.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats

from sklife._estimator import base

from . import figures, pages

_NUMBER = re.compile(r"(?<![\w.])[<>]?(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?|NaN)(?!\w)")
_FEWEST_RUNS, _MOST_RUNS = 3, 12
_USUAL_ERRORS = 4.5  # a number that is so close needs no more runs
_FALSE_ALARM = 1e-6  # for each number, after the most runs


@dataclass
class Shown:
    """A text as its words, and its numbers with the unit of each one's last digit."""

    words: list[str]
    numbers: np.ndarray
    units: np.ndarray

    @classmethod
    def read(cls, text: str) -> "Shown":
        numbers = [Decimal(each.replace(",", "")) for each in _NUMBER.findall(text)]
        units = [0 if each.is_nan() else 10.0 ** int(each.as_tuple().exponent) for each in numbers]
        return cls(_NUMBER.sub("#", text).split(), np.array(numbers, dtype=float), np.array(units))


def difference(stored: Shown, runs: list[Shown], last_word: bool) -> str | None:
    """How the `stored` text differs from the `runs`. The `last_word` allows for the doubt about their spread."""
    alike = [run for run in runs if run.words == stored.words]
    if not alike:
        return "its words differ"
    for place, number in enumerate(stored.numbers):
        values = np.array([run.numbers[place] for run in alike])
        if np.isnan(number) and np.isnan(values).any():
            continue
        values = values[~np.isnan(values)]
        n, rounding = len(values), stored.units[place] + max(run.units[place] for run in alike)
        if n == 0:
            return f"it has {number:g} where the code gives NaN"
        errors = stats.t.isf(_FALSE_ALARM / 2, max(n - 1, 1)) if last_word else _USUAL_ERRORS
        error = values.std(ddof=1) * np.sqrt(1 + 1 / n) if n >= _FEWEST_RUNS else 0
        if not abs(number - values.mean()) <= errors * error + rounding / 2:
            return f"it has {number:g} where the code gives {values.mean():g}, with a Monte Carlo error of {error:.2g}"
    return None


def _stored(page: Path) -> dict[str, Shown]:
    texts = {}
    for place, block in enumerate(pages.blocks(page), 1):
        texts[f"the output of block {place}"] = block["printed"] or ""
        if block["file"]:
            texts[block["file"]] = figures.stored_description(page.parent / block["file"])
    return {name: Shown.read(text) for name, text in texts.items()}


def _fresh(page: Path, shift: int) -> list[Shown]:
    """In the order of `_stored`. A `shift` of 0 keeps the page's own seeds."""
    usual, texts = base.as_generator, []
    with mock.patch.object(base, "as_generator", lambda seed: usual(seed).spawn(shift)[-1] if shift else usual(seed)):
        for block, result in zip(pages.blocks(page), pages.run(page)):
            texts.append(result.printed)
            if block["file"] and result.figure:
                texts.append(figures.describe(result.figure))
    return [Shown.read(text) for text in texts]


def stale_parts(page: Path, first_shift: int = 0) -> dict[str, str]:
    """Each output or figure that is out of date, and why. A `first_shift` of 1 acts as another processor would."""
    stored, runs = _stored(page), []
    stale = dict.fromkeys(stored, "")
    while stale and len(runs) < _MOST_RUNS:
        runs.append(dict(zip(stored, _fresh(page, first_shift + len(runs)))))
        found = {name: difference(stored[name], [run[name] for run in runs], len(runs) == _MOST_RUNS) for name in stale}
        stale = {name: why for name, why in found.items() if why}
    return stale
