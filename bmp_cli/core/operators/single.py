"""A matrix held in single precision, which acts as its cast to double precision would."""

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.operators.base import multiply
from bmp_cli.core.operators.dense import DenseOperator, lines_of, tiles
from bmp_cli.core.threads import in_parts
from bmp_cli.core.validation import working_dtype


class SingleOperator(DenseOperator):
    """Its products cast a tile at a time."""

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
        for rows, columns, tile in tiles(matrix, part):
            product[rows] += multiply(tile, vectors[columns])
        return product

    first, *others = in_parts(of_part, *lines_of(matrix))
    return sum(others, first)
