"""Setting a cell up again, to see that a checkpoint or a worker had the data and estimator that this process makes."""

import time
from collections.abc import Callable
from typing import Any

from ..exceptions import _warn
from .description import Description, describe, differences
from .folder import MOST_DIFFERENCES_SHOWN, Checkpoint

# A setting may show in few replicates. So after one cell of each scenario, a resumed grid checks others for this long.
_SPARE_SECONDS = 0.5


def describe_inputs(data: Any, model: Any, estimator: Any, estimands: Any) -> Description:
    name = "estimator" if hasattr(estimator, "fit") else "estimator(data)"
    return describe("data", data) | describe(name, model) | describe("estimands", estimands)


class Replay:
    """`inputs` describes a cell as this process sets it up. `makers` names the estimators that are functions."""

    def __init__(self, inputs: Callable[[Any], Description], makers: set[str]) -> None:
        self._inputs, self._makers = inputs, makers
        self._seen: set[Any] = set()
        self._unseeded: set[Any] = set()

    def _recipe(self, cell: Any) -> Any:
        return cell[:3] if cell[2] in self._makers else cell[:2]

    def _is_first(self, *kinds: Any) -> bool:
        is_first = not self._seen.issuperset(kinds)
        self._seen.update(kinds)
        return is_first

    def _changes(self, cell: Any, theirs: Description) -> list[str]:
        if self._recipe(cell) in self._unseeded:
            return []
        try:
            ours = self._inputs(cell)
            changes = differences(theirs, ours)
            unsteady = differences(ours, self._inputs(cell)) if changes else {}
        except Exception as error:
            return [f"Here, setting the cell up raises {error!r}."]
        if unsteady:
            self._unseeded.add(self._recipe(cell))
            _warn(
                f"For {_name(cell)}, {next(iter(unsteady))} differs from call to call with the same random_state. "
                "So the results cannot be repeated, and cells from a checkpoint or a worker cannot be checked. "
                "Draw every random number from random_state.",
                UserWarning,
            )
            return []
        # A changed truth is a number that the user will recognise, so it comes first.
        return sorted(changes.values(), key=lambda change: not change.startswith("data['truth']"))

    def resume(self, store: Checkpoint) -> dict[Any, list[dict[str, Any]]]:
        """The rows of the finished cells."""
        stored = sorted(store.cells(), key=lambda each: (each[0][3], each[0]))
        end = time.monotonic() + _SPARE_SECONDS
        for cell, _, inputs in stored:
            if inputs and (self._is_first(self._recipe(cell)) or time.monotonic() < end):
                if changes := self._changes(cell, inputs):
                    raise store.refusal(f"what is made for {_name(cell)}", changes)
        return {cell: rows for cell, rows, _ in stored}

    def disagreement(self, cell: Any, inputs: Description, worker: Any) -> ValueError | None:
        """The first cell of each worker, scenario and estimator is checked."""
        if inputs and self._is_first(worker, ("by a worker", self._recipe(cell)), cell[2]):
            if changes := self._changes(cell, inputs):
                return ValueError(
                    f"A worker disagrees with this process on {_name(cell)}. From the worker to here: "
                    f"{' '.join(changes[:MOST_DIFFERENCES_SHOWN])} Workers import your modules for themselves, and "
                    "miss what was set or edited since, as by config.EFFECT = 3. Pass such a setting in the scenario "
                    "or with functools.partial, restart the workers after an edit, or use n_jobs=1."
                )
        return None


def _name(cell: Any) -> str:
    return "generator {!r}, scenario {!r}, estimator {!r}, replicate {}".format(*cell)
