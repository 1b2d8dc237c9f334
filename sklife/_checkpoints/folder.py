"""A grid's checkpoint: grid.json, which describes the grid, and one file for each finished cell.

Two more files appear when they are needed. changing.json lists the values that were seen to change while the grid ran,
which are not its settings; of those that were only reordered, which still are, it keeps an entry that ignores order.
grid-2.json describes, in format 2, the grid of a folder that was begun in format 1.
"""

import json
from pathlib import Path
from typing import Any, Self

from .._support.atomic import replacing
from .._version import __version__
from . import format_1
from .description import describe_grid, differing_paths, explain

FORMAT = 2
_MOST_DIFFERENCES_SHOWN = 3


def _write(path: Path, content: Any) -> None:
    with replacing(path) as file:
        file.write(json.dumps(content).encode())


def _damaged(path: Path) -> ValueError:
    return ValueError(f"{str(path)!r} is damaged, or is not sklife's. Use a new folder.")


def _unordered_entries(grid: dict[str, Any]) -> dict[str, Any]:
    return {path: entry for part in describe_grid(grid, unordered=True).values() for path, entry in part.items()}


class Checkpoint:
    """`grid` holds everything that decides a cell's result. Add cells inside a ``with`` block."""

    def __init__(self, folder: Any, grid: dict[str, Any]) -> None:
        self._folder, self._grid = Path(folder), grid
        self._header, self._later_header = self._folder / "grid.json", self._folder / "grid-2.json"
        self._changing_file = self._folder / "changing.json"
        self._description, self._unordered = describe_grid(grid), _unordered_entries(grid)
        self._has_new_cells = False
        self._folder.mkdir(parents=True, exist_ok=True)
        if not self._header.exists():
            if any(self._folder.glob("cell-*.json")):
                raise ValueError(f"{str(folder)!r} has cells but no grid.json to say whose they are. Use a new folder.")
            self._changing_file.unlink(missing_ok=True)  # left by an earlier grid
            self._write_header(self._header)
        self._version, stored = self._read_header(self._header)
        if self._version == 1 and self._later_header.exists():
            self._version, stored = self._read_header(self._later_header)
        if self._version == 1:
            described = format_1.describe(grid)
            self._refuse([part for part in described if stored.get(part) != described[part]], [])
        else:
            self._compare(stored)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._has_new_cells:
            self._record_changing()

    def _write_header(self, path: Path) -> None:
        _write(path, {"sklife_checkpoint_format": FORMAT, "written_by": __version__, "grid": self._description})

    def _read_header(self, path: Path) -> tuple[int, dict[str, Any]]:
        try:
            stored = json.loads(path.read_text())
            version = int(stored["sklife_checkpoint_format"])
        except (ValueError, LookupError, TypeError) as error:
            raise _damaged(path) from error
        if version > FORMAT:
            raise ValueError(
                f"{str(self._folder)!r} has format {version}, from the newer sklife {stored.get('written_by')}. "
                "Upgrade sklife."
            )
        grid = stored.get("grid")
        if not isinstance(grid, dict):
            raise _damaged(path)
        if version != 1 and not all(isinstance(grid.get(part), dict) and part in grid[part] for part in self._grid):
            raise _damaged(path)
        return version, grid

    def _compare(self, stored: dict[str, Any]) -> None:
        (changing, reordered), parts, details = self._changing(), [], []
        changing |= {path for path, entry in reordered.items() if self._unordered.get(path) == entry}
        for part, entries in self._description.items():
            if paths := [path for path in differing_paths(stored[part], entries) if path not in changing]:
                parts.append(part)
                details += [explain(path, stored[part][path], entries[path]) for path in paths]
        self._refuse(parts, details[:_MOST_DIFFERENCES_SHOWN])

    def _refuse(self, parts: list[str], details: list[str]) -> None:
        """Raise if any part of the grid differs."""
        if parts:
            reason = f"{str(self._folder)!r} is the checkpoint of another grid: it differs in {' and '.join(parts)}."
            advice = "Only n_replicates may change. Use a new folder; this one is untouched."
            raise ValueError(" ".join([reason, *details, advice]))

    def _changing(self) -> tuple[set[str], dict[str, Any]]:
        """The paths of the values that are free to change, and the entries of those whose order alone is."""
        try:
            stored = json.loads(self._changing_file.read_text())
            return set(stored["paths"]), dict(stored.get("reordered", {}))
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            return set(), {}

    def _record_changing(self) -> None:
        """Note what running the grid has changed: the counters and caches that its code did not show to be such."""
        now, (known, reordered) = describe_grid(self._grid), self._changing()
        if changed := {path for part in now for path in differing_paths(self._description[part], now[part])} - known:
            after = _unordered_entries(self._grid)
            kept = {path: after[path] for path in changed if path in after and after[path] == self._unordered.get(path)}
            _write(self._changing_file, {"paths": sorted(known | (changed - set(kept))), "reordered": reordered | kept})

    def _path(self, cell: tuple[Any, ...]) -> Path:
        return self._folder / f"cell-{format_1.digest(cell)}.json"

    def get(self, cell: tuple[Any, ...]) -> list[dict[str, Any]] | None:
        """A finished cell's rows. One that is missing or unreadable is simply run again."""
        try:
            return json.loads(self._path(cell).read_text())["rows"]
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            return None

    def put(self, cell: tuple[Any, ...], rows: list[dict[str, Any]]) -> None:
        if not self._has_new_cells:
            if self._version == 1:
                self._write_header(self._later_header)
            self._record_changing()  # now as well as at the end, which a killed run does not reach
            self._has_new_cells = True
        _write(self._path(cell), {"cell": cell, "rows": rows})
