"""The case-crossover model in which each site has its own slopes and dispersion."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.table import listing
from .._designs.base import SlopeLikelihood
from .._estimator.contract import Model
from .._inference.diagnostics import prior_share
from .._pooling.density import PooledDensity, check_size
from .._pooling.move import PooledGuide
from .._results.posterior import Posterior
from .._support.notes import Note, caution
from .._support.typing import Array
from .._terms.base import Fitting
from .._terms.linear import LAG_SHAPES
from .._terms.pooling import PooledPredictor, spreads_of
from .._terms.predictor import Predictor
from ..exceptions import _warn
from .data import DayData
from .dispersion import divisor, freedom_of_days, pearson
from .responses import distributions, histories
from .sites import Sites
from .windows import DayWindows

_FEW_SITES = 5  # with fewer, the data put almost no upper bound on the spread
_UNLEARNT = 0.6  # an SD whose posterior spans this share of its prior would move much with another prior
_LEAST_FREEDOM = 30  # with fewer degrees of freedom a site's own dispersion would be off by over a quarter


def _site_of_rows(data: DayData) -> tuple[list[str], Array]:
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


def _dispersions(data: DayData, matrix: Array, parts: list[DayWindows]) -> tuple[float, Array]:
    """Of all the sites together, each at its own maximum; and of each, or that of all where its days are few."""
    of_days = freedom_of_days(data.windows, len(matrix))
    chi_square, freedom = np.array([pearson(part, matrix, data.counts, of_days)[:2] for part in parts]).T
    fitted = freedom > 0.5
    overall = chi_square[fitted].sum() / freedom[fitted].sum() if fitted.any() else np.nan
    return float(overall), np.where(freedom >= _LEAST_FREEDOM, chi_square / freedom.clip(1), overall)


def _site_levels(data: DayData, site: Array) -> tuple[Array, Array]:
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


def _notes(n_sites: int, n_levels: int) -> list[Note]:
    """Each site-level modifier takes up one of the sites."""
    if n_sites - n_levels >= _FEW_SITES:
        return []
    return [caution(f"with only {n_sites} sites, their spread and the population's interval rest on the priors")]


def pooled_model(data: DayData, predictor: Predictor, fitting: Fitting, overdispersion: bool) -> Model:
    """The `predictor` is as it is sampled."""
    layout, (names, site), matrix = data.layout, _site_of_rows(data), data.matrix_of(predictor)
    varies, levels = _site_levels(data, site)
    check_size(len(names), spreads_of(predictor, fitting, varies))
    of_window = site[data.used.first_rows]
    parts = [data.used.take(np.flatnonzero(of_window == place)) for place in range(len(names))]
    overall, own = _dispersions(data, matrix, parts)
    divisors = np.array([divisor(each, overdispersion) for each in own])
    origin, likelihoods = np.zeros(matrix.shape[1]), []
    for part, scale in zip(parts, divisors):
        linear = part.design(data.counts, exact=layout.exact).linear(matrix[part.rows], origin)
        likelihoods.append(SlopeLikelihood(linear, True, scale))
    density, values = PooledPredictor(predictor, fitting, likelihoods, varies, levels), histories(layout, data.table)
    ranges = [distributions(values, np.flatnonzero(site == place)) for place in range(len(names))]
    sites = Sites(names, divisors, density.modified, ranges)
    dispersions = pd.Series(own, pd.Index(names, name="site"), name="dispersion")
    return Model(
        replace(layout, dispersion=divisor(overall, overdispersion), sites=sites),
        PooledGuide(density),
        density.labels(fitting.labels, names),
        _notes(len(names), int((~varies).sum())),
        {"dispersion_": overall, "site_dispersion_": dispersions, "sites_": list(names)},
    )


def doubts_of_spread(model: Model, posterior: Posterior) -> list[Note]:
    """Of the SDs behind `heterogeneity`, which those of the lag shapes are not."""
    if not isinstance(density := model.guide.density, PooledDensity):
        return []
    sds = density.spread_space.parameters["effect_sd"]
    shares = prior_share(posterior["effect_sd"], sds.sample(posterior.n_draws, np.random.default_rng(0)))
    if any(share > _UNLEARNT and not label.endswith(LAG_SHAPES) for label, share in zip(sds.labels or [], shares)):
        return [caution("the events are too few to show how sites differ, so their spread rests on its prior")]
    return []
