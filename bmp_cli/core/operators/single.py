"""A matrix held in single precision, which acts as its cast to double precision would."""

import math

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.operators.base import multiply
from bmp_cli.core.operators.dense import DenseOperator, lines_of, tiles
from bmp_cli.core.threads import in_parts
from bmp_cli.core.validation import working_dtype

SINGLE_EPS, SINGLE_TINY = 2.0**-23, 2.0**-126


class SingleOperator(DenseOperator):
    """Exact products cast a tile at a time. `rough_adjoint` casts nothing, and so is faster."""

    def __init__(self, matrix: Array, name: str) -> None:
        super().__init__(matrix, name)
        self.dtype = working_dtype(matrix.dtype)

    def forward(self, coef: Array) -> Array:
        return _times(self.matrix, coef)

    def adjoint(self, residual: Array) -> Array:
        return _times(self.matrix.T, residual.conj()).conj()

    def columns(self, index: Index) -> Array:
        return super().columns(index).astype(self.dtype, copy=False)

    def rough_adjoint(self, values: Array) -> tuple[Array, float, float] | None:
        sizes = np.abs(values)
        peak = float(sizes.max())
        if not peak or ((sizes > 0) & (sizes < SINGLE_TINY * peak)).any():
            return None
        single = (values.conj() / peak).astype("F" if values.dtype.kind == "c" else "f")
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            products = multiply(self.matrix.T, single).conj()
        if not np.isfinite(products).all():
            return None
        # Rounding errors add up like a random walk (Higham and Mary, 2019).
        share, floor = SINGLE_EPS * (4 + math.sqrt(len(values))), SINGLE_TINY * len(values) * peak
        return products.astype(working_dtype(products.dtype)) * peak, share, floor


def _times(matrix: Array, vectors: Array) -> Array:
    def of_part(part: slice) -> Array:
        dtype = np.result_type(matrix, vectors, float)
        product = np.zeros((len(matrix), *vectors.shape[1:]), dtype)
        for rows, columns, tile in tiles(matrix, part):
            product[rows] += multiply(tile, vectors[columns])
        return product

    first, *others = in_parts(of_part, *lines_of(matrix))
    return sum(others, first)
