"""How much the data have taught about a parameter."""

import numpy as np

from .._support.typing import Array


def prior_share(draws: Array, prior_draws: Array) -> Array:
    """For each column: about 1 if the posterior is as wide as the prior, and near 0 if it is far narrower.

    It is the SD of the draws' ranks in the prior, over that of uniform ranks, so no scale or heavy tail sways it.
    """
    ordered = np.sort(prior_draws.reshape(len(prior_draws), -1), axis=0)
    ranks = [np.searchsorted(prior, own) for prior, own in zip(ordered.T, draws.reshape(len(draws), -1).T)]
    return np.std(ranks, axis=1) * np.sqrt(12) / len(ordered)
