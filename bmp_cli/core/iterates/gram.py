"""The working set's Gram matrix, with the ridge on its diagonal."""

import numpy as np

from bmp_cli.core.arrays import Array, Index, grown, scale_rows
from bmp_cli.core.iterates.columns import Columns, roomy, unmoved_prefix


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
            self._buffer = grown(self._buffer, (roomy(end),) * 2, (start, start))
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
        return self.matrix.T @ coef
