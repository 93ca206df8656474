"""Probabilistic models for structural health monitoring."""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING

from . import strategies
from .core.priors import GammaPrior, NIWPrior
from .diagnostics import Calibration, CrossCheck, Diagnosis, calibrate, crosscheck, diagnose
from .io import load, read_table, save
from .online import (
    ActiveLearner,
    Alarm,
    ChangeAlarm,
    ChangeMonitor,
    DPMonitor,
    Fleet,
    SensorFault,
    monitor_fleet,
)
from .zoo import (
    KBTL,
    Baseline,
    DPMixture,
    MixtureClassifier,
    NormalConditionAlignment,
    PopulationMixture,
    PyMCEstimator,
    SemiSupervisedMixture,
    UnseenStateWarning,
)

if TYPE_CHECKING:
    from . import datasets, models, plots, studies

__version__ = version("probmodels")
__all__ = [
    "KBTL",
    "ActiveLearner",
    "Alarm",
    "Baseline",
    "Calibration",
    "ChangeAlarm",
    "ChangeMonitor",
    "CrossCheck",
    "DPMixture",
    "DPMonitor",
    "Diagnosis",
    "Fleet",
    "GammaPrior",
    "MixtureClassifier",
    "NIWPrior",
    "NormalConditionAlignment",
    "PopulationMixture",
    "PyMCEstimator",
    "SemiSupervisedMixture",
    "SensorFault",
    "UnseenStateWarning",
    "calibrate",
    "crosscheck",
    "datasets",
    "diagnose",
    "load",
    "models",
    "monitor_fleet",
    "plots",
    "read_table",
    "save",
    "strategies",
    "studies",
]


def __getattr__(name: str) -> ModuleType:
    # PyMC and matplotlib take seconds to import, so the modules that need them load on first use.
    if name in ("datasets", "models", "plots", "studies"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
