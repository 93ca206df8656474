from ._calibration import Calibration as Calibration
from ._calibration import calibrate as calibrate
from ._crosscheck import CrossCheck as CrossCheck
from ._crosscheck import crosscheck as crosscheck
from ._diagnose import Diagnosis as Diagnosis
from ._diagnose import diagnose as diagnose
