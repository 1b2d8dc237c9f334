"""From a table to a `Fit`. Nothing here changes the estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.outcome import Outcome, check_y_and_weights, outcome_name, read_weights
from .._data.people import counted_as_rows
from .._data.table import Columns, Table
from .._inference.diagnostics import complaint
from .._inference.moves import N_GROUPS
from .._inference.sampler import MAX_DIVERGENT_SHARE, Run, Settings, sample
from .._inference.space import PriorBook
from .._results.posterior import COUPLED, Posterior
from .._support.arguments import check_integer
from .._support.notes import PRIOR_ONLY, Note, alarm
from .._support.typing import Array, Params
from ..exceptions import ConvergenceWarning, _noting, _warn
from ..priors import Prior
from .contract import Family, Fit, Model

_MOST_PRIOR_DRAWS = 1_000_000


@dataclass
class Prepared:
    """A table that has been read and checked, and the model of it."""

    columns: Columns
    outcome: Outcome
    model: Model
    priors: dict[str, Prior]
    notes: list[Note]

    def posterior(self, chains: Params, diagnostics: Array | None, notes: list[Note]) -> Posterior:
        chains = {name: np.ascontiguousarray(value) for name, value in chains.items() if value.size}
        labels = {"coef": {"covariate": self.model.layout.covariates.labels}} | self.model.labels
        if diagnostics is None:
            diagnostics = np.full((sum(value[0, 0].size for value in chains.values()), 3), np.nan)
        return Posterior(chains, {name: labels[name] for name in chains if name in labels}, diagnostics, notes)


def _read(family: Family, table: Table, y: Any, sample_weight: Any, priors: PriorBook) -> Prepared:
    with _noting(cautions := list[Note]()):
        outcome = family._learn_outcome(y, table)
        events = outcome.encode(y, table)
        table = table.with_outcome(events)
        weights = read_weights(sample_weight, table)
        dropped = [] if weights.all() else [f"{(weights == 0).sum():,} rows with a sample_weight of 0"]
        if dropped:
            table, events, weights = table.take(weights > 0), events[weights > 0], weights[weights > 0]
            if np.ptp(events.astype(float)) == 0 and not (family._is_follow_up and events.all()):
                raise ValueError("The rows with a sample_weight above zero have only one class. A fit needs both.")
        data = family._read(table, events, weights)
        check_y_and_weights(table, events, weights)
        family._check(data, outcome)
        model = family._model(data, priors)
    priors.check_all_used()
    counts = counted_as_rows(model.counts or {"people": weights.sum(), "events": float(weights @ events)}, table)
    model.attributes |= {
        "outcome_name_": outcome_name(y),
        "sample_size_": {what: int(count) if count % 1 == 0 else float(count) for what, count in counts.items()},
        "dropped_": dropped + model.dropped,
    }
    exposures = ((name, table.numbers([name], allow_missing=True)) for name in model.layout.exposures)
    binary = [name for name, column in exposures if ((column == 0) | (column == 1) | np.isnan(column)).all()]
    columns = Columns(table.names, table.named, dict(table.exposure_levels), binary)
    return Prepared(columns, outcome, model, priors.used, [*outcome.notes, *columns.notes, *model.notes, *cautions])


def prepare(family: Family, X: Any, y: Any, sample_weight: Any = None) -> Prepared:
    table, book = Table(X), PriorBook(family.priors)
    try:
        return _read(family, table, y, sample_weight, book)
    except ValueError as error:
        if hint := table.misreading():
            error.args = (f"{error}{hint}",)
        raise


def _sampling_alarms(run: Run, posterior: Posterior, owner: str, max_steps: int, hint: str) -> list[Note]:
    """Warns of them too."""
    if not run.converged:
        if run.missed_peak:
            problem = "the posterior has a separate peak that the draws lack"
            mend = "Raise max_steps, or rule out one of the peaks with a prior."
        else:
            problem = complaint(posterior.row_labels(), run.verdict.diagnostics, run.verdict.shortfall, run.target_ess)
            mend = "Raise max_steps, or give that parameter a tighter prior."
        _warn(
            f"{owner} did not converge in max_steps={max_steps}: {problem}. Do not report this fit. {mend}{hint}",
            ConvergenceWarning,
        )
        return [alarm("NOT CONVERGED")]
    if run.divergent_share > MAX_DIVERGENT_SHARE:
        _warn(
            f"{run.divergent_share:.1%} of the Hamiltonian trajectories diverged, "
            "so a narrow part of the posterior may be missing. "
            f"Compare with another random_state, or tighten the priors.{hint}",
            ConvergenceWarning,
        )
        return [alarm("DIVERGENCES")]
    return []


def sample_posterior(family: Family, prepared: Prepared, settings: Settings, rng: np.random.Generator) -> Fit:
    model = prepared.model
    run = sample(model.guide, settings, rng)
    posterior = prepared.posterior(run.draws, run.verdict.diagnostics, [])
    review = family._review(model, posterior)
    alarms = _sampling_alarms(run, posterior, type(family).__name__, settings.max_steps, model.hint)
    posterior.notes = [*alarms, *prepared.notes, *review.notes]
    if run.coupled:
        posterior.notes.append(COUPLED)
    sampling = run.converged, run.n_steps, run.tally.n_divergent
    attributes, layout = model.attributes | review.attributes, review.layout or model.layout
    return Fit(prepared.columns, prepared.outcome, layout, prepared.priors, posterior, *sampling, attributes)


def sample_prior(prepared: Prepared, n_draws: int, rng: np.random.Generator) -> Fit:
    model = prepared.model
    per_chain = -(-check_integer("n_draws", n_draws, 4 * N_GROUPS, _MOST_PRIOR_DRAWS) // N_GROUPS)
    with np.errstate(all="ignore"):
        draws = model.guide.density.prior_draws(per_chain * N_GROUPS, rng)
    chains = {name: value.reshape(N_GROUPS, per_chain, *value.shape[1:]) for name, value in draws.items()}
    posterior = prepared.posterior(chains, None, [PRIOR_ONLY, *prepared.notes])
    return Fit(
        prepared.columns, prepared.outcome, model.layout, prepared.priors, posterior, False, 0, 0, model.attributes
    )
