"""What a fitted semi-supervised mixture holds, and its named arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...blocks.conjugate.arrays import (
    parameters_arrays,
)
from ...blocks.conjugate.niw import Parameters
from ...blocks.mixture.state import ClassFit, mixture_arrays, mixture_fields
from ...core.saved import Group, Loaded, arrays_of
from .reference.em import RowsAndModel

VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class SemiSupervisedFit(ClassFit):
    model: RowsAndModel  # without the columns and rows that were left out
    mode: Parameters
    objective: np.ndarray
    converged: bool
    probabilities: np.ndarray
    unseen: np.ndarray


def to_arrays(fit: SemiSupervisedFit) -> Group:
    return Group(
        mixture_arrays(fit, "class", fit.classes),
        alpha=fit.model.alpha,
        unlabelled_weight=fit.model.weight,
        tail_dof=fit.model.tail_dof,
        converged=fit.converged,
        rows=arrays_of(fit.model, X="row feature", codes="row"),
        mode=parameters_arrays(fit.mode, "class"),
        results=arrays_of(fit, objective="step", probabilities="row class", unseen="row"),
    )


def from_arrays(saved: Loaded, version: int) -> SemiSupervisedFit:
    shared = mixture_fields(saved)
    model = RowsAndModel(
        **saved["rows"],
        prior=shared["predictor"].prior,
        alpha=saved["alpha"],
        weight=saved["unlabelled_weight"],
        tail_dof=saved["tail_dof"],
    )
    return SemiSupervisedFit(
        **shared,
        **saved["results"],
        classes=saved["parameters"]["class"],
        model=model,
        mode=Parameters(**saved["mode"]),
        converged=saved["converged"],
    )
