"""The direction in which each period acts, from a regression that leaves their coefficients free.

The life course model gives all periods one sign. The likelihood has one peak for each sign, and where the periods
pull opposite ways both can be far from 0. The free fit says where both are, with the covariates allowed for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from .._inference.laplace import Mode, climb
from .._support.typing import Array
from .._terms.density import LinearDensity
from .hierarchical import INTERCEPT_SD

_RIDGE_SD = 10.0  # in typical sizes: it only keeps the fit finite where a column is collinear or separates
_FALSE_ALARM = 1e-4  # the most often that periods which truly share a sign are called opposed
_LEAST_WEIGHT = 0.02  # a start must lie inside the simplex


@dataclass
class OneSign:
    """The best coefficients of some periods that share a sign, and how far the log-likelihood falls to get there."""

    sign: int
    sizes: Array
    drop: float

    @property
    def effect(self) -> float:
        return float(self.sign * self.sizes.sum())

    @property
    def weights(self) -> Array:
        shares = self.sizes / (self.sizes.sum() or 1) + _LEAST_WEIGHT
        return shares / shares.sum()


class FreeFit:
    """`mode` is the peak over any intercept and the slopes of the `density`, whose typical sizes are `scales`."""

    def __init__(self, density: LinearDensity) -> None:
        self._density, kernel, baseline, unit = density, density.in_slopes, density.design.baseline, density.design.unit
        parameters = density.space.parameters
        sizes = [parameters[name].scale for name in ("effect", "coef", "modifier_coef") if name in parameters]
        sizes += [np.full(1, INTERCEPT_SD * unit)] if "intercept_sd" in parameters else []
        of_slopes = [np.resize(size, place.stop - place.start) for size, place in zip(sizes, density.places)]
        self.scales = scales = np.concatenate([np.full(density.first_slope, unit), *of_slopes])
        precision, start = (_RIDGE_SD * scales) ** -2, np.eye(len(scales))[0] * baseline
        with np.errstate(all="ignore"):
            mode = climb(
                lambda values: kernel(values) - 0.5 * (values - start) ** 2 @ precision,
                lambda values: kernel.gradient(values) - (values - start) * precision,
                start,
                root=np.diag(0.1 * scales),
            )
        assert mode is not None
        self.mode: Mode = mode
        self._covariance = mode.root @ mode.root.T

    def one_sign(self, periods: Array, sign: int) -> OneSign:
        """`periods` are places among the coefficients. The others are free to follow."""
        whiten = np.linalg.inv(np.linalg.qr(self.mode.root[periods].T, mode="r")).T
        units = np.linalg.norm(whiten, axis=0)
        sizes, distance = optimize.nnls(whiten / units, sign * whiten @ self.mode.centre[periods])
        return OneSign(sign, sizes / units, distance**2 / 2)

    def both_signs(self, periods: Array) -> list[OneSign]:
        """The better sign first."""
        return sorted((self.one_sign(periods, sign) for sign in (1, -1)), key=lambda each: each.drop)

    def given(self, slopes: Array, n_groups: int = 1) -> dict[str, Any]:
        """The best values of the other parameters, with all the periods' held at these `slopes`."""
        parameters, (periods, coef, *others) = self._density.space.parameters, self._density.places
        pull = np.linalg.solve(self._covariance[periods, periods], slopes - self.mode.centre[periods])
        best = self.mode.centre + self._covariance[:, periods] @ pull
        values = self._density.first_guess | {"intercept": best[0], "coef": best[coef]}
        if "modifier_coef" in parameters:
            values["modifier_coef"] = best[others.pop(0)].reshape(len(slopes), -1).sum(axis=0) / n_groups
        values["group_intercept"] = best[others[0]] if "intercept_sd" in parameters else np.zeros(n_groups)
        values["intercept"] += values["group_intercept"].mean()
        return values

    def opposed(self, groups: list[Array]) -> tuple[int, int] | None:
        """The places of a harmful and a protective period, if the data clearly show both within a group.

        Either one pair is clear by itself, or the groups together lose too much by keeping to one sign.
        """
        z = self.mode.centre / np.sqrt(np.diag(self._covariance))
        clearest = max(groups, key=lambda periods: min(z[periods].max(), -z[periods].min()))
        n_periods = sum(map(len, groups))
        if n_periods == len(groups) or z[clearest].min() * z[clearest].max() >= 0:
            return None
        one_pair = min(z[clearest].max(), -z[clearest].min()) > stats.norm.isf(_FALSE_ALARM / n_periods)
        deviance = 2 * sum(self.both_signs(periods)[0].drop for periods in groups)
        if one_pair or deviance > stats.chi2.isf(_FALSE_ALARM, n_periods - len(groups)):
            return int(clearest[z[clearest].argmax()]), int(clearest[z[clearest].argmin()])
        return None
