"""The case studies, as functions that the demo, notebooks and benchmarks share."""

from ._active_learning import ActiveLearningStudy, active_learning_study
from ._monitoring import MonitoringStudy, cluster_count_study, monitoring_study
from ._scarce_labels import scarce_label_study
from ._semi_supervised import SemiSupervisedStudy, semi_supervised_study
from ._transfer import TransferStudy, transfer_study
from ._weather import WeatherStudy, weather_study

__all__ = [
    "ActiveLearningStudy",
    "MonitoringStudy",
    "SemiSupervisedStudy",
    "TransferStudy",
    "WeatherStudy",
    "active_learning_study",
    "cluster_count_study",
    "monitoring_study",
    "scarce_label_study",
    "semi_supervised_study",
    "transfer_study",
    "weather_study",
]
