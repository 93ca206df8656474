"""Figures, in matplotlib. Each function takes ``ax=`` and returns the axes it drew on."""

from ._borrowing import borrowing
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
from ._weather import change_probability, measured_and_expected, response

__all__ = [
    "borrowing",
    "calibration_ranks",
    "change_probability",
    "class_ellipses",
    "cluster_counts",
    "cluster_history",
    "crosscheck_overlay",
    "domain_scores",
    "measured_and_expected",
    "model_graph",
    "objective_history",
    "query_history",
    "reliability",
    "response",
    "score_curves",
    "score_gain",
    "shared_space",
]
