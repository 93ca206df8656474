"""Streams: thin layers over the estimators."""

from . import strategies
from ._learner import ActiveLearner
from ._monitor import Alarm, DPMonitor

__all__ = ["ActiveLearner", "Alarm", "DPMonitor", "strategies"]
