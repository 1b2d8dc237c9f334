"""Labelled draws and their summaries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from .._inference.diagnostics import COLUMNS, flatten, moments_with_error
from .._support.arguments import check_choice, check_probability
from .._support.notes import Note, serious
from .._support.typing import Array, Params
from ..exceptions import _warn_of_alarms
from .levels import credible_level, if_unusual
from .report import captioned

# For each vector or matrix parameter, the labels along each of its axes, by the axis's name.
Labels = dict[str, dict[str, list[str]]]
ESTIMATES = ["median", "lower", "upper"]
# Marks draws from a user's move, whose mcse must come from their stored ESS. Saved models hold this text.
COUPLED = Note("the ESS and mcse allow for walkers that depend on one another")
# The draws that are kept of all the imputed tables, and the fewest of each. More would only slow predictions.
_POOLED_DRAWS, _LEAST_DRAWS_PER_TABLE = 8000, 400
_LEAST_EFFICIENCY = 0.05  # below this, the tail that LOO smooths would take in much of the body


def _quantiles(draws: Array, levels: Sequence[float]) -> Array:
    """Of each column, for rising `levels`. With np.quantile, `predict_interval` takes three times as long."""
    values, result, done = np.array(draws, dtype=float, order="F"), [], 0
    for level in levels:
        place = level * (len(values) - 1)
        rank = int(place)
        values[done:].partition(rank - done, axis=0)
        # Partitioning puts any NaN among the higher values, so their minimum is NaN too.
        low, high, done = values[rank], values[min(rank + 1, len(values) - 1) :].min(axis=0), rank
        with np.errstate(invalid="ignore"):
            between = low + (place - rank) * (high - low)
        result.append(np.where(((place == rank) | np.isinf(low)) & ~np.isnan(high), low, between))
    return np.array(result)


def interval_bounds(draws: Array, prob: float, interval: str = "equal_tailed") -> Array:
    """Lower and upper bounds, (2, n), of the columns of `draws`."""
    prob = check_probability("prob", prob)
    if check_choice("interval", interval, ("equal_tailed", "hpd")) == "hpd":
        return array_stats.hdi(np.ascontiguousarray(draws.T, dtype=float), prob).T
    return _quantiles(draws, [(1 - prob) / 2, (1 + prob) / 2])


def median_and_bounds(draws: Array, prob: float, interval: str = "equal_tailed") -> Array:
    return np.vstack([_quantiles(draws, [0.5]), interval_bounds(draws, prob, interval)])


def describe(draws: Array, index: Any, prob: float, interval: str = "equal_tailed") -> pd.DataFrame:
    return pd.DataFrame(median_and_bounds(draws, prob, interval).T, index, ESTIMATES)


def _between_tables(chains: Array, n_tables: int) -> tuple[Array, Array]:
    """The share of each quantity's variance that lies between the tables, and the error that it gives the mean."""
    by_table = chains.reshape(*chains.shape[:2], n_tables, -1)
    with np.errstate(all="ignore"):
        between, within = by_table.mean(axis=(1, 3)).var(axis=1, ddof=1), by_table.var(axis=(1, 3)).mean(axis=1)
        return np.where(np.ptp(chains, axis=(1, 2)) > 0, between / (between + within), 0), np.sqrt(between / n_tables)


@dataclass(eq=False, repr=False)
class Posterior(Mapping[str, Array]):
    """The draws of a fitted model: ``posterior[name]`` is a read-only array of shape ``(n_draws, ...)``.

    ``notes`` are the fit's, as in the estimator's ``notes_``. If sampling raised an alarm, reading the draws warns.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> posterior = model.posterior_
    >>> weights = posterior["weights"]
    >>> chance_that_the_first_period_leads = (weights[:, 0] > weights[:, 1:].max(axis=1)).mean()
    """

    _chains: Params
    _labels: Labels
    _diagnostics: Array
    notes: list[Note] = field(default_factory=list)
    # The number of imputed tables. Each has equally many draws, and they lie end to end in each chain.
    _n_tables: int = 1

    def _read(self) -> Params:
        """The draws by chain. Every result begins here, so this is where a fit with an alarm warns."""
        _warn_of_alarms(self.notes)
        return self._chains

    def __contains__(self, name: object) -> bool:
        return name in self._chains

    def __getitem__(self, name: str) -> Array:
        if name not in self._chains:
            raise KeyError(f"There is no parameter {name!r}. This model has {', '.join(self._chains)}.")
        value = self._read()[name]
        view = value.reshape(self.n_draws, *value.shape[2:])
        view.flags.writeable = False
        return view

    def __iter__(self) -> Iterator[str]:
        return iter(self._chains)

    def __len__(self) -> int:
        return len(self._chains)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Posterior) or list(self) != list(other):
            return False
        return all(np.array_equal(self._chains[name], other._chains[name]) for name in self)

    def __repr__(self) -> str:
        alarms = "".join(f"; {note.text}" for note in serious(self.notes))
        return f"Posterior({self.n_draws} draws of {', '.join(self)}{alarms})"

    @property
    def n_draws(self) -> int:
        """The number of draws, over all chains."""
        n_chains, per_chain = next(iter(self._chains.values())).shape[:2]
        return int(n_chains * per_chain)

    def by_chain(self) -> Params:
        """Copies of the draws as ``(chain, draw, ...)``. A chain is one group of walkers, placed end to end.

        Examples
        --------
        >>> len(posterior.by_chain()["effect"])
        4
        """
        return {name: value.copy() for name, value in self._read().items()}

    def _select(self, parameters: Any) -> tuple[Array, list[str], list[int]]:
        """The (quantity, chain, draw) values of some names or row labels, their labels, and their places."""
        every = self.row_labels()
        if parameters is None:
            return flatten(self._read()), every, list(range(len(every)))
        known, labels = {label: place for place, label in enumerate(every)}, list[str]()
        for name in (list(parameters) if pd.api.types.is_list_like(parameters) else []) or [parameters]:
            if not isinstance(name, str) or (name not in self and name not in known):
                raise ValueError(
                    f"There is no parameter {name!r}. Use one of {', '.join(self)}, or a row of summary()."
                )
            labels += self.row_labels(name) if name in self else [name]
        labels = list(dict.fromkeys(labels))
        places = [known[label] for label in labels]
        return flatten(self._read())[places], labels, places

    def to_frame(self, parameters: Any = None) -> pd.DataFrame:
        """One row for each draw, and one column for each number, labelled as in ``summary()``.

        `parameters` are names or such labels; by default, all.

        Examples
        --------
        >>> list(posterior.to_frame(["intercept", "effect"]).columns)
        ['intercept', 'effect']
        """
        chains, labels, _ = self._select(parameters)
        table = pd.DataFrame(chains.reshape(-1, self.n_draws).T, columns=labels)
        return captioned(table, serious(self.notes)).rename_axis(columns=None) if serious(self.notes) else table

    def summary(self, parameters: Any = None, *, prob: float = 0.95, interval: str = "equal_tailed") -> pd.DataFrame:
        """The table of the estimator's ``summary()``, for any `parameters`, even those that it leaves out.

        Examples
        --------
        >>> table = posterior.summary("weights")
        """
        chains, labels, places = self._select(parameters)
        median, lower, upper = median_and_bounds(chains.reshape(len(chains), -1).T, prob, interval)
        shares = [name for name, value in self.items() if value.min() >= 0 and np.allclose(value.sum(axis=-1), 1)]
        mean, sd, error = moments_with_error(chains, np.array([label.partition("[")[0] in shares for label in labels]))
        if COUPLED in self.notes:
            error = np.fmax(error, sd / np.sqrt(self._diagnostics[places, 0] * self._n_tables))
        columns = {"mean": mean, "sd": sd, "median": median, "lower": lower, "upper": upper, "mcse": error}
        columns |= dict(zip(COLUMNS, self._diagnostics[places].T))
        if self._n_tables > 1:
            columns["between"], of_tables = _between_tables(chains, self._n_tables)
            columns["mcse"] = np.maximum(error, of_tables)
        notes = [*serious(self.notes), *if_unusual(credible_level(prob, interval))]
        return captioned(pd.DataFrame(columns, index=pd.Index(labels, name="parameter")), notes)

    def to_arviz(self) -> Any:
        """The draws as an ``InferenceData`` (ArviZ 0.23) or a ``DataTree`` (ArviZ 1).

        Any alarms of the fit are in ``posterior.attrs["sklife_alarms"]``.

        Examples
        --------
        >>> inference = posterior.to_arviz()
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ, from sklife's 'arviz' extra: pip install arviz") from error
        labels = {name: axes for name, axes in self._labels.items() if name in self}
        coords = {axis: values for axes in labels.values() for axis, values in axes.items()}
        dims = {name: list(axes) for name, axes in labels.items()}
        if arviz.__version__.startswith("0."):
            result = arviz.from_dict(posterior=self.by_chain(), coords=coords, dims=dims)
        else:
            result = arviz.from_dict({"posterior": self.by_chain()}, coords=coords, dims=dims)
        if alarms := serious(self.notes):
            result.posterior.attrs["sklife_alarms"] = "; ".join(note.text for note in alarms)
        return result

    def row_labels(self, *names: str) -> list[str]:
        """The labels of the elements of some parameters, or of all, such as ``"coef[age]"``.

        Examples
        --------
        >>> posterior.row_labels("weights")
        ['weights[period_1]', 'weights[period_2]', 'weights[period_3]']
        """
        rows = []
        for name in names or self:
            axes = self._labels.get(name) if self[name].ndim > 1 else None
            rows += [f"{name}[{', '.join(key)}]" for key in product(*axes.values())] if axes else [name]
        return rows

    def _efficiency(self) -> float:
        """The typical effective share of the draws."""
        bulk = self._diagnostics[:, 0]
        if not np.isfinite(bulk).any():
            return 1.0
        return float(np.clip(np.nanmedian(bulk) * self._n_tables / self.n_draws, _LEAST_EFFICIENCY, 1))

    def _point(self, given: Mapping[str, Any]) -> Params:
        """A user's values as a single draw. Parameters that are fixed need not be given."""
        point = {name: self[name][:1] for name in self if not np.ptp(self[name], axis=0).any()}
        for name, value in given.items():
            if name not in self:
                if np.size(value):
                    raise ValueError(f"params names {name!r}, but this model has {', '.join(self)}.")
                continue
            shape, axes = self[name].shape[1:], list(self._labels.get(name, {}).values())
            if isinstance(value, Mapping | pd.Series) and len(axes) == 1:
                by_label = {str(key): number for key, number in value.items()}
                rows = self.row_labels(name)
                keys = next((keys for keys in (axes[0], rows) if set(keys) == set(by_label)), None)
                if keys is None:
                    raise ValueError(f"params[{name!r}] must have the labels {axes[0]}, or be a plain list.")
                value = [by_label[key] for key in keys]
            value = np.asarray(value, dtype=float)
            if value.size != np.prod(shape) or not np.isfinite(value).all():
                raise ValueError(f"params[{name!r}] must be finite numbers of shape {shape}; got {value.tolist()}.")
            point[name] = value.reshape(1, *shape)
        return point


def pooled(parts: Sequence[Posterior], chains: Sequence[Params]) -> Posterior:
    """The equal mixture of some posteriors, whose draws are given by chain. Its diagnostics are the worst of theirs."""
    first, lengths = parts[0], [next(iter(each.values())).shape[1] for each in chains]
    n_chains = first.n_draws // lengths[0]
    kept = min(*lengths, max(_POOLED_DRAWS // len(parts), _LEAST_DRAWS_PER_TABLE) // n_chains)
    evenly = [np.arange(kept) * length // kept for length in lengths]
    joined = {name: np.hstack([each[name][:, at] for each, at in zip(chains, evenly)]) for name in first}
    joined, worst = {name: np.ascontiguousarray(values) for name, values in joined.items()}, []
    for name in first:
        # A derived vector can have other elements in each table, and then takes the worst of them all.
        own = [part._diagnostics[part._select(name)[2]] for part in parts]
        alike = all(part.row_labels(name) == first.row_labels(name) for part in parts)
        every = np.array(own) if alike else np.repeat(np.vstack(own)[:, None], len(own[0]), axis=1)
        worst.append(np.hstack([every[..., :2].min(axis=0), every[..., 2:].max(axis=0)]))
    return Posterior(joined, first._labels, np.vstack(worst), [], len(parts))


def with_draws(posterior: Posterior, draws: Params) -> Posterior:
    """With other (draw, ...) values of some parameters."""
    changed = {
        name: np.ascontiguousarray(values).reshape(posterior._chains[name].shape) for name, values in draws.items()
    }
    return replace(posterior, _chains=posterior._chains | changed)
