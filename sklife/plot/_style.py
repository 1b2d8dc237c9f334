"""What the figures share."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._estimator.comparison import for_reporting, notes_by_model
from .._results.digits import digits_to_tell_apart, number
from .._results.report import serious_notes
from .._support.notes import Note, serious
from .._support.typing import Array

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes serve for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>PX"
GREY = "#666666"
DOTTED = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}  # for a line of reference
_LETTERS_PER_INCH = 14  # of small type
_OVERHANG = 1.3  # a legend may be this many times as wide as its axes
_KEY_LETTERS = 6  # the room that a key takes beside its label
_AXIS_LABEL_POINTS = 32  # the depth of the ticks and the label under an axis
# The room along an axis, in font sizes, that one letter takes, and a whole label when it slants or stands upright.
_LETTER_WIDTH, _SLANTED_ROOM, _UPRIGHT_ROOM = 0.6, 2.0, 1.15
_CATEGORY_INCHES, _WIDEST = 0.22, 11.0  # room for an upright label, in a figure no wider than a page on its side
# A log axis that spans a smaller factor than the first gets even ticks; past the second, only powers of 10 fit.
_NARROW_SPAN, _WIDE_SPAN = 8, 300


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib, from sklife's 'plot' extra: pip install matplotlib") from error
    return pyplot


def text(label: Any) -> str:
    """A user's label, which matplotlib must read neither as mathematics nor as one to hide from a legend."""
    label = str(label).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def fitted(model: Any, *kinds: type) -> Any:
    """The estimator in `model`, which may be a pipeline. It must be of one of any `kinds`."""
    model = for_reporting(model)[0]
    if kinds and not isinstance(model, kinds):
        wanted = " or a ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"This plot is for a {wanted}; got a {type(model).__name__}.")
    return model


def axes(ax: Any, model: Any = None, size: tuple[float, float] = (5.6, 3.8), table: Any = None, **options: Any) -> Any:
    """`ax`, or new axes; stamped with the cautions and alarms of a model and of its `table`, or of a dict of models."""
    if ax is None:
        ax = pyplot().figure(figsize=size, layout="constrained").add_subplot(**options)
        ax.spines[["top", "right"]].set_visible(False)
    if isinstance(model, Mapping):
        stamp(ax, notes_by_model({name: serious(each.notes_) for name, each in model.items()}))
    elif model is not None:
        stamp(ax, model.notes_ if table is None else serious_notes(table, model.notes_))
    return ax


def stacked_axes(ax: Any, n: int, each: str, height: float) -> Array:
    """`n` panels, one for `each` thing: the user's list of axes, or new ones above one another."""
    if ax is None:
        ax = pyplot().subplots(n, figsize=(6.4, height), sharex=True, layout="constrained")[1]
    if np.size(ax) != n:
        raise ValueError(f"ax must hold {n} axes, one for each {each}; got {np.size(ax)}.")
    for panel in np.ravel(ax):
        panel.spines[["top", "right"]].set_visible(False)
    return np.ravel(ax)


def inches(ax: Any) -> Array:
    """The width and height of some axes, which may be in a subfigure."""
    return ax.bbox.size / ax.figure.dpi


def width_for(n_categories: int, least: float) -> float:
    return float(np.clip(_CATEGORY_INCHES * n_categories, least, _WIDEST))


def stamp(ax: Any, notes: Sequence[Note]) -> None:
    """Alarms go above the axes on the right, and cautions on the left. Those of a model drawn before stay."""
    alarms = [*filter(None, ax.get_title("right").split(", ")), *(n.text for n in notes if n.severity == "alarm")]
    if any(note.severity == "alarm" for note in notes):
        style = {"color": COLOURS[1], "fontweight": "bold", "fontsize": "medium"}
        ax.set_title(", ".join(dict.fromkeys(alarms)), loc="right", **style)
    width = max(int(_LETTERS_PER_INCH * inches(ax)[0]), 30)
    lines = ax.get_title("left").strip("\n").splitlines()
    cautions = [textwrap.fill(text(note.text), width) for note in notes if note.severity == "caution"]
    if cautions := [each for each in cautions if each not in "\n".join(lines)]:
        room_for_alarms = [""] if alarms else []
        ax.set_title("\n".join(cautions + lines + room_for_alarms), loc="left", color=COLOURS[1], fontsize="small")


def _depth_below(ax: Any) -> float:
    """How far the ticks and the label reach below some axes, in points."""
    if not ax.axison:
        return 0
    turned = [tick.get_window_extent().height for tick in ax.get_xticklabels() if tick.get_rotation()]
    return _AXIS_LABEL_POINTS + 72 * max(turned, default=0) / ax.figure.dpi


def legend_outside(ax: Any, handles: Mapping[str, Any] | None = None, **options: Any) -> None:
    """A legend below the axes and their label, where it covers neither the data nor a stamp."""
    from matplotlib import transforms

    found = handles or dict(zip(*ax.get_legend_handles_labels()[::-1]))
    room = _OVERHANG * _LETTERS_PER_INCH * inches(ax)[0]
    fits = sum(len(label) + _KEY_LETTERS for label in found) < room
    below = transforms.offset_copy(ax.transAxes, ax.figure, y=-_depth_below(ax), units="points")
    ncols = len(found) if fits else max(int(room // (max(map(len, found)) + _KEY_LETTERS)), 1)
    style = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "ncols": ncols}
    ax.legend(found.values(), found, **style | {"frameon": False, "fontsize": "small", "columnspacing": 1.2} | options)


def dashes(series: int) -> str:
    return ("-", "--", "-.", ":")[series % 4]


def name_ticks(axis: Any, labels: Sequence[Any]) -> None:
    """A tick for each label. On an x axis they slant if they must; if they still do not fit, only some are shown."""
    names, places, style = [text(label) for label in labels], list(range(len(labels))), dict[str, Any]()
    if axis.axis_name == "x":
        room = 72 * inches(axis.axes)[0] / len(names) / axis.get_majorticklabels()[0].get_fontsize()
        needed = _LETTER_WIDTH * (max(map(len, names)) + 1)
        if needed > room and needed > _SLANTED_ROOM:
            slanted = room >= _SLANTED_ROOM
            style = {"rotation": 35, "ha": "right"} if slanted else {"rotation": 90, "ha": "center"}
            needed = _SLANTED_ROOM if slanted else _UPRIGHT_ROOM
        step = int(np.ceil(needed / room))
        places = [*places[: len(places) - step : step], places[-1]]  # the last may be a total
    axis.set_ticks(places, [names[place] for place in places], **style)


def plain_log(axis: Any) -> None:
    """A log scale with ticks such as 0.5, 1 and 2."""
    from matplotlib import ticker

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = axis.get_view_interval()
    wide = ticker.LogLocator(subs=(1,) if high / low > _WIDE_SPAN else (1, 2, 5))
    axis.set_major_locator(wide if high / low > _NARROW_SPAN else ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
    axis.set_minor_locator(ticker.NullLocator())


def colour_bar(ax: Any, colours: Any, levels: Array, label: str, **options: Any) -> None:
    """`levels` are odds ratios, and the colours are of their logs."""
    digits = digits_to_tell_apart(levels.tolist(), 3)
    bar = ax.figure.colorbar(colours, ax=ax, label=label, **options)
    bar.set_ticks(np.log(levels), labels=[number(level, digits) for level in levels])


def null_line(ax: Any, null: float = 1) -> None:
    """A dotted line at no effect."""
    ax.axhline(null, **DOTTED)


def percent(axis: Any) -> None:
    from matplotlib import ticker

    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{100 * value:g}%"))
