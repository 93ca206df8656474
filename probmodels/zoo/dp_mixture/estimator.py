"""The Dirichlet-process Gaussian mixture."""

from __future__ import annotations

import math
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning

from ...blocks.conjugate.expectation import UNLABELLED, expect
from ...blocks.conjugate.moments import ColumnMoments
from ...blocks.conjugate.niw import NIW, Parameters
from ...blocks.mixture.estimator import (
    Mixture,
    Predictor,
    as_priors,
    mean_of,
    modelled_columns,
    pad_columns,
    pooled_draws,
    prior_rule,
    take_columns,
    warn_of_empty_columns,
)
from ...blocks.mixture.idata import with_groups
from ...core import inference
from ...core.arrays import Labels, Table, spaced
from ...core.convergence import warn_if_unsound
from ...core.features import Columns, read_features
from ...core.jobs import run_jobs
from ...core.limits import affordable_draws, check_draws, check_size
from ...core.options import Seed, check_choice, check_count, check_number, draw_seed, make_rng
from ...core.priors import GammaPrior, NIWPrior
from .reference import gibbs
from .reference.draws import DPDraws
from .reference.partitions import co_clustering, representative
from .reference.prior import cluster_prior
from .state import MOST_OVERFLOW, DPFit, dp_trace

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree

_MOST_CO_CLUSTERING_ROWS = 20_000
_BUDGETED_CLUSTERS = 10  # for the size limits, which apply before the number is known
_MOST_ROWS_TO_EXTEND = 500
_NEGLIGIBLE_NATS = 0.3  # between chains' log densities at a row


class DPMixture(ClusterMixin, Mixture[DPFit]):
    """Gaussian clusters, as many as the data call for.

    ::

        weights                ~ StickBreaking(alpha)
        means_k, covariances_k ~ NIW(prior)
        x_i                    ~ sum_k weights_k Normal(means_k, covariances_k)

    Parameters
    ----------
    prior : NIWPrior, "paper" or None
        The prior of a cluster. None learns it in a short pilot run.
    alpha : float or GammaPrior
        Concentration: a larger value expects more clusters. Under a prior, it is inferred.
    inference : {"gibbs", "nuts", "advi"}
        Collapsed Gibbs sampling, or a PyMC engine on the truncated model.
    split_merge : int
        Split-merge proposals per Gibbs sweep; 0 for none.
    truncation : int, optional
        Components of the PyMC model. By default, a short Gibbs run's clusters and some to spare.
    draws, tune : int, optional
        Kept and warm-up steps per chain. By default 1000 and 500. Beyond 150 rows Gibbs takes
        fewer, down to 24 and 20 from about 2000 rows.
    n_jobs : int, optional
        Gibbs chains to run at once, through joblib. The result does not depend on it.
    chains, target_accept, advi_steps, progress, random_state
        As for ``MixtureClassifier``.

    Attributes
    ----------
    labels_ : ndarray of shape (n,)
        A partition that represents the posterior. Cluster 0 is the largest.
    n_clusters_ : int
        The number of clusters in ``labels_``.
    n_clusters_posterior_ : Series
        p(K | data, alpha). It counts tiny, passing clusters too, so it runs above ``n_clusters_``.
    weights_, means_, covariances_ : ndarray of shapes (K,), (K, d), (K, d, d)
        Posterior means for the clusters of ``labels_``. Columns left out as redundant are NaN.
    alpha_ : float
        Its posterior mean.
    prior_ : NIWPrior

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = np.vstack([rng.normal(0, 1, (60, 2)), rng.normal(10, 1, (40, 2))])
    >>> np.bincount(DPMixture(random_state=0).fit(X).labels_).tolist()
    [60, 40]
    """

    def __init__(
        self,
        *,
        prior: NIWPrior | str | None = None,
        alpha: float | GammaPrior = 1.0,
        inference: str = "gibbs",
        split_merge: int = 4,
        truncation: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        target_accept: float = 0.99,
        advi_steps: int = 50_000,
        n_jobs: int | None = None,
        progress: bool = True,
        random_state: Seed = None,
    ) -> None:
        self.prior = prior
        self.alpha = alpha
        self.inference = inference
        self.split_merge = split_merge
        self.truncation = truncation
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.target_accept = target_accept
        self.advi_steps = advi_steps
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Table, y: Labels | None = None) -> Self:
        """Cluster rows ``X`` of shape (n, d). ``y`` is ignored."""
        engine = check_choice("inference", self.inference, ("gibbs", *inference.PYMC_ENGINES))
        alpha = self.alpha
        if not isinstance(alpha, GammaPrior):
            alpha = check_number("alpha", alpha, above=0)
        X, columns = read_features(X)
        rule, rng = prior_rule(self.prior, columns), make_rng(self.random_state)
        sweeps = int(np.clip(1000 * (150 / len(X)) ** 1.4, 24, 1000)) if engine == "gibbs" else 1000
        check_size(columns.count, _BUDGETED_CLUSTERS)
        sweeps = min(
            sweeps,
            affordable_draws(_BUDGETED_CLUSTERS, columns.count)
            // check_count("chains", self.chains),
        )
        options, seed = inference.Sampling.of(self, sweeps, max(sweeps // 2, 20)), draw_seed(rng)
        check_draws(options.chains * options.draws, _BUDGETED_CLUSTERS, columns.count)
        warn_of_empty_columns(ColumnMoments.of(X), columns)
        modelled = modelled_columns(X, rule)
        X = take_columns(X, modelled).copy()
        prior = cluster_prior(X, rule, alpha)

        pilot = options._replace(draws=40, tune=40, chains=1)
        draws = self._gibbs(X, prior, alpha, options if engine == "gibbs" else pilot, rng)
        labels, trace, overflow = representative(draws.partitions), None, 0.0
        truncation, chains = self._truncation(draws), options.chains
        if engine != "gibbs":
            model = _model(X, columns.subset(modelled), prior, alpha, truncation, labels)
            start = {"sticks": _sticks(labels, truncation, draws.alpha.mean())}
            start["alpha"] = draws.alpha.mean()
            extendable = self.draws is None and len(X) <= _MOST_ROWS_TO_EXTEND
            too_short = partial(_mixes_slowly, X) if extendable else None
            trace = inference.run(model, engine, options, seed, start, too_short)
            posterior, chains = trace["posterior"], trace["posterior"].sizes["chain"]
            alphas = np.asarray(posterior["alpha"] if isinstance(alpha, GammaPrior) else alpha)
            alphas = np.resize(alphas, chains * posterior.sizes["draw"])
            draws, overflow = DPDraws.of_parameters(X, pooled_draws(trace), alphas, rng)
            labels = representative(draws.partitions)
            _warn_if_truncated(overflow, truncation)

        warn_if_unsound(trace, _probe_densities(X, draws, prior, chains), _NEGLIGIBLE_NATS)
        every = np.ones(X.shape[1], bool)
        predictor = Predictor(
            draws.predictive(labels), prior, modelled, every, draws.new_cluster_share()
        )
        some = draws.relabelled(labels, spaced(len(draws.alpha), 500))
        summary = pad_columns(mean_of(some), modelled)
        self._state = DPFit(
            columns,
            predictor,
            summary,
            X,
            alpha,
            labels,
            draws,
            chains,
            truncation,
            overflow,
            seed,
            trace,
        )
        return self

    def predict(self, X: Table) -> np.ndarray:
        """The most probable of the clusters in ``labels_``, shape (n,)."""
        return self._fitted_state.predictor.log_joint(self._read(X)).argmax(axis=1)

    def predict_proba(self, X: Table) -> np.ndarray:
        """Probabilities of the clusters in ``labels_``, given that the row is in one of them."""
        return self._fitted_state.predictor.probabilities(self._read(X))

    def new_cluster_proba(self, X: Table) -> np.ndarray:
        """The probability that each row belongs to a cluster that the training rows do not."""
        predictor, X = self._fitted_state.predictor, self._read(X)
        return expit(predictor.log_joint_unseen(X) - predictor.log_density(X))

    def score_samples(self, X: Table) -> np.ndarray:
        """Log predictive density in the data's units, over all draws and new clusters too."""
        predictor, X = self._fitted_state.predictor, self._read(X)
        return np.logaddexp(predictor.log_joint_unseen(X), predictor.log_density(X))

    def score(self, X: Table, y: Labels | None = None) -> float:
        """The mean of ``score_samples``."""
        return float(self.score_samples(X).mean())

    def co_clustering(self, rows: Any = None) -> np.ndarray:
        """The probability that two training rows share a cluster, for all pairs of ``rows``."""
        partitions = self._fitted_state.draws.partitions
        partitions = partitions if rows is None else partitions[:, np.atleast_1d(rows)]
        if (count := partitions.shape[1]) > _MOST_CO_CLUSTERING_ROWS:
            raise ValueError(
                f"A matrix of {count} rows by {count} would take {8 * count**2 / 1e9:.0f} GB. "
                f"Pass rows= with at most {_MOST_CO_CLUSTERING_ROWS} positions."
            )
        return co_clustering(partitions)

    @property
    def labels_(self) -> np.ndarray:
        return self._fitted_state.labels.copy()

    @property
    def n_clusters_(self) -> int:
        return len(self._fitted_state.summary.weights)

    @property
    def n_clusters_posterior_(self) -> pd.Series:
        counts = pd.Series(self._fitted_state.draws.n_clusters, name="n_clusters")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    @property
    def alpha_(self) -> float:
        return float(self._fitted_state.draws.alpha.mean())

    def summary(self) -> pd.DataFrame:
        """By cluster: its rows, weight, and each feature's mean and standard deviation."""
        index = pd.RangeIndex(self.n_clusters_, name="cluster")
        return self._summary(index, rows=np.bincount(self.labels_))

    def to_pymc(self) -> pm.Model:
        """The truncated stick-breaking model of this fit."""
        fit = self._fitted_state
        columns = fit.columns.subset(fit.predictor.modelled)
        return _model(fit.X, columns, fit.predictor.prior, fit.alpha, fit.truncation, fit.labels)

    def to_idata(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> DataTree:
        """Draws that do not depend on how a sampler numbers its clusters.

        The posterior has ``n_clusters``, ``alpha`` if it was inferred, and ``weights``, ``means``
        and ``covariances`` relabelled to the clusters of ``labels_``. A PyMC engine's own draws
        are in the group ``raw_posterior``. Each option adds the group of that name.
        """
        fit = self._fitted_state
        idata = dp_trace(fit, log_likelihood, posterior_predictive)
        return with_groups(
            idata, self, fit.seed, log_likelihood=False, posterior_predictive=False, prior=prior
        )

    def _gibbs(
        self,
        X: np.ndarray,
        prior: NIW,
        alpha: float | GammaPrior,
        options: inference.Sampling,
        rng: np.random.Generator,
    ) -> DPDraws:
        moves = check_count("split_merge", self.split_merge, at_least=0)
        chains = [
            (gibbs.Chain(X, prior, alpha, moves, own), options.tune, options.draws)
            for own in rng.spawn(options.chains)
        ]
        sweeps = options.tune + options.draws
        runs = run_jobs(
            gibbs.sample_chain,
            chains,
            "Gibbs",
            self.n_jobs,
            options.progress,
            steps=sweeps,
            prefer="threads",
        )
        return DPDraws.of_partitions([state for run in runs for state in run], prior, rng)

    def _truncation(self, draws: DPDraws) -> int:
        if self.truncation is not None:
            return check_count("truncation", self.truncation, at_least=2)
        # Each spare stick leaves alpha / (1 + alpha) of the rest, which starts near alpha rows.
        alpha = draws.alpha.mean()
        spare = math.log(max(alpha, 0.1) / 0.02) / math.log1p(1 / alpha)
        return int(np.quantile(draws.n_clusters, 0.1)) + min(math.ceil(spare), 40) + 1


def _model(
    X: np.ndarray,
    columns: Columns,
    prior: NIW,
    alpha: float | GammaPrior,
    truncation: int,
    labels: np.ndarray,
) -> pm.Model:
    from .model import dp_mixture

    return dp_mixture(
        columns.wrap(X), prior=as_priors(prior)[0], alpha=alpha, truncation=truncation, start=labels
    )


def _mixes_slowly(X: np.ndarray, trace: DataTree) -> bool:
    """NUTS splits and merges clusters only rarely, which shows in the likelihood."""
    from arviz_stats.base import array_stats

    codes, draws = np.full(len(X), UNLABELLED), zip(*pooled_draws(trace), strict=True)
    scores = [expect(X, codes, Parameters(*draw), 1.0, np.inf).log_likelihood for draw in draws]
    return bool(array_stats.ess(np.reshape(scores, (trace["posterior"].sizes["chain"], -1))) < 150)


def _probe_densities(X: np.ndarray, draws: DPDraws, prior: NIW, chains: int) -> np.ndarray:
    """At a few rows, for a few draws of each chain: (chain, draw, row)."""
    every = np.arange(len(draws.alpha)).reshape(chains, -1)
    chosen = every[:, spaced(every.shape[1], 25)]
    densities = draws.log_densities(X[spaced(len(X), 20)], prior, chosen.ravel())
    return densities.reshape(*chosen.shape, -1)


def _sticks(labels: np.ndarray, truncation: int, alpha: float) -> np.ndarray:
    """Their posterior means given a partition."""
    size = np.bincount(np.minimum(labels, truncation - 1), minlength=truncation)
    from_here_on = size[::-1].cumsum()[::-1]
    return ((1 + size) / (1 + alpha + from_here_on))[:-1]


def _warn_if_truncated(overflow: float, truncation: int) -> None:
    if overflow > MOST_OVERFLOW:
        warnings.warn(
            f"The last of {truncation} components holds rows in {overflow:.0%} of the draws, so "
            "the truncation binds. Raise truncation.",
            ConvergenceWarning,
            stacklevel=3,
        )
