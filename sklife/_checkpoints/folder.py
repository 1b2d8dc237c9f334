"""A grid's checkpoint: grid.json, which describes the grid, and one file for each finished cell.

A folder that was begun in an earlier format gains grid-3.json with its first new cell.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._support.atomic import replacing
from .._version import __version__
from . import format_1, format_2
from .description import Description, describe, differences, is_code

FORMAT = 3
MOST_DIFFERENCES_SHOWN = 3


def _write(path: Path, content: Any) -> None:
    with replacing(path) as file:
        file.write(json.dumps(content).encode())


class Checkpoint:
    """`grid` holds run_grid's arguments. A folder that was written with others is refused."""

    def __init__(self, folder: Any, grid: dict[str, Any]) -> None:
        self._folder, self._grid = Path(folder), grid
        self._description = {part: describe(part, given) for part, given in grid.items()}
        self._hints: list[str] = []
        self._folder.mkdir(parents=True, exist_ok=True)
        if not (self._folder / "grid.json").exists():
            if any(self._folder.glob("cell-*.json")):
                raise ValueError(f"{str(folder)!r} has cells but no grid.json to say whose they are. Use a new folder.")
            for left_over in self._folder.glob("grid-[23].json"):
                left_over.unlink()
            self._write_header("grid.json")
        self._format, stored = self._read_header(
            max(self._folder.glob("grid-[23].json"), default=self._folder / "grid.json")
        )
        if found := {part: changes for part in grid if (changes := self._changes(part, stored[part]))}:
            raise self.refusal(" and ".join(found), [change for changes in found.values() for change in changes])

    def _write_header(self, name: str) -> None:
        header = {"sklife_checkpoint_format": FORMAT, "written_by": __version__, "grid": self._description}
        _write(self._folder / name, header)

    def _read_header(self, path: Path) -> tuple[int, dict[str, Any]]:
        try:
            stored = json.loads(path.read_text())
            version = int(stored["sklife_checkpoint_format"])
            if version == 1:
                return version, {part: stored["grid"][part] for part in self._grid}
            if version <= FORMAT:
                return version, {part: dict(stored["grid"][part]) for part in self._grid}
        except (ValueError, LookupError, TypeError) as error:
            raise ValueError(f"{str(path)!r} is damaged, or is not sklife's. Use a new folder.") from error
        raise ValueError(f"{str(path)!r} has format {version}, from a newer sklife. Upgrade sklife.")

    def _changes(self, part: str, stored: Any) -> list[str]:
        given, now = self._grid[part], self._description[part]
        if self._format == 1:
            return [] if stored == format_1.describe(given) else [f"{part} has changed."]
        if self._format == 2:
            changing: dict[str, Any] = {}
            with suppress(FileNotFoundError, ValueError):
                changing = json.loads((self._folder / "changing.json").read_text())
            ignored = [*changing.get("paths", ()), *changing.get("reordered", ())]
            return format_2.differences(stored, part, given, ignored)
        # What a generator or a maker of estimators names may be a counter or a log. It counts by the data and the
        # estimator that come of it, and serves here only to explain a change in those.
        makers = [
            f"estimators[{name!r}]" for name, each in self._grid["estimators"].items() if not hasattr(each, "fit")
        ]
        changes: list[str] = []
        for path, sentence in differences(stored, now).items():
            is_hint = " > " in path and not is_code(now[path]) and path.startswith(("generators", "scenarios", *makers))
            (self._hints if is_hint else changes).append(sentence)
        return changes

    def refusal(self, what: str, changes: list[str]) -> ValueError:
        reason = f"{str(self._folder)!r} is the checkpoint of another grid: it differs in {what}."
        advice = "Only n_replicates may change. Undo the change, or use a new folder; this one is untouched."
        shown = [*changes[:MOST_DIFFERENCES_SHOWN], *self._hints[:MOST_DIFFERENCES_SHOWN]]
        return ValueError(" ".join([reason, *shown, advice]))

    def cells(self) -> Iterator[tuple[Any, list[dict[str, Any]], Description]]:
        """Each finished cell, its rows, and what it was given. One that is unreadable is simply run again."""
        for path in self._folder.glob("cell-*.json"):
            with suppress(ValueError, LookupError, TypeError):
                stored = json.loads(path.read_text())
                yield tuple(stored["cell"]), stored["rows"], stored.get("inputs", {})

    def put(self, cell: tuple[Any, ...], rows: list[dict[str, Any]], inputs: Description) -> None:
        if self._format < FORMAT:
            self._write_header(f"grid-{FORMAT}.json")
            self._format = FORMAT
        made = {path: entry for path, entry in inputs.items() if path.startswith(("data", "estimator(data)"))}
        _write(self._folder / f"cell-{format_1.digest(cell)}.json", {"cell": cell, "rows": rows, "inputs": made})
