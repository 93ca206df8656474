"""A feature's history, with what the library made of it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._features import read_features
from .._labels import read_labels
from ._style import GREY, column_position, new_axes, plain, side_legend, styles, time_axis


def query_history(
    X: Any, y: Any = None, *, queried: Any = (), feature: int | str = 0, ax: Axes | None = None
) -> Axes:
    """One feature over time, coloured by class, with a ring around each queried row.

    Parameters
    ----------
    X : array-like of shape (n, d)
        The whole record, in order.
    y : array-like of shape (n,), optional
        True or predicted classes. Blanks are grey.
    queried : array-like of int
        Positions in ``X``, such as ``learner.log_["row"]``.
    feature : name or position
    """
    values, columns = read_features(X)
    column = column_position(feature, columns.labels)
    series, queried = values[:, column], np.asarray(queried, dtype=int)
    labels, present = read_labels([None] * len(series) if y is None else y, len(series))
    ax = new_axes(ax, (9, 3.4))
    time = time_axis(X, ax)
    if not present.all():
        ax.scatter(time[~present], series[~present], s=4, color=GREY, lw=0, label="unlabelled")
    for label, look in styles(labels.tolist()).items():
        rows = np.flatnonzero(present)[labels == label]
        ax.scatter(time[rows], series[rows], s=5, lw=0, label=plain(label), **look)
    if len(queried):
        ring: dict[str, Any] = {"s": 26, "facecolors": "none", "edgecolors": "black", "lw": 0.8}
        ax.scatter(time[queried], series[queried], label="queried", **ring)
    ax.set_ylabel(plain(columns.labels[column]))
    side_legend(ax)
    return ax
