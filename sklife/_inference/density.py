"""What the sampler needs from a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.typing import Array, Params
from .laplace import Mode, climb, find_modes, heaviest
from .space import Space


class Density:
    """A log posterior over the coordinates of `space`, for any number of walkers at once.

    A model gives `log_likelihood`, and overrides the rest where it knows better.
    """

    space: Space
    # Whether `likelihood_gradient` is given. Without it, gradients are finite differences.
    has_gradient = False
    # True where no fixed proposal can cover the posterior, so that trying the independence move is a waste.
    needs_hamiltonian = False
    # False where the coordinates have ties, which an optimiser cannot climb over. Such a model searches for itself.
    searchable = True
    # Reported values that the stopping rule passes over: a mask, or True, by name.
    exempt: dict[str, Any] | None = None

    @property
    def n_dim(self) -> int:
        return self.space.n_dim

    def log_likelihood(self, values: Params) -> Array:
        """All of the log posterior but the priors that `space` holds."""
        raise NotImplementedError

    def likelihood_gradient(self, values: Params) -> Params:
        """The gradient of `log_likelihood`. Single precision will do: it steers proposals and never decides on one."""
        raise NotImplementedError

    def __call__(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            values, log_prior = self.space.forward(theta)
            total = log_prior + self.log_likelihood(values)
        return np.where(np.isfinite(total), total, -np.inf)

    def gradient(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            if self.has_gradient:
                return self.space.backward(theta, self.likelihood_gradient(self.space.constrain(theta)))
            step, n_dim = 1e-6, self.n_dim
            shifted = theta[:, None, :] + step * np.eye(n_dim + 1, n_dim)
            heights = self(shifted.reshape(-1, n_dim)).reshape(-1, n_dim + 1)
            return (heights[:, :-1] - heights[:, -1:]) / step

    def starts(self) -> Sequence[Array]:
        """Points from which to look for modes, the most promising first."""
        return [self.space.point({})]

    def random_starts(self, n: int, rng: np.random.Generator) -> Array:
        """Points that owe nothing to the data or to `starts`, from which to look for peaks that were missed."""
        return self.space.scattered(n, rng)

    def laplace(self) -> list[Mode]:
        """The modes, with their Gaussian approximations."""
        gradient = self.gradient if self.has_gradient else None
        modes = find_modes(self, gradient, self.starts())
        # A sharp prior with heavy tails has a peak of its own, beside that of data that conflict with it.
        best, (centres, widths) = modes[0], self.space.cores()
        covariance = best.root @ best.root.T
        gaps, spreads = centres - best.centre, np.sqrt(np.diag(covariance))
        for axis in np.flatnonzero((widths < 2 * spreads) & (np.abs(gaps) > spreads)):
            start = best.centre + covariance[axis] * gaps[axis] / spreads[axis] ** 2
            if (mode := climb(self, gradient, start, modes, root=widths[axis] / spreads[axis] * best.root)) is not None:
                modes.append(mode)
        return heaviest(modes)

    def own_start(self, rng: np.random.Generator, n_walkers: int | None, usual: int) -> tuple[Array, Any] | None:
        """Walkers and a move, where the model has a better one than the general moves.

        `n_walkers` is the user's choice, if any, and `usual` is what the general moves would take.
        """
        return None

    def own_restart(self, peaks: Sequence[Mode], rng: np.random.Generator, n_walkers: int) -> tuple[Array, Any] | None:
        """The same, where that move can cross between `peaks`: the region that was sampled, then those it missed."""
        return None

    def report(self, values: Params, rng: np.random.Generator) -> Params:
        """The quantities that users see, draw by draw."""
        return values

    def draws(self, theta: Array, rng: np.random.Generator) -> Params:
        return self.report(self.space.constrain(theta), rng)

    def prior_draws(self, n: int, rng: np.random.Generator) -> Params:
        return self.report(self.space.sample(n, rng), rng)
