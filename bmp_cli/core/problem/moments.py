"""A few weighted rows with the same first and second moments as the many rows of [A y].

Least squares sees its data only through those moments, so it cannot tell the two apart.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bmp_cli.core import kernel
from bmp_cli.core.arrays import EPS, Array, Index, row_energy
from bmp_cli.core.threads import available_threads

TILE_ENTRIES, FEWEST_TILE_ROWS = 1 << 18, 512  # larger tiles suit BLAS, and smaller ones the cache
# A direction with a smaller share of the largest eigenvalue keeps under 9 digits in a Gram matrix,
# and is measured again. A larger share would cost that pass to problems with little noise.
WEAK = 1e-7
MOST_PASSES = 4  # each resolves another 9 digits of the eigenvalues, which span 32
SAFE_SQUARES = 1e-200, 1e200  # later passes square parts of a column that are far smaller than it
ORIGIN_ROWS = 15  # their median is near enough to the mean, and is exact for a constant column


class Unsuitable(Exception):
    """A value is not finite or is too extreme to square, or time is up."""


class Moments:
    """Works on the table [1 A y], less an origin that keeps large means from cancelling."""

    def __init__(
        self, matrix: Array, y: Array, weights: Array | None, should_stop: Callable[[], bool]
    ) -> None:
        self._matrix, self._y, self._should_stop = matrix, y, should_stop
        self._roots = None if weights is None else np.sqrt(weights)
        self._dtype, self._width = np.result_type(matrix, y), matrix.shape[1] + 2
        heaviest = np.arange(len(y)) if weights is None else np.argsort(-weights, kind="stable")
        heaviest = heaviest[:ORIGIN_ROWS]
        if weights is not None:  # a light row may be far larger than its column's norm
            heaviest = heaviest[weights[heaviest] >= 1e-3 * weights.max()]
        table = np.column_stack([matrix[heaviest], y[heaviest]])
        self._origin = np.sort(table, axis=0)[len(table) // 2]
        self.rows_read = 0

    def summary(self, rows: Index | None) -> tuple[Array, float]:
        """The n + 2 rows of [A y] that stand for these rows, or for all; and the weight of each."""
        with np.errstate(all="ignore"):
            factor = self._factor(rows)
        # A reflection of the rows spreads the column of ones evenly over them.
        ones = factor[:, 0]
        weight = float(row_energy(ones).mean())
        total = ones.sum()
        phase = total / abs(total) if total else 1.0
        normal = ones + phase * np.sqrt(weight)
        factor -= np.outer(normal, normal.conj() @ factor) * (2 / row_energy(normal).sum())
        return factor[:, 1:] / (-phase * np.sqrt(weight)) + self._origin, weight

    def _factor(self, rows: Index | None) -> Array:
        """A square F with the table's Gram matrix, about as accurate as the R of its QR.

        Directions that the Gram matrix has lost to cancellation are measured on the table itself,
        as in CholeskyQR2 (Yamamoto and others, 2015), but without the others, which costs far less.
        """
        gram = self._gram(rows)
        squares = gram.diagonal().real
        is_nonzero = squares > SAFE_SQUARES[0]  # column 0 has the roots of the weights
        if not squares.max() < SAFE_SQUARES[1] or gram[~is_nonzero].any() or not is_nonzero[0]:
            raise Unsuitable
        # The table is its image under `basis`, times `inverse`; `gram` is that of the image.
        norms, gram = np.sqrt(squares[is_nonzero]), gram[np.ix_(is_nonzero, is_nonzero)]
        picked = np.eye(self._width, dtype=self._dtype)[is_nonzero]
        basis, inverse = picked.T / norms, picked * norms[:, None]
        gram /= np.outer(norms, norms)
        for passes in range(1, MOST_PASSES + 1):
            values, vectors = np.linalg.eigh(gram)
            basis, inverse = basis @ vectors, vectors.conj().T @ inverse
            weak = np.flatnonzero(values < WEAK * values[-1])
            if not len(weak) or passes == MOST_PASSES:
                break
            gram = np.diag(values).astype(self._dtype)
            self._measure_again(gram, basis, weak, rows)
            sizes = np.sqrt(gram.diagonal().real)
            is_resolved = sizes > 2 * EPS * np.sqrt(squares @ np.abs(basis) ** 2)
            sizes, gram = sizes[is_resolved], gram[np.ix_(is_resolved, is_resolved)]
            basis, inverse = basis[:, is_resolved] / sizes, inverse[is_resolved] * sizes[:, None]
            gram /= np.outer(sizes, sizes)
        factor = np.zeros((self._width, self._width), self._dtype)
        factor[: len(values)] = np.sqrt(np.maximum(values, 0))[:, None] * inverse
        return factor

    def _gram(self, rows: Index | None) -> Array:
        self.rows_read += self._count(rows)
        if self._dtype.kind == "c":
            return np.asarray(sum(tile.conj().T @ tile for tile in self._tiles(rows)))
        arrays = kernel.readable(self._matrix), self._y.copy(), self._origin, self._roots, rows
        clock = kernel.polling(self._should_stop)
        if (found := kernel.native.moments(*arrays, available_threads(), clock)) is None:
            raise Unsuitable
        upper = np.triu(np.frombuffer(found[0]).reshape(-1, found[1])[: self._width, : self._width])
        return upper + np.triu(upper, 1).T

    def _count(self, rows: Index | None) -> int:
        return len(self._matrix if rows is None else rows)

    def _measure_again(self, gram: Array, basis: Array, weak: Index, rows: Index | None) -> None:
        directions = basis[:, weak]
        products = np.zeros((len(weak), self._width), self._dtype)
        among = np.zeros((len(weak), len(weak)), self._dtype)
        self.rows_read += self._count(rows)
        for tile in self._tiles(rows):
            image = tile @ directions
            products += image.conj().T @ tile
            among += image.conj().T @ image
        gram[weak] = products @ basis
        gram[:, weak] = gram[weak].conj().T
        gram[np.ix_(weak, weak)] = among

    def _tiles(self, rows: Index | None) -> Iterator[Array]:
        """Weighted rows of the table, in one buffer that is laid out as A is."""
        matrix, width = self._matrix, self._width
        count, by_column = self._count(rows), matrix.flags.fnc
        height = min(count, max(FEWEST_TILE_ROWS, TILE_ENTRIES // width))
        buffer = np.empty((height, width), self._dtype, order="F" if by_column else "C")
        for start in range(0, count, height):
            part = slice(start, min(start + height, count))
            if self._should_stop():
                raise Unsuitable
            tile, chosen = buffer[: part.stop - part.start], part if rows is None else rows[part]
            if by_column and rows is not None:
                block = matrix.T.take(rows[part], axis=1).T
            else:
                block = matrix[chosen]
            tile[:, 0], tile[:, -1] = 1, self._y[chosen] - self._origin[-1]
            np.subtract(block, self._origin[:-1], out=tile[:, 1:-1])
            if self._roots is not None:
                tile *= self._roots[chosen, None]
            yield tile
