"""CaseCrossoverBayes."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._arguments import as_generator, check_choice, check_flag, check_number
from .._base import BayesianEstimator, Replication, Units
from .._data.contrast import paired
from .._data.covariates import Covariates, exposure_columns, prior_spreads
from .._data.dates import referent_offsets
from .._data.degeneracy import separates, warn_if_redundant, warn_of_separation
from .._data.outcome import read_counts
from .._data.table import Table
from .._docstrings import with_shared_docs
from .._inference.blocks import Block, DrawMatrix, ratio
from .._inference.density import Density
from .._inference.posterior import Labels
from .._inference.space import Parameter, PriorBook, Space
from .._kernels.sets import Sets
from .._report import captioned
from .._typing import Array, Params
from ..exceptions import _warn
from ..priors import Gamma, Normal
from .density import Conditional, ConditionalDensity, coefficients, dispersion, random_powers
from .dirichlet_process import HIDDEN, KEPT_CLUSTERS, DirichletProcessDensity
from .full import Days, FullDensity
from .layout import Layout, with_exposures
from .windows import Windows


@with_shared_docs
class CaseCrossoverBayes(BayesianEstimator):
    """Short-term effects, from comparing the day of each event with referent days (Li et al. 2013).

    The log rate on a day is ``effect . x + coef . c + offset``, up to a constant within its window. A row is a day
    (at a site), and y counts its events. A day that is absent, or lacks an exposure, is neither case nor referent.

    Parameters
    ----------
    exposures : list, optional
        By default, every column without another role. Each gets an ``effect``, a log rate ratio for one unit.
    date, site : column, default="date", None
        The day, and the place if several are stacked.
    strata : column, optional
        Your own windows instead, such as one person's case and referent days.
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
        Divide the log-likelihood by the Pearson dispersion, as quasi-Poisson does.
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

    _layout: Layout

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
        return read_counts(y, table)

    def _read_layout(self, table: Table) -> Layout:
        symmetric = check_choice("design", self.design, ("time_stratified", "symmetric")) == "symmetric"
        likelihood = check_choice("likelihood", self.likelihood, ("conditional", "poisson", "full"))
        intercepts = check_choice("intercepts", self.intercepts, ("dirichlet_process", "common", "independent"))
        if symmetric and self.strata is not None:
            raise ValueError("strata= gives the windows, so it cannot go with design='symmetric'. Leave out one.")
        if symmetric and likelihood == "poisson":
            raise ValueError(
                "likelihood='poisson' needs disjoint strata, and symmetric windows overlap. Use 'conditional'."
            )
        roles = {role: table.find_optional(role, getattr(self, role)) for role in ("site", "strata", "offset")}
        needs_date = self.strata is None or self.date not in ("date", None) or self.date in table.names
        roles["date"] = table.find_one("date", self.date) if needs_date else None
        exposures = exposure_columns(table, self.exposures, self.covariates, **roles)
        return Layout(
            exposures,
            Covariates.choose(
                table.take(with_exposures(table, exposures)[1]), self.covariates, (), exposures=exposures, **roles
            ),
            referents=referent_offsets(self.referent_days) if symmetric else [],
            likelihood=likelihood,
            intercepts=intercepts if likelihood == "full" else None,
            centre=np.zeros(0),
            **roles,
        )

    def _check_design(self, used: Windows, design: Array, counts: Array) -> None:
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
        if counts.max() > 1 and (leaks := (members == counts[used.rows, None]).all(axis=0)).any():
            _warn(
                f"Column {(layout.exposures + layout.covariates.labels)[int(np.argmax(leaks))]!r} is y itself, and "
                f"fitting it "
                "hides every other effect. Drop it from X, or list the covariates that you want in covariates=."
            )
        warn_if_redundant(members, layout.exposures + layout.covariates.labels, used.sets)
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
        layout = self._layout = self._read_layout(table)
        design, usable = layout.design(table)
        windows = layout.windows(table, usable)
        used, n = layout.informative(windows, y), len(layout.exposures)
        self._check_design(used, design, y)
        self.dispersion_, start = dispersion(windows, used, design, y)
        scale = self.dispersion_ if check_flag("overdispersion", self.overdispersion) else 1.0
        if not scale > 1e-3:
            raise ValueError("These windows are too few to estimate a dispersion. Use overdispersion=False.")
        self._notes.append(f"Pearson dispersion {self.dispersion_:.2f} (overdispersion={bool(self.overdispersion)})")
        if not usable.all():
            self._notes.append(f"{(~usable).sum()} rows lack an exposure")
        spreads, normal = prior_spreads(design[usable, :-1]), partial(Normal, 0)
        slopes = [
            priors.scaled("effect", normal, layout.exposures, spreads[:n]),
            priors.scaled("coef", normal, layout.covariates.labels, spreads[n:]),
        ]
        labels = {"effect": {"exposure": layout.exposures}}
        if len(powers := random_powers(slopes[0])) > 1:
            labels["a0"] = {"discounted_exposure": [layout.exposures[place] for place in powers]}
        if layout.likelihood != "full":
            return ConditionalDensity(Space(slopes), used, design, y, scale, start), labels
        self._notes.append("the full likelihood is biased")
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

    def _read(self, table: Table) -> tuple[Array, Windows]:
        design, usable = self._layout.design(table)
        return design, self._layout.windows(table, usable)

    def _comparison_key(self, table: Table) -> Any:
        layout, windows = self._layout, self._read(table)[1]
        return layout.likelihood, layout.intercepts, windows.rows.tobytes(), windows.sets.sizes.tobytes()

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

    def _units(self, table: Table, y: Array) -> Units:
        design, windows = self._read(table)
        used = self._layout.informative(windows, y)

        def block(where: slice, part: Windows) -> Block:
            if self._layout.likelihood == "full":
                days = Days(part, design - self._layout.centre, y)
                return Block(where, partial(self._full_terms, days), 16 * len(days))
            conditional = Conditional(part, design, y)
            return Block(where, lambda params: conditional.pointwise(coefficients(params)), len(part.rows))

        matrix = DrawMatrix(len(used.sets), lambda size: (block(*run) for run in used.parts(2 * min(size, 2000))))
        return Units(matrix, used.window_of_row(len(table)))

    def _shares(self, design: Array, windows: Windows) -> DrawMatrix:
        def block(part: Windows) -> Block:
            centred = part.centred(design)
            return Block(
                part.rows[part.own],
                lambda params: part.sets.shares(centred @ coefficients(params).T)[part.own].T,
                len(centred),
            )

        return DrawMatrix(len(design), lambda size: (block(part) for _, part in windows.parts(size)))

    def _probability(self, table: Table) -> DrawMatrix:
        return self._shares(*self._read(table))

    def _replication(self, table: Table, y: Array, params: Params) -> Replication:
        design, windows = self._read(table)
        sets, centred, totals = windows.sets, windows.centred(design), windows.totals(y).astype(int)

        def replicate(some: Params, rng: np.random.Generator) -> Array:
            """Each window's events are dealt out afresh among its days."""
            shares = sets.shares(centred @ coefficients(some).T).T
            counts = np.zeros((len(shares), len(table)))
            for size in np.unique(sets.sizes):
                members = sets.edges[:-1][sets.sizes == size, None] + np.arange(size)
                dealt = rng.multinomial(totals[sets.sizes == size], shares[:, members])
                np.add.at(counts.T, windows.rows[members], np.moveaxis(dealt, 0, -1))
            return counts

        return self._relative_rates(design, windows, params), y, replicate

    def _relative_rates(self, design: Array, windows: Windows, params: Params) -> Array:
        return self._shares(design, windows).mean(params) * windows.sets.sizes[windows.window_of_row(len(design))]

    def predict(self, X: Any) -> Array:
        """The posterior mean of each day's rate over its window's mean rate; NaN if it lacks an exposure."""
        return self._relative_rates(*self._read(self._table(X)), self._draws())

    def _by_exposure(self, name: str, value: Any) -> Array:
        exposures = self._layout.exposures
        if isinstance(value, Mapping | pd.Series):
            if set(value.keys()) != set(exposures):
                raise ValueError(f"{name} must be one number, or have one for each of {exposures}.")
            return np.array([check_number(name, value[exposure]) for exposure in exposures])
        return np.full(len(exposures), check_number(name, value))

    def rate_ratio(
        self, X: Any, reference: Any = 0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The rate ratio of each row of X against a reference.

        Parameters
        ----------
        X : DataFrame, dict, array or number
            Exposures, and optionally covariates. A number is that value of every exposure.
        reference : DataFrame, dict, array or number, default=0
            One row, or one for each row of X. Columns that it lacks are held at X's values.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.
        """
        self._draws()
        layout = self._layout
        sides = paired(X, reference, self._columns, layout.exposures, type(self).__name__)
        left, right = (
            np.hstack([side.numbers(layout.exposures), layout.covariates.encode(side, optional=True)]) for side in sides
        )
        matrix = DrawMatrix.by_rows(
            len(left), lambda params, rows: coefficients(params)[:, :-1] @ (left[rows] - right[rows]).T
        )
        return self._describe(ratio(matrix), sides[0].index, prob, draws, interval)

    def rate_ratio_per(
        self, increment: Any = 1.0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The rate ratio for a rise of `increment` (a number, or a dict by exposure) in each exposure.

        Where their names differ only by a lag's number, a last row ``cumulative`` is for that rise in them all.
        For any others, :meth:`rate_ratio` gives the joint ratio.
        """
        logs, names = self._draws()["effect"] * self._by_exposure("increment", increment), list(self._layout.exposures)
        if len(names) > 1 and len({re.sub(r"[\W_]*(lag|l)?[\W_]*\d+$", "", name.lower()) for name in names}) == 1:
            logs, names = np.column_stack([logs, logs.sum(axis=1)]), [*names, "cumulative"]
        return self._tabulate(np.exp(np.minimum(logs, 700)), pd.Index(names, name="exposure"), prob, draws, interval)

    def attributable(
        self,
        X: Any,
        y: Any,
        above: Any = 0.0,
        *,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The ``events``, and their ``fraction``, that would not have happened had exposure never passed `above`.

        `above` is a number, or a dict by exposure. Days that lack an exposure are left out.
        """
        table = self._table(X)
        exposures, counts = table.numbers(self._layout.exposures, allow_missing=True), read_counts(y, table)
        used = ~np.isnan(exposures).any(axis=1) & (counts > 0)
        if not used.any():
            raise ValueError("y is zero on every day that has its exposures. There must be some events.")
        excess, counts = np.maximum(exposures[used] - self._by_exposure("above", above), 0), counts[used]
        events = DrawMatrix.by_rows(
            len(counts),
            lambda params, rows: -np.expm1(np.minimum(-params["effect"] @ excess[rows].T, 600)) * counts[rows],
        )
        return self._tabulate(
            np.outer(events.total(self._draws()), [1, 1 / counts.sum()]), ["events", "fraction"], prob, draws, interval
        )

    def _expected(self, table: Table, counts: Array, rng: np.random.Generator | None) -> DrawMatrix:
        """Each window's events, shared among its days. With `rng`, a window's total is drawn from its gamma."""
        design, windows = self._read(table)
        home = windows.window_of_row(len(table))

        def block(run: Windows) -> Block:
            # A symmetric window's members have windows of their own, which give some of their events to its day.
            part, rows = windows.take(np.unique(home[run.rows])), run.rows[run.own]
            conditional, place = Conditional(part, design, counts), pd.Index(rows).get_indexer(part.rows)
            members = np.flatnonzero(place >= 0)
            gather = sparse.csr_array((np.ones(len(members)), (place[members], members)), shape=(len(rows), len(place)))

            def compute(params: Params) -> Array:
                totals = np.repeat(conditional.totals[:, None], len(params["effect"]), axis=1)
                totals = totals if rng is None else rng.standard_gamma(totals)
                return (gather @ (conditional.shares(coefficients(params)) * totals[part.sets.member_of])).T

            return Block(rows, compute, len(place))

        return DrawMatrix(len(table), lambda size: (block(run) for _, run in windows.parts(size)))

    def expected_counts(self, X: Any, y: Any, *, prob: float = 0.95, draws: bool = False, random_state: Any = 0) -> Any:
        """The expected events on each day, given the events in its window: ``median, lower, upper``, or the draws.

        Under ``likelihood="poisson"`` the window's own rate is uncertain too, and is drawn with `random_state`.
        """
        table = self._table(X)
        rng = as_generator(random_state) if self._layout.likelihood == "poisson" else None
        return self._describe(self._expected(table, read_counts(y, table), rng), table.index, prob, draws)

    def residuals(self, X: Any, y: Any) -> pd.DataFrame:
        """Each day's ``observed`` and posterior mean ``expected`` events, and the ``pearson`` residual."""
        table = self._table(X)
        counts = read_counts(y, table)
        expected = self._expected(table, counts, None).mean(self._draws())
        pearson = (counts - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))
        return captioned(
            pd.DataFrame({"observed": counts, "expected": expected, "pearson": pearson}, table.index), self._alarms()
        )
