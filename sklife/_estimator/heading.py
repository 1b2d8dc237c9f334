"""The lines above a table that say what was fitted, and to whom."""

from collections.abc import Mapping

from .._support.notes import Note
from .contract import Fit, Traits

_MOST_COVARIATES = 12


def count_text(count: float) -> str:
    return f"{count:,.0f}" if count % 1 == 0 else f"{count:,.1f}"


def _counted(sample_size: Mapping[str, float] | None) -> str:
    if sample_size is None:
        return "the numbers of people and events were not saved with this model: fit it again to have them"
    return ", ".join(f"{count_text(count)} {what}" for what, count in sample_size.items())


def study_notes(owner: str, traits: Traits, fit: Fit) -> list[Note]:
    """The model, the outcome, who was counted and who was dropped, and the adjustment."""
    known, covariates = fit.attributes, fit.layout.covariates
    lines = [f"{owner}: {traits.title}" if traits.title else owner]
    if known.get("outcome_name_"):
        lines.append(f"outcome: {known['outcome_name_']}")
    lines += [note.text for note in fit.outcome.notes]
    lines.append(_counted(known.get("sample_size_")))
    if known.get("dropped_"):
        lines.append(f"dropped: {'; '.join(known['dropped_'])}")
    if "n_imputations_" in known:
        lines.append(f"combined from {known['n_imputations_']} imputed tables")
    if traits.surfaces:
        lines.append("exposures: " + ", ".join(f"{name} ({surface})" for name, surface in traits.surfaces.items()))
    names = [covariates.described(name) for name in covariates.columns]
    shown, rest = names[:_MOST_COVARIATES], names[_MOST_COVARIATES:]
    lines.append(f"covariates: {', '.join(shown) or 'none'}" + (f" and {len(rest)} more" if rest else ""))
    if traits.offset:
        lines.append(f"offset: {traits.offset}")
    if traits.modifiers:
        lines.append(f"modifiers: {', '.join(traits.modifiers.coding.columns)}")
    if references := covariates.references | traits.modifiers.coding.references:
        lines.append("reference: " + ", ".join(f"{name}={level}" for name, level in references.items()))
    return [Note(line) for line in lines]
