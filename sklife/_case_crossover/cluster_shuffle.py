"""Cheap steps that change many of the Dirichlet process's clusters at once.

Where there are dozens of clusters, the data fix the intercepts' distribution only coarsely. Its fine grain is left to
the prior, and holds the concentration in place unless it is redrawn again and again.
"""

from typing import Any

import numpy as np
from scipy import special

from .._inference.moves import accepts
from .._support.typing import Array, Params
from .full import Days

_REACH = 5.0  # in SDs of the base distribution; intercepts further out are left to the other moves
_NARROWEST = 0.01  # bin, in those SDs
# A bin's width, cubed, times the days' information is about this where its proposals are often accepted.
_WIDTH_CUBED = 30.0


def _restaurants(concentrations: Array, member_of: Array, random: Any) -> Array:
    """Cluster labels from one Chinese restaurant process for each concentration. Labels differ between processes.

    On a log scale a broken stick's cuts are a Poisson process, and a uniform point on the stick is exponential.
    """
    depths = random.standard_exponential(len(member_of))
    starts = np.append(0, concentrations.cumsum()) * depths.max()
    cuts = np.sort(random.uniform(0, starts[-1], random.poisson(starts[-1])))
    return np.searchsorted(cuts, starts[member_of] + concentrations[member_of] * depths) + member_of


class Shuffle:
    """Each walker's (walker, day) `intercepts`, under fixed slopes. A day's `part` is one over its cluster's size."""

    def __init__(self, days: Days, slopes: Array, intercepts: Array, parts: Array) -> None:
        self._days, self._rates, self.intercepts, self.parts = days, days.rates(slopes), intercepts, parts
        self._information = days.information
        self._terms = self._terms_at(intercepts)

    def _terms_at(self, intercepts: Array) -> Array:
        return self._days.log_terms(intercepts[:, None], *self._rates)[:, 0]

    def _take(self, accepted: Array, intercepts: Array, parts: Array, terms: Array) -> None:
        self.intercepts = np.where(accepted, intercepts, self.intercepts)
        self.parts, self._terms = np.where(accepted, parts, self.parts), np.where(accepted, terms, self._terms)

    def redraw_bins(self, process: Params, random: Any) -> None:
        """Cut the intercepts' axis into narrow bins, and propose each bin's clusters afresh from the prior.

        Given which days it holds, a bin has a Dirichlet process of its own, and so is accepted alone.
        """
        n = len(self.intercepts)
        mean, spread = process["base_mean"][:, None], process["base_precision"][:, None] ** -0.5
        width = (_WIDTH_CUBED / (self._information * spread**2)) ** (1 / 3) * random.uniform(0.6, 1.7, (n, 1))
        width, offset = width.clip(_NARROWEST, _REACH), random.random((n, 1))
        n_bins = int(2 * _REACH / width.min()) + 4
        edges = ((np.arange(n_bins + 1) - 1 - offset) * width - _REACH).clip(-_REACH, _REACH)
        below = special.ndtr(edges)
        low, mass = below[:, :-1].ravel(), np.diff(below, axis=1).ravel()
        scores = (self.intercepts - mean) / spread
        # The first bin is empty, and stands for all that is out of reach.
        own = np.where(np.abs(scores) < _REACH, (scores + _REACH) / width + 1 + offset, 0).astype(int)
        bins = (own + n_bins * np.arange(n)[:, None]).ravel()
        labels = _restaurants(process["concentration"].repeat(n_bins) * mass, bins, random)
        sizes = np.bincount(labels)
        bin_of_label = np.zeros(len(sizes), dtype=int)
        bin_of_label[labels] = bins
        atoms = special.ndtri(low[bin_of_label] + mass[bin_of_label] * random.random(len(sizes)))
        proposal = mean + spread * atoms[labels].reshape(n, -1)
        terms = self._terms_at(proposal)
        gains = np.bincount(bins, (terms - self._terms).ravel(), len(mass))
        accepted = accepts(gains, random) & (mass > 0)
        self._take(accepted[bins].reshape(n, -1), proposal, 1 / sizes[labels].reshape(n, -1), terms)

    def swap_days(self, random: Any) -> None:
        """Pairs of days propose to exchange their clusters, which the prior does not notice."""
        order = random.permutation(len(self._days))
        partner = np.empty_like(order)
        partner[order] = order[::-1]
        proposal = self.intercepts.take(partner, axis=1)
        terms = self._terms_at(proposal)
        # A pair is decided as one, so only its first day draws a random threshold.
        gains = terms - self._terms + random.standard_exponential(terms.shape) * (np.arange(len(order)) < partner)
        self._take(gains + gains.take(partner, axis=1) > 0, proposal, self.parts.take(partner, axis=1), terms)
