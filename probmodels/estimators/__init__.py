"""scikit-learn front ends: validate, pick an engine, hold the result."""

from ._alignment import NormalConditionAlignment
from ._classifier import MixtureClassifier
from ._dp_mixture import DPMixture
from ._kbtl import KBTL
from ._semi_supervised import SemiSupervisedMixture, UnseenStateWarning

__all__ = [
    "KBTL",
    "DPMixture",
    "MixtureClassifier",
    "NormalConditionAlignment",
    "SemiSupervisedMixture",
    "UnseenStateWarning",
]
