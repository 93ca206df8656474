"""Can this posterior be trusted? Diagnostics, cross-checks and calibration."""

from ._calibration import Calibration, calibrate
from ._crosscheck import CrossCheck, crosscheck
from ._diagnose import Diagnosis, diagnose

__all__ = ["Calibration", "CrossCheck", "Diagnosis", "calibrate", "crosscheck", "diagnose"]
