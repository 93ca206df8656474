"""The Gaussian mixtures, as PyMC models."""

from typing import Any

import numpy as np
import pymc as pm

from .._features import Columns, read_features
from .._labels import encode, read_complete_labels, read_labels
from .._limits import check_pymc_size
from .._options import check_count, check_number
from ..priors import GammaPrior, NIWPrior
from ._niw import normal_inverse_wishart
from ._rows import Components, labelled_rows, mixture_rows
from ._transforms import StickTransform, break_sticks


def mixture_classifier(
    X: Any, y: Any, *, prior: NIWPrior, alpha: float = 1.0, classes: Any = None
) -> pm.Model:
    """A Gaussian per class, with every label observed.

    ::

        weights               ~ Dirichlet(alpha)
        means_k, covariances_k ~ NIW(prior)
        y_i                   ~ Categorical(weights)
        x_i                   ~ Normal(means[y_i], covariances[y_i])

    Parameters
    ----------
    X : array-like of shape (n, d)
        NaN is integrated out.
    y : array-like of shape (n,)
    prior : NIWPrior
    alpha : float
    classes : array-like, optional
        Classes to model beside those in ``y``.
    """
    X, columns = _read(X, prior)
    classes, codes = _encode(read_complete_labels(y, len(X)), classes)
    membership = np.eye(len(classes))[codes]
    coords = _coords(columns) | {"class": classes.tolist(), "row": range(len(X))}

    with pm.Model(coords=coords) as model:
        weights = _class_weights(alpha, membership)
        means, covariances = normal_inverse_wishart(prior, X=X, membership=membership)
        labels = pm.Categorical("y", weights, observed=codes, dims="row")
        gaussians = Components(means, covariances, _centre(X))
        labelled_rows("x", labels, gaussians, observed=X, dim="row")
    return model


def semi_supervised_mixture(
    X: Any,
    y: Any,
    *,
    prior: NIWPrior,
    alpha: float = 1.0,
    missing_label: Any = -1,
    unlabelled_weight: float = 1.0,
    tail_dof: float = np.inf,
    start: np.ndarray | None = None,
) -> pm.Model:
    """The classifier's model, with the labels of the unlabelled rows summed out.

    ::

        x_unlabelled_j ~ sum_k weights_k Normal(means_k, covariances_k)

    Parameters
    ----------
    X, y, prior, alpha
        As for ``mixture_classifier``; ``y`` may have blanks.
    missing_label : label or None
        One more spelling of a blank.
    unlabelled_weight : float
        The power to which the unlabelled rows' likelihood is raised.
    tail_dof : float
        If finite, each class is a Student-t with these degrees of freedom.
    start : ndarray of shape (n, K), optional
        Rough class probabilities of all rows, from which a sampler starts. By default it starts
        from the labelled rows alone.
    """
    X, columns = _read(X, prior)
    labels, known = read_labels(y, len(X), missing=missing_label)
    if not known.any():
        raise ValueError("y has no label. For unlabelled rows alone, use dp_mixture.")
    classes, codes = encode(labels)
    guess = (X[known], np.eye(len(classes))[codes]) if start is None else (X, start)
    rows = {"row": np.flatnonzero(known), "unlabelled_row": np.flatnonzero(~known)}

    with pm.Model(coords=_coords(columns) | {"class": classes.tolist()} | rows) as model:
        weights = _class_weights(alpha, guess[1])
        means, covariances = normal_inverse_wishart(prior, X=guess[0], membership=guess[1])
        components = Components(means, covariances, _centre(X), tail_dof)
        labels = pm.Categorical("y", weights, observed=codes, dims="row")
        labelled_rows("x", labels, components, observed=X[known], dim="row")
        if unlabelled_weight > 0 and not known.all():
            mixture_rows(
                "x_unlabelled",
                weights,
                components,
                observed=X[~known],
                dim="unlabelled_row",
                power=unlabelled_weight,
            )
    return model


def dp_mixture(
    X: Any,
    *,
    prior: NIWPrior,
    alpha: float | GammaPrior = 1.0,
    truncation: int = 20,
    start: np.ndarray | None = None,
) -> pm.Model:
    """A Dirichlet-process mixture by truncated stick-breaking, with assignments summed out.

    ::

        sticks_k               ~ Beta(1, alpha)
        weights_k              = sticks_k prod_{j<k} (1 - sticks_j)
        means_k, covariances_k ~ NIW(prior)
        x_i                    ~ sum_k weights_k Normal(means_k, covariances_k)

    Parameters
    ----------
    X : array-like of shape (n, d)
    prior : NIWPrior
    alpha : float or GammaPrior
    truncation : int
        The number of components. The last takes what is left of the stick.
    start : ndarray of shape (n,), optional
        A rough clustering, numbered from the largest cluster, from which a sampler starts.
    """
    X, columns = _read(X, prior)
    count = check_count("truncation", truncation, at_least=2)
    membership = None if start is None else np.eye(count)[np.minimum(start, count - 1)]
    coords = {"component": range(count), "stick": range(count - 1), "row": range(len(X))}

    with pm.Model(coords=_coords(columns) | coords) as model:
        if isinstance(alpha, GammaPrior):
            concentration = pm.Gamma("alpha", alpha=alpha.shape, beta=1 / alpha.scale)
        else:
            concentration = check_number("alpha", alpha, above=0)
        sticks = pm.Beta("sticks", 1.0, concentration, dims="stick")
        log_weights = break_sticks(pm.math.log(sticks), pm.math.log1p(-sticks), count)
        weights = pm.Deterministic("weights", pm.math.exp(log_weights), dims="component")
        means, covariances = normal_inverse_wishart(
            prior, dim="component", X=X, membership=membership
        )
        gaussians = Components(means, covariances, _centre(X))
        mixture_rows("x", weights, gaussians, observed=X, dim="row")
    return model


def _centre(X: np.ndarray) -> np.ndarray:
    return np.nansum(X, axis=0) / np.maximum((~np.isnan(X)).sum(axis=0), 1)


def _class_weights(alpha: float, membership: np.ndarray) -> Any:
    concentration = np.full(membership.shape[1], check_number("alpha", alpha, above=0))
    if len(concentration) == 1:  # a one-point simplex has nothing to sample
        return pm.Deterministic("weights", pm.math.ones(1), dims="class")
    transform = StickTransform(concentration + membership.sum(axis=0))
    return pm.Dirichlet("weights", concentration, dims="class", default_transform=transform)


def _read(X: Any, prior: NIWPrior) -> tuple[np.ndarray, Columns]:
    values, columns = read_features(X)
    if not isinstance(prior, NIWPrior):
        raise ValueError(f"prior must be an NIWPrior, such as a fitted prior_; got {prior!r}.")
    if len(prior.mean) != columns.count:
        raise ValueError(f"The prior has {len(prior.mean)} features, but X has {columns.count}.")
    check_pymc_size(*values.shape)
    return values.copy(), columns


def _encode(labels: np.ndarray, classes: Any) -> tuple[np.ndarray, np.ndarray]:
    extra = labels[:0] if classes is None else read_complete_labels(classes, len(classes))
    classes, codes = encode(np.concatenate([labels, extra]))
    return classes, codes[: len(labels)]


def _coords(columns: Columns) -> dict[str, Any]:
    return {"feature": columns.labels, "feature_bis": columns.labels}
