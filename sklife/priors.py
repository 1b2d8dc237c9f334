"""Prior distributions: small immutable objects to pass in an estimator's ``priors=``.

A prior applies to a parameter exactly as it is reported, in the units of your columns. For a vector such as ``coef``,
each argument of a prior may be one number or one number for each element.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from ._support.arguments import as_generator, check_integer, check_number
from ._support.logs import LOG_ROOT_2PI
from ._support.typing import Array

__all__ = [
    "Beta",
    "Cauchy",
    "Dirichlet",
    "Gamma",
    "HalfNormal",
    "LogNormal",
    "Normal",
    "Poisson",
    "PowerPrior",
    "Prior",
    "StudentT",
    "Uniform",
    "from_ratio_range",
]

_FAR_TAIL = 1e7  # past this the power prior's hypergeometric function is its leading term, to about seven digits


def _numbers(owner: str, name: str, value: Any, positive: bool) -> Any:
    """A float or a tuple of floats, so that priors hash and compare by value."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim > 1 or array.size == 0 or not np.isfinite(array).all() or (positive and (array <= 0).any()):
        kind = "positive" if positive else "finite"
        raise ValueError(f"{owner}: {name} must be a {kind} number, or a list of them; got {value!r}.")
    return float(array) if array.ndim == 0 else tuple(array.tolist())


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_show, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


@dataclass(frozen=True, repr=False)
class Prior:
    """The base of all priors.

    Examples
    --------
    >>> from sklife import priors
    >>> prior = priors.Normal(0, 2)
    """

    _positive: ClassVar[tuple[str, ...]] = ()
    # The arguments that set its spread: 1 for a scale, and -1 for a concentration.
    _spread: ClassVar[Mapping[str, int]] = {"scale": 1}

    def __post_init__(self) -> None:
        for field in fields(self):
            value = _numbers(type(self).__name__, field.name, getattr(self, field.name), field.name in self._positive)
            object.__setattr__(self, field.name, value)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{f.name}={_show(getattr(self, f.name))}' for f in fields(self))})"

    @property
    def support(self) -> tuple[Any, Any]:
        """The lowest and the highest possible value."""
        return -np.inf, np.inf

    def logpdf(self, x: Any) -> Array:
        """The log density at `x`; minus infinity outside the support.

        Examples
        --------
        >>> round(float(prior.logpdf(0)), 3)
        -1.612
        """
        x = np.asarray(x, dtype=float)
        lower, upper = self.support
        with np.errstate(all="ignore"):
            return np.where((x < lower) | (x > upper), -np.inf, self._logpdf(x))

    def sample(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Random draws of shape `size`.

        Examples
        --------
        >>> prior.sample(100, random_state=0).shape
        (100,)
        """
        return self._scipy().rvs(size=size, random_state=as_generator(random_state))

    def rescaled(self, factor: float) -> Prior:
        """This prior about the same centre, but wider if `factor` is above 1, and tighter if it is below.

        Scales and standard errors are multiplied by it, and concentrations divided. A tighter Cauchy or Student-t
        also gets lighter tails: its degrees of freedom, plus 1, are divided by `factor`.

        Examples
        --------
        >>> prior.rescaled(0.5)
        Normal(loc=0, scale=1)
        """
        return self._rescaled(check_number("factor", factor, 0, strict=True))

    def _rescaled(self, factor: float) -> Prior:
        changes = {name: np.multiply(getattr(self, name), factor**power) for name, power in self._spread.items()}
        return replace(self, **changes)

    def _arguments(self) -> list[Any]:
        values = (getattr(self, name) for name in self.__dataclass_fields__ if name[0] != "_")
        return [np.array(value) if isinstance(value, tuple) else value for value in values]

    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self._arguments()))

    def _logpdf(self, x: Array) -> Array:
        """The log density, for `x` inside the support. SciPy's is ten times slower, and would add 15% to a fit."""
        raise NotImplementedError

    def _gradient(self, x: Array) -> Array:
        raise NotImplementedError

    def _scipy(self) -> Any:
        raise NotImplementedError

    def _positive_quantiles(self, levels: list[float]) -> Array:
        """Quantiles of a prior on one number, given that the number is above 0."""
        distribution = self._scipy()
        return distribution.isf((1 - np.array(levels)) * distribution.sf(0))

    def _as_student(self) -> tuple[Any, Any, Any] | None:
        """Degrees of freedom, location and scale, if this prior is a Student-t."""
        return None

    def _core(self) -> tuple[Any, Any] | None:
        """The centre and width, if this prior has tails so heavy that data can overrule it and make a second peak."""
        student = self._as_student()
        return None if student is None else student[1:]


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """Normal with mean `loc` and standard deviation `scale`.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"effect": priors.Normal(0, 0.35)}  # an odds ratio between about 0.5 and 2
    """

    loc: Any = 0.0
    scale: Any = 1.0
    _positive = ("scale",)

    def _logpdf(self, x: Array) -> Array:
        loc, scale = self._arguments()
        return -0.5 * ((x - loc) / scale) ** 2 - (np.log(scale) + LOG_ROOT_2PI)

    def _gradient(self, x: Array) -> Array:
        loc, scale = self._arguments()
        return (loc - x) / scale**2

    def _scipy(self) -> Any:
        return stats.norm(*self._arguments())


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The absolute value of a normal with mean 0 and standard deviation `scale`.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"effect": priors.HalfNormal(1)}  # the exposure cannot protect
    """

    scale: Any = 1.0
    _positive = ("scale",)
    support = 0.0, np.inf

    def _logpdf(self, x: Array) -> Array:
        (scale,) = self._arguments()
        return -0.5 * (x / scale) ** 2 - (np.log(scale / 2) + LOG_ROOT_2PI)

    def _gradient(self, x: Array) -> Array:
        return -x / self._arguments()[0] ** 2

    def _scipy(self) -> Any:
        return stats.halfnorm(0, *self._arguments())


class _Student(Prior):
    def _as_student(self) -> tuple[Any, Any, Any]:
        df, loc, scale = self._arguments()
        return df, loc, scale

    def _logpdf(self, x: Array) -> Array:
        df, loc, scale = self._as_student()
        constant = special.betaln(df / 2, 0.5) + np.log(scale * df**0.5)
        return -(df + 1) / 2 * np.log1p((x - loc) ** 2 / (df * scale**2)) - constant

    def _gradient(self, x: Array) -> Array:
        df, loc, scale = self._as_student()
        gap = loc - x
        return (df + 1) * gap / (df * scale**2 + gap * gap)

    def _scipy(self) -> Any:
        return stats.t(*self._as_student())

    def _rescaled(self, factor: float) -> Prior:
        if factor >= 1:
            return super()._rescaled(factor)
        df, loc, scale = self._as_student()
        return StudentT((df + 1) / factor - 1, loc, scale * factor)


@dataclass(frozen=True, repr=False)
class StudentT(_Student):
    """Student's t with `df` degrees of freedom, centred on `loc` and stretched by `scale`.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"coef[age]": priors.StudentT(3, 0, 0.1)}
    """

    df: Any
    loc: Any = 0.0
    scale: Any = 1.0
    _positive = ("df", "scale")


@dataclass(frozen=True, repr=False)
class Cauchy(_Student):
    """Cauchy with median `loc`; half of its mass lies within `scale` of that.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"coef": priors.Cauchy(0, 2.5)}
    """

    loc: Any = 0.0
    scale: Any = 1.0
    _positive = ("scale",)

    def _as_student(self) -> tuple[Any, Any, Any]:
        loc, scale = self._arguments()
        return 1.0, loc, scale


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """A positive value whose logarithm is normal with mean `mu` and standard deviation `sigma`.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"lag": priors.LogNormal(2.3, 0.35)}  # about 10 years, and between 5 and 20
    """

    mu: Any = 0.0
    sigma: Any = 1.0
    _positive = ("sigma",)
    _spread: ClassVar = {"sigma": 1}
    support = 0.0, np.inf

    def _logpdf(self, x: Array) -> Array:
        mu, sigma = self._arguments()
        log = np.log(x)
        return np.where(x > 0, -0.5 * ((log - mu) / sigma) ** 2 - log - (np.log(sigma) + LOG_ROOT_2PI), -np.inf)

    def _gradient(self, x: Array) -> Array:
        mu, sigma = self._arguments()
        return ((mu - np.log(x)) / sigma**2 - 1) / x

    def _scipy(self) -> Any:
        mu, sigma = self._arguments()
        return stats.lognorm(sigma, scale=np.exp(mu))


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """Flat between `lower` and `upper`.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"dose_threshold": priors.Uniform(0, 5)}
    """

    lower: Any = 0.0
    upper: Any = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.any(np.greater_equal(self.lower, self.upper)):
            raise ValueError(f"Uniform: lower must be below upper; got {self.lower!r} and {self.upper!r}.")

    @property
    def support(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def _logpdf(self, x: Array) -> Array:
        return np.zeros_like(x) - np.log(np.subtract(self.upper, self.lower))

    def _gradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def _scipy(self) -> Any:
        return stats.uniform(self.lower, np.subtract(self.upper, self.lower))

    def _rescaled(self, factor: float) -> Prior:
        lower, upper = self._arguments()
        gain = (factor - 1) * (upper - lower) / 2
        return Uniform(lower - gain, upper + gain)


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """Beta on (0, 1), with mean ``a / (a + b)``.

    Examples
    --------
    >>> from sklife import priors
    >>> weight_of_earlier_studies = priors.Beta(2, 2)  # for the a0 of a PowerPrior
    """

    a: Any
    b: Any
    _positive = ("a", "b")
    _spread: ClassVar = {"a": -1, "b": -1}
    support = 0.0, 1.0

    def _logpdf(self, x: Array) -> Array:
        a, b = self._arguments()
        return special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)

    def _gradient(self, x: Array) -> Array:
        a, b = self._arguments()
        return (a - 1) / x - (b - 1) / (1 - x)

    def _scipy(self) -> Any:
        return stats.beta(*self._arguments())


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """Gamma with mean ``shape / rate``.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"baseline_hazard": priors.Gamma(4, 50)}  # a mean of 0.08
    """

    shape: Any
    rate: Any
    _positive = ("shape", "rate")
    _spread: ClassVar = {"shape": -1, "rate": -1}
    support = 0.0, np.inf

    def _logpdf(self, x: Array) -> Array:
        shape, rate = self._arguments()
        return special.xlogy(shape - 1, x) - rate * x + (shape * np.log(rate) - special.gammaln(shape))

    def _gradient(self, x: Array) -> Array:
        shape, rate = self._arguments()
        return (shape - 1) / x - rate

    def _scipy(self) -> Any:
        shape, rate = self._arguments()
        return stats.gamma(shape, scale=1 / rate)


@dataclass(frozen=True, repr=False)
class Dirichlet(Prior):
    """Weights that sum to 1, with means in proportion to `alpha`. One number stands for all the weights.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"weights": priors.Dirichlet([2, 1, 1])}  # the first period is expected to have half of the effect
    """

    alpha: Any = 1.0
    _positive = ("alpha",)
    _spread: ClassVar = {"alpha": -1}
    support = 0.0, 1.0

    def logpdf(self, x: Any) -> Array:
        """The log density of the weights along the last axis of `x`."""
        x = np.asarray(x, dtype=float)
        alpha = np.broadcast_to(self.alpha, x.shape[-1:])
        inside = (x >= 0).all(axis=-1) & np.isclose(x.sum(axis=-1), 1)
        constant = special.gammaln(alpha.sum()) - special.gammaln(alpha).sum()
        return np.where(inside, special.xlogy(alpha - 1, np.abs(x)).sum(axis=-1) + constant, -np.inf)

    def sample(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Random draws of shape `size`, with one more axis for the weights."""
        if not isinstance(self.alpha, tuple):
            raise ValueError("Sampling needs one alpha for each weight, such as Dirichlet([1, 1, 1]).")
        return as_generator(random_state).dirichlet(self.alpha, size)


@dataclass(frozen=True, repr=False)
class Poisson(Prior):
    """Poisson with mean `rate`, truncated to values of at least `lower`: for the life course ``concentration``.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"concentration": priors.Poisson(20, lower=6)}
    """

    rate: float
    lower: int = 1
    _spread: ClassVar = {"rate": -1}

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", check_number("Poisson: rate", self.rate, 0, strict=True))
        object.__setattr__(self, "lower", check_integer("Poisson: lower", self.lower, 1))

    @property
    def support(self) -> tuple[Any, Any]:
        return self.lower, np.inf

    def _logpdf(self, x: Array) -> Array:
        return stats.poisson.logpmf(x, self.rate) - stats.poisson.logsf(self.lower - 1, self.rate)

    def _table(self) -> tuple[Array, Array]:
        """The values that hold all but about 1e-9 of the mass, and their log probabilities."""
        values = np.arange(self.lower, max(self.lower, self.rate) + 10 * np.sqrt(self.rate) + 10, dtype=float)
        log_mass = special.log_softmax(values * np.log(self.rate) - special.gammaln(values + 1))
        keep = log_mass > np.log(1e-9)
        return values[keep], log_mass[keep]

    def sample(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Random draws of shape `size`."""
        values, log_mass = self._table()
        return np.asarray(as_generator(random_state).choice(values, size, p=special.softmax(log_mass)))


@dataclass(frozen=True, repr=False)
class PowerPrior(Prior):
    """Earlier studies as a prior, discounted by the power `a0`.

    With m and v the inverse-variance pooled mean and variance of the estimates, the parameter given `a0` is
    Normal(m, variance v / a0).

    Parameters
    ----------
    estimates, standard_errors : sequence of float
        Earlier log rate ratios, per unit of *your* exposure column, and their standard errors.
    a0 : float or Beta
        From just above 0 (ignore the studies) to 1 (pool with them). With a `Beta` it is estimated, and reported
        as ``a0``.

    Examples
    --------
    >>> from sklife import priors
    >>> given = {"effect": priors.PowerPrior([0.02, 0.05], [0.02, 0.03], a0=0.5)}  # two studies, at half weight
    """

    estimates: Any
    standard_errors: Any
    a0: float | Beta = 1.0
    _spread: ClassVar = {"standard_errors": 1}

    def __post_init__(self) -> None:
        for name, positive in (("estimates", False), ("standard_errors", True)):
            object.__setattr__(self, name, _numbers("PowerPrior", name, np.atleast_1d(getattr(self, name)), positive))
        if len(self.estimates) != len(self.standard_errors):
            raise ValueError("PowerPrior: give one standard error for each estimate.")
        if not isinstance(self.a0, Beta):
            object.__setattr__(self, "a0", check_number("PowerPrior: a0, unless a Beta,", self.a0, 0, strict=True))
            if self.a0 > 1:
                raise ValueError(f"PowerPrior: a0 above 1 would count the studies more than once; got {self.a0}.")

    def _shape(self) -> tuple[int, ...]:
        return ()

    def _pooled(self) -> tuple[float, float]:
        precision = np.array(self.standard_errors) ** -2.0
        return float(precision @ self.estimates / precision.sum()), float(1 / precision.sum())

    def _core(self) -> tuple[Any, Any] | None:
        mean, variance = self._pooled()
        return (mean, np.sqrt(variance)) if isinstance(self.a0, Beta) else None

    def _positive_quantiles(self, levels: list[float]) -> Array:
        draws = self.sample(100_000, 0)
        return np.quantile(draws[draws > 0], levels)

    def _log_moment(self, x: Array, power: float) -> Array:
        """log E[a0**power * exp(-a0 * q)] with q = (x - m)**2 / 2v: a confluent hypergeometric function."""
        mean, variance = self._pooled()
        q = (x - mean) ** 2 / (2 * variance)
        if not isinstance(self.a0, Beta):
            return power * np.log(self.a0) - self.a0 * q
        a, b = self.a0.a + power, self.a0.b
        with np.errstate(divide="ignore"):
            near = np.log(special.hyp1f1(a, a + b, -np.minimum(q, _FAR_TAIL)))
            far = special.gammaln(a + b) - special.gammaln(b) - a * np.log(q)
        log_series = np.where((q < _FAR_TAIL) & np.isfinite(near), near, far)
        return log_series + special.betaln(a, b) - special.betaln(self.a0.a, b)

    def _logpdf(self, x: Array) -> Array:
        return self._log_moment(x, 0.5) - 0.5 * np.log(self._pooled()[1]) - LOG_ROOT_2PI

    def _gradient(self, x: Array) -> Array:
        mean, variance = self._pooled()
        return (mean - x) / variance * np.exp(self._log_moment(x, 1.5) - self._log_moment(x, 0.5))

    def _draw_a0(self, x: Array, rng: np.random.Generator) -> Array:
        """Draw a0 given each value of the parameter, by inverting its distribution on a fine grid of logits."""
        assert isinstance(self.a0, Beta)
        mean, variance = self._pooled()
        a, b = self.a0.a + 0.5, self.a0.b
        q = (x - mean) ** 2 / (2 * variance)
        reach = 8 * np.sqrt(special.polygamma(1, a) + special.polygamma(1, b))
        logits, width = np.linspace(np.log(a / (b + q.max())) - reach, np.log(a / b) + reach, 600, retstep=True)
        log_mass = a * special.log_expit(logits) + b * special.log_expit(-logits) - np.outer(q, special.expit(logits))
        cell = (special.softmax(log_mass, axis=1).cumsum(axis=1) < rng.random((len(x), 1))).sum(axis=1)
        return special.expit(logits[0] + width * (cell + rng.random(len(x)) - 0.5))

    def sample(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Random draws of shape `size`."""
        rng = as_generator(random_state)
        mean, variance = self._pooled()
        a0 = self.a0.sample(size, rng) if isinstance(self.a0, Beta) else self.a0
        return np.asarray(rng.normal(mean, np.sqrt(variance / a0), size))


def from_ratio_range(lower: float, upper: float, *, per: float = 1.0) -> Normal:
    """The normal prior on a log ratio that puts about 95% of its mass between two ratios.

    Parameters
    ----------
    lower, upper : float
        The plausible range of the rate ratio or odds ratio.
    per : float
        The rise in exposure that the range is for, in the units of the column.

    Examples
    --------
    >>> from sklife import priors
    >>> priors.from_ratio_range(1.01, 1.09)
    Normal(loc=0.048064, scale=0.0190568)
    """
    low = np.log(check_number("lower", lower, 0, strict=True))
    high = np.log(check_number("upper", upper, lower, strict=True))
    per = check_number("per", per, 0, strict=True)
    return Normal((low + high) / 2 / per, (high - low) / 4 / per)
