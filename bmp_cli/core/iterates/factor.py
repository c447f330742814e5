"""The factorisation of the active atoms' Gram matrix."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, grown, inner, norm, scale_rows
from bmp_cli.core.iterates.columns import Columns, capacity_for, combination, unmoved_prefix

# New rows of M with a larger squared norm have lost over half their digits to the Gram matrix.
MAX_AMPLIFICATION = 1e8
BLOCK_FROM = 12  # for fewer atoms, LAPACK's call overhead outweighs what a block saves
SPARE_ROWS = 32  # more cost memory, and fewer make the factor grow more often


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
        self._buffer = np.zeros((0, 0), columns.dtype)
        self.matrix = self._buffer

    def renew(self, kept: Index, penalty: Array | None) -> None:
        self.penalty = penalty
        start, end = len(kept), len(self.columns)
        settled = unmoved_prefix(kept)
        if settled < start:
            self._put(settled, self.matrix[kept[settled:]].take(kept, axis=1))
        if end > len(self._buffer):
            self._buffer = grown(self._buffer, (capacity_for(end),) * 2, (start, start))
        self.matrix = self._buffer[:end, :end]
        if start < end:
            self._put(start, self.columns.gram(slice(start, end)))
            if penalty is not None:
                fresh = np.arange(start, end)
                self.matrix[fresh, fresh] += penalty[start:]

    def _put(self, start: int, rows: Array) -> None:
        end = rows.shape[1]
        self._buffer[start:end, :end] = rows
        self._buffer[:start, start:end] = rows[:, :start].conj().T

    def row(self, slot: int) -> Array:
        row: Array = self.matrix[slot]
        return row

    def rows(self, slots: Index) -> Array:
        return self._buffer.take(slots, axis=0)[:, : len(self.matrix)]

    def times(self, coef: Array) -> Array:
        return combination(self.matrix, coef)


class InverseFactor:
    """A matrix M with M^H M = G^-1, updated as atoms come and go.

    M has a row for each factorised atom and a column for each slot of the working set; the
    columns of other atoms are zero. The inverse is held because solving with it takes two matrix
    products: NumPy has no triangular solve, and importing SciPy's takes longer than most solves.
    """

    def __init__(self, dtype: np.dtype[Any], slots: int = 0) -> None:
        self._buffer = np.zeros((0, slots), dtype)
        self._resize(0)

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
        self._buffer = np.zeros((self.size + SPARE_ROWS, slots), self._buffer.dtype)
        self._buffer[: self.size, : len(kept)] = self.matrix.take(kept, axis=1)
        self._resize(self.size)

    def try_extend(self, slots: Index, gram_rows: Array) -> bool:
        """Add atoms from their Gram rows alone.

        Adds none and returns False if one lies too close to the span for that to be accurate.
        """
        new = self._reserve(len(slots))
        fill = self._fill_block if len(slots) >= BLOCK_FROM else self._fill_rows
        if not (fill(slots, gram_rows, new) and inner(new, new) < MAX_AMPLIFICATION):
            return False
        self._resize(self.size + len(slots))
        return True

    def extend(self, null: Array, remainder: float) -> None:
        """Add an atom, given the coefficients and squared norm of its part outside the span."""
        self._reserve(1)[0] = null.conj() * remainder**-0.5
        self._resize(self.size + 1)

    def remove(self, slots: Index) -> None:
        """Remove atoms by an orthogonal change of basis, which loses no accuracy."""
        if len(slots) >= BLOCK_FROM:
            basis = np.linalg.qr(self.matrix[:, slots], mode="complete")[0]
            reduced = basis[:, len(slots) :].conj().T @ self.matrix
            self._resize(len(reduced))
            self.matrix[:] = reduced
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
        self._resize(self.size - 1)
        self.matrix -= normal[:-1, None] * weights

    def _fill_rows(self, slots: Index, gram_rows: Array, new: Array) -> bool:
        for count, slot in enumerate(slots.tolist()):
            matrix, overlaps, row = self._buffer[: self.size + count], gram_rows[count], new[count]
            half = matrix.dot(overlaps)
            mirrored = half.conj()
            remainder = (overlaps.item(slot) - mirrored.dot(half).item()).real
            if not remainder * MAX_AMPLIFICATION > 1:
                return False
            pivot = remainder**-0.5
            np.multiply(mirrored.dot(matrix), -pivot, row)
            row[slot] = pivot
        return True

    def _fill_block(self, slots: Index, gram_rows: Array, new: Array) -> bool:
        half = self.matrix @ gram_rows.T
        schur = gram_rows.take(slots, axis=1).T - half.conj().T @ half
        try:
            pivots = np.linalg.inv(np.linalg.cholesky(schur))
        except np.linalg.LinAlgError:
            return False
        np.matmul(-pivots @ half.conj().T, self.matrix, out=new)
        new[:, slots] = pivots
        return True

    def _reserve(self, count: int) -> Array:
        end = self.size + count
        if end > len(self._buffer):
            shape = end + SPARE_ROWS, self._buffer.shape[1]
            self._buffer = grown(self._buffer, shape, self.matrix.shape)
            self._resize(self.size)
        return self._buffer[self.size : end]

    def _resize(self, size: int) -> None:
        self.size = size
        self.matrix = self._buffer[:size]
