"""What a fitted Dirichlet-process mixture holds, and its named arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...blocks.conjugate.arrays import (
    niw_arrays,
    parameters_arrays,
)
from ...blocks.conjugate.niw import NIW, Parameters
from ...blocks.mixture.state import MixtureFit, mixture_arrays, mixture_fields
from ...core.features import Columns
from ...core.priors import GammaPrior
from ...core.saved import Group, Loaded, arrays_of
from .reference.draws import DPDraws

VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class DPFit(MixtureFit):
    X: np.ndarray  # the modelled columns
    alpha: float | GammaPrior
    labels: np.ndarray
    draws: DPDraws
    chains: int
    truncation: int
    overflow: float  # the share of draws that use the last stick

    @property
    def modelled_columns(self) -> Columns:
        return self.columns.subset(self.predictor.modelled)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.chains, -1, *values.shape[1:]).copy()


def to_arrays(fit: DPFit) -> Group:
    draws, conditional = fit.draws, fit.draws.conditional
    return Group(
        mixture_arrays(fit, "cluster", np.arange(len(fit.summary.weights))),
        alpha=fit.alpha,
        chains=fit.chains,
        truncation=fit.truncation,
        overflow=fit.overflow,
        rows=arrays_of(fit, X="row feature", labels="row"),
        draws=arrays_of(
            draws, partitions="draw row", bounds="edge", alpha="draw", log_score="draw"
        ),
        components=parameters_arrays(draws.components, "component"),
        conditional=None if conditional is None else niw_arrays(conditional, "component"),
    )


def from_arrays(saved: Loaded, version: int) -> DPFit:
    draws = DPDraws(
        **saved["draws"],
        components=Parameters(**saved["components"]),
        conditional=None if saved["conditional"] is None else NIW(**saved["conditional"]),
    )
    numbers = {name: saved[name] for name in ("alpha", "chains", "truncation", "overflow")}
    return DPFit(**mixture_fields(saved), **saved["rows"], **numbers, draws=draws)
