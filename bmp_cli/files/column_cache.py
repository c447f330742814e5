"""Columns of a streamed matrix that are held in memory, to save passes over its file."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, largest


class ColumnCache:
    """Holds the columns of highest priority among those that it has been offered."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any], capacity: int) -> None:
        capacity = min(capacity, shape[1])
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
        capacity = len(self._index)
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
