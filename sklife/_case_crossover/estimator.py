"""CaseCrossoverBayes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.covariates import Covariates
from .._data.curves import read_smooth
from .._data.dates import referent_offsets
from .._data.degeneracy import refuse_outcome, separates, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation
from .._data.exposures import exposure_columns, labelled, learn_exposure_levels
from .._data.interactions import Interactions, warn_if_unmodifiable
from .._data.matching import dropped_sets
from .._data.modifiers import Modifiers, modifier_columns, usual_exposure
from .._data.outcome import Outcome
from .._data.spread import prior_spreads
from .._data.table import Table
from .._estimator.contract import Model, Traits
from .._estimator.docstrings import with_shared_docs
from .._estimator.study import Study
from .._inference.guide import Guide
from .._inference.space import Parameter, PriorBook, Space
from .._support.arguments import check_choice, check_flag
from .._support.notes import Note, caution
from .._support.typing import Array
from ..exceptions import _warn
from ..priors import Gamma, Normal
from .checks import refuse_codes, warn_if_yes_or_no, warn_if_zeros_are_absent
from .density import ConditionalDensity, ConditionalGuide, dispersion, random_powers
from .dirichlet_process import HIDDEN, KEPT_CLUSTERS, DirichletProcessDensity, DirichletProcessGuide
from .full import Days, FullDensity, FullGuide
from .layout import Layout, with_exposures
from .outputs import CaseCrossoverOutputs, by_source
from .study import WindowStudy
from .windows import Windows

_MUCH_DISPERSION = 1.5  # above this, intervals that ignore it are over a fifth too narrow
_LITTLE_DISPERSION = 0.4  # no real counts are so even; below this, something in the model knows y


@dataclass
class _Data:
    """`usable` rows have their exposures, and the `used` windows have an event and a referent."""

    layout: Layout
    table: Table
    matrix: Array
    usable: Array
    windows: Windows
    used: Windows
    counts: Array
    yes_or_no: bool


def _notes(data: _Data, pearson: float, scale: float) -> list[Note]:
    notes, used = [Note(f"Pearson dispersion {pearson:.2f} (overdispersion={bool(scale != 1)})")], data.used
    # Pearson's statistic has a variance of about 2 over its degrees of freedom.
    error = np.sqrt(2 / max(len(np.unique(used.rows)) - len(used.sets) * (not data.layout.referents), 1))
    if scale == 1 and data.counts.max() > 1 and pearson > _MUCH_DISPERSION + 3 * error:
        notes.append(caution("the counts are overdispersed, so the intervals are too narrow"))
    adjusted = data.layout.offset is not None or data.layout.covariates.labels
    if adjusted and np.median(data.counts[used.rows]) > 1 and pearson < _LITTLE_DISPERSION - error:
        _warn(
            f"The counts vary far less than chance allows: the Pearson dispersion is {pearson:.2f}, not near 1. "
            "Check that no covariate or offset is made from y, as a rate is.",
            note=caution("the counts vary far less than chance allows"),
        )
    if data.layout.likelihood == "full":
        notes.append(caution("the full likelihood is biased"))
    return notes


def _counted(data: _Data) -> tuple[dict[str, float], list[str]]:
    """The numbers that the fit rests on, and what it leaves out."""
    layout, counts, used = data.layout, data.counts, data.used
    sizes: dict[str, float] = {"set members" if layout.strata else "days": len(np.unique(used.rows))}
    sizes |= {"events": used.totals(counts).sum(), "sets": len(used.sets)}
    if layout.site is not None:
        sizes["sites"] = len(np.unique(data.table.labels(layout.site)[0][used.rows]))
    dropped, totals = [], data.windows.totals(counts)
    if not data.usable.all():
        dropped.append(
            f"{(~data.usable).sum():,} rows that lack an exposure ({counts[~data.usable].sum():,.0f} events)"
        )
    dropped += dropped_sets(totals == 0, layout.lacks_referents(data.windows, totals))
    return sizes, dropped


def _centred(data: _Data, priors: PriorBook) -> tuple[Array, Interactions]:
    """The matrix with the products of exposures and modifiers as they are sampled."""
    layout, matrix = data.layout, data.matrix.copy()
    exposures = matrix[data.usable, : len(layout.exposures)]
    coded = layout.modifiers.coding.encode(data.table.take(data.usable))
    interactions = Interactions.of(layout.modifiers, layout.covariates, exposures, coded, None, priors.given)
    matrix[data.usable, len(layout.exposures) + len(layout.covariates.labels) : -1] = interactions.columns(
        exposures, coded
    )
    return matrix, interactions


def _full(layout: Layout, slopes: list[Parameter], days: Days, priors: PriorBook) -> Guide:
    """The posterior under the full likelihood."""
    if layout.intercepts == "common":
        space = Space([*slopes, priors.parameter("intercept", Normal(0, 10))])
        return FullGuide(FullDensity(space, days, layout.centre, None))
    if layout.intercepts == "independent":
        prior = priors.get("intercept", Normal(0, 10), kind=Normal)
        return FullGuide(FullDensity(Space(slopes), days, layout.centre, prior))
    defaults = {"concentration": Gamma(2, 0.1), "base_mean": Normal(0, np.sqrt(10)), "base_precision": Gamma(4, 1)}
    process = [Parameter(name, priors.get(name, prior, kind=type(prior))) for name, prior in defaults.items()]
    return DirichletProcessGuide(DirichletProcessDensity(slopes, process, days, layout.centre))


@with_shared_docs
class CaseCrossoverBayes(CaseCrossoverOutputs):
    """Short-term effects, from comparing the day of each event with referent days (Li et al. 2013).

    The log rate on a day is ``effect . x + coef . c + offset``, up to a constant within its window. A row is a day
    (at a site), and y counts its events. A day that is absent, or lacks an exposure, is neither case nor referent.

    Parameters
    ----------
    exposures : list, optional
        By default, every column without another role. Each gets an ``effect``, a log rate ratio for one unit.
    date, site : column, default="date", None
        The day, and the place if several are stacked. The place may be a list of columns.
    strata : column or list, optional
        Your own windows instead, such as one person's case and referent days. If y is True and False, or labels such
        as "case" and "control", a set with several cases gets the exact conditional likelihood.
    offset : column, optional
        The log of the population at risk.
    design : {"time_stratified", "symmetric"}, default="time_stratified"
        Referents share the site, year, month and weekday; or lie `referent_days` before and after.
    referent_days : int or sequence, default=(7, 14)
        For the symmetric design.
    likelihood : {"conditional", "poisson", "full"}, default="conditional"
        The first two give the same posterior. "full" reproduces the paper, and is biased.
    intercepts : {"dirichlet_process", "common", "independent"}
        The daily intercepts of the full likelihood.
    overdispersion : bool, default=False
        Divide the log-likelihood by the Pearson dispersion, as quasi-Poisson does. WAIC and LOO follow.
    {modifiers}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        ``effect`` and ``coef``; ``a0`` under a power prior with a Beta; ``intercept`` if it is common; for a Dirichlet
        process ``concentration``, ``n_clusters``, ``base_mean``, ``base_precision``, and the ``cluster_share`` and
        ``cluster_intercept`` of the 32 largest clusters.
    dispersion_ : float
        The Pearson dispersion at the conditional maximum likelihood. Well above 1, use `overdispersion`.
    {shared attributes}

    Examples
    --------
    >>> from sklife.datasets import make_daily_counts
    >>> data = make_daily_counts(effect=0.1, random_state=0)
    >>> model = CaseCrossoverBayes(["exposure"], random_state=0).fit(data.X, data.y)
    >>> round(model.rate_ratio_per(1)["median"].item(), 1)
    1.1
    """

    def __init__(
        self,
        exposures: Any = None,
        *,
        date: Any = "date",
        site: Any = None,
        strata: Any = None,
        offset: Any = None,
        design: str = "time_stratified",
        referent_days: Any = (7, 14),
        likelihood: str = "conditional",
        intercepts: str = "dirichlet_process",
        overdispersion: bool = False,
        modifiers: Any = None,
        covariates: Any = "rest",
        smooth: Any = None,
        priors: Any = None,
        target_ess: float = 1000,
        max_steps: int = 10_000,
        n_walkers: Any = "auto",
        moves: Any = "auto",
        random_state: Any = None,
        verbose: Any = "auto",
    ) -> None:
        self.exposures = exposures
        self.date = date
        self.site = site
        self.strata = strata
        self.offset = offset
        self.design = design
        self.referent_days = referent_days
        self.likelihood = likelihood
        self.intercepts = intercepts
        self.overdispersion = overdispersion
        self.modifiers = modifiers
        self.covariates = covariates
        self.smooth = smooth
        self.priors = priors
        self.target_ess = target_ess
        self.max_steps = max_steps
        self.n_walkers = n_walkers
        self.moves = moves
        self.random_state = random_state
        self.verbose = verbose

    def _read_layout(self, table: Table, yes_or_no: bool) -> Layout:
        symmetric = check_choice("design", self.design, ("time_stratified", "symmetric")) == "symmetric"
        likelihood = check_choice("likelihood", self.likelihood, ("conditional", "poisson", "full"))
        intercepts = check_choice("intercepts", self.intercepts, ("dirichlet_process", "common", "independent"))
        if symmetric and self.strata is not None:
            raise ValueError("strata= gives the windows, so it cannot go with design='symmetric'. Leave out one.")
        if symmetric and likelihood == "poisson":
            raise ValueError(
                "likelihood='poisson' needs disjoint strata, and symmetric windows overlap. Use 'conditional'."
            )
        roles: dict[str, Any] = {"offset": table.find_optional("offset", self.offset)}
        for role, keys in (("site", self.site), ("strata", self.strata)):
            roles[role] = None if keys is None else table.find_labels(role, keys)
        needs_date = self.strata is None or self.date not in ("date", None) or self.date in table.names
        roles["date"] = table.find_one("date", self.date) if needs_date else None
        modifying = modifier_columns(table, self.modifiers)
        if modifying and likelihood == "full":
            raise ValueError("modifiers= cannot go with likelihood='full'. Use 'conditional'.")
        others = [*modifying, *read_smooth(table, self.smooth)]
        exposures = exposure_columns(table, self.exposures, self.covariates, others, **roles)
        learn_exposure_levels(table, exposures, named=self.exposures is not None)
        layout = Layout(
            exposures,
            Covariates([], {}),
            referents=referent_offsets(self.referent_days) if symmetric else [],
            likelihood=likelihood,
            intercepts=intercepts if likelihood == "full" else None,
            centre=np.zeros(0),
            exact=yes_or_no and self.strata is not None and likelihood == "conditional" and not self.overdispersion,
            **roles,
        )
        values, usable = with_exposures(table, exposures)
        rest, ones, varying = table.take(usable), np.ones(usable.sum()), {}
        if modifying:
            layout.modifiers = Modifiers.choose(rest, modifying, exposures, ones)
            layout.modifiers.baseline = [usual_exposure(column, ones) for column in values[usable].T]
            windows = layout.windows(rest, ones > 0)
            varying = layout.modifiers.varying(rest, windows.rows, windows.sets)
        terms = {"smooth": self.smooth, "modifiers": varying}
        return replace(
            layout, covariates=Covariates.choose(rest, self.covariates, (), exposures=exposures, **terms, **roles)
        )

    def _read(self, table: Table, y: Array, weights: Array) -> _Data:
        yes_or_no, counts = y.dtype == bool, y.astype(float)
        layout = self._read_layout(table, yes_or_no)
        matrix, usable = layout.matrix(table)
        windows = layout.windows(table, usable)
        used, n = layout.informative(table, windows, counts), len(layout.exposures)
        if layout.strata:
            refuse_codes(used, counts)
        layout.covariates.refuse_outcome(matrix[used.rows, n : n + len(layout.covariates.labels)], counts[used.rows])
        if self.exposures is None:
            refuse_outcome(matrix[used.rows, :n], layout.exposures, counts[used.rows])
        return _Data(layout, table, matrix, usable, windows, used, counts, yes_or_no)

    def _check(self, data: _Data, outcome: Outcome) -> None:
        layout, used, counts, n = data.layout, data.used, data.counts, len(data.layout.exposures)
        if layout.strata and not layout.exact:
            warn_if_yes_or_no(used, counts, surely=data.yes_or_no)
        if counts.min() > 0:
            warn_if_zeros_are_absent(counts, None if layout.strata else layout.calendar(data.table))
        members = data.matrix[used.rows, : n + len(layout.covariates.labels)]
        if layout.modifiers:
            coded = layout.modifiers.coding.encode(data.table.take(used.rows))
            warn_if_unmodifiable(layout.modifiers, members[:, :n], coded, used.sets)
        layout.covariates.refuse_fixed_curves(members[:, n:], used.sets)
        collinear = warn_if_redundant(members, layout.exposures + layout.covariates.labels, used.sets)
        exposures = dict(zip(map(repr, layout.exposures), members.T))
        warn_if_nearly_exposure(exposures, members[:, n:], layout.covariates.labels, used.sets, skip=collinear)
        columns, labels = layout.covariates.with_references(members[:, n:])
        columns, cases = np.hstack([members[:, :n], columns]), used.own & (counts[used.rows] > 0)
        # Several days of a window can have events, so those must also be level with each other.
        highest = used.sets.max(np.where(cases[:, None], columns, -np.inf))[used.sets.member_of]
        if (level := (highest == columns)[cases].all(axis=0)).any():
            separating = level & separates(columns, cases, used.sets)
            warn_of_separation(np.array(layout.exposures + labels)[separating].tolist())

    def _model(self, data: _Data, priors: PriorBook) -> Model:
        matrix, interactions = _centred(data, priors) if data.layout.modifiers else (data.matrix, None)
        pearson, best_slopes = dispersion(data.windows, data.used, matrix, data.counts)
        scale = pearson if check_flag("overdispersion", self.overdispersion) else 1.0
        if not scale > 1e-3:
            raise ValueError("These windows are too few to estimate a dispersion. Use overdispersion=False.")
        layout = replace(data.layout, dispersion=scale)
        exposures = labelled(data.layout.exposures, data.table.exposure_levels)
        n_plain = len(exposures) + len(layout.covariates.labels)
        spreads, normal = prior_spreads(data.matrix[data.usable, :n_plain]), partial(Normal, 0)
        slopes = [
            priors.scaled("effect", normal, exposures, spreads[: len(exposures)]),
            priors.scaled("coef", normal, layout.covariates.labels, spreads[len(exposures) :]),
        ]
        labels = {"effect": {"exposure": exposures}}
        if layout.modifiers:
            coding = layout.modifiers.coding
            terms = [f"{exposure}, {label}" for exposure in exposures for label in coding.labels]
            sizes = np.outer(spreads[: len(exposures)], prior_spreads(coding.encode(data.table.take(data.usable))))
            slopes.append(priors.scaled("modifier_coef", normal, terms, sizes.ravel()))
            labels["modifier_coef"] = {"exposure_and_modifier": terms}
        labels |= {name: {"cluster": [str(k + 1) for k in range(KEPT_CLUSTERS)]} for name in HIDDEN}
        if len(powers := random_powers(slopes[0])) > 1:
            labels["a0"] = {"discounted_exposure": [exposures[place] for place in powers]}
        guide: Guide
        if layout.likelihood == "full":
            layout.centre = data.matrix[data.usable].mean(axis=0) * (not {"intercept", "base_mean"} & set(priors.given))
            guide = _full(layout, slopes, Days(data.used, data.matrix - layout.centre, data.counts / scale), priors)
        else:
            design = data.used.design(data.counts, exact=layout.exact)
            density = ConditionalDensity(Space(slopes), design, matrix[data.used.rows], scale, interactions)
            guide = ConditionalGuide(density, best_slopes)
        counts, dropped = _counted(data)
        notes = _notes(data, pearson, scale)
        return Model(layout, guide, labels, notes, {"dispersion_": pearson}, counts=counts, dropped=dropped)

    def _study(self, table: Table, y: Array | None) -> Study:
        return WindowStudy(self._layout, table, None if y is None else y.astype(float), self.priors_.get("intercept"))

    def _traits(self) -> Traits:
        layout = self._layout
        windows = "symmetric" if layout.referents else "given" if layout.strata else "time-stratified"
        title = f"{layout.likelihood} likelihood in {windows} windows"
        return Traits(
            title,
            "rate ratio",
            HIDDEN,
            switches=["modifier_coef"],
            modifiers=layout.modifiers,
            together=by_source(layout.exposures),
        )
