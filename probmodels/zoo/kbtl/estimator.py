"""Kernelised Bayesian transfer learning."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ...blocks.mixture.idata import with_groups
from ...core import inference
from ...core.arrays import Labels, Table
from ...core.convergence import warn_if_unsound
from ...core.fitted import Fitted
from ...core.labels import read_complete_labels
from ...core.options import Seed, check_choice, check_count, check_number, draw_seed, make_rng
from ...core.priors import KBTL_CLASSIFIER_PRIOR, KBTL_PROJECTION_PRIOR, GammaPrior
from ...core.progress import progress_bar
from .domains import Domain, read_domains
from .reference import cavi
from .reference.cavi import Hyperparameters, Variational
from .reference.kernels import METRICS
from .reference.posterior import Posterior
from .state import KBTLFit, domain_signs, kbtl_trace, output_names, trace_draws

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree

_BATCH = 2000  # rows per kernel evaluation


class KBTL(Fitted[KBTLFit]):
    """One classifier for a population of structures that each have their own features.

    Each domain's kernel is projected into a shared space, where all use the same boundary::

        latent_t ~ Normal(kernel_t projection_t, latent_sd^2)
        f        ~ Normal(latent weights + bias, 1),   y f > margin

    Parameters
    ----------
    n_components : int, optional
        The dimension of the shared space. By default, the number of classes.
    kernel : str, callable, or a dict or list of them by domain
        ``"rbf"`` (its width is the median distance between rows), another of scikit-learn's
        pairwise kernels, a function of two tables, or ``"precomputed"``.
    metric : {"auto", "standardised", "discriminant", "raw"}
        What the kernel sees. ``"discriminant"`` whitens the scatter within classes and stretches
        the directions between them. ``"auto"`` averages the RBF kernel over that and standardised
        features; it gives other named kernels standardised features, and functions raw ones.
    n_landmarks : int or None
        A domain with more rows is compared with this many of them. None uses every row.
    margin, latent_sd : float
    projection_prior, weight_prior, bias_prior : GammaPrior
        Priors on the precisions of the projections' entries, the weights and the bias.
    inference : {"cavi", "advi", "nuts"}
        The closed-form variational updates, or a PyMC engine. NUTS suits small problems.
    max_iter : int
        The most CAVI iterations.
    tol : float
        CAVI stops when its ELBO gains less than this, in nats per iteration and output (and,
        if every class has over 500 rows, per 500 of the rarest).
    draws, tune, chains, target_accept, advi_steps, progress, random_state
        As for ``MixtureClassifier``.

    Attributes
    ----------
    classes_ : ndarray
        More than two are learnt one against all, in one shared space.
    domains_ : list
    elbo_ : ndarray
        By iteration (CAVI) or step (ADVI).
    converged_ : bool

    Examples
    --------
    >>> Xs = {"tower": [[1.0], [1.1], [0.5], [0.6]], "mast": [[7, 2], [7.1, 2.1], [6, 1], [6, 1.2]]}
    >>> ys = dict.fromkeys(Xs, ["healthy", "healthy", "damaged", "damaged"])
    >>> KBTL().fit(Xs, ys).predict([[6.1, 1.1]], domain="mast").tolist()
    ['damaged']
    """

    def __init__(
        self,
        *,
        n_components: int | None = None,
        kernel: Any = "rbf",
        metric: str = "auto",
        n_landmarks: int | None = 500,
        margin: float = 0.0,
        latent_sd: float = 0.25,
        projection_prior: GammaPrior = KBTL_PROJECTION_PRIOR,
        weight_prior: GammaPrior = KBTL_CLASSIFIER_PRIOR,
        bias_prior: GammaPrior = KBTL_CLASSIFIER_PRIOR,
        inference: str = "cavi",
        max_iter: int = 1000,
        tol: float = 0.25,
        draws: int = 500,
        tune: int = 500,
        chains: int = 4,
        target_accept: float = 0.99,
        advi_steps: int = 50_000,
        progress: bool = True,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.kernel = kernel
        self.metric = metric
        self.n_landmarks = n_landmarks
        self.margin = margin
        self.latent_sd = latent_sd
        self.projection_prior = projection_prior
        self.weight_prior = weight_prior
        self.bias_prior = bias_prior
        self.inference = inference
        self.max_iter = max_iter
        self.tol = tol
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.target_accept = target_accept
        self.advi_steps = advi_steps
        self.progress = progress
        self.random_state = random_state

    def fit(self, Xs: Any, ys: Any) -> Self:
        """Learn from a table and its labels per domain: dicts by name, or lists by position."""
        engine = check_choice("inference", self.inference, ("cavi", *inference.PYMC_ENGINES))
        options, hyper = inference.Sampling.of(self), self._hyperparameters()
        seed, metric = (
            draw_seed(make_rng(self.random_state)),
            check_choice("metric", self.metric, METRICS),
        )
        if self.n_landmarks is not None:
            check_count("n_landmarks", self.n_landmarks)
        domains, kernels, classes = read_domains(Xs, ys, self.kernel, metric, self.n_landmarks)
        size = len(classes) if self.n_components is None else self.n_components
        signs = np.concatenate([domain_signs(domain, classes) for domain in domains])
        targets = cavi.class_targets(signs, check_count("n_components", size))
        latent = 3 * (signs if len(classes) == 2 else signs + 1) @ targets
        ends = np.cumsum([kernel.shape[1] for kernel in kernels]).tolist()
        spans = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

        trace, source = None, None
        if engine == "cavi":
            source = self._cavi(kernels, signs, latent, hyper)
        else:
            model = _model(domains, kernels, classes, targets, hyper)
            start = {"projection": _ridge(kernels, latent, hyper), "weights": targets}
            trace = inference.run(model, engine, options, seed, start)
            warn_if_unsound(trace, np.asarray(trace["posterior"]["bias"]))
        posterior = Posterior(hyper, spans, source or trace_draws(trace).thinned().aligned(targets))
        self._state = KBTLFit(domains, classes, targets, posterior, seed, trace)
        return self

    def predict(self, X: Table, *, domain: Hashable = None) -> np.ndarray:
        """The most probable class of each row of one domain, shape (n,)."""
        return self.classes_[self.predict_proba(X, domain=domain).argmax(axis=1)]

    def predict_proba(self, X: Table, *, domain: Hashable = None) -> np.ndarray:
        """Class probabilities, shape (n, K), in the order of ``classes_``."""
        return np.exp(self._in_batches(self._fitted_state.posterior.log_proba, X, domain))

    def transform(self, X: Table, *, domain: Hashable = None) -> np.ndarray:
        """Each row's expected place in the shared space, shape (n, n_components)."""
        return self._latent(X, domain)[:, 0]

    def score(self, X: Table, y: Labels, *, domain: Hashable = None) -> float:
        """Accuracy on one domain."""
        predicted = self.predict(X, domain=domain)
        return float(np.mean(predicted == read_complete_labels(y, len(predicted))))

    @property
    def classes_(self) -> np.ndarray:
        return self._fitted_state.classes

    @property
    def domains_(self) -> list[Any]:
        return [domain.name for domain in self._fitted_state.domains]

    @property
    def elbo_(self) -> np.ndarray:
        return np.array(self._optimisation()[0])

    @property
    def converged_(self) -> bool:
        return bool(self._optimisation()[1])

    def summary(self) -> pd.DataFrame:
        """By domain: its features, basis rows, and training rows of each class."""
        lines = [
            [
                d.columns.count,
                len(d.kernel.basis),
                *np.bincount(d.codes, minlength=len(self.classes_)),
            ]
            for d in self._fitted_state.domains
        ]
        columns = ["features", "basis rows", *(f"rows of {label}" for label in self.classes_)]
        return pd.DataFrame(lines, pd.Index(list(map(str, self.domains_)), name="domain"), columns)

    def to_pymc(self, *, collapse: bool = True) -> pm.Model:
        """The PyMC model of this fit. ``collapse=False`` gives the paper's graph node for node."""
        fit = self._fitted_state
        kernels = [domain.kernel(domain.X) for domain in fit.domains]
        return _model(fit.domains, kernels, fit.classes, fit.targets, fit.posterior.hyper, collapse)

    def to_idata(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> DataTree:
        """Draws of ``projection``, ``weights`` and ``bias``, turned to face the same way.

        ``separation`` is each domain's mean distance from the boundary, on the right side, in
        units of f's noise. It does not depend on how the shared space is turned. CAVI's draws
        come from its variational distribution. Each option adds the group of that name.
        """
        fit = self._fitted_state
        idata = kbtl_trace(fit, inference.Sampling.of(self))
        return with_groups(
            idata,
            self,
            fit.seed,
            log_likelihood=log_likelihood,
            posterior_predictive=posterior_predictive,
            prior=prior,
        )

    def _hyperparameters(self) -> Hyperparameters:
        for name in ("projection_prior", "weight_prior", "bias_prior"):
            if not isinstance(getattr(self, name), GammaPrior):
                raise ValueError(f"{name} must be a GammaPrior; got {getattr(self, name)!r}.")
        return Hyperparameters(
            self.projection_prior,
            self.weight_prior,
            self.bias_prior,
            check_number("latent_sd", self.latent_sd, above=0),
            check_number("margin", self.margin, at_least=0),
        )

    def _cavi(
        self,
        kernels: list[np.ndarray],
        signs: np.ndarray,
        start: np.ndarray,
        hyper: Hyperparameters,
    ) -> Variational:
        max_iter = check_count("max_iter", self.max_iter)
        tol = check_number("tol", self.tol, at_least=0)
        with progress_bar("CAVI", max_iter, self.progress) as advance:
            result = cavi.fit(kernels, signs, start, hyper, max_iter, tol, advance)
        if not result.converged:
            message = f"CAVI did not converge in {max_iter} iterations. Raise max_iter."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return result

    def _optimisation(self) -> tuple[Any, Any]:
        fit = self._fitted_state
        if isinstance(fit.posterior.source, Variational):
            return fit.posterior.source.elbo, fit.posterior.source.converged
        if fit.trace is None or "optimisation" not in fit.trace:
            raise AttributeError("NUTS optimises nothing. Use diagnose to judge its convergence.")
        return fit.trace["optimisation"]["elbo"], fit.trace["optimisation"].attrs["converged"]

    def _latent(self, X: Table, domain: Hashable) -> np.ndarray:
        """Means and variances, shape (n, 2, R)."""
        posterior = self._fitted_state.posterior
        return self._in_batches(lambda *at: np.stack(posterior.latent(*at), axis=1), X, domain)

    def _in_batches(self, answer: Callable[..., np.ndarray], X: Table, name: Any) -> np.ndarray:
        names = self.domains_
        if name not in names and (name is not None or len(names) > 1):
            raise ValueError(f"domain must be one of {names}; got {name!r}.")
        position = names.index(name) if name in names else 0
        domain = self._fitted_state.domains[position]
        X = domain.read(X)
        batches = (X[start : start + _BATCH] for start in range(0, len(X), _BATCH))
        return np.concatenate([answer(position, domain.kernel(rows)) for rows in batches])


def _ridge(kernels: list[np.ndarray], latent: np.ndarray, hyper: Hyperparameters) -> np.ndarray:
    """Projections that put each class near its corner, to start a PyMC engine."""
    penalty = max(hyper.projection.shape * hyper.projection.scale, 1e-3) * 10
    parts = np.split(latent, np.cumsum([len(kernel) for kernel in kernels])[:-1])
    return np.concatenate(
        [
            np.linalg.solve(kernel.T @ kernel + penalty * np.eye(kernel.shape[1]), kernel.T @ part)
            for kernel, part in zip(kernels, parts, strict=True)
        ]
    )


def _model(
    domains: list[Domain],
    kernels: list[np.ndarray],
    classes: np.ndarray,
    targets: np.ndarray,
    hyper: Hyperparameters,
    collapse: bool = True,
) -> pm.Model:
    from .model import kbtl

    return kbtl(
        {domain.name: kernel for domain, kernel in zip(domains, kernels, strict=True)},
        {domain.name: domain_signs(domain, classes) for domain in domains},
        n_components=targets.shape[1],
        margin=hyper.margin,
        latent_sd=hyper.latent_sd,
        projection_prior=hyper.projection,
        weight_prior=hyper.weight,
        bias_prior=hyper.bias,
        outputs=output_names(classes),
        collapse=collapse,
    )
