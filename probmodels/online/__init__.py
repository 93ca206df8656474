"""Streams: thin layers over the estimators."""

from ._change.events import ChangeAlarm, SensorFault
from ._change.monitor import ChangeMonitor
from ._fleet import Fleet, monitor_fleet
from ._learner import ActiveLearner
from ._monitor import DPMonitor
from ._monitor_state import Alarm

__all__ = [
    "ActiveLearner",
    "Alarm",
    "ChangeAlarm",
    "ChangeMonitor",
    "DPMonitor",
    "Fleet",
    "SensorFault",
    "monitor_fleet",
]
