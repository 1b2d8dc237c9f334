"""What a partially pooled fit keeps of its sites, and the slopes that hold at each."""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.numbers import as_text, folded
from .._data.spread import Distribution
from .._data.table import LabelColumns, Table, listing
from .._support.typing import Array, Params
from ..exceptions import _warn

# Places that are no fitted site's: one that fit did not see, and the population from which all are drawn.
NEW, POPULATION = -1, -2
SLOPES = ("effect", "coef", "modifier_coef", "season_coef")
HIDDEN = tuple(f"{whose}_{name}" for whose in ("site", "new_site") for name in SLOPES)


@dataclass
class Sites:
    """Each site's label, what its log-likelihood was divided by, and the distributions of its exposures.

    `modified` marks the elements of "modifier_coef" of which each site has its own. The others belong to modifiers that
    are constant at each site, and a site's "effect" already holds their part.
    """

    labels: list[str]
    dispersions: Array
    modified: Array
    distributions: list[dict[str, Distribution]]

    def places(self, table: Table, site: LabelColumns) -> Array:
        codes, labels = table.labels(site)
        twins = {folded(label): label for label in self.labels}
        for label in set(labels) - set(self.labels):
            if twin := twins.get(folded(label)):
                _warn(
                    f"The site {label!r} is taken for a new one, though fit saw {twin!r}. If they are one, spell it so."
                )
        return pd.Index(self.labels).get_indexer(labels)[codes]

    def unseen(self, table: Table, site: LabelColumns) -> list[str]:
        return [label for label in table.labels(site)[1] if label not in self.labels]

    def place_of(self, site: Any) -> int:
        """Of a user's `site`: None, "new", a label, or a tuple of them where several columns name a site."""
        if site is None:
            return POPULATION
        label = ", ".join(map(as_text, site)) if isinstance(site, tuple | list) else as_text(site)
        if label in self.labels:
            return self.labels.index(label)
        if label == "new":
            return NEW
        near = "".join(f" Did you mean {each!r}?" for each in difflib.get_close_matches(label, self.labels, 1))
        raise ValueError(f"fit saw no events at the site {site!r}. Give one of {listing(self.labels)}, or 'new'.{near}")

    def draws_at(self, draws: Params, place: int) -> Params:
        """`draws` with the slopes that hold there."""
        if place == POPULATION:
            return draws
        present = [name for name in SLOPES if name in draws and draws[name].size]
        if place == NEW:
            return draws | {name: draws[f"new_site_{name}"] for name in present}
        own = {name: draws[f"site_{name}"][:, place] for name in present if name != "modifier_coef"}
        if "modifier_coef" in present:
            own["modifier_coef"] = np.zeros_like(draws["modifier_coef"])
            if self.modified.any():
                own["modifier_coef"][:, self.modified] = draws["site_modifier_coef"][:, place]
        return draws | own
