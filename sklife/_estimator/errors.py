"""The check of a fit's errors: whether the units' scores vary as much as the model says that they should.

Along any direction of the linear predictor, the squares of independent scores add up to the curvature if the model is
right. Along the direction in which the posterior moves with an effect, their ratio is that of the effect's robust
(sandwich) variance to the model's. So the check needs only draws and a design, whatever the exposure's structure.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from .._results.effects import Effect
from .._support.typing import Array, Params
from .modelled import DesignedTable

_TOO_NARROW = 1.25  # the ratio of a robust standard error to the model's, past which a 95% interval covers 88%
_BY_CHANCE = 0.01  # how often data from the model may pass for too variable, over all the effects
_MOST_EFFECTS = 40  # that are checked, evenly spread through the table
_FEWEST_DRAWS, _MOST_DRAWS, _ELEMENTS = 100, 1000, 20_000_000  # of the predictor; the last is draws times rows


def _directions(modelled: DesignedTable, draws: Params, effects: Array) -> tuple[Array, Array]:
    """The predictor's mean in each row; and its (effect, row) slopes on each effect, for one posterior SD of it."""
    n_draws = min(np.clip(_ELEMENTS // modelled.eta.n_outputs, _FEWEST_DRAWS, _MOST_DRAWS), effects.shape[1])
    chosen = np.linspace(0, effects.shape[1] - 1, n_draws).astype(int)
    # Normal scores of the ranks, so that no heavy tail decides the direction.
    normal = special.ndtri(stats.rankdata(effects[:, chosen], axis=1) / (n_draws + 1))
    weights = np.vstack([np.ones(n_draws), normal - normal.mean(axis=1, keepdims=True)]) / n_draws
    sums = modelled.eta.weighted_sums({name: value[chosen] for name, value in draws.items()}, weights)
    return sums[0], sums[1:]


def _clear_ratio(scores: Array, weights: Array, curvature: float, chance: float) -> float:
    """A robust standard error over the model's; but 1 unless the scores vary more than `chance` allows."""
    variance = weights @ scores**2
    if not variance > curvature > 0:
        return 1.0
    # A sum that rests on a few large terms is as uncertain as a chi-square with few degrees of freedom.
    freedom = 2 * variance**2 / (weights @ scores**4)
    if special.chdtrc(freedom, freedom * variance / curvature) > chance:
        return 1.0
    # Only the share of the posterior's precision that comes from the data is in doubt.
    return float(np.sqrt(1 + (variance / curvature - 1) * min(curvature, 1)))


def understated_error(modelled: DesignedTable, weights: Array, draws: Params, effects: Sequence[Effect]) -> str | None:
    """In words, the effect whose robust error is furthest above the model's, if any is clearly so."""
    effects = effects[:: -(-len(effects) // _MOST_EFFECTS)]
    centre, directions = _directions(modelled, draws, np.array([effect.draws for effect in effects]))
    typical = {name: value.mean(axis=0, keepdims=True) for name, value in draws.items()}
    clusters, ratios = modelled.clusters(), []
    for direction in directions:
        scores, curvatures = modelled.derivatives(typical, centre, direction, weights)
        counts = weights
        if clusters is not None:
            scores, counts = np.bincount(clusters, weights * scores), np.ones(clusters.max() + 1)
        ratios.append(_clear_ratio(scores, counts, float(weights @ curvatures), _BY_CHANCE / len(effects)))
    if (worst := max(ratios)) <= _TOO_NARROW:
        return None
    return f"a robust standard error of {effects[ratios.index(worst)].label!r} is {worst:.1f} times the model's"
