"""Bayesian models of how exposure over a lifetime causes disease, as scikit-learn estimators."""

from . import datasets, exceptions, priors
from ._comparison import compare
from ._inference.criteria import InformationCriterion
from ._inference.posterior import Posterior
from ._life_course.estimator import RelevantExposureClassifier
from ._version import __version__

__all__ = [
    "InformationCriterion",
    "Posterior",
    "RelevantExposureClassifier",
    "__version__",
    "compare",
    "datasets",
    "exceptions",
    "priors",
]
