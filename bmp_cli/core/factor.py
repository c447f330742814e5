"""The factorisation of the active atoms' Gram matrix."""

import math
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, grown
from bmp_cli.core.columns import roomy


class InverseFactor:
    """A square M with M^H M = G^-1, updated as atoms come and go.

    The inverse is held because solving with it takes two matrix products. NumPy has no
    triangular solve, and importing SciPy's would take longer than most whole solves.
    """

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._buffer = np.zeros((0, 0), dtype)
        self.matrix = self._buffer
        self.size = 0

    def solve(self, rhs: Array) -> Array:
        """G^-1 rhs."""
        matrix = self.matrix
        solution: Array = (matrix.T @ (matrix @ rhs).conj()).conj()
        return solution

    def inverse(self) -> Array:
        inverse: Array = self.matrix.conj().T @ self.matrix
        return inverse

    def append(self, expansion: Array, remainder: float) -> None:
        """Add an atom, given its projection's coefficients and its squared distance to the span."""
        size = self.size
        if size == len(self._buffer):
            self._buffer = grown(self._buffer, (roomy(size + 1),) * 2, (size, size))
        pivot = 1 / math.sqrt(remainder)
        row = self._buffer[size]
        np.multiply(expansion.conj(), -pivot, out=row[:size])
        row[size] = pivot
        self.size = size + 1
        self.matrix = self._buffer[: size + 1, : size + 1]

    def remove(self, leaving: Index, staying: Index) -> None:
        """Remove atoms by an orthogonal change of basis, which loses no accuracy."""
        basis = np.linalg.qr(self.matrix[:, leaving], mode="complete")[0]
        reduced = basis[:, len(leaving) :].conj().T @ self.matrix[:, staying]
        self.matrix[:] = 0
        self.size = len(staying)
        self.matrix = self._buffer[: self.size, : self.size]
        self.matrix[:] = reduced
