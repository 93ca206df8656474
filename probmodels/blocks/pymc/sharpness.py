"""How far a mixture's log odds can be believed, given labels that it had not seen."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

# Rows' scores for each class, (m, K); the positions of their classes, (m,); and their weights.
type HeldOutScores = tuple[np.ndarray, np.ndarray, np.ndarray]


def sharpness_given(held_out: HeldOutScores) -> TensorVariable:
    """Declare ``sharpness``, and the held-out labels as ``y_held_out``."""
    model, (scores, codes, weights) = pm.modelcontext(None), map(np.asarray, held_out)
    count, dim = len(model.coords["class"]), "held_out_row"
    if scores.shape != (len(codes), count) or not np.isin(codes, range(count)).all():
        raise ValueError(
            f"held_out must have scores of shape (m, {count}) and m positions among the classes; "
            f"got shapes {scores.shape} and {codes.shape}."
        )
    sharpness = pm.Beta("sharpness", 0.5, 1.0)
    if len(codes):
        model.add_coord(dim, range(len(codes)))
        gaps = scores - scores.max(axis=1, keepdims=True)
        pm.CustomDist(
            "y_held_out",
            sharpness * pm.Data("held_out_scores", gaps, dims=(dim, "class")),
            pm.Data("held_out_weights", weights, dims=dim),
            logp=_weighted_logp,
            dist=lambda logits, weights, size: pm.Categorical.dist(logit_p=logits, size=size),
            signature="(k),()->()",
            class_name="Categorical",
            dtype="int64",
            observed=pm.Data("y_held_out_data", codes, dims=dim),
            dims=dim,
        )
    return sharpness


def _weighted_logp(
    value: TensorVariable, logits: TensorVariable, weights: TensorVariable
) -> TensorVariable:
    chosen = pt.eq(value[:, None], pt.arange(logits.shape[1]))
    return weights * ((logits * chosen).sum(-1) - pt.logsumexp(logits, axis=-1))
