"""The maximum-likelihood fit of any predictor whose terms have matrices."""

import copy
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .._inference.smooth_maximum import SmoothMaximiser
from .._inference.space import Flat, Parameter, Simplex, Space
from .._support.typing import Array, Params
from .density import LinearDensity

_RATIOS = ("odds_ratio",)  # are profiled as their logs
_LEAST_SD = 1e-3  # of a parameter that must be positive, as a share of its first guess


def _without_priors(density: LinearDensity) -> LinearDensity:
    """Its coordinates are the parameters themselves, over their typical sizes, and it is the likelihood alone."""
    likelihood, guesses = copy.copy(density), density.linear.guesses
    likelihood.linear = density.linear.in_double_precision()
    likelihood.space = Space(
        Parameter(name, Flat(), each.labels, guesses.get(name, each.scale)) if each.n_dim else each
        for name, each in density.space.parameters.items()
    )
    return likelihood


@np.errstate(all="ignore")
def maximum_table(
    density: LinearDensity,
    starts: Sequence[Array],
    prob: float,
    derived: Collection[str] = (),
    left_out: Collection[str] = (),
) -> pd.DataFrame:
    """A row for each element of the parameters and of the `derived` quantities, in the posterior's order, by name.

    The `density` has the default priors, of which only the bounds count. `starts` are in its coordinates.
    Parameters that are `left_out` are fitted, but have no rows.
    """
    likelihood, parameters = _without_priors(density), density.space.parameters
    space = likelihood.space

    def shown(points: Array) -> Params:
        values = likelihood.uncentred(space.constrain(points))
        kept = (name for name in values if name in derived or (name in parameters and parameters[name].n_dim))
        return {
            name: np.log(values[name]) if name in _RATIOS else values[name] for name in kept if name not in left_out
        }

    points = space.unconstrain(density.space.constrain(np.array(starts)))
    names = np.concatenate([[name] * values[0].size for name, values in shown(points).items()])
    lower, ranges = np.full(space.n_dim, -np.inf), np.tile([[-np.inf], [np.inf]], len(names))
    shares = [name for name, each in parameters.items() if isinstance(each, Simplex) and each.n_dim]
    for name, parameter in parameters.items():
        if name in shares:
            lower[space.slices[name]], ranges[:, names == name] = 0, [[0], [1]]
        elif parameter.n_dim and not parameter.free:
            ranges[:, names == name] = parameter.lower, parameter.upper
            lower[space.slices[name]] = parameter.lower / space.parameters[name].scale + _LEAST_SD
    table = SmoothMaximiser(
        likelihood,
        likelihood.gradient,
        list(points),
        density.design.information,
        lambda points: np.column_stack(list(shown(points).values())),
        ranges,
        lower,
        [space.slices[name] for name in shares],
    ).table(prob)
    table["log_likelihood"] = table["log_likelihood"] * density.in_slopes.dispersion + density.linear.constant
    ratios, bounds = np.isin(names, _RATIOS), ["estimate", "lower", "upper"]
    table.loc[ratios, bounds] = np.exp(table.loc[ratios, bounds])
    return table.set_axis(names)
