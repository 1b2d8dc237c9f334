"""A page's code, and the outputs and figures that stand under it.

The `python` blocks of a page run in order, as one script. A `text` block straight after one is what it prints. An image
straight after either is the last figure that it draws.
"""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from sklife.exceptions import ConvergenceWarning, DataWarning

from . import ROOT, figures

BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<file>[^)]+)\)\n)?",
    re.MULTILINE | re.DOTALL,
)


@dataclass
class Result:
    printed: str
    figure: Figure | None


def with_code() -> list[Path]:
    every_page = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    return [page for page in every_page if blocks(page)]


def blocks(page: Path) -> list[re.Match[str]]:
    return list(BLOCK.finditer(page.read_text("utf-8")))


@contextlib.contextmanager
def _as_a_reader() -> Iterator[None]:
    """In an empty folder, at a wide terminal. A page that teaches must give no warning that it does not show."""
    pyplot.switch_backend("agg")
    wide = pd.option_context("display.width", 200, "display.max_columns", 30, "display.max_colwidth", 100)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), wide, warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        yield


def run(page: Path) -> list[Result]:
    """What each block prints and draws."""
    results, names = [], {"__name__": "page"}
    with _as_a_reader():
        for block in blocks(page):
            lines_before = block.string.count("\n", 0, block.start("code"))
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile("\n" * lines_before + block["code"], page, "exec"), names)
            lines = printed.getvalue().rstrip().splitlines()
            figure = pyplot.gcf() if pyplot.get_fignums() else None
            pyplot.close("all")
            if block["file"] and figure is None:
                raise ValueError(f"{page.name} shows {block['file']}, but the code above it draws nothing.")
            results.append(Result("".join(line.rstrip() + "\n" for line in lines), figure))
    return results


def refresh(page: Path) -> None:
    results = iter(run(page))

    def rewritten(block: re.Match[str]) -> str:
        result = next(results)
        if block["file"] and result.figure:
            figures.save(result.figure, page.parent / block["file"])
        printed = f"\n```text\n{result.printed}```\n" if result.printed else ""
        return f"```python\n{block['code']}```\n{printed}{block['image'] or ''}"

    page.write_text(BLOCK.sub(rewritten, page.read_text("utf-8")), "utf-8")
