"""One sweep over the Dirichlet process model, for all walkers at once.

Gibbs draws of the process's three parameters take turns with shuffles of the clusters. Given those comes a Hamiltonian
trajectory of the slopes and the clusters' intercepts. Then the random distribution itself may be drawn: its atoms are
split and merged with the days' memberships summed out, and the days choose their atoms afresh.
"""

from typing import Any

import numpy as np
from scipy import special

from .._inference.moves import N_GROUPS, AdaptiveMove, StepResult, accepts, by_group, leapfrog
from .._inference.schedule import Pace
from .._inference.space import Space
from .._support.logs import SAFE_LOG
from .._support.typing import Array, Params
from .cluster_shuffle import Shuffle
from .full import Days, coefficients

_N_SPLITS, _NEWTON_STEPS = 4, 6
# Drawing the whole distribution costs more with each cluster, and does less. Past a few, shuffles take its place.
_FEW_CLUSTERS, _MOST_SHUFFLES, _LEAST_RECLUSTER_SHARE = 5, 10, 0.02
# New atoms are broken off until the rest is expected to attract fewer days than this; the last atom takes the rest.
_UNBROKEN = 0.003
_SPLIT_MEAN, _SPLIT_SD = -1.5, 2.2  # of the logit of the share that a split gives the new atom
_LEAST_CONCENTRATION = 1e-200  # a gamma draw of small shape can underflow to 0
_PRIOR_PROBE = 0.02  # in coordinates: the scale at which the prior's curvature is measured


def log_normal(x: Any, mean: Any, variance: Any) -> Array:
    return -0.5 * ((x - mean) ** 2 / variance + np.log(2 * np.pi * variance))


def _choose(mass: Array, random: Any) -> Array:
    """An index along the second axis, in proportion to `mass`."""
    total = mass.cumsum(axis=1)
    return (total[:, :-1] < total[:, -1:] * random.random(total[:, :1].shape)).sum(axis=1)


class Clusters:
    """The ties in (walker, day) intercepts: each day's `label`, and (walker, cluster) `values` and `sizes`."""

    def __init__(self, nu: Array, least: int = 1) -> None:
        order, walker = np.argsort(nu, axis=1), np.arange(len(nu))[:, None]
        self.label = np.zeros(nu.shape, dtype=int)
        self.label[walker, order[:, 1:]] = (np.diff(nu[walker, order], axis=1) != 0).cumsum(axis=1)
        self.values = np.zeros((len(nu), max(self.label.max() + 1, least)))
        self.values[walker, self.label] = nu
        self._flat = (self.label + walker * self.values.shape[1]).ravel()
        self.sizes = self.sum(np.ones(nu.shape[1]))
        self.used = self.sizes > 0

    def sum(self, by_day: Array) -> Array:
        weights = np.broadcast_to(by_day, self.label.shape).ravel()
        return np.bincount(self._flat, weights, self.values.size).reshape(self.values.shape)

    def by_day(self, values: Array) -> Array:
        return values.take(self._flat).reshape(self.label.shape)


class ClusterMove(AdaptiveMove):
    """`slopes` is the leading part of `space`, and `pilot` a typical point of it."""

    replaceable = False

    def __init__(self, space: Space, slopes: Space, days: Days, pilot: Array) -> None:
        self._space, self._slopes, self._days = space, slopes, days
        self.pace = Pace(first_window=10, min_windows=5, n_watched=space.n_dim)
        self._n_shuffles, self._recluster_share = 1, 1.0
        self._x = days.matrix[..., :-1]
        self._measure_curvature(np.tile(pilot, (N_GROUPS, 1)))
        self._stretch = np.diff(coefficients(slopes.constrain(pilot + np.array([[0], [1e-6]]))), axis=0)[0, :-1] / 1e-6
        prior = slopes.prior_curvature(pilot, _PRIOR_PROBE * np.eye(len(pilot)))
        self._prior_curvature = np.diag(np.abs(np.diag(prior)) / _PRIOR_PROBE**2 + 1e-3)

    def _measure_curvature(self, typical: Array) -> None:
        """At each group's `typical` slopes, and about each day's best intercept, where its chances add up to 1."""
        days = self._days
        rates = days.rates(coefficients(self._slopes.constrain(typical)))[1]
        nu = days.rough_intercepts(rates)
        for _ in range(_NEWTON_STEPS):
            chances = days.chances(nu, rates)
            variances = chances * (1 - chances)
            nu += ((1 - chances.sum(axis=0)) / variances.sum(axis=0)).clip(-1, 1)
        curvature = variances * days.counts
        self._information, self._moment = curvature.sum(axis=0), np.einsum("mgt,mtp->pgt", curvature, self._x)
        self._square = np.einsum("mgt,mtp,mtq->gpq", curvature, self._x, self._x, optimize=True)

    def _draw_process(self, values: Params, shuffle: Shuffle, random: Any) -> Params:
        """Conjugate draws; the concentration's is Escobar and West's."""
        alpha, mean, precision = (
            vars(self._space.parameters[name].prior) for name in ("concentration", "base_mean", "base_precision")
        )
        nu, parts, n_days = shuffle.intercepts, shuffle.parts, len(self._days)
        k = parts.sum(axis=1).round()
        rate = alpha["rate"] - np.log(random.beta(values["concentration"] + 1, n_days))
        fewer = random.random(len(k)) * (alpha["shape"] + k - 1 + n_days * rate) < n_days * rate
        concentration = np.maximum(random.standard_gamma(alpha["shape"] + k - fewer) / rate, _LEAST_CONCENTRATION)
        weight = mean["scale"] ** -2 + k * values["base_precision"]
        pull = mean["loc"] / mean["scale"] ** 2 + values["base_precision"] * np.vecdot(parts, nu)
        centre = random.normal(pull / weight, weight**-0.5)
        scatter = np.vecdot(parts, (nu - centre[:, None]) ** 2)
        tightness = random.standard_gamma(precision["shape"] + k / 2) / (precision["rate"] + scatter / 2)
        return {"concentration": concentration, "base_mean": centre, "base_precision": tightness}

    def _shuffled(self, values: Params, nu: Array, random: Any) -> tuple[Params, Clusters]:
        clusters = Clusters(nu)
        shuffle = Shuffle(self._days, coefficients(values), nu, 1 / clusters.by_day(clusters.sizes))
        process = self._draw_process(values, shuffle, random)
        for k in range(self._n_shuffles):
            shuffle.redraw_bins(process, random)
            if k % 2 == 0:
                shuffle.swap_days(random)
            process = self._draw_process(process, shuffle, random)
        return process, Clusters(shuffle.intercepts)

    def _trajectory(self, theta: Array, clusters: Clusters, process: Params, random: Any) -> tuple[Array, Array, Array]:
        """A Hamiltonian step: the new slope coordinates and cluster intercepts, and who moved.

        Each intercept follows the slopes by their regression, `tilt`, so that the two are about independent.
        """
        days, space, n = self._days, self._slopes, theta.shape[1]
        mean, precision = process["base_mean"][:, None], process["base_precision"][:, None]
        group = np.arange(len(theta)) * N_GROUPS // len(theta)
        information = clusters.sum(self._information[group]) + precision
        moments = np.stack([clusters.sum(row[group]) for row in self._moment], axis=2)
        tilt = moments / information[..., None]
        curvature = (self._square[group] - moments.mT @ tilt) * np.outer(self._stretch, self._stretch)
        whiten = np.linalg.inv(np.linalg.cholesky(curvature + self._prior_curvature))
        width, first = clusters.used / np.sqrt(information), coefficients(space.constrain(theta))

        def place(white: Array) -> tuple[Array, Array, Array]:
            coords = theta + (white[:, None, :n] @ whiten)[:, 0]
            slopes = coefficients(space.constrain(coords))
            followed = (tilt @ (slopes - first)[:, :-1, None])[..., 0]
            return coords, slopes, clusters.values + width * white[:, n:] - followed

        def height(white: Array) -> Array:
            coords, slopes, nu = place(white)
            total = days.given(slopes, clusters.by_day(nu)).sum(axis=1)
            return total + space.forward(coords)[1] - 0.5 * (clusters.used * precision * (nu - mean) ** 2).sum(axis=1)

        def gradient(white: Array) -> Array:
            coords, slopes, nu = place(white)
            expected = days.chances(clusters.by_day(nu), days.rates(slopes)[1]) * days.counts
            on_nu = clusters.sum(days.counts - expected.sum(axis=0)) - clusters.used * precision * (nu - mean)
            on_slopes = days.counts @ self._x[0] - (expected @ self._x).sum(axis=0) - (on_nu[:, None] @ tilt)[:, 0]
            on_coords = space.backward(coords, {name: on_slopes[:, part] for name, part in space.slices.items()})
            return np.hstack([(whiten @ on_coords[..., None])[..., 0], on_nu * width])

        origin = np.zeros((len(theta), n + width.shape[1]))
        step = random.uniform(0.5, 1.1, (len(theta), 1)) * (n + clusters.used.sum(axis=1, keepdims=True)) ** -0.25
        white, lost = leapfrog(origin, random.standard_normal(origin.shape), gradient, step, 2 + n // 6)
        moved = accepts(height(white) - height(origin) + lost, random)
        coords, _, nu = place(np.where(moved[:, None], white, 0))
        return coords, nu, moved

    def _draw_distribution(self, clusters: Clusters, nu: Array, process: Params, random: Any) -> tuple[Array, Array]:
        """(walker, atom) masses and intercepts: the clusters, new atoms off a stick, and empty places for splits."""
        alpha, n = process["concentration"][:, None], len(nu)
        mass = random.standard_gamma(np.hstack([clusters.sizes, alpha]))
        mass /= mass.sum(axis=1, keepdims=True)
        left = [mass[:, -1]]
        while left[-1].any():
            rest = left[-1] * np.exp(-random.standard_exponential(n) / alpha[:, 0])
            left.append(np.where(rest * len(self._days) > _UNBROKEN, rest, 0))
        mass = np.hstack([mass[:, :-1], -np.diff(left, axis=0).T])
        noise = random.standard_normal((n, len(left) - 1))
        fresh = process["base_mean"][:, None] + noise / np.sqrt(process["base_precision"][:, None])
        order = np.argsort(mass == 0, axis=1, kind="stable")[:, : (mass > 0).sum(axis=1).max()]
        mass, nu = (np.take_along_axis(each, order, axis=1) for each in (mass, np.hstack([nu, fresh])))
        return np.pad(mass, ((0, 0), (0, _N_SPLITS))), np.pad(nu, ((0, 0), (0, _N_SPLITS)))

    def _recluster(self, slopes: Array, mass: Array, nu: Array, process: Params, random: Any) -> Array:
        """Split and merge atoms, then give each day an intercept."""
        days, walker = self._days, np.arange(len(nu))
        mean, variance, (eta, rates) = process["base_mean"], 1 / process["base_precision"], days.rates(slopes)
        table = np.zeros((*nu.shape, len(days)))
        log_table = days.log_terms(nu[:, :-_N_SPLITS, None], eta, rates)
        log_table[mass[:, :-_N_SPLITS] == 0] = -np.inf
        top = log_table.max(axis=1, keepdims=True)
        np.exp(log_table - top, out=table[:, :-_N_SPLITS])
        height = np.log((mass[:, None] @ table)[:, 0]).sum(axis=1)
        for spare in range(nu.shape[1] - _N_SPLITS, nu.shape[1]):
            # Each walker proposes to split its atom a into a and the spare b, or else to merge another atom b into a.
            split, a = random.random(len(nu)) < 0.5, _choose(mass, random)
            others = mass.copy()
            others[walker, a] = 0
            b = np.where(split, spare, _choose(others, random))
            others[walker, b] = 0
            whole = mass[walker, a] + mass[walker, b]
            new_logit = random.normal(_SPLIT_MEAN, _SPLIT_SD, len(nu))
            logit = np.where(split, new_logit, np.log(mass[walker, b] / mass[walker, a]))
            share, kept = special.expit(logit), special.expit(-logit)
            # The two parts keep their mean intercept, and are about as far apart as the data allow.
            gap_variance = 1 / (days.information * whole * share * kept + 0.5 / variance)
            new_gap = random.standard_normal(len(nu)) * np.sqrt(gap_variance)
            gap = np.where(split, new_gap, nu[walker, b] - nu[walker, a])
            middle = nu[walker, a] + np.where(split, 0, share * gap)
            parts = middle[:, None] + gap[:, None] * np.column_stack([-share, kept])
            for_split = (
                np.log(process["concentration"] * whole * share * kept / (others.sum(axis=1) + whole * share))
                + log_normal(parts.T, mean, variance).sum(axis=0)
                - log_normal(middle, mean, variance)
                - log_normal(logit, _SPLIT_MEAN, _SPLIT_SD**2)
                - log_normal(gap, 0, gap_variance)
            )
            new_nu = np.where(split[:, None], parts, middle[:, None])
            new_mass = whole[:, None] * np.where(split[:, None], np.column_stack([kept, share]), [1, 0])
            rows = np.exp(np.minimum(days.log_terms(new_nu[..., None], eta, rates) - top, SAFE_LOG))
            new_height = np.log((others[:, None] @ table + new_mass[:, None] @ rows)[:, 0]).sum(axis=1)
            gain = new_height - height + np.where(split, for_split, -for_split)
            who = np.flatnonzero(accepts(gain, random) & (a != b))
            both = who[:, None], np.column_stack([a, b])[who]
            mass[both], nu[both], table[both], height[who] = new_mass[who], new_nu[who], rows[who], new_height[who]
        table *= mass[..., None]
        return np.take_along_axis(nu, _choose(table, random), axis=1)

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        random, space, n = model.random, self._space, self._slopes.n_dim
        with np.errstate(all="ignore"):
            process, clusters = self._shuffled(space.constrain(state.coords), state.coords[:, space.n_dim :], random)
            theta, nu, moved = self._trajectory(state.coords[:, :n], clusters, process, random)
            values = self._slopes.constrain(theta)
            if random.random() < self._recluster_share:
                distribution = self._draw_distribution(clusters, nu, process, random)
                by_day = self._recluster(coefficients(values), *distribution, process, random)
            else:
                by_day = clusters.by_day(nu)
        state.coords[:] = np.hstack([theta, space.unconstrain(values | process)[:, n:], by_day])
        state.log_prob[:] = model.log_prob_fn(state.coords)
        return StepResult(moved)

    def adapt(self, window: Array) -> bool:
        self._measure_curvature(by_group(window[-1, :, : self._slopes.n_dim]).mean(axis=1))
        n_clusters = Clusters(window[-1, :, self._space.n_dim :]).used.sum(axis=1).mean()
        self._n_shuffles = min(int(n_clusters / _FEW_CLUSTERS) + 1, _MOST_SHUFFLES)
        self._recluster_share = max(min(_FEW_CLUSTERS / n_clusters, 1) ** 1.5, _LEAST_RECLUSTER_SHARE)
        return False
