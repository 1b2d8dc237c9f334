"""Bayesian models of how exposure over a lifetime causes disease, as scikit-learn estimators."""

from . import datasets, exceptions, model_selection, plot, preprocessing, priors, simulation, terms
from ._case_crossover.estimator import CaseCrossoverBayes
from ._compartmental.estimator import CompartmentalHMM
from ._estimator.comparison import compare
from ._estimator.imputations import combine_imputations
from ._estimator.results_table import results_table
from ._estimator.sensitivity import prior_sensitivity
from ._latency.estimator import LaggedExcessRateRatio
from ._life_course.estimator import RelevantExposureClassifier
from ._life_course.hazard import RelevantExposureHazard
from ._life_course.regressor import RelevantExposureRegressor
from ._results.criteria import InformationCriterion
from ._results.posterior import Posterior
from ._spline.estimator import BivariateSplineLogit
from ._storage.models import load, save
from ._support.notes import Note
from ._version import __version__

__all__ = [
    "BivariateSplineLogit",
    "CaseCrossoverBayes",
    "CompartmentalHMM",
    "InformationCriterion",
    "LaggedExcessRateRatio",
    "Note",
    "Posterior",
    "RelevantExposureClassifier",
    "RelevantExposureHazard",
    "RelevantExposureRegressor",
    "__version__",
    "combine_imputations",
    "compare",
    "datasets",
    "exceptions",
    "load",
    "model_selection",
    "plot",
    "preprocessing",
    "prior_sensitivity",
    "priors",
    "results_table",
    "save",
    "simulation",
    "terms",
]
