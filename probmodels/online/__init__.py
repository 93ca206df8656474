"""Streams: thin layers over the estimators."""

from . import strategies
from ._learner import ActiveLearner

__all__ = ["ActiveLearner", "strategies"]
