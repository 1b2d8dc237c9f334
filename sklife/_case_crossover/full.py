"""The paper's full likelihood, in which each day with an event has an intercept nu.

A day contributes Y * (nu + eta - sum over its window of log(1 + exp(nu + eta_s))).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._inference.density import Density
from .._inference.guide import Guide
from .._inference.space import Space
from .._support.cores import in_parallel
from .._support.logs import SAFE_LOG_OF_FACTOR
from .._support.typing import Array, Params
from ..priors import Normal
from .density import with_a0
from .windows import DayWindows

MAX_WINDOW = 64
# A trapezoid rule in t, with nu = mode + SD * 3 sinh(t / 3): even steps near the mode, and long ones in the tails.
_T = np.linspace(-7.7, 7.7, 23)
_NODES, _LOG_WIDTHS = 3 * np.sinh(_T / 3), np.log(np.cosh(_T / 3) * (_T[1] - _T[0]))
_LONGEST_STEP, _WIDEST_SD = 2, 2.5  # of an intercept, where its density is nearly flat and its curvature misleads
_CACHE_ELEMENTS = 100_000  # walkers times days times nodes, at once


def coefficients(params: Params) -> Array:
    """Of the predictor's matrix, which here has no modifiers."""
    slopes = (params[name] for name in ("effect", "coef", "season_coef") if name in params)
    return np.column_stack([*slopes, np.ones(len(params["effect"]))])


class Days:
    """The days with events, window by window, each with its window's members along the first axis, itself first."""

    def __init__(self, windows: DayWindows, matrix: Array, counts: Array) -> None:
        sets = windows.sets
        if sets.sizes.max() > MAX_WINDOW:
            raise ValueError(
                f"A window has {sets.sizes.max()} days, and the limit for likelihood='full' is {MAX_WINDOW}. "
                "Use likelihood='conditional'."
            )
        own = np.flatnonzero(windows.own & (counts[windows.rows] > 0))
        self.window, self.counts = sets.member_of[own], counts[windows.rows[own]]
        self.sizes, first = sets.sizes[self.window], sets.edges[self.window]
        place = np.arange(self.sizes.max())[:, None]
        self.present = place < self.sizes
        self.matrix = matrix[windows.rows[first + (own - first + place) % self.sizes]]

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def information(self) -> float:
        """Roughly, the precision with which all the days would fix one intercept."""
        return float(self.counts @ (1 - 1 / self.sizes))

    def rates(self, slopes: Array) -> tuple[Array, Array]:
        """eta of the day itself as (walker, day), and exp(eta) of its window as (member, walker, day)."""
        eta = slopes @ self.matrix.mT
        return eta[0], np.exp(np.minimum(eta, SAFE_LOG_OF_FACTOR)) * self.present[:, None]

    def log_terms(self, nu: Array, eta: Array, rates: Array) -> Array:
        """Each day's log-likelihood as (walker, choice, day), at intercepts that broadcast to that shape."""
        odds = np.exp(np.minimum(nu, SAFE_LOG_OF_FACTOR))
        product = odds * rates[0][:, None] + 1
        factor = np.empty_like(product)
        for member in rates[1:]:
            np.multiply(odds, member[:, None], out=factor)
            factor += 1
            product *= factor
        np.subtract(nu, np.log(product, out=product), out=product)
        product += eta[:, None]
        product *= self.counts
        return product

    def chances(self, nu: Array, rates: Array) -> Array:
        """(member, walker, day): each member's probability of an event, at (walker, day) intercepts."""
        odds = rates * np.exp(np.minimum(nu, SAFE_LOG_OF_FACTOR))
        return odds / (1 + odds)

    def rough_intercepts(self, rates: Array) -> Array:
        """(walker, day): about where each day's likelihood is highest, and exactly there if its window is even."""
        return -np.log(rates.sum(axis=0) * (1 - 1 / self.sizes))

    def given(self, slopes: Array, nu: Array) -> Array:
        """Each day's log-likelihood as (walker, day), at intercepts that broadcast to that shape."""
        return self.log_terms(nu[:, None], *self.rates(slopes))[:, 0]

    def mixed(self, slopes: Array, nu: Array, shares: Array) -> Array:
        """With each day's intercept drawn from the (walker, cluster) values `nu` in the given `shares`."""
        used = shares.any(axis=0)
        terms = self.log_terms(nu[:, used, None], *self.rates(slopes))
        return special.logsumexp(terms, axis=1, b=shares[:, used, None])

    def independent(self, slopes: Array, prior: Normal) -> Array:
        """With each day's intercept integrated over its prior."""
        eta, rates = self.rates(slopes)
        nu = self.rough_intercepts(rates)
        for _ in range(4 if prior.scale > 3 else 8):
            chances = self.chances(nu, rates)
            curvature = self.counts * (chances * (1 - chances)).sum(axis=0) + prior.scale**-2
            slope = self.counts * (1 - chances.sum(axis=0)) - (nu - prior.loc) / prior.scale**2
            nu += np.clip(slope / curvature, -_LONGEST_STEP, _LONGEST_STEP)
        spread = np.minimum(curvature**-0.5, _WIDEST_SD)
        nodes = nu[:, None] + spread[:, None] * _NODES[:, None]
        terms = self.log_terms(nodes, eta, rates) + prior._logpdf(nodes) + _LOG_WIDTHS[:, None]
        top = terms.max(axis=1)  # SciPy's logsumexp takes four times as long
        return top + np.log(np.exp(terms - top[:, None]).sum(axis=1) * spread)


class FullDensity(Density):
    """With one common intercept, or with independent ones from `prior`. The matrix has had `centre` taken off."""

    def __init__(self, space: Space, days: Days, centre: Array, prior: Normal | None) -> None:
        self.space, self.days, self._centre, self._prior = space, days, centre, prior

    def log_likelihood(self, values: Params) -> Array:
        slopes, days = coefficients(values), self.days
        step = max(1, _CACHE_ELEMENTS // (len(days) * (5 if self._prior is None else len(_NODES))))

        def of_some(start: int) -> Array:
            some = slice(start, start + step)
            if self._prior is None:
                return days.given(slopes[some], values["intercept"][some, None]).sum(axis=1)
            return days.independent(slopes[some], self._prior).sum(axis=1)

        return np.concatenate([np.empty(0), *in_parallel(of_some, range(0, len(slopes), step))])

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        if self._prior is None:
            values = values | {"intercept": values["intercept"] - coefficients(values) @ self._centre}
        return with_a0(values, self.space, rng)


class FullGuide(Guide):
    density: FullDensity

    def starts(self) -> Sequence[Array]:
        days = self.density.days
        return [self.density.space.point({"intercept": -np.log(days.sizes.mean() - 1) - days.matrix[..., -1].mean()})]
