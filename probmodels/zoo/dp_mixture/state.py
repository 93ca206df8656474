"""A fitted Dirichlet-process mixture's state, and its DataTree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...blocks.conjugate.niw import Parameters
from ...blocks.mixture.estimator import MixtureFit
from ...blocks.mixture.idata import mixture_trace, with_variables
from ...core.options import make_rng
from ...core.priors import GammaPrior
from .reference.draws import DPDraws

if TYPE_CHECKING:
    from xarray import DataTree

MOST_OVERFLOW = 0.1  # beyond this share of draws on the last stick, the truncation binds


@dataclass(frozen=True, eq=False)
class DPFit(MixtureFit):
    X: np.ndarray  # the modelled columns
    alpha: float | GammaPrior
    labels: np.ndarray
    draws: DPDraws
    chains: int
    truncation: int
    overflow: float  # the share of draws that use the last stick
    seed: int
    trace: DataTree | None


def dp_trace(fit: DPFit, log_likelihood: bool, posterior_predictive: bool) -> DataTree:
    draws, columns = fit.draws, fit.columns.subset(fit.predictor.modelled)

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(fit.chains, -1, *values.shape[1:]).copy()

    relabelled = Parameters(*map(by_chain, draws.relabelled(fit.labels)))
    idata = mixture_trace(relabelled, columns, "cluster", range(len(fit.summary.weights)))
    sample, rng = ("chain", "draw"), make_rng(fit.seed)
    with_variables(idata, "posterior", n_clusters=(sample, by_chain(draws.n_clusters)))
    if isinstance(fit.alpha, GammaPrior):
        with_variables(idata, "posterior", alpha=(sample, by_chain(draws.alpha)))
    for name, group in ({} if fit.trace is None else fit.trace.children).items():
        idata["raw_posterior" if name == "posterior" else name] = group.copy(deep=True)
    with_variables(idata, "sample_stats", log_score=(sample, by_chain(draws.log_score)))
    if log_likelihood:
        densities = by_chain(draws.log_densities(fit.X, fit.predictor.prior))
        with_variables(idata, "log_likelihood", x=((*sample, "row"), densities))
    if posterior_predictive:
        replicas = by_chain(draws.replicate(fit.predictor.prior, rng))
        with_variables(idata, "posterior_predictive", x=((*sample, "row", "feature"), replicas))
    if log_likelihood or posterior_predictive:
        with_variables(idata, "observed_data", x=(("row", "feature"), fit.X.copy()))
    return idata
