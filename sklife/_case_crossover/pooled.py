"""The case-crossover model in which each site has its own slopes and dispersion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.covariates import Covariates
from .._data.exposures import labelled
from .._data.interactions import Interactions
from .._data.table import listing
from .._estimator.contract import Model
from .._inference.learning import prior_share
from .._inference.space import Parameter, PriorBook
from .._pooling.density import PooledDensity, Site, check_size
from .._pooling.move import PooledGuide
from .._pooling.spread import Spread
from .._results.posterior import Labels, Posterior
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from ..exceptions import _warn
from .data import Data
from .density import uncentred
from .dispersion import divisor, freedom_of_days, pearson
from .responses import distributions, histories
from .sites import Sites
from .windows import Windows

_FEW_SITES = 5  # with fewer, the data put almost no upper bound on the spread
_UNLEARNT = 0.6  # an SD whose posterior spans this share of its prior would move much with another prior
_LAG_SHAPES = ": lag shapes"
_LEAST_FREEDOM = 30  # with fewer degrees of freedom a site's own dispersion would be off by over a quarter


def spread_of(parameter: str, coding: Covariates) -> Spread:
    """A column has one SD. But a surface's cumulative coefficients each have their own, and are correlated."""
    group, labels, blocks = list[int](), list[str](), []
    for name in coding.columns:
        place, shared = coding.place_of(name), name
        if surface := coding.surfaces.get(name):
            group += range(len(labels), len(labels) + surface.width)
            labels += surface.labels(name)[: surface.width]
            blocks.append(range(place.start, len(group)))
            shared = name + _LAG_SHAPES
        if len(group) < place.stop:
            group += [len(labels)] * (place.stop - len(group))
            labels.append(shared)
    return Spread(parameter, np.array(group, dtype=int), labels, blocks)


def _modifiers_spread(effect: Spread, coding: Covariates, varies: Array) -> Spread:
    """An SD for each of the effect's and each modifier, but none for the coded columns that no site `varies` in."""
    owners = [name for name in coding.columns for _ in coding.labels[coding.place_of(name)]]
    keys = [
        f"{effect.labels[place]}, {name}" if own else None
        for place in effect.group
        for name, own in zip(owners, varies)
    ]
    group, labels = pd.factorize(np.array(keys, dtype=object))
    return Spread("modifier_coef", group, list(labels))


class _Density(PooledDensity):
    """`levels` are the (site, column) coded modifiers that are constant at each site, and 0 for the `modified` rest."""

    interactions: Interactions | None = None
    levels: Array
    modified: Array

    def as_reported(self, slopes: Params, *, at_sites: bool = False) -> Params:
        slopes = uncentred(slopes, self.interactions)
        if at_sites and self.interactions:
            by_effect = slopes["modifier_coef"].reshape(*slopes["effect"].shape, -1)
            slopes["effect"] = slopes["effect"] + (by_effect * self.levels[:, None]).sum(axis=-1)
            slopes["modifier_coef"] = slopes["modifier_coef"][..., self.modified]
        return slopes


def _site_of_rows(data: Data) -> tuple[list[str], Array]:
    """The labels of the sites that have used windows, and each row's place among them, or -1."""
    assert data.layout.site is not None
    codes, labels = data.table.labels(data.layout.site)
    kept = np.unique(codes[data.used.first_rows])
    if len(kept) < 2:
        raise ValueError(
            f"pooling='partial' needs events at two or more sites, and only {labels[kept[0]]!r} has any. "
            "Use pooling='complete'."
        )
    if idle := [labels[code] for code in np.setdiff1d(np.arange(len(labels)), kept)]:
        _warn(f"No event at {listing(idle)} has a referent, so such a site is treated as one that fit did not see.")
    return [labels[code] for code in kept], pd.Index(kept).get_indexer(pd.Index(codes))


def _dispersions(data: Data, matrix: Array, parts: list[Windows]) -> tuple[float, Array]:
    """Of all the sites together, each at its own maximum; and of each, or that of all where its days are few."""
    of_days = freedom_of_days(data.windows, len(matrix))
    chi_square, freedom = np.array([pearson(part, matrix, data.counts, of_days)[:2] for part in parts]).T
    fitted = freedom > 0.5
    overall = chi_square[fitted].sum() / freedom[fitted].sum() if fitted.any() else np.nan
    return float(overall), np.where(freedom >= _LEAST_FREEDOM, chi_square / freedom.clip(1), overall)


def _site_levels(data: Data, site: Array) -> tuple[Array, Array]:
    """Which of the coded modifiers vary within some site; and the (site, column) values of the others."""
    coding = data.layout.modifiers.coding
    coded = np.zeros((len(data.table), len(coding.labels)))
    coded[data.usable] = coding.encode(data.table.take(data.usable))
    coded, site = coded[data.used.rows], site[data.used.rows]
    firsts = coded[np.unique(site, return_index=True)[1]]
    varies = (coded != firsts[site]).any(axis=0)
    for name in coding.columns:  # a factor is one or the other as a whole
        varies[coding.place_of(name)] = varies[coding.place_of(name)].any()
    return varies, firsts * ~varies


def _labels(labels: Labels, spreads: Sequence[Spread], sites: Sites) -> Labels:
    found = dict(labels)
    for spread in spreads:
        ((axis, elements),) = labels[spread.of].items()
        pairs = [f"{elements[column]} with {elements[row]}" for row, column in spread.pairs]
        found[spread.name("sd")] = {f"{axis}_spread": spread.labels}
        found[spread.name("corr")] = {f"{axis}_pair": pairs}
        found[f"new_site_{spread.of}"] = labels[spread.of]
        if spread.of == "modifier_coef":
            axis, elements = f"{axis}_at_sites", np.array(elements)[sites.modified].tolist()
        found[f"site_{spread.of}"] = {"site": sites.labels, axis: elements}
    return found


def _notes(n_sites: int, n_levels: int) -> list[Note]:
    """Each site-level modifier takes up one of the sites."""
    if n_sites - n_levels >= _FEW_SITES:
        return []
    return [caution(f"with only {n_sites} sites, their spread and the population's interval rest on the priors")]


def pooled_model(
    data: Data,
    matrix: Array,
    interactions: Interactions | None,
    slopes: list[Parameter],
    labels: Labels,
    priors: PriorBook,
    overdispersion: bool,
) -> Model:
    """`interactions` made the products in `matrix`, whose columns go with the `slopes`."""
    layout, (names, site) = data.layout, _site_of_rows(data)
    varies, levels = _site_levels(data, site)
    spreads = [spread_of("effect", layout.coding), spread_of("coef", layout.covariates)]
    spreads[0].labels = labelled(spreads[0].labels, data.table.exposure_levels)
    if layout.modifiers:
        spreads.append(_modifiers_spread(spreads[0], layout.modifiers.coding, varies))
    if layout.season:  # a harmonic's sine and cosine share an SD, so that the day on which a year begins is immaterial
        cycles = np.arange(layout.season)
        spreads.append(Spread("season_coef", cycles.repeat(2), [f"harmonic {each + 1}" for each in cycles]))
    check_size(len(names), spreads)
    of_window = site[data.used.first_rows]
    parts = [data.used.take(np.flatnonzero(of_window == place)) for place in range(len(names))]
    overall, own = _dispersions(data, matrix, parts)
    divisors = np.array([divisor(each, overdispersion) for each in own])
    rows = [np.flatnonzero(site == place) for place in range(len(names))]
    values = histories(layout, data.table)
    sites = Sites(names, divisors, np.tile(varies, slopes[0].size), [distributions(values, each) for each in rows])
    origin = np.zeros(matrix.shape[1])
    linears = [part.design(data.counts, exact=layout.exact).linear(matrix[part.rows], origin) for part in parts]
    density = _Density(list(map(Site, linears, divisors)), slopes, spreads, priors)
    density.interactions, density.levels, density.modified = interactions, levels, sites.modified
    dispersions = pd.Series(own, pd.Index(names, name="site"), name="dispersion")
    return Model(
        replace(layout, dispersion=divisor(overall, overdispersion), sites=sites),
        PooledGuide(density),
        _labels(labels, spreads, sites),
        _notes(len(names), int((~varies).sum())),
        {"dispersion_": overall, "site_dispersion_": dispersions, "sites_": list(names)},
    )


def doubts_of_spread(model: Model, posterior: Posterior) -> list[Note]:
    """Of the SDs behind `heterogeneity`, which those of the lag shapes are not."""
    if not isinstance(density := model.guide.density, PooledDensity):
        return []
    sds = density.spread_space.parameters["effect_sd"]
    shares = prior_share(posterior["effect_sd"], sds.sample(posterior.n_draws, np.random.default_rng(0)))
    vague = any(share > _UNLEARNT and not label.endswith(_LAG_SHAPES) for label, share in zip(sds.labels or [], shares))
    return [caution("the events are too few to show how sites differ, so their spread rests on its prior")] * vague
