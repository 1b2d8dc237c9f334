"""All that a family must give, and all that is kept of a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import numpy as np
from scipy import special

from .._data.lags import LagSurface
from .._data.modifiers import Modification, Modifiers
from .._data.outcome import BinaryOutcome, Counts, Outcome
from .._data.table import Columns, LabelColumns, Table
from .._inference.guide import Guide
from .._inference.space import PriorBook
from .._results.blocks import DrawMatrix
from .._results.effects import Amounts, ExposureEffects
from .._results.posterior import Labels, Posterior
from .._support.logs import TINY
from .._support.notes import Note
from .._support.typing import Array, Params
from ..priors import Prior
from .modelled import ModelledTable

_T = TypeVar("_T")

# Names have meanings. "coef" holds the covariates' coefficients, and "intercept" is left out of `intervals`. A name
# that ends in one of these is on a log scale, and may be shown as a ratio.
LOG_SCALE = ("effect", "coef", "intercept", "_sd", "exposure_power", "base_mean")


@dataclass
class Model:
    """A posterior that is ready to be sampled.

    `layout` is what the fitted estimator keeps of the table: it has `exposures` and `covariates`, and can be saved if
    it is a dataclass in `_storage/schema.py`. `labels` name the elements of vectors other than "coef". `attributes`
    become the estimator's. `hint` is added to any warning that the fit did not converge. `counts` are the numbers in
    the summary's heading, unless they are just the people and their events; `dropped` says what was left out.
    """

    layout: Any
    guide: Guide
    labels: Labels = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    hint: str = ""
    counts: dict[str, float] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)


@dataclass
class Review:
    """What only the draws can show. Any `draws` replace those of the same names, and a `layout` the model's."""

    notes: list[Note] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    draws: Params = field(default_factory=dict)
    layout: Any = None


@dataclass
class Traits:
    """What is special about a fitted model."""

    title: str = ""  # the model in a few words, for a heading
    measure: str = "ratio"  # what its effects are called
    hidden: Sequence[str] = ()  # left out of the summary
    may_be_empty: Sequence[str] = ()  # vectors that are left out of the posterior if they have no elements
    switches: Sequence[str] = ()  # whose presence switches a term of the likelihood on
    zero_unless_given: Sequence[str] = ()  # in the `params` of `log_likelihood`
    # For those that are ratios but not through their exponential: how, and what to add to their labels.
    ratios: dict[str, tuple[Callable[[Array], Array], str]] = field(default_factory=dict)
    # Further draws that predictions need, made from the posterior's.
    more_draws: Callable[[Params], Params] | None = None
    together: dict[str, list[str]] = field(default_factory=dict)  # names that stand for several exposures
    is_ratio: bool = True  # False where effects are differences
    modification: Modification = field(default_factory=lambda: Modification(Modifiers()))
    surfaces: dict[str, LagSurface] = field(default_factory=dict)  # of the exposures
    strata: LabelColumns | None = None  # the columns of matched sets, in each of which `predict` picks one member
    offset: str | None = None
    levels: dict[str, list[str]] = field(default_factory=dict)  # of its groups or sites, by their column
    # What it learnt from its table, and fits to imputed tables must share; by what to call a difference in it.
    shared: dict[str, Any] = field(default_factory=dict)

    @property
    def modifiers(self) -> Modifiers:
        return self.modification.modifiers


@dataclass
class Excess:
    """Each case's log ratio against the same case with less exposure, and how many cases it stands for."""

    log_ratio: DrawMatrix
    weights: Array | float = 1.0
    remarks: list[str] = field(default_factory=list)
    of_risks: bool = False  # rather than of rates, hazards or odds


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(field,))
def with_arguments(cls: type[_T]) -> type[_T]:
    """Gives an estimator its constructor, whose arguments are the annotated names of this class and of its bases."""
    return dataclass(cls, eq=False, repr=False, kw_only=True)  # type: ignore[call-overload]


@with_arguments
class Family(ABC):
    """The contract: four methods that a family must give, and five that it may. None of them changes `self`.

    `data` is whatever `_read` returns; only the family looks inside it. A family subclasses one of the classes in
    `base.py`, by its kind of y, and it has these arguments besides its own:
    """

    priors: Any = None
    target_ess: float = 1000
    max_steps: int = 10_000
    n_walkers: Any = "auto"
    moves: Any = "auto"
    random_state: Any = None
    n_jobs: int | None = None
    verbose: Any = "auto"

    _is_follow_up = False  # where rows have times, everyone may have the event

    @abstractmethod
    def _read(self, table: Table, y: Array, weights: Array) -> Any:
        """Check the arguments, and read the table into arrays. What is impossible raises a ValueError.

        The `weights` are 1 but under `WeightedClassifier`, whose family hands them on to its design.
        """

    def _check(self, data: Any, outcome: Outcome) -> None:  # noqa: B027
        """Warn of what is doubtful in the data. `outcome` says how the user coded y."""

    @abstractmethod
    def _model(self, data: Any, priors: PriorBook) -> Model:
        """The posterior, with its priors taken from `priors`."""

    def _review(self, model: Model, posterior: Posterior) -> Review:
        """Look over the draws for what the user must be told."""
        return Review()

    def _review_pooled(self, draws: Params) -> Review:
        """The same for the pooled draws of several imputed tables, of which this model's was the first."""
        return Review()

    @abstractmethod
    def _modelled(self, table: Table, y: Array | None) -> ModelledTable:
        """Any table as the fitted model sees it. Without y, only its predictions are asked for."""

    @abstractmethod
    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        """The exposures' rows of `effects()`. The covariates' rows are added to these."""

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        """For attributable events. By default rows are people, whose predicted risks, or odds, are compared."""
        scale = special.logit if case_control else np.log

        def on_scale(table: Table) -> DrawMatrix:
            risk = self._modelled(table, None).probability()
            return risk.mapped(lambda values, _: scale(np.clip(values, TINY, 1 - 1e-16)))

        sample = (
            "a case-control sample of a rare disease" if case_control else "a cohort: if not, give case_control=True"
        )
        log_ratio = on_scale(cases).minus(on_scale(capped))
        return Excess(log_ratio, remarks=[f"the rows are taken for {sample}"], of_risks=not case_control)

    def _traits(self) -> Traits:
        """Of the fitted model."""
        return Traits()

    def _learn_outcome(self, y: Any, table: Table) -> Outcome:
        """How y is coded. The base class decides this, and not the family."""
        return Counts()


def is_public_result(name: str) -> bool:
    """By scikit-learn's convention for the names of attributes."""
    return name.endswith("_") and not name.startswith("_")


@dataclass
class Fit:
    """Everything that `fit` learns. A saved model is this, and the estimator's arguments."""

    columns: Columns
    outcome: Outcome
    layout: Any
    priors: dict[str, Prior]
    posterior: Posterior
    converged: bool
    n_steps: int
    n_divergent: int
    attributes: dict[str, Any]

    def public_attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {"n_features_in_": len(self.columns.names)}
        if self.columns.named:
            attributes["feature_names_in_"] = np.array(self.columns.names, dtype=object)
        if isinstance(self.outcome, BinaryOutcome):
            attributes |= {"classes_": self.outcome.classes, "event_": self.outcome.event}
        attributes |= {
            "exposures_": list(self.layout.exposures),
            "reference_levels_": self.layout.covariates.references,
        }
        attributes |= {"priors_": self.priors, "posterior_": self.posterior, "notes_": self.posterior.notes}
        attributes |= {"converged_": self.converged, "n_steps_": self.n_steps, "n_divergent_": self.n_divergent}
        return self.attributes | attributes
