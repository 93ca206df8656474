"""The paper's case studies, as functions that the demo, notebooks and benchmarks share."""

from ._active_learning import ActiveLearningStudy, active_learning_study
from ._semi_supervised import SemiSupervisedStudy, semi_supervised_study

__all__ = [
    "ActiveLearningStudy",
    "SemiSupervisedStudy",
    "active_learning_study",
    "semi_supervised_study",
]
