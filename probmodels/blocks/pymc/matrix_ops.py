"""Cholesky factors, triangular inverses and products for stacks of small matrices, (K, d, d).

PyTensor's batched versions call LAPACK and BLAS per matrix, and compiling those wrappers takes
longer than sampling. These three operations are plain loops, and each other's gradients.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

_KERNEL_VERSION = 1  # part of PyTensor's cache key: raise it when a loop below changes


def cholesky(matrices: TensorVariable) -> TensorVariable:
    return _Cholesky()(matrices)


def invert_lower(lower: TensorVariable) -> TensorVariable:
    return _InvertLower()(lower)


def product(left: Any, right: Any) -> TensorVariable:
    return _Product()(left, right)


def whitener(covariances: TensorVariable) -> TensorVariable:
    """W with W' W = inverse covariance. Every density of a model shares this one subgraph."""
    return invert_lower(cholesky(covariances))


def log_diagonal_sum(matrices: TensorVariable) -> TensorVariable:
    return pt.log(pt.diagonal(matrices, axis1=-2, axis2=-1)).sum(-1)


def _lower_mask(matrices: TensorVariable, diagonal: float = 1.0) -> TensorVariable:
    d = matrices.shape[-1]
    return pt.tri(d, d, -1) + diagonal * pt.eye(d)


class _StackOp(Op):
    __props__ = ()
    loops: Callable[..., np.ndarray]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        if any(tensor.ndim != 3 for tensor in tensors):
            raise ValueError("Expected stacks of matrices, of shape (K, d, d).")
        return Apply(self, tensors, [tensors[0].type()])

    def infer_shape(self, *args: Any) -> list[Any]:
        return [args[-1][0]]


class _Cholesky(_StackOp):
    @staticmethod
    def loops(matrices: np.ndarray) -> np.ndarray:
        lower = np.zeros(matrices.shape)
        for k in range(matrices.shape[0]):
            for i in range(matrices.shape[1]):
                for j in range(i + 1):
                    value = matrices[k, i, j]
                    for m in range(j):
                        value -= lower[k, i, m] * lower[k, j, m]
                    if i > j:
                        lower[k, i, j] = value / lower[k, j, j]
                    else:  # NaN makes the sampler reject the step
                        lower[k, i, i] = np.sqrt(value) if value > 0 else np.nan
        return lower

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list]) -> None:
        outputs[0][0] = self.loops(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[TensorVariable]:
        (lower,), (cotangent,) = outputs, cotangents
        inverse = invert_lower(lower)
        inner = product(lower.mT, cotangent) * _lower_mask(lower, 0.5)
        return [product(product(inverse.mT, (inner + inner.mT) / 2), inverse)]


class _InvertLower(_StackOp):
    @staticmethod
    def loops(lower: np.ndarray) -> np.ndarray:
        inverse = np.zeros(lower.shape)
        for k in range(lower.shape[0]):
            for i in range(lower.shape[1]):
                pivot = lower[k, i, i] if lower[k, i, i] != 0 else np.nan
                for j in range(i + 1):
                    value = 1.0 if i == j else 0.0
                    for m in range(j, i):
                        value -= lower[k, i, m] * inverse[k, m, j]
                    inverse[k, i, j] = value / pivot
        return inverse

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list]) -> None:
        outputs[0][0] = self.loops(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[TensorVariable]:
        (inverse,), (cotangent,) = outputs, cotangents
        return [-product(product(inverse.mT, cotangent), inverse.mT) * _lower_mask(inverse)]


class _Product(_StackOp):
    @staticmethod
    def loops(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        out = np.zeros(left.shape)
        for k in range(left.shape[0]):
            for i in range(left.shape[1]):
                for m in range(left.shape[1]):
                    for j in range(left.shape[1]):
                        out[k, i, j] += left[k, i, m] * right[k, m, j]
        return out

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list]) -> None:
        outputs[0][0] = inputs[0] @ inputs[1]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[TensorVariable]:
        (left, right), (cotangent,) = inputs, cotangents
        return [product(cotangent, right.mT), product(left.mT, cotangent)]


@register_funcify_default_op_cache_key(_StackOp)
def _compile_loops(op: _StackOp, **kwargs: Any) -> tuple[Callable, int]:
    return numba_njit(op.loops), _KERNEL_VERSION
