"""Hamiltonian trajectories for all walkers at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._support.logs import TINY
from ..._support.typing import Array
from ..schedule import Pace
from .base import N_GROUPS, AdaptiveMove, StepResult, by_group, pooled_by_group

_TARGET_ACCEPTANCE = 0.8
_DIVERGENT_ENERGY = 1000.0
_MAX_LEAPS = 64
_DIVERGENT_MERIT = -2.0  # in place of an acceptance of 0, so that even a few divergences shorten the step
_TUNING_GAIN, _LARGEST_ERROR = 1.5, 0.6  # together: one bad step can cut the step length by at most 60%
_LONGEST_LOG_STEP = 0.3  # under a good metric, leapfrog turns unstable at a step of 2
_SHORT_SHARE, _SHORT_STEP = 0.1, 0.3  # some steps are much shorter, so that a walker can enter and leave a narrow neck
_OUTLYING = 3  # times the median distance from the centre; a point further out would distort the metric
_QUARTER_TURN = 1.4  # in SDs of the widest direction: about the length after which a Gaussian has forgotten its start
_WIDEST = 4  # no direction counts as wider than this, which bounds the cost of a trajectory


def leapfrog(
    position: Array, momentum: Array, gradient: Callable[[Array], Array], step: Any, n_leaps: int
) -> tuple[Array, Array]:
    """The end of a trajectory under a unit metric, and the kinetic energy lost on the way."""
    with np.errstate(all="ignore"):
        before = (momentum**2).sum(axis=-1)
        momentum = momentum + 0.5 * step * gradient(position)
        for leap in range(n_leaps, 0, -1):
            position = position + step * momentum
            momentum += (step if leap > 1 else 0.5 * step) * gradient(position)
        return position, 0.5 * (before - (momentum**2).sum(axis=-1))


def matrix_power(matrices: Array, exponent: float) -> Array:
    values, axes = np.linalg.eigh(matrices)
    return (axes * np.maximum(values, 1e-12)[..., None, :] ** exponent) @ axes.mT


def _scatter(points: Array) -> Array:
    """Covariances by group, with far outliers pulled in and a little weight on the identity."""
    n, n_dim = points.shape[1:]
    points = points - np.median(points, axis=1, keepdims=True)
    radius = np.linalg.norm(points, axis=2, keepdims=True) + TINY
    points = points * np.minimum(1, _OUTLYING * np.median(radius, axis=1, keepdims=True) / radius)
    points -= points.mean(axis=1, keepdims=True)
    trust = 2 + n_dim / 10
    return (points.mT @ points + trust * np.eye(n_dim)) / (n + trust)


class HamiltonianMove(AdaptiveMove):
    """Leapfrogs under a dense metric, with a jittered step and length.

    The metric is the geometric mean of the covariance of positions and the inverse covariance of gradients, which
    is exact for a Gaussian from barely more draws than dimensions.
    """

    pace = Pace(first_window=6, min_windows=3)

    def __init__(self, gradient: Callable[[Array], Array], root: Array) -> None:
        """`root` is (group, coordinate, coordinate): a square root of each group's first covariance."""
        self._gradient, self._root = gradient, root
        self._log_step = np.full(N_GROUPS, np.log(0.8 * root.shape[1] ** -0.25))
        self._length = 1.5
        self._n_tuned = 0

    def step(self, model: Any, state: Any, warming_up: bool) -> StepResult:
        random, shape = model.random, state.coords.shape
        origin = by_group(state.coords)

        def gradient(white: Array) -> Array:
            return by_group(self._gradient((origin + white @ self._root.mT).reshape(shape))) @ self._root

        jitter = random.uniform(0.75, 1.25, origin.shape[:2])
        jitter[random.random(jitter.shape) < _SHORT_SHARE] *= _SHORT_STEP
        step = (np.exp(self._log_step)[:, None] * jitter)[..., None]
        n_leaps = np.ceil(random.uniform(0.6, 1.4) * self._length / np.exp(self._log_step.mean()))
        momentum = random.standard_normal(origin.shape)
        white, lost = leapfrog(np.zeros(origin.shape), momentum, gradient, step, int(min(n_leaps, _MAX_LEAPS)))
        with np.errstate(all="ignore"):
            proposal = (origin + white @ self._root.mT).reshape(shape)
            log_prob = model.log_prob_fn(proposal)
            gain = log_prob - state.log_prob + lost.ravel()
        divergent = ~(gain > -_DIVERGENT_ENERGY)
        return StepResult(self.decide(model, state, proposal, log_prob, lost.ravel()), divergent, gain)

    def learn(self, lesson: Array) -> None:
        """Steer each group's step toward the target acceptance. The lesson is each walker's log acceptance ratio."""
        self._n_tuned += 1
        merit = np.where(lesson > -_DIVERGENT_ENERGY, np.exp(np.minimum(lesson, 0)), _DIVERGENT_MERIT)
        error = np.maximum(by_group(merit).mean(axis=1) - _TARGET_ACCEPTANCE, -_LARGEST_ERROR)
        self._log_step = np.minimum(self._log_step + error * _TUNING_GAIN / np.sqrt(self._n_tuned), _LONGEST_LOG_STEP)

    def halve_step(self) -> None:
        self._log_step = self._log_step - np.log(2)

    def adapt(self, window: Array) -> bool:
        points = pooled_by_group(window[len(window) // 4 :: 1 + len(window) // 100])
        slopes = self._gradient(points.reshape(-1, points.shape[2])).reshape(points.shape) @ self._root
        spread = _scatter(points @ np.linalg.inv(self._root).mT)
        stiffness = _scatter(np.nan_to_num(slopes, posinf=0, neginf=0))
        half, inverse_half = matrix_power(stiffness, 0.5), matrix_power(stiffness, -0.5)
        metric = inverse_half @ matrix_power(half @ spread @ half, 0.5) @ inverse_half
        self._root = self._root @ matrix_power(metric, 0.5)
        whiten = matrix_power(metric, -0.5)
        widest = np.sqrt(np.linalg.eigvalsh(whiten @ spread @ whiten)[:, -1])
        self._length = _QUARTER_TURN * float(np.clip(np.median(widest), 1, _WIDEST))
        self._n_tuned = min(self._n_tuned, len(window) // 2)
        return False
