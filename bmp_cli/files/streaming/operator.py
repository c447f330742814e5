"""The operator that reads its matrix from a file, again for every product."""

import math
from collections.abc import Iterator
from itertools import count, product
from threading import RLock
from typing import Any, TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array, Index, largest, row_energy, support_of
from bmp_cli.core.operators.base import BLOCK_ENTRIES, Operator, blocks, multiply
from bmp_cli.core.operators.dense import DenseOperator, column_sums
from bmp_cli.core.operators.out_of_core import OutOfCore, PassKind
from bmp_cli.core.validation import non_finite_error
from bmp_cli.files.streaming.stored_matrix import Region, StoredMatrix

Pass: TypeAlias = Iterator[tuple[slice, slice, Array]]  # rows, columns and their tile

# Shares of the memory limit. The rest is for the solver, whose arrays come a few at a time.
TILE_SHARE, CANDIDATE_SHARE, FETCHED_SHARE, WORKING_SHARE = 1 / 4, 1 / 8, 1 / 8, 1 / 8
MAX_CANDIDATES = 1024  # a few times what a solver takes from one scan; each costs a copy
CHUNKS_ACROSS = 8  # a tile wider than this is read no faster
SCATTERED_SHARE = 0.25  # strips that cover more of the matrix are slower to read than all of it


def working_entries(matrix: StoredMatrix, memory_limit: int) -> int:
    return max(1, int(WORKING_SHARE * memory_limit) // matrix.dtype.itemsize)


class StreamedOperator(OutOfCore):
    """Threads take turns, because they share one buffer."""

    def __init__(self, matrix: StoredMatrix, memory_limit: int, name: str = "A") -> None:
        super().__init__()
        self.matrix, self.memory_limit, self.name = matrix, memory_limit, name
        self.shape, self.dtype = matrix.shape, matrix.dtype
        self.working_entries = working_entries(matrix, memory_limit)
        entries = memory_limit // self.dtype.itemsize
        wanted = max(BLOCK_ENTRIES, CHUNKS_ACROSS * matrix.chunk_shape[1] * self.shape[0])
        capacity = min(wanted, max(1, int(TILE_SHARE * entries)), math.prod(self.shape))
        self._buffer = np.empty(capacity, self.dtype)
        self._scan_regions = scan_regions(matrix, capacity)

        columns = entries / self.shape[0]
        scans_whole_columns = self._scan_regions[0][0].stop == self.shape[0]
        is_worth_keeping = matrix.chunk_shape[1] > 1 and scans_whole_columns
        candidates = min(int(CANDIDATE_SHARE * columns), MAX_CANDIDATES) if is_worth_keeping else 0
        self._candidates = ColumnCache(self.shape, self.dtype, candidates)
        self._fetched = ColumnCache(self.shape, self.dtype, int(FETCHED_SHARE * columns))
        self._fetch_numbers = count()
        self._squares = np.ones(self.shape[1])  # the latest squared norms, to rank candidates by
        self._lock = RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return StreamedOperator, (self.matrix, self.memory_limit, self.name)

    def forward(self, coef: Array) -> Array:
        result = np.zeros((self.shape[0], *coef.shape[1:]), np.result_type(self.dtype, coef))
        regions = gather_regions(self.matrix, len(self._buffer), support_of(coef))
        if self._share(regions) > SCATTERED_SHARE:
            regions = self._scan_regions
        for rows, columns, tile in self._read(regions):
            result[rows] += multiply(tile, coef[columns])
        return result

    def adjoint(self, residual: Array) -> Array:
        products = self._no_products(residual)
        for rows, columns, tile in self._read(self._scan_regions):
            products[columns] += DenseOperator(tile, self.name).adjoint(residual[rows])
            self._keep_best(columns, tile, products[columns], self._squares[columns])
        return products

    def squared_norms(self, weights: Array | None) -> Array:
        return self.norms_and_adjoint(weights, None)[0]

    def norms_and_adjoint(
        self, weights: Array | None, values: Array | None
    ) -> tuple[Array, Array | None]:
        squares = np.zeros(self.shape[1])
        products = None if values is None else self._no_products(values)
        for rows, columns, tile in self._read(self._scan_regions):
            sums = column_sums(tile, _part(weights, rows), _part(values, rows))
            squares[columns] += sums[0]
            if products is not None:
                products[columns] += sums[1]
                self._keep_best(columns, tile, products[columns], squares[columns])
        self._squares = squares.copy()
        return squares, products

    def columns(self, index: Index) -> Array:
        distinct, positions = np.unique(index, return_inverse=True)
        block = np.empty((len(distinct), self.shape[0]), self.dtype)
        with self._lock:
            is_held = self._fetched.fill(distinct, block) | self._candidates.fill(distinct, block)
            if len(wanted := distinct[~is_held]):
                regions = gather_regions(self.matrix, len(self._buffer), wanted)
                places = np.flatnonzero(~is_held)
                for rows, columns, tile in self._read(regions, "gather"):
                    here = within(wanted, columns)
                    block[places[here], rows] = tile.T[wanted[here] - columns.start]
                self._count_gathered(self._share(regions))
            recency = np.full(len(distinct), float(next(self._fetch_numbers)))
            self._fetched.offer(distinct, block, recency)
        return block if np.array_equal(distinct, index) else block[positions]

    def check_finite(self) -> None:
        for rows, columns, tile in self._read(self._scan_regions):
            if not (is_finite := np.isfinite(tile)).all():
                row, column = np.unravel_index(is_finite.argmin(), tile.shape)
                top, left = self.matrix.first_row, self.matrix.first_column
                position = top + rows.start + row, left + columns.start + column
                raise non_finite_error(self.name, tile[row, column], position)

    def times(self, dictionary: Operator) -> Array:
        dtype = np.result_type(self.dtype, dictionary.dtype)
        transposed = np.empty((dictionary.shape[1], self.shape[0]), dtype)
        for rows, part in self._band_products(dictionary):
            transposed[:, rows] = part
        return transposed

    def product_norms(self, dictionary: Operator, weights: Array | None) -> Array:
        squares = np.zeros(dictionary.shape[1])
        for rows, part in self._band_products(dictionary):
            squares += column_sums(part.T, _part(weights, rows), None)[0]
        return squares

    def _no_products(self, values: Array) -> Array:
        return np.zeros((self.shape[1], *values.shape[1:]), np.result_type(self.dtype, values))

    def _keep_best(self, columns: slice, tile: Array, products: Array, squares: Array) -> None:
        """A solver's next request is for the columns that scored best, which are at hand now."""
        if not self._candidates.capacity:
            return
        if columns.start == 0:
            self._candidates.clear()
        with np.errstate(all="ignore"):  # a zero column scores NaN, which beats nothing
            scores = row_energy(products) / squares
        self._candidates.offer(np.arange(columns.start, columns.stop), tile.T, scores)

    def _share(self, regions: list[Region]) -> float:
        areas = ((rows.stop - rows.start) * (span.stop - span.start) for rows, span in regions)
        return sum(areas) / math.prod(self.shape)

    def _band_products(self, dictionary: Operator) -> Iterator[tuple[slice, Array]]:
        """The transpose of A D, for a few whole rows of A at a time."""
        rows, length = self.shape
        most = min(len(self._buffer) // length, self.working_entries // dictionary.shape[1])
        regions = _grid(self.matrix, _whole_chunks(most, self.matrix.chunk_shape[0], rows), length)
        buffer = None if length <= len(self._buffer) else np.empty(length, self.dtype)
        for band, _, tile in self._read(regions, buffer=buffer):
            yield band, dictionary.adjoint(tile.conj().T).conj()

    def _read(self, regions: list[Region], kind: PassKind = "scan", buffer: Any = None) -> Pass:
        """Loop over it without naming it, so that an error in the loop frees the file and lock."""
        buffer = self._buffer if buffer is None else buffer
        with self._lock:
            self.watcher(kind, 0.0)
            for number, tile in enumerate(self.matrix.read(regions, buffer)):
                yield *regions[number], tile
                self.watcher(kind, (number + 1) / len(regions))


def _part(samples: Array | None, rows: slice) -> Array | None:
    return None if samples is None else samples[rows]


class ColumnCache:
    """Holds the columns of highest priority among those that it has been offered."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any], capacity: int) -> None:
        self.capacity = capacity = min(capacity, shape[1])
        self._columns = np.empty((capacity, shape[0]), dtype)
        self._index = np.full(capacity, -1, np.intp)  # by slot; -1 for an empty one
        self._priority = np.full(capacity, -np.inf)

    def clear(self) -> None:
        self._index[:] = -1
        self._priority[:] = -np.inf

    def offer(self, index: Index, columns: Array, priority: Array) -> None:
        """`columns` has a row for each of `index`, which are distinct."""
        is_held, slots = self._find(index)
        self._priority[slots] = priority[is_held]
        capacity = self.capacity
        offered = np.flatnonzero(~is_held & (priority > self._priority.min(initial=np.inf)))
        best = largest(np.concatenate([self._priority, priority[offered]]), capacity)
        entering = offered[best[best >= capacity] - capacity]
        freed = np.setdiff1d(np.arange(capacity), best)
        for slot, position in zip(freed, entering, strict=True):  # with no temporary copy
            self._columns[slot] = columns[position]
        self._index[freed], self._priority[freed] = index[entering], priority[entering]

    def fill(self, index: Index, out: Array) -> Array:
        """Copy the held ones of `index` to their rows of `out`, and say which those are."""
        is_held, slots = self._find(index)
        for position, slot in zip(np.flatnonzero(is_held), slots, strict=True):
            out[position] = self._columns[slot]
        return is_held

    def _find(self, index: Index) -> tuple[Array, Index]:
        is_held = np.isin(index, self._index)
        order = self._index.argsort()
        return is_held, order[self._index.searchsorted(index[is_held], sorter=order)]


def scan_regions(matrix: StoredMatrix, capacity: int) -> list[Region]:
    """The whole matrix, in whole columns if the layout allows, so that a scan can keep some."""
    rows, columns = matrix.shape
    tall, wide = matrix.chunk_shape
    if rows * min(wide, columns) <= capacity:
        return _grid(matrix, rows, _whole_chunks(capacity // rows, wide, columns))
    width = _whole_chunks(capacity // tall, wide, columns)
    return _grid(matrix, _whole_chunks(capacity // width, tall, rows), width)


def gather_regions(matrix: StoredMatrix, capacity: int, wanted: Index) -> list[Region]:
    """Regions that cover the `wanted` columns, which are in ascending order."""
    (rows, columns), (tall, wide) = matrix.shape, matrix.chunk_shape
    wide = min(wide, capacity)
    strips = np.unique(wanted // wide).tolist()
    if wide > 1 and len(strips) * wide > SCATTERED_SHARE * columns:
        regions = scan_regions(matrix, capacity)
        return [region for region in regions if len(wanted[within(wanted, region[1])])]
    bands = list(blocks(rows, 1, _whole_chunks(capacity // wide, tall, rows)))
    spans = (slice(strip * wide, min((strip + 1) * wide, columns)) for strip in strips)
    return [(band, span) for span in spans for band in bands]


def within(ascending: Index, span: slice) -> slice:
    """The positions of the values that lie in `span`."""
    return slice(*ascending.searchsorted([span.start, span.stop]))


def _whole_chunks(most: int, chunk: int, total: int) -> int:
    """A length that splits no chunk, if one fits."""
    return total if most >= total else most - most % chunk or max(1, most)


def _grid(matrix: StoredMatrix, height: int, width: int) -> list[Region]:
    return list(product(blocks(matrix.shape[0], 1, height), blocks(matrix.shape[1], 1, width)))
