"""CompartmentalHMM."""

from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._data.covariates import Covariates
from .._data.degeneracy import lacks_events, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation
from .._data.exits import check_exits, refuse_blank_exits
from .._data.exposures import learn_exposure_levels
from .._data.history import history_columns, warn_of_strays
from .._data.outcome import BinaryOutcome, Outcome, warn_of_reversed_labels
from .._data.people import follow_up_unit
from .._data.spread import moments, prior_spreads
from .._data.table import Table
from .._estimator.contract import Model, Review, Traits, with_arguments
from .._estimator.docstrings import with_shared_docs
from .._estimator.modelled import ModelledTable
from .._inference.laplace import climb
from .._inference.space import PRIOR_SCALE, PriorBook, Space
from .._results.posterior import Posterior, median_and_bounds
from .._support.arguments import check_choice, check_flag, check_integer, check_number, is_automatic
from .._support.notes import Note, caution
from .._support.runtime import one_thread
from .._support.typing import Array
from ..priors import LogNormal, Normal
from .density import CohortGuide, CompartmentalDensity, SampledGuide
from .layout import CohortLayout, followed_features
from .likelihood import Cohort
from .model import ChainModel
from .modelled import CohortTable
from .mortality import other_deaths
from .outputs import CompartmentalOutputs

MAX_STAGES = 50
_TERMS = ("age", "start_age", "quit")
_LONG_SOJOURN = caution(
    "the sojourn is far longer than its prior: do not take the hidden states for tumours, "
    "and try other priors before reporting a change in risk"
)


@dataclass
class _CohortData:
    """`features` are those of the followed years, and `notes` say how the life table was read."""

    layout: CohortLayout
    cohort: Cohort
    features: Array
    notes: list[Note]


def _density(
    layout: CohortLayout, cohort: Cohort, features: Array, priors: PriorBook, ageing: bool
) -> CompartmentalDensity:
    """The intercept is sampled with the slopes and covariates at their means, unless it has a prior of the user's."""
    years = cohort.last - cohort.first + 1
    centres, spreads = moments(features)
    parameters = [priors.parameter("intercept", Normal(0, 10))]
    for name, spread in zip(layout.model.slopes, np.where(spreads > 0, spreads, 1)):
        if name != "exposure_power":
            parameters.append(priors.parameter(name, Normal(0, PRIOR_SCALE / spread), scale=1 / spread))
        elif layout.power is None:
            parameters.append(priors.parameter(name, Normal(1, 1), scale=1 / spread))
    coded = cohort.people.covariates
    parameters.append(priors.scaled("coef", partial(Normal, 0), layout.covariates.labels, prior_spreads(coded, years)))
    parameters.append(priors.parameter("sojourn_mean", LogNormal(np.log(3), 0.75), bounds=(0, np.inf)))
    if ageing:
        parameters.append(priors.parameter("sojourn_age_effect", Normal(0, 0.05), scale=0.05))
    origin = np.concatenate([centres, moments(coded, years)[0]]) * ("intercept" not in priors.given)
    return CompartmentalDensity(Space(parameters), layout.model, cohort, origin, layout.power)


@with_shared_docs
@with_arguments
class CompartmentalHMM(CompartmentalOutputs):
    """Hidden onset of a tumour, its time to diagnosis, and absolute risk (Chadeau-Hyam et al. 2014).

    In each year of age a healthy person has an onset with log odds ``intercept + exposure_power * log(cumulative
    exposure) + age_effect * age + start_age_effect * age at starting + quit_effect * years since quitting + coef . c``.
    The tumour then passes `n_stages` hidden stages, in ``sojourn_mean`` years on average, before it is diagnosed. A
    row is a person, and y says whether follow-up ended in a diagnosis.

    Parameters
    ----------
    exposures : list
        The history: one column for each year of age, in order. Empty cells at its end repeat the last known value.
    entry_age, exit_age : column
        The ages, in years, between which each person was followed.
    first_age : int, default=0
        The age at which the first column begins. Earlier exposure is 0.
    terms : sequence, default=("age", "start_age", "quit")
        Which of these three to include.
    n_stages : int, default=2
        More stages make the time to diagnosis less variable.
    exposure_power : "estimate" or number, default="estimate"
        1 makes the odds of onset proportional to cumulative exposure.
    age_dependent_sojourn : bool, default=False
        Multiply the mean sojourn by ``exp(sojourn_age_effect * (age - 60))``.
    start : {"birth", "entry"}, default="birth"
        Whether a tumour may be there already at entry, or everyone enters healthy, as in the paper.
    background : float or column, default=0.05
        Exposure that everyone has in every year from birth, in the history's unit. A number is never a position.
    horizon : float, default=10
        The years after entry that ``predict_proba`` covers.
    mortality : DataFrame or list, optional
        A life table of other causes of death: ``age`` (single years or bands), ``q``, and any columns of X to match on.
        It changes absolute risks, never the posterior. Without it, risks are net risks.
    smoking_status : str, optional
        A column of `mortality` that holds "never", "former" and "current". Each person then has, in each year, the
        mortality of the status that their history gives them, so that quitting changes it too.
    sampling_fractions : pair or column, optional
        For a case-control sample, the shares of (controls, cases) that were sampled, or each person's own.
    {event}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        The parameters named above. The data say little about the sojourn: compare it with its prior.
    {classes}
    {shared attributes}

    References
    ----------
    Chadeau-Hyam M, Tubert-Bitter P, Guihenneuc-Jouyaux C, Campanella G, Richardson S, Vermeulen R, et al. Dynamics of
    the risk of smoking-induced lung cancer: a compartmental hidden Markov model for longitudinal analysis.
    Epidemiology. 2014. doi:10.1097/EDE.0000000000000032.

    Chandler RE, Bate S. Inference for clustered data using the independence loglikelihood. Biometrika. 2007;94:167-183.
    doi:10.1093/biomet/asm015.

    Examples
    --------
    >>> from sklife import CompartmentalHMM, datasets
    >>> data = datasets.make_cohort(800, random_state=0)
    >>> X, y = data.X, data.y
    >>> model = CompartmentalHMM(data.exposures, random_state=0).fit(X, y)
    >>> table = model.effects()  # odds ratios of onset
    """

    _is_follow_up = True

    exposures: Any = field(kw_only=False)
    entry_age: Any = "entry_age"
    exit_age: Any = "exit_age"
    first_age: int = 0
    terms: Any = ("age", "start_age", "quit")
    n_stages: int = 2
    exposure_power: Any = "estimate"
    age_dependent_sojourn: bool = False
    start: str = "birth"
    background: Any = 0.05
    horizon: float = 10
    mortality: Any = None
    smoking_status: str | None = None
    sampling_fractions: Any = None
    covariates: Any = "rest"
    smooth: Any = None

    def _read_fractions(self, table: Table) -> str | tuple[float, float]:
        given = (1, 1) if self.sampling_fractions is None else self.sampling_fractions
        if isinstance(given, str | int | np.integer):
            return table.find_one("sampling_fractions", given)
        if np.shape(given) != (2,):
            raise ValueError(
                "sampling_fractions must be a pair (controls, cases), such as (0.01, 1), or a column's name."
            )
        controls, cases = (check_number("sampling_fractions", share, 0, strict=True) for share in given)
        return controls, cases

    def _read_layout(self, table: Table) -> CohortLayout:
        chosen = [self.terms] if isinstance(self.terms, str) else list(() if self.terms is None else self.terms)
        chosen = [check_choice("Each of terms", term, _TERMS) for term in chosen]
        from_birth = check_choice("start", self.start, ("birth", "entry")) == "birth"
        n_stages = check_integer("n_stages", self.n_stages, 1, MAX_STAGES)
        model = ChainModel(n_stages, [term for term in _TERMS if term in chosen], from_birth)
        estimated = isinstance(self.exposure_power, str) and self.exposure_power == "estimate"
        power = None if estimated else check_number("exposure_power, unless 'estimate',", self.exposure_power)
        check_number("horizon", self.horizon, 0, strict=True)
        first_age = check_integer("first_age", self.first_age, 0)
        exposures = history_columns(table, self.exposures, first_age)
        learn_exposure_levels(table, exposures, history=True)
        entry, exit_ = table.find_one("entry_age", self.entry_age), table.find_one("exit_age", self.exit_age)
        refuse_blank_exits(table, exit_)
        fractions = self._read_fractions(table)
        background: str | float
        if isinstance(self.background, Real):
            background = check_number("background", self.background, 0)
        else:
            background = table.find_one("background", self.background)
        roles: dict[str, Any] = {"exposures": exposures, "entry_age": entry, "exit_age": exit_}
        optional = {"background": background, "sampling_fractions": fractions}
        roles |= {role: name for role, name in optional.items() if isinstance(name, str)}
        covariates = Covariates.choose(table, self.covariates, [entry, exit_], smooth=self.smooth, **roles)
        if isinstance(self.covariates, str):
            warn_of_strays(exposures, covariates.columns)
        return CohortLayout(exposures, covariates, entry, exit_, first_age, background, fractions, power, model)

    def _read(self, table: Table, y: Array, weights: Array) -> _CohortData:
        layout = self._read_layout(table)
        cohort = layout.cohort(table, y)
        layout.covariates.refuse_outcome(cohort.people.covariates, y)
        check_exits(table, layout.covariates.numeric, cohort.people.entry, cohort.exit, y)
        notes = other_deaths(self.mortality, self.smoking_status, table, cohort.people)[1]
        return _CohortData(layout, cohort, followed_features(layout.model, cohort), notes)

    def _check(self, data: _CohortData, outcome: Outcome) -> None:
        layout, cohort, coded = data.layout, data.cohort, data.cohort.people.covariates
        share = np.average(cohort.event, weights=cohort.weights)
        # Only a y of 0 and 1 can have been recoded on its way here, and naming the event vouches for it.
        recodable = isinstance(outcome, BinaryOutcome) and outcome.classes.tolist() == [0, 1]
        is_most = share > 0.5 + 1 / np.sqrt(len(cohort.event)) and not cohort.event.all()
        if recodable and is_most and is_automatic(self.event):
            warn_of_reversed_labels(f"Most of the cohort ({share:.0%}) is diagnosed")
        skip = 0 if layout.power is None else 1  # a fixed power has no slope to be confused with another
        warn_if_redundant(data.features[:, skip:], ["log cumulative exposure", *layout.model.terms][skip:])
        warn_if_redundant(coded, layout.covariates.labels)
        if layout.covariates.labels:
            history = cohort.people.exposure_until(int(cohort.last.max()) + 1).cumsum(axis=1)
            ends = {"the total exposure at entry": cohort.first, "the total exposure at exit": cohort.last}
            totals = {name: history[np.arange(len(history)), year] for name, year in ends.items()}
            warn_if_nearly_exposure(totals, coded, layout.covariates.labels)
        columns, labels = layout.covariates.with_references(coded)
        warn_of_separation(np.array(labels)[lacks_events(columns, cohort.event)].tolist())

    def _model(self, data: _CohortData, priors: PriorBook) -> Model:
        layout = data.layout
        cohort = data.cohort
        ageing = check_flag("age_dependent_sojourn", self.age_dependent_sojourn)
        density = _density(layout, cohort, data.features, priors, ageing)
        guide = SampledGuide(density) if (cohort.weights != 1).any() else CohortGuide(density)
        hint = " Leaving out a term, or the age-dependent sojourn, also helps."
        years = round((cohort.exit - cohort.people.entry).sum())
        unit = follow_up_unit(cohort.people.entry, cohort.exit, cohort.event)
        counts = {unit: len(cohort.event), "events": cohort.event.sum(), "person-years": years}
        return Model(layout, guide, notes=data.notes, hint=hint, counts=counts)

    def _review(self, model: Model, posterior: Posterior) -> Review:
        prior = model.guide.density.space.parameters["sojourn_mean"].prior
        median, lower, upper, far = prior._positive_quantiles([0.5, 0.025, 0.975, 0.99])
        rates = median_and_bounds(model.layout.model.n_stages / posterior["sojourn_mean"][:, None], 0.95)[:, 0]
        notes = [
            Note(f"sojourn_mean prior: {median:.1f} ({lower:.1f} to {upper:.1f})"),
            Note("passage_rate, in stages a year: {:.3g} (95% CrI {:.3g} to {:.3g})".format(*rates)),
        ]
        if np.median(posterior["sojourn_mean"]) > far:
            notes.append(_LONG_SOJOURN)
        return Review(notes)

    def _modelled(self, table: Table, y: Array | None) -> ModelledTable:
        cohort = None if y is None else self._layout.cohort(table, y)
        return CohortTable(self._layout.model, lambda: self._risk(table, self._people(table, "carry"), None), cohort)

    def _traits(self) -> Traits:
        n_stages = self._layout.model.n_stages
        title = f"hidden onset, then {n_stages} {'stage' if n_stages == 1 else 'stages'} to diagnosis"
        return Traits(title, "odds ratio of onset", switches=["sojourn_age_effect"])

    def bic(self, X: Any, y: Any) -> float:
        """-2 times the highest log-likelihood, plus the number of parameters times the log of the number of people.

        With ``sampling_fractions`` the log-likelihood is weighted, as in ``waic``, and both are only rough guides.

        Examples
        --------
        >>> criterion = model.bic(X, y)  # lower is better
        """
        table, layout = self._table(X), self._layout
        cohort = layout.cohort(table, self._events(y, table))
        cohort.weights = cohort.weights / cohort.weights.mean()
        ageing = "sojourn_age_effect" in self.posterior_
        density = _density(layout, cohort, followed_features(layout.model, cohort), PriorBook(None), ageing)
        medians = {name: np.median(value, axis=0) for name, value in self._draws().items()}
        medians["intercept"] += np.hstack([medians[name] for name in (*layout.model.slopes, "coef")]) @ density.origin
        space, start = density.space, density.space.point(medians)
        with one_thread():
            best = climb(lambda theta: density.log_likelihood(space.constrain(theta)), None, start, tolerance=1e-4)
        return float(-2 * best.height + space.n_dim * np.log(len(table))) if best else np.inf
