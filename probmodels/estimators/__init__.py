"""scikit-learn front ends: validate, pick an engine, hold the result."""

from ._classifier import MixtureClassifier

__all__ = ["MixtureClassifier"]
