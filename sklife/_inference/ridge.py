"""A weakly identified coordinate has a long tail along which the others bend, and a single Gaussian misses both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, special

from .._support.logs import TINY
from .._support.typing import Array
from .laplace import Batched, Mode, climb

LEAST_TILES = 3
_DEPTH, _MOST_STEPS = 6.0, 12  # a ridge is traced to each side until its log mass falls this far, or for so many steps
_SPACING, _LONGEST_STEP = 0.8, 0.5  # in SDs along the ridge; and in coordinates, lest a wide ridge's bend be missed
_TILE_LENGTH = 0.6  # a tile's SD along the ridge, in steps, at which neighbours overlap smoothly
_POINTS_PER_TILE = 8  # at which the ridge's own distribution is tabulated
_TILES_BEYOND = 3  # over which it is carried on past each end, for the mass of its tails
_MOST_LEAN = 1.0  # in SDs; a larger skew is beyond what a third derivative can tell
_SHORTEST_STEP = 1e-3  # in normal scores, which keeps the map invertible across a deep valley


@dataclass
class Tile(Mode):
    """A Gaussian on a ridge along `axis`; and its `section`, which is a Gaussian of the other coordinates there."""

    axis: int
    section: Mode


def _section(log_density: Batched, gradient: Batched | None, axis: int, held: float, start: Mode) -> Mode | None:
    def conditional(others: Array) -> Array:
        return log_density(np.insert(others, axis, held, axis=1))

    if gradient is None:
        return climb(conditional, None, start.centre, tolerance=0.5, root=start.root)

    def slopes(others: Array) -> Array:
        return np.delete(gradient(np.insert(others, axis, held, axis=1)), axis, axis=1)

    # The curvature is that before the last step, and its error in the section's mass grows with the dimensions.
    return climb(conditional, slopes, start.centre, tolerance=1 / len(start.centre), root=start.root)


def across(mode: Mode, axis: int) -> Mode:
    """The Gaussian of the other coordinates, with the one at `axis` held at its centre."""
    unmoved = np.linalg.svd(mode.root[axis][None])[2][1:].T
    return Mode(np.delete(mode.centre, axis), np.delete(mode.root, axis, axis=0) @ unmoved, mode.height)


def tiles_of(sections: dict[float, Mode], axis: int) -> list[Mode]:
    """The heaviest first, from the sections at three or more evenly spaced places."""
    places = sorted(sections)
    centres, tiles = np.array([np.insert(sections[place].centre, axis, place) for place in places]), list[Mode]()
    for place, centre, step in zip(places, centres, np.gradient(centres, axis=0)):
        root = np.column_stack([np.insert(sections[place].root, axis, 0, axis=0), _TILE_LENGTH * step])
        tiles.append(Tile(centre, root, sections[place].height, axis, sections[place]))
    return sorted(tiles, key=lambda tile: -tile.log_mass)


def sections_of(
    log_density: Batched, gradient: Batched | None, mode: Mode, axis: int, depth: float = _DEPTH
) -> dict[float, Mode]:
    """The peaks of the other coordinates at even steps along `axis`, until their log mass has fallen by `depth`."""
    spread, middle = float(np.linalg.norm(mode.root[axis])), float(mode.centre[axis])
    spacing = min(_SPACING * spread, _LONGEST_STEP)
    tangent = np.delete(mode.root, axis, axis=0) @ mode.root[axis] / spread**2
    sections = {middle: across(mode, axis)}
    for side in (-1, 1):
        previous, stride = sections[middle], side * spacing * tangent
        for place in (middle + side * k * spacing for k in range(1, _MOST_STEPS + 1)):
            guess = replace(previous, centre=previous.centre + stride)
            if (found := _section(log_density, gradient, axis, place, guess)) is None:
                break
            sections[place], stride, previous = found, found.centre - previous.centre, found
            if found.log_mass < max(each.log_mass for each in sections.values()) - depth:
                break
    return sections


def along_ridge(log_density: Batched, gradient: Batched | None, mode: Mode, axis: int) -> list[Mode]:
    """Gaussians that tile the posterior along one coordinate, the heaviest first."""
    sections = sections_of(log_density, gradient, mode, axis)
    return tiles_of(sections, axis) if len(sections) >= LEAST_TILES else [mode]


def _leaning(tiles: Sequence[Tile], gradient: Batched) -> list[Mode]:
    """The tiles' sections, moved from their peaks toward their means.

    A skewed section leans by its mean slope under its own Gaussian, which second differences give. In many dimensions
    that adds up to far more than warm-up can learn.
    """
    axis, roots = tiles[0].axis, np.array([tile.section.root for tile in tiles])
    steps = np.insert(roots, axis, 0, axis=1).mT
    offsets = np.concatenate([np.zeros_like(steps[:, :1]), steps, -steps], axis=1)
    points = np.array([tile.centre for tile in tiles])[:, None] + offsets
    slopes = gradient(points.reshape(-1, points.shape[2])).reshape(points.shape) @ steps.mT
    leans = np.nan_to_num(slopes[:, 0] + (slopes[:, 1:] - slopes[:, :1]).sum(axis=1) / 2).clip(-_MOST_LEAN, _MOST_LEAN)
    return [
        Mode(tile.section.centre + root @ lean, root, tile.height + lean @ lean / 2)
        for tile, root, lean in zip(tiles, roots, leans)
    ]


def _normal_scores(places: Array, log_masses: Array) -> tuple[Array, Array]:
    """A fine grid over the evenly spaced `places`, and its normal scores under the density that they sample."""
    beyond = _TILES_BEYOND * _POINTS_PER_TILE
    step = (places[1] - places[0]) / _POINTS_PER_TILE
    edges = places[0] + step * np.arange(-beyond, (len(places) - 1) * _POINTS_PER_TILE + beyond + 1)
    middles = edges[:-1] + step / 2
    inside = middles.clip(places[0], places[-1])
    curve = interpolate.CubicSpline(places, log_masses)
    mass = special.softmax(curve(inside) - np.abs(curve(inside, 1) * (middles - inside)))
    below, above = mass.cumsum()[:-1].clip(TINY), mass[::-1].cumsum()[-2::-1].clip(TINY)
    scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))[beyond - 1 : 1 - beyond]
    return edges[beyond:-beyond], scores + _SHORTEST_STEP * (np.arange(len(scores)) - len(scores) / 2)


class Straightened:
    """Coordinates in which a tiled ridge is nearly a standard normal.

    The first is the normal score of the place on the ridge. The rest are whitened about the ridge's crest there.
    """

    def __init__(self, tiles: Sequence[Tile], gradient: Batched | None) -> None:
        self._axis = tiles[0].axis
        tiles = sorted(tiles, key=lambda tile: tile.centre[self._axis])
        places = np.array([tile.centre[self._axis] for tile in tiles])
        sections = _leaning(tiles, gradient) if gradient else [tile.section for tile in tiles]
        self._ends = places[0], places[-1]
        self._crest = interpolate.CubicSpline(places, [section.centre for section in sections])
        # Triangular roots are unique, so they change smoothly from one section to the next.
        uppers = np.array([np.linalg.qr(section.root.T, mode="r") for section in sections])
        uppers *= np.sign(np.diagonal(uppers, axis1=1, axis2=2))[..., None]
        self._root = interpolate.make_interp_spline(places, uppers.mT, k=1)
        grid, scores = _normal_scores(places, np.array([section.log_mass for section in sections]))
        self._place = interpolate.make_interp_spline(scores, grid, k=1)
        self._score = interpolate.make_interp_spline(grid, scores, k=1)

    def _sections(self, place: Array) -> tuple[Array, Array]:
        """Centres and roots. Past the ends the crest goes straight on, and the root stays as it is."""
        inside = place.clip(*self._ends)
        return self._crest(inside) + self._crest(inside, 1) * (place - inside)[:, None], self._root(inside)

    def outward(self, white: Array) -> tuple[Array, Array]:
        place = self._place(white[:, 0])
        centre, root = self._sections(place)
        log_volume = np.log(self._place(white[:, 0], 1)) + np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return np.insert(centre + (root @ white[:, 1:, None])[..., 0], self._axis, place, axis=1), log_volume

    def inward(self, own: Array) -> Array:
        centre, root = self._sections(own[:, self._axis])
        across = np.linalg.solve(root, (np.delete(own, self._axis, axis=1) - centre)[..., None])[..., 0]
        return np.column_stack([self._score(own[:, self._axis]), across])
