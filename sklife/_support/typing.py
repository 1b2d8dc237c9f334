"""Type aliases shared by the whole package."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# Parameter values by name; the first axis of each runs over draws or walkers.
Params = dict[str, Array]
