"""scikit-learn front ends: validate, pick an engine, hold the result."""

from ._classifier import MixtureClassifier
from ._dp_mixture import DPMixture
from ._semi_supervised import SemiSupervisedMixture, UnseenStateWarning

__all__ = ["DPMixture", "MixtureClassifier", "SemiSupervisedMixture", "UnseenStateWarning"]
