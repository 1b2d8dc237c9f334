"""The posterior of a table of days: its parameters, its likelihood, and what its heading says."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from .._estimator.contract import Model
from .._inference.guide import Guide
from .._inference.space import Parameter, PriorBook, Space
from .._support.notes import Note, caution
from .._support.typing import Array
from .._terms.base import Fitting
from .._terms.density import Baseline
from .._terms.maximum import maximum_table
from .._terms.predictor import Predictor
from ..exceptions import _warn
from ..priors import Gamma, Normal
from .data import DayData
from .density import ConditionalDensity, ConditionalGuide, random_powers
from .dirichlet_process import HIDDEN, KEPT_CLUSTERS, DirichletProcessDensity, DirichletProcessGuide
from .dispersion import Pearson, divisor, freedom_of_days, pearson
from .full import Days, FullDensity, FullGuide
from .layout import DayLayout
from .pooled import pooled_model
from .rows import dropped_rows, left_out, rows_in_words

_MUCH_DISPERSION = 1.5  # above this, intervals that ignore it are over a fifth too narrow
_LITTLE_DISPERSION = 0.4  # no real counts are so even; below this, something in the model knows y
_COLLINEAR = 1e-12  # a combination of columns that is this much smaller than the largest is round-off


def _notes(data: DayData, dispersion: float, scale: float) -> list[Note]:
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


def _counted(data: DayData) -> tuple[dict[str, float], list[str]]:
    """The numbers that the fit rests on, and what it leaves out."""
    layout, counts, used = data.layout, data.counts, data.used
    sizes: dict[str, float] = {rows_in_words(layout, data.table): len(np.unique(used.rows))}
    sizes |= {"events": used.totals(counts).sum(), "sets": len(used.sets)}
    if layout.site is not None:
        sizes["sites"] = len(np.unique(data.table.labels(layout.site)[0][used.rows]))
    return sizes, dropped_rows(layout, data.usable, counts, data.windows)


def _full(layout: DayLayout, slopes: list[Parameter], days: Days, priors: PriorBook) -> Guide:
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


def _fitting(data: DayData, priors: PriorBook) -> tuple[Predictor, Fitting]:
    """The predictor as it is sampled. Default priors are scaled by the days, however many windows each is in."""
    design = data.used.design(data.counts, exact=data.layout.exact)
    fitting = Fitting(design, None, priors, partial(Normal, 0), data.table.exposure_levels)
    return data.layout.predictor().as_sampled(data.inputs, fitting), fitting


def _of_members(data: DayData) -> list[Array]:
    """The predictor's inputs for the members of the windows that are used."""
    return [own[(np.cumsum(data.usable) - 1)[data.used.rows]] for own in data.inputs]


def _pearson(data: DayData, predictor: Predictor) -> Pearson:
    return pearson(data.used, data.matrix_of(predictor), data.counts, freedom_of_days(data.windows, len(data.table)))


def build_model(data: DayData, priors: PriorBook, overdispersion: bool, by_site: bool) -> Model:
    predictor, fitting = _fitting(data, priors)
    effect, labels = fitting.parameters["effect"], fitting.labels
    labels |= {name: {"cluster": [str(k + 1) for k in range(KEPT_CLUSTERS)]} for name in HIDDEN}
    if len(powers := random_powers(effect)) > 1:
        labels["a0"] = {"discounted_exposure": [labels["effect"]["exposure"][place] for place in powers]}
    if by_site:
        model = pooled_model(data, predictor, fitting, overdispersion)
    else:
        found = _pearson(data, predictor)
        layout = replace(data.layout, dispersion=divisor(found.dispersion, overdispersion))
        guide: Guide
        if layout.likelihood == "full":
            layout.centre = data.matrix[data.usable].mean(axis=0) * (not {"intercept", "base_mean"} & set(priors.given))
            days = Days(data.used, data.matrix - layout.centre, data.counts / layout.dispersion)
            guide = _full(layout, list(fitting.parameters.values()), days, priors)
        else:
            baseline = Baseline(fitting.design, dispersion=layout.dispersion)
            guide = ConditionalGuide(ConditionalDensity(predictor, _of_members(data), fitting, baseline), found.slopes)
        model = Model(layout, guide, labels, attributes={"dispersion_": found.dispersion})
    model.counts, model.dropped = _counted(data)
    model.notes = _notes(data, model.attributes["dispersion_"], model.layout.dispersion) + model.notes
    return model


def conditional_maximum(data: DayData, prob: float) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each slope but those of season, by its parameter's name."""
    (predictor, fitting), dispersion = _fitting(data, PriorBook(None)), 1.0
    notes = left_out(data.layout, data.usable, data.counts, data.windows)
    if data.layout.dispersion != 1:
        if not (dispersion := _pearson(data, predictor).dispersion) > 0:
            raise ValueError("These windows are too few to estimate a dispersion. Pass more rows.")
        notes.append(Note(f"errors and limits allow for a dispersion of {dispersion:.2f}"))
    inputs = _of_members(data)
    if data.layout.season:  # over part of a year, as in a series of summers, the harmonics are nearly collinear
        waves = linalg.orth(data.used.sets.centred(inputs[-2]), _COLLINEAR) * np.sqrt(len(inputs[-2]))
        inputs[-2] = np.pad(waves, ((0, 0), (0, 2 * data.layout.season - waves.shape[1])))
    density = ConditionalDensity(predictor, inputs, fitting, Baseline(fitting.design, dispersion=dispersion))
    return maximum_table(density, [np.zeros(density.n_dim)], prob, left_out=["season_coef"]), notes
