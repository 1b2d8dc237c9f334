"""Figures that say what they show, so that a test can tell a stale one from one in another font."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from PIL import Image

_DOTS_PER_INCH = 100


def _extent(parts: list[np.ndarray]) -> str:
    """The least, mean and greatest x of some points, and the same of y."""
    points = np.concatenate([np.zeros((0, 2)), *parts])
    points = points[np.isfinite(points).all(axis=1)]
    summaries = (np.min, np.mean, np.max) if len(points) else ()
    return " ".join(f"{summary(axis):.4g}" for axis in points.T for summary in summaries)


def _of_axes(ax: Axes) -> list[str]:
    legend = ax.get_legend()
    words = [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale(), ax.get_yscale()]
    words += [text.get_text() for text in legend.get_texts()] if legend else []
    lines = [" | ".join(words), "lines " + _extent([np.asarray(line.get_xydata()) for line in ax.lines])]
    for each in ax.collections:
        if isinstance(each, ContourSet):
            lines.append(f"contours {each.zmin:.4g} {each.zmax:.4g}")
        elif isinstance(each, LineCollection | PolyCollection):
            lines.append("intervals " + _extent([np.asarray(path.vertices) for path in each.get_paths()]))
    corners = [bar.get_patch_transform().transform(bar.get_path().vertices) for bar in ax.patches]
    return [*lines, "shapes " + _extent(corners)]


def describe(figure: Figure) -> str:
    """Its words, and where its lines, intervals and bars lie. Colour bars follow from the rest."""
    return "\n".join(line for ax in figure.axes if ax.get_label() != "<colorbar>" for line in _of_axes(ax))


def save(figure: Figure, path: Path) -> None:
    """A figure that shows the same is left as it is, which keeps copies of it out of the history."""
    description = describe(figure)
    if description != stored_description(path):
        figure.savefig(path, dpi=_DOTS_PER_INCH, bbox_inches="tight", metadata={"Description": description})


def stored_description(path: Path) -> str:
    if not path.exists():
        return ""
    with Image.open(path) as image:
        return image.info.get("Description", "")
