"""The paper's case studies, as functions that the demo, notebooks and benchmarks share."""

from ._active_learning import ActiveLearningStudy, active_learning_study

__all__ = ["ActiveLearningStudy", "active_learning_study"]
