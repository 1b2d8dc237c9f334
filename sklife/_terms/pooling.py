"""How a predictor's slopes differ between sites, under any design."""

from collections.abc import Sequence

import numpy as np

from .._designs.base import SlopeLikelihood
from .._pooling.density import PooledDensity
from .._pooling.spread import Spread
from .._results.posterior import Labels
from .._support.typing import Array, Params
from .base import Fitting
from .linear import Offset
from .modification import ModifiedTerm
from .predictor import Predictor


def spreads_of(predictor: Predictor, fitting: Fitting, varies: Array) -> list[Spread]:
    """One for each term. `varies` marks the modifiers' columns that vary within some site."""
    spreads = [
        term.spread(fitting.parameters, varies) if isinstance(term, ModifiedTerm) else term.spread(fitting.parameters)
        for term in predictor.terms
        if not isinstance(term, Offset)
    ]
    spreads[0].labels = fitting.labelled(spreads[0].labels)
    return spreads


class PooledPredictor(PooledDensity):
    """Each site has its own slopes of a `predictor`, which is as it is sampled.

    `levels` are the (site, column) modifiers that are constant at each site, and 0 for those that `varies` marks. A
    site's effect is reported with their part in it, and only the others have slopes of its own.
    """

    def __init__(
        self,
        predictor: Predictor,
        fitting: Fitting,
        sites: Sequence[SlopeLikelihood],
        varies: Array,
        levels: Array,
    ) -> None:
        self._predictor, self._levels, self._spreads = predictor, levels, spreads_of(predictor, fitting, varies)
        super().__init__(sites, list(fitting.parameters.values()), self._spreads, fitting.priors)
        self.modified = np.tile(varies, len(self._spreads[0].group))

    def as_reported(self, slopes: Params, *, at_sites: bool = False) -> Params:
        slopes = self._predictor.report(slopes)
        if at_sites and "modifier_coef" in slopes:
            slopes = self._predictor.modification.moved(slopes, self._levels)
            slopes["modifier_coef"] = slopes["modifier_coef"][..., self.modified]
        return slopes

    def labels(self, of_slopes: Labels, sites: list[str]) -> Labels:
        found = dict(of_slopes)
        for spread in self._spreads:
            ((axis, elements),) = of_slopes[spread.of].items()
            pairs = [f"{elements[column]} with {elements[row]}" for row, column in spread.pairs]
            found[spread.name("sd")] = {f"{axis}_spread": spread.labels}
            found[spread.name("corr")] = {f"{axis}_pair": pairs}
            found[f"new_site_{spread.of}"] = of_slopes[spread.of]
            if spread.of == "modifier_coef":
                axis, elements = f"{axis}_at_sites", np.array(elements)[self.modified].tolist()
            found[f"site_{spread.of}"] = {"site": sites, axis: elements}
        return found
