"""Each group's weights, Dirichlet about the population's, in coordinates without a funnel.

A Dirichlet vector is a set of gamma variables over their sum. Where a population weight is near 0 the log of its gamma
variable has a very long tail, so each is sampled through a monotone map that roughly matches its quantiles to a
logistic's. The sum of a group's variables is auxiliary, with the distribution that it has at the typical concentration.
"""

import numpy as np
from scipy import special

from .._support.typing import Array

_TILT = 0.55


def _log_sum_exp(values: Array) -> tuple[Array, Array]:
    """Along the last axis, with each term's share."""
    top = values.max(axis=-1, keepdims=True)
    mass = np.exp(values - top)
    total = mass.sum(axis=-1, keepdims=True)
    return (top + np.log(total))[..., 0], mass / total


def over_lived(log_mass: Array, lived: Array) -> Array:
    """(draw, group or 1, period) masses as weights that sum to 1 over each group's lived periods, or are all 0."""
    masked = np.where(lived, log_mass, -np.inf)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(_log_sum_exp(masked)[1])


def _gauss_rule(values: Array, log_mass: Array, n_nodes: int) -> tuple[Array, Array]:
    """A few values and log masses with the same first moments as the many, by Golub and Welsch's method."""
    if n_nodes > min(len(values) // 2, 12):
        return values, log_mass
    root = np.exp(log_mass / 2)
    basis = np.linalg.qr(root[:, None] * ((values - root**2 @ values) / values.std())[:, None] ** np.arange(n_nodes))[0]
    nodes, vectors = np.linalg.eigh((basis.T * values) @ basis)
    return nodes, np.log(vectors[0] ** 2)


class GroupWeights:
    """`lived` is (group, period). The concentration is summed out over `values`, whose log prior is `log_mass`.

    Gradients, which only steer, sum over a few `nodes` instead.
    """

    def __init__(self, lived: Array, values: Array, log_mass: Array) -> None:
        self.lived, self.values, self.log_mass = lived, values, log_mass
        self.nodes, self.log_node_mass = _gauss_rule(values, log_mass, 3 + len(lived) // 4)
        self.typical = float(np.exp(log_mass) @ values)
        group, self.period = np.nonzero(lived)
        self.group, self.n_dim = group, len(group)
        self.in_group = (group[:, None] == np.arange(len(lived))).astype(float)
        self.in_period = (self.period[:, None] == np.arange(lived.shape[1])).astype(float)
        # The Dirichlet constants are gamma functions of these sums of weights, each to the power `powers`.
        patterns, repeats = np.unique(lived, axis=0, return_counts=True)
        self.sums = np.vstack([patterns, np.eye(lived.shape[1])]).T
        self.powers = np.concatenate([repeats, -lived.sum(axis=0)]).astype(float)
        self.radial_powers = np.where(self.powers > 0, self.powers, 0)

    def coordinates(self, shares: Array, weights: Array) -> Array:
        """The `u` at which the lived periods have `shares`, given the population's `weights`, by Newton's method."""
        u, wanted = np.zeros((1, self.n_dim)), np.log(self.typical * shares)
        for _ in range(20):
            at = GroupWeightsAt(self, u, weights[None])
            u = u + np.clip((wanted - at.log_gamma) / at.slope, -1, 1)
        return u[0]


class GroupWeightsAt:
    """The group weights at (walker, n_dim) coordinates `u`, given the population's `weights`."""

    def __init__(self, model: GroupWeights, u: Array, weights: Array) -> None:
        self._model, self._u = model, u
        self._shape = shape = model.typical * weights[:, model.period]
        self._tilt = _TILT / np.sqrt(1 + shape)
        self._log_sigmoid = np.minimum(u, 0) - np.log1p(np.exp(-np.abs(u)))
        self._rest = np.exp(self._log_sigmoid - u)
        self.slope = self._rest / shape + self._tilt
        self.log_gamma = log_gamma = self._log_sigmoid / shape + self._tilt * u + np.log1p(shape)
        self._gamma = np.exp(log_gamma)
        self._total = self._gamma @ model.in_group
        self._log_total = np.log(self._total)
        self._log_share = log_gamma - self._log_total[:, model.group]
        self.share = np.exp(self._log_share)
        self._sums = weights @ model.sums
        self._agreement = (self._log_share * shape).sum(axis=1) / model.typical

    def matrix(self) -> Array:
        result = np.zeros((len(self._u), *self._model.lived.shape))
        result[:, self._model.group, self._model.period] = self.share
        return result

    def _summed(self, values: Array, log_mass: Array) -> tuple[Array, Array]:
        constants = special.gammaln(values[:, None] * self._sums[:, None]) @ self._model.powers
        return _log_sum_exp(log_mass + constants + self._agreement[:, None] * values)

    def concentration(self) -> tuple[Array, Array]:
        """The log density of the weights with the concentration summed out, and each value's probability."""
        return self._summed(self._model.values, self._model.log_mass)

    def log_prior(self) -> Array:
        model = self._model
        radial = (self._shape * self._log_total[:, model.group] - self._gamma + np.log(self.slope)).sum(axis=1)
        return self.concentration()[0] + radial - special.gammaln(model.typical * self._sums) @ model.radial_powers

    def gradient(self, pull: Array) -> tuple[Array, Array]:
        """The gradient of the log prior plus ``pull . share``, in `u` and in the population's weights."""
        model, shape, share = self._model, self._shape, self.share
        weighted = self._summed(model.nodes, model.log_node_mass)[1] * model.nodes
        mean = weighted.sum(axis=1, keepdims=True) / model.typical
        on_log_share = pull * share + mean * shape
        leak = ((on_log_share - shape) @ model.in_group)[:, model.group]
        on_log_gamma = on_log_share - share * leak - self._gamma
        on_u = on_log_gamma * self.slope - self._rest * (1 - self._rest) / (shape * self.slope)
        tilt_slope = -0.5 * self._tilt / (1 + shape)
        on_shape = (
            on_log_gamma * (1 / (1 + shape) + tilt_slope * self._u - self._log_sigmoid / shape**2)
            + (tilt_slope - self._rest / shape**2) / self.slope
            + mean * self._log_share
            + self._log_total[:, model.group]
        )
        digammas = special.digamma(model.nodes[:, None] * self._sums[:, None])
        on_sums = (weighted[:, None] @ digammas)[:, 0] * model.powers
        on_sums -= model.typical * special.digamma(model.typical * self._sums) * model.radial_powers
        return on_u, model.typical * on_shape @ model.in_period + on_sums @ model.sums.T
