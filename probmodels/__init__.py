"""Probabilistic models for structural health monitoring."""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING

from .diagnostics import Calibration, CrossCheck, Diagnosis, calibrate, crosscheck, diagnose
from .estimators import (
    KBTL,
    DPMixture,
    MixtureClassifier,
    NormalConditionAlignment,
    SemiSupervisedMixture,
    UnseenStateWarning,
)
from .online import ActiveLearner, Alarm, DPMonitor, strategies
from .priors import GammaPrior, NIWPrior

if TYPE_CHECKING:
    from . import datasets, models, plots, studies

__version__ = version("probmodels")
__all__ = [
    "KBTL",
    "ActiveLearner",
    "Alarm",
    "Calibration",
    "CrossCheck",
    "DPMixture",
    "DPMonitor",
    "Diagnosis",
    "GammaPrior",
    "MixtureClassifier",
    "NIWPrior",
    "NormalConditionAlignment",
    "SemiSupervisedMixture",
    "UnseenStateWarning",
    "calibrate",
    "crosscheck",
    "datasets",
    "diagnose",
    "models",
    "plots",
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
