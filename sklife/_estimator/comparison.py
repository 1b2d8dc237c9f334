"""Ranking fitted models by how well they predict."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._results.criteria import InformationCriterion, comparable, ranking
from .._results.report import captioned
from .._support.arguments import check_choice
from .._support.notes import Note, caution
from ..exceptions import _warn
from .base import BayesianEstimator

_KEEP_UNITS = ("Imputer", "OneHotEncoder", "SplineTransformer")  # by the ends of their names


def final_step(model: Any, X: Any = None) -> tuple[Any, Any]:
    """The fitted sklife estimator in `model`, which may be a pipeline, and X as that estimator sees it."""
    if isinstance(model, Pipeline):
        model, X = model[-1], model[:-1].transform(X) if len(model) > 1 and X is not None else X
    if not isinstance(model, BayesianEstimator):
        raise ValueError(f"Expected a fitted sklife estimator, or a pipeline that ends in one; got {model!r}.")
    check_is_fitted(model)
    return model, X


def _may_rescale(step: Any) -> bool:
    if isinstance(step, Pipeline | ColumnTransformer):
        inner = step.steps if isinstance(step, Pipeline) else [*step.transformers, ("rest", step.remainder)]
        return any(_may_rescale(each[1]) for each in inner)
    return not (step is None or isinstance(step, str) or type(step).__name__.endswith(_KEEP_UNITS))


def for_reporting(model: Any, X: Any = None) -> tuple[Any, Any]:
    """As `final_step`. Behind steps that may change units, it is a copy of the estimator with a caution of that."""
    final, X = final_step(model, X)
    if isinstance(model, Pipeline) and any(_may_rescale(step) for _, step in model.steps[:-1]):
        final = copy.copy(final)
        final.notes_ = [*final.notes_, caution("amounts are in the units that the pipeline's steps give, not X's")]
    return final, X


def refuse_combined(model: Any, what: str) -> None:
    if hasattr(model, "n_imputations_"):
        raise ValueError(
            f"{what} needs a fit to one table, and this model combines several. Give it one of those fits."
        )


def by_name(models: Any, name_if_single: str) -> dict[Any, Any]:
    """The fitted estimators in a dict of models, or in a single one."""
    if isinstance(models, list | tuple) or (isinstance(models, Mapping) and not models):
        raise ValueError("Give one fitted model, or a dict of them by name, such as {'Crude': a, 'Adjusted': b}.")
    named = models if isinstance(models, Mapping) else {name_if_single: models}
    return {name: for_reporting(model)[0] for name, model in named.items()}


def notes_by_model(notes: Mapping[Any, Sequence[Note]]) -> list[Note]:
    """Each note once, with the names of the models that it is for unless that is all of them."""
    owners: dict[Note, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            owners.setdefault(note, []).append(str(name))
    return [
        note if len(names) == len(notes) else replace(note, text=f"{', '.join(names)}: {note.text}")
        for note, names in owners.items()
    ]


def _common_dispersion(own: Mapping[str, float], sizes: Mapping[str, int]) -> tuple[float, list[Note]]:
    """The dispersion of the largest model that has one, as quasi-AIC takes it, and the notes that say so."""
    dispersed = [name for name in own if own[name] != 1]
    if not dispersed:
        return 1.0, []
    largest = max(dispersed, key=lambda name: (sizes[name], -own[name]))
    notes = [Note(f"every log-likelihood is divided by {own[largest]:.2f}, the dispersion of {largest!r}")]
    if others := [name for name in own if name not in dispersed]:
        _warn(
            f"{largest!r} allows for overdispersion and {others[0]!r} does not, "
            f"so the parameters of {others[0]!r} are charged too little. Fit all the models with overdispersion=True."
        )
        notes.append(caution("some of these models do not allow for overdispersion, which flatters them"))
    return own[largest], notes


def compare(
    models: Mapping[str, Any], X: Any, y: Any, *, criterion: str = "waic", sample_weight: Any = None
) -> pd.DataFrame:
    """Rank models that were fitted to the same data, the best first.

    Parameters
    ----------
    models : dict
        Fitted estimators, or pipelines that end in one, by name.
    X, y : DataFrame, array
        The data that they were fitted to.
    criterion : {"waic", "loo"}
        Both are on the deviance scale, where lower is better.
    sample_weight : array, optional
        The frequency weights that they were fitted with.

    Returns
    -------
    DataFrame
        The criterion, its ``se``, its ``difference`` from the best with ``difference_se``, ``p_eff`` and
        ``converged``; for LOO also ``max_pareto_k``, and for hidden Markov models ``bic``. A difference below about
        two standard errors is no evidence. Under ``overdispersion=True`` all the log-likelihoods are divided by one
        dispersion, that of the model with the most parameters; the heading and ``attrs["dispersion"]`` give it.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import compare
    >>> equal = RelevantExposureClassifier(weights=[1 / 3, 1 / 3, 1 / 3], random_state=0).fit(X, y)
    >>> list(compare({"equal weights": equal, "estimated": model}, X, y).index)  # the best first
    ['estimated', 'equal weights']
    """
    check_choice("criterion", criterion, ("waic", "loo"))
    if not isinstance(models, Mapping) or not models:
        raise ValueError("compare takes a dict of fitted models by name, such as {'linear': a, 'spline': b}.")
    steps = {name: final_step(model, X) for name, model in models.items()}
    results, first = dict[str, InformationCriterion](), next(iter(models))
    for name, (model, data) in steps.items():
        results[name] = getattr(model, criterion)(data, y, sample_weight)
        if not comparable(results[first], results[name]):
            raise ValueError(
                f"{first!r} and {name!r} are not comparable: "
                "their likelihoods are of different kinds, or over different rows, sets, windows or weights. "
                "Compare models with one design, on rows that all can use."
            )
    sizes = {name: len(model.posterior_.row_labels()) for name, (model, _) in steps.items()}
    dispersion, notes = _common_dispersion({name: result.dispersion for name, result in results.items()}, sizes)
    for name, (model, data) in steps.items():
        if dispersion != 1:  # even for the model that gave it, whose sites may each have had their own
            results[name] = getattr(model, criterion)(data, y, sample_weight, dispersion=dispersion)
    table = ranking(results).rename_axis("model")
    table["converged"] = [model.converged_ for model, _ in steps.values()]
    if all(hasattr(model, "bic") for model, _ in steps.values()) and sample_weight is None:
        table["bic"] = [model.bic(data, y) for model, data in steps.values()]
    if criterion == "loo":
        table["max_pareto_k"] = [np.max(np.asarray(result.pareto_k)) for result in results.values()]
    notes = notes_by_model({name: result.notes for name, result in results.items()}) + notes
    table = captioned(table.sort_values(criterion, kind="stable"), notes)
    table.attrs["dispersion"] = dispersion
    return table
