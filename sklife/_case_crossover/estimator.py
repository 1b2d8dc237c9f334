"""CaseCrossoverBayes."""

from functools import partial
from typing import Any

import numpy as np

from .._data.covariates import Covariates, prior_spreads
from .._data.dates import referent_offsets
from .._data.degeneracy import refuse_outcome, separates, warn_if_nearly_exposure, warn_if_redundant, warn_of_separation
from .._data.exposures import exposure_columns
from .._data.outcome import is_yes_or_no, read_counts
from .._data.table import Table
from .._designs.sets import Sets
from .._estimator.base import Units
from .._estimator.docstrings import with_shared_docs
from .._inference.density import Density
from .._inference.space import Parameter, PriorBook, Space
from .._results.blocks import Block, DrawMatrix
from .._results.posterior import Labels
from .._support.arguments import check_choice, check_flag
from .._support.notes import Note, caution
from .._support.typing import Array, Params
from ..priors import Gamma, Normal
from .checks import warn_if_yes_or_no, warn_if_zeros_are_absent
from .density import ConditionalDensity, coefficients, dispersion, random_powers
from .dirichlet_process import HIDDEN, KEPT_CLUSTERS, DirichletProcessDensity
from .full import Days, FullDensity
from .layout import Layout, with_exposures
from .outputs import CaseCrossoverOutputs
from .windows import Windows

_MEMBERS_PER_BLOCK = 1000
_MUCH_DISPERSION = 1.5  # above this, intervals that ignore it are over a fifth too narrow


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
        covariates: Any = "rest",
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
        self.covariates = covariates
        self.priors = priors
        self.target_ess = target_ess
        self.max_steps = max_steps
        self.n_walkers = n_walkers
        self.moves = moves
        self.random_state = random_state
        self.verbose = verbose

    def _read_outcome(self, y: Any, table: Table, *, learn: bool = False) -> Array:
        """Counts; in fit, as booleans if y can only be yes or no."""
        counts = read_counts(y, table)
        return counts > 0 if learn and is_yes_or_no(y, table) else counts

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
        exposures = exposure_columns(table, self.exposures, self.covariates, **roles)
        self._learn_exposure_levels(table, exposures)
        return Layout(
            exposures,
            Covariates.choose(
                table.take(with_exposures(table, exposures)[1]), self.covariates, (), exposures=exposures, **roles
            ),
            referents=referent_offsets(self.referent_days) if symmetric else [],
            likelihood=likelihood,
            intercepts=intercepts if likelihood == "full" else None,
            centre=np.zeros(0),
            exact=yes_or_no and self.strata is not None and likelihood == "conditional" and not self.overdispersion,
            **roles,
        )

    def _check_design(self, table: Table, used: Windows, design: Array, counts: Array, yes_or_no: bool) -> None:
        layout, n = self._layout, len(self._layout.exposures)
        members, totals = design[used.rows, :-1], used.totals(counts)
        if (
            layout.strata
            and set(counts[used.rows]) == {1, 2}
            and any((totals == odd).all() for odd in (used.sets.sizes + 1, 2 * used.sets.sizes - 1))
        ):
            raise ValueError(
                "y is all 1s and 2s, which look like codes and would be read as counts. Recode the cases as 1, the "
                "rest as 0."
            )
        layout.covariates.refuse_outcome(members[:, n:], counts[used.rows])
        if self.exposures is None:
            refuse_outcome(members[:, :n], layout.exposures, counts[used.rows])
        if layout.strata and not layout.exact:
            warn_if_yes_or_no(used, counts, surely=yes_or_no)
        if counts.min() > 0:
            warn_if_zeros_are_absent(counts, None if layout.strata else layout.calendar(table))
        collinear = warn_if_redundant(members, layout.exposures + layout.covariates.labels, used.sets)
        exposures = dict(zip(map(repr, layout.exposures), members.T))
        warn_if_nearly_exposure(exposures, members[:, n:], layout.covariates.labels, used.sets, skip=collinear)
        columns, labels = layout.covariates.with_references(members[:, n:])
        columns, cases = np.hstack([members[:, :n], columns]), used.own & (counts[used.rows] > 0)
        # Several days of a window can have events, so those must also be level with each other.
        level = (used.sets.max(np.where(cases[:, None], columns, -np.inf))[used.sets.member_of] == columns)[cases].all(
            axis=0
        )
        if level.any():
            warn_of_separation(
                np.array(layout.exposures + labels)[level & separates(columns, cases, used.sets)].tolist()
            )

    def _build(self, table: Table, y: Array, weights: Array, priors: PriorBook) -> tuple[Density, Labels]:
        yes_or_no, y = y.dtype == bool, y.astype(float)
        layout = self._layout = self._read_layout(table, yes_or_no)
        design, usable = layout.design(table)
        windows = layout.windows(table, usable)
        used, n = layout.informative(table, windows, y), len(layout.exposures)
        self._check_design(table, used, design, y, yes_or_no)
        self.dispersion_, start = dispersion(windows, used, design, y)
        scale = self.dispersion_ if check_flag("overdispersion", self.overdispersion) else 1.0
        if not scale > 1e-3:
            raise ValueError("These windows are too few to estimate a dispersion. Use overdispersion=False.")
        layout.dispersion = scale
        self._notes.append(Note(f"Pearson dispersion {self.dispersion_:.2f} (overdispersion={bool(scale != 1)})"))
        # Pearson's statistic has a variance of about 2 over its degrees of freedom.
        error = np.sqrt(2 / max(len(np.unique(used.rows)) - len(used.sets) * (not layout.referents), 1))
        if scale == 1 and y.max() > 1 and self.dispersion_ > _MUCH_DISPERSION + 3 * error:
            self._notes.append(caution("the counts are overdispersed, so the intervals are too narrow"))
        if not usable.all():
            self._notes.append(Note(f"{(~usable).sum()} rows lack an exposure"))
        spreads, normal = prior_spreads(design[usable, :-1]), partial(Normal, 0)
        exposures = self._columns.labelled(layout.exposures)
        slopes = [
            priors.scaled("effect", normal, exposures, spreads[:n]),
            priors.scaled("coef", normal, layout.covariates.labels, spreads[n:]),
        ]
        labels = {"effect": {"exposure": exposures}}
        if len(powers := random_powers(slopes[0])) > 1:
            labels["a0"] = {"discounted_exposure": [exposures[place] for place in powers]}
        if layout.likelihood != "full":
            blocks = [layout.conditional(part, design, y) for _, part in used.parts(_MEMBERS_PER_BLOCK)]
            return ConditionalDensity(Space(slopes), blocks, scale, start), labels
        self._notes.append(caution("the full likelihood is biased"))
        layout.centre = design[usable].mean(axis=0) * (not {"intercept", "base_mean"} & set(priors.given))
        labels |= {name: {"cluster": [str(k + 1) for k in range(KEPT_CLUSTERS)]} for name in HIDDEN}
        return self._full_density(slopes, Days(used, design - layout.centre, y), scale, priors), labels

    def _full_density(self, slopes: list[Parameter], days: Days, scale: float, priors: PriorBook) -> Density:
        layout = self._layout
        days.counts = days.counts / scale
        if layout.intercepts == "common":
            return FullDensity(
                Space([*slopes, priors.parameter("intercept", Normal(0, 10))]), days, layout.centre, None
            )
        if layout.intercepts == "independent":
            return FullDensity(Space(slopes), days, layout.centre, priors.get("intercept", Normal(0, 10), kind=Normal))
        defaults = {"concentration": Gamma(2, 0.1), "base_mean": Normal(0, np.sqrt(10)), "base_precision": Gamma(4, 1)}
        process = [Parameter(name, priors.get(name, prior, kind=type(prior))) for name, prior in defaults.items()]
        return DirichletProcessDensity(slopes, process, days, layout.centre)

    def _hidden(self) -> list[str]:
        return list(HIDDEN)

    def _comparison_key(self, table: Table) -> Any:
        layout, windows = self._layout, self._read(table)[1]
        return layout.likelihood, layout.intercepts, layout.exact, windows.rows.tobytes(), windows.sets.sizes.tobytes()

    def _full_terms(self, days: Days, params: Params) -> Array:
        slopes, prior = coefficients(params), self.priors_.get("intercept")
        shift = slopes @ self._layout.centre
        with np.errstate(all="ignore"):
            if self._layout.intercepts == "common":
                terms = days.common(slopes, params["intercept"] + shift)
            elif self._layout.intercepts == "independent" and isinstance(prior, Normal):
                terms = days.independent(slopes, prior)
            else:
                terms = days.mixed(slopes, params["cluster_intercept"] + shift[:, None], params["cluster_share"])
        return Sets(np.bincount(days.window)).sum(np.where(np.isnan(terms), -np.inf, terms).T).T

    def _dispersion(self) -> float:
        return self._layout.dispersion

    def _units(self, table: Table, y: Array) -> Units:
        return self._units_at(table, y, 1.0)

    def _units_at(self, table: Table, y: Array, dispersion: float) -> Units:
        design, windows = self._read(table)
        used, y = self._layout.informative(table, windows, y), y / dispersion

        def block(where: slice, part: Windows) -> Block:
            if self._layout.likelihood == "full":
                days = Days(part, design - self._layout.centre, y)
                return Block(where, partial(self._full_terms, days), 16 * len(days))
            conditional = self._layout.conditional(part, design, y)
            return Block(where, lambda params: conditional.pointwise(coefficients(params)), len(part.rows))

        matrix = DrawMatrix(len(used.sets), lambda size: (block(*run) for run in used.parts(2 * min(size, 2000))))
        return Units(matrix, used.window_of_row(len(table)))
