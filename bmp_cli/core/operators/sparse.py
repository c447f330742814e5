"""A SciPy sparse matrix, which stays sparse unless it is small."""

import math

import numpy as np

from bmp_cli.core.arrays import Array, Index, Sparse, squared
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import Operator, multiply
from bmp_cli.core.validation import non_finite_error, working_dtype
from bmp_cli.errors import InputError


class SparseOperator(Operator):
    storage = "sparse"

    def __init__(self, matrix: Sparse, name: str) -> None:
        self.dtype = working_dtype(matrix.dtype, name)
        self.matrix = _canonical(matrix, self.dtype, name)
        self._transposed = self.matrix.T  # a view; SciPy takes long to build one
        self.name = name
        self.shape = int(matrix.shape[0]), int(matrix.shape[1])
        self.cost = int(self.matrix.nnz)
        self.is_fast = self.is_mask = self.cost <= self.shape[0] and _has_lone_entries(self.matrix)

    def forward(self, coef: Array) -> Array:
        return multiply(self.matrix, coef)

    def adjoint(self, residual: Array) -> Array:
        return multiply(self._transposed, residual.conj()).conj()

    def columns(self, index: Index) -> Sparse:
        return self._transposed[index].tocsr()

    def squared_norms(self, weights: Array | None) -> Array:
        matrix = self._transposed
        squares = type(matrix)((squared(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
        return multiply(squares, np.ones(self.shape[0]) if weights is None else weights)

    def check_finite(self) -> None:
        bad = np.flatnonzero(~np.isfinite(self.matrix.data))
        if len(bad):
            entries = self.matrix.tocoo()
            position = entries.row[bad[0]], entries.col[bad[0]]
            raise non_finite_error(self.name, entries.data[bad[0]], position)


class Identity(SparseOperator):
    is_orthonormal = True

    def __init__(self, grid: Shape) -> None:
        from scipy import sparse

        super().__init__(sparse.eye_array(math.prod(grid), format="csc"), "A")
        self.grid = grid

    def has_shifted_bands(self, grid: Shape) -> bool:
        return True


def identity(*sides: int) -> SparseOperator:
    return Identity(sides)


def _has_lone_entries(matrix: Sparse) -> bool:
    counts = np.diff(matrix.indptr) if matrix.format == "csr" else np.bincount(matrix.indices)
    return bool(counts.max(initial=0) <= 1)


def _canonical(matrix: Sparse, dtype: np.dtype[np.generic], name: str) -> Sparse:
    """CSR or CSC without duplicates, sharing the user's arrays where they already are so."""
    from scipy import sparse

    if matrix.format not in ("csr", "csc"):
        return sparse.csc_array(matrix.astype(dtype))
    try:
        layout = sparse.csr_array if matrix.format == "csr" else sparse.csc_array
        data = matrix.data.astype(dtype, copy=False)
        view = layout((data, matrix.indices, matrix.indptr), matrix.shape)
        view.check_format(full_check=True)  # an index out of range would read foreign memory
    except ValueError as error:
        raise InputError(f"`{name}` is a damaged sparse matrix: {error}.") from error
    if not view.has_canonical_format:
        view = view.copy()
        view.sum_duplicates()
    return view
