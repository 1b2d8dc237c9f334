"""How far results move when the priors are made tighter or wider."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._data.table import listing
from .._inference.space import RescaledDefault
from .._results.levels import LevelNote
from .._results.posterior import ESTIMATES
from .._results.report import captioned, serious_notes
from .._support.arguments import check_number, check_probability
from .._support.logs import TINY
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import ConvergenceWarning, _collected_warnings, _warn
from .comparison import for_reporting, notes_by_model, refuse_combined

# Default priors that are left alone: those of baselines and season, which no effect reports, and any that is a range.
_OF_BASELINES = ("intercept", "base_mean", "interval_events", "season_coef", "season_coef_sd")
_LEFT_ALONE = (*_OF_BASELINES, "knots_x", "knots_z", "dose_threshold")
_REAL_SHIFT = 0.3  # posterior SDs; a smaller move changes no reader's conclusion
_NOISE_ERRORS = 3.5  # Monte Carlo errors, which chance passes once in 2,000 times


def _refit(model: Any, factor: float, varied: list[str], data: tuple[Any, ...]) -> Any:
    given = dict(model.priors or {})
    priors = given | {
        name: given[name].rescaled(factor) if name in given else RescaledDefault(factor) for name in varied
    }
    settings = {"priors": {name: prior for name, prior in priors.items() if name in model.priors_}}
    if hasattr(model, "selection_"):
        settings["n_knots"] = model.n_knots_
    with _collected_warnings() as caught:  # the first fit has already warned of the data
        other = model._unfitted().set_params(**settings).fit(*data)
    for message, category in caught:
        if category is ConvergenceWarning:
            _warn(f"Under {'tighter' if factor < 1 else 'wider'} priors, {message}", category)
    # Only the numbers are compared, since a saved model may have other words for what it counts.
    if list(getattr(model, "sample_size_", other.sample_size_).values()) != list(other.sample_size_.values()):
        raise ValueError(
            f"The model was fitted to {model.sample_size_}, but these data have {other.sample_size_}. "
            "Pass the X, y and sample_weight that fit saw."
        )
    if hasattr(model, "reference_values_"):  # curves are compared at the same points
        other.reference_values_ = model.reference_values_
    return other


def _varied(model: Any, parameters: Any) -> list[str]:
    free = [name for name in model.priors_ if name not in _LEFT_ALONE or name in (model.priors or {})]
    if parameters is None:
        return free
    wanted = [parameters] if isinstance(parameters, str) else list(parameters)
    if not wanted or not set(wanted) <= set(free):
        raise ValueError(f"parameters must name priors from {listing(free, 10)}; got {parameters!r}.")
    return [name for name in free if name in wanted or name.partition("[")[0] in wanted]


def _noise(model: Any, prob: float) -> Array:
    """The Monte Carlo variance of a median and of two limits, in squared posterior SDs, as for a normal posterior."""
    least = model.posterior_.summary()[["ess_bulk", "ess_tail", "ess_tail"]].min().fillna(model.posterior_.n_draws)
    levels = np.array([0.5, (1 - prob) / 2, (1 + prob) / 2])
    return levels * (1 - levels) / stats.norm.pdf(stats.norm.ppf(levels)) ** 2 / least.to_numpy()


def _shifts(fitted: Array, other: Array, prob: float) -> Array:
    """The (row, 3) moves of the median and the limits, in SDs. A skewed posterior has one SD for each side."""
    below, above = np.abs(fitted[:, 1:] - fitted[:, :1]).T / stats.norm.ppf((1 + prob) / 2)
    moves = np.abs(other - fitted)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(moves > 0, moves / np.column_stack([(below + above) / 2, below, above]), 0)


def _refuse_other_data(values: Array, prob: float, rows: pd.Index) -> None:
    """Priors move a result to either side of the fitted one. Two refits that agree far from it had other data."""
    tighter, fitted, wider = values.transpose(1, 0, 2)
    away = np.minimum(_shifts(fitted, tighter, prob), _shifts(fitted, wider, prob))[:, 0]
    if (odd := (away > 1) & (_shifts(fitted, fitted + wider - tighter, prob)[:, 0] < away / 2)).any():
        raise ValueError(
            f"Both refits agree on {listing(rows[odd], 3)}, and are far from the model, so these are not its data. "
            "Pass the X, y and sample_weight that fit saw."
        )


def prior_sensitivity(
    model: Any,
    X: Any,
    y: Any,
    *,
    per: Any = None,
    factor: float = 2.0,
    parameters: Any = None,
    result: Callable[[Any], pd.DataFrame] | None = None,
    sample_weight: Any = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Fit a model twice more, under tighter and under wider priors, and show how each of its effects moves.

    Each prior keeps its centre, and its spread is divided or multiplied by `factor`. A tighter Cauchy or Student-t
    also gets lighter tails, since it is the tail that bounds an effect which the data do not. Default priors of
    intercepts, season, knots and thresholds stay as they are, and so do selected numbers of knots.

    Parameters
    ----------
    model : estimator
        A fitted one, or a pipeline that ends in one.
    X, y, sample_weight
        The data that it was fitted to.
    per : number or dict, optional
        As for ``effects``.
    factor : float, default=2
        Above 1.
    parameters : str or list, optional
        Vary only these priors, to learn which one a result rests on.
    result : function, optional
        Of a fitted model, giving any other table of ``median, lower, upper``, such as
        ``lambda model: model.intervals("weights")``. By default it is ``effects()``.
    prob : float, default=0.95
        The probability of the intervals; with `result`, of those that it gives.

    Returns
    -------
    DataFrame
        For each row of the result, its ``median, lower, upper`` under the "tighter", "fitted" and "wider" priors.
        ``shift`` is the largest move of the three, in posterior SDs (for effects, on the log scale).
        ``rests_on_prior`` marks a result that moved by over 0.3 SD, and by more than Monte Carlo error can explain.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import prior_sensitivity
    >>> bool(prior_sensitivity(model, X, y).loc["all periods", "rests_on_prior"].any())
    False
    """
    (model, X), prob = for_reporting(model, X), check_probability("prob", prob)
    factor, varied = check_number("factor", factor, 1, strict=True), _varied(model, parameters)
    refuse_combined(model, "prior_sensitivity")
    if result is not None and per is not None:
        raise ValueError("per= is for effects(), so it cannot go with result=. Give it inside that function.")
    report = result or (lambda fitted: fitted.effects(per, prob=prob))
    first = report(model)
    if not isinstance(first, pd.DataFrame) or not set(ESTIMATES) <= set(first):
        raise ValueError("result must give a table with the columns median, lower and upper, as model.intervals does.")
    data = (X, y) if sample_weight is None else (X, y, sample_weight)
    models = {"tighter": _refit(model, 1 / factor, varied, data), "fitted": model}
    models["wider"] = _refit(model, factor, varied, data)
    tables = {name: first if name == "fitted" else report(each) for name, each in models.items()}
    values = np.stack([table[ESTIMATES].to_numpy(dtype=float) for table in tables.values()], axis=1)
    scaled, ratios = values.copy(), ~first.index.isin(first.attrs.get("differences", [])) & (result is None)
    scaled[ratios] = np.log(np.maximum(values[ratios], TINY))
    shift, rests = np.full(values.shape[:2], np.nan), np.zeros(len(first), dtype=bool)
    for place, name in ((0, "tighter"), (2, "wider")):
        moves = _shifts(scaled[:, 1], scaled[:, place], prob)
        noise = np.sqrt(_noise(model, prob) + _noise(models[name], prob))
        shift[:, place] = moves.max(axis=1)
        rests |= (moves > np.maximum(_REAL_SHIFT, _NOISE_ERRORS * noise)).any(axis=1)
    rows = first.index.to_flat_index()
    _refuse_other_data(scaled, prob, rows)
    index = pd.MultiIndex.from_product([rows, list(models)], names=[first.index.name or "row", "priors"])
    table = pd.DataFrame(values.reshape(-1, 3), index, ESTIMATES)
    if result is None:
        table.insert(0, "per", np.repeat(first["per"].to_numpy(), len(models)))
    table["shift"], table["rests_on_prior"] = shift.ravel(), np.repeat(rests, len(models))
    notes = notes_by_model(
        {f"{name} priors": serious_notes(tables[name], each.notes_) for name, each in models.items()}
    )
    notes.append(Note(f"the priors of {', '.join(varied)} were made {factor:g} times tighter and wider"))
    if level := first.attrs.get("interval"):
        notes.append(LevelNote(f"lower to upper: {level}", label=level))
    if rests.any():
        notes.append(caution(f"resting on the priors: {listing(rows[rests])}"))
    else:
        notes.append(Note("no result rests on them"))
    return captioned(table, notes)
