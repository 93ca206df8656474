"""Figures, in matplotlib. Each function takes ``ax=`` and returns the axes it drew on."""

from ._clusters import cluster_counts
from ._diagnostics import (
    calibration_ranks,
    crosscheck_overlay,
    model_graph,
    objective_history,
    reliability,
)
from ._ellipses import class_ellipses
from ._scores import score_curves, score_gain
from ._streams import cluster_history, query_history
from ._transfer import domain_scores, shared_space

__all__ = [
    "calibration_ranks",
    "class_ellipses",
    "cluster_counts",
    "cluster_history",
    "crosscheck_overlay",
    "domain_scores",
    "model_graph",
    "objective_history",
    "query_history",
    "reliability",
    "score_curves",
    "score_gain",
    "shared_space",
]
