"""Streams: thin layers over the estimators."""

from ._fleet import Fleet, monitor_fleet
from ._learner import ActiveLearner
from ._monitor import DPMonitor
from ._monitor_state import Alarm

__all__ = ["ActiveLearner", "Alarm", "DPMonitor", "Fleet", "monitor_fleet"]
