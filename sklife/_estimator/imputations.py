"""One fitted model from the fits to several imputed tables (Zhou and Reiter 2010)."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.follow_up import Clock
from .._data.table import listing
from .._designs.follow_up import BASELINE, time_in_intervals
from .._results.digits import count_text
from .._results.posterior import Posterior, pooled, with_draws
from .._support.logs import TINY
from .._support.notes import Note, caution, serious
from .._support.typing import Array, Params
from ..exceptions import _warn
from .base import BayesianEstimator
from .contract import Fit
from .state import adopt, fit_of

# Arguments that change the draws, but not the posterior.
_OF_THE_SAMPLER = ("target_ess", "max_steps", "n_walkers", "moves", "random_state", "verbose", "n_jobs")
# The most that chance in the tables may move a mean, in posterior SDs. At it, a 95% interval covers about 94%.
_MOST_ERROR = 0.15
_BY_CHANCE = 6  # tables hardly differ if their variance is under this many times that from Monte Carlo error alone
_SMALLEST_SHARE = 0.75  # of the largest table's rows: imputing who is in a subgroup seldom changes its size by more
_MERGE = (
    "A level has no estimate in a table that lacks it. "
    "Merge it with another level in every table, or impute without it."
)


def _is_same(first: Any, second: Any) -> bool:
    if hasattr(first, "equals"):
        return type(first) is type(second) and bool(first.equals(second))
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return bool(first == second)


def _meaning(model: Any, fit: Fit) -> dict[str, Any]:
    """All that must be equal for two fits' parameters to mean the same. The keys name each item in an error."""
    arguments = {name: value for name, value in model.get_params(deep=False).items() if name not in _OF_THE_SAMPLER}
    covariates, posterior = fit.layout.covariates, fit.posterior
    meaning = {"its class": type(model)} | {f"the argument {name}": value for name, value in arguments.items()}
    meaning |= {"its event": getattr(model, "event_", None), "the levels of its exposures": fit.columns.exposure_levels}
    meaning["the name of its outcome"] = fit.attributes.get("outcome_name_")
    meaning |= {"its exposures": model.exposures_, "its covariates": covariates.columns}
    meaning["its levels"] = covariates.levels | model._traits().modifiers.coding.levels | model._traits().levels
    for name, curve in covariates.curves.items():
        meaning[f"the knots of {name!r}: fix them, with Spline(knots=..., boundary=...)"] = curve.knots
    for name, surface in (model._traits().surfaces | covariates.surfaces).items():
        what = f"the curve of {name!r}: fix it, with Spline(knots=..., boundary=...)"
        meaning[what] = surface.curve and surface.curve.heights
    meaning |= model._traits().shared
    meaning["its parameters"] = list(posterior)
    # The spline's odds ratios and Cox's baseline are at points that depend on the table, and are made again.
    fixed = [name for name in posterior if name not in ("odds_ratio", BASELINE)]
    return meaning | {f"the elements of {name}": posterior.row_labels(name) for name in fixed}


def _has_and_lacks(first: list[str], other: list[str]) -> str:
    """How the `other` names differ from the `first`."""
    odd = {"has": [name for name in other if name not in first], "lacks": [name for name in first if name not in other]}
    return "it " + " and ".join(f"{verb} {listing(names)}" for verb, names in odd.items() if names)


def _odd_levels(expected: dict[str, list[str]], found: dict[str, list[str]]) -> str:
    """How the levels of two fits differ, and the mend."""
    for name in expected:
        first, other = expected[name], found.get(name)
        if other is None or first == other:
            continue
        if set(first) == set(other):
            return f"the levels of {name!r}, which are in another order. Give every table the same categories."
        return f"the levels of {name!r}: {_has_and_lacks(first, other)}. {_MERGE}"
    return "which of its columns are factors. Give each column one type in every table."


def _difference(expected: dict[str, Any], found: dict[str, Any]) -> str:
    """The first difference between the meanings of two fits, in words; empty if there is none."""
    for what, first in expected.items():
        if _is_same(first, found.get(what)):
            continue
        if what == "its levels":
            return _odd_levels(first, found[what])
        if what in ("its exposures", "its covariates", "its parameters") and set(first) != set(found[what]):
            return f"{what}: {_has_and_lacks(first, found[what])}."
        return f"{what}."
    return ""


def _sizes(fits: Sequence[Fit]) -> tuple[str, list[float]]:
    """What the fits count first, such as people, and how many each has. One saved without its numbers has none."""
    sizes = [fit.attributes.get("sample_size_", {}) for fit in fits]
    what = next(iter(sizes[0]), "")
    return what, [size[what] for size in sizes if what in size]


def _checked(models: list[Any]) -> list[Fit]:
    if len(models) < 2 or not all(isinstance(model, BayesianEstimator) for model in models):
        raise ValueError(
            "combine_imputations takes a list of two or more fitted sklife estimators, one for each imputed table. "
            "Pipelines learn other steps from each table, so transform the tables first."
        )
    if any(hasattr(model, "n_imputations_") for model in models):
        raise ValueError("One of these models is already combined. Give all the fits to the tables in one list.")
    if len(set(map(id, models))) < len(models):
        raise ValueError("One model is in the list twice: each fit replaced the last. Use clone(model).fit(...).")
    fits = [fit_of(model) for model in models]
    expected = _meaning(models[0], fits[0])
    for place in range(1, len(models)):
        if odd := _difference(expected, _meaning(models[place], fits[place])):
            raise ValueError(
                f"The parameters of models 0 and {place} do not mean the same, as the latter differs in {odd}"
            )
    what, sizes = _sizes(fits)
    if sizes and min(sizes) < _SMALLEST_SHARE * max(sizes):
        raise ValueError(
            f"One fit differs too much from another in its number of rows: {count_text(min(sizes))} {what} against "
            f"{count_text(max(sizes))}. Fit the same rows of every table. If an imputed column chose a subgroup, "
            "choose it by the observed values, or fit all the rows with that column as a modifier."
        )
    return fits


def _between_cuts(log_hazards: Array, own: Clock, wanted: Clock) -> Array:
    """A (..., interval) baseline in the `wanted` intervals, with the same cumulative hazard at each of their cuts."""
    edges = np.clip([-np.inf, *wanted.cuts, np.inf], wanted.span[0], wanted.span[1])
    shared = time_in_intervals(edges[:-1], edges[1:], own.cuts)
    # An interval outside the follow-up has no width. It takes the hazard that is carried on beyond that end.
    outside = np.flatnonzero(np.diff(edges) == 0)
    shared[outside, np.where(outside == 0, 0, -1)] = 1
    top = log_hazards.max(axis=-1, keepdims=True)
    means = np.exp(log_hazards - top) @ (shared.T / shared.sum(axis=1))
    return np.log(np.maximum(means, TINY)) + top


def _on_the_first_basis(first: Any, model: Any) -> Params:
    """The draws of `model` by chain, in terms of the `first` fit's origins of modifiers, curves' bases and cuts."""
    own, wanted, posterior = model._layout, first._layout, model.posterior_
    if (modifiers := model._traits().modifiers) and modifiers.origin != wanted.modifiers.origin:
        shift = modifiers.coded(modifiers.typical) - wanted.modifiers.coded(modifiers.typical)
        posterior = with_draws(posterior, model._traits().modification.moved(dict(posterior), shift))
    chains = posterior.by_chain()
    for name, curve in own.covariates.curves.items():
        place = own.covariates.place_of(name)
        change = np.linalg.solve(wanted.covariates.curves[name].heights[1:], curve.heights[1:]).T
        for slopes in chains.keys() & {"coef", "site_coef", "new_site_coef"}:
            chains[slopes][..., place] = chains[slopes][..., place] @ change
    if BASELINE in chains and not np.array_equal(own.clock.cuts, wanted.clock.cuts):
        chains[BASELINE] = _between_cuts(chains[BASELINE], own.clock, wanted.clock)
    if "odds_ratio" in chains:
        chains["odds_ratio"] = np.ones((*chains["odds_ratio"].shape[:2], first.posterior_["odds_ratio"].shape[1]))
    return chains


def _notes(fits: Sequence[Fit], posterior: Posterior, shown: list[str]) -> list[Note]:
    """Every fit's cautions and alarms, the remarks that all share, and whether the tables are enough."""
    doubts = serious(note for fit in fits for note in fit.posterior.notes)
    # Of those that differ only in the details after a colon, one is enough.
    notes = list({note.text.partition(":")[0]: note for note in doubts}.values())
    notes += [note for note in fits[0].posterior.notes if all(note in fit.posterior.notes for fit in fits)]
    what, sizes = _sizes(fits)
    if len(set(sizes)) > 1:
        notes.append(Note(f"the tables have from {count_text(min(sizes))} to {count_text(max(sizes))} {what}"))
    summary = posterior.summary(shown)
    between = np.nan_to_num(summary["between"].max())
    if all(fit.posterior == fits[0].posterior for fit in fits):
        notes.append(caution("the imputed tables were all alike, so the intervals ignore the missing values"))
        _warn(
            "All these fits have the same draws, so the tables do not differ. "
            "Impute at random, as with IterativeImputer(sample_posterior=True) and another random_state for each."
        )
    elif between / len(fits) > _MOST_ERROR**2:
        enough = 5 * int(np.ceil(between / _MOST_ERROR**2 / 5 + 1))
        notes.append(caution(f"{len(fits)} imputed tables are too few, so the intervals are too narrow: use {enough}"))
    elif between * min(summary["ess_bulk"].min(), posterior.n_draws / len(fits)) < _BY_CHANCE:
        notes.append(Note("the tables' results hardly differ: if much was missing, check that the imputer is random"))
    return notes


def _attributes(fits: Sequence[Fit]) -> dict[str, Any]:
    """Numbers are averaged, and a flag holds only if it holds for all."""
    result: dict[str, Any] = {"n_imputations_": len(fits)}
    for name, value in fits[0].attributes.items():
        every = [fit.attributes.get(name, value) for fit in fits]
        result[name] = (
            all(every) if isinstance(value, bool) else float(np.mean(every)) if isinstance(value, float) else value
        )
    for what in result.get("sample_size_", {}):  # a subgroup, or an outcome, can be imputed too
        counts = [fit.attributes.get("sample_size_", {}).get(what) for fit in fits]
        if None not in counts and len(set(counts)) > 1:
            result["sample_size_"] = result["sample_size_"] | {what: round(np.mean(counts))}
    return result


def combine_imputations(models: Sequence[Any]) -> Any:
    """One fitted model from fits to several imputed tables: its posterior is the equal mixture of theirs.

    It has every contrast, table and plot, and can be saved. Its ``summary()`` gains the column ``between``, the share
    of each variance that lies between the tables. Its ``mcse`` counts their number, and its other diagnostics are
    the worst within any table. It has converged only if every fit has.

    Parameters
    ----------
    models : list of estimators
        Clones of one estimator, each fitted to one table. The imputation must have used the outcome. Their rows
        may differ a little, as in a subgroup that an imputed column defines; the numbers shown are then their means.

    Examples
    --------
    >>> import numpy as np
    >>> from sklife import RelevantExposureClassifier, combine_imputations, datasets
    >>> data, rng = datasets.make_life_course(500, random_state=0), np.random.default_rng(0)
    >>> tables = [data.X.assign(imputed=rng.normal(size=500)) for _ in range(3)]  # use 20 or more
    >>> combine_imputations([RelevantExposureClassifier([0, 1, 2]).fit(X, data.y) for X in tables]).n_imputations_
    3
    """
    models = list(models.values() if isinstance(models, Mapping) else models if np.iterable(models) else [models])
    fits = _checked(models)
    posterior = pooled([fit.posterior for fit in fits], [_on_the_first_basis(models[0], model) for model in models])
    combined = replace(
        fits[0],
        posterior=posterior,
        attributes=_attributes(fits),
        converged=all(fit.converged for fit in fits),
        n_steps=max(fit.n_steps for fit in fits),
        n_divergent=sum(fit.n_divergent for fit in fits),
    )
    model = adopt(copy.copy(models[0]), combined)
    review = model._review_pooled(model._draws())
    posterior = with_draws(posterior, review.draws)
    posterior.notes = list(dict.fromkeys([*_notes(fits, posterior, model._shown()), *review.notes]))
    return adopt(model, replace(combined, posterior=posterior, attributes=combined.attributes | review.attributes))
