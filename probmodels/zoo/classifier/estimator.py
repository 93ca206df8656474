"""The Bayesian Gaussian-mixture classifier."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ...blocks.conjugate.labelled import LabelledPosterior, LabelledStatistics, labelled_posterior
from ...blocks.conjugate.moments import ColumnMoments
from ...blocks.mixture.estimator import (
    ClassFit,
    ClassMixture,
    Predictor,
    as_priors,
    mean_of,
    pooled_draws,
    predictive_of,
    prior_rule,
    warn_of_empty_columns,
)
from ...blocks.mixture.idata import mixture_trace, with_groups
from ...core import inference
from ...core.arrays import Labels, Table
from ...core.chunks import Chunks
from ...core.convergence import warn_if_unsound
from ...core.features import Columns, read_features
from ...core.labels import encode, match_label_type, read_complete_labels
from ...core.limits import check_classes, check_draws, check_size
from ...core.options import Seed, check_choice, check_count, check_number, draw_seed, make_rng
from ...core.priors import NIWPrior

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree


@dataclass(frozen=True, eq=False)
class ClassifierFit(ClassFit):
    statistics: LabelledStatistics
    column_moments: ColumnMoments
    rows: Chunks | None  # (X, labels); None once there are more than keep_rows
    posterior: LabelledPosterior
    seed: int
    trace: DataTree | None


class MixtureClassifier(ClassMixture[ClassifierFit]):
    """A Gaussian per class, with the uncertainty of its mean and covariance integrated out.

    ::

        weights                ~ Dirichlet(alpha)
        means_k, covariances_k ~ NIW(prior)
        y_i                    ~ Categorical(weights)
        x_i                    ~ Normal(means[y_i], covariances[y_i])

    NaN marks a missing feature, in training and in prediction.

    Parameters
    ----------
    prior : NIWPrior, "paper" or None
        None learns the prior from the classes' statistics, and ``"paper"`` is the unit prior on
        normalised features. Neither depends on the features' units or offsets.
    alpha : float
        Dirichlet concentration: the rows that each class is credited with in advance.
    inference : {"exact", "nuts", "advi"}
        The closed form, or a PyMC engine on the same model.
    draws, tune, chains : int
        Posterior draws per chain, NUTS warm-up steps, and chains.
    target_accept : float
        NUTS's target acceptance rate.
    advi_steps : int
        The most steps that ADVI may take; it stops earlier once its ELBO is level.
    keep_rows : int or None
        ``to_pymc`` needs the training rows. The exact engine lets go of them beyond this many,
        so that a stream's memory is bounded. None keeps all.
    progress : bool
        Show a progress bar for long work, in a terminal or in Jupyter.
    random_state : int, Generator or None

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        Sorted labels.
    class_count_ : ndarray of shape (K,)
        Training rows per class, incomplete ones included.
    prior_ : NIWPrior
        The prior in force, in the data's units.
    posterior_ : dict
        Each class's closed-form posterior, as an ``NIWPrior``.
    weights_, means_, covariances_ : ndarray of shapes (K,), (K, d), (K, d, d)
        Posterior means.
    log_marginal_likelihood_ : float
        ``log p(X, y)`` under ``prior_``, in closed form; a lower bound if features are missing.

    Examples
    --------
    >>> clf = MixtureClassifier().fit([[3.9], [4.0], [3.5]], ["normal", "normal", "damage"])
    >>> clf.predict([[3.45]]).tolist()
    ['damage']
    """

    def __init__(
        self,
        *,
        prior: NIWPrior | str | None = None,
        alpha: float = 1.0,
        inference: str = "exact",
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        target_accept: float = 0.9,
        advi_steps: int = 50_000,
        keep_rows: int | None = 100_000,
        progress: bool = True,
        random_state: Seed = None,
    ) -> None:
        self.prior = prior
        self.alpha = alpha
        self.inference = inference
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.target_accept = target_accept
        self.advi_steps = advi_steps
        self.keep_rows = keep_rows
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Table, y: Labels) -> Self:
        """Learn from rows ``X`` of shape (n, d) and their labels ``y``, forgetting earlier ones."""
        return self._start(X, y)

    def partial_fit(self, X: Table, y: Labels, classes: Labels | None = None) -> Self:
        """Add rows, of known or new classes. The posterior is that of one fit on all rows.

        With ``inference="exact"`` the cost does not depend on the rows seen before. The PyMC
        engines sample again from all rows.

        Parameters
        ----------
        X : array-like of shape (n, d)
        y : array-like of shape (n,)
        classes : array-like, optional
            Classes to model before they have a row. They follow the prior until then.
        """
        if not self.__sklearn_is_fitted__():
            return self._start(X, y, classes)
        X = self._read(X)
        labels = match_label_type(read_complete_labels(y, len(X)), self.classes_)
        return self._add(X, labels, self._fitted_state.column_moments.add(X), classes)

    @property
    def class_count_(self) -> np.ndarray:
        return self._fitted_state.posterior.size.astype(int)

    @property
    def posterior_(self) -> dict[Any, NIWPrior]:
        return dict(
            zip(
                self.classes_.tolist(), as_priors(self._fitted_state.posterior.classes), strict=True
            )
        )

    @property
    def log_marginal_likelihood_(self) -> float:
        return self._fitted_state.posterior.log_evidence()

    def summary(self) -> pd.DataFrame:
        """By class: its training rows, weight, and each feature's mean and standard deviation."""
        return self._summary(pd.Index(self.classes_, name="class"), rows=self.class_count_)

    def to_pymc(self) -> pm.Model:
        """The PyMC model of this fit: its rows, labels and ``prior_``."""
        fit = self._fitted_state
        return _model(fit.columns, fit.classes, fit.rows, fit.posterior)

    def to_idata(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> DataTree:
        """Posterior draws of ``weights``, ``means`` and ``covariances``, for ArviZ.

        The exact engine's draws are independent. Each option adds the group of that name, and
        ``observed_data``, by way of the PyMC model.
        """
        fit = self._fitted_state
        trace = fit.trace
        if trace is None:
            options = inference.Sampling.of(self)
            check_draws(options.chains * options.draws, len(fit.classes), fit.columns.count)
            draws = fit.posterior.draw((options.chains, options.draws), make_rng(fit.seed))
            trace = mixture_trace(draws, fit.columns, "class", fit.classes)
        return with_groups(
            trace,
            self,
            fit.seed,
            log_likelihood=log_likelihood,
            posterior_predictive=posterior_predictive,
            prior=prior,
        )

    def _start(
        self,
        X: Table,
        y: Labels,
        declared: Labels | None = None,
        moments: ColumnMoments | None = None,
    ) -> Self:
        X, columns = read_features(X)
        labels = read_complete_labels(y, len(X))
        classes, codes = encode(np.concatenate([labels, _declared(declared, labels)]))
        check_classes(len(classes), len(labels) if declared is None else None)
        check_size(columns.count, len(classes))
        moments = moments or ColumnMoments.of(X)
        warn_of_empty_columns(moments, columns)
        statistics = LabelledStatistics.of(X, codes[: len(X)], len(classes))
        rows = self._keep(Chunks(), X, labels)
        seed = draw_seed(make_rng(self.random_state))
        return self._solve(columns, classes, statistics, moments, rows, seed)

    def _add(
        self,
        X: np.ndarray,
        labels: np.ndarray,
        moments: ColumnMoments,
        declared: Labels | None = None,
    ) -> Self:
        """Add validated rows. A stream passes the moments of its unlabelled rows as well."""
        fit, known = self._fitted_state, len(self.classes_)
        classes, codes = encode(np.concatenate([fit.classes, labels, _declared(declared, labels)]))
        statistics = fit.statistics
        if len(classes) > known:
            check_classes(len(classes))
            check_size(fit.columns.count, len(classes))
            statistics = statistics.regroup(codes[:known], len(classes))
        statistics = statistics.add(X, codes[known : known + len(X)])
        rows = self._keep(fit.rows, X, labels)
        return self._solve(fit.columns, classes, statistics, moments, rows, fit.seed)

    def _keep(self, rows: Chunks | None, X: np.ndarray, labels: np.ndarray) -> Chunks | None:
        if rows is None:
            return None
        if self.keep_rows is not None and self.inference == "exact":
            limit = check_count("keep_rows", self.keep_rows, at_least=0)
            if len(rows) + len(X) > limit:
                return None
        return rows.append(X, labels)

    def _solve(
        self,
        columns: Columns,
        classes: np.ndarray,
        statistics: LabelledStatistics,
        moments: ColumnMoments,
        rows: Chunks | None,
        seed: int,
    ) -> Self:
        engine = check_choice("inference", self.inference, ("exact", *inference.PYMC_ENGINES))
        alpha = check_number("alpha", self.alpha, above=0)
        posterior = labelled_posterior(statistics, moments, prior_rule(self.prior, columns), alpha)
        trace, mixture, summary = None, posterior.predictive(), posterior.summary()
        if engine != "exact":
            options = inference.Sampling.of(self)
            check_draws(options.chains * options.draws, len(classes), columns.count)
            model = _model(columns, classes, rows, posterior)
            trace = inference.run(model, engine, options, seed, {"weights": summary.weights})
            warn_if_unsound(trace, np.asarray(trace["posterior"]["means"]))
            draws = pooled_draws(trace)
            mixture, summary = predictive_of(draws), mean_of(draws)
        unseen_share = alpha / (posterior.size.sum() + alpha * (len(classes) + 1))
        every = np.ones(columns.count, bool)
        predictor = Predictor(mixture, posterior.prior, every, posterior.informative, unseen_share)
        self._state = ClassifierFit(
            columns, predictor, summary, classes, statistics, moments, rows, posterior, seed, trace
        )
        return self


def _declared(classes: Labels, labels: np.ndarray) -> np.ndarray:
    if classes is None:
        return labels[:0]
    return match_label_type(read_complete_labels(classes, len(classes)), labels[:1])


def _model(
    columns: Columns, classes: np.ndarray, rows: Chunks | None, posterior: LabelledPosterior
) -> pm.Model:
    if rows is None:
        raise ValueError(
            "The PyMC model needs the training rows, and there were more than keep_rows. Fit "
            "again with keep_rows=None."
        )
    from .model import mixture_classifier

    X, labels = rows.arrays()
    prior = as_priors(posterior.prior)[0]
    return mixture_classifier(
        columns.wrap(X), labels, prior=prior, alpha=posterior.alpha, classes=classes
    )
