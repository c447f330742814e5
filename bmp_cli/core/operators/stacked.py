"""One operator acting on several signals at once, as a single long problem."""

import numpy as np

from bmp_cli.core.arrays import Array, Index, Sparse, squared
from bmp_cli.core.operators.base import Composite, Operator


class Stacked(Composite):
    """Maps the rows of an n x B matrix, end to end, to those of the operator times that matrix."""

    storage = "sparse"

    def __init__(self, operator: Operator, signals: int) -> None:
        super().__init__(operator)
        self.operator, self.signals = operator, signals
        self.shape = operator.shape[0] * signals, operator.shape[1] * signals
        self.is_orthonormal = operator.is_orthonormal
        self.cost *= signals

    def forward(self, coef: Array) -> Array:
        product = self.operator.forward(coef.reshape(self.operator.shape[1], -1))
        return product.reshape(self.shape[0], *coef.shape[1:])

    def adjoint(self, residual: Array) -> Array:
        product = self.operator.adjoint(residual.reshape(self.operator.shape[0], -1))
        return product.reshape(self.shape[1], *residual.shape[1:])

    def columns(self, index: Index) -> Sparse:
        from scipy import sparse

        atoms, copies = np.unique(index // self.signals, return_inverse=True)
        block = sparse.csr_array(self.operator.columns(atoms))[copies]
        rows = block.indices.astype(np.int64) * self.signals
        rows += np.repeat(index % self.signals, np.diff(block.indptr))
        return sparse.csr_array((block.data, rows, block.indptr), (len(index), self.shape[0]))

    def squared_norms(self, weights: Array | None) -> Array:
        if weights is None:
            return self.operator.squared_norms(None).repeat(self.signals)
        operator, (samples, atoms) = self.operator, self.operator.shape
        if operator.cost >= samples * atoms:  # one pass over the columns serves all signals
            parts, weights = operator.column_blocks(), weights.reshape(samples, -1)
            return np.vstack([squared(operator.dense_columns(p)) @ weights for p in parts]).ravel()
        by_signal = np.ascontiguousarray(weights.reshape(-1, self.signals).T)
        return np.column_stack([self.operator.squared_norms(each) for each in by_signal]).ravel()
