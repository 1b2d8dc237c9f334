"""The latency model written out from its definition, with dense arrays, and its posterior by quadrature."""

from itertools import pairwise

import numpy as np
from scipy import special, stats

from ..helpers import assert_quantile


class ByHand:
    """`options` are the estimator's. Parameters are (point,) arrays; for windows, "effect" is (point, window)."""

    def __init__(self, X, y, exposures, latency, dose_response="linear", per=1):
        year, age = np.arange(1, len(exposures) + 1), X["age"].to_numpy()[:, None]
        self.doses, self.since = X[exposures].to_numpy() * (year <= age) / per, np.maximum(age - year + 0.5, 1e-9)
        self.latency, self.shape, self.case = latency, dose_response, np.asarray(y) == 1
        self.members = (X["set"].to_numpy()[:, None] == np.unique(X["set"])).astype(float)
        self.totals = self.doses.sum(axis=1)

    def weighted(self, p):
        if not isinstance(self.latency, str):
            return (self.doses * (self.since >= self.latency)).sum(axis=1)
        row, year = np.nonzero(self.doses)
        times, which = np.unique(self.since[row, year], return_inverse=True)
        by_time = np.zeros((len(times), len(self.doses)))
        by_time[which, row] = self.doses[row, year]
        if self.latency == "estimate":
            return special.expit(25 * np.log(times / p["lag"][:, None])) @ by_time
        square = 1 + p["latency_cv"][:, None] ** 2
        return special.ndtr(np.log(times / p["latency_mode"][:, None] / square) / np.sqrt(np.log(square))) @ by_time

    def excess(self, p):
        if hasattr(self.latency, "starts"):
            ends = [*self.latency.starts, np.inf]
            within = [(self.since >= start) & (self.since < stop) for start, stop in pairwise(ends)]
            return p["effect"] @ (self.doses * within).sum(axis=2)
        dose, effect, bend = self.weighted(p), p["effect"][:, None], p[f"dose_{self.shape}"][:, None]
        if self.shape == "quadratic":
            return effect * dose + bend * dose**2
        if self.shape == "exponential":
            return effect * dose * np.exp(bend * dose)
        return effect * (dose**bend if self.shape == "power" else np.maximum(dose - bend, 0))

    def log_likelihood(self, p):
        with np.errstate(all="ignore"):
            rate = 1 + self.excess(p)
            total = np.log(rate[:, self.case]).sum(axis=1) - np.log(rate @ self.members).sum(axis=1)
        return np.where((rate > 0).all(axis=1) & np.isfinite(total), total, -np.inf)

    def default_priors(self):
        """As SciPy's distributions, in the order of the posterior. Under a power curve, that of the slope at D = s."""
        s = self.totals.std(ddof=1)
        priors = {"effect": stats.cauchy(0, 2.5 / s)}
        bends = {
            "quadratic": stats.cauchy(0, 2.5 / s**2),
            "exponential": stats.norm(0, 1 / s),
            "power": stats.lognorm(0.5),
            "threshold": stats.uniform(0, np.median(self.totals[self.case])),
        }
        priors |= {f"dose_{self.shape}": bends[self.shape]} if self.shape in bends else {}
        if self.latency == "estimate":
            priors["lag"] = stats.lognorm(1, scale=10)
        if self.latency == "lognormal":
            priors |= {"latency_mode": stats.lognorm(1, scale=10), "latency_cv": stats.lognorm(0.75, scale=0.4)}
        return priors

    def _at(self, levels):
        """The parameters at (dimension, point) quantiles of their priors."""
        priors = self.default_priors()
        size = len(levels) - len(priors) + 1
        p = {"effect": priors.pop("effect").ppf(levels[:size].T if size > 1 else levels[0])}
        p |= {name: prior.ppf(own) for (name, prior), own in zip(priors.items(), levels[size:])}
        if self.shape == "power":
            p["effect"] = p["effect"] * self.totals.std(ddof=1) ** (1 - p["dose_power"])
        return p

    def quadrature(self, n_points):
        """Parameters, and the posterior's weight on each.

        They are Sobol points among the priors' quantiles, in bins that earlier passes have drawn toward the posterior.
        """
        n_dim, even = len(self.default_priors()) - 1 + len(getattr(self.latency, "starts", [0])), np.linspace(0, 1, 65)
        edges = np.tile(even, (n_dim, 1))
        for n in [n_points // 4] * 3 + [n_points]:
            spread = stats.qmc.Sobol(n_dim, bits=52, seed=0).random(n).T
            bins, levels = (64 * spread).astype(int), np.array([np.interp(u, even, e) for u, e in zip(spread, edges)])
            logs = np.concatenate([self.log_likelihood(self._at(part)) for part in np.split(levels, n // 1024, axis=1)])
            weights = special.softmax(logs + np.log(np.take_along_axis(np.diff(edges), bins, 1)).sum(axis=0))
            shares = [np.append(0, (0.75 * np.bincount(own, weights, 64) + 0.25 / 64).cumsum()) for own in bins]
            edges = np.array([np.interp(even, share, own) for share, own in zip(shares, edges)])
        return self._at(levels), weights


def draw_cases(rate, set_size, rng):
    """In each run of `set_size` rows, the case is the first to fail."""
    waits = (rng.standard_exponential(len(rate)) / np.asarray(rate)).reshape(-1, set_size)
    return (np.arange(set_size) == waits.argmin(axis=1)[:, None]).ravel()


def assert_matches_quadrature(model, by_hand, n_points):
    points, weights = by_hand.quadrature(n_points)
    # As many effective points as draws, and evenly spread too, leave the truth's error well below the sampler's.
    assert 1 / (weights**2).sum() > 1000
    for name, values in points.items():
        for draws, own in zip(np.atleast_2d(model.posterior_[name].T), np.atleast_2d(values.T)):
            order = np.argsort(own)
            for level in (0.05, 0.5, 0.95):
                assert_quantile(draws, own[order][np.searchsorted(weights[order].cumsum(), level)], level)
