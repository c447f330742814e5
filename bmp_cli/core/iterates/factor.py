"""The factorisation of the active atoms' Gram matrix."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, inner, norm, scale_rows
from bmp_cli.core.iterates.columns import Columns

# New rows of M with a larger squared norm have lost over half their digits to the Gram matrix.
MAX_AMPLIFICATION = 1e8
BLOCK_FROM = 12  # for fewer atoms, LAPACK's call overhead outweighs what a block saves


class Gram:
    """Computes each row when it is first asked for."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.penalty: Array | None = None
        self._rows: dict[int, Array] = {}

    def renew(self, kept: Index, penalty: Array | None) -> None:
        """Follow a renewal of the columns."""
        self.penalty = penalty
        self._rows.clear()

    def row(self, slot: int) -> Array:
        """The inner product of every atom with the one in `slot`."""
        return self._rows[slot] if slot in self._rows else self.rows(np.array([slot]))[0]

    def rows(self, slots: Index) -> Array:
        missing = np.array([slot for slot in slots.tolist() if slot not in self._rows], np.intp)
        if len(missing):
            rows = self.columns.gram(missing)
            if self.penalty is not None:
                rows[np.arange(len(missing)), missing] += self.penalty[missing]
            self._rows.update(zip(missing.tolist(), rows, strict=True))
        chosen = np.array([self._rows[slot] for slot in slots.tolist()], self.columns.dtype)
        return chosen.reshape(len(slots), len(self.columns))

    def times(self, coef: Array) -> Array:
        product = self.columns.correlate(self.columns.combine(coef))
        return product if self.penalty is None else product + scale_rows(self.penalty, coef)


class StoredGram(Gram):
    """Computes the rows of all fresh atoms in one matrix product, and keeps them."""

    def __init__(self, columns: Columns) -> None:
        super().__init__(columns)
        self.matrix = np.zeros((0, 0), columns.dtype)

    def renew(self, kept: Index, penalty: Array | None) -> None:
        start, end, old = len(kept), len(self.columns), self.matrix
        self.matrix = np.empty((end, end), old.dtype)
        self.matrix[:start, :start] = old.take(kept, axis=0).take(kept, axis=1)
        self.matrix[start:] = self.columns.gram(slice(start, end))
        self.matrix[:start, start:] = self.matrix[start:, :start].conj().T
        if penalty is not None:
            fresh = np.arange(start, end)
            self.matrix[fresh, fresh] += penalty[start:]

    def row(self, slot: int) -> Array:
        row: Array = self.matrix[slot]
        return row

    def rows(self, slots: Index) -> Array:
        return self.matrix.take(slots, axis=0)

    def times(self, coef: Array) -> Array:
        return self.matrix.T @ coef


class InverseFactor:
    """A matrix M with M^H M = G^-1, updated as atoms come and go.

    M has a row for each factorised atom and a column for each slot of the working set; the
    columns of other atoms are zero. The inverse is held because solving with it takes two matrix
    products: NumPy has no triangular solve, and importing SciPy's takes longer than most solves.
    """

    def __init__(self, dtype: np.dtype[Any], slots: int = 0) -> None:
        self.matrix: Array = np.zeros((0, slots), dtype)

    @property
    def size(self) -> int:
        return len(self.matrix)

    def solve(self, rhs: Array) -> Array:
        """G^-1 rhs, over all slots."""
        solution: Array = self.matrix.T.dot(self.matrix.dot(rhs).conj()).conj()
        return solution

    def inverse(self, slots: Index) -> Array:
        matrix = self.matrix.take(slots, axis=1)
        inverse: Array = matrix.conj().T @ matrix
        return inverse

    def amplification(self) -> float:
        """The trace of G^-1, which bounds how much a solve magnifies rounding errors."""
        return inner(self.matrix, self.matrix)

    def renew(self, kept: Index, slots: int) -> None:
        """Follow a renewal of the working set that keeps every factorised atom."""
        matrix = np.zeros((self.size, slots), self.matrix.dtype)
        matrix[:, : len(kept)] = self.matrix.take(kept, axis=1)
        self.matrix = matrix

    def try_extend(self, slots: Index, gram_rows: Array) -> bool:
        """Add atoms from their Gram rows alone.

        Adds none and returns False if one lies too close to the span for that to be accurate.
        """
        half = self.matrix @ gram_rows.T
        schur = gram_rows.take(slots, axis=1).T - half.conj().T @ half
        try:
            is_single = len(slots) == 1 and schur.item().real > 0  # which is quicker without LAPACK
            pivots = schur.real**-0.5 if is_single else np.linalg.inv(np.linalg.cholesky(schur))
        except np.linalg.LinAlgError:
            return False
        new = -pivots @ half.conj().T @ self.matrix
        new[:, slots] = pivots
        if not inner(new, new) < MAX_AMPLIFICATION:
            return False
        self.matrix = np.concatenate([self.matrix, new])
        return True

    def extend(self, null: Array, remainder: float) -> None:
        """Add an atom, given the coefficients and squared norm of its part outside the span."""
        self.matrix = np.vstack([self.matrix, null.conj() * remainder**-0.5])

    def remove(self, slots: Index) -> None:
        """Remove atoms by an orthogonal change of basis, which loses no accuracy."""
        if len(slots) >= BLOCK_FROM:
            basis = np.linalg.qr(self.matrix[:, slots], mode="complete")[0]
            self.matrix = basis[:, len(slots) :].conj().T @ self.matrix
        else:
            for slot in slots.tolist():
                self._reflect_away(slot)
        self.matrix[:, slots] = 0

    def _reflect_away(self, slot: int) -> None:
        """Gather a column into the last row by a Householder reflection, and drop that row."""
        normal = self.matrix[:, slot].copy()
        last = normal.item(-1)
        normal[-1] += norm(normal) * (last / abs(last) if last else 1)
        weights = normal.conj().dot(self.matrix) * (2 / inner(normal, normal))
        self.matrix = self.matrix[:-1]
        self.matrix -= normal[:-1, None] * weights
