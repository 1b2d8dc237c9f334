"""The rows of `effects()` that all families make alike: the covariates', and the exposures' by modifier."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from .._data.covariates import Covariates
from .._data.modifiers import Modification, level_text
from .._data.table import Table
from .._results.blocks import capped_exp
from .._results.effects import Amounts, Effect, ExposureEffects, of_column
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from .contract import Traits

_COMMON = 0.1  # the usual limit of a rare outcome, past which an odds ratio is no risk ratio
_COMMON_IN_A_GROUP = 0.3  # higher, since a group's risk is known only by a bound on it


def _rows_of(covariates: Covariates, name: str, slopes: Array, per: Amounts) -> list[Effect]:
    if levels := covariates.levels.get(name):
        return [Effect.of_level(name, level, levels[0], each) for level, each in zip(levels[1:], slopes.T)]
    if curve := covariates.curve_of(name):
        first, *heights = curve(np.array(curve.points)) @ slopes[:, : curve.df].T
        base, *texts = map(level_text, curve.points)
        return [Effect.of_level(name, text, base, height - first) for text, height in zip(texts, heights)]
    return [of_column(name, None, partial(per.of, name), slopes[:, 0])]


def covariate_rows(covariates: Covariates, modification: Modification, draws: Params, per: Amounts) -> list[Effect]:
    modifiers, slopes, rows = modification.modifiers, modification.own_slopes(draws), []
    for name in covariates.columns:
        at = [f", at an exposure of {modifiers.spelt_baseline}"] if name in modifiers.coding.columns else []
        at += [covariates.surfaces[name].lag_words] if name in covariates.surfaces else []
        own = _rows_of(covariates, name, slopes[:, covariates.place_of(name)], per)
        rows += [replace(row, words=(*row.words, *at)) for row in own]
    return rows


def _own_effects(covariates: Covariates, slopes: Array, name: str, values: list[object]) -> Array:
    """(value, draw): a modifier's own effect at each of its values, against the first."""
    heights = covariates.encode(Table(pd.DataFrame({name: values})), optional=True) @ slopes.T
    return heights - heights[0]


def _by_level(name: str, rows: list[Effect], changes: list[Array], own: Array | None, traits: Traits) -> list[Effect]:
    """One exposure's `rows` at each value of a modifier; then each against the first, and on the additive scale."""
    texts, first = [level_text(value) for value in traits.modifiers.values_of(name)], rows[0]
    result = [
        replace(row, label=f"{row.label} | {name}={text}", words=(*row.words, ", at ", name, " ", (name, text)))
        for row, text in zip(rows, texts)
    ]
    if not traits.is_ratio:
        measure = "difference of differences"
    elif traits.modifiers.multiplies:
        measure = f"ratio of excess {traits.measure}s"
    else:
        measure = f"ratio of {traits.measure}s"
    for place, (row, text) in list(enumerate(zip(rows, texts)))[1:]:
        label = f"{row.label} | {name}={text} vs {texts[0]}"
        words = *row.words, ", ", name, " ", (name, text), " vs ", (name, texts[0])
        if traits.modifiers.multiplies:  # the excesses have one ratio for any dose
            result.append(Effect(label, (*words, f" ({measure})"), np.nan, changes[place], measure))
        else:
            result.append(Effect(label, (*words, f" ({measure})"), row.per, row.draws - first.draws, measure))
        if own is not None and row.from_baseline:
            reri = capped_exp(own[place] + row.draws) - capped_exp(own[place]) - capped_exp(first.draws) + 1
            result.append(Effect(f"{label}: RERI", (*words, " (RERI)"), row.per, reri, "RERI", is_difference=True))
    return result


def _doubts_of_reri(share: float, widest: float) -> list[Note]:
    """`share` of the people have the outcome, and `widest` is the largest log odds ratio between a RERI's groups."""
    said = f"{100 * share:.3g}% of these people have the outcome: unless they were sampled by it,"
    if share > _COMMON:
        return [caution(f"{said} it is too common for a RERI from odds ratios")]
    if special.expit(special.logit(share) + widest) > _COMMON_IN_A_GROUP:
        group = f"the group with {capped_exp(np.array(widest)):.3g} times another's odds"
        return [caution(f"{said} it may be too common for a RERI in {group}")]
    return []


def modified_rows(
    exposure_effects: Callable[[Params], ExposureEffects],
    draws: Params,
    covariates: Covariates,
    traits: Traits,
    share_with_event: float | None,
) -> ExposureEffects:
    """The exposures' effects at each level or quartile of each modifier, and how they differ."""
    modifiers, modification, rows, widest = traits.modifiers, traits.modification, list[Effect](), 0.0
    typical, slopes = exposure_effects(modification.at(draws)), modification.own_slopes(draws)
    for name in modifiers.coding.columns:
        values = modifiers.values_of(name)
        at_each = [exposure_effects(modification.at(draws, {name: value})).rows for value in values]
        coded = [modifiers.coded({name: value}) for value in values]
        changes = [draws["modifier_coef"] @ (each - coded[0]) for each in coded] if modifiers.multiplies else []
        additive = traits.is_ratio and name in covariates.columns
        own = _own_effects(covariates, slopes, name, values) if additive else None
        for by_value in zip(*at_each):
            if not by_value[0].by_modifier:
                continue
            rows += _by_level(name, list(by_value), changes, own, traits)
            if own is not None:
                groups = np.vstack([own, own + [row.draws for row in by_value]])
                widest = max(widest, float(np.ptp(np.median(groups, axis=1))))
    rest, remarks = [row for row in typical.rows if not row.by_modifier], list(typical.remarks)
    held = modifiers.spelt(modifiers.typical)
    rows += [replace(row, words=(*row.words, f", at {held}")) for row in rest]
    if rest or len(modifiers.coding.columns) > 1:
        remarks.append(f"modifiers that a row does not name are held at {held}")
    if set(modifiers.coding.columns) & set(covariates.columns):
        remarks.append(f"a modifier's own effect is at an exposure of {modifiers.spelt_baseline}")
    doubts = []
    if any(row.is_difference for row in rows):
        rare = ", if the outcome is rare" if traits.measure == "odds ratio" else ""
        remarks.append(f"RERI: the relative excess risk due to interaction, for a rise from that exposure{rare}")
        if traits.measure == "odds ratio" and share_with_event is not None:
            doubts = _doubts_of_reri(share_with_event, widest)
    return ExposureEffects(rows, remarks, doubts)
