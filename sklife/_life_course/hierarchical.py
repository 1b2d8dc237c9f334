"""The posterior of the life course model in which each group has its own effect and weights."""

from typing import Any

import numpy as np

from .._inference.density import Density
from .._inference.space import Flat, Parameter, Space
from .._support.logs import draw_log_gammas
from .._support.typing import Array, Params
from .._terms.density import LinearDensity
from ..priors import Poisson
from .group_weights import GroupWeights, GroupWeightsAt, over_lived

# Modest spreads between groups, in typical sizes, at which to start.
EFFECT_SD, INTERCEPT_SD = 0.2, 0.3
_ERROR_OF_A_GROUP = 1.5  # over what its share of the information would give, as its periods are correlated
_COORDINATES = ("z_effect", "z_intercept", "u")


class _Deviations:
    """Non-centred normal deviations, ``sd * standard``, from coordinates `z`.

    The contrasts among the `z` are narrowed as the SD outgrows the `error` of one group's estimate, so that their
    posterior width stays near 1 whether the data or the prior bound them.
    """

    def __init__(self, sd: Array, z: Array, error: float) -> None:
        self._sd, self._n = sd[:, None], z.shape[1]
        self._narrowing = 1 / np.sqrt(1 + (self._sd / error) ** 2)
        self._mean = z.sum(axis=1, keepdims=True) / self._n
        self._contrasts = self._narrowing * (z - self._mean)
        self.common, self.contrasts = (self._sd * self._mean)[:, 0], self._sd * self._contrasts

    @staticmethod
    def coordinates(values: Array, least_sd: float, error: float) -> tuple[float, Array]:
        """An SD, and the `z` whose contrasts are those of `values`."""
        sd = max(float(values.std()), least_sd)
        return sd, (values - values.mean()) / sd * np.sqrt(1 + (sd / error) ** 2)

    def log_prior(self) -> Array:
        return (self._n - 1) * np.log(self._narrowing[:, 0]) - 0.5 * ((self._mean + self._contrasts) ** 2).sum(axis=1)

    def gradient(self, on_common: Array, on_contrasts: Array) -> tuple[Array, Array]:
        """In the SD and in `z`, with the log prior's."""
        on_standard = on_contrasts * self._sd - self._contrasts
        on_z = self._narrowing * (on_standard - on_standard.sum(axis=1, keepdims=True) / self._n)
        on_z += on_common[:, None] * self._sd / self._n - self._mean
        log_slope = ((self._narrowing**2 - 1) / self._sd)[:, 0]
        on_sd = (on_contrasts * self._contrasts).sum(axis=1) + on_common * self._mean[:, 0]
        return on_sd + log_slope * ((on_standard * self._contrasts).sum(axis=1) + self._n - 1), on_z


class HierarchicalDensity(Density):
    """The population's parameters are those of the density `given` the groups' own, whose coordinates are added here.

    `lived` is (group, period), and `concentration` is that parameter's prior, unless the weights are fixed. The data
    pin down the mean of the group effects far better than the population's effect, so that mean is the coordinate,
    unless a bounded prior ties the coordinate to the effect itself.
    """

    def __init__(self, given: LinearDensity, lived: Array, concentration: Poisson | None) -> None:
        self.given, self._lived, self._concentration = given, lived, concentration
        parameters, n_groups = dict(given.space.parameters), len(lived)
        self._effect, self._has_intercepts = parameters["effect"], "intercept_sd" in parameters
        self._error = _ERROR_OF_A_GROUP * float(np.sqrt(n_groups / given.design.information))
        self._unit, sizes = given.design.unit, {"z_effect": n_groups, "z_intercept": n_groups * self._has_intercepts}
        if concentration is None:
            with np.errstate(divide="ignore"):
                self._fixed = over_lived(np.log(parameters["weights"].constrain(np.empty((1, 0))))[None], lived)
        else:
            self._weights = GroupWeights(lived, *concentration._table())
            sizes["u"] = self._weights.n_dim
        if self._effect.free:
            parameters["effect"] = Parameter("effect", Flat(), scale=self._effect.scale)
        self.space = Space([*parameters.values(), *(Parameter(name, Flat(), [""] * n) for name, n in sizes.items())])
        constant = ~lived | (lived.sum(axis=1) == 1)[:, None] | (concentration is None)
        self.exempt = (given.exempt or {}) | {"group_weights": constant}

    def _unfold(self, values: Params) -> tuple[Params, _Deviations, _Deviations | None, GroupWeightsAt | None]:
        """With the groups' own parameters; and the layers that they come from."""
        effects = _Deviations(values["effect_sd"], values["z_effect"], self._error * self._effect.scale[0])
        effect = values["effect"] - effects.common if self._effect.free else values["effect"]
        values = values | {"effect": effect, "group_effect": (effect + effects.common)[:, None] + effects.contrasts}
        intercepts = None
        if self._has_intercepts:
            intercepts = _Deviations(values["intercept_sd"], values["z_intercept"], self._error * self._unit)
            values["group_intercept"] = intercepts.common[:, None] + intercepts.contrasts
        weights = GroupWeightsAt(self._weights, values["u"], values["weights"]) if self._concentration else None
        values["group_weights"] = weights.matrix() if weights else self._fixed.repeat(len(effect), axis=0)
        return values, effects, intercepts, weights

    def log_likelihood(self, values: Params) -> Array:
        values, *layers = self._unfold(values)
        total = self.given.log_likelihood(values) + sum(layer.log_prior() for layer in layers if layer)
        return total + self._effect.log_prior(values["effect"]) if self._effect.free else total

    def likelihood_gradient(self, values: Params) -> Params:
        values, effects, intercepts, weights = self._unfold(values)
        result = self.given.likelihood_gradient(values)
        result["effect"] = on_common = result["group_effect"].sum(axis=1)
        if self._effect.free:
            on_common = -self._effect.prior_gradient(values["effect"])
            result["effect"] = result["effect"] - on_common
        result["effect_sd"], result["z_effect"] = effects.gradient(on_common, result["group_effect"])
        if intercepts:
            on_groups = result["group_intercept"]
            result["intercept_sd"], result["z_intercept"] = intercepts.gradient(on_groups.sum(axis=1), on_groups)
        if weights:
            result["u"], result["weights"] = weights.gradient(result["group_weights"][:, self._lived])
        return result

    def point(self, values: Params, effects: Array, shares: Array, intercepts: Array) -> Array:
        """The coordinates at which the groups have these effects, weights of their lived periods, and intercepts."""
        scale, weights = self._effect.scale[0], shares @ self._weights.in_period / len(effects)
        point: dict[str, Any] = values | {
            "effect": effects.mean(),
            "weights": weights,
            "u": self._weights.coordinates(shares, weights),
        }
        point["effect_sd"], point["z_effect"] = _Deviations.coordinates(effects, EFFECT_SD * scale, self._error * scale)
        if self._has_intercepts:
            spreads = INTERCEPT_SD * self._unit, self._error * self._unit
            point["intercept_sd"], point["z_intercept"] = _Deviations.coordinates(intercepts, *spreads)
        return self.space.point(point)

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        values, _, _, weights = self._unfold(values)
        if weights:
            below = weights.concentration()[1].cumsum(axis=1)[:, :-1] < rng.random((len(values["effect"]), 1))
            values["concentration"] = self._weights.values[below.sum(axis=1)]
        return self.given.report({name: each for name, each in values.items() if name not in _COORDINATES}, rng)

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        values = self.given.space.sample(n, rng)
        if self._concentration:
            values["concentration"] = self._concentration.sample(n, rng)
        values |= draw_groups(values, len(self._lived), rng)
        weights = over_lived(values.pop("log_mass"), self._lived) if self._concentration else self._fixed.repeat(n, 0)
        return self.given.report(values | {"group_weights": weights}, rng, with_data=False)


def draw_groups(population: Params, n_groups: int, rng: np.random.Generator) -> Params:
    """New groups, for each draw of the population. `over_lived` turns their "log_mass" into weights."""
    noise = rng.standard_normal((2, len(population["effect"]), n_groups))
    groups = {"group_effect": population["effect"][:, None] + population["effect_sd"][:, None] * noise[0]}
    if "intercept_sd" in population:
        groups["group_intercept"] = population["intercept_sd"][:, None] * noise[1]
    if "concentration" in population:
        shape = (population["concentration"][:, None] * population["weights"])[:, None]
        groups["log_mass"] = draw_log_gammas(np.repeat(shape, n_groups, axis=1), rng)
    return groups


def draw_new_group(draws: Params) -> Params:
    """One more group for each draw, under "new_...". The seed is fixed, so that predictions for it repeat."""
    return {f"new_{name}": value for name, value in draw_groups(draws, 1, np.random.default_rng(0)).items()}
