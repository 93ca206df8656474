"""The Gaussian mixtures, as PyMC models."""

from typing import Any

import numpy as np
import pymc as pm

from .._features import Columns, read_features
from .._labels import encode, read_complete_labels
from .._options import check_number
from ..priors import NIWPrior
from ._niw import normal_inverse_wishart
from ._rows import labelled_rows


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
    coords = _coords(columns) | {"class": classes.tolist(), "row": range(len(X))}

    with pm.Model(coords=coords) as model:
        weights = _class_weights(alpha, len(classes))
        means, covariances = normal_inverse_wishart(
            prior, X=X, membership=np.eye(len(classes))[codes]
        )
        labels = pm.Categorical("y", weights, observed=codes, dims="row")
        labelled_rows("x", labels, means, covariances, observed=X, dims=("row", "feature"))
    return model


def _class_weights(alpha: float, count: int) -> Any:
    concentration = np.full(count, check_number("alpha", alpha, above=0))
    if count == 1:  # a one-point simplex has nothing to sample
        return pm.Deterministic("weights", pm.math.ones(1), dims="class")
    return pm.Dirichlet("weights", concentration, dims="class")


def _read(X: Any, prior: NIWPrior) -> tuple[np.ndarray, Columns]:
    values, columns = read_features(X)
    if not isinstance(prior, NIWPrior):
        raise ValueError(f"prior must be an NIWPrior, such as a fitted prior_; got {prior!r}.")
    if len(prior.mean) != columns.count:
        raise ValueError(f"The prior has {len(prior.mean)} features, but X has {columns.count}.")
    return values.copy(), columns


def _encode(labels: np.ndarray, classes: Any) -> tuple[np.ndarray, np.ndarray]:
    extra = labels[:0] if classes is None else read_complete_labels(classes, len(classes))
    classes, codes = encode(np.concatenate([labels, extra]))
    return classes, codes[: len(labels)]


def _coords(columns: Columns) -> dict[str, Any]:
    return {"feature": columns.labels, "feature_bis": columns.labels}
