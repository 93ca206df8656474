"""The mixture classifier, as a PyMC model."""

import numpy as np
import pymc as pm

from ...blocks.pymc.mixture import _centre, _class_weights, _coords, _encode, _read
from ...blocks.pymc.niw import normal_inverse_wishart
from ...blocks.pymc.rows import Components, labelled_rows
from ...core.arrays import Labels, Table
from ...core.labels import read_complete_labels
from ...core.priors import NIWPrior


def mixture_classifier(
    X: Table, y: Labels, *, prior: NIWPrior, alpha: float = 1.0, classes: Labels | None = None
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
