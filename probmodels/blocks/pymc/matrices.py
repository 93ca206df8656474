"""Shorthand for stacks of small matrices, (K, d, d)."""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.linalg import cholesky, solve_triangular


def invert_lower(lower: TensorVariable) -> TensorVariable:
    return solve_triangular(lower, pt.eye(lower.shape[-1]), lower=True, b_ndim=2)


def whitener(covariances: TensorVariable) -> TensorVariable:
    """W with W' W = inverse covariance. Every density of a model shares this one subgraph."""
    return invert_lower(cholesky(covariances))


def log_diagonal_sum(matrices: TensorVariable) -> TensorVariable:
    return pt.log(pt.diagonal(matrices, axis1=-2, axis2=-1)).sum(-1)
