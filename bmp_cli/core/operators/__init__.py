"""Linear maps, one file for each way of storing them."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bmp_cli.core.arrays import is_sparse
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import BLOCK_ENTRIES, Operator
from bmp_cli.core.operators.dense import DenseOperator, SingleOperator
from bmp_cli.core.operators.matrix_free import MatrixFreeOperator
from bmp_cli.core.operators.product import FastProduct, ProductOperator
from bmp_cli.core.operators.sparse import Identity, SparseOperator, identity
from bmp_cli.core.validation import as_numbers, stays_single
from bmp_cli.errors import InputError

__all__ = ["MatrixLike", "Operator", "as_operator", "cheapest_form", "compose", "identity"]

FEW_PRODUCTS = 256  # about what a short solve spends on estimating norms and fetching candidates


class HasShape(Protocol):
    """A SciPy sparse array, a SciPy or PyLops linear operator, or a matrix from `load`."""

    @property
    def shape(self) -> tuple[int, ...]: ...


MatrixLike: TypeAlias = ArrayLike | HasShape


def as_operator(matrix: Any, name: str) -> Operator:
    """Wrap what the user passed as `name`, with no copy beyond a cast."""
    if isinstance(matrix, Operator):
        return matrix
    if hasattr(matrix, "matvec") and hasattr(matrix, "rmatvec"):
        return MatrixFreeOperator(matrix, name)
    is_plain = isinstance(matrix, np.ndarray) and not hasattr(matrix, "mask")
    if is_plain and stays_single(matrix.dtype, matrix.shape):
        return SingleOperator(np.asarray(matrix), name)
    if not is_sparse(matrix):
        matrix = as_numbers(matrix, name)
    if matrix.ndim != 2:
        raise InputError(f"`{name}` must be a matrix, but its shape is {matrix.shape}.")
    if 0 in matrix.shape:
        raise InputError(f"`{name}` is empty: its shape is {matrix.shape}.")
    return SparseOperator(matrix, name) if is_sparse(matrix) else DenseOperator(matrix, name)


def cheapest_form(operator: Operator) -> Operator:
    """A small operator with unknown norms becomes a matrix, and so gets an array's answer."""
    (rows, columns), dtype = operator.shape, operator.dtype
    if not operator.is_storable:
        return operator
    if operator.knows_norms or min(rows, columns) > FEW_PRODUCTS or rows * columns > BLOCK_ENTRIES:
        return operator.cheapest_form()
    if columns <= rows:
        return DenseOperator(operator.dense_columns(np.arange(columns)).T, "A")
    return DenseOperator(operator.adjoint(np.eye(rows, dtype=dtype)).conj().T, "A")


def compose(sensing: Operator | None, dictionary: Operator | None, grid: Shape) -> Operator:
    """A D, where a factor that is left out is the identity."""
    if sensing is None or dictionary is None:
        return sensing or dictionary or identity(*grid)
    if not sensing.is_storable:
        return sensing if isinstance(dictionary, Identity) else FastProduct(sensing, dictionary)
    return ProductOperator(sensing, dictionary)
