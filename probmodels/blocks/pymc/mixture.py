"""What the mixtures' declarations share."""

from typing import Any

import numpy as np
import pymc as pm

from ...core.arrays import Labels, Table
from ...core.features import Columns, read_features
from ...core.labels import encode, read_complete_labels
from ...core.limits import check_pymc_size
from ...core.options import check_number
from ...core.priors import NIWPrior
from .transforms import StickTransform


def _centre(X: np.ndarray) -> np.ndarray:
    return np.nansum(X, axis=0) / np.maximum((~np.isnan(X)).sum(axis=0), 1)


def _class_weights(alpha: float, membership: np.ndarray) -> Any:
    concentration = np.full(membership.shape[1], check_number("alpha", alpha, above=0))
    if len(concentration) == 1:  # a one-point simplex has nothing to sample
        return pm.Deterministic("weights", pm.math.ones(1), dims="class")
    transform = StickTransform(concentration + membership.sum(axis=0))
    return pm.Dirichlet("weights", concentration, dims="class", default_transform=transform)


def _read(X: Table, prior: NIWPrior) -> tuple[np.ndarray, Columns]:
    values, columns = read_features(X)
    if not isinstance(prior, NIWPrior):
        raise ValueError(f"prior must be an NIWPrior, such as a fitted prior_; got {prior!r}.")
    if len(prior.mean) != columns.count:
        raise ValueError(f"The prior has {len(prior.mean)} features, but X has {columns.count}.")
    check_pymc_size(*values.shape)
    return values.copy(), columns


def _encode(labels: np.ndarray, classes: Labels) -> tuple[np.ndarray, np.ndarray]:
    extra = labels[:0] if classes is None else read_complete_labels(classes, len(classes))
    classes, codes = encode(np.concatenate([labels, extra]))
    return classes, codes[: len(labels)]


def _coords(columns: Columns) -> dict[str, Any]:
    return {"feature": columns.labels, "feature_bis": columns.labels}
