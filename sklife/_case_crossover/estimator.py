"""CaseCrossoverBayes."""

import copy
from dataclasses import field, replace
from typing import Any, Self

import numpy as np

from .._data.covariates import Covariates
from .._data.dates import referent_offsets
from .._data.modifiers import modifier_columns
from .._data.outcome import Outcome
from .._data.table import Table, each_column
from .._estimator.contract import Model, Review, Traits, with_arguments
from .._estimator.docstrings import with_shared_docs
from .._estimator.modelled import ModelledTable
from .._estimator.state import adopt
from .._inference.space import PriorBook
from .._results.posterior import Posterior
from .._support.arguments import check_choice, check_flag, is_automatic
from .._support.notes import Note
from .._support.typing import Array, Params
from . import dirichlet_process, sites
from .data import DayData, read_columns
from .layout import DayLayout
from .model import build_model
from .modelled import WindowedTable
from .outputs import CaseCrossoverOutputs
from .pooled import doubts_of_spread
from .responses import responses
from .season import count_harmonics, doubts_of_one_season, doubts_of_season, months_of_year
from .view import lowest_points

_SEASONAL = ("season_coef", "season_coef_sd", "site_season_coef", "new_site_season_coef")


def _references(layout: DayLayout, draws: Params) -> Review:
    lowest = lowest_points(layout, draws)
    return Review(attributes={"reference_values_": lowest} if lowest else {})


@with_shared_docs
@with_arguments
class CaseCrossoverBayes(CaseCrossoverOutputs):
    """Short-term effects, from comparing the day of each event with referent days (Li et al. 2013).

    The log rate on a day is ``effect . x + coef . c + offset``, up to a constant within its window. A row is a day
    (at a site), and y counts its events. A day that is absent, or lacks an exposure, is neither case nor referent.

    Parameters
    ----------
    exposures : list, optional
        By default, every column without another role. Each gets an ``effect``, a log rate ratio for one unit.
        For an effect that bends or is spread over many lags, give a :class:`sklife.terms.DistributedLag`, here or
        among the `covariates`.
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
    season : int, "auto" or None, default="auto"
        How many yearly harmonics adjust for season, which drifts within a window; None is the windows alone. "auto"
        is 4 where the dates are known and an exposure is a `DistributedLag` of a week or more. Otherwise it is none,
        with a caution if they would clearly move an exposure's effect.
    likelihood : {"conditional", "poisson", "full"}, default="conditional"
        The first two give the same posterior. "full" reproduces the paper, and is biased.
    intercepts : {"dirichlet_process", "common", "independent"}
        The daily intercepts of the full likelihood.
    overdispersion : bool, default=False
        Divide the log-likelihood by the Pearson dispersion, as quasi-Poisson does. WAIC and LOO follow.
    pooling : {"complete", "partial"}, default="complete"
        One effect for all the sites; or each site's own effects, coefficients and dispersion, with the first two drawn
        from a population whose spread is estimated. ``effect`` and ``coef`` are then the population's.
    {modifiers}
    {shared parameters}

    Attributes
    ----------
    posterior_ : Posterior
        ``effect`` and ``coef``; ``a0`` under a power prior with a Beta; ``intercept`` if it is common; for a Dirichlet
        process ``concentration``, ``n_clusters``, ``base_mean``, ``base_precision``, and the ``cluster_share`` and
        ``cluster_intercept`` of the 32 largest clusters. Under partial pooling also the SDs between sites,
        ``effect_sd`` and ``coef_sd``; a curve's correlations, ``effect_corr``; ``site_effect`` and ``site_coef``; and
        ``new_site_effect`` and ``new_site_coef``, for a site that was not seen. ``season_coef`` holds the
        harmonics' slopes, which vary between sites in the same way, and which the summary leaves out.
    season_ : int
        The number of harmonics that were fitted.
    dispersion_ : float
        The Pearson dispersion at the conditional maximum likelihood. Well above 1, use `overdispersion`.
    sites_, site_dispersion_ : list, Series
        Under partial pooling, the labels of the sites that have events, and each one's dispersion.
    reference_values_ : dict
        For each exposure that is a curve, the value of lowest risk, against which ``effects()`` states it.
    {shared attributes}

    References
    ----------
    Li S, Mukherjee B, Batterman S, Ghosh M. Bayesian analysis of time-series data under case-crossover designs:
    posterior equivalence and inference. Biometrics. 2013.

    Armstrong BG, Gasparrini A, Tobias A. Conditional Poisson models: a flexible alternative to conditional logistic
    case cross-over analysis. BMC Med Res Methodol. 2014;14:122. doi:10.1186/1471-2288-14-122.

    Gasparrini A, Armstrong B, Kenward MG. Distributed lag non-linear models. Stat Med. 2010;29:2224-2234.
    doi:10.1002/sim.3940.

    Gasparrini A, Leone M. Attributable risk from distributed lag models. BMC Med Res Methodol. 2014;14:55.
    doi:10.1186/1471-2288-14-55.

    Examples
    --------
    >>> from sklife import CaseCrossoverBayes, datasets, preprocessing
    >>> data = datasets.make_daily_counts(effect=0.1, random_state=0)
    >>> X, y = preprocessing.add_lags(data.X, "exposure", range(2)), data.y
    >>> model = CaseCrossoverBayes(["exposure_lag0", "exposure_lag1"], covariates=[], random_state=0).fit(X, y)
    >>> list(model.effects().index)
    ['exposure_lag0', 'exposure_lag1', 'cumulative']
    """

    exposures: Any = field(default=None, kw_only=False)
    date: Any = "date"
    site: Any = None
    strata: Any = None
    offset: Any = None
    design: str = "time_stratified"
    referent_days: Any = (7, 14)
    season: Any = "auto"
    likelihood: str = "conditional"
    intercepts: str = "dirichlet_process"
    overdispersion: bool = False
    pooling: str = "complete"
    modifiers: Any = None
    covariates: Any = "rest"
    smooth: Any = None

    def _read_design(self, table: Table, yes_or_no: bool) -> DayLayout:
        """A layout that still lacks its exposures and covariates."""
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
        if likelihood == "full" and modifier_columns(table, self.modifiers):
            raise ValueError(
                "modifiers= cannot go with likelihood='full', which does not condition on each window's rate, so a "
                "modifier's own effect on that rate would pass for a change in the exposure's. Use 'conditional'."
            )
        if check_choice("pooling", self.pooling, ("complete", "partial")) == "partial":
            if self.site is None:
                raise ValueError("pooling='partial' lets the effects differ between sites. Name their column in site=.")
            if likelihood == "full":
                raise ValueError(
                    "pooling='partial' cannot go with likelihood='full', whose bias differs between sites and would "
                    "pass for a spread of their effects. Use 'conditional'."
                )
        return DayLayout(
            [],
            Covariates([], {}),
            referents=referent_offsets(self.referent_days) if symmetric else [],
            likelihood=likelihood,
            intercepts=intercepts if likelihood == "full" else None,
            centre=np.zeros(0),
            exact=yes_or_no and self.strata is not None and likelihood == "conditional" and not self.overdispersion,
            **roles,
        )

    def _read(self, table: Table, y: Array, weights: Array) -> DayData:
        layout = self._read_design(table, y.dtype == bool)
        layout = read_columns(layout, table, self.exposures, self.covariates, self.modifiers, self.smooth)
        layout.season = count_harmonics(self.season, layout, table)
        data = DayData.read(layout, table, y, named=self.exposures is not None)
        layout.months = months_of_year(layout, table, data.usable)
        return data

    def _check(self, data: DayData, outcome: Outcome) -> None:
        data.warn_of_doubts()

    def _model(self, data: DayData, priors: PriorBook) -> Model:
        model = build_model(data, priors, check_flag("overdispersion", self.overdispersion), self.pooling == "partial")
        if is_automatic(self.season):
            model.notes += doubts_of_season(data)
        if self.pooling == "complete":
            model.notes += doubts_of_one_season(data, model.attributes["dispersion_"])
        return model

    def _doubts_of_errors(self, X: Any, y: Any, sample_weight: Any) -> list[Note]:
        """A symmetric window's score does not have a mean of 0, so the same days are judged in monthly windows."""
        if not self._layout.referents:
            return super()._doubts_of_errors(X, y, sample_weight)
        monthly = adopt(copy.copy(self), replace(self._fit, layout=replace(self._layout, referents=[])))
        try:
            return monthly._doubts_of_errors(X, y, sample_weight)
        except ValueError:  # the rows are too far apart for any event to have a referent there
            return []

    @property
    def season_(self) -> int:
        return self._layout.season

    def _unfitted(self) -> Self:
        return super()._unfitted().set_params(season=self.season_ or None)

    def _review(self, model: Model, posterior: Posterior) -> Review:
        review = _references(model.layout, dict(posterior))
        return replace(review, notes=doubts_of_spread(model, posterior))

    def _review_pooled(self, draws: Params) -> Review:
        return _references(self._layout, draws)

    def _modelled(self, table: Table, y: Array | None) -> ModelledTable:
        return WindowedTable(self._layout, table, None if y is None else y.astype(float), self.priors_.get("intercept"))

    def _traits(self) -> Traits:
        layout = self._layout
        windows = "symmetric" if layout.referents else "given" if layout.strata else "time-stratified"
        title = f"{layout.likelihood} likelihood in {windows} windows"
        if layout.season:
            title += f", with {layout.season} yearly harmonic{'s' if layout.season > 1 else ''}"
        if layout.sites:
            title += ", partially pooled across sites"
        return Traits(
            title,
            "rate ratio",
            (*dirichlet_process.HIDDEN, *sites.HIDDEN, *_SEASONAL),
            switches=["modifier_coef"],
            zero_unless_given=_SEASONAL,
            modification=layout.predictor().modification,
            together={name: response.columns for name, response in responses(layout, covariates=False).items()},
            surfaces=layout.surfaces,
            offset=layout.offset,
            levels={", ".join(each_column(layout.site)): layout.sites.labels} if layout.sites else {},
        )
