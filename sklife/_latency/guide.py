"""Where the latency model's peaks are looked for."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._inference.guide import Guide
from .._inference.laplace import Mode
from .._inference.ridge import along_ridge
from .._support.typing import Array
from .cliff import Lifted
from .density import LatencyDensity

EXCESSES = (-0.5, -0.1, -0.02, 0.02, 0.1, 0.4, 1.5, 8.0)  # or log rate ratios, at one SD of the total dose
BEND_LEVELS = tuple((np.arange(9) + 0.5) / 9)  # quantiles of the prior
_SHORTEST_LAG = 0.7
_LOWEST_PEAK, MOST_PEAKS = 12, 4


def grid(
    density: LatencyDensity,
    lags: int | Sequence[float] = 14,
    cv: float = 0.4,
    bend_levels: Sequence[float] = BEND_LEVELS,
    excesses: Sequence[float] = EXCESSES,
) -> Array:
    """Points, as (lag, bend, effect, coordinate). `lags` may be their number."""
    space, model = density.space, density.model
    times = np.geomspace(_SHORTEST_LAG, density.longest_time, lags) if isinstance(lags, int) else lags
    timings = [dict(zip(model.timing, (lag, cv))) for lag in (times if model.timing else [1.0])]
    bends: list[dict[str, float]] = [{}]
    if model.bend and model.bend not in model.slope_names:
        prior = space.parameters[model.bend].sample(4000, np.random.default_rng(0))
        bends = [{model.bend: value} for value in np.quantile(prior, bend_levels)]
    points = np.empty((len(timings), len(bends), len(excesses), space.n_dim))
    for column, bend in enumerate(bends):
        unit = (density.spread / model.pivot) ** (1 - bend.get("dose_power", 1)) / density.spread
        points[:, column] = [space.point(bend | {"effect": unit * size}) for size in excesses]
    return points + np.array([space.point(timing) for timing in timings])[:, None, None]


def peaks(points: Array, heights: Array, most: int = MOST_PEAKS) -> list[Array]:
    """The local maxima of a `grid`, the highest first."""
    heights = heights.reshape(points.shape[:-1])
    best = heights.max(axis=2)
    found = np.argwhere((best >= ndimage.maximum_filter(best, 3)) & (best >= best.max() - _LOWEST_PEAK))
    found = found[np.argsort(-best[*found.T])][:most]
    return [points[lag, bend, heights[lag, bend].argmax()] for lag, bend in found]


class LatencyGuide(Guide):
    """`posterior` is the density over its own coordinates, which those of the sampler may lift."""

    def __init__(self, posterior: LatencyDensity) -> None:
        super().__init__(Lifted(posterior, posterior.cliff) if posterior.cliff else posterior)
        self.posterior = posterior
        model = posterior.model
        self.ridge = next(iter(model.timing), model.bend)
        self.loose = [model.bend, *model.timing] if model.bend else []

    def tiled(self, mode: Mode) -> list[Mode]:
        """A threshold is tiled too, even beside a lag: its kinks make any one peak look far too narrow."""
        model, tiles = self.posterior.model, super().tiled(mode)
        if model.dose_response == "threshold" and model.timing:
            tiles += along_ridge(self.density, None, mode, self.density.space.slices["dose_threshold"].start)
        return tiles

    def starts(self) -> Sequence[Array]:
        points, cliff = grid(self.posterior), self.posterior.cliff
        found = peaks(points, self.posterior(points.reshape(-1, self.posterior.n_dim)))
        return list(cliff.free(np.array(found))) if cliff else found
