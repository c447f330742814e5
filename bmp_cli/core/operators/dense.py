"""A matrix held in memory, in either order."""

from collections.abc import Iterator

import numpy as np

from bmp_cli.core.arrays import Array, Index, row_energy, squared
from bmp_cli.core.operators.base import Operator, blocks, multiply
from bmp_cli.core.threads import in_parts
from bmp_cli.core.validation import require_finite, working_dtype

CACHED_ENTRIES = 5 << 16  # a block of this size is still in the cache for a second look
CAST_ENTRIES = 1 << 17  # a smaller cast takes less memory, and more calls
SMALL = 1 << 17  # entries; a pass over no more than these takes less time than the calls for it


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
        return _adjoint(self.matrix, residual)

    def columns(self, index: Index) -> Array:
        return self.matrix.T[index]

    def squared_norms(self, weights: Array | None) -> Array:
        matrix = self.matrix
        if matrix.size <= SMALL and matrix.dtype == float and weights is None:
            norms: Array = np.einsum("ij,ij->j", matrix, matrix)
            return norms
        return column_sums(matrix, weights, None)[0]

    def norms_and_adjoint(self, weights: Array | None, values: Array) -> tuple[Array, Array | None]:
        if self.matrix.size <= SMALL:
            return self.squared_norms(weights), None
        return column_sums(self.matrix, weights, values)

    def check_finite(self) -> None:
        for part in blocks(*self.shape):
            require_finite(self.matrix[part], self.name, first_row=part.start)


class SingleOperator(DenseOperator):
    """In single precision. It acts as its cast to double would, by casting a tile at a time."""

    def __init__(self, matrix: Array, name: str) -> None:
        super().__init__(matrix, name)
        self.dtype = working_dtype(matrix.dtype)

    def forward(self, coef: Array) -> Array:
        return _times(self.matrix, coef)

    def adjoint(self, residual: Array) -> Array:
        return _times(self.matrix.T, residual.conj()).conj()

    def columns(self, index: Index) -> Array:
        return super().columns(index).astype(self.dtype, copy=False)


def _times(matrix: Array, vectors: Array) -> Array:
    def of_part(part: slice) -> Array:
        dtype = np.result_type(matrix, vectors, float)
        product = np.zeros((len(matrix), *vectors.shape[1:]), dtype)
        for rows, columns, tile in _tiles(matrix, part):
            product[rows] += multiply(tile, vectors[columns])
        return product

    first, *others = in_parts(of_part, *_lines_of(matrix))
    return sum(others, first)


def column_sums(
    matrix: Array, weights: Array | None, values: Array | None
) -> tuple[Array, Array | None]:
    """The weighted squared column norms, and the adjoint times any `values`, in one pass."""
    by_column = _is_by_column(matrix)

    @np.errstate(over="ignore", invalid="ignore")  # the caller checks the norms
    def of_part(part: slice) -> tuple[Array, Array]:
        norms = np.zeros(matrix.shape[1])
        products = norms[:0]
        if values is not None:
            products = np.zeros((len(norms), *values.shape[1:]), np.result_type(matrix, values))
        for rows, columns, tile in _tiles(matrix, part):
            if values is not None:
                products[columns] += _adjoint(tile, values[rows])
            if weights is not None:
                norms[columns] += weights[rows] @ squared(tile)
            elif by_column:
                norms[columns] += row_energy(tile.T)
            else:
                norms += np.einsum("ij,ij->j", tile.conj(), tile).real
        return norms, products

    norms, products = zip(*in_parts(of_part, *_lines_of(matrix)), strict=True)
    return sum(norms[1:], norms[0]), None if values is None else sum(products[1:], products[0])


def _lines_of(matrix: Array) -> tuple[int, int]:
    """The number and the length of its rows, or of its columns if those are contiguous."""
    rows, columns = matrix.shape
    return (columns, rows) if _is_by_column(matrix) else (rows, columns)


def _tiles(matrix: Array, lines: slice) -> Iterator[tuple[slice, slice, Array]]:
    """These lines in pieces of double precision, with their rows and columns in the matrix."""
    dtype, by_column = working_dtype(matrix.dtype), _is_by_column(matrix)
    entries = CACHED_ENTRIES if dtype == matrix.dtype else CAST_ENTRIES
    for block in blocks(lines.stop - lines.start, _lines_of(matrix)[1], entries):
        span = slice(lines.start + block.start, lines.start + block.stop)
        rows, columns = (slice(None), span) if by_column else (span, slice(None))
        yield rows, columns, matrix[rows, columns].astype(dtype, copy=False)


def _is_by_column(matrix: Array) -> bool:
    return bool(matrix.strides[0] == matrix.itemsize)


def _adjoint(matrix: Array, values: Array) -> Array:
    return multiply(matrix.T, values.conj()).conj()
