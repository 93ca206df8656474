"""Kernelised Bayesian transfer learning, as a PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from ...core.priors import KBTL_CLASSIFIER_PRIOR, KBTL_PROJECTION_PRIOR, GammaPrior


def kbtl(
    kernels: Mapping[Any, np.ndarray],
    signs: Mapping[Any, np.ndarray],
    *,
    n_components: int = 2,
    margin: float = 0.0,
    latent_sd: float = 0.25,
    projection_prior: GammaPrior = KBTL_PROJECTION_PRIOR,
    weight_prior: GammaPrior = KBTL_CLASSIFIER_PRIOR,
    bias_prior: GammaPrior = KBTL_CLASSIFIER_PRIOR,
    outputs: Any = None,
    collapse: bool = True,
) -> pm.Model:
    """Project each domain's kernel into one shared space, and classify there.

    ::

        projection_t, weights, bias ~ Normal(0, 1 / precision),  each precision ~ Gamma
        latent_t                    ~ Normal(kernel_t projection_t, latent_sd^2)
        f                           ~ Normal(latent weights' + bias, 1)
        y                           : sign * f > margin

    Parameters
    ----------
    kernels : mapping of domain to ndarray of shape (rows, basis rows)
    signs : mapping of domain to ndarray of shape (rows,) or (rows, outputs)
        -1 or +1; with several outputs, one against all.
    n_components, margin, latent_sd, projection_prior, weight_prior, bias_prior
        As for ``KBTL``.
    outputs : list, optional
        Names for the outputs.
    collapse : bool
        Integrate out the precisions (to Student-t), ``latent`` and ``f``, which is exact. False
        gives the paper's graph node for node, whose hard constraint on ``f`` defeats gradients.
    """
    matrices = [np.asarray(kernel, dtype=float) for kernel in kernels.values()]
    sign = np.concatenate([np.reshape(signs[t], (len(k), -1)) for t, k in kernels.items()])
    if not np.isin(sign, (-1, 1)).all():
        raise ValueError("signs must hold only -1 and +1.")
    coords = {
        "basis": range(sum(kernel.shape[1] for kernel in matrices)),
        "row": range(len(sign)),
        "component": range(n_components),
        "output": range(sign.shape[1]) if outputs is None else outputs,
    }
    normal = _student if collapse else _normal_with_precision
    rotation = _KernelAxes(matrices, projection_prior) if collapse else None

    with pm.Model(coords=coords) as model:
        projection = normal("projection", projection_prior, ("basis", "component"), rotation)
        weights = normal("weights", weight_prior, ("output", "component"))
        bias = normal("bias", bias_prior, ("output",))
        latent = _by_domain(matrices, projection)
        if collapse:
            sd = pt.sqrt(1 + latent_sd**2 * (weights**2).sum(axis=1))
            _labels(latent @ weights.T + bias, sd, margin, sign)
        else:
            latent = pm.Normal("latent", latent, latent_sd, dims=("row", "component"))
            f = pm.Normal("f", latent @ weights.T + bias, 1, dims=("row", "output"))
            _labels(f, 1e-12, margin, sign)
    return model


def _student(name: str, prior: GammaPrior, dims: tuple, transform: Any = None) -> TensorVariable:
    spread = (prior.shape * prior.scale) ** -0.5
    return pm.StudentT(
        name, nu=2 * prior.shape, sigma=spread, dims=dims, default_transform=transform
    )


def _normal_with_precision(name: str, prior: GammaPrior, dims: tuple, *_: Any) -> TensorVariable:
    precision = pm.Gamma(f"{name}_precision", prior.shape, 1 / prior.scale, dims=dims)
    return pm.Normal(name, tau=precision, dims=dims)


def _labels(mean: TensorVariable, sd: Any, margin: float, sign: np.ndarray) -> TensorVariable:
    """Observed as 0 and 1. With a margin, the two outcomes' probabilities sum to less than 1."""

    def logp(value: Any, mean: Any, sd: Any) -> TensorVariable:
        return pm.logcdf(pm.Normal.dist(), ((2 * value - 1) * mean - margin) / sd)

    def draw(mean: Any, sd: Any, size: Any) -> TensorVariable:
        return pm.Bernoulli.dist(logit_p=logp(1, mean, sd) - logp(0, mean, sd), size=size)

    observed, dims = (sign > 0).astype(int), ("row", "output")
    return pm.CustomDist(
        "y", mean, sd, logp=logp, dist=draw, class_name="Probit", observed=observed, dims=dims
    )


def _by_domain(matrices: list[np.ndarray], stacked: TensorVariable) -> TensorVariable:
    """A block-diagonal matrix times ``stacked``."""
    ends = np.cumsum([matrix.shape[1] for matrix in matrices])
    blocks = zip(matrices, ends.tolist(), strict=True)
    return pt.concatenate([matrix @ stacked[end - matrix.shape[1] : end] for matrix, end in blocks])


class _KernelAxes(Transform):
    """Coordinates along each kernel's principal axes, scaled by how well the data fix them.

    A kernel's columns are nearly collinear, which ruins mean-field ADVI and slows NUTS. This is
    a linear change of variables, so the model is untouched.
    """

    name = "rotated"
    ndim_supp = 0

    def __init__(self, kernels: list[np.ndarray], prior: GammaPrior) -> None:
        squares, self.axes = zip(*(np.linalg.eigh(k.T @ k) for k in kernels), strict=True)
        # Most rows are far from the boundary, so the likelihood's curvature is small.
        precision = prior.shape * prior.scale + 0.05 * np.concatenate(squares).clip(0)
        self.step = precision[:, None] ** -0.5

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return _by_domain([axes.T for axes in self.axes], value) / self.step

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return _by_domain(list(self.axes), value * self.step)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.zeros_like(value) + np.log(self.step)
