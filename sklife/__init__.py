"""Bayesian models of how exposure over a lifetime causes disease, as scikit-learn estimators."""

from . import datasets, exceptions, model_selection, preprocessing, priors
from ._comparison import compare
from ._compartmental.estimator import CompartmentalHMM
from ._inference.criteria import InformationCriterion
from ._inference.posterior import Posterior
from ._latency.estimator import LaggedExcessRateRatio
from ._life_course.estimator import RelevantExposureClassifier
from ._spline.estimator import BivariateSplineLogit
from ._version import __version__

__all__ = [
    "BivariateSplineLogit",
    "CompartmentalHMM",
    "InformationCriterion",
    "LaggedExcessRateRatio",
    "Posterior",
    "RelevantExposureClassifier",
    "__version__",
    "compare",
    "datasets",
    "exceptions",
    "model_selection",
    "preprocessing",
    "priors",
]
