"""The classifier's closed form. Its update is a block, since other families start from it."""

import numpy as np

from ...blocks.conjugate import niw
from ...blocks.conjugate.labelled import LabelledPosterior
from ...blocks.conjugate.niw import Parameters


def log_evidence(posterior: LabelledPosterior) -> float:
    """log p(X, y); with missing features, its variational lower bound."""
    rows = niw.log_evidence(posterior.prior, posterior.classes).sum() + posterior.missing_entropy
    return float(rows + niw.log_label_evidence(posterior.size, posterior.alpha))


def mean(posterior: LabelledPosterior) -> Parameters:
    classes = posterior.classes
    return Parameters(posterior.weights, classes.mean, niw.typical_covariances(classes))


def draw(
    posterior: LabelledPosterior, shape: tuple[int, ...], rng: np.random.Generator
) -> Parameters:
    weights = rng.dirichlet(posterior.size + posterior.alpha, shape)
    return Parameters(weights, *niw.draw_gaussians(posterior.classes, shape, rng))
