"""scikit-learn front ends: validate, pick an engine, hold the result."""

from ._classifier import MixtureClassifier
from ._semi_supervised import SemiSupervisedMixture, UnseenStateWarning

__all__ = ["MixtureClassifier", "SemiSupervisedMixture", "UnseenStateWarning"]
