"""The hidden Markov model's ratios: of onset for each term, and of diagnosis or onset between histories."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._results.blocks import Block, RowMatrix
from .._results.effects import Amounts, Effect, ExposureEffects, common_name, of_column
from .._support.logs import TINY
from .._support.typing import Array, Params
from . import course
from .chain import Chain
from .layout import CohortLayout
from .model import SLOPES, ChainModel, People

HAZARD, ODDS = 0, 1  # their places in what `course.at_entry` gives
_SMALLEST = TINY**0.5  # of either side of a ratio, and its inverse the largest, so that the ratio is a float
_TERMS = {"age": "age", "start_age": "age at starting", "quit": "years since quitting"}


def exposure_effects(layout: CohortLayout, draws: Params, per: Amounts) -> ExposureEffects:
    name = common_name(layout.exposures)
    label = f"cumulative {name or 'exposure'}"
    factor = per.of_exposure(label, name, *layout.exposures, default=2.0)
    if factor <= 0:
        raise ValueError(f"per is the factor by which {label} rises, such as 2 for a doubling; got {factor:g}.")
    log_ratio = draws["exposure_power"] * np.log(factor)
    rows = [Effect(label, (label, f", per {factor:g}-fold rise"), factor, log_ratio)]
    for term in layout.model.terms:
        # A covariate called "age" keeps its name.
        words = _TERMS[term] if _TERMS[term] not in layout.covariates.columns else f"attained {_TERMS[term]}"
        rows.append(of_column(words, None, partial(per.of, words, SLOPES[term]), draws[SLOPES[term]]))
    remarks = [f"{label}: its per is a factor, so this ratio is for {factor:g} times as much"]
    if layout.power is not None:
        remarks.append("that ratio is fixed by exposure_power, and not estimated")
    return ExposureEffects(rows, remarks)


def between(model: ChainModel, sides: list[People], which: int) -> RowMatrix:
    """The `HAZARD` of diagnosis, or the `ODDS` of onset, in the year of entry: the first side's over the second's."""
    model = replace(model, from_birth=True)

    def block(rows: slice) -> Block:
        parts = [people.take(rows) for people in sides]
        orders = [np.argsort(-part.entry, kind="stable") for part in parts]
        chains = [Chain(model, part.take(order), part.entry[order].astype(int)) for part, order in zip(parts, orders)]

        def compute(params: Params) -> Array:
            with np.errstate(all="ignore"):
                left, right = (course.at_entry(c, params)[which][:, np.argsort(o)] for c, o in zip(chains, orders))
                return np.clip(left, _SMALLEST, 1 / _SMALLEST) / np.clip(right, _SMALLEST, 1 / _SMALLEST)

        return Block(rows, compute, len(orders[0]) * (model.n_stages + 1) + 16 * model.n_stages**2)

    return RowMatrix(len(sides[0]), block)
