"""Simulation studies: generators by scenarios by estimators by replicates, on joblib."""

import os
import platform
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

from ._checkpoints import format_1
from ._checkpoints.description import Description, describe
from ._checkpoints.folder import Checkpoint, replay
from ._inference.diagnostics import heavy_tailed
from ._results.posterior import median_and_bounds
from ._results.report import captioned
from ._support.arguments import check_choice, check_integer, check_probability
from ._support.runtime import one_thread, progress_bar, run_jobs
from .exceptions import _collected_warnings, _warn

__all__ = ["run_grid", "summarize"]

_KEYS = ["generator", "scenario", "estimator"]
_NUMBERS = ["truth", "mean", "sd", "median", "lower", "upper", "rank"]
_COLUMNS = [*_KEYS, "replicate", "estimand", *_NUMBERS, "converged", "warnings", "error"]

_Cell = tuple[str, str, str, int]
_Rows = list[dict[str, Any]]


def _last_step(model: Any) -> Any:
    return model[-1] if isinstance(model, Pipeline) else model


def _known_parameters(model: Any, data: Any) -> dict[str, tuple[Any, Any]]:
    """Every parameter that is in both the posterior and the truth, with the same shape."""
    posterior, found = _last_step(model).posterior_, dict[str, tuple[Any, Any]]()
    for name, truth in data.get("truth", {}).items():
        if name in posterior and np.size(truth) == posterior[name][0].size:
            found |= dict(
                zip(posterior.row_labels(name), zip(posterior[name].reshape(posterior.n_draws, -1).T, np.ravel(truth)))
            )
    if not found:
        raise ValueError(f"The generator's truth has none of this model's {', '.join(posterior)}. Pass estimands=.")
    return found


def _row(name: str, result: Any, prob: float, rng: np.random.Generator) -> dict[str, Any]:
    if not isinstance(result, tuple) or len(result) != 2 or np.size(result[1]) != 1:
        raise ValueError(f"estimands must give each name a pair (draws, true value); {name!r} has something else.")
    draws, truth = np.asarray(result[0], dtype=float).ravel(), float(np.ravel(result[1])[0])
    rank = ((draws < truth).sum() + rng.random() * ((draws == truth).sum() + 1)) / (len(draws) + 1)
    numbers = [
        truth,
        *((np.nan, np.nan) if heavy_tailed(draws[None, None])[0] else (draws.mean(), draws.std())),
        *median_and_bounds(draws[:, None], prob).ravel(),
        rank if truth == truth else np.nan,
    ]
    return {"estimand": str(name)} | dict(zip(_NUMBERS, map(float, numbers)))


def _seed(*key: Any) -> int:
    return int(format_1.digest(key), 16) % 2**32


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _set_up(cell: _Cell, generator: Any, scenario: Any, estimator: Any, seed: int) -> tuple[Bunch, Any]:
    """A cell's data and model. Every estimator of a replicate sees the same data, so their comparison is paired."""
    data = generator(**scenario, random_state=_seed(seed, *cell[:2], cell[3]))
    data = Bunch(**dict(zip(("X", "y", "truth"), data))) if isinstance(data, tuple) else Bunch(**data)
    model = clone(estimator) if hasattr(estimator, "fit") else estimator(data)
    model.set_params(**{name: _seed(seed, *cell) for name in model.get_params() if name.endswith("random_state")})
    if hasattr(_last_step(model), "target_ess"):
        _last_step(model).set_params(verbose=False)
    return data, model


def _arguments(grid: dict[str, Any], cell: _Cell) -> tuple[Any, ...]:
    """Those of `_set_up`. A worker is sent only its own cell's part of the grid."""
    generator, scenario = grid["generators"][cell[0]], dict(grid["scenarios"][cell[1]])
    return cell, generator, scenario, grid["estimators"][cell[2]], grid["random_state"]


def _describe_inputs(data: Bunch, model: Any, estimands: Any) -> Description:
    settings = describe("model", model, with_settings=True) | describe("estimands", estimands, with_settings=True)
    return describe("data", data) | settings


def _set_up_again(grid: dict[str, Any], cell: _Cell) -> Description:
    with one_thread(), _collected_warnings():
        return _describe_inputs(*_set_up(*_arguments(grid, cell)), grid["estimands"])


def _run_cell(
    arguments: tuple[Any, ...], estimands: Any, prob: float, caller: Any, is_kept: bool
) -> tuple[_Cell, _Rows, Description, Any]:
    """Runs in a worker. It describes what it fits, for the `caller` process or a later run to compare with its own."""
    cell, seed, inputs = arguments[0], arguments[-1], {}
    with one_thread(), _collected_warnings() as warnings:
        try:
            data, model = _set_up(*arguments)
            if is_kept or _process() != caller:
                inputs = _describe_inputs(data, model, estimands)
            model.fit(data.X, data.y)
            rng = np.random.default_rng(_seed(seed, *cell))
            converged = bool(getattr(_last_step(model), "converged_", True))
            results = (estimands or _known_parameters)(model, data)
            rows = [
                _row(name, result, prob, rng) | {"converged": converged, "error": ""}
                for name, result in results.items()
            ]
        except Exception as error:
            rows = [{"estimand": "", "converged": False, "error": f"{type(error).__name__}: {error}"}]
    return cell, [row | {"warnings": "\n".join(message for message, _ in warnings)} for row in rows], inputs, _process()


def _disagreement(cell: _Cell, changes: list[str]) -> ValueError:
    return ValueError(
        f"A worker disagrees with this process on generator {cell[0]!r}, scenario {cell[1]!r}. From there to here, "
        f"{' '.join(changes)} Workers import your modules for themselves, and miss what was set or edited since, as by "
        "config.EFFECT = 3. Pass such a setting in the scenario, restart Python after an edit, or use n_jobs=1."
    )


def _named(what: str, given: Any, name_of: Callable[[Any], str]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = [(str(name), value) for name, value in given.items()]
    else:
        many = isinstance(given, Iterable) and not hasattr(given, "fit")
        pairs = [(name_of(value), value) for value in (given if many else [given])]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError(f"{what} must be one or more with different names. Give a dict by name.")
    return dict(pairs)


def _name(value: Any) -> str:
    return str(getattr(getattr(value, "func", value), "__name__", type(value).__name__))


def _scenario_name(scenario: Any) -> str:
    return (
        ", ".join(f"{key}={value}" for key, value in sorted(format_1.describe(scenario).items()))
        if isinstance(scenario, Mapping)
        else ""
    )


def run_grid(
    generators: Any,
    scenarios: Any,
    estimators: Any,
    n_replicates: int,
    *,
    estimands: Callable[[Any, Any], Mapping[str, tuple[Any, Any]]] | None = None,
    prob: float = 0.95,
    random_state: int = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    verbose: Any = "auto",
) -> pd.DataFrame:
    """Fit every estimator to `n_replicates` data sets of every generator and scenario.

    A cell's seeds come from its names, its replicate and `random_state`. So its result does not depend on `n_jobs`, the
    back end, or what else is in the grid. The grid stops if a worker's data differ from this process's.

    Parameters
    ----------
    generators : callable, or dict of them by name
        ``generator(**scenario, random_state=seed)`` returns ``X``, ``y`` and ``truth``, as a Bunch, dict or tuple.
    scenarios : list of dict, ParameterGrid, or dict of dicts by name
        The generator's arguments. ``[{}]`` is its defaults.
    estimators : estimator, or dict of them by name
        Each may also be a pipeline, or a function that makes an estimator from the generator's result.
    n_replicates : int
        The number of data sets for each generator and scenario.
    estimands : callable, optional
        ``estimands(fitted_model, data)`` returns ``{name: (draws, true_value)}``. By default, every parameter that is
        in ``truth``.
    prob : float, default=0.95
        The probability of the equal-tailed intervals.
    random_state : int, default=0
        The seed of the whole grid.
    n_jobs : int, optional
        As in joblib; ``joblib.parallel_config`` chooses the back end.
    checkpoint : path, optional
        A folder in which each cell is kept as it finishes. The same call resumes from it, and may ask for more
        replicates, or add or drop generators, scenarios and estimators. It is refused if its cells came from other
        arguments, other source of your functions, or other data than the generators now make. The manual's page on
        simulation says what this check misses.
    verbose : bool or "auto"
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each cell and estimand: ``generator, scenario, estimator, replicate, estimand, truth, mean, sd,
        median, lower, upper, rank, converged, warnings, error``, and the scenarios' own arguments. ``rank`` is the
        share of draws below the truth. ``mean`` and ``sd`` are NaN where the tail is too heavy for them.
        A cell that raised has one row, with its ``error``.

    Examples
    --------
    >>> from sklife import RelevantExposureClassifier, datasets, simulation
    >>> scenarios = [{"n_samples": 300, "effect": 0.5}]
    >>> results = simulation.run_grid(datasets.make_life_course, scenarios, RelevantExposureClassifier(), 4)
    >>> len(results.query("estimand == 'effect'"))
    4
    """
    makers, models = _named("generators", generators, _name), _named("estimators", estimators, _name)
    settings = _named("scenarios", scenarios, _scenario_name)
    if not all(isinstance(scenario, Mapping) and "random_state" not in scenario for scenario in settings.values()):
        raise ValueError(
            "Each scenario must be a dict of the generator's arguments, without random_state. "
            "For every combination of some values, "
            "use sklearn.model_selection.ParameterGrid({'n_samples': [700, 1500]})."
        )
    prob, seed = check_probability("prob", prob), check_integer("random_state", random_state, 0)
    grid = {
        "generators": makers,
        "scenarios": settings,
        "estimators": models,
        "estimands": estimands,
        "prob": prob,
        "random_state": seed,
    }
    cells = list(product(makers, settings, models, range(check_integer("n_replicates", n_replicates, 1))))
    store = None if checkpoint is None else Checkpoint(checkpoint, grid)
    set_up_again = partial(_set_up_again, grid)
    done = store.resume(set_up_again) if store else {}
    # Replicate by replicate, so that a run that is stopped has made even progress.
    waiting = sorted((cell for cell in cells if cell not in done), key=lambda cell: cell[3])
    caller, checked = _process(), set[Any]()
    jobs = (delayed(_run_cell)(_arguments(grid, cell), estimands, prob, caller, bool(store)) for cell in waiting)
    with progress_bar(verbose, total=len(cells), initial=len(cells) - len(waiting), unit=" fits") as bar:
        results = run_jobs(jobs, n_jobs, ordered=False)
        for cell, rows, inputs, process in results:
            kinds = {process, cell[:2], cell[2]}  # The first cell of each worker, scenario and estimator is checked.
            if process != caller and inputs and not checked >= kinds:
                checked |= kinds
                if changes := replay(set_up_again, cell, inputs):
                    results.throw(_disagreement(cell, changes))  # through joblib, which then stops the other cells
            if store:
                store.put(cell, rows, inputs)
            done[cell] = rows
            bar.update()

    table = pd.DataFrame([dict(zip(_COLUMNS, cell)) | row for cell in cells for row in done[cell]], columns=_COLUMNS)
    arguments = pd.DataFrame(
        [{k: v for k, v in s.items() if np.isscalar(v) and k not in _COLUMNS} for s in settings.values()],
        list(settings),
    )
    if len(errors := table["error"][table["error"] != ""]):
        _warn(
            f"{len(errors)} of {len(cells)} cells failed; see the column 'error'. The first: {errors.iloc[0]}",
            UserWarning,
        )
    return table.astype(dict.fromkeys(_NUMBERS, float)).join(arguments, on="scenario")


def _mean_and_error(name: str, values: Any) -> dict[str, float]:
    values = pd.Series(values, dtype=float)
    return {name: values.mean(), f"{name}_mcse": values.sem()}


def _performance(rows: pd.DataFrame, point: str, null: float) -> dict[str, float]:
    miss, known = rows[point] - rows["truth"], rows[rows["truth"].notna()]
    if known[point].isna().any():  # the replicates that do have a mean are a selected sample
        miss = miss * np.nan
    squared = _mean_and_error("mse", miss**2)
    rmse = np.sqrt(squared["mse"])
    return (
        _mean_and_error("bias", miss)
        | {"rmse": rmse, "rmse_mcse": squared["mse_mcse"] / (2 * rmse) if rmse else 0.0}
        | _mean_and_error("coverage", known["truth"].between(known["lower"], known["upper"]))
        | _mean_and_error("width", rows["upper"] - rows["lower"])
        | _mean_and_error("power", (rows["lower"] > null) | (rows["upper"] < null))
    )


def summarize(
    results: pd.DataFrame, *, point: str = "median", null: Any = 0.0, converged_only: bool = True
) -> pd.DataFrame:
    """How well each estimator did, with the Monte Carlo error of every measure in a column ``..._mcse``.

    Parameters
    ----------
    results : DataFrame
        From :func:`run_grid`.
    point : {"median", "mean"}
        The estimate whose bias and RMSE are taken. They are NaN if a posterior had too heavy a tail for a mean.
    null : float or dict, default=0
        Power is the share of intervals that exclude this value; a dict gives it by estimand, with 0 for the rest.
    converged_only : bool, default=True
        Leave fits that did not converge out of every measure but ``converged``.

    Returns
    -------
    DataFrame
        By generator, scenario, estimator and estimand: ``n`` (the replicates used), ``n_failed``, ``bias``, ``rmse``,
        ``coverage``, ``width``, ``power``, and ``converged``, a share of all replicates, failed ones included.

    Examples
    --------
    After the example of :func:`sklife.simulation.run_grid`:

    >>> bias = simulation.summarize(results).xs("effect", level="estimand")["bias"]
    """
    check_choice("point", point, ("median", "mean"))
    summaries = {}
    results = results.fillna({"error": "", "scenario": "", "estimand": ""})  # as they come back from a CSV file
    for key, cells in results.groupby(_KEYS, sort=False):
        failed = cells["error"] != ""
        converged = _mean_and_error("converged", cells.groupby("replicate")["converged"].first())
        for estimand, rows in (cells if failed.all() else cells[~failed]).groupby("estimand", sort=False):
            used = rows[(rows["error"] == "") & (rows["converged"] | (not converged_only))]
            measures = _performance(used, point, null.get(estimand, 0.0) if isinstance(null, Mapping) else null)
            summaries[*key, estimand] = {"n": len(used), "n_failed": int(failed.sum())} | measures | converged
    return captioned(
        pd.DataFrame(summaries.values(), pd.MultiIndex.from_tuples(summaries, names=[*_KEYS, "estimand"])), []
    )
