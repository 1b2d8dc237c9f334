"""Named parameters with priors, and their map to the sampler's unconstrained, scaled coordinates."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._support.arguments import MAX_PARAMETERS, check_parameter_count
from .._support.typing import Array, Params
from ..priors import Dirichlet, Poisson, Prior
from .laplace import Mode, derivatives

PRIOR_SCALE = 2.5  # of a slope's default prior, for one spread of its column (Gelman et al. 2008)
# Random starts lie within this many typical sizes of a centre. Further out most likelihoods are flat.
_START_RADIUS = 2.0
_MOST_REDRAWS = 1000  # of values that fall out of bounds, after which the prior is taken to have no mass within


class Flat(Prior):
    """For coordinates whose prior the density adds itself."""

    def _logpdf(self, x: Array) -> Array:
        return np.zeros_like(x)

    def _gradient(self, x: Array) -> Array:
        return np.zeros_like(x)


class Parameter:
    """A number (`labels` is None) or a vector, of typical size `scale`, with its prior truncated to `bounds`."""

    def __init__(
        self,
        name: str,
        prior: Prior,
        labels: Sequence[str] | None = None,
        scale: Any = 1.0,
        bounds: tuple[float, float] = (-np.inf, np.inf),
        by_element: Mapping[int, Prior] | None = None,
    ) -> None:
        self.name, self.prior, self.labels = name, prior, labels
        self.by_element = dict(by_element or {})
        self.size = self.n_dim = 1 if labels is None else len(labels)
        self.scale = np.broadcast_to(np.asarray(scale, dtype=float), self.size)
        # The priors with the elements that they are for. A later one overrides the first.
        self.priors: list[tuple[slice | int, Prior]] = [(slice(None), prior), *self.by_element.items()]
        self.lower, self.upper = np.empty((2, self.size))
        self.heavy_tailed = np.empty(self.size, dtype=bool)
        for where, own in self.priors:
            self.lower[where], self.upper[where] = own.support
            self.heavy_tailed[where] = own._as_student() is not None
        self.lower, self.upper = np.maximum(self.lower, bounds[0]), np.minimum(self.upper, bounds[1])
        if (self.lower >= self.upper).any():
            raise ValueError(
                f"The prior of {name!r}, {prior!r}, has no mass between {bounds[0]:g} and {bounds[1]:g}, "
                "where the parameter must lie. Give a prior that covers some of that range."
            )
        self._boxed = np.isfinite(self.upper)
        self._floored = np.isfinite(self.lower) & ~self._boxed
        self.free = not np.isfinite(self.lower).any()
        self.heavy_tailed &= ~np.isfinite(self.lower)

    def _shaped(self, x: Array) -> Array:
        return x[:, 0] if self.labels is None else x

    def _transform(self, u: Array) -> tuple[Array, Any, Any]:
        """The value, its derivative in `u`, and the derivative of the log of that."""
        if self.free:
            return u * self.scale, self.scale, 0.0
        grown = np.exp(u) * self.scale
        if self._floored.all():
            return self.lower + grown, grown, 1.0
        share, rest, width = special.expit(u), special.expit(-u), self.upper - self.lower

        def pick(boxed: Any, floored: Any, free: Any) -> Array:
            return np.where(self._boxed, boxed, np.where(self._floored, floored, free))

        value = pick(self.lower + width * share, self.lower + grown, u * self.scale)
        return value, pick(width * share * rest, grown, self.scale), pick(rest - share, 1.0, 0.0)

    def _each(self, method: str, x: Array) -> Array:
        result = getattr(self.prior, method)(x)
        for index, own in self.by_element.items():
            result[:, index] = getattr(own, method)(x[:, index])
        return result

    def cores(self) -> Array:
        """The (2, element) centres and widths, in coordinates, of heavy-tailed priors; NaN for any other."""
        cores = np.full((2, self.size), np.nan)
        for where, prior in self.priors:
            cores[0, where], cores[1, where] = prior._core() or (np.nan, np.nan)
        centre, beyond = self.unconstrain(cores.cumsum(axis=0))
        return np.where(np.isnan(cores), np.nan, [centre, beyond - centre])

    def log_prior(self, value: Array) -> Array:
        """The log prior of values that may lie outside the support."""
        x = value.reshape(len(value), self.size)
        return np.where((x > self.lower) & (x < self.upper), self._each("_logpdf", x), -np.inf).sum(axis=1)

    def prior_gradient(self, value: Array) -> Array:
        return self._shaped(self._each("_gradient", value.reshape(len(value), self.size)))

    def constrain(self, u: Array) -> Array:
        return self._shaped(self._transform(u)[0])

    def forward(self, u: Array) -> tuple[Array, Array]:
        """The value, and the log prior density of `u` up to a constant."""
        x, slope, _ = self._transform(u)
        log_prior = self._each("_logpdf", x)
        return self._shaped(x), (log_prior if self.free else log_prior + np.log(slope)).sum(axis=1)

    def backward(self, u: Array, gradient: Array) -> Array:
        """The log posterior's gradient in `u`, from the log-likelihood's gradient in the value."""
        x, slope, bend = self._transform(u)
        return (gradient.reshape(x.shape) + self._each("_gradient", x)) * slope + bend

    def unconstrain(self, value: Array) -> Array:
        x = value.reshape(len(value), self.size)
        if self.free:
            return x / self.scale
        with np.errstate(all="ignore"):
            boxed = np.log(x - self.lower) - np.log(self.upper - x)
            floored = np.log((x - self.lower) / self.scale)
        return np.where(self._boxed, boxed, np.where(self._floored, floored, x / self.scale))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        x = np.full((n, self.size), np.nan)
        for _ in range(_MOST_REDRAWS):
            fresh = self.prior.sample(x.shape, rng)
            for index, own in self.by_element.items():
                fresh[:, index] = own.sample(n, rng)
            x = np.where(np.isnan(x) & (fresh >= self.lower) & (fresh <= self.upper), fresh, x)
            if not np.isnan(x).any():
                return self._shaped(x)
        raise ValueError(f"The prior of {self.name!r} has almost no mass where the parameter may lie. Move it there.")


class Stretched(Parameter):
    """An unbounded parameter sampled through sinh, for a posterior that is narrow but keeps a heavy prior's tail."""

    def __init__(self, plain: Parameter) -> None:
        super().__init__(plain.name, plain.prior, plain.labels, plain.scale, by_element=plain.by_element)
        self.free, self.heavy_tailed = False, np.zeros(self.size, dtype=bool)

    def _transform(self, u: Array) -> tuple[Array, Any, Any]:
        return np.sinh(u) * self.scale, np.cosh(u) * self.scale, np.tanh(u)

    def unconstrain(self, value: Array) -> Array:
        return np.arcsinh(value.reshape(len(value), self.size) / self.scale)


class Fixed(Parameter):
    """A vector that is given, and so has no coordinates."""

    def __init__(self, name: str, values: Sequence[float], labels: Sequence[str]) -> None:
        super().__init__(name, Flat(), labels)
        self.values, self.n_dim, self.heavy_tailed = np.array(values, dtype=float), 0, np.zeros(0, dtype=bool)

    def constrain(self, u: Array) -> Array:
        return np.tile(self.values, (len(u), 1))

    def forward(self, u: Array) -> tuple[Array, Array]:
        return self.constrain(u), np.zeros(len(u))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return np.tile(self.values, (n, 1))


class Simplex(Parameter):
    """Weights that sum to 1 under a Dirichlet prior.

    They are broken off a stick in such a way that flat weights have standard normal coordinates. Log ratios would
    give a weight near 0 a long exponential tail, in which walkers stick.
    """

    def __init__(self, name: str, prior: Dirichlet, labels: Sequence[str]) -> None:
        super().__init__(name, prior, labels)
        self.n_dim = self.size - 1
        self.heavy_tailed = np.zeros(self.n_dim, dtype=bool)
        self.alpha = np.broadcast_to(prior.alpha, self.size)
        self._n_later = np.arange(self.n_dim, 0, -1.0)
        self._later = np.triu(np.ones((self.n_dim, self.size)), 1)

    def _break(self, u: Array) -> tuple[Array, Array]:
        """The weights, and the log of the share of the stick that each break leaves."""
        log_left = special.log_ndtr(-u) / self._n_later
        x = np.exp(log_left @ self._later)
        x[:, :-1] *= -np.expm1(log_left)
        return x, log_left

    def constrain(self, u: Array) -> Array:
        return self._break(u)[0]

    def forward(self, u: Array) -> tuple[Array, Array]:
        x = self.constrain(u)
        return x, np.log(x) @ (self.alpha - 1) - 0.5 * (u * u).sum(axis=1)

    def backward(self, u: Array, gradient: Array) -> Array:
        x, log_left = self._break(u)
        on_log = gradient * x + (self.alpha - 1)
        on_left = on_log @ self._later.T - on_log[:, :-1] / np.expm1(-log_left)
        return -on_left * np.exp(-0.5 * u * u - log_left * self._n_later) / (np.sqrt(2 * np.pi) * self._n_later) - u

    def unconstrain(self, value: Array) -> Array:
        left = value @ self._later.T
        return -special.ndtri_exp(np.log(left / (left + value[:, :-1])) * self._n_later)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return rng.dirichlet(self.alpha, n)


class Space:
    """Parameters laid end to end in one vector of coordinates."""

    def __init__(self, parameters: Iterable[Parameter], limit: int = MAX_PARAMETERS) -> None:
        self.parameters = {parameter.name: parameter for parameter in parameters}
        ends = np.cumsum([0] + [parameter.n_dim for parameter in self.parameters.values()])
        self.slices = {name: slice(a, b) for name, a, b in zip(self.parameters, ends, ends[1:])}
        self.n_dim = int(ends[-1])
        self.heavy_tailed = np.concatenate([parameter.heavy_tailed for parameter in self.parameters.values()])
        check_parameter_count(self.n_dim, limit)

    def constrain(self, theta: Array) -> Params:
        with np.errstate(all="ignore"):
            return {name: each.constrain(theta[:, self.slices[name]]) for name, each in self.parameters.items()}

    def forward(self, theta: Array) -> tuple[Params, Array]:
        values, total = {}, np.zeros(len(theta))
        for name, parameter in self.parameters.items():
            if parameter.size:
                values[name], log_prior = parameter.forward(theta[:, self.slices[name]])
                total += log_prior
            else:
                values[name] = theta[:, :0]
        return values, total

    def backward(self, theta: Array, gradients: Params) -> Array:
        result = np.empty_like(theta)
        for name, parameter in self.parameters.items():
            if parameter.n_dim:
                result[:, self.slices[name]] = parameter.backward(theta[:, self.slices[name]], gradients[name])
        return result

    def unconstrain(self, values: Params) -> Array:
        return np.hstack([each.unconstrain(values[name]) for name, each in self.parameters.items() if each.n_dim])

    def point(self, values: Mapping[str, Any]) -> Array:
        """One point's coordinates. Those that are not given, or lie outside their prior, are 0."""
        theta = np.zeros(self.n_dim)
        for name, value in values.items():
            if (parameter := self.parameters.get(name)) and parameter.n_dim:
                theta[self.slices[name]] = parameter.unconstrain(np.broadcast_to(value, (1, parameter.size)))[0]
        return np.where(np.isfinite(theta), theta, 0.0)

    def prior_curvature(self, centre: Array, root: Array) -> Array:
        """The negative Hessian of the log prior at `centre`, along the columns of `root`."""
        there = Mode(centre, root, float(self.forward(centre[None])[1][0]))
        return derivatives(lambda theta: self.forward(theta)[1], None, there)[1]

    def sample(self, n: int, rng: np.random.Generator) -> Params:
        return {name: parameter.sample(n, rng) for name, parameter in self.parameters.items()}

    def cores(self) -> Array:
        """`Parameter.cores`, for all the coordinates."""
        cores = np.full((2, self.n_dim), np.nan)
        for name, parameter in self.parameters.items():
            if parameter.n_dim == parameter.size > 0:
                cores[:, self.slices[name]] = parameter.cores()
        return cores

    def scattered(self, n: int, rng: np.random.Generator) -> Array:
        """The priors' centre, then pairs of opposite points: by turns within the priors, and about the origin.

        A prior that conflicts with the data has a peak of its own, and so both kinds are needed.
        """
        drawn = rng.standard_normal((8 * n, self.n_dim))
        for name, parameter in self.parameters.items():
            if parameter.n_dim and not isinstance(parameter.prior, Flat):
                with suppress(ValueError), np.errstate(all="ignore"):  # a prior can lie almost wholly out of bounds
                    drawn[:, self.slices[name]] = parameter.unconstrain(parameter.sample(len(drawn), rng))
        drawn = np.nan_to_num(drawn, posinf=0, neginf=0)
        centre = np.median(drawn, axis=0)
        points = [centre]
        for pair in range(n // 2):
            if pair % 2:
                offset = rng.uniform(-_START_RADIUS, _START_RADIUS, self.n_dim)
                points += [offset, -offset]
            else:
                offset = np.clip(drawn[pair] - centre, -_START_RADIUS, _START_RADIUS)
                points += [centre + offset, centre - offset]
        return np.array(points[:n])


@dataclass(frozen=True)
class RescaledDefault:
    """In place of a user's prior: the default, where the default applies, but `factor` times as wide."""

    factor: float


class PriorBook:
    """Hands out each parameter with the user's prior or else its default, and records which was used."""

    def __init__(self, given: Any) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise ValueError(f"priors must be a dict such as {{'effect': priors.Normal(0, 1)}}; got {given!r}.")
        self._factors = {name: each.factor for name, each in (given or {}).items() if isinstance(each, RescaledDefault)}
        self.given: dict[str, Prior] = {name: each for name, each in (given or {}).items() if name not in self._factors}
        self.used: dict[str, Prior] = {}
        self._elements: list[str] = []
        for name, prior in self.given.items():
            if not isinstance(prior, Prior):
                raise ValueError(f"priors[{name!r}] must be an object of sklife.priors; got {prior!r}.")

    def get(self, name: str, default: Prior, size: int = 1, kind: type[Prior] | None = None) -> Any:
        """The prior of `name`, which must be a `kind`, or without one any continuous prior of one number."""
        prior = self.given.get(name, default.rescaled(self._factors[name]) if name in self._factors else default)
        if isinstance(prior, Dirichlet | Poisson) if kind is None else not isinstance(prior, kind):
            wanted = f"a {kind.__name__}" if kind else "a continuous prior such as Normal"
            raise ValueError(f"priors[{name!r}] must be {wanted}; got {prior!r}.")
        if prior._shape() not in ((), (size,)):
            raise ValueError(f"priors[{name!r}] has {prior._shape()[0]} elements, but the parameter has {size}.")
        self.used[name] = prior
        return prior

    def parameter(
        self,
        name: str,
        default: Prior,
        labels: Sequence[str] | None = None,
        scale: Any = 1.0,
        bounds: tuple[float, float] = (-np.inf, np.inf),
    ) -> Parameter:
        prior = self.get(name, default, 1 if labels is None else len(labels))
        keys = [f"{name}[{label}]" for label in labels or ()]
        self._elements += keys
        by_element = {index: self.get(key, prior) for index, key in enumerate(keys) if key in self.given}
        return Parameter(name, prior, labels, scale, bounds, by_element)

    def scaled(self, name: str, unit_prior: Any, labels: Sequence[str], spreads: Array) -> Parameter:
        """Slopes whose default prior is ``unit_prior(PRIOR_SCALE / spread)``. With no labels, none is recorded."""
        if not len(labels):
            return Parameter(name, unit_prior(PRIOR_SCALE), labels)
        return self.parameter(name, unit_prior(PRIOR_SCALE / spreads), labels, 1 / spreads)

    def check_all_used(self) -> None:
        unknown = [name for name in self.given if name not in self.used]
        if unknown:
            single = f"; or one element, such as {self._elements[-1]!r}" if self._elements else ""
            valid = ", ".join(repr(name) for name in self.used if "[" not in name)
            raise ValueError(f"priors names {unknown[0]!r}, which takes no prior here. Valid names: {valid}{single}.")
