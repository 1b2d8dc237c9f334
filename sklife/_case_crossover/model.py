"""The posterior of a table of days: its parameters, its likelihood, and what its heading says."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.exposures import labelled
from .._data.harmonics import HARMONIC_SD, harmonic_labels
from .._data.interactions import Interactions
from .._data.spread import prior_spreads
from .._estimator.contract import Model
from .._inference.guide import Guide
from .._inference.space import Parameter, PriorBook, Space
from .._results.posterior import Labels
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn
from ..priors import Gamma, Normal
from .data import Data
from .density import ConditionalDensity, ConditionalGuide, random_powers
from .dirichlet_process import HIDDEN, KEPT_CLUSTERS, DirichletProcessDensity, DirichletProcessGuide
from .dispersion import divisor, freedom_of_days, pearson
from .full import Days, FullDensity, FullGuide
from .layout import Layout
from .pooled import pooled_model
from .rows import dropped_rows, rows_in_words

_MUCH_DISPERSION = 1.5  # above this, intervals that ignore it are over a fifth too narrow
_LITTLE_DISPERSION = 0.4  # no real counts are so even; below this, something in the model knows y


def _notes(data: Data, dispersion: float, scale: float) -> list[Note]:
    notes, used = [Note(f"Pearson dispersion {dispersion:.2f} (overdispersion={bool(scale != 1)})")], data.used
    # Pearson's statistic has a variance of about 2 over its degrees of freedom.
    error = np.sqrt(2 / max(len(np.unique(used.rows)) - len(used.sets) * (not data.layout.referents), 1))
    if scale == 1 and data.counts.max() > 1 and dispersion > _MUCH_DISPERSION + 3 * error:
        notes.append(caution("the counts are overdispersed, so the intervals are too narrow"))
    adjusted = data.layout.offset is not None or data.layout.covariates.labels
    if adjusted and np.median(data.counts[used.rows]) > 1 and dispersion < _LITTLE_DISPERSION - error:
        _warn(
            f"The counts vary far less than chance allows: the Pearson dispersion is {dispersion:.2f}, not near 1. "
            "Check that no covariate or offset is made from y, as a rate is.",
            note=caution("the counts vary far less than chance allows"),
        )
    if data.layout.likelihood == "full":
        notes.append(caution("the full likelihood is biased"))
    return notes


def _counted(data: Data) -> tuple[dict[str, float], list[str]]:
    """The numbers that the fit rests on, and what it leaves out."""
    layout, counts, used = data.layout, data.counts, data.used
    sizes: dict[str, float] = {rows_in_words(layout, data.table): len(np.unique(used.rows))}
    sizes |= {"events": used.totals(counts).sum(), "sets": len(used.sets)}
    if layout.site is not None:
        sizes["sites"] = len(np.unique(data.table.labels(layout.site)[0][used.rows]))
    return sizes, dropped_rows(layout, data.usable, counts, data.windows)


def _centred(data: Data, priors: PriorBook) -> tuple[Array, Interactions]:
    """The matrix with the products of exposures and modifiers as they are sampled."""
    layout, matrix = data.layout, data.matrix.copy()
    exposures = matrix[data.usable, : len(layout.coding.labels)]
    coded = layout.modifiers.encode(data.table.take(data.usable))
    interactions = Interactions.of(layout.modifiers, layout.covariates, exposures, coded, None, priors.given)
    first = exposures.shape[1] + len(layout.covariates.labels)
    products = interactions.columns(exposures, coded)
    matrix[data.usable, first : first + products.shape[1]] = products
    return matrix, interactions


def _full(layout: Layout, slopes: list[Parameter], days: Days, priors: PriorBook) -> Guide:
    """The posterior under the full likelihood."""
    if layout.intercepts == "common":
        space = Space([*slopes, priors.parameter("intercept", Normal(0, 10))])
        return FullGuide(FullDensity(space, days, layout.centre, None))
    if layout.intercepts == "independent":
        prior = priors.get("intercept", Normal(0, 10), kind=Normal)
        return FullGuide(FullDensity(Space(slopes), days, layout.centre, prior))
    defaults = {"concentration": Gamma(2, 0.1), "base_mean": Normal(0, np.sqrt(10)), "base_precision": Gamma(4, 1)}
    process = [Parameter(name, priors.get(name, prior, kind=type(prior))) for name, prior in defaults.items()]
    return DirichletProcessGuide(DirichletProcessDensity(slopes, process, days, layout.centre))


def _slopes(data: Data, priors: PriorBook) -> tuple[list[Parameter], Labels]:
    """In the order of the matrix's columns."""
    layout = data.layout
    exposures = labelled(layout.coding.labels, data.table.exposure_levels)
    n_plain = len(exposures) + len(layout.covariates.labels)
    spreads, normal = prior_spreads(data.matrix[data.usable, :n_plain]), partial(Normal, 0)
    slopes = [
        priors.scaled("effect", normal, exposures, spreads[: len(exposures)]),
        priors.scaled("coef", normal, layout.covariates.labels, spreads[len(exposures) :]),
    ]
    labels = {"effect": {"exposure": exposures}, "coef": {"covariate": layout.covariates.labels}}
    if layout.modifiers:
        coding = layout.modifiers.coding
        terms = [f"{exposure}, {label}" for exposure in exposures for label in coding.labels]
        sizes = np.outer(spreads[: len(exposures)], prior_spreads(coding.encode(data.table.take(data.usable))))
        slopes.append(priors.scaled("modifier_coef", normal, terms, sizes.ravel()))
        labels["modifier_coef"] = {"exposure_and_modifier": terms}
    if waves := harmonic_labels(layout.season):
        slopes.append(priors.scaled("season_coef", normal, waves, np.full(len(waves), HARMONIC_SD)))
        labels["season_coef"] = {"wave": waves}
    labels |= {name: {"cluster": [str(k + 1) for k in range(KEPT_CLUSTERS)]} for name in HIDDEN}
    if len(powers := random_powers(slopes[0])) > 1:
        labels["a0"] = {"discounted_exposure": [exposures[place] for place in powers]}
    return slopes, labels


def build_model(data: Data, priors: PriorBook, overdispersion: bool, by_site: bool) -> Model:
    matrix, interactions = _centred(data, priors) if data.layout.modifiers else (data.matrix, None)
    slopes, labels = _slopes(data, priors)
    if by_site:
        model = pooled_model(data, matrix, interactions, slopes, labels, priors, overdispersion)
    else:
        found = pearson(data.used, matrix, data.counts, freedom_of_days(data.windows, len(matrix)))
        scale = divisor(found.dispersion, overdispersion)
        layout = replace(data.layout, dispersion=scale)
        guide: Guide
        if layout.likelihood == "full":
            layout.centre = data.matrix[data.usable].mean(axis=0) * (not {"intercept", "base_mean"} & set(priors.given))
            guide = _full(layout, slopes, Days(data.used, data.matrix - layout.centre, data.counts / scale), priors)
        else:
            design = data.used.design(data.counts, exact=layout.exact)
            density = ConditionalDensity(Space(slopes), design, matrix[data.used.rows], scale, interactions)
            guide = ConditionalGuide(density, found.slopes)
        model = Model(layout, guide, labels, attributes={"dispersion_": found.dispersion})
    model.counts, model.dropped = _counted(data)
    model.notes = _notes(data, model.attributes["dispersion_"], model.layout.dispersion) + model.notes
    return model
