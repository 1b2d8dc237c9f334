"""A grid's checkpoint: grid.json, which gives the format, and a file for each finished cell that says what made it."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._support.atomic import replacing
from .._version import __version__
from ..exceptions import _warn
from . import format_1
from .description import Description, describe, differences

FORMAT = 3
_MOST_DIFFERENCES_SHOWN = 3
_AXES = ("generators", "scenarios", "estimators")


def replay(set_up: Callable[[Any], Description], cell: Any, theirs: Description) -> list[str]:
    """Set a cell up again, and say how its data and model differ from those that a checkpoint or a worker had."""
    try:
        ours = set_up(cell)
        changes = differences(theirs, ours)
        if not changes or not differences(ours, set_up(cell)):
            return changes[:_MOST_DIFFERENCES_SHOWN]
        reason = "they differ from call to call. Draw every random number from random_state."
    except Exception as error:
        reason = f"making them again in this process raises {error!r}."
    _warn(f"The data and models of generator {cell[0]!r} are not checked, since {reason}", UserWarning)
    return []


class Checkpoint:
    """`grid` holds run_grid's arguments. They are described at once, since running a cell may alter them."""

    def __init__(self, folder: Any, grid: dict[str, Any]) -> None:
        self._folder, self._grid = Path(folder), grid
        self._parts = {f"{axis}[{name!r}]": value for axis in _AXES for name, value in grid[axis].items()}
        self._parts |= {name: value for name, value in grid.items() if name not in _AXES}
        # What the generators and estimators read counts by the data and the model that come of it.
        self._described = {path: describe(path, value, path == "estimands") for path, value in self._parts.items()}
        self._folder.mkdir(parents=True, exist_ok=True)
        if not (header := self._folder / "grid.json").exists():
            if any(self._folder.glob("cell-*.json")):
                raise ValueError(f"{str(folder)!r} has cells but no grid.json to say whose they are. Use a new folder.")
            self._write(header.name, {"sklife_checkpoint_format": FORMAT, "written_by": __version__})
        elif (self._folder / "grid-2.json").exists():  # begun in format 1, and continued in format 2
            header = self._folder / "grid-2.json"
        try:
            stored = json.loads(header.read_text())
            version = int(stored["sklife_checkpoint_format"])
            changes = self._changes_since_header(version, stored["grid"]) if version < FORMAT else []
        except (ValueError, LookupError, TypeError) as error:
            raise ValueError(f"{str(header)!r} is damaged, or is not sklife's. Use a new folder.") from error
        if version > FORMAT:
            raise ValueError(f"{str(folder)!r} has format {version}, from a newer sklife. Upgrade sklife.")
        self._refuse(changes)

    def _write(self, name: str, content: Any) -> None:
        with replacing(self._folder / name) as file:
            file.write(json.dumps(content).encode())

    def _refuse(self, changes: list[str], where: str = "") -> None:
        if changes:
            raise ValueError(
                f"{str(self._folder)!r} is the checkpoint of another grid: {where}"
                f"{' '.join(changes[:_MOST_DIFFERENCES_SHOWN])} Undo the change, or use a new folder."
            )

    def _changes_since_header(self, version: int, stored: dict[str, Any]) -> list[str]:
        """In formats 1 and 2 the header says what made the cells. Of format 2, only the simpler entries are read."""
        if version == 1:
            old = {f"{axis}[{name!r}]": entry for axis in _AXES for name, entry in stored[axis].items()} | stored
            new = {path: format_1.describe(value) for path, value in self._parts.items()}
            return [f"{path} has changed." for path in new if path in old and old[path] != new[path]]
        entries = {path: entry for part in self._grid for path, entry in stored[part].items()}
        with suppress(FileNotFoundError):
            for counter in json.loads((self._folder / "changing.json").read_text())["paths"]:
                entries.pop(counter, None)
        described = [describe(root, value, with_settings=True) for root, value in self._parts.items()]
        now = {path: entry for description in described for path, entry in description.items()}
        return [f"{path} has changed." for path in now if not _same_in_format_2(entries.get(path), now[path])]

    def _arguments(self, cell: Any) -> Description:
        roots = [f"{axis}[{name!r}]" for axis, name in zip(_AXES, cell)] + ["estimands", "prob", "random_state"]
        return {path: entry for root in roots for path, entry in self._described[root].items()}

    def resume(self, set_up: Callable[[Any], Description]) -> dict[Any, list[dict[str, Any]]]:
        """The rows of this grid's finished cells, once they have been checked. An unreadable cell is run again."""
        rows, inputs = {}, {}
        for path in self._folder.glob("cell-*.json"):
            changes = []
            with suppress(ValueError, LookupError, TypeError):  # LookupError too for a name that the grid has dropped
                stored = json.loads(path.read_text())
                cell = tuple(stored["cell"])
                changes = differences(stored.get("arguments", {}), self._arguments(cell))
                rows[cell], inputs[cell] = stored["rows"], stored.get("inputs")
            self._refuse(changes)
        checked: set[Any] = set()
        for cell in sorted(rows, key=lambda cell: (cell[3], cell)):
            if inputs[cell] and not checked >= {cell[:2], cell[2]}:  # the first of its scenario or of its estimator
                checked |= {cell[:2], cell[2]}
                self._refuse(replay(set_up, cell, inputs[cell]), f"for generator {cell[0]!r}, scenario {cell[1]!r}, ")
        return rows

    def put(self, cell: Any, rows: list[dict[str, Any]], inputs: Description) -> None:
        # The arguments cover the estimands and all code better, since a worker has no source.
        made = {path: entry for path, entry in inputs.items() if not (isinstance(entry, dict) and "code" in entry)}
        made = {path: entry for path, entry in made.items() if not path.startswith("estimands")}
        content = {"cell": cell, "rows": rows, "arguments": self._arguments(cell), "inputs": made}
        self._write(f"cell-{format_1.digest(cell)}.json", content)


def _same_in_format_2(old: Any, now: Any) -> bool:
    if isinstance(old, dict):  # a function, whose first digest is of compiled code and whose others are of source
        digests = now.get("code", []) if isinstance(now, dict) else []
        return len(digests) == 1 or (bool(digests) and old["source"] in (None, *digests))
    if isinstance(old, str) and isinstance(now, list) and old.startswith(f"{now[0]} "):  # an estimator
        return old == f"{now[0]} {format_1.digest(now[1:])}"
    is_number = old == "= None" or (str(old).startswith("= ") and isinstance(now, int | float | None))
    return not is_number or old == f"= {now!r}"
