"""The covariance of the sites' slopes: its parameters, and its square root."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._inference.space import Parameter, PriorBook
from .._support.typing import Array, Params
from ..priors import Beta, HalfNormal

# The default scale of an SD between sites, as a log ratio for one SD of the column. Few effects are even this large.
_SD_SCALE = 0.5


@dataclass
class Spread:
    """How the vector of slopes called `of` differs between sites.

    `group` gives each element's SD, as a place among the `labels`, or -1 if the element is the same at all sites.
    The elements within each of the `blocks` are correlated; all others are independent.
    """

    of: str
    group: Array
    labels: list[str]
    blocks: list[range] = field(default_factory=list)

    def name(self, kind: str) -> str:
        return f"{self.of}_{kind}"

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The later and the earlier element of each correlation."""
        return [(row, column) for block in self.blocks for row in block for column in range(block.start, row)]

    def parameters(self, priors: PriorBook, scale: Array) -> list[Parameter]:
        """The SDs, for slopes of this typical `scale`; and partial correlations, moved to lie between 0 and 1.

        Their Betas make every correlation matrix equally likely (Lewandowski, Kurowicka and Joe 2009).
        """
        if not self.labels:
            return []
        scale = np.array([scale[self.group == place].mean() for place in range(len(self.labels))])
        # Slopes that make up one curve, or share an SD, add their variances.
        n_terms = np.bincount(self.group[self.group >= 0])
        for block in self.blocks:
            n_terms[self.group[block]] = len(block)
        prior = HalfNormal(_SD_SCALE * scale / np.sqrt(n_terms))
        found = [priors.parameter(self.name("sd"), prior, self.labels, scale, (0, np.inf))]
        stops = {element: block.stop for block in self.blocks for element in block}
        if shapes := [(stops[column] - column) / 2 for _, column in self.pairs]:
            found.append(Parameter(self.name("partial"), Beta(shapes, shapes), list(map(str, self.pairs))))
        return found

    def sds(self, values: Params) -> Array:
        """(draw, element)."""
        return np.where(self.group < 0, 0, values[self.name("sd")][:, self.group])

    def sd_of(self, weights: Array, reported: Params) -> Array:
        """The (draw, sum) SDs between sites of sums of the slopes, with these (element, sum) weights."""
        sds = self.sds(reported)
        variance = sds**2 @ weights**2
        if self.pairs:
            rows, columns = np.transpose(self.pairs)
            covariances = reported[self.name("corr")] * sds[:, rows] * sds[:, columns]
            variance += 2 * covariances @ (weights[rows] * weights[columns])
        return np.sqrt(variance.clip(0))


def _partials(values: Array, size: int) -> tuple[Array, Array]:
    """As (walker, row, column), with 1 on the diagonal; and how much of its row's length is left for each."""
    partials = np.tile(np.eye(size), (len(values), 1, 1))
    partials[:, *np.tril_indices(size, -1)] = 2 * values - 1
    left = np.ones_like(partials)
    left[..., 1:] = np.cumprod(np.sqrt(1 - partials[..., :-1] ** 2), axis=-1)
    return partials, left


class Covariance:
    """Of several vectors of slopes, end to end. Values are the walkers' SDs and partial correlations, by name."""

    def __init__(self, spreads: Sequence[Spread]) -> None:
        ends = np.cumsum([0, *(len(spread.group) for spread in spreads)]).tolist()
        self.size = ends[-1]
        self._spreads = [(spread, slice(a, b)) for spread, a, b in zip(spreads, ends, ends[1:]) if spread.labels]

    def _blocks(self) -> Iterator[tuple[Spread, slice, slice]]:
        """Each block's spread, its place among all the slopes, and that of its pairs among the spread's."""
        for spread, place in self._spreads:
            first = 0
            for block in spread.blocks:
                size = len(block)
                pairs = slice(first, first + size * (size - 1) // 2)
                first = pairs.stop
                if size > 1:
                    yield spread, slice(place.start + block.start, place.start + block.stop), pairs

    def _factors(self, values: Params) -> tuple[Array, Array]:
        """The (walker, element) SDs, and the lower square root of the correlations."""
        n = len(next(iter(values.values())))
        sds, unit = np.zeros((n, self.size)), np.tile(np.eye(self.size), (n, 1, 1))
        for spread, place in self._spreads:
            sds[:, place] = spread.sds(values)
        for spread, block, pairs in self._blocks():
            partials, left = _partials(values[spread.name("partial")][:, pairs], block.stop - block.start)
            unit[:, block, block] = partials * left
        return sds, unit

    def root(self, values: Params) -> Array:
        """(walker, element, element), lower triangular."""
        sds, unit = self._factors(values)
        return sds[..., None] * unit

    def pull_back(self, values: Params, on_root: Array) -> Params:
        """A gradient in the root, as one in the values."""
        (sds, unit), result = self._factors(values), {name: np.zeros_like(value) for name, value in values.items()}
        on_sds, on_unit = (on_root * unit).sum(axis=2), on_root * sds[..., None]
        for spread, place in self._spreads:
            result[spread.name("sd")] = on_sds[:, place] @ (spread.group[:, None] == np.arange(len(spread.labels)))
        for spread, block, pairs in self._blocks():
            partials, left = _partials(values[spread.name("partial")][:, pairs], block.stop - block.start)
            pulls, below = on_unit[:, block, block], (slice(None), *np.tril_indices(block.stop - block.start, -1))
            # A partial correlation sets its own entry, and shortens the later ones in its row.
            shares = pulls * partials * left
            later = shares.sum(axis=2, keepdims=True) - shares.cumsum(axis=2)
            own = (pulls * left)[below] - later[below] * partials[below] / (1 - partials[below] ** 2)
            result[spread.name("partial")][:, pairs] = 2 * own
        return result

    def reported(self, values: Params) -> Params:
        """The SDs, and plain correlations in the order of each spread's `pairs`."""
        unit = self._factors(values)[1]
        result = {spread.name("sd"): values[spread.name("sd")] for spread, _ in self._spreads}
        for spread, block, pairs in self._blocks():
            whole = unit[:, block, block] @ unit[:, block, block].mT
            result.setdefault(spread.name("corr"), np.empty((len(unit), len(spread.pairs))))
            result[spread.name("corr")][:, pairs] = whole[:, *np.tril_indices(block.stop - block.start, -1)]
        return result
