"""The posterior of the life course model in which each group has its own effect and weights."""

from typing import Any

import numpy as np

from .._designs.base import Design
from .._designs.density import LinearDensity
from .._inference.space import Flat, Parameter, Space
from .._support.logs import draw_log_gammas
from .._support.typing import Array, Params
from ..priors import Poisson
from .density import OF_THE_DESIGN
from .group_weights import GroupWeights, GroupWeightsAt, over_lived

# Modest spreads between groups, in typical sizes, at which to start.
EFFECT_SD, INTERCEPT_SD = 0.2, 0.3


def grouped_matrix(exposures: Array, group: Array, lived: Array, covariates: Array) -> Array:
    """[each group's lived periods, group indicators, covariates]."""
    member = group[:, None] == np.arange(len(lived))
    groups, periods = np.nonzero(lived)
    return np.hstack([exposures[:, periods] * member[:, groups], member, covariates])


def grouped_slopes(effects: Array, weights: Array, intercepts: Array, lived: Array, coef: Array) -> Array:
    """The coefficients of `grouped_matrix`."""
    return np.hstack([(effects[:, :, None] * weights)[:, lived], intercepts, coef])


class _Spread:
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


class HierarchicalDensity(LinearDensity):
    """`parameters` are the population's; the groups' coordinates are added here.

    The data pin down the mean of the group effects far better than the population's effect, so that mean is the
    coordinate, unless a bounded prior ties the coordinate to the effect itself.
    """

    def __init__(
        self,
        parameters: list[Parameter],
        design: Design,
        matrix: Array,
        origin: Array,
        lived: Array,
        weighting: Poisson | Array,
    ) -> None:
        """`weighting` is the prior of the concentration, or else the fixed weights."""
        self._population = Space(parameters)
        self._lived = lived
        self._groups, n_groups = np.nonzero(lived)[0], len(lived)
        self._in_group = (self._groups[:, None] == np.arange(n_groups)).astype(float)
        self._effect = self._population.parameters["effect"]
        self._has_intercepts = "intercept_sd" in self._population.parameters
        self._error, self._unit = float(np.sqrt(n_groups / design.information)) * 1.5, design.unit

        def flat(name: str, size: int) -> Parameter:
            return Parameter(name, Flat(), [""] * size)

        own = [flat("z_effect", n_groups), flat("z_intercept", n_groups * self._has_intercepts)]
        self._concentration = weighting if isinstance(weighting, Poisson) else None
        if isinstance(weighting, Poisson):
            self._weights = GroupWeights(lived, *weighting._table())
            own.append(flat("u", self._weights.n_dim))
        else:
            self._fixed = weighting
            with np.errstate(divide="ignore"):
                self._fixed_by_group = over_lived(np.log(weighting)[None, None], lived)
        if self._effect.free:
            mean_effect = Parameter("effect", Flat(), scale=self._effect.scale)
            parameters = [mean_effect if each is self._effect else each for each in parameters]
        super().__init__(Space([*parameters, *own]), design, matrix, origin)
        constant = self._concentration is None or lived.shape[1] == 1
        self.exempt = {"weights": constant, "group_weights": constant | ~lived | (lived.sum(axis=1) == 1)[:, None]}

    def _unfold(self, values: Params) -> tuple[Params, _Spread, _Spread | None, GroupWeightsAt | None]:
        """Group-level values. Their "share" is the weight of each lived period."""
        effects = _Spread(values["effect_sd"], values["z_effect"], self._error * self._effect.scale[0])
        effect = values["effect"] - effects.common if self._effect.free else values["effect"]
        parts = {"effect": effect, "group_effect": (effect + effects.common)[:, None] + effects.contrasts}
        intercepts = weights = None
        parts["group_intercept"] = np.zeros_like(effects.contrasts)
        if self._has_intercepts:
            intercepts = _Spread(values["intercept_sd"], values["z_intercept"], self._error * self._unit)
            parts["group_intercept"] = intercepts.common[:, None] + intercepts.contrasts
        if self._concentration is None:
            parts["share"] = self._fixed_by_group[:, self._lived]
        else:
            weights = GroupWeightsAt(self._weights, values["u"], values["weights"])
            parts["share"] = weights.share
        periods = parts["group_effect"][:, self._groups] * parts["share"]
        parts["slopes"] = np.hstack([periods, parts["group_intercept"], values["coef"]])
        return parts, effects, intercepts, weights

    def log_likelihood(self, values: Params) -> Array:
        parts, *layers = self._unfold(values)
        total = self._log_likelihood_at(values, parts["slopes"]) + sum(layer.log_prior() for layer in layers if layer)
        return total + self._effect.log_prior(parts["effect"]) if self._effect.free else total

    def likelihood_gradient(self, values: Params) -> Params:
        parts, effects, intercepts, weights = self._unfold(values)
        result, on_slopes = self._gradient_at(values, parts["slopes"])
        n_lived, n_groups = self._in_group.shape
        on_periods, on_groups = on_slopes[:, :n_lived], on_slopes[:, n_lived : n_lived + n_groups]
        on_effects = (on_periods * parts["share"]) @ self._in_group
        result |= {"coef": on_slopes[:, n_lived + n_groups :], "effect": on_effects.sum(axis=1)}
        on_common = result["effect"]
        if self._effect.free:
            on_common = -self._effect.prior_gradient(parts["effect"])
            result["effect"] = result["effect"] - on_common
        result["effect_sd"], result["z_effect"] = effects.gradient(on_common, on_effects)
        if intercepts:
            result["intercept_sd"], result["z_intercept"] = intercepts.gradient(on_groups.sum(axis=1), on_groups)
        if weights:
            result["u"], result["weights"] = weights.gradient(on_periods * parts["group_effect"][:, self._groups])
        return result

    def point(self, values: Params, effects: Array, shares: Array, intercepts: Array) -> Array:
        """The coordinates at which the groups have these effects, weights of their lived periods, and intercepts."""
        scale, weights = self._effect.scale[0], shares @ self._weights.in_period / len(effects)
        point: dict[str, Any] = values | {
            "effect": effects.mean(),
            "weights": weights,
            "u": self._weights.coordinates(shares, weights),
        }
        point["effect_sd"], point["z_effect"] = _Spread.coordinates(effects, EFFECT_SD * scale, self._error * scale)
        if self._has_intercepts:
            spreads = INTERCEPT_SD * self._unit, self._error * self._unit
            point["intercept_sd"], point["z_intercept"] = _Spread.coordinates(intercepts, *spreads)
        return self.space.point(point)

    def _assemble(self, values: Params, rng: np.random.Generator) -> Params:
        """Reported values in their order, with the intercept moved from `origin` to zero."""
        n = len(values["effect"])
        if self._concentration is None:
            values["weights"] = np.tile(self._fixed, (n, 1))
            values["group_weights"] = np.tile(self._fixed_by_group, (n, 1, 1))
        slopes = grouped_slopes(
            values["group_effect"], values["group_weights"], values["group_intercept"], self._lived, values["coef"]
        )
        values |= self._at_zero(values, slopes, rng)
        if not self._has_intercepts:
            del values["group_intercept"]
        order = ("intercept", "effect", "weights", "coef", "effect_sd", "concentration", "intercept_sd")
        order_of_groups = ("group_effect", "group_weights", "group_intercept")
        return {name: values[name] for name in (*order, *order_of_groups, *OF_THE_DESIGN) if name in values}

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        parts, _, _, weights = self._unfold(values)
        if weights:
            below = weights.concentration()[1].cumsum(axis=1)[:, :-1] < rng.random((len(parts["effect"]), 1))
            parts |= {"group_weights": weights.matrix(), "concentration": self._weights.values[below.sum(axis=1)]}
        return self._assemble(values | parts, rng)

    def _reported_prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        values = self._population.sample(n, rng)
        if self._concentration is not None:
            values["concentration"] = self._concentration.sample(n, rng)
        groups = draw_groups(values, len(self._lived), rng)
        if "log_mass" in groups:
            groups["group_weights"] = over_lived(groups["log_mass"], self._lived)
        return self._assemble(values | groups, rng)


def draw_groups(population: Params, n_groups: int, rng: np.random.Generator) -> Params:
    """New groups, for each draw of the population. `over_lived` turns their "log_mass" into weights."""
    noise = rng.standard_normal((2, len(population["effect"]), n_groups))
    groups = {
        "group_effect": population["effect"][:, None] + population["effect_sd"][:, None] * noise[0],
        "group_intercept": population.get("intercept_sd", np.zeros(1))[:, None] * noise[1],
    }
    if "concentration" in population:
        shape = (population["concentration"][:, None] * population["weights"])[:, None]
        groups["log_mass"] = draw_log_gammas(np.repeat(shape, n_groups, axis=1), rng)
    return groups
