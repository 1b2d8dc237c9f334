"""Choosing the numbers of knots."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn.base import clone

from .._estimator.contract import Fit
from .._estimator.state import fit_of
from .._results.criteria import is_about_as_good, ranking
from .._results.report import captioned
from .._support.arguments import as_generator
from .._support.notes import Note, serious
from .._support.runtime import progress_bar, run_jobs
from ..exceptions import ConvergenceWarning, _collected_warnings, _warn
from .basis import AXES

_OUTER_SHARE = 0.05


class NoRoomForKnots(ValueError):
    """An exposure has too few distinct values for a free knot."""


def _try(model: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Any, ...]:
    """The fitted model, its WAIC, its warnings and its row of the table."""
    with _collected_warnings() as caught:
        try:
            model.fit(X, y, sample_weight)
        except NoRoomForKnots:
            return None, None, [], {}
    with _collected_warnings():  # the table itself says which candidates did not converge
        return model, model.waic(X, y, sample_weight), caught, _verdict(model)


def _verdict(model: Any) -> dict[str, Any]:
    term, draws, row = fit_of(model).layout.exposure, model.posterior_, {}
    piled, in_tail = [], []
    for axis, name, (low, high), tail in zip(AXES, term.exposures, term.knot_ranges, term.upper_tails):
        medians = np.median(draws[axis], axis=0) if axis in draws else np.empty(0)
        row[axis] = tuple(float(f"{median:.4g}") for median in medians)
        if (np.minimum(medians - low, high - medians) < _OUTER_SHARE * (high - low)).any():
            piled.append(f"a knot of {name} piles up at a bound")
        if (medians >= tail).any():
            in_tail.append(f"a knot of {name} is past the 95th percentile")
    reasons = ([] if model.converged_ else ["did not converge"]) + piled + in_tail
    r_hat = np.nanmax(draws.summary()["r_hat"].to_numpy(), initial=1)
    return row | {
        "r_hat": r_hat,
        "converged": model.converged_,
        "at_bound": bool(piled),
        "passed_over": "; ".join(reasons),
    }


def _n_terms(counts: tuple[int, ...]) -> int:
    return (counts[0] + 2) * (counts[1] + 2)


def select(template: Any, X: Any, y: Any, sample_weight: Any) -> Fit:
    """The eligible fit of lowest WAIC among 0 to 2 knots on each axis, with the table of all nine as `selection_`."""
    grid, rng = list(product(range(3), repeat=2)), as_generator(template.random_state)
    jobs = {}
    for counts in grid:
        unused = [axis for axis, count in zip(AXES, counts) if not count]
        unused += [f"{axis}[{k}]" for axis, count in zip(AXES, counts) for k in range(count + 1, 3)]
        priors = {name: prior for name, prior in (template.priors or {}).items() if name not in unused}
        settings = {"n_knots": counts, "priors": priors, "random_state": int(rng.integers(2**32)), "verbose": False}
        jobs[counts] = delayed(_try)(clone(template).set_params(**settings), X, y, sample_weight)
    slowest_first = sorted(grid, key=sum, reverse=True)
    finished = run_jobs((jobs[counts] for counts in slowest_first), template.n_jobs, ordered=True)
    results = dict(
        zip(
            slowest_first,
            progress_bar(template.verbose, iterable=finished, total=len(grid), unit=" models"),
            strict=True,
        )
    )
    fits = {counts: results[counts] for counts in grid if results[counts][0] is not None}
    table = ranking({counts: fit[1] for counts, fit in fits.items()})
    table = pd.concat([table.reset_index(drop=True), pd.DataFrame([fit[3] for fit in fits.values()])], axis=1)
    names = ["n_knots_x", "n_knots_z"]
    table = table.set_axis(pd.MultiIndex.from_tuples(fits, names=names)).reindex(
        pd.MultiIndex.from_tuples(grid, names=names)
    )
    table["passed_over"] = table["passed_over"].fillna("too few distinct values for a knot")
    eligible = table["passed_over"] == ""
    if not eligible.any():
        _warn("No model both converged and has plausible knots; the one without knots is kept.", ConvergenceWarning)
    best = table["waic"][eligible].idxmin() if eligible.any() else (0, 0)
    table["selected"] = [counts == best for counts in grid]
    table.loc[eligible & ~table["selected"], "passed_over"] = "higher WAIC"
    rivals = {counts: fits[counts][1] for counts in table.index[eligible] if _n_terms(counts) < _n_terms(best)}
    close = [counts for counts, rival in rivals.items() if is_about_as_good(rival, fits[best][1])]
    table["simpler_and_close"] = [counts in close for counts in grid]
    for message, category in fits[best][2]:
        _warn(message, category)
    fit = fit_of(fits[best][0])
    notes = [Note("the numbers of knots were selected by WAIC, which the intervals do not allow for")]
    if close:
        simplest = tuple(map(int, min(close, key=lambda counts: (_n_terms(counts), rivals[counts].value))))
        notes.append(Note(f"the simpler n_knots={simplest} is within two standard errors of the selected model"))
    fit.posterior.notes += notes
    selection = captioned(table, [*serious(fit.posterior.notes), *notes])
    return replace(fit, attributes=fit.attributes | {"selection_": selection})
