"""What one call draws on some axes, so that it can be told from what other calls drew there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.typing import Array
from ._style import COLOURS, MARKERS, dashes, inches, legend_outside, name_ticks, text

_SPREAD = 0.76  # the share of a category's room over which its intervals are set side by side
_LINE_HEIGHT = 1.2  # in font sizes
_SEPARATORS = " ,\n"


@dataclass
class _Named:
    """A series' `name` within its layer, and the `key` that the legend has for it."""

    artist: Any
    name: str
    key: str


@dataclass
class _Dodged:
    """The `artists` of one series at some categories on an `axis`, now `shift` away from them."""

    series: int
    axis: int
    artists: list[Any]
    shift: float = 0

    def move_to(self, shift: float) -> None:
        self._move(lambda places: places + shift - self.shift)
        self.shift = shift

    def make_room(self, place: int) -> None:
        """Move the artists from `place` onward along by one, for a new category."""
        self._move(lambda places: places + (places > place - 0.5))

    def _move(self, to: Callable[[Array], Array]) -> None:
        def moved(points: Any) -> Array:
            points = np.array(points, dtype=float)
            points[..., self.axis] = to(points[..., self.axis])
            return points

        for artist in self.artists:
            if hasattr(artist, "set_segments"):
                artist.set_segments([moved(path.vertices) for path in artist.get_paths()])
            elif hasattr(artist, "get_xydata"):
                artist.set_data(moved(artist.get_xydata()).T)
            else:
                artist.xy = artist.xyann = tuple(moved(artist.xy))


@dataclass
class Layer:
    """A plot makes a layer, draws through it, and ends with `finish`.

    Its series take the colours, dashes and markers after those of the `earlier` layers, or the user's `color`.
    """

    ax: Any
    color: Any = None
    label: Any = None
    n_series: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        # Layers are kept on their artists, so that clearing the axes forgets them.
        held = (getattr(artist, "sklife_layer", None) for artist in self.ax.lines)
        self.earlier: list[Layer] = list({id(layer): layer for layer in held if layer}.values())
        self.first: int = max((layer.first + layer.n_series for layer in self.earlier), default=0)
        self.categories: list[Any] = list(self.earlier[-1].categories) if self.earlier else []
        self.keyed: list[_Named] = []
        self.neutrals: list[Any] = []
        self.dodged: list[_Dodged] = []
        self.words: list[Sequence[str]] = []
        self._views = [(axis.get_scale(), axis.get_view_interval().copy()) for axis in self._axis_pair]
        self._n_lines, self._n_keys = len(self.ax.lines), len(self.ax.get_legend_handles_labels()[1])
        if self.earlier:
            self.ax.autoscale()

    @property
    def _axis_pair(self) -> tuple[Any, Any]:
        return self.ax.xaxis, self.ax.yaxis

    def colour(self, series: int = 0, usual: Any = None) -> Any:
        """The user's colour; or else, in the first layer, any `usual` one; or else the next in turn."""
        self.n_series = max(self.n_series, series + 1)
        if self.color is not None:
            return self.color
        return COLOURS[(self.first + series) % len(COLOURS)] if usual is None or self.earlier else usual

    def marker(self, series: int = 0) -> str:
        return MARKERS[(self.first + series) % len(MARKERS)]

    def line(self, x: Any, y: Any, series: int = 0, name: str | None = "", **style: Any) -> Any:
        """A curve. With None for a `name`, it is never in the legend."""
        style = {"linestyle": dashes(self.first + series)} | style | {"color": self.colour(series, style.get("color"))}
        return self.named(self.ax.plot(x, y, **style)[0], name)

    def band(self, places: Any, table: Any, series: int = 0, name: str = "") -> None:
        self.ax.fill_between(places, table["lower"], table["upper"], color=self.colour(series), alpha=0.2, linewidth=0)
        self.line(places, table["median"], series, name)

    def whiskers(
        self, places: Any, table: Any, series: int = 0, name: str | None = "", *, across: bool = False, **style: Any
    ) -> list[Any]:
        """Medians with their intervals; `across` lays them horizontally. Returns the artists."""
        median = table["median"].to_numpy()
        reach = np.abs([median - table["lower"].to_numpy(), table["upper"].to_numpy() - median])
        style = {"linestyle": "none", "markersize": 5, "linewidth": 1.4, "marker": self.marker(series)} | style
        style |= {"color": self.colour(series, style.get("color")), "xerr" if across else "yerr": reach}
        drawn = self.ax.errorbar(*((median, places) if across else (places, median)), **style)
        return list(self.named(drawn, name).get_children())

    def named(self, artist: Any, name: str | None) -> Any:
        if name is not None:
            self.keyed.append(_Named(artist, name, artist.get_label()))
        return artist

    def neutral(self, artist: Any) -> Any:
        """Mark an artist that keeps its own colour, such as grey, but takes this layer's once there are several."""
        self.neutrals.append(artist)
        return artist

    def places(self, names: Sequence[Any]) -> Array:
        """Where these categories lie. A new one goes before the next that the axes have, as a lag before a total."""
        place = len(self.categories)
        for name in reversed(dict.fromkeys(names)):
            if name not in self.categories:
                self.categories.insert(place, name)
                for each in (each for layer in self.earlier for each in layer.dodged):
                    each.make_room(place)
            place = self.categories.index(name)
        return np.array([self.categories.index(name) for name in names], dtype=float)

    def dodge(self, artists: list[Any], series: int = 0, *, across: bool = False) -> None:
        """Set these beside the other series at the same categories, and not on top of them."""
        self.dodged.append(_Dodged(self.first + series, int(across), artists))

    def figures(self, places: Array, figures: Sequence[str], **style: Any) -> list[Any]:
        """Text in the right margin, beside some rows."""
        style |= {"xycoords": ("axes fraction", "data"), "va": "center", "fontsize": "small"}
        return [self.ax.annotate(each, (1.02, place), **style) for place, each in zip(places, figures)]

    def finish(self, x: Sequence[str], y: Sequence[str], *, about: str = "", **legend: Any) -> Any:
        """`x` and `y` label the axes, in parts. A part that another layer lacks goes in the legend instead.

        So does `about`, which no axis states. Any `legend` options are matplotlib's. Returns the axes.
        """
        self.words, layers = [x, y, [about]], [*self.earlier, self]
        for line in self.ax.lines[self._n_lines :]:
            line.sklife_layer = self
        for place, axis in enumerate(self._axis_pair):
            if self.words[place]:
                axis.set_label_text(_shared([layer.words[place] for layer in layers if layer.words[place]]))
        if self.earlier:
            self._keep_views()
            for layer in layers:
                for artist in layer.neutrals:
                    artist.set_color(layer.colour())
        self._arrange([each for layer in layers for each in layer.dodged])
        _write_keys(layers)
        if self.earlier or len(self.ax.get_legend_handles_labels()[1]) > self._n_keys:
            if legend:
                self.ax.legend(frameon=False, **legend)
            else:
                legend_outside(self.ax)
        return self.ax

    def _keep_views(self) -> None:
        for axis, (scale, view) in zip(self._axis_pair, self._views):
            if axis.get_scale() == scale:
                ends = [*view, *axis.get_view_interval()]
                self.ax.set(**{f"{axis.axis_name}lim": (min(ends), max(ends))})

    def _arrange(self, dodged: list[_Dodged]) -> None:
        series, n = sorted({each.series for each in dodged}), len(self.categories)
        for each in dodged:
            each.move_to(_SPREAD * ((series.index(each.series) + 0.5) / len(series) - 0.5))
        if not n:
            return
        across = self.dodged[0].axis == 1
        name_ticks(self._axis_pair[across], self.categories)
        self.ax.set(**{"ylim": (n - 0.5, -0.5)} if across else {"xlim": (-0.5, n - 0.5)})
        if across:  # every row needs its name and its figures, so they shrink to fit
            row_points = 72 * inches(self.ax)[1] / n / _LINE_HEIGHT
            figure_points = row_points if len(series) == 1 else row_points * _SPREAD / len(series)
            figures = [artist for each in dodged for artist in each.artists if hasattr(artist, "get_fontsize")]
            for words, most in ((self.ax.get_yticklabels(), row_points), (figures, figure_points)):
                for word in words:
                    word.set_fontsize(min(word.get_fontsize(), most))


def _bare(parts: Sequence[str]) -> list[str]:
    return [part.strip(_SEPARATORS) for part in parts]


def _shared(labels: list[Sequence[str]]) -> str:
    """The quantities, which are the labels' first parts, and the other parts that hold for all."""
    quantities = " or ".join(dict.fromkeys(parts[0] for parts in labels))
    common = [part for part in labels[-1][1:] if all(part.strip(_SEPARATORS) in _bare(other) for other in labels)]
    return quantities + "".join(common)


def _write_keys(layers: list[Layer]) -> None:
    """Each series is known by its layer's label, or else by what only that layer says; and then by its own name."""
    said = [_bare([part for parts in layer.words for part in parts]) for layer in layers]
    keys: list[list[str]] = []
    for layer, parts in zip(layers, said):
        names = [each.name for each in layer.keyed]
        own = [part for part in parts if part and not all(part in other for other in said)]
        if layer.label is not None:
            own, names = [text(layer.label)], names if len(names) > 1 else [""]
        keys.append([", ".join(filter(None, [*own, name])) for name in names])
    for number, (layer, own) in enumerate(zip(layers, keys), 1):
        others = [key for other in keys if other is not own for key in other]
        unclear = layer.label is None and len(layers) > 1 and any(not key or key in others for key in own)
        for each, key in zip(layer.keyed, own):
            if each.artist.get_label() == each.key:  # or else the user has renamed it since
                each.key = ", ".join(filter(None, [f"Series {number}" if unclear else "", key])) or "_nolegend_"
                each.artist.set_label(each.key)
