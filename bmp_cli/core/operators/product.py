"""The product A D of a sensing matrix and a dictionary."""

import numpy as np

from bmp_cli.core.arrays import Array, Index, Sparse, squared
from bmp_cli.core.operators.base import Operator, blocks
from bmp_cli.core.operators.dense import DenseOperator
from bmp_cli.core.operators.sparse import SparseOperator


class ProductOperator(Operator):
    def __init__(self, sensing: Operator, dictionary: Operator) -> None:
        self.sensing = sensing
        self.dictionary = dictionary
        self.shape = sensing.shape[0], dictionary.shape[1]
        self.dtype = np.result_type(sensing.dtype, dictionary.dtype)
        if isinstance(sensing, SparseOperator) and isinstance(dictionary, SparseOperator):
            self.storage = "sparse"

    @property
    def cost(self) -> int:
        return self.sensing.cost + self.dictionary.cost

    @property
    def extra_passes(self) -> int:  # type: ignore[override]
        return self.sensing.extra_passes

    def cheapest_form(self) -> Operator:
        """The product multiplied out, where that is smaller than its factors; else itself."""
        if self.shape[0] * self.shape[1] > 0.75 * self.cost:
            return self
        self.check_finite()  # afterwards a NaN could not be traced to its factor
        transposed = np.empty(self.shape[::-1], self.dtype)
        for part in self._column_blocks():
            transposed[part] = self.dense_columns(np.arange(part.start, part.stop))
        return DenseOperator(transposed.T, "A")

    def forward(self, coef: Array) -> Array:
        return self.sensing.forward(self.dictionary.forward(coef))

    def adjoint(self, residual: Array) -> Array:
        return self.dictionary.adjoint(self.sensing.adjoint(residual))

    def columns(self, index: Index) -> Array | Sparse:
        if self.storage == "sparse":
            assert isinstance(self.sensing, SparseOperator)
            return (self.dictionary.columns(index) @ self.sensing.matrix.T).tocsr()
        return np.ascontiguousarray(self.sensing.forward(self.dictionary.dense_columns(index).T).T)

    def squared_norms(self, weights: Array | None) -> Array:
        if self.storage == "sparse":
            self.check_finite()  # a sparse product can skip a NaN
        if weights is None:
            weights = np.ones(self.shape[0])
        norms = np.empty(self.shape[1])
        for part in self._column_blocks():
            block = self.columns(np.arange(part.start, part.stop))
            squares = squared(block) if isinstance(block, np.ndarray) else abs(block).power(2)
            norms[part] = squares @ weights
        return norms

    def check_finite(self) -> None:
        self.sensing.check_finite()
        self.dictionary.check_finite()

    def _column_blocks(self) -> list[slice]:
        length = max(self.sensing.shape)
        if self.storage == "sparse":
            fill = self.sensing.cost / self.sensing.shape[1] * self.dictionary.cost / self.shape[1]
            length = min(length, int(fill) + 1)
        return list(blocks(self.shape[1], length))
