"""The part of a fitted state that the mixtures share, and its named arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.family import FamilyFit
from ...core.features import Columns
from ...core.saved import Array, Group, Loaded, arrays_of
from ..conjugate.arrays import niw_arrays, parameters_arrays
from ..conjugate.niw import NIW, Parameters
from ..conjugate.student import StudentMixture
from .predictor import Predictor


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureFit(FamilyFit):
    columns: Columns
    predictor: Predictor
    summary: Parameters


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassFit(MixtureFit):
    classes: np.ndarray


def mixture_arrays(fit: MixtureFit, dim: str, names: np.ndarray) -> Group:
    predictor = fit.predictor
    labels = {dim: Array(dim, names), "feature": Array("feature", np.array(fit.columns.labels))}
    predictive = arrays_of(
        predictor.mixture,
        log_weight="component",
        mean="component feature",
        scale="component feature feature_bis",
        dof="component",
        group="component",
    )
    return Group(
        fit.common_arrays(),
        features=fit.columns.saved,
        unseen_share=predictor.unseen_share,
        parameters=Group(parameters_arrays(fit.summary, dim), **labels),
        prior=niw_arrays(predictor.prior, "prior"),
        predictive=predictive,
        used=arrays_of(predictor, modelled="feature", informative="modelled_feature"),
    )


def mixture_fields(saved: Loaded) -> dict[str, Any]:
    predictor = Predictor(
        StudentMixture(**saved["predictive"]),
        NIW(**saved["prior"]),
        unseen_share=saved["unseen_share"],
        **saved["used"],
    )
    return FamilyFit.common_fields(saved) | {
        "columns": Columns.from_saved(saved["features"]),
        "predictor": predictor,
        "summary": Parameters(*(saved["parameters"][name] for name in Parameters._fields)),
    }
