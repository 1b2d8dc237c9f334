"""The life course model's effects, as a paper reports them."""

from dataclasses import replace

import numpy as np

from .._data.table import Columns
from .._estimator.contract import ExposureEffects
from .._results.effects import Amounts, Effect, Words, common_name, of_column
from .._support.typing import Array, Params
from .density import period_effects
from .layout import Layout

_TOTAL = "all periods"


def exposure_effects(layout: Layout, columns: Columns, draws: Params, per: Amounts) -> ExposureEffects:
    """All the periods together, then each; with groups, the population's, a new group's, and each group's total."""
    periods, levels = layout.exposures, columns.exposure_levels
    binary = set(periods) <= set(columns.binary)
    labelled = all(period in levels for period in periods)
    amount = 1.0 if labelled else per.of_exposure(_TOTAL, common_name(periods), *periods, binary=binary)

    def row(name: str, slope: Array, like: str) -> Effect:
        return of_column(name, levels.get(like) if labelled or like == name else None, lambda: amount, slope)

    total = row(_TOTAL if len(periods) > 1 else periods[0], draws["effect"], periods[0])

    def total_in(label: str, words: Words, slope: Array) -> Effect:
        return Effect(label, (*total.words, ", ", *words), total.per, slope * amount)

    rows, remarks = [total], []
    if layout.group is not None:
        rows.append(total_in("new group", ("new group",), draws["new_group_effect"][:, 0]))
        for group, slope in zip(layout.groups, draws["group_effect"].T):
            rows.append(total_in(f"{layout.group}={group}", (layout.group, " ", (layout.group, group)), slope))
        remarks.append(f"{total.label}: the population's average; a new group's interval includes how groups differ")
    if len(periods) > 1:
        slopes = period_effects(draws).T
        alone = [row(period, slope, period) for period, slope in zip(periods, slopes) if np.any(slope)]
        assumed = () if "period_effect" in draws else (" (sign assumed)",)
        rows[1:1] = [replace(each, words=(*each.words, *assumed), by_modifier=False) for each in alone]
        remarks.insert(0, f"{_TOTAL}: for that rise in every period; a period's row is for a rise in it alone")
        if "period_effect" not in draws:
            remarks.append("the periods share one sign by assumption, so a period's interval is no test of it")
    return ExposureEffects(rows, remarks)
