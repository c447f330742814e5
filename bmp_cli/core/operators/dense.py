"""A matrix held in memory, in either order."""

import numpy as np

from bmp_cli.core.arrays import Array, Index, squared
from bmp_cli.core.operators.base import Operator, blocks, multiply
from bmp_cli.core.validation import require_finite


class DenseOperator(Operator):
    def __init__(self, matrix: Array, name: str) -> None:
        if matrix.itemsize not in matrix.strides or min(matrix.strides) <= 0:
            matrix = np.ascontiguousarray(matrix)  # BLAS cannot read a doubly strided view
        self.matrix = matrix
        self.name = name
        self.shape = matrix.shape[0], matrix.shape[1]
        self.dtype = matrix.dtype

    def forward(self, coef: Array) -> Array:
        return multiply(self.matrix, coef)

    def adjoint(self, residual: Array) -> Array:
        return multiply(self.matrix.T, residual.conj()).conj()

    def columns(self, index: Index) -> Array:
        return self.matrix.T[index]

    def squared_norms(self, weights: Array | None) -> Array:
        matrix = self.matrix
        if weights is None and self.dtype.kind != "c":
            by_column = matrix.flags.f_contiguous
            norms: Array = (
                np.vecdot(matrix.T, matrix.T)
                if by_column
                else np.einsum("ij,ij->j", matrix, matrix)
            )
            return norms
        if weights is None:
            weights = np.ones(self.shape[0])
        if matrix.flags.f_contiguous:
            parts = blocks(self.shape[1], self.shape[0])
            return np.concatenate([weights @ squared(matrix[:, part]) for part in parts])
        norms = np.zeros(self.shape[1])
        for part in blocks(*self.shape):
            norms += weights[part] @ squared(matrix[part])
        return norms

    def check_finite(self) -> None:
        for part in blocks(*self.shape):
            require_finite(self.matrix[part], self.name, first_row=part.start)
