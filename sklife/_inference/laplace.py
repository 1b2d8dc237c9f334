"""Modes and their Gaussian approximations, by Newton's method with batched finite differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._support.typing import Array

_STENCIL = 0.05  # in current estimates of a posterior SD
_BACKTRACK = np.array([0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-4, 1e-6])
_STIFFEST = 1e150  # past this a curvature's square overflows, and its eigenvalues cannot be found
_FIRST_SD, _SHRINK = 0.1, 0.2  # in coordinates; and its factor whenever the differences reach out of the support
_FLATTEST = 0.01  # a lower curvature is raised to this, so that one step widens an axis at most tenfold
_SETTLED = 20  # the axes are good enough once every curvature along them is within this factor of 1
_MOST_STEPS = 80
_NEGLIGIBLE = 10  # a mode this far below the heaviest, in log mass, would hardly get one draw

Batched = Callable[[Array], Array]


@dataclass
class Mode:
    """A peak at `centre`, whose covariance is ``root @ root.T``."""

    centre: Array
    root: Array
    height: float

    @property
    def log_mass(self) -> float:
        return float(self.height + np.linalg.slogdet(self.root)[1])

    def holds(self, point: Array) -> bool:
        """Whether it lies within two SDs."""
        return bool(np.sum(np.linalg.solve(self.root, point - self.centre) ** 2) < 4)


def derivatives(log_density: Batched, gradient: Batched | None, mode: Mode) -> tuple[Array, Array]:
    """The slope and the negative Hessian along the columns of `mode.root`."""
    n_dim, steps = len(mode.centre), _STENCIL * mode.root.T
    if gradient is not None:
        slopes = gradient(mode.centre + np.vstack([np.zeros(n_dim), steps])) @ mode.root
        curvature = (slopes[0] - slopes[1:]) / _STENCIL
        return slopes[0], (curvature + curvature.T) / 2
    row, column = np.triu_indices(n_dim, 1)
    rise = log_density(mode.centre + np.vstack([steps, -steps, steps[row] + steps[column]])) - mode.height
    up, down, both = np.split(rise, [n_dim, 2 * n_dim])
    curvature = np.diag(-(up + down))
    curvature[row, column] = curvature[column, row] = up[row] + up[column] - both
    return (up - down) / (2 * _STENCIL), curvature / _STENCIL**2


def climb(
    log_density: Batched,
    gradient: Batched | None,
    start: Array,
    known: Sequence[Mode] = (),
    tolerance: float = 0.05,
    root: Array | None = None,
) -> Mode | None:
    """The mode above `start`; None if the density is zero there, or the climb reaches a `known` mode.

    Differences are taken along axes that are re-whitened at each step, so neither scale nor correlation matters.
    The climb ends when the squared distance left, in SDs, is below `tolerance`. `root` is a first guess.
    """
    mode = Mode(start, _FIRST_SD * np.eye(len(start)) if root is None else root, float(log_density(start[None])[0]))
    if not np.isfinite(mode.height):
        return None
    for _ in range(_MOST_STEPS):
        if any(other.holds(mode.centre) for other in known):
            return None
        with np.errstate(all="ignore"):
            slope, curvature = derivatives(log_density, gradient, mode)
        if not (np.isfinite(slope).all() and np.abs(curvature).max() < _STIFFEST):
            mode.root = mode.root * _SHRINK
            continue
        values, axes = np.linalg.eigh(curvature)
        values = np.maximum(np.abs(values), _FLATTEST)
        mode.root = mode.root @ (axes / np.sqrt(values))
        step = slope @ axes / np.sqrt(values)
        trials = (mode.centre + mode.root @ step)[None]
        heights = log_density(trials)
        if not heights[0] > mode.height and step @ step > tolerance:
            trials = mode.centre + np.outer(_BACKTRACK, mode.root @ step)
            heights = log_density(trials)
        best = int(np.argmax(heights))
        gain = heights[best] - mode.height
        if gain > 0:
            mode.centre, mode.height = trials[best], float(heights[best])
        settled = values.min() > 1 / _SETTLED and values.max() < _SETTLED
        if settled and (step @ step < tolerance or gain < tolerance / 100):
            break
    return mode


def find_modes(log_density: Batched, gradient: Batched | None, starts: Sequence[Array]) -> list[Mode]:
    """The distinct modes that hold more than a negligible share of the mass, the heaviest first."""
    modes: list[Mode] = []
    for start in starts:
        mode = climb(log_density, gradient, start, modes)
        if mode is not None and not any(other.holds(mode.centre) for other in modes):
            modes.append(mode)
    if not modes:
        raise ValueError(
            "The posterior is zero at every starting point. "
            "Check that the priors allow the data, and that they are in the units of your columns."
        )
    return heaviest(modes)


def heaviest(modes: Sequence[Mode]) -> list[Mode]:
    """The modes with more than a negligible share of the mass, the heaviest first."""
    modes = sorted(modes, key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]
