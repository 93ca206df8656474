"""What a fitted classifier holds, and its named arrays."""

from __future__ import annotations

from dataclasses import dataclass

from ...blocks.conjugate.arrays import (
    column_moments_arrays,
    moments_arrays,
    niw_arrays,
)
from ...blocks.conjugate.incomplete import IncompleteRows
from ...blocks.conjugate.labelled import LabelledPosterior, LabelledStatistics
from ...blocks.conjugate.moments import ColumnMoments, Moments
from ...blocks.conjugate.niw import NIW
from ...blocks.mixture.state import ClassFit, mixture_arrays, mixture_fields
from ...core.chunks import Chunks
from ...core.saved import Array, Group, Loaded, arrays_of

VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassifierFit(ClassFit):
    statistics: LabelledStatistics
    column_moments: ColumnMoments
    rows: Chunks | None  # (X, labels); None once there are more than keep_rows
    posterior: LabelledPosterior


def to_arrays(fit: ClassifierFit) -> Group:
    posterior, (complete, incomplete), rows = fit.posterior, fit.statistics, None
    if fit.rows is not None:
        X, labels = fit.rows.arrays()
        rows = Group(X=Array("row feature", X), y=Array("row", labels))
    return Group(
        mixture_arrays(fit, "class", fit.classes),
        alpha=posterior.alpha,
        missing_entropy=posterior.missing_entropy,
        last_change=posterior.last_change,
        posterior=niw_arrays(posterior.classes, "class"),
        counts=arrays_of(posterior, size="class", observed="class feature"),
        complete_rows=moments_arrays(complete, "class"),
        incomplete_rows=arrays_of(incomplete, X="row feature", group="row", weight="row"),
        column_moments=column_moments_arrays(fit.column_moments),
        rows=rows,
    )


def from_arrays(saved: Loaded, version: int) -> ClassifierFit:
    shared, rows = mixture_fields(saved), saved["rows"]
    posterior = LabelledPosterior(
        prior=shared["predictor"].prior,
        classes=NIW(**saved["posterior"]),
        informative=shared["predictor"].informative,
        alpha=saved["alpha"],
        missing_entropy=saved["missing_entropy"],
        last_change=saved["last_change"],
        **saved["counts"],
    )
    return ClassifierFit(
        **shared,
        classes=saved["parameters"]["class"],
        statistics=LabelledStatistics(
            Moments(**saved["complete_rows"]), IncompleteRows(**saved["incomplete_rows"])
        ),
        column_moments=ColumnMoments(**saved["column_moments"]),
        rows=None if rows is None else Chunks.of(rows["X"], rows["y"]),
        posterior=posterior,
    )
