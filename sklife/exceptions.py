"""The warnings that sklife gives."""

import sys
import warnings
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

__all__ = ["ConvergenceWarning", "DataWarning"]

_PACKAGE = str(Path(__file__).parent)


class DataWarning(UserWarning):
    """The data allow a result, but one that may not mean what it seems to."""


def _warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the first line outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
