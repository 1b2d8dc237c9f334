"""What a saved model may hold, and under which names. Only the classes listed here can be built from a file.

The names on the left are the format. A class or a field may be renamed or moved freely, by changing only the right.
Any other change needs a step in `migrations.py`.
"""

from dataclasses import dataclass
from typing import Any

from .. import priors, terms
from .._case_crossover.estimator import CaseCrossoverBayes
from .._case_crossover.layout import DayLayout
from .._case_crossover.sites import Sites
from .._compartmental.estimator import CompartmentalHMM
from .._compartmental.layout import CohortLayout
from .._compartmental.model import ChainModel
from .._data.covariates import Covariates
from .._data.curves import Curve
from .._data.follow_up import Clock
from .._data.lags import LagSurface
from .._data.modifiers import Modifiers
from .._data.outcome import BinaryOutcome, Counts, Measurement
from .._data.spread import Distribution
from .._data.table import Columns
from .._designs.follow_up import Merging
from .._estimator.contract import Fit
from .._latency.estimator import LaggedExcessRateRatio
from .._latency.layout import DoseLayout
from .._latency.rates import RateModel
from .._latency.time_basis import TimeBasis
from .._life_course.estimator import RelevantExposureClassifier
from .._life_course.groups import GroupedPeriods, GroupIntercepts
from .._life_course.hazard import RelevantExposureHazard
from .._life_course.periods import FreePeriods, Periods
from .._life_course.regressor import RelevantExposureRegressor
from .._regression.layout import RegressionLayout
from .._results.posterior import Posterior
from .._spline.coverage import Coverage
from .._spline.estimator import BivariateSplineLogit
from .._spline.term import TensorSpline
from .._support.notes import Note
from .._terms.linear import Offset


@dataclass(frozen=True)
class Record:
    """`fields` gives the attribute, and constructor argument, for each stored name.

    It is None for an estimator, which is stored as its public arguments.
    """

    kind: Any
    fields: dict[str, str] | None


def _record(kind: type, same: str = "", **renamed: str) -> Record:
    """`same` lists the fields that are stored under their attribute's name."""
    return Record(kind, {name: name for name in same.split()} | renamed)


SCHEMA: dict[str, Record] = {
    "Fit": _record(Fit, "columns outcome layout priors posterior converged n_steps n_divergent attributes"),
    "Columns": _record(Columns, "names named exposure_levels binary"),
    "Covariates": _record(Covariates, "columns levels curves surfaces"),
    "Surface": _record(LagSurface, "columns lag_basis curve min_lag"),
    "Distribution": _record(Distribution, "percentiles counts"),
    "Curve": _record(Curve, "knots heights points span"),
    "Modifiers": _record(Modifiers, "coding points baseline multiplies origin"),
    "Clock": _record(Clock, "time entry cuts span usual_length merging"),
    "Merging": _record(Merging, "lengths person_time"),
    "Measurement": _record(Measurement),
    "BinaryOutcome": _record(BinaryOutcome, "classes event_index others"),
    "Counts": _record(Counts),
    "Note": _record(Note, "text severity"),
    "Posterior": _record(
        Posterior, "notes", chains="_chains", labels="_labels", diagnostics="_diagnostics", n_tables="_n_tables"
    ),
    # The families.
    "RelevantExposureClassifier": Record(RelevantExposureClassifier, None),
    "RelevantExposureRegressor": Record(RelevantExposureRegressor, None),
    "RelevantExposureHazard": Record(RelevantExposureHazard, None),
    "BivariateSplineLogit": Record(BivariateSplineLogit, None),
    "regression.Layout": _record(RegressionLayout, "terms covariates modifiers strata clock"),
    "Offset": _record(Offset, "column is_log"),
    "life_course.Periods": _record(Periods, "exposures fixed"),
    "life_course.FreePeriods": _record(FreePeriods, "exposures fixed"),
    "life_course.GroupedPeriods": _record(GroupedPeriods, "exposures fixed group groups lived"),
    "life_course.GroupIntercepts": _record(GroupIntercepts, "group groups"),
    "spline.TensorSpline": _record(
        TensorSpline, "exposures knots ever_exposed coverage knot_ranges upper_tails points"
    ),
    "spline.Coverage": _record(Coverage, "ends cells origin"),
    "LaggedExcessRateRatio": Record(LaggedExcessRateRatio, None),
    "latency.Layout": _record(
        DoseLayout,
        "exposures covariates strata age first_age per exact model longest_time modifiers distribution stated_doses "
        "modifier_distributions",
    ),
    "latency.Model": _record(RateModel, "latency form shape dose_response pivot"),
    "latency.TimeBasis": _record(TimeBasis, "kind knots shares"),
    "CompartmentalHMM": Record(CompartmentalHMM, None),
    "compartmental.Layout": _record(
        CohortLayout, "exposures covariates entry exit first_age background fractions power model"
    ),
    "compartmental.Model": _record(ChainModel, "n_stages terms from_birth"),
    "CaseCrossoverBayes": Record(CaseCrossoverBayes, None),
    "case_crossover.Layout": _record(
        DayLayout,
        "exposures covariates date site strata offset referents likelihood intercepts centre dispersion exact "
        "modifiers surfaces distributions level_distributions sites season months",
    ),
    "case_crossover.Sites": _record(Sites, "labels dispersions modified distributions"),
    "terms.DistributedLag": _record(terms.DistributedLag, "column max_lag min_lag curve lag_curve"),
    "terms.Spline": _record(terms.Spline, "df knots quantiles boundary zero_at_end"),
    "terms.Windows": _record(terms.Windows, "starts"),
    # The priors.
    "priors.Beta": _record(priors.Beta, "a b"),
    "priors.Cauchy": _record(priors.Cauchy, "loc scale"),
    "priors.Dirichlet": _record(priors.Dirichlet, "alpha"),
    "priors.Gamma": _record(priors.Gamma, "shape rate"),
    "priors.HalfNormal": _record(priors.HalfNormal, "scale"),
    "priors.LogNormal": _record(priors.LogNormal, "mu sigma"),
    "priors.Normal": _record(priors.Normal, "loc scale"),
    "priors.Poisson": _record(priors.Poisson, "rate lower"),
    "priors.PowerPrior": _record(priors.PowerPrior, "estimates standard_errors a0"),
    "priors.StudentT": _record(priors.StudentT, "df loc scale"),
    "priors.Uniform": _record(priors.Uniform, "lower upper"),
}

ESTIMATORS = {name: record.kind for name, record in SCHEMA.items() if record.fields is None}
RECORDS = {name: (record.kind, record.fields) for name, record in SCHEMA.items() if record.fields is not None}
