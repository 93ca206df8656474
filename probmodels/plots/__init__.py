"""Figures, in matplotlib. Each function takes ``ax=`` and returns the axes it drew on."""

from ._clusters import cluster_counts
from ._ellipses import class_ellipses
from ._scores import score_curves, score_gain
from ._streams import cluster_history, query_history
from ._transfer import domain_scores, shared_space

__all__ = [
    "class_ellipses",
    "cluster_counts",
    "cluster_history",
    "domain_scores",
    "query_history",
    "score_curves",
    "score_gain",
    "shared_space",
]
