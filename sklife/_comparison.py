"""Ranking fitted models by how well they predict."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._arguments import check_choice
from ._base import BayesianEstimator
from ._inference.criteria import InformationCriterion, error_of_total
from ._report import captioned
from ._typing import Array


def final_step(model: Any, X: Any = None) -> tuple[Any, Any]:
    """The fitted sklife estimator in `model`, which may be a pipeline, and X as that estimator sees it."""
    if isinstance(model, Pipeline):
        model, X = model[-1], model[:-1].transform(X) if len(model) > 1 and X is not None else X
    if not isinstance(model, BayesianEstimator):
        raise ValueError(f"Expected a fitted sklife estimator, or a pipeline that ends in one; got {model!r}.")
    check_is_fitted(model)
    return model, X


def ranking(results: Mapping[Any, InformationCriterion], weights: Array) -> pd.DataFrame:
    """Criteria in the order given, with each one's distance from the lowest."""
    best = min(results.values(), key=lambda result: result.value)
    rows = [
        (
            each.value,
            each.se,
            each.value - best.value,
            2 * error_of_total(each.pointwise - best.pointwise, weights),
            each.p_eff,
        )
        for each in results.values()
    ]
    return pd.DataFrame(rows, columns=[best.name, "se", "difference", "difference_se", "p_eff"], index=list(results))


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
        two standard errors is no evidence.
    """
    check_choice("criterion", criterion, ("waic", "loo"))
    if not isinstance(models, Mapping) or not models:
        raise ValueError("compare takes a dict of fitted models by name, such as {'linear': a, 'spline': b}.")
    steps = {name: final_step(model, X) for name, model in models.items()}
    units = {name: model._weighted_units(data, y, sample_weight)[1] for name, (model, data) in steps.items()}
    keys = {name: model._comparison_key(model._table(data)) for name, (model, data) in steps.items()}
    first = next(iter(models))
    for name in models:
        if keys[name] != keys[first] or not np.array_equal(units[name], units[first]):
            raise ValueError(
                f"{first!r} and {name!r} are not comparable: their likelihoods are of different kinds, or over "
                "different rows, sets, windows or weights. Compare models with one design, on rows that all can use."
            )
    results = {name: getattr(model, criterion)(data, y, sample_weight) for name, (model, data) in steps.items()}
    table = ranking(results, units[first]).rename_axis("model")
    table["converged"] = [model.converged_ for model, _ in steps.values()]
    if all(hasattr(model, "bic") for model, _ in steps.values()) and sample_weight is None:
        table["bic"] = [model.bic(data, y) for model, data in steps.values()]
    if criterion == "loo":
        table["max_pareto_k"] = [result.pareto_k.max() for result in results.values()]
    return captioned(table.sort_values(criterion, kind="stable"), [])
