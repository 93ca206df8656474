"""The model families, a folder each."""

from .alignment.estimator import NormalConditionAlignment
from .baseline.estimator import Baseline
from .classifier.estimator import MixtureClassifier
from .custom.estimator import PyMCEstimator
from .dp_mixture.estimator import DPMixture
from .kbtl.estimator import KBTL
from .population.estimator import PopulationMixture
from .semi_supervised.estimator import SemiSupervisedMixture, UnseenStateWarning

__all__ = [
    "KBTL",
    "Baseline",
    "DPMixture",
    "MixtureClassifier",
    "NormalConditionAlignment",
    "PopulationMixture",
    "PyMCEstimator",
    "SemiSupervisedMixture",
    "UnseenStateWarning",
]
